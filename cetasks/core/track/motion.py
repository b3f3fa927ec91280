"""A track's motion, fitted as in the MOJAVE survey (Lister et al. 2021, ApJ 923, 30).

    x(t) = x0 + mu_x (t - t_mid) + a_x (t - t_mid)^2 / 2, and likewise y(t)

The fit is by least squares about the middle of the track. The weights are equal, unless the table
has formal errors. A track of ten epochs gets accelerations, which are kept if one is significant.
With E the matrix that takes positions to terms and C the covariance from `scatter`, the terms have
the covariance E C E^T.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import POINT_SIZE, Campaign, typical, unit
from cetasks.core.track.scatter import Path, Scatter

SIGNIFICANT = 3.0  # deviations: the field's convention, for speeds and accelerations
POSITION, VELOCITY, ACCELERATION = range(3)


@dataclass(frozen=True)
class Polynomial:
    """`terms` are the position, the velocity and perhaps the acceleration, as east + i north.

    `covariances`, of shape (2, terms, terms), are theirs along `outwards` and across it.
    """

    terms: Array
    covariances: Array
    outwards: complex

    def at(self, time: Array) -> Array:
        """The position, at times from the middle."""
        return np.polyval((self.terms / [1, 1, 2][: len(self.terms)])[::-1], time)

    def error(self, *slopes: complex) -> float:
        """The error of a quantity, given its gradient on the sky by each term in turn."""
        turned = np.pad(slopes, (0, len(self.terms) - len(slopes))) / self.outwards
        parts = zip((turned.real, turned.imag), self.covariances, strict=True)
        return float(np.sqrt(sum(slope @ matrix @ slope for slope, matrix in parts)))


@dataclass(frozen=True)
class Motion:
    """`fit` is the straight one, unless the acceleration in `curved` is significant."""

    middle: float  # the year from which times count
    fit: Polynomial
    curved: Polynomial | None
    scatter: float  # rms about the fit, on one axis


def accelerations(curved: Polynomial) -> list[tuple[float, float]]:
    """Along the velocity and across it, towards higher position angles, each with its error."""
    ahead = unit(curved.terms[VELOCITY])
    return [
        (float((curved.terms[ACCELERATION] / way).real), curved.error(0, 0, way))
        for way in (ahead, -1j * ahead)
    ]


def motions(
    tracks: Mapping[int, Campaign], core_errors: Array, fewest: int
) -> tuple[dict[int, Motion], float]:
    """The motion of each track that has `fewest` dates, three or more, and the core's usual error.

    A track has one component in each of its epochs, counted from the core. `core_errors` are the
    formal ones of the core's position in each epoch.
    """
    paths = {
        label: Path(track, core_errors)
        for label, track in tracks.items()
        if len(np.unique(track.times[track.epoch])) >= fewest
    }
    if not paths:
        return {}, np.nan
    point_size = POINT_SIZE * typical(np.array([path.size for path in paths.values()]))
    scatter = Scatter.measured(list(paths.values()), point_size)
    found = {label: _motion(path, scatter) for label, path in paths.items()}
    return found, float(np.sqrt(max(scatter.core, np.median(core_errors**2))))


def _motion(path: Path, scatter: Scatter) -> Motion:
    fit = fit_polynomial(path, scatter, 2)
    curved = fit_polynomial(path, scatter, 3) if path.terms == 3 else None
    if curved and any(abs(value) > SIGNIFICANT * error for value, error in accelerations(curved)):
        fit = curved
    square = np.sum(np.abs(path.place * path.outwards - fit.at(path.time)) ** 2)
    rms = np.sqrt(square / (2 * (len(path.time) - len(fit.terms))))
    return Motion(path.middle, fit, curved, float(rms))


def fit_polynomial(path: Path, scatter: Scatter, terms: int) -> Polynomial:
    estimator = np.linalg.pinv(path.design(terms) / path.spread[:, None]) / path.spread
    covariance = estimator @ path.covariance(scatter.lasting) @ estimator.T
    covariances = scatter.variances(path, terms)[:, None, None] * covariance
    return Polynomial(estimator @ path.place * path.outwards, covariances, path.outwards)
