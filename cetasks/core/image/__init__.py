"""Fit a sum of elliptical Gaussians to one plane of pixels.

Start at `solve.py`, which takes a `Problem` to a `Solution`. It draws on five subpackages:

- `noise/`: the thermal noise, its variation over the map, and imaging artefacts;
- `finding/`: whether there is a source at all, and where the emission lies;
- `fitting/`: least squares on pixels, and the covariance of the result;
- `guided/`: fits as imfit means them, with one component or one for each estimate;
- `automatic/`: `ncomp='auto'`, which chooses the number of components.

Planes are indexed [x, y], with NaN for pixels that are not fitted. A set of Gaussians is an (n, 6)
array of peak, x, y and the covariance entries xx, xy, yy, in pixels.
"""
