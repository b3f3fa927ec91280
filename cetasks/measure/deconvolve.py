"""Deconvolution: a component's shape before it was convolved with the beam.

Covariances add under convolution, so

    intrinsic covariance = fitted covariance - beam covariance,

which is the matrix form of the formulae of Wild (1970). Axes are FWHM in arcseconds, and position
angles are in degrees.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, PEAK, Array, Ellipse, angle_between
from cetasks.measure.propagate import deviation, log_flux_slope, root_error, shape_slopes
from cetasks.measure.result import Deconvolved, Measured

ROUNDING = 1e-5  # of the beam's variance: a shape copied from the beam differs by less
FAR_NARROWER = 0.1  # of the squared minor axis: a larger shortfall is "failed", to match imfit
MOST_GROWTH = 1e6  # of the peak by deconvolution; a guard against dividing by a zero area


def intrinsic_squares(size: Ellipse, beam: Ellipse) -> tuple[Array, Ellipse]:
    """The squares (2,) of the deconvolved major and minor axes, and the deconvolved ellipse.

    A square is negative where `size` is narrower than the beam. The ellipse has a zero axis there.
    """
    difference = size.covariance - beam.covariance
    (xx, xy), (_, yy) = (difference * FWHM_PER_SIGMA**2).tolist()
    middle, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    least, eigenvalues = 3 * ROUNDING * beam.major**2, (middle + spread, middle - spread)
    squares = np.array([0.0 if abs(square) < least else square for square in eigenvalues])
    return squares, Ellipse.from_covariance(difference)


def deconvolve(size: Ellipse, errors: Ellipse, peak: Measured, beam: Ellipse) -> Deconvolved:
    """Deconvolve a fitted `size` that has these `errors`, and classify it as imfit does.

    A resolved shape still lacks its errors, which `with_corners` or `with_covariance` adds.
    """
    best = _resolved(size, beam)
    if best is None:
        return _unresolved(size, errors, beam)
    growth = size.area / best.area
    own_peak = Measured(peak.value * growth, peak.error * growth) if growth < MOST_GROWTH else None
    return Deconvolved("resolved", best, peak=own_peak)


def with_corners(found: Deconvolved, size: Ellipse, errors: Ellipse, beam: Ellipse) -> Deconvolved:
    """`found` with imfit's errors: the furthest that any corner of the error box reaches."""
    best = found.size
    reach = [errors.major, errors.minor, errors.pa]
    for signs in itertools.product((-1, 1), repeat=3):
        major, minor = size.major + signs[0] * errors.major, size.minor + signs[1] * errors.minor
        corner = Ellipse(max(major, minor), min(major, minor), size.pa + signs[2] * errors.pa)
        if corner.minor > 0 and (other := _resolved(corner, beam)):
            turn = angle_between(other.pa, best.pa)
            moves = other.major - best.major, other.minor - best.minor, turn
            reach = [max(old, abs(move)) for old, move in zip(reach, moves, strict=True)]
    return replace(found, errors=Ellipse(*reach))


def with_covariance(
    found: Deconvolved, gaussian: Array, to_sky: Array, matrix: Array
) -> Deconvolved:
    """`found` with errors propagated from `matrix` (6, 6), the covariance of `gaussian` (6,).

    `to_sky` (2, 2) turns pixel offsets into arcseconds east and north.
    """
    own, slopes = found.size, shape_slopes(found.size, to_sky)
    of_major, of_minor, shear = (deviation(slope, matrix) for slope in slopes)
    turn = math.degrees(shear / max(own.major**2 - own.minor**2, 1e-300))
    major, minor = root_error(own.major**2, of_major), root_error(own.minor**2, of_minor)
    peak = found.peak
    if peak is not None and gaussian[PEAK]:
        slope = (
            log_flux_slope(gaussian) - slopes[0] / own.major**2 / 2 - slopes[1] / own.minor**2 / 2
        )
        peak = Measured(peak.value, abs(peak.value) * deviation(slope, matrix))
    return replace(found, errors=Ellipse(major, minor, min(turn, 90)), peak=peak)


def _resolved(size: Ellipse, beam: Ellipse) -> Ellipse | None:
    squares, shape = intrinsic_squares(size, beam)
    return shape if squares[1] > 0 else None


def _unresolved(size: Ellipse, errors: Ellipse, beam: Ellipse) -> Deconvolved:
    shortfall = -(size.covariance - beam.covariance).diagonal().min() * FWHM_PER_SIGMA**2
    if shortfall > FAR_NARROWER * min(size.minor, beam.minor) ** 2:
        return Deconvolved("failed")
    axes = sorted([size.major + errors.major, size.minor + errors.minor], reverse=True)
    largest = [_resolved(Ellipse(axes[0], axes[1], size.pa + s * errors.pa), beam) for s in (-1, 1)]
    limits = [limit for limit in largest if limit is not None]
    if not limits:
        return Deconvolved("point")
    limit = Ellipse(max(limit.major for limit in limits), max(limit.minor for limit in limits), 0)
    return Deconvolved("limit", errors=limit)
