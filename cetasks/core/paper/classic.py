"""method='classic': the search of Caproni et al. (2011) as published, with its equation numbers.

Every parameter has its own normal distribution. The first samples are drawn about the middle of its
range, with half the range as their width (equation 1). They are scored by S_prod, which is the mean
squared residual (8) times the variance of the squared residuals (9). The best 5 % give a new mean
(2) and width (3), which are smoothed with the old ones (5 to 7), and the next samples are drawn
from those (4). Three runs are made (section 2.3).

Three things decide whether this works:

- The best of several runs is kept. In its first few hundred iterations a run can put two components
  on one bright source and none on a faint one, and it seldom recovers.
- A run does not stop when it stalls. The new width's weight (equation 7) falls as 1 / iteration,
  so the widths shrink slowly. The population crawls along the valleys between blended components
  for thousands of iterations, with long spells of no gain.
- The angle's range, -90 to 90 degrees, has no ends: see `PaperSpace.into_range`.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import astuple, replace

import numpy as np

from cetasks.core.image.problem import ClassicSettings, Strategy
from cetasks.core.model.gaussians import Array
from cetasks.core.optimise.crossentropy import CrossEntropy
from cetasks.core.paper.checkpoint import Checkpoint
from cetasks.core.paper.estimate import Runs
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.paper.population import Population, usable_cores
from cetasks.core.search.record import Progress

# The paper's section 3: N_0 (6 N)^2 samples, with N_0 as for its test jet J1 up to three
# components and as for J2 above, and 2000 N iterations.
N0_FOR_J1, N0_FOR_J2, ITERATIONS_PER_COMPONENT = 30, 50, 2000
FROZEN = 1e-7  # of each half range: float32's rounding, below which all samples score alike

BATCH_SAMPLES = 2048  # that one thread draws and scores at once; they fit in a core's cache


def paper_settings(settings: ClassicSettings, count: int) -> ClassicSettings:
    """`settings`, with the paper's samples and iterations for `count` components in place of 0."""
    samples = settings.samples or (N0_FOR_J1 if count <= 3 else N0_FOR_J2) * (6 * count) ** 2
    iterations = settings.iterations or ITERATIONS_PER_COMPONENT * count
    return replace(settings, samples=samples, iterations=iterations)


def search(
    space: PaperSpace, settings: ClassicSettings, strategy: Strategy, progress: Progress
) -> Runs:
    """The independent runs, each continued from `strategy.checkpoint` if it was saved there."""
    settings = paper_settings(settings, space.count)
    population = Population(space.plane, strategy.objective)
    threads = ThreadPoolExecutor(usable_cores())
    try:
        runs = [
            _ClassicRun(space, population, settings, strategy, number)
            for number in range(settings.runs)
        ]
        # Only what is left is counted, so that the time left is right after an interruption too.
        total = sum(run.iterations_left for run in runs)
        ends = [run.finish(threads, lambda done: progress(done, total)) for run in runs]
    finally:
        threads.shutdown(cancel_futures=True)
    histories = [scores for _, scores in ends]
    best = int(np.argmin([scores.min() for scores in histories]))
    return Runs(histories, best, *ends[best], settings.samples, settings.iterations)


def standard_normal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Normal numbers in float32, by Box and Muller (1958), in half the time of NumPy's own."""
    uniform = rng.random((2, rows, (columns + 1) // 2), np.float32)
    radius, angle = np.sqrt(-2 * np.log(1 - uniform[0])), 2 * np.pi * uniform[1]
    return np.hstack([radius * np.cos(angle), radius * np.sin(angle)])[:, :columns]


class _ClassicRun:
    """One run, and the state that its checkpoint keeps."""

    def __init__(
        self,
        space: PaperSpace,
        population: Population,
        settings: ClassicSettings,
        strategy: Strategy,
        number: int,
    ) -> None:
        self._space, self._population, self._settings = space, population, settings
        self._seed = [strategy.seed, space.count, number]
        self._optimiser = CrossEntropy(
            space.start,
            space.half_range,
            samples=settings.samples,
            elite_fraction=settings.elite_fraction,
            alpha=settings.alpha,
            q=settings.q,
            rng=np.random.default_rng(self._seed),  # unused: `_batch` draws, on several threads
        )
        self._samples: list[Array] = []
        self._scores: list[float] = []
        # More runs or iterations change nothing before them, so a saved search can be extended.
        steering = astuple(replace(settings, runs=0, iterations=0))
        identity = [*space.identity, *steering, strategy.objective, self._seed]
        self._checkpoint = Checkpoint(strategy.checkpoint, identity)
        if saved := self._checkpoint.load(self._is_whole):
            self._restore(saved)

    @property
    def iterations_left(self) -> int:
        if self._optimiser.should_stop(FROZEN * self._space.half_range):
            return 0
        return max(self._settings.iterations - self._optimiser.iteration, 0)

    def finish(self, threads: Executor, advance: Callable[[int], None]) -> tuple[Array, Array]:
        """Iterate to the end. Returns each iteration's best sample, and its log objective."""
        while left := self.iterations_left:
            self._iterate(threads)
            if self._checkpoint.is_due or not self.iterations_left:
                self._save()
            advance(left - self.iterations_left)
        wanted = self._settings.iterations
        return np.array(self._samples[:wanted]), np.array(self._scores[:wanted])

    def _iterate(self, threads: Executor) -> None:
        optimiser, firsts = self._optimiser, range(0, self._settings.samples, BATCH_SAMPLES)
        kept, bar = [], np.inf
        for samples, scores in threads.map(self._batch, firsts):
            good = np.flatnonzero(scores <= bar)
            kept.append((samples.T.take(good, axis=1).T, scores[good]))
            if sum(len(pair[1]) for pair in kept) > 2 * optimiser.elite_count:
                kept = [optimiser.elite(*map(np.concatenate, zip(*kept, strict=True)))]
                bar = kept[0][1][-1]  # no worse sample can be in the elite
        elite, scores = optimiser.elite(*map(np.concatenate, zip(*kept, strict=True)))
        elite = elite.astype(float)
        self._space.into_range(elite, optimiser.mean)  # undoes float32's rounding of fixed values
        optimiser.tell(elite)  # eq. 2, 3 and 5 to 7
        self._samples.append(elite[0].copy())
        self._scores.append(scores[0])

    def _batch(self, first: int) -> tuple[Array, Array]:
        """This iteration's samples from number `first` on, and their log objectives.

        Each batch has its own seed, so neither threads nor interruptions change what is drawn.
        """
        optimiser, count = self._optimiser, min(BATCH_SAMPLES, self._settings.samples - first)
        rng = np.random.Generator(np.random.SFC64([*self._seed, optimiser.iteration, first]))
        samples = standard_normal(rng, len(optimiser.mean), count).T  # columns are contiguous
        samples *= optimiser.deviation.astype(np.float32)
        samples += optimiser.mean.astype(np.float32)  # eq. 1 and 4
        self._space.into_range(samples, optimiser.mean)
        return samples, self._population.scores(*self._space.models(samples))  # eq. 8 and 9

    def _save(self) -> None:
        mean, deviation = self._optimiser.mean, self._optimiser.deviation
        self._checkpoint.save(
            {"mean": mean, "deviation": deviation, "samples": self._samples, "scores": self._scores}
        )

    def _is_whole(self, state: dict[str, Array]) -> bool:
        size, scores = len(self._space.start), state["scores"]
        shapes = {"mean": (size,), "deviation": (size,), "samples": (*scores.shape, size)}
        sound = (state[n].shape == s and np.isfinite(state[n]).all() for n, s in shapes.items())
        return scores.ndim == 1 and not np.isnan(scores).any() and all(sound)

    def _restore(self, state: dict[str, Array]) -> None:
        self._optimiser.mean, self._optimiser.deviation = state["mean"], state["deviation"]
        self._samples, self._scores = list(state["samples"]), list(state["scores"])
        self._optimiser.iteration = len(self._scores)
