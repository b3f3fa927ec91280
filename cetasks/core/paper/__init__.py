"""The cross-entropy fitter of Caproni et al. (2011), ApJ 736, 68, to be read beside the paper.

    solve.py           one plane from problem to solution; start here
    parameters.py      a component's six parameters (section 3)
    ranges.py          their ranges, and the pixels that are fitted (sections 3.1.2 and 4.1)
    classic.py         method='classic', the search as published (equations 1 to 7)
    checkpoint.py      its saved state
    multivariate.py    method='ce', the same with a full covariance matrix
    coordinates.py     in which that one draws
    population.py      the objective S_prod (equations 8 and 9), by one of the two kernels
    estimate.py        the estimate and its errors (equations 10 and 11)

Refitting and smoothing are in optimise/crossentropy.py, and equations 12 to 14 in measure/jet.py.
J1, J2 and J3 are the paper's test jets, of three, five and four components.

Where the paper is silent, method='classic' makes these choices:

- A sample outside its range is clipped, except that an angle wraps (parameters.py).
- Equations 5 and 6 blend with the last smoothed values, not the last raw ones (crossentropy.py).
- Components are matched across iterations before equation 10 averages them (estimate.py).

And it departs from the paper in these:

- Without the user's bounds, the ranges come from the map (ranges.py).
- A selection of over 10,000 pixels is cropped to its emission (ranges.py).
- The errors are those of equation 11 only with errormode='ce'.
- Estimates, fixed values, circles, points and a zero level are allowed (parameters.py).
- A run ends early if its widths have shrunk to float32's rounding (classic.py).
- The number of components is chosen by a criterion, not by eye (solve.py).
- A polish checks the result, and can only add a warning (solve.py).
"""
