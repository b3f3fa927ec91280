"""What a component of this jet looks like, whichever knot it is: place, flux and size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, i0e

from cetasks.core.model.gaussians import Array

TAILS = 4.0  # degrees of freedom: real tables hold outliers of every kind
LEAST_SPREAD = 0.05  # of a logarithm: no fit measures a flux or a size better
LEAST_BANDWIDTH = 0.25  # in log distance: a knot may be anywhere between two others
ANGLE_BANDWIDTHS = np.radians([3.0, 6.0, 12.0, 24.0, 48.0, 96.0])  # the data choose one
MOST_KERNELS = 200  # enough for a smooth density, and keeps the cost linear
_BLOCK = 4096  # components evaluated at once


class Looks(NamedTuple):
    """Components as seen from the core. All but `epoch` and `angle` are logarithms."""

    epoch: Array
    distance: Array
    angle: Array
    flux: Array
    size: Array

    def take(self, rows: Array | slice) -> Looks:
        return Looks(*(column[rows] for column in self))


def log_student(square: Array, variance: Array | float, tails: Array | float = TAILS) -> Array:
    """The log density of a squared deviation; `variance` is the squared scale."""
    constant = gammaln((tails + 1) / 2) - gammaln(tails / 2) - np.log(np.pi * tails) / 2
    return constant - np.log(variance) / 2 - (tails + 1) / 2 * np.log1p(square / (variance * tails))


class PowerLaw:
    """A logarithm as a straight line in log distance, with heavy-tailed scatter."""

    def __init__(self, distance: Array, values: Array, weights: Array) -> None:
        robust = weights
        for _ in range(4):
            self._pivot = np.average(distance, weights=robust)
            self._level = np.average(values, weights=robust)
            lever = distance - self._pivot
            self.slope = np.sum(robust * lever * values) / (np.sum(robust * lever**2) + 1)
            square = (values - self.at(distance)) ** 2
            # Few points fit themselves too well: two imagined ones keep the whole sample's spread.
            scatter = (np.sum(robust * square) + 2 * np.var(values)) / (np.sum(weights) + 1)
            self._variance = scatter + LEAST_SPREAD**2
            robust = weights * (TAILS + 1) / (TAILS + square / self._variance)

    def at(self, distance: Array) -> Array:
        return self._level + self.slope * (distance - self._pivot)

    def log_density(self, distance: Array, values: Array) -> Array:
        return log_student((values - self.at(distance)) ** 2, self._variance)


class Population:
    """A density fitted to weighted components. No epoch counts towards its own places."""

    def __init__(self, members: Looks, weights: Array) -> None:
        self.flux = PowerLaw(members.distance, members.flux, weights)
        self.size = PowerLaw(members.distance, members.size, weights)
        self._centre = np.average(members.distance, weights=weights)
        variance = np.average((members.distance - self._centre) ** 2, weights=weights)
        self._variance = variance + LEAST_BANDWIDTH**2
        self._bandwidth = max(np.sqrt(variance) * np.sum(weights) ** -0.2, LEAST_BANDWIDTH)
        order = np.argsort(members.distance, kind="stable")
        steps = (np.arange(MOST_KERNELS) + 0.5) * np.sum(weights) / MOST_KERNELS
        drawn = order[np.searchsorted(np.cumsum(weights[order]), steps)]
        chosen, counts = np.unique(drawn, return_counts=True)
        self._kernels = members.take(chosen)
        self._weights = counts * np.sum(weights) / MOST_KERNELS
        fits = self._log_place(self._kernels, ANGLE_BANDWIDTHS) @ self._weights
        self._angle_bandwidth = ANGLE_BANDWIDTHS[[np.argmax(fits)]]

    def log_density(self, looks: Looks) -> Array:
        """For unit area, log flux and log size."""
        blocks = range(0, len(looks.epoch), _BLOCK)
        parts = [looks.take(slice(start, start + _BLOCK)) for start in blocks]
        place = np.concatenate([self._log_place(p, self._angle_bandwidth)[0] for p in parts])
        flux = self.flux.log_density(looks.distance, looks.flux)
        return place + flux + self.size.log_density(looks.distance, looks.size)

    def _log_place(self, looks: Looks, angle_bandwidths: Array) -> Array:
        kernels = self._kernels
        weights = self._weights * (looks.epoch[:, None] != kernels.epoch)
        apart = (looks.distance[:, None] - kernels.distance) / self._bandwidth
        radial = weights * np.exp(-(apart**2) / 2) / (np.sqrt(2 * np.pi) * self._bandwidth)
        turn = (np.exp(1j * looks.angle)[:, None] * np.exp(-1j * kernels.angle)).real - 1
        near = [
            np.sum(radial * np.exp(turn / width**2), axis=1) / i0e(1 / width**2)
            for width in angle_bandwidths
        ]
        # One imagined member may lie in any direction.
        anywhere = np.exp(log_student((looks.distance - self._centre) ** 2, self._variance))
        density = (np.array(near) + anywhere) / (2 * np.pi * (weights.sum(axis=1) + 1))
        return np.log(density) - 2 * looks.distance
