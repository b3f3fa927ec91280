"""The algorithm of Caproni et al. (2011) as published; equation numbers are the paper's.

It reads in the paper's order: the settings, one run (equations 1 to 7), then the estimate and its
errors (10 and 11). Each step of a run is spelled out where it is shared or made fast:

    1 to 7    drawing, the elite and the smoothing    core/optimise/crossentropy.py
    8 and 9   S_prod for a whole population           population.py, core/image/objectives.py
    12 to 14  the jet's distances, sizes and fluxes   measure/jet.py

A component's six parameters and their ranges are in parameters.py.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import ClassicSettings
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    angle_between,
    squared_distance,
)
from cetasks.core.model.space import Model
from cetasks.core.optimise.crossentropy import CrossEntropy
from cetasks.core.paper.parameters import THETA, PaperSpace
from cetasks.core.paper.population import Population
from cetasks.core.search.record import Progress

BATCH_SAMPLES = 20_000  # drawn at once, so that memory does not grow with the population
FROZEN = 1e-7  # share of each parameter's range below which nothing changes any more
STALL_ITERATIONS, STALL_GAIN = 300, 1e-3  # nor if the log objective gains less in so many
STALL_CHECKS = 50  # iterations between looks at that
WEIGHTLESS = 1e-15  # an iteration that weighs less is lost in float64's rounding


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


def _run(
    population: Population,
    space: PaperSpace,
    settings: ClassicSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Array, Array]:
    """Equations 1 to 7: each iteration's best sample, and its log objective."""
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
            # eq. 1 and 4
            batch = space.clip(optimiser.ask(min(BATCH_SAMPLES, settings.samples - start)))
            batch_scores = population.scores(*space.expand(batch))  # eq. 8 and 9
            elite, scores = optimiser.elite(
                np.vstack([elite, batch]), np.append(scores, batch_scores)
            )
        optimiser.tell(elite)  # eq. 2, 3 and 5 to 7
        best_samples.append(elite[0].copy())
        best_scores.append(scores[0])
        earlier = (
            min(best_scores[:-STALL_ITERATIONS], default=np.inf)
            if done % STALL_CHECKS == 0
            else np.inf
        )
        frozen = (
            optimiser.should_stop(FROZEN * half_range) or earlier - min(best_scores) < STALL_GAIN
        )
        progress(1 + frozen * (settings.iterations - done), total)
        if frozen:
            break
    return np.array(best_samples), np.array(best_scores)


def fit_classic(
    scaled: NormalisedImage,
    space: PaperSpace,
    settings: ClassicSettings,
    objective: str,
    rng: np.random.Generator,
    progress: Progress,
) -> ClassicFit:
    """Equation 10: the weighted mean over the iterations of the best run."""
    settings = paper_settings(settings, space.count)
    with Population(space.samples, objective) as population:
        runs = [_run(population, space, settings, rng, progress) for _ in range(settings.runs)]
    best = int(np.argmin([scores.min() for _, scores in runs]))
    samples, scores = runs[best]
    power = 2 if objective == "sprod" else 6  # S_prod goes as the cube of the mean square
    weights = np.exp(-power * (scores - scores.min()))  # w = S^-2, safe from overflow
    weights /= weights.sum()
    samples = _aligned(
        samples[weights > WEIGHTLESS], samples[scores.argmin()], scaled.resolution, space
    )
    weights = weights[weights > WEIGHTLESS]
    model = space.model(weights @ samples)  # eq. 10
    return ClassicFit(model, samples, weights, [scores for _, scores in runs], best, settings)


def paper_table(fit: ClassicFit, space: PaperSpace) -> tuple[Array, Array]:
    """Equations 10 and 11 for each component's six parameters."""
    mean = fit.weights @ fit.best_samples
    deviation = np.sqrt(fit.weights @ (fit.best_samples - mean) ** 2)  # eq. 11
    return space.split(mean)[0], space.split(deviation)[0]


def _aligned(samples: Array, best: Array, resolution: Array, space: PaperSpace) -> Array:
    """Pixels with their components in the order of `best`, and their angles on its side."""
    reference, components = space.split(best)[0], space.split(samples)[0].copy()
    for rows in components:
        dx, dy = (reference[:, None, CENTRE] - rows[None, :, CENTRE]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, resolution) / FWHM_PER_SIGMA**2
        costs += (reference[:, None, PEAK] - rows[:, PEAK]) ** 2 / np.abs(
            reference[:, PEAK]
        ).max() ** 2
        costs[~space.interchangeable] = np.inf
        rows[:] = rows[linear_sum_assignment(costs)[1]]
    components[..., THETA] = reference[:, THETA] + angle_between(
        components[..., THETA], reference[:, THETA]
    )
    return np.column_stack([components.reshape(len(samples), -1), samples[:, -1]])
