"""Linear propagation of errors from a Gaussian in pixels to its axes and flux on the sky.

    variance of f = g' C g,

where C (6, 6) is the covariance of the Gaussian's row (peak, x, y, xx, xy, yy) and g the gradient
of f by that row. The functions named `slope` give such gradients. Throughout, `size` is the
Gaussian's ellipse in arcseconds, and `to_sky` (2, 2) turns pixel offsets into arcseconds east and
north.
"""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
    covariances,
)
from cetasks.measure.image.condon import Errors


def deviation(gradient: Array, matrix: Array) -> float:
    """The standard deviation of a quantity with this gradient (m,), for a covariance (m, m)."""
    return math.sqrt(max(float(gradient @ matrix @ gradient), 0.0))


def shape_slopes(size: Ellipse, to_sky: Array) -> Array:
    """The gradients (3, 6) of the squared major and minor axes, and of the shear between them."""
    u, v = size.directions @ to_sky
    slopes = np.zeros((3, COLUMNS))
    for row, (p, q) in enumerate([(u, u), (v, v), (u, v)]):
        slopes[row, SHAPE] = p[0] * q[0], p[0] * q[1] + p[1] * q[0], p[1] * q[1]
    return slopes * FWHM_PER_SIGMA**2


def axis_slopes(size: Ellipse, to_sky: Array) -> Array:
    """The gradients (6, 6) of peak, x, y, major, minor and position angle (degrees)."""
    slopes = np.eye(COLUMNS)
    turning = math.degrees(1) / max(size.major**2 - size.minor**2, 1e-9 * size.major**2)
    factors = np.array([[0.5 / size.major], [0.5 / size.minor], [turning]])
    slopes[SHAPE] = shape_slopes(size, to_sky) * factors
    return slopes


def log_area_slope(gaussian: Array) -> Array:
    """The gradient (6,) of the logarithm of a Gaussian's area."""
    xx, xy, yy = gaussian[SHAPE]
    return np.array([0, 0, 0, yy, -2 * xy, xx]) / (2 * np.linalg.det(covariances(gaussian)))


def log_flux_slope(gaussian: Array) -> Array:
    """The gradient (6,) of the logarithm of a Gaussian's flux."""
    slope = log_area_slope(gaussian)
    slope[PEAK] = 1 / (gaussian[PEAK] or 1e-150)
    return slope


def root_error(square: float, error: float) -> float:
    """The error of a square root: half the interval's width, which stays finite at zero."""
    square = max(square, 0.0)
    high, low = math.sqrt(square + error), math.sqrt(max(square - error, 0.0))
    return max((high - low) / 2, high - math.sqrt(square))


def errors_from_matrix(gaussian: Array, size: Ellipse, to_sky: Array, matrix: Array) -> Errors:
    """The errors on the sky that follow from the covariance (6, 6) of a Gaussian's row."""
    peak, _, _, major, minor, pa = (deviation(s, matrix) for s in axis_slopes(size, to_sky))
    of_flux = log_flux_slope(gaussian)
    position = to_sky @ matrix[CENTRE, CENTRE] @ to_sky.T
    return Errors(peak, position, Ellipse(major, minor, min(pa, 90)), deviation(of_flux, matrix))


def matrix_from_errors(errors: Errors, size: Ellipse, to_sky: Array) -> Array:
    """The covariance (6, 6) of a Gaussian's row, if its errors on the sky are independent."""
    axes = errors.size
    natural = np.diag([errors.peak, 0, 0, axes.major, axes.minor, min(axes.pa, 90)]) ** 2
    to_pixels = np.linalg.inv(to_sky)
    natural[CENTRE, CENTRE] = to_pixels @ errors.position @ to_pixels.T
    back = np.linalg.inv(axis_slopes(size, to_sky))
    return back @ natural @ back.T
