"""The cross-entropy optimiser. Equation numbers are those of Caproni et al. (2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Settings:
    """How `minimise` searches. The defaults were chosen on the paper's jets J1 to J3."""

    samples: int = 1000  # drawn in each iteration; the elite should outnumber the parameters
    elite_fraction: float = 0.1
    mean_smoothing: float = 0.9  # the elite's share in the new mean
    covariance_smoothing: float = 0.3  # and in the new covariance
    max_iterations: int = 2000
    patience: int = 40  # a run ends when, in this many iterations, ...
    min_gain: float = 0.01  # ... its best score has fallen by less than this


@dataclass(frozen=True)
class Run:
    """Each iteration's best sample, (iterations, parameters), and its score, (iterations,)."""

    samples: Array
    scores: Array

    @property
    def best(self) -> Array:
        """The best sample of the whole run."""
        return self.samples[self.scores.argmin()]

    @property
    def score(self) -> float:
        """The score of `best`."""
        return float(self.scores.min())


def minimise(
    score: Callable[[Array], Array],
    mean: Array,
    deviation: Array,
    rng: np.random.Generator,
    settings: Settings = Settings(),
    repair: Callable[[Array], Array] | None = None,
) -> Run:
    """One run of the cross-entropy method with a full covariance matrix.

    This is the multivariate normal case of Kroese, Porotsky and Rubinstein (2006). The elite's
    covariance is taken about the old mean, as in the rank-mu update of Hansen (2016), so that the
    distribution stretches along the way it moves and can follow a slanted valley.

    `score` maps a population (samples, parameters) to (samples,), lower being better; it should be
    a logarithm, because `min_gain` is a difference. `mean` and `deviation`, both (parameters,),
    give the first distribution; a parameter with no deviation stays fixed. `repair` moves a
    population into the allowed region before it is scored.
    """
    free = np.flatnonzero(deviation > 0)
    mean, unit = mean.astype(float), deviation[free]
    covariance = np.eye(len(free))  # in units of the first deviations
    elite_count = max(2, round(settings.elite_fraction * settings.samples))
    best_samples, best_scores, record = [], [], [np.inf]
    for _ in range(settings.max_iterations):
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(variances, 0.0))
        population = np.tile(mean, (settings.samples, 1))
        population[:, free] += rng.standard_normal((settings.samples, len(free))) @ root.T * unit
        if repair is not None:
            population = repair(population)
        scores = score(population)
        order = np.argsort(scores)[:elite_count]
        steps = (population[order] - mean)[:, free] / unit
        mean[free] += settings.mean_smoothing * steps.mean(axis=0) * unit
        covariance += settings.covariance_smoothing * (steps.T @ steps / len(steps) - covariance)
        best_samples.append(population[order[0]].copy())
        best_scores.append(scores[order[0]])
        record.append(min(record[-1], best_scores[-1]))
        if len(record) > settings.patience and (
            record[-1 - settings.patience] - record[-1] < settings.min_gain
        ):
            break
    return Run(np.array(best_samples), np.array(best_scores))
