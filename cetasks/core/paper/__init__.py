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
"""
