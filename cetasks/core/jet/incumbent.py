"""The best jet so far, the measure that it is judged by, and the jets that lost to it narrowly.

The noise, the roughness and the wander are measured about the best jet, and held while changes are
tried against it. They are high while knots are missing, so the bright knots are placed first, as in
annealing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cetasks.core.jet.epochs import Epoch
from cetasks.core.jet.errors import Linearised, accelerating
from cetasks.core.jet.fit import SMOOTH_PRICE, Objective, lifetimes
from cetasks.core.jet.likelihood import ROUGHNESSES, Likelihood
from cetasks.core.jet.model import Jet
from cetasks.core.jet.moves import with_curves
from cetasks.core.jet.prior import Wander

# These were chosen on TXS 0506+056, and on simulated campaigns of other seeds than the benchmarks'.
WORTHWHILE = 5.0  # in the criterion: a change that gains less is not made, so that a search ends
NARROWLY = 20.0  # in the criterion: a jet that loses by less is a rival
FIRST_MISFIT = 0.1  # of the data's rms: the noise that the first fit assumes
ROUGHNESS_MARGIN = 2.0  # over the measured one, during the search: a fit hides some of the lumps
FINAL_MARGIN = 0.2  # in the last fit, so that a lumpy knot lies where the surveys would put it
# What the smooth jet of the roughest source costs for each epoch: as much as three or four knots.
# Where neither description is exact, slow features are given as knots, as the surveys give them.
ROUGH_SMOOTH_PRICE = 70.0

_LABELS = itertools.count(-1, -1)  # shared, so that a knot of one search can join another


class Incumbent:
    """`jet` has the lowest `criterion` under `objective`. Each of `rivals` is a loss and a jet."""

    def __init__(self, data: Sequence[Epoch], start: Jet, fastest: float) -> None:
        variances = np.array([FIRST_MISFIT**2 * epoch.power for epoch in data])
        likelihood = Likelihood.measure(data, start, variances, ROUGHNESS_MARGIN)
        self.objective = Objective(data, likelihood, Wander(), fastest)
        self.jet, self.criterion = self.objective.fit(start)
        self.rivals: list[tuple[float, Jet]] = []
        self.reweigh()

    @property
    def roughness(self) -> float:
        return self.objective.likelihood.roughness

    def reweigh(self, margin: float = ROUGHNESS_MARGIN) -> None:
        """Measure the noise about the jet, and refit. `margin` multiplies the roughness."""
        data, variances = self.objective.data, self.objective.likelihood.variances
        likelihood = Likelihood.measure(data, self.jet, variances, margin)
        self._refit(self.jet, replace(self.objective, likelihood=likelihood))

    def set_prices(self, final: bool) -> None:
        """Raise the prices with the roughness.

        A rough source's lumps last from epoch to epoch, so chi-squared counts them too often: its
        knots cost up to twice as much, and faint ones more still. Until the prices are `final` the
        roughness may only mean that knots are missing, and they rise less.
        """
        troughs = np.median([e.least_variance / e.thermal_variance for e in self.objective.data])
        share = max(self.roughness / ROUGHNESSES[-1], min(troughs - 1, 1))
        smooth = SMOOTH_PRICE + final * share * ROUGH_SMOOTH_PRICE * len(self.jet.times)
        self.criterion -= self.objective.price(self.jet)
        caution = 1 + share / (2 - final)
        self.objective = replace(
            self.objective, caution=caution, speckle=share**2, smooth_price=smooth
        )
        self.criterion += self.objective.price(self.jet)

    def set_wander(self, wander: Wander) -> None:
        """Refit with this wander, and with the accelerations that are significant under it."""
        objective = replace(self.objective, wander=wander)
        self._refit(with_curves(objective, self.jet, accelerating(objective, self.jet)), objective)

    def conclude(self) -> None:
        """The last fit, with little roughness and the likeliest wander.

        A knot gets no flux outside its life, where noise or a neighbour would steer its path.
        """
        self.reweigh(FINAL_MARGIN)
        lives = lifetimes(self.objective.own_signal(self.jet)[:, 1:])
        self._refit(self.jet, replace(self.objective, lives=lives))
        self.set_wander(Linearised(self.objective, self.jet).likeliest_wander())

    def challenge(self, start: Jet, needed: bool = False) -> float:
        """Fit a changed jet, and keep it if it is better or `needed`. Returns 0, or its loss."""
        target = math.inf if needed else self.criterion + NARROWLY / 2
        jet, criterion = self.objective.fit(start, target)
        loss = criterion - self.criterion
        if loss < -WORTHWHILE or needed:
            rivals = [(old - loss, rival) for old, rival in [*self.rivals, (0, self.jet)]]
            self.rivals = [pair for pair in rivals if pair[0] < NARROWLY and not needed]
            labels = [label or next(_LABELS) for label in jet.labels[1:]]
            self.jet, self.criterion = replace(jet, labels=np.array([0, *labels])), criterion
            return 0.0
        if loss < NARROWLY:
            self.rivals.append((loss, jet))
        return max(loss, WORTHWHILE)

    def _refit(self, start: Jet, objective: Objective) -> None:
        self.objective = objective
        self.jet, self.criterion = objective.fit(start)
