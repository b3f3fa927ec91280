"""The search for the knots: forward selection and backward elimination, with rearrangements.

From the core alone, each round tries new knots from `propose`, and then these changes: other links
between the components, a smooth jet, the loss of the faintest knots, and the merger or exchange of
knots that meet. A change is fitted by least squares, and kept if it lowers the criterion of `fit`.

Once a round gains little, the gains and the wander are measured, and the search turns thorough:
each knot is also left out, drawn again and cut in two. It ends when a round gains little again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign
from cetasks.core.track.paths import moves, starts
from cetasks.core.track.paths.epochs import Epoch
from cetasks.core.track.paths.errors import Linearised
from cetasks.core.track.paths.incumbent import NARROWLY, Incumbent
from cetasks.core.track.paths.model import Jet
from cetasks.core.track.paths.prior import Wander
from cetasks.core.track.paths.propose import new_knots

# These were chosen on TXS 0506+056, and on simulated campaigns of other seeds than the benchmarks'.
CANDIDATES = 3  # new knots that are fitted in a round, at an effort of 1
FAINTEST, MEETINGS = 2, 4  # knots whose loss is tried in a round, and pairs that are rearranged
PATIENCE = 40.0  # in the criterion: for each such loss, a failed change waits another round
MOST_ROUNDS = 12  # and one more for each knot that is allowed
THOROUGH_ROUNDS = 3  # at most, at an effort of 1
HOPEFUL = 4.0  # knots like the last, with which a jet that is regrown must be able to catch up
SMOOTH_ENOUGH = 0.008  # a roughness that hides no knot
# A closer look assumes this share of the roughness, and a round must gain so much to go on.
CLOSER, DECISIVE, CLOSER_ROUNDS = 0.2, 60.0, 3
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
    """After `run`, `best` has the model. `core_moved` if the core is not the brightest feature."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rng = problem, np.random.default_rng(problem.seed)
        self._round, self.core_moved = 0, False
        self._begin(starts.first_jet(problem.data, problem.times, problem.tracks))

    def run(self, progress: Callable[[int], None]) -> None:
        """Search until little more is gained. `progress` is told each round's number of knots."""
        counts = self._problem.counts
        while self._round < self._last_round:
            self._round += 1
            if not self._thorough:
                self.best.set_prices(final=False)
            before = self.best.criterion
            if not self._grow():  # or a regrown jet would gain by knots that any jet could have
                self._sweep(self._ruins)
            self._sweep(self._rearrangements)
            if self._thorough:
                self._sweep(self._redrawings)
            progress(len(self.best.jet.knots))
            if self._move_core():
                continue
            if before - self.best.criterion > NARROWLY or len(self.best.jet.knots) not in counts:
                self.best.reweigh()
            elif self._thorough:
                break
            else:
                self._look_closer()
                self._turn_thorough()
        if not self._thorough:
            self._turn_thorough()
        self.best.reweigh(margin=1.0)
        self.best.set_wander(Linearised(self.best.objective, self.best.jet).likeliest_wander())

    def _begin(self, jet: Jet) -> None:
        self.best, self._thorough = Incumbent(self._problem.data, jet, self._problem.fastest), False
        self._last_round = self._round + MOST_ROUNDS + self._problem.counts[-1]
        self._waiting: dict[tuple[object, ...], int] = {}  # a failed change's last round of rest

    def _look_closer(self) -> None:
        """Find out whether the jet is rough, or only has knots that the roughness hides.

        A few rounds assume much less of it. What they find is kept only if the first is decisive,
        and if hardly any roughness is left.
        """
        if self.best.roughness < SMOOTH_ENOUGH:
            return
        before, decisive = copy(self.best), 0
        while decisive < CLOSER_ROUNDS:
            self._round += 1
            self.best.reweigh(CLOSER)
            start = self.best.criterion
            if self._grow() or decisive:
                self._sweep(self._rearrangements)
            if start - self.best.criterion < DECISIVE:
                break
            decisive += 1
        if decisive:
            self.best.reweigh(margin=1.0)
        if not decisive or self.best.roughness >= SMOOTH_ENOUGH:
            self.best = before

    def _turn_thorough(self) -> None:
        """Measure the gains and the wander, and settle the prices."""
        best, self._thorough, self._waiting = self.best, True, {}
        for epoch, sources in zip(self._problem.data, best.jet.sources, strict=True):
            epoch.measure_gains(sources)
        best.reweigh()
        wander = Linearised(best.objective, best.jet).likeliest_wander()
        best.set_wander(Wander(*np.clip(wander, LEAST_WANDER, MOST_WANDER)))
        best.set_prices(final=True)
        best.rivals = []
        self._last_round = self._round + math.ceil(THOROUGH_ROUNDS * self._problem.effort)

    def _grow(self) -> bool:
        """Try new knots in their order, until one fails after another was kept; True if any was."""
        best, counts, before = self.best, self._problem.counts, len(self.best.jet.knots)
        wanted = math.ceil(CANDIDATES * self._problem.effort)
        for knot in new_knots(best.objective, best.jet, self._rng, wanted):
            if (count := len(best.jet.knots)) >= counts[-1]:
                break
            needed = count == before < counts[0]
            if best.challenge(best.jet.with_knot(*knot), needed) and count > before:
                break
        return len(best.jet.knots) > before

    def _sweep(self, changes: Callable[[], Iterator[Change]]) -> None:
        """Try each change once. The list is drawn up again whenever one is kept."""
        jet, counts = self.best.jet, self._problem.counts
        for name, knots, build in changes():
            key = name, *jet.labels[list(knots)]
            if self._waiting.get(key, -1) >= self._round:
                continue
            self._waiting[key], start = self._round, build()
            if not (start and min(counts[0], len(jet.knots)) <= len(start.knots) <= counts[-1]):
                continue
            if not (loss := self.best.challenge(start)):
                self._sweep(changes)
                return
            # A change of the whole jet is another one after the next round.
            self._waiting[key] += int(loss / PATIENCE if knots else loss > 2 * PATIENCE)

    def _rearrangements(self) -> Iterator[Change]:
        objective, jet, own = self.best.objective, self.best.jet, self._own_knots()
        if len(own) == len(jet.knots) > 1:
            yield "relink", (), partial(starts.relinked, objective, jet)
        yield "smooth", (), partial(moves.with_smooth_jet, objective, jet)
        for knot in own if self._thorough else own[:FAINTEST]:
            yield "drop", (knot,), partial(jet.without, knot)
        pairs = [pair for pair in moves.meetings(objective, jet) if set(pair[:2]) <= set(own)]
        for a, b, epoch, close in pairs[: math.ceil(MEETINGS * self._problem.effort)]:
            if close:
                yield "merge", (a, b), partial(moves.merged, objective, jet, a, b)
            if 0 < epoch < len(jet.times) - 1:
                yield "exchange", (a, b), partial(moves.exchanged, objective, jet, a, b, epoch)

    def _ruins(self) -> Iterator[Change]:
        objective, jet = self.best.objective, self.best.jet
        yield "smooth for slow", (), lambda: self._regrown(moves.smooth_for_slow(objective, jet))
        if len(jet.smooth):
            yield "knots alone", (), lambda: self._regrown(replace(jet, smooth=jet.smooth[:0]))

    def _redrawings(self) -> Iterator[Change]:
        objective, jet = self.best.objective, self.best.jet

        def redrawn(knot: int) -> Jet | None:
            found = new_knots(objective, jet.without(knot), self._rng, 1, jet.placed[:, knot])
            return jet.without(knot).with_knot(*found[0]) if found else None

        for knot in self._own_knots():
            for attempt in range(math.ceil(self._problem.effort)):
                yield f"redraw {attempt}", (knot,), partial(redrawn, knot)
            yield "split", (knot,), partial(moves.split, objective, jet, knot)

    def _regrown(self, ruin: Jet | None) -> Jet | None:
        """With as many new knots as pay their way ("ruin and recreate"), while there is hope."""
        if ruin is None:
            return None
        objective = self.best.objective
        jet, criterion = objective.fit(ruin)
        while len(jet.knots) < self._problem.counts[-1]:
            if not (knots := new_knots(objective, jet, self._rng, 1)):
                break
            larger, lower = objective.fit(jet.with_knot(*knots[0]), criterion)
            if criterion - lower <= max((lower - self.best.criterion) / HOPEFUL, 0):
                break
            jet, criterion = larger, lower
        return jet

    def _own_knots(self) -> list[int]:
        """Those that the user did not give, faintest first."""
        jet = self.best.jet
        strength = np.log1p(self.best.objective.signal(jet)).sum(axis=0)
        return sorted((k for k in jet.knots if jet.labels[k] <= 0), key=lambda knot: strength[knot])

    def _move_core(self) -> bool:
        """Begin again, once, if the brightest feature turns out not to be the core."""
        if self.core_moved or self._problem.tracks:
            return False
        if (start := starts.from_upstream_core(self.best.objective, self.best.jet)) is None:
            return False
        self.core_moved = True
        self._begin(start)
        return True
