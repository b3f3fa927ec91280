"""The shared search, in a field that grows to wherever the residual shows emission."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.space import Model, Space
from cetasks.core.search import moves, order, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.visibility.dataset import BAD_FIT, VisibilityData

# Times the patience where the model misses much: its minima are then many, and per cents apart.
PERSISTENCE = 2.5
# A smaller model gets the moves of one this large: they are cheap, and sidelobes make false minima.
SMALL_MODEL = 6
# More bins fill the uv plane and leave fewer false minima, while each move costs more.
FEW_BINS = 3000


class FieldSearch(Search):
    def __init__(self, dataset: VisibilityData, space: Space, seed: int, effort: float) -> None:
        super().__init__(dataset, dataset.confined(space), np.random.default_rng(seed), effort)
        self.dataset, self._unconfined = dataset, space

    def recentre(self, model: Model) -> Model:
        self.dataset.update(self.space.gaussians(model.params))
        self.space = self.dataset.confined(self._unconfined)
        return super().recentre(model)

    def look_around(self, model: Model, worth: float = 0.0) -> tuple[Model, bool]:
        """The model recentred, and whether the field grew for a peak that would remove `worth`."""
        model = self.recentre(model)
        widened = self.dataset.widen(worth)
        return self.recentre(model) if widened else model, widened

    def best(self, model: Model, count: int, least: float) -> Model:
        """Of `count` components, with at least this patience.

        It goes on while one might do better outside the field.
        """
        while len(model) < count:
            # A wide map costs as much as several components, so it is made as their number doubles.
            model = self.grow(model, min(max(2 * len(model), 1), count))
            if len(model) < count:
                model = self.look_around(model)[0]
        widened = True
        while widened:
            model = self.recentre(model)
            model = self.exchange(model, self._patience(len(model), least))[0]
            weakest = moves.removal_costs(self.data, self.space, model).min()
            model, widened = self.look_around(model, order.NEEDED * weakest)
        return model

    def _patience(self, count: int, least: float) -> float:
        patience = tuning.PATIENCE * min(FEW_BINS / len(self.data), 1)
        if 1 < count < SMALL_MODEL:
            patience *= tuning.moves_for(SMALL_MODEL) / tuning.moves_for(count)
        return max(patience, least) * (PERSISTENCE if self.dataset.residual.excess > BAD_FIT else 1)
