"""The search: changes to a jet, each of which is kept if it lowers the criterion of `fit`.

A round tries the changes of `moves`, and then new knots from `propose`. The noise and the roughness
are measured about the best jet between rounds, and held while changes are tried against it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cetasks.core.jet import moves
from cetasks.core.jet.edits import Edits
from cetasks.core.jet.errors import Linearised, accelerating
from cetasks.core.jet.fit import PATH_PRICE, Objective, dozens, lifetimes
from cetasks.core.jet.likelihood import Likelihood
from cetasks.core.jet.model import Jet
from cetasks.core.jet.prior import Wander
from cetasks.core.jet.propose import new_knots

# These were chosen on TXS 0506+056, and on other campaigns than the benchmarks'.
WORTHWHILE = 5.0  # in the criterion: a change that gains less is not made
ROUNDS, CANDIDATES = 8, 2  # at most, and new knots that are fitted in each, at an effort of 1
FORESIGHT = 3  # rounds like the last, in which a search must be able to catch up with another
# The roughness that is assumed, over that measured. It is low during the search, since a missing
# knot looks like roughness, unless the source is rough (`markup`). It is lower in the last
# fit, so that a lumpy knot lies where the surveys would put it.
SEARCH_MARGIN, FINAL_MARGIN = 0.5, 0.2
# During the search. A stiffer path stalls a fit, and a looser one can take any component.
SEARCH_WANDERS = Wander(0.03, 0.0, 0.0), Wander(0.2, 0.04, 0.0)


class Search:
    """`jet` is the best so far, and has `criterion` under `objective`.

    `score` is the criterion with the noise's own likelihood in place of chi-squared. So it compares
    the jets of two searches, whose noise differs, if they have one wander.

    The first `objective` has the epochs as their own fits left them. `counts` are the numbers of
    knots allowed.
    """

    def __init__(self, objective: Objective, start: Jet, counts: range) -> None:
        self._plain, self._counts = objective.likelihood.epochs, counts
        self._failed: set[tuple[object, ...]] = set()
        self.objective, self.jet = objective, start
        for _ in range(2):  # the first noise is that of a start which is not yet fitted
            self._reweigh(SEARCH_MARGIN * objective.markup)

    def run(
        self,
        rng: np.random.Generator,
        effort: float,
        progress: Callable[[int], None],
        to_beat: float = math.inf,
    ) -> None:
        """Rounds until one gains less than a path costs, or too little to reach `to_beat`.

        `progress` is told the number of knots after each.
        """
        markup = self.objective.markup
        for _ in range(math.ceil(ROUNDS * effort) + self._counts[0]):
            criterion, score = self.criterion, self.score
            self._rearrange()
            self._grow(rng, math.ceil(CANDIDATES * effort))
            progress(len(self.jet.knots))
            settled = criterion - self.criterion < PATH_PRICE * markup * dozens(self.jet)
            self._reweigh(SEARCH_MARGIN * markup)
            hopeless = self.score - to_beat > FORESIGHT * (score - self.score)
            if (settled or hopeless) and len(self.jet.knots) in self._counts:
                break

    def measure_wander(self, final: bool = False) -> None:
        """Refit with the likeliest wander, and the accelerations that are significant under it."""
        wander = Linearised(self.objective, self.jet).likeliest_wander()
        wander = wander if final else Wander(*np.clip(wander, *SEARCH_WANDERS))
        objective = self.objective = replace(self.objective, wander=wander)
        start = moves.with_curves(objective, self.jet, accelerating(objective, self.jet))
        (self.jet, self.criterion), self._failed = objective.fit(start), set()

    def conclude(self) -> None:
        """The last fit. A knot gets no flux outside its life, where noise would steer its path."""
        self._reweigh(FINAL_MARGIN)
        objective, lives = self.objective, lifetimes(self.objective.own_signal(self.jet))
        lives[:, 0] = True
        lives = objective.edits.imposed(self.jet, lives, objective.beam)
        self.objective = replace(objective, lives=lives)
        self.jet = self.objective.fit(self.jet)[0]
        self.measure_wander(final=True)

    def _reweigh(self, margin: float) -> None:
        """Measure the noise about the jet, and its score, and refit."""
        likelihood = Likelihood.measure(self._plain, self.jet.sources, margin)
        self.objective = replace(self.objective, likelihood=likelihood)
        prior = replace(self.objective, edits=Edits()).prior(self.jet)  # alike for anyone's tracks
        self.score = likelihood.deviance + prior.cost(self.jet) + self.objective.price(self.jet)
        self.jet, self.criterion = self.objective.fit(self.jet)

    def _try(self, start: Jet, needed: bool = False) -> bool:
        """Fit a changed jet, and keep it if it is better or `needed`."""
        jet, criterion = self.objective.fit(start, math.inf if needed else self.criterion)
        if kept := needed or criterion < self.criterion - WORTHWHILE:
            self.jet, self.criterion = jet, criterion
        return kept

    def _rearrange(self) -> None:
        """Try each change that has not failed yet. They are listed again whenever one is kept."""
        # A change of the whole jet concerns no knot, and is another one in each round.
        self._failed, kept = {key for key in self._failed if len(key) > 1}, True
        while kept:
            allowed, kept = (
                range(min(self._counts[0], len(self.jet.knots)), self._counts.stop),
                False,
            )
            for name, knots, build in moves.changes(self.objective, self.jet):
                if (key := (name, *self.jet.labels[list(knots)])) not in self._failed:
                    self._failed.add(key)
                    if (start := build()) and len(start.knots) in allowed and self._try(start):
                        kept = True
                        break

    def _grow(self, rng: np.random.Generator, wanted: int) -> None:
        """Try new knots, best first, until one fails."""
        room = self._counts[-1] - len(self.jet.knots)
        for knot in new_knots(self.objective, self.jet, rng, min(wanted, room)):
            needed = len(self.jet.knots) < self._counts[0]
            if not self._try(self.jet.with_knot(knot, np.ones(len(knot))), needed):
                break
