"""Minimisation by the cross-entropy (CE) method (Rubinstein 1999), which needs no gradient.

Draw samples from a normal distribution, keep the best few (the elite), refit the distribution to
them, blend it with the old one (smoothing), and repeat. There are two forms here, both from Kroese,
Porotsky and Rubinstein (2006):

    CrossEntropy    a separate width for each parameter, as in Caproni et al. (2011)
    minimise        a full covariance matrix, which can follow a slanted valley
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class CrossEntropy:
    """CE with separate widths, a step at a time. Equation numbers are Caproni et al.'s (2011).

    One iteration is `ask`, scoring by the caller, `elite`, and `tell`. `mean` and `deviation` are
    (..., parameters); leading axes are independent populations that advance together. `alpha` is
    the elite's share in the new distribution. With `q`, its share in the deviation fades as in
    equation 7; without, it stays at `alpha`.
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
        self.elite_count = min(samples, max(2, round(elite_fraction * samples)))
        self._samples, self._alpha, self._q, self._rng = samples, alpha, q, rng

    def ask(self) -> Array:
        """A population, (..., samples, parameters). A caller may also draw its own."""
        *populations, parameters = self.mean.shape
        normal = self._rng.standard_normal((*populations, self._samples, parameters))
        return self.mean[..., None, :] + self.deviation[..., None, :] * normal

    def elite(self, samples: Array, scores: Array) -> tuple[Array, Array]:
        """The samples with the lowest scores, (..., elite, parameters), and those, best first."""
        order = np.argsort(scores, axis=-1, kind="stable")[..., : self.elite_count]
        return (
            np.take_along_axis(samples, order[..., None], axis=-2),
            np.take_along_axis(scores, order, axis=-1),
        )

    def tell(self, elite: Array) -> None:
        """Refit the distribution to the elite. Smoothing is with the last smoothed values."""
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

    samples: int = 1000  # drawn in each iteration
    elite_fraction: float = 0.1
    mean_smoothing: float = 0.9  # the elite's share in the new mean
    covariance_smoothing: float = 0.3  # and in the new covariance
    max_iterations: int = 2000
    patience: int = 40  # a run ends when, in this many iterations, ...
    min_gain: float = 0.01  # ... its best score has fallen by less than this;
    min_spread: float = 0.0  # or when the better half of a population scores within this


@dataclass(frozen=True)
class Run:
    """Each iteration's best sample, (iterations, parameters), and its score, (iterations,).

    `covariance` is that of the last distribution, (parameters, parameters).
    """

    samples: Array
    scores: Array
    covariance: Array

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
    spread: Array,
    rng: np.random.Generator,
    settings: Settings = Settings(),
    repair: Callable[[Array], Array] | None = None,
) -> Run:
    """One run of CE with a full covariance matrix.

    With m and C the distribution's mean and covariance, and <> the mean over the elite's samples x,

        m <- m + mean_smoothing <x - m>
        C <- C + covariance_smoothing (<(x - m) (x - m)^T> - C)

    The elite's scatter is taken about the old mean, as in the rank-mu update of Hansen (2016), so
    the distribution stretches along the way that it moves.

    `score` maps a population (samples, parameters) to (samples,), lower being better; it should be
    a logarithm, because `min_gain` is a difference. The first distribution has `mean`,
    (parameters,), and `spread`: standard deviations, (parameters,), or a covariance matrix. A
    parameter with no spread stays fixed. `repair` moves a population into the allowed region.
    """
    mean = mean.astype(float)
    covariance = np.diag(spread**2.0) if spread.ndim == 1 else spread.astype(float)
    elite_count = max(2, round(settings.elite_fraction * settings.samples))
    free = np.flatnonzero(covariance.diagonal() > 0)
    best_samples, best_scores, lowest = [], [], [np.inf]
    for _ in range(settings.max_iterations):
        root = np.zeros((len(mean), len(free)))
        root[free] = _root(covariance[np.ix_(free, free)])
        population = mean + (root @ rng.standard_normal((len(free), settings.samples))).T
        if repair is not None:
            population = repair(population)
        scores = score(population)
        ranks = np.argsort(scores)
        order = ranks[:elite_count]
        steps = np.zeros((len(order), len(mean)))
        steps[:, free] = (population[order] - mean)[:, free]
        mean += settings.mean_smoothing * steps.mean(axis=0)
        covariance += settings.covariance_smoothing * (steps.T @ steps / len(steps) - covariance)
        best_samples.append(population[order[0]].copy())
        best_scores.append(scores[order[0]])
        lowest.append(min(lowest[-1], best_scores[-1]))
        gain = lowest[max(len(best_scores) - settings.patience, 0)] - lowest[-1]
        spread_of_scores = scores[ranks[len(ranks) // 2]] - best_scores[-1]
        if gain < settings.min_gain or spread_of_scores < settings.min_spread:
            break
    return Run(np.array(best_samples), np.array(best_scores), covariance)


def _root(covariance: Array) -> Array:
    """The Cholesky factor, also of a matrix that is singular but for rounding."""
    return np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal() + 1e-300))
