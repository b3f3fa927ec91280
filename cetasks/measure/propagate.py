"""Derivatives between a Gaussian's row in pixels and its axes on the sky."""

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
    return math.sqrt(max(float(gradient @ matrix @ gradient), 0.0))


def shape_slopes(size: Ellipse, to_sky: Array) -> Array:
    """Of the squared major axis, the squared minor axis and the shear between them, by the row."""
    u, v = size.directions @ to_sky
    slopes = np.zeros((3, COLUMNS))
    for row, (p, q) in enumerate([(u, u), (v, v), (u, v)]):
        slopes[row, SHAPE] = p[0] * q[0], p[0] * q[1] + p[1] * q[0], p[1] * q[1]
    return slopes * FWHM_PER_SIGMA**2


def axis_slopes(size: Ellipse, to_sky: Array) -> Array:
    """Of peak, x, y, major, minor and position angle, by the row."""
    slopes = np.eye(COLUMNS)
    turning = math.degrees(1) / max(size.major**2 - size.minor**2, 1e-9 * size.major**2)
    factors = np.array([[0.5 / size.major], [0.5 / size.minor], [turning]])
    slopes[SHAPE] = shape_slopes(size, to_sky) * factors
    return slopes


def log_area_slope(gaussian: Array) -> Array:
    xx, xy, yy = gaussian[SHAPE]
    return np.array([0, 0, 0, yy, -2 * xy, xx]) / (2 * np.linalg.det(covariances(gaussian)))


def log_flux_slope(gaussian: Array) -> Array:
    slope = log_area_slope(gaussian)
    slope[PEAK] = 1 / (gaussian[PEAK] or 1e-150)
    return slope


def root_error(square: float, error: float) -> float:
    """The error of a square root: half the interval's width, which stays finite at zero."""
    square = max(square, 0.0)
    high, low = math.sqrt(square + error), math.sqrt(max(square - error, 0.0))
    return max((high - low) / 2, high - math.sqrt(square))


def errors_from_matrix(gaussian: Array, size: Ellipse, to_sky: Array, matrix: Array) -> Errors:
    peak, _, _, major, minor, pa = (deviation(s, matrix) for s in axis_slopes(size, to_sky))
    of_flux = log_flux_slope(gaussian)
    position = to_sky @ matrix[CENTRE, CENTRE] @ to_sky.T
    return Errors(peak, position, Ellipse(major, minor, min(pa, 90)), deviation(of_flux, matrix))


def matrix_from_errors(errors: Errors, size: Ellipse, to_sky: Array) -> Array:
    """The row's covariance if the errors are independent."""
    axes = errors.size
    natural = np.diag([errors.peak, 0, 0, axes.major, axes.minor, min(axes.pa, 90)]) ** 2
    to_pixels = np.linalg.inv(to_sky)
    natural[CENTRE, CENTRE] = to_pixels @ errors.position @ to_pixels.T
    back = np.linalg.inv(axis_slopes(size, to_sky))
    return back @ natural @ back.T
