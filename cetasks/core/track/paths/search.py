"""The search for the knots: forward selection and backward elimination, with rearrangements.

From the core alone, each round tries new knots from `propose`, and the changes in `moves`: other
links between the components, a smooth jet, the loss of the faintest knots, and the merger or
exchange of knots that meet. A change is fitted by least squares, and kept if it lowers the
criterion of `fit`. The noise is measured anew between rounds. It is high while knots are missing,
so the bright ones are placed first, as in annealing.

Once a round is idle, the gains and the wander are measured. From then on each knot is also
drawn again, and cut in two. The jets that lose narrowly are kept as rivals, and widen the errors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign
from cetasks.core.track.paths import moves, starts
from cetasks.core.track.paths.epochs import Epoch
from cetasks.core.track.paths.errors import Linearised, accelerating
from cetasks.core.track.paths.fit import Objective
from cetasks.core.track.paths.likelihood import ROUGHNESSES, Likelihood
from cetasks.core.track.paths.model import Jet
from cetasks.core.track.paths.prior import Wander
from cetasks.core.track.paths.propose import new_knots

# These were chosen on simulated campaigns, of other seeds than the benchmarks'.
CANDIDATES = 3  # new knots that are fitted in a round, at an effort of 1
FAINTEST, MEETINGS = 2, 4  # knots whose loss is tried in a round, and pairs that are rearranged
WORTHWHILE = 5.0  # in the criterion: a change that gains less is not made, so that the search ends
# In the criterion: a jet that loses by less is a rival, and a round that gains less is idle.
NARROWLY = 20.0
PATIENCE = 40.0  # in the criterion: for each such loss, a failed change waits another round
MOST_ROUNDS = 12  # and one more for each knot that is allowed
FIRST_MISFIT = 0.1  # of the data's rms: the noise that the first fit assumes
# During the search. A stiffer path stalls a fit, and a looser one can take any component.
LEAST_WANDER, MOST_WANDER = Wander(0.03, 0.0, 0.0), Wander(0.2, 0.04, 0.0)

# A change: its name, the knots that it concerns, and what builds the start of its fit.
Change = tuple[str, tuple[int, ...], Callable[[], Jet | None]]


@dataclass(frozen=True)
class Problem:
    """`times` (epochs,) rise, and count from the campaign's middle, as do those of `tracks`."""

    data: Sequence[Epoch]
    times: Array
    counts: range = range(21)  # of knots
    tracks: Mapping[int, Campaign] = field(default_factory=dict)  # the user's, from the core
    fastest: float = math.inf
    effort: float = 1.0
    seed: int = 0


class Search:
    """After `run`, `jet` is the best model and `rivals` has others, each with what it loses by."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rng = problem, np.random.default_rng(problem.seed)
        self._labels, self._round = itertools.count(-1, -1), 0
        self.core_moved = False
        self._begin(starts.first_jet(problem.data, problem.times, problem.tracks))

    def run(self, progress: Callable[[int], None]) -> None:
        """Search until nothing more is gained. `progress` is told each round's number of knots."""
        thorough, last = False, MOST_ROUNDS + self._problem.counts[-1]
        while self._round < last:
            self._round, before = self._round + 1, self._criterion
            self._grow()
            self._sweep(self._rearrangements)
            if thorough:
                self._sweep(self._redrawings)
            progress(len(self.jet.knots))
            settled = (
                before - self._criterion < NARROWLY and len(self.jet.knots) in self._problem.counts
            )
            if self._move_core():
                thorough = False
            elif not settled:
                self._reweigh(thorough)
            elif thorough:
                break
            else:
                thorough = True
                self._calibrate()
        if not thorough:
            self._calibrate()
        self._use_wander(Linearised(self.objective, self.jet).likeliest_wander())

    def _begin(self, jet: Jet) -> None:
        data = self._problem.data
        variances = np.array([FIRST_MISFIT**2 * epoch.power for epoch in data])
        likelihood = Likelihood.measure(data, jet, variances)
        self.objective = Objective(data, likelihood, Wander(), self._problem.fastest)
        self.jet, self._criterion = self.objective.fit(jet)
        self.rivals: list[tuple[float, Jet]] = []
        self._waiting: dict[tuple[object, ...], int] = {}  # a failed change's last round of rest
        self._reweigh()

    def _reweigh(self, cautious: bool = False) -> None:
        """Measure the noise about the present jet, and refit.

        If `cautious`, knots cost up to twice as much in a rough source, whose lumps last from epoch
        to epoch and so are counted too often. Earlier on, roughness may only mean a missing knot.
        """
        variances = self.objective.likelihood.variances
        likelihood = Likelihood.measure(self._problem.data, self.jet, variances)
        caution = 1 + cautious * likelihood.roughness / ROUGHNESSES[-1]
        self.objective = replace(self.objective, likelihood=likelihood, caution=caution)
        self.jet, self._criterion = self.objective.fit(self.jet)

    def _calibrate(self) -> None:
        """Measure the gains and the wander as well."""
        for epoch, sources in zip(self._problem.data, self.jet.sources, strict=True):
            epoch.measure_gains(sources)
        self._reweigh(cautious=True)
        wander = Linearised(self.objective, self.jet).likeliest_wander()
        self._use_wander(Wander(*np.clip(wander, LEAST_WANDER, MOST_WANDER)))
        self.rivals, self._waiting = [], {}

    def _use_wander(self, wander: Wander) -> None:
        """Refit with this wander, and with the accelerations that are significant under it."""
        self.objective = objective = replace(self.objective, wander=wander)
        curved = moves.with_curves(objective, self.jet, accelerating(objective, self.jet))
        self.jet, self._criterion = objective.fit(curved)

    def _try(self, start: Jet, needed: bool = False) -> float:
        """Fit a changed jet, and keep it if it is better or `needed`. Returns 0, or its loss."""
        target = math.inf if needed else self._criterion + NARROWLY / 2
        jet, criterion = self.objective.fit(start, target)
        loss = criterion - self._criterion
        if loss < -WORTHWHILE or needed:
            rivals = [(old - loss, rival) for old, rival in [*self.rivals, (0, self.jet)]]
            self.rivals = [pair for pair in rivals if pair[0] < NARROWLY and not needed]
            labels = [label or next(self._labels) for label in jet.labels[1:]]
            self.jet, self._criterion = replace(jet, labels=np.array([0, *labels])), criterion
            return 0.0
        if loss < NARROWLY:
            self.rivals.append((loss, jet))
        return max(loss, WORTHWHILE)

    def _grow(self) -> None:
        """Try new knots in their order, until one fails after another was kept."""
        counts, before = self._problem.counts, len(self.jet.knots)
        wanted = math.ceil(CANDIDATES * self._problem.effort)
        for knot in new_knots(self.objective, self.jet, self._rng, wanted):
            if (count := len(self.jet.knots)) >= counts[-1]:
                return
            if self._try(self.jet.with_knot(*knot), count == before < counts[0]) and count > before:
                return

    def _sweep(self, changes: Callable[[], Iterator[Change]]) -> None:
        """Try each change once. The list is drawn up again whenever one is kept."""
        for name, knots, build in changes():
            key = name, *self.jet.labels[list(knots)]
            if self._waiting.get(key, -1) >= self._round:
                continue
            self._waiting[key], start = self._round, build()
            if start is None or not self._allows(len(start.knots)):
                continue
            if not (loss := self._try(start)):
                self._sweep(changes)
                return
            self._waiting[key] += int(loss / PATIENCE) * bool(knots)

    def _allows(self, count: int) -> bool:
        counts = self._problem.counts
        return min(counts[0], len(self.jet.knots)) <= count <= counts[-1]

    def _rearrangements(self) -> Iterator[Change]:
        objective, jet, own = self.objective, self.jet, self._own_knots()
        if len(own) == len(jet.knots) > 1:
            yield "relink", (), partial(starts.relinked, objective, jet, self._problem.seed)
        yield "smooth", (), partial(moves.with_smooth_jet, objective, jet)
        for knot in own[:FAINTEST]:
            yield "drop", (knot,), partial(jet.without, knot)
        pairs = [pair for pair in moves.meetings(objective, jet) if set(pair[:2]) <= set(own)]
        for a, b, epoch, close in pairs[: math.ceil(MEETINGS * self._problem.effort)]:
            if close:
                yield "merge", (a, b), partial(moves.merged, objective, jet, a, b)
            if 0 < epoch < len(jet.times) - 1:
                yield "exchange", (a, b), partial(moves.exchanged, objective, jet, a, b, epoch)
        if len(jet.smooth):
            yield "knots alone", (), partial(replace, jet, smooth=jet.smooth[:0])

    def _redrawings(self) -> Iterator[Change]:
        for knot in self._own_knots():
            for attempt in range(math.ceil(self._problem.effort)):
                yield f"redraw {attempt}", (knot,), partial(self._redrawn, knot)
            yield "split", (knot,), partial(moves.split, self.objective, self.jet, knot)

    def _redrawn(self, knot: int) -> Jet | None:
        rest = self.jet.without(knot)
        found = new_knots(self.objective, rest, self._rng, 1, self.jet.placed[:, knot])
        return rest.with_knot(*found[0]) if found else None

    def _own_knots(self) -> list[int]:
        """Those that the user did not give, faintest first."""
        strength = np.log1p(self.objective.signal(self.jet)).sum(axis=0)
        own = [knot for knot in self.jet.knots if self.jet.labels[knot] <= 0]
        return sorted(own, key=lambda knot: strength[knot])

    def _move_core(self) -> bool:
        """Begin again, once, if the brightest feature turns out not to be the core."""
        if self.core_moved or self._problem.tracks:
            return False
        if (start := starts.from_upstream_core(self.objective, self.jet)) is None:
            return False
        self.core_moved = True
        self._begin(start)
        return True
