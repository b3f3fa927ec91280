"""method='ce': the paper's search, with a full covariance matrix in place of separate widths.

Blended components make long, slanted valleys in S_prod. Separate widths must shrink to a valley's
narrow side and then crawl, while a full covariance follows it (`optimise.crossentropy.minimise`).
That takes a hundred iterations where the paper needs ten thousand, and leaves time for restarts:

1. A run starts from a distribution that spans the ranges, and goes on until it has converged.
2. Where that goes wrong, one component has faded away or doubles another, and a faint source is
   missed. The population pins such a component down least. So the loosest component gets its first
   distribution back, the others are widened a little, and the run converges again. This is repeated
   while it helps.
3. Independent runs are made until two agree on the best fit. If that leaves more than noise, as on
   most real jets, a wrong minimum can be the commonest, so several runs are made in any case.
4. So far only pixels about a beam sigma apart were scored. The best run now goes on with all.

Every step is cross-entropy on the objective. None uses a gradient or a guess. Least squares enters
only outside this search: in detecting a source beforehand, and in `point_flux` afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.problem import Strategy
from cetasks.core.model.gaussians import COLUMNS, PEAK, Array, columns_of
from cetasks.core.optimise.crossentropy import Run, Settings, minimise
from cetasks.core.paper.coordinates import Coordinates
from cetasks.core.paper.estimate import DEGREE, Runs
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.paper.population import Population
from cetasks.core.search.record import Progress

# The elite's share and the mean's smoothing are the paper's. The rest, down to NODE_SIGMAS, were
# chosen on its jets, on random ones and on six real maps; the benchmarks use other seeds and say
# which maps those were. Scores are logs of S_prod, so a change of 0.15 is one of 5 % in the RSS.
SETTINGS = Settings(
    elite_fraction=0.05, covariance_smoothing=0.15, min_gain=0.02, min_spread=0.05, patience=30
)
SAMPLES_PER_PARAMETER, FEWEST_SAMPLES = 20, 300
FUTILE_REDRAWS = 2  # in a row, after which a run ends
WIDENING = 0.12  # of `Coordinates.own_size`, for the components that are not drawn afresh
FAINT_START = 0.3  # of its first peak: what a converged fit has missed is not bright
RUNS_ON_STRUCTURE, MOST_RUNS = 6, 8
NODE_SIGMAS = 1 / 1.1  # the widest step between scored pixels, in beam sigmas

AGREEMENT = 0.15  # between scores that count as the same fit; a convention
FINAL_SPREAD = 0.005  # of the last population's scores: far less than noise moves them
NODES_PER_PARAMETER = 8  # the fewest scored pixels, so that a small box is not thinned away
PERFECT = DEGREE["sprod"] * math.log(1e-5)  # runs cannot be ranked below float32's rounding
MOST_ECCENTRIC = 0.99  # the paper's 0.95 is an axial ratio of 3.2, which real jets pass


def search(space: PaperSpace, strategy: Strategy, progress: Progress) -> Runs:
    """The runs for `space.count` components. `strategy.effort` scales their number and samples."""
    samples = max(SAMPLES_PER_PARAMETER * COLUMNS * space.count * strategy.effort, FEWEST_SAMPLES)
    settings = replace(SETTINGS, samples=round(samples))
    most = max(2, round(MOST_RUNS * strategy.effort))
    coordinates, rng = Coordinates(space), np.random.default_rng([strategy.seed, space.count])
    thinned, whole = (
        _Objective(space, coordinates, strategy.objective, steps)
        for steps in (_thinning(space), np.ones(2, int))
    )

    def converge(mean: Array, spread: Array) -> Run:
        return minimise(
            lambda points: np.maximum(thinned(points), PERFECT),
            mean,
            spread,
            rng,
            settings,
            coordinates.repair,
        )

    runs: list[_Run] = []
    done = False
    while not done:
        runs.append(_run(converge, coordinates, min((r.best.score for r in runs), default=np.inf)))
        ends = np.maximum(whole(np.array([run.best.best for run in runs])), PERFECT)
        number, agreed = int(ends.argmin()), bool((ends < ends.min() + AGREEMENT).sum() > 1)
        vector = coordinates.vectors(runs[number].best.best[None])[0]
        enough = len(runs) >= RUNS_ON_STRUCTURE * strategy.effort or space.leaves_noise(vector)
        done = len(runs) == most or (agreed and enough)
        progress(1 + done * (most - len(runs)), most)
    best, last = runs[number].best, replace(settings, min_spread=FINAL_SPREAD)
    final = minimise(whole, best.best, best.covariance, rng, last, coordinates.repair)
    histories = [np.concatenate([stage.scores for stage in run.stages]) for run in runs]
    histories[number] = np.append(histories[number], final.scores)
    points = np.vstack([best.samples, final.samples])
    return Runs(
        [scores * whole.degree / DEGREE["sprod"] for scores in histories],
        number,
        coordinates.vectors(points),
        whole(points) * whole.degree / DEGREE["sprod"],
        settings.samples,
        settings.max_iterations,
        agreed,
    )


@dataclass(frozen=True)
class _Run:
    """Each convergence of one run, and the one that is kept."""

    stages: list[Run]
    best: Run


def _run(converge: Callable[[Array, Array], Run], coordinates: Coordinates, known: float) -> _Run:
    """Steps 1 and 2. A run also ends on reaching `known`, the best score of the earlier ones."""
    best = converge(coordinates.mean, coordinates.deviation)
    stages, futile, loosest = [best], 0, _loosest_first(best, coordinates)
    while futile < min(FUTILE_REDRAWS, len(loosest) - 1) and abs(best.score - known) > AGREEMENT:
        columns = columns_of(loosest[futile])
        mean, deviation = best.best.copy(), WIDENING * coordinates.own_size(best.best)
        mean[columns], deviation[columns] = (
            coordinates.mean[columns],
            coordinates.deviation[columns],
        )
        if deviation[columns][PEAK]:
            mean[columns][PEAK] *= FAINT_START
            deviation[columns][PEAK] *= FAINT_START
        stages.append(converge(mean, deviation))
        futile += 1
        if stages[-1].score < best.score - AGREEMENT:
            futile, loosest = 0, _loosest_first(stages[-1], coordinates)
        best = min(best, stages[-1], key=lambda stage: stage.score)
    return _Run(stages, best)


def _loosest_first(run: Run, coordinates: Coordinates) -> list[int]:
    """The components, by how much of their first distribution's volume is left, per dimension."""
    volumes = []
    for row in range(len(run.best) // COLUMNS):
        free = row * COLUMNS + np.flatnonzero(coordinates.deviation[columns_of(row)])
        first = coordinates.deviation[free]
        left = np.linalg.slogdet(run.covariance[np.ix_(free, free)] / np.outer(first, first))[1]
        volumes.append(left / len(free) if len(free) else -np.inf)
    return np.argsort(volumes)[::-1].tolist()


def _thinning(space: PaperSpace) -> Array:
    """The steps in pixels, along x and y, at which the beam is still sampled."""
    sigmas = np.linalg.inv(space.resolution).diagonal() ** -0.5
    x, y = np.maximum(NODE_SIGMAS * sigmas, 1).astype(int)
    wanted = NODES_PER_PARAMETER * COLUMNS * space.count
    while x * y > 1 and np.count_nonzero(np.isfinite(space.plane[::x, ::y])) < wanted:
        x, y = max(x - 1, 1), max(y - 1, 1)
    return np.array([x, y])


class _Objective:
    """The log objective of points, on every `steps`-th pixel along x and y.

    The mean square is cubed, so that the tolerances above mean the same for either objective.
    """

    def __init__(
        self, space: PaperSpace, coordinates: Coordinates, objective: str, steps: Array
    ) -> None:
        (x, y), self.degree = steps, DEGREE[objective]
        self._space, self._coordinates = space, coordinates
        self._population = Population(space.plane[::x, ::y], objective)
        self._to_steps = np.array([1, 1 / x, 1 / y, x * x, x * y, y * y], "f4")[:, None, None]

    def __call__(self, points: Array) -> Array:
        gaussians, offsets = self._space.models(self._coordinates.vectors(points))
        scores = self._population.scores(gaussians * self._to_steps, offsets)
        return scores * DEGREE["sprod"] / self.degree
