"""A model, and the space of parameters it lives in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, SHAPE, Array, covariances, pack
from cetasks.core.model.shapes import Axes, Shape, covariance_of

UNGUIDED = -1
# A model's three shape numbers: two log widths, and a shear or an angle. See shapes.py.
WIDTH, SECOND_WIDTH, TILT = range(SHAPE.start, SHAPE.stop)
WIDTHS = slice(WIDTH, TILT)


@dataclass(frozen=True)
class Model:
    """Rows of peak, x, y and three shape numbers, plus a constant.

    `guess_ids` names the guess each row came from, or is UNGUIDED. `rss` is the residual sum of
    squares on the data it was last polished on, and `settled` says that the polish converged.
    """

    params: Array
    guess_ids: Array
    offset: float = 0.0
    rss: float = np.inf
    settled: bool = False

    @classmethod
    def empty(cls, offset: float = 0.0) -> Model:
        return cls(np.empty((0, COLUMNS)), np.empty(0, int), offset)

    def __len__(self) -> int:
        return len(self.params)

    def take(self, rows: Any, *, keep_fit: bool = False) -> Model:
        """Some of the rows; with `keep_fit`, all of them in another order."""
        if keep_fit:
            return replace(self, params=self.params[rows], guess_ids=self.guess_ids[rows])
        return Model(self.params[rows], self.guess_ids[rows], self.offset)

    @property
    def order(self) -> Array:
        """Guided components as they were given, then the others, brightest first."""
        return np.lexsort((-np.abs(self.params[:, PEAK]), self.guess_ids, self.guess_ids < 0))

    def without(self, rows: Any) -> Model:
        keep = np.ones(len(self), bool)
        keep[rows] = False
        return self.take(keep)

    def plus(self, params: Array, guess_ids: Any = UNGUIDED) -> Model:
        params = np.atleast_2d(params)
        return Model(
            np.concatenate([self.params, params]),
            np.concatenate([self.guess_ids, np.broadcast_to(guess_ids, len(params))]),
            self.offset,
        )


@dataclass(frozen=True)
class Space:
    """The shape description and the limits for each guess; the last row serves unguided components.

    Equal limits fix a parameter. `ordered` keeps minor below major, so that an angle's limits
    stay with the major axis.
    """

    shape: Shape
    lower: Array
    upper: Array
    free_offset: bool = False
    ordered: bool = False

    def clip(self, params: Array, guess_ids: Any = UNGUIDED) -> Array:
        clipped = np.minimum(np.maximum(params, self.lower[guess_ids]), self.upper[guess_ids])
        if self.ordered and isinstance(self.shape, Axes) and not self.shape.by_ratio:
            clipped[..., SECOND_WIDTH] = np.minimum(clipped[..., SECOND_WIDTH], clipped[..., WIDTH])
        return clipped

    def free(self, guess_ids: Array) -> Array:
        return self.lower[guess_ids] < self.upper[guess_ids]

    def pinned(self, guess_ids: Array) -> Array:
        """Which components hold a value the user fixed, and so may not be dropped."""
        return (self.free(guess_ids) != self.free(np.array(UNGUIDED))).any(axis=1)

    def narrowed(self, lower: Array, upper: Array) -> Space:
        """Tighter limits, as far as the present ones allow."""
        return replace(
            self,
            lower=np.clip(lower, self.lower, self.upper),
            upper=np.clip(upper, self.lower, self.upper),
        )

    def gaussians(self, params: Array) -> Array:
        covariance = covariance_of(self.shape.root(params[..., SHAPE]))
        return pack(params[..., PEAK], params[..., CENTRE], covariance)

    def params(self, gaussians: Array, guess_ids: Any = UNGUIDED) -> Array:
        params = gaussians.copy()
        params[..., SHAPE] = self.shape.from_covariance(covariances(gaussians))
        if isinstance(self.shape, Axes):
            middle = np.clip(self.lower[guess_ids, TILT], -9, 9) + np.clip(
                self.upper[guess_ids, TILT], -9, 9
            )
            params[..., TILT] -= np.pi * np.round((params[..., TILT] - middle / 2) / np.pi)
        return self.clip(params, guess_ids)
