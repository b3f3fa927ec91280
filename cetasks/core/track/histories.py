"""The Kalman filter's state for many tracks at once, which lie along the last axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array


class Trend(NamedTuple):
    """A level and its rate of change, with their covariance."""

    level: Array
    rate: Array
    level_variance: Array
    covariance: Array
    rate_variance: Array

    def ahead(self, step: Array, level_walk: Array, rate_walk: Array | float = 0.0) -> Trend:
        covariance = self.covariance + step * self.rate_variance
        variance = self.level_variance + step * (self.covariance + covariance)
        return Trend(
            self.level + step * self.rate,
            self.rate,
            variance + level_walk + rate_walk * step**2 / 3,
            covariance + rate_walk * step / 2,
            self.rate_variance + rate_walk,
        )

    def seen(
        self, surprise: Array, noise: Array, tails: Array, lasting: Array
    ) -> tuple[Trend, Array, Array]:
        """The trend after a measurement, the squared surprise in deviations, and its variance.

        An outlier is in part a bad measurement, and in part, `lasting`, a step that stays.
        """
        variance = self.level_variance + noise
        square = surprise**2 / variance
        excess = variance * np.maximum((square - 1) / (tails + 1), 0)
        prior, noise = self.level_variance + lasting * excess, noise + (1 - lasting) * excess
        level_gain, rate_gain = prior / (prior + noise), self.covariance / (prior + noise)
        trend = Trend(
            self.level + level_gain * surprise,
            self.rate + rate_gain * surprise,
            level_gain * noise,
            rate_gain * noise,
            self.rate_variance - rate_gain * self.covariance,
        )
        return trend, square, variance


class Histories(NamedTuple):
    distance: Trend
    traits: Trend
    first: Array  # points
    last: Array

    def take(self, which: Array) -> Histories:
        distance = Trend(*[part.take(which, axis=-1) for part in self.distance])
        traits = Trend(*[part.take(which, axis=-1) for part in self.traits])
        return Histories(distance, traits, self.first[which], self.last[which])


def joined(parts: Sequence[Histories]) -> Histories:
    distance, traits, first, last = zip(*parts, strict=True)
    trends = (
        Trend(*(np.concatenate(part, axis=-1) for part in zip(*trend, strict=True)))
        for trend in (distance, traits)
    )
    return Histories(next(trends), next(trends), np.concatenate(first), np.concatenate(last))
