"""How components scatter about their tracks, measured from all the tracks of a jet together.

Real knots wander by far more than their formal errors, and the wander lasts from one epoch to the
next. On each axis, the covariance of a track's positions at the times t_i and t_j is taken as

    s^2 d_i d_j ((1 - m) [i = j] + m exp(-|t_i - t_j| / T))

The d are one, unless the formal errors differ. The share m that lasts is the jet's, and s is the
track's own. Both come from the restricted likelihood (Patterson & Thompson 1971, Biometrika 58,
545), which is that of the residuals.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical, unit

ACCELERATION_EPOCHS = 10  # the fewest for a parabola, as in the MOJAVE survey
MEMORY_TIME = 2.0  # T, in usual gaps between epochs; chosen, not measured
LASTING_SHARES = np.linspace(0, 1, 20, endpoint=False)  # the values of m that are averaged over
PRIOR_RESIDUALS = 3.0  # what the jet's usual scatter is worth to a track; chosen, not measured
EXACT = 1e-9  # of a track's distance: the scatter of a table without noise


class Path:
    """A track with one component in each of its epochs, of which three or more differ in date.

    `time` counts from its `middle`, and `place` is turned so that the real axis is `outwards`.
    `core_errors` are the formal ones of each epoch's core.
    """

    def __init__(self, track: Campaign, core_errors: Array) -> None:
        times = track.times[track.epoch]
        self.epoch, self.middle = track.epoch, (times[0] + times[-1]) / 2
        self.time, self.outwards = times - self.middle, unit(track.position.mean())
        self.place, self.size = track.position / self.outwards, track.size.mean()
        self.terms = 3 if len(np.unique(times)) >= ACCELERATION_EPOCHS else 2
        design = self.design(self.terms)
        self.residuals = self.place - design @ np.linalg.lstsq(design, self.place, rcond=None)[0]
        self.least = (EXACT * typical(np.abs(self.place))) ** 2
        self.variance = np.sum(np.abs(self.residuals) ** 2) / 2 / self.freedom + self.least
        spread = np.sqrt(self.variance + track.error**2 + core_errors[self.epoch] ** 2)
        self.spread = spread * np.sqrt(np.mean(spread**-2))  # d
        self._lasting = np.exp(-np.abs(times[:, None] - times) / (MEMORY_TIME * track.gap))

    @property
    def freedom(self) -> int:
        return len(self.time) - self.terms

    def design(self, terms: int) -> Array:
        """Columns for the position, the velocity and, if `terms` is 3, the acceleration."""
        return np.vander(self.time, terms, increasing=True) / [1, 1, 2][:terms]

    def covariance(self, lasting: float) -> Array:
        """For s = 1 and m = `lasting`."""
        correlation = lasting * self._lasting + (1 - lasting) * np.eye(len(self.time))
        return correlation * np.outer(self.spread, self.spread)

    def likelihood(self, terms: int, shares: Array) -> tuple[Array, Array]:
        """For each m in `shares`: the best s^2 outwards and sideways, and the log likelihood."""
        basis = np.linalg.qr(self.design(terms) / self.spread[:, None], "complete")[0][:, terms:]
        eigenvalues, vectors = np.linalg.eigh(basis.T @ self._lasting @ basis)
        contrasts = (self.place / self.spread) @ basis @ vectors  # independent, and free of the fit
        expected = 1 + shares[:, None] * (eigenvalues - 1)
        squares = np.array([contrasts.real, contrasts.imag]) ** 2
        variances = (1 / expected) @ squares.T / len(contrasts) + self.least
        log = -np.log(expected).sum(axis=1) - len(contrasts) / 2 * np.log(variances).sum(axis=1)
        return variances, log


class Scatter(NamedTuple):
    lasting: float  # m
    core: float  # the variance, on one axis, that the components of an epoch share
    per_size: Array  # the usual s^2 outwards and sideways, over the square of size + point_size
    point_size: float

    @classmethod
    def measured(cls, paths: Sequence[Path], point_size: float) -> Scatter:
        """m is its posterior mean, for a flat prior."""
        fits = [path.likelihood(path.terms, LASTING_SHARES) for path in paths]
        posterior = softmax(np.sum([log for _, log in fits], axis=0))
        relative = [
            posterior @ variances / (path.size + point_size) ** 2
            for path, (variances, _) in zip(paths, fits, strict=True)
        ]
        lasting = float(posterior @ LASTING_SHARES)
        return cls(lasting, _shared_variance(paths), np.median(relative, axis=0), point_size)

    def variances(self, path: Path, terms: int) -> Array:
        """A track's s^2 outwards and sideways, about a fit of so many terms.

        A few residuals give a poor variance, so it is drawn towards the jet's usual one, as in
        Smyth's (2004) moderated statistics. It is never less than the core's.
        """
        own, freedom = (
            path.likelihood(terms, np.array([self.lasting]))[0][0],
            len(path.time) - terms,
        )
        usual = self.per_size * (path.size + self.point_size) ** 2
        mixed = (freedom * own + PRIOR_RESIDUALS * usual) / (freedom + PRIOR_RESIDUALS)
        return np.maximum(mixed, self.core)


def _shared_variance(paths: Sequence[Path]) -> float:
    """The covariance, on one axis, between the residuals of different tracks in one epoch."""
    epoch = np.concatenate([path.epoch for path in paths])
    sky = np.concatenate([path.residuals * path.outwards for path in paths])
    weight = np.concatenate([np.full(len(path.time), 1 / path.variance) for path in paths])

    def over_pairs(values: Array) -> float:
        sums = np.bincount(epoch, values.real) ** 2 + np.bincount(epoch, values.imag) ** 2
        return float(sums.sum() - np.sum(np.abs(values) ** 2))

    if np.bincount(epoch).max() < 2 or (pairs := over_pairs(weight)) <= 0:
        return 0.0
    return max(over_pairs(weight * sky) / pairs / 2, 0.0)
