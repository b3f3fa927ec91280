"""What one more component is worth on visibilities."""

from __future__ import annotations

import math

from cetasks.core.model.gaussians import Array
from cetasks.core.model.space import Model
from cetasks.core.search import tuning
from cetasks.core.search.order import Step
from cetasks.core.search.polish import polish
from cetasks.core.search.record import ScanRow
from cetasks.core.visibility.imaging import noise_peak
from cetasks.core.visibility.search import FieldSearch

SHAPE_PENALTY = {"point": 0.0, "circle": 3.0, "ellipse": 6.0}  # what its freedom earns a noise peak
# The sky has one sign and artefacts have both, so a pit too deep for noise shows what they earn.
# Twice that allows for chance, and for a map's pixels and tapers missing the very bottom.
OVER_ARTEFACTS = 2.0


def penalty(radius: float, comptype: str) -> float:
    """The chi-squared that noise seldom gives a component within `radius` beams."""
    return noise_peak(radius) + SHAPE_PENALTY[comptype]


class VisibilityEvidence:
    """Two models are compared under the gains' prior and the noise that the larger one leaves."""

    def __init__(self, search: FieldSearch, comptype: str) -> None:
        self._dataset, self._search, self._comptype = search.dataset, search, comptype
        self._before: Model | None = None

    @property
    def penalty(self) -> float:
        return penalty(self._dataset.radius, self._comptype)

    def assess(self, model: Model) -> Step:
        search = self._search
        model, widened = search.look_around(model)
        model, earned = polish(search.data, search.space, model, tuning.SETTLE), math.inf
        if self._before is not None:
            smaller = polish(search.data, search.space, self._before, tuning.SETTLE)
            earned = (smaller.rss - model.rss) / self._dataset.residual.noise.variance
            earned /= self._inflation(model)
        self._before = model
        return self.step(model, earned, widened)

    def _inflation(self, model: Model) -> float:
        """Of the noise's variance, by errors that the segments' means do not show."""
        search = self._search
        left = search.data.residual(search.space.shape, model.params, 0.0)
        pit = self._dataset.deepest_pit(search.data, left)
        return OVER_ARTEFACTS * pit / self.penalty if pit > noise_peak(self._dataset.radius) else 1

    def step(self, model: Model, earned: float = 0.0, widened: bool = False) -> Step:
        """For the model that the search was last centred on."""
        search, residual = self._search, self._dataset.residual
        left = search.data.residual(search.space.shape, model.params, 0.0)
        is_noise = not widened and self._dataset.is_noise(search.data, left)
        row = ScanRow(len(model), residual.rss, *[math.nan] * 5)  # the rest describe a map
        return Step(model, earned, is_noise, widened, residual.rss / residual.noise.variance, row)

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        return costs / self._dataset.residual.noise.variance
