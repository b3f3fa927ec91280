"""The cross-entropy optimiser. Equation numbers are those of Caproni et al. (2011)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class CrossEntropy:
    """Minimise by sampling a normal distribution and refitting it to the best samples.

    `mean` and `deviation` have the parameters on their last axis. Leading axes are independent
    populations that advance together. With `q` the deviation's smoothing fades as in equation 7;
    without, it stays at `alpha`.
    """

    def __init__(
        self,
        mean: Array,
        deviation: Array,
        *,
        samples: int,
        elite_fraction: float,
        alpha: float,
        q: float | None,
        rng: np.random.Generator,
    ) -> None:
        self.mean, self.deviation = mean, deviation
        self.iteration = 0
        self._samples = samples
        self._elite = min(samples, max(2, round(elite_fraction * samples)))
        self._alpha, self._q, self._rng = alpha, q, rng

    def ask(self, count: int | None = None) -> Array:
        """A population, or `count` members of one: (..., samples, parameters)."""
        *populations, parameters = self.mean.shape
        normal = self._rng.standard_normal((*populations, count or self._samples, parameters))
        return self.mean[..., None, :] + self.deviation[..., None, :] * normal  # eq. 1 and 4

    def elite(self, samples: Array, scores: Array) -> tuple[Array, Array]:
        """The best samples and their scores, best first. A population can be sifted in parts."""
        order = np.argsort(scores, axis=-1, kind="stable")[..., : self._elite]
        return (
            np.take_along_axis(samples, order[..., None], axis=-2),
            np.take_along_axis(scores, order, axis=-1),
        )

    def tell(self, elite: Array) -> None:
        self.iteration += 1
        mean = elite.mean(axis=-2)  # eq. 2
        scatter = np.square(elite - mean[..., None, :]).sum(axis=-2)
        deviation = np.sqrt(scatter / (elite.shape[-2] - 1))  # eq. 3
        fading = self._alpha
        if self._q is not None:
            fading -= self._alpha * (1 - 1 / self.iteration) ** self._q  # eq. 7
        self.mean = self._alpha * mean + (1 - self._alpha) * self.mean  # eq. 5
        self.deviation = fading * deviation + (1 - fading) * self.deviation  # eq. 6

    def should_stop(self, resolution: Array) -> bool:
        """Whether every parameter's deviation has shrunk to `resolution`."""
        return bool((self.deviation <= resolution).all())
