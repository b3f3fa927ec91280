"""The algorithm of Caproni et al. (2011) as published; equation numbers are the paper's.

A component is its peak, x, y, major sigma, eccentricity and angle from the x axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.classic.parameters import PaperSpace
from cetasks.core.classic.population import Population
from cetasks.core.image.problem import ClassicSettings
from cetasks.core.image.scaled import Scene
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, angle_between, squared_distance
from cetasks.core.model.space import Model
from cetasks.core.optimise.crossentropy import CrossEntropy

BATCH_SAMPLES = 20_000  # drawn at once, so that memory does not grow with the population
FROZEN = 1e-7  # share of each parameter's range below which nothing changes any more
STALL_ITERATIONS, STALL_GAIN = 300, 1e-3  # nor if the log objective gains less in so many

# Told how many iterations were just done, and how many there are in all.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class ClassicFit:
    """Equation 10's model; the best sample of each iteration, its weight and its log objective."""

    model: Model
    best_samples: Array
    weights: Array
    log_objectives: list[Array]
    run: int
    settings: ClassicSettings


def paper_settings(settings: ClassicSettings, count: int) -> ClassicSettings:
    """The paper took 30 (6 N)^2 samples for three components and 50 (6 N)^2 for five."""
    samples = settings.samples or (30 if count <= 3 else 50) * (6 * count) ** 2
    iterations = settings.iterations or 2000 * count
    return ClassicSettings(
        samples, iterations, settings.runs, settings.elite_fraction, settings.alpha, settings.q
    )


def fit_classic(
    scene: Scene,
    space: PaperSpace,
    settings: ClassicSettings,
    objective: str,
    rng: np.random.Generator,
    progress: Progress,
) -> ClassicFit:
    settings = paper_settings(settings, space.count)
    with Population(space.samples, objective) as population:
        runs = [_run(population, space, settings, rng, progress) for _ in range(settings.runs)]
    best = int(np.argmin([scores.min() for _, scores in runs]))
    samples, scores = runs[best]
    power = 2 if objective == "sprod" else 6  # S_prod goes as the cube of the mean square
    weights = np.exp(-power * (scores - scores.min()))  # w = S^-2, safe from overflow
    weights /= weights.sum()
    samples = _aligned(samples[weights > 1e-15], samples[scores.argmin()], scene.resolution, space)
    weights = weights[weights > 1e-15]
    model = space.model(weights @ samples)  # eq. 10
    return ClassicFit(model, samples, weights, [scores for _, scores in runs], best, settings)


def paper_table(fit: ClassicFit, space: PaperSpace) -> tuple[Array, Array]:
    """Equations 10 and 11 for each component's six parameters."""
    mean = fit.weights @ fit.best_samples
    deviation = np.sqrt(fit.weights @ (fit.best_samples - mean) ** 2)
    return space.split(mean)[0], space.split(deviation)[0]


def _run(
    population: Population,
    space: PaperSpace,
    settings: ClassicSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Array, Array]:
    half_range = (space.upper - space.lower) / 2
    optimiser = CrossEntropy(
        space.start,
        half_range,
        samples=settings.samples,
        elite_fraction=settings.elite_fraction,
        alpha=settings.alpha,
        q=settings.q,
        rng=rng,
    )
    best_samples, best_scores = [], []
    total = settings.runs * settings.iterations
    for done in range(1, settings.iterations + 1):
        elite, scores = np.empty((0, len(half_range))), np.empty(0)
        for start in range(0, settings.samples, BATCH_SAMPLES):
            batch = space.clip(optimiser.ask(min(BATCH_SAMPLES, settings.samples - start)))
            batch_scores = population.scores(*space.expand(batch))
            elite, scores = optimiser.elite(
                np.vstack([elite, batch]), np.append(scores, batch_scores)
            )
        optimiser.tell(elite)
        best_samples.append(elite[0].copy())
        best_scores.append(scores[0])
        earlier = min(best_scores[:-STALL_ITERATIONS], default=np.inf) if done % 50 == 0 else np.inf
        frozen = (
            optimiser.should_stop(FROZEN * half_range) or earlier - min(best_scores) < STALL_GAIN
        )
        progress(1 + frozen * (settings.iterations - done), total)
        if frozen:
            break
    return np.array(best_samples), np.array(best_scores)


def _aligned(samples: Array, best: Array, resolution: Array, space: PaperSpace) -> Array:
    """Samples with their components in the order of `best`, and their angles on its side."""
    reference, components = space.split(best)[0], space.split(samples)[0].copy()
    for rows in components:
        dx, dy = (reference[:, None, 1:3] - rows[None, :, 1:3]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, resolution) / FWHM_PER_SIGMA**2
        costs += (reference[:, None, 0] - rows[:, 0]) ** 2 / np.abs(reference[:, 0]).max() ** 2
        costs[~space.interchangeable] = np.inf
        rows[:] = rows[linear_sum_assignment(costs)[1]]
    components[..., 5] = reference[:, 5] + angle_between(components[..., 5], reference[:, 5])
    return np.column_stack([components.reshape(len(samples), -1), samples[:, -1]])
