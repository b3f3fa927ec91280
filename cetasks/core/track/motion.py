"""A track's motion: x(t) and y(t) about its middle epoch, by generalised least squares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign
from cetasks.core.track.scatter import (
    ACCELERATION_EPOCHS,
    Path,
    Scatter,
    measure_scatter,
)

SIGNIFICANT = 3.0  # deviations: the field's convention, for speeds and accelerations
POSITION, VELOCITY, ACCELERATION = range(3)


@dataclass(frozen=True)
class Polynomial:
    """`terms` are east + i north. The covariances are those outwards and sideways."""

    terms: Array
    covariances: Array
    outwards: complex

    def at(self, time: Array) -> Array:
        return np.polyval((self.terms / [1, 1, 2][: len(self.terms)])[::-1], time)

    def error(self, *slopes: complex) -> float:
        """Of a quantity whose gradient on the sky, by each term in turn, is given."""
        turned = np.pad(slopes, (0, len(self.terms) - len(slopes))) / self.outwards
        parts = zip((turned.real, turned.imag), self.covariances, strict=True)
        return float(np.sqrt(sum(slope @ matrix @ slope for slope, matrix in parts)))


@dataclass(frozen=True)
class Motion:
    """`fit` is the straight one, unless the acceleration in `curved` is significant."""

    middle: float
    fit: Polynomial
    curved: Polynomial | None
    scatter: float  # rms about the fit, on one axis


def unit(vector: complex) -> complex:
    return complex(np.exp(1j * np.angle(vector)))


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
    """Of the tracks with enough dates, and the core's usual error. Positions count from it."""
    paths = {label: Path.of(track) for label, track in tracks.items()}
    wanted = {label: path for label, path in paths.items() if path.dates >= fewest}
    if not wanted:
        return {}, np.nan
    scatter = measure_scatter(list(paths.values()), core_errors, next(iter(tracks.values())).gap)
    found = {label: _motion(path, scatter) for label, path in wanted.items()}
    return found, float(np.sqrt(np.median(scatter.core)))


def _motion(path: Path, scatter: Scatter) -> Motion:
    fit = _fitted(path, scatter, 2)
    curved = _fitted(path, scatter, 3) if path.dates >= ACCELERATION_EPOCHS else None
    if curved and any(abs(value) > SIGNIFICANT * error for value, error in accelerations(curved)):
        fit = curved
    square = np.sum(np.abs(path.place * path.outwards - fit.at(path.time)) ** 2)
    rms = np.sqrt(square / (2 * (len(path.time) - len(fit.terms))))
    return Motion(path.middle, fit, curved, float(rms))


def _fitted(path: Path, scatter: Scatter, terms: int) -> Polynomial:
    design, matrix, pattern = path.design(terms), scatter.covariance(path), scatter.pattern
    weighted = np.linalg.solve(matrix, design)
    covariance = np.linalg.inv(design.T @ weighted)
    estimator = covariance @ weighted.T
    values = estimator @ path.place
    residuals = path.place - design @ values
    of_core = (estimator * scatter.core[path.epoch]) @ estimator.T
    least = of_core[VELOCITY, VELOCITY] / covariance[VELOCITY, VELOCITY]
    factors = [
        (part @ np.linalg.solve(matrix, part) + pattern.likeness * expected)
        / (len(part) - terms + pattern.likeness)
        for part, expected in ((residuals.real, 1.0), (residuals.imag, pattern.across))
    ]
    covariances = np.maximum(factors, least)[:, None, None] * covariance
    return Polynomial(values * path.outwards, covariances, path.outwards)
