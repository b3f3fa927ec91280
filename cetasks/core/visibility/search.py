"""The shared search of `core/search`, adapted to visibilities.

Visibilities have no edge as a map has. The search is confined to a field around the origin, which
grows whenever a wide dirty map of the residual shows emission outside it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.space import Model, Space
from cetasks.core.search import moves, order, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.order import Step
from cetasks.core.search.polish import polish
from cetasks.core.search.record import ScanRow, SearchRecord
from cetasks.core.visibility.dataset import NEARBY, VisibilityData
from cetasks.core.visibility.detection import NEW_SOURCE, ONE_MORE
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.refine import GROSS, admit_gains
from cetasks.core.visibility.residual import BAD_FIT, CONVINCING, explained

# These set how long the search goes on. `uv_best_fits` and `uv_other_fits` judge a change.
# Times the patience where the model misses much: its minima are then many, and per cents apart.
PERSISTENCE = 2.5
# A smaller model gets the moves of one this large: they are cheap, and sidelobes make false minima.
SMALL_MODEL = 6
AFTER_SCAN = 0.25  # of the patience: the scan has searched on its way already
# More bins fill the uv plane and leave fewer false minima, while each move costs more.
FEW_BINS = 3000

# The sky has one sign and artefacts have both, so a trough too deep for noise shows what they earn.
# Twice that allows for chance, and for a map's pixels and tapers missing the very bottom.
OVER_ARTEFACTS = 2.0
ALONE = 0.01  # a component that overlaps no other by more is on its own; a convention


class FieldSearch(Search):
    """A `Search` whose bins, gains and limits follow the field."""

    def __init__(self, dataset: VisibilityData, space: Space, seed: int, effort: float) -> None:
        super().__init__(dataset, dataset.confined(space), np.random.default_rng(seed), effort)
        self.dataset, self._unconfined = dataset, space

    def recentre(self, model: Model) -> Model:
        self.dataset.update(self.space.gaussians(model.params))
        self.space = self.dataset.confined(self._unconfined)
        return super().recentre(model)

    def look_around(
        self, model: Model, worth: float = 0.0, nearby: bool = False
    ) -> tuple[Model, bool]:
        """The model recentred, and whether the field grew, as `VisibilityData.widen` has it."""
        model = self.recentre(model)
        widened = self.dataset.widen(worth, nearby)
        return self.recentre(model) if widened else model, widened

    def best(self, model: Model, count: int, share: float = 1.0) -> Model:
        """The best model with `count` components that is found from `model`.

        It has this `share` of the usual patience. The search goes on while a component might do
        better outside the field. After a scan, which has looked everywhere, it looks only nearby.
        """
        while len(model) < count:
            # A wide map costs as much as several components, so it is made as their number doubles.
            model = self.grow(model, min(max(2 * len(model), 1), count))
            if len(model) < count:
                model = self.look_around(model)[0]
        widened = True
        while widened:
            model = self.recentre(model)
            model = self.exchange(model, self._patience(len(model), share))[0]
            weakest = moves.removal_costs(self.data, self.space, model).min()
            model, widened = self.look_around(model, order.NEEDED * weakest, share < 1)
        return model

    def _patience(self, count: int, share: float) -> float:
        patience = min(FEW_BINS / len(self.data), 1)
        if 1 < count < SMALL_MODEL:
            patience *= tuning.moves_for(SMALL_MODEL) / tuning.moves_for(count)
        if share == 1:
            patience = max(patience, 1)
        persistence = PERSISTENCE if self.dataset.residual.excess > BAD_FIT else 1
        return share * tuning.PATIENCE * patience * persistence


def scan(search: FieldSearch, model: Model, problem: Problem, record: SearchRecord) -> Model:
    """The best model over the problem's numbers of components. `record` is told of the choice.

    Gains can absorb what a small model lacks. So the scan runs without them until they are shown to
    be real, or to its end, and is then taken up again with them.
    """
    evidence, counts = VisibilityEvidence(search), problem.counts
    dataset = search.dataset

    def has_new_gains() -> bool:
        return dataset.residual.noise.has_gains and not dataset.trusts_gains

    def without_gains() -> Iterator[Model]:
        for fit in order.growing(search, model, counts):
            yield fit
            if has_new_gains():
                return

    tried = order.scan(without_gains(), evidence, problem.automatic)
    last = (tried.steps[-1] if has_new_gains() else tried.best).model
    dataset.update(search.space.gaussians(last.params))
    without, is_shown = dataset.residual.noise.variance, has_new_gains()
    if calibrated := admit_gains(dataset, search.space, last, len(last) < counts[-1]):
        # Components that stood in for the gains go, and fainter ones may now be significant.
        if problem.automatic:
            step = evidence.step(search.recentre(calibrated))
            model = order.prune(search, evidence, step, counts[0], needed=1)[0]
        fits = order.growing(search, model, counts[max(len(model) - counts[0], 0) :])
        again = order.scan(fits, VisibilityEvidence(search), problem.automatic)
        left, thermal = dataset.residual.noise.variance, dataset.residual.thermal
        if (
            is_shown
            or not without > GROSS * thermal > 0
            or explained(without, left, thermal) > CONVINCING
        ):
            tried = again
        else:
            dataset.trust_gains(0.0)
    model = search.best(tried.best.model, 0, AFTER_SCAN)
    model, dropped = order.prune(search, evidence, evidence.step(model), counts[0])
    record.scan, record.notes = tried.rows, record.notes + dropped
    maxcomp = counts[-1] if problem.automatic and not tried.reason else 0
    shortfall = "more may be needed" if len(model) == maxcomp else ""
    record.close_scan(len(model), tried.reason, maxcomp, shortfall)
    return model


class VisibilityEvidence:
    """Two models are compared under the gains' prior and the noise that the larger one leaves."""

    def __init__(self, search: FieldSearch) -> None:
        self._dataset, self._search = search.dataset, search
        self._before: Model | None = None
        self._led_far, self._was_futile = True, False

    @property
    def penalty(self) -> float:
        return self._dataset.penalty

    def assess(self, model: Model) -> Step:
        search, delta_chi2 = self._search, math.inf
        model = search.recentre(model)
        model = polish(search.data, search.space, model, tuning.SETTLE)
        if self._before is not None:
            smaller = polish(search.data, search.space, self._before, tuning.SETTLE)
            delta_chi2 = (smaller.rss - model.rss) / self._dataset.residual.noise.variance
            delta_chi2 /= self._inflation(model)
        # The widest map is costly. It is made for the first model, after one that led far out,
        # and whenever the field has run out of significant components.
        is_futile, radius = delta_chi2 < self.penalty, self._dataset.radius
        widened = self._dataset.widen(0.0, not (self._led_far or is_futile > self._was_futile))
        self._led_far, self._was_futile = self._dataset.radius > NEARBY * radius, is_futile
        self._before = model = search.recentre(model) if widened else model
        return self.step(model, delta_chi2, widened)

    def _inflation(self, model: Model) -> float:
        """Of the noise's variance, by errors that the segments' means do not show."""
        search = self._search
        left = search.data.residual(search.space.shape, model.params, 0.0)
        trough = self._dataset.deepest_trough(search.data, left)
        return OVER_ARTEFACTS * trough / self.penalty if trough > self._dataset.noise_peak else 1

    def step(self, model: Model, delta_chi2: float = 0.0, widened: bool = False) -> Step:
        """For the model that the search was last centred on."""
        search, residual = self._search, self._dataset.residual
        left = search.data.residual(search.space.shape, model.params, 0.0)
        is_noise = not widened and self._dataset.is_noise(search.data, left)
        row = ScanRow(len(model), residual.rss, *[math.nan] * 5)  # the rest describe a map
        unexplained, misfit = widened or residual.excess > BAD_FIT, residual.rss
        return Step(model, delta_chi2, is_noise, unexplained, misfit / residual.noise.variance, row)

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        """A component on its own has an exact cost, and is held to what a new source must earn.

        It may be a noise peak that was taken in before the field grew to a real source.
        """
        share = order.NEEDED * self.penalty / (self.penalty + 2 * math.log(ONE_MORE / NEW_SOURCE))
        alone = moves.likeness(gaussians).max(axis=1) < ALONE
        return np.where(alone, share, 1) * costs / self._dataset.residual.noise.variance
