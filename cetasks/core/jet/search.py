"""The search: rounds of changes to a jet, each of which is kept if it lowers the criterion of `fit`.

A round tries the changes of `moves`, and then new knots from `propose`. The noise and the roughness
are measured about the best jet before each round, and held while changes are tried against it.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cetasks.core.jet import moves
from cetasks.core.jet.errors import Linearised, accelerating
from cetasks.core.jet.fit import Objective, dozens, lifetimes
from cetasks.core.jet.likelihood import EpochLikelihood, Likelihood
from cetasks.core.jet.model import Jet
from cetasks.core.jet.prior import Wander
from cetasks.core.jet.propose import new_knots

X=lambda k,d: float(os.environ.get(k,d))
# These were chosen on TXS 0506+056, and on other campaigns than the benchmarks'.
WORTHWHILE = X('WW',5.0)  # in the criterion: a change that gains less is not made
SETTLED = 20.0  # in the criterion, for each dozen epochs: a round that gains less is the last
ROUNDS, CANDIDATES = 8, 2  # at most, and new knots that are fitted in each, at an effort of 1
SEARCH_MARGIN = 2.0  # over the measured roughness, since a fit hides some of the lumps
FINAL_MARGIN = 0.2  # in the last fit, so that a lumpy knot lies where the surveys would put it
# During the search. A stiffer path stalls a fit, and a looser one can take any component.
LEAST_WANDER, MOST_WANDER = Wander(0.03, 0.0, 0.0), Wander(0.2, 0.04, 0.0)
LOG=[]

class Search:
    """`jet` is the best so far, and has `criterion` under `objective`.

    The first `objective` has the epochs as their own fits left them. `counts` are the numbers of
    knots allowed.
    """

    def __init__(self, objective: Objective, start: Jet, counts: range) -> None:
        self._plain: Sequence[EpochLikelihood] = objective.likelihood.epochs
        self.objective, self.jet, self._counts = objective, start, counts
        self._failed: set[tuple[object, ...]] = set()
        self._reweigh()
        self._reweigh()

    def run(self, rng: np.random.Generator, effort: float, progress: Callable[[int], None], to_beat: float = math.inf) -> None:
        """Rounds until one gains little, or too little to bring the score down `to_beat`.

        `progress` is told the number of knots after each.
        """
        for _ in range(math.ceil(ROUNDS * effort) + self._counts[0]):
            before, score = self.criterion, self.score
            self._rearrange()
            self._grow(rng, math.ceil(CANDIDATES * effort))
            progress(len(self.jet.knots))
            settled = before - self.criterion < SETTLED * self.objective.caution * dozens(self.jet)
            self._reweigh()
            hopeless = self.score - to_beat > X('HL',3) * (score - self.score)
            if (settled or hopeless) and len(self.jet.knots) in self._counts:
                break

    def measure_wander(self, least: Wander = LEAST_WANDER, most: Wander = MOST_WANDER) -> None:
        """Refit with the likeliest wander, and the accelerations that are significant under it."""
        wander = Linearised(self.objective, self.jet).likeliest_wander()
        self.objective = replace(self.objective, wander=Wander(*np.clip(wander, least, most)))
        curved = accelerating(self.objective, self.jet)
        self.jet, self.criterion = self.objective.fit(moves.with_curves(self.objective, self.jet, curved))
        self._failed = set()

    def conclude(self) -> None:
        """The last fit. A knot gets no flux outside its life, where noise would steer its path."""
        self._reweigh(FINAL_MARGIN)
        lives = lifetimes(self.objective.own_signal(self.jet))
        lives[:, 0] = True
        self.objective = replace(self.objective, lives=self.objective.edits.imposed(self.jet, lives, self.objective.beam))
        self.jet = self.objective.fit(self.jet)[0]
        self.measure_wander(Wander(0, 0, 0), Wander(1, 1, 1))

    def _reweigh(self, margin: float = 0) -> None:
        """Measure the noise about the jet, and its score, and refit."""
        margin = margin or X('MG',0.5)*self.objective.caution
        likelihood = Likelihood.measure(self._plain, self.jet.sources, margin)
        self.objective = replace(self.objective, likelihood=likelihood)
        usual = replace(self.objective, wander=Wander()).prior(self.jet)
        self.score = likelihood.deviance + usual.cost(self.jet) + self.objective.price(self.jet)
        self.jet, self.criterion = self.objective.fit(self.jet)
        LOG.append(("rw",likelihood.roughness,round(likelihood.deviance),round(self.criterion),round(self.objective.prior(self.jet).cost(self.jet)),round(self.objective.price(self.jet))))

    def _try(self, start: Jet, needed: bool = False, name='grow') -> bool:
        """Fit a changed jet, and keep it if it is better or `needed`."""
        import time; t=time.process_time()
        jet, criterion = self.objective.fit(start, math.inf if needed else self.criterion)
        LOG.append((name,criterion-self.criterion,time.process_time()-t,len(jet.knots)))
        if kept := needed or criterion < self.criterion - WORTHWHILE:
            self.jet, self.criterion = jet, criterion
        return kept

    def _rearrange(self) -> None:
        """Try each change that has not failed yet. They are listed again whenever one is kept."""
        self._failed = {key for key in self._failed if len(key) > 1}
        while True:
            fewest = min(self._counts[0], len(self.jet.knots))
            for name, knots, build in moves.changes(self.objective, self.jet):
                if (key := (name, *self.jet.labels[list(knots)])) in self._failed or name in os.environ.get('OFF','').split(','):
                    continue
                self._failed.add(key)
                start = build()
                if start and fewest <= len(start.knots) <= self._counts[-1] and self._try(start,name=name):
                    break
            else:
                return

    def _grow(self, rng: np.random.Generator, wanted: int) -> None:
        for knot in new_knots(self.objective, self.jet, rng, wanted):
            if (count := len(self.jet.knots)) < self._counts[-1]:
                start = self.jet.with_knot(knot, np.ones(len(knot)))
                if not self._try(start, count < self._counts[0]):
                    break
