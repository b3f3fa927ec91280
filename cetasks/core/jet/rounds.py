"""Rounds of changes to one jet: forward selection and backward elimination, with rearrangements.

Each round tries new knots from `propose`, and then these changes: other links between the
components, a smooth jet, the loss of the faintest knots, and the merger or exchange of knots that
meet. A change is fitted by least squares, and kept if it lowers the criterion of `fit`. In a
thorough round each knot is also left out, drawn again and cut in two.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cetasks.core.jet import moves, starts
from cetasks.core.jet.epochs import Epoch
from cetasks.core.jet.errors import Linearised
from cetasks.core.jet.fit import dozens
from cetasks.core.jet.incumbent import NARROWLY, Incumbent
from cetasks.core.jet.model import Jet
from cetasks.core.jet.prior import Wander
from cetasks.core.jet.propose import new_knots
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign

# These were chosen on TXS 0506+056, and on simulated campaigns of other seeds than the benchmarks'.
CANDIDATES = 3  # new knots that are fitted in a round, at an effort of 1
FAINTEST, MEETINGS = 2, 4  # knots whose loss is tried in a round, and pairs that are rearranged
PATIENCE = 40.0  # in the criterion: for each such loss, a failed change waits another round
IDLE_ROUNDS = 3  # with no more knots than before end the quick ones: reweighing can go in circles
THOROUGH_ROUNDS = 3  # at most, at an effort of 1
SMOOTH_ENOUGH = 0.008  # a roughness that hides no knot
# A closer look assumes this share of the roughness, and a round must gain so much to go on.
CLOSER, DECISIVE, CLOSER_ROUNDS = 0.2, 60.0, 4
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


class Rounds:
    """Changes that begin at `start`, of which `best` has the outcome.

    `progress` is told each round's number of knots. With `knots_alone` no smooth jet is tried.
    """

    def __init__(
        self,
        problem: Problem,
        start: Jet,
        rng: np.random.Generator,
        progress: Callable[[int], None],
        knots_alone: bool = False,
    ) -> None:
        self._problem, self._rng, self._progress = problem, rng, progress
        self._knots_alone, self._thorough, self._round = knots_alone, False, 0
        self._waiting: dict[tuple[object, ...], int] = {}  # a failed change's last round of rest
        self.best = Incumbent(problem.data, start, problem.fastest)

    @property
    def clean(self) -> bool:
        """Whether the jet leaves too little roughness to hide a knot."""
        return self.best.roughness < SMOOTH_ENOUGH

    @property
    def flows(self) -> bool:
        """Whether fewer than half of the knots are slow. Faint ones count for less."""
        objective, jet = self.best.objective, self.best.jet
        weights = objective.path_weights(jet).sum(axis=0)
        return bool(2 * weights[moves.slow_knots(objective, jet)].sum() < weights[1:].sum())

    def settle(self, stop: Callable[[Incumbent], bool] = lambda best: False) -> None:
        """Quick rounds until one gains little, or until `stop` holds."""
        most = idle = 0
        while idle < IDLE_ROUNDS:
            self.best.set_prices(final=False)
            gain, count = self._one_round(), len(self.best.jet.knots)
            if stop(self.best):
                return
            if gain <= NARROWLY and count in self._problem.counts:
                break
            most, idle = max(most, count), (idle + 1) * (count <= most)
            self.best.reweigh()
        if not self.clean:
            self._look_closer()

    def turn_thorough(self) -> None:
        """Measure the gains and the wander, and settle the prices."""
        best, self._thorough, self._waiting = self.best, True, {}
        for epoch, sources in zip(self._problem.data, best.jet.sources, strict=True):
            epoch.measure_gains(sources)
        best.reweigh()
        wander = Linearised(best.objective, best.jet).likeliest_wander()
        best.set_wander(Wander(*np.clip(wander, LEAST_WANDER, MOST_WANDER)))
        best.set_prices(final=True)
        best.rivals = []

    def finish(self) -> None:
        """Thorough rounds until one gains little."""
        for _ in range(math.ceil(THOROUGH_ROUNDS * self._problem.effort)):
            if self._one_round() <= NARROWLY:
                break
            self.best.reweigh()

    def _one_round(self) -> float:
        """Returns what it gains, for each dozen epochs."""
        self._round += 1
        before = self.best.criterion
        self._grow()
        self._sweep(self._rearrangements)
        if self._thorough:
            self._sweep(self._redrawings)
        self._progress(len(self.best.jet.knots))
        return (before - self.best.criterion) / dozens(self.best.jet)

    def _look_closer(self) -> None:
        """Find out whether the jet is rough, or only has knots that the roughness hides.

        A few rounds assume much less of it. What they find is kept only if the first is decisive,
        if hardly any roughness is left, and if the knots flow: lumps that stay where they are can
        always be cut into Gaussians.
        """
        before, decisive, self._waiting = copy(self.best), 0, {}
        while decisive < CLOSER_ROUNDS:
            self.best.reweigh(CLOSER)
            self.best.set_prices(final=False)
            if self._one_round() < DECISIVE:
                break
            decisive += 1
        if decisive:
            self.best.reweigh(margin=1.0)
        if not (decisive and self.clean and self.flows):
            self.best = before

    def _grow(self) -> None:
        """Try new knots in their order, until one fails after another was kept."""
        best, counts, before = self.best, self._problem.counts, len(self.best.jet.knots)
        wanted = math.ceil(CANDIDATES * self._problem.effort)
        for knot in new_knots(best.objective, best.jet, self._rng, wanted):
            if (count := len(best.jet.knots)) >= counts[-1]:
                break
            needed = count == before < counts[0]
            if best.challenge(best.jet.with_knot(*knot), needed) and count > before:
                break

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
        if not self._knots_alone:
            yield "smooth", (), partial(moves.with_smooth_jet, objective, jet)
        if len(jet.smooth):
            yield "no smooth", (), partial(replace, jet, smooth=jet.smooth[:0])
        for knot in own if self._thorough else own[:FAINTEST]:
            yield "drop", (knot,), partial(jet.without, knot)
        pairs = [pair for pair in moves.meetings(objective, jet) if set(pair[:2]) <= set(own)]
        for a, b, epoch, close in pairs[: math.ceil(MEETINGS * self._problem.effort)]:
            if close:
                yield "merge", (a, b), partial(moves.merged, objective, jet, a, b)
            if 0 < epoch < len(jet.times) - 1:
                yield "exchange", (a, b), partial(moves.exchanged, objective, jet, a, b, epoch)

    def _redrawings(self) -> Iterator[Change]:
        objective, jet = self.best.objective, self.best.jet

        def redrawn(knot: int) -> Jet | None:
            found = new_knots(objective, jet.without(knot), self._rng, 1, jet.placed[:, knot])
            return jet.without(knot).with_knot(*found[0]) if found else None

        for knot in self._own_knots():
            for attempt in range(math.ceil(self._problem.effort)):
                yield f"redraw {attempt}", (knot,), partial(redrawn, knot)
            yield "split", (knot,), partial(moves.split, objective, jet, knot)

    def _own_knots(self) -> list[int]:
        """Those that the user did not give, faintest first."""
        jet = self.best.jet
        strength = np.log1p(self.best.objective.signal(jet)).sum(axis=0)
        return sorted((k for k in jet.knots if jet.labels[k] <= 0), key=lambda knot: strength[knot])
