"""A model, and the space of parameters it lives in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array, covariances, pack
from cetasks.core.model.shapes import Axes, Shape, covariance_of

UNGUIDED = -1


@dataclass(frozen=True)
class Model:
    """Rows of peak, x, y and three shape numbers, plus a constant.

    `slots` names the guess each row came from, or is UNGUIDED. `rss` is the residual sum of
    squares on the pixels it was last polished on, and `settled` says that the polish converged.
    """

    params: Array
    slots: Array
    offset: float = 0.0
    rss: float = np.inf
    settled: bool = False

    @classmethod
    def empty(cls, offset: float = 0.0) -> Model:
        return cls(np.empty((0, 6)), np.empty(0, int), offset)

    def __len__(self) -> int:
        return len(self.params)

    def take(self, rows: Any, *, keep_fit: bool = False) -> Model:
        """Some of the rows; with `keep_fit`, all of them in another order."""
        if keep_fit:
            return replace(self, params=self.params[rows], slots=self.slots[rows])
        return Model(self.params[rows], self.slots[rows], self.offset)

    def without(self, rows: Any) -> Model:
        keep = np.ones(len(self), bool)
        keep[rows] = False
        return self.take(keep)

    def plus(self, params: Array, slots: Any = UNGUIDED) -> Model:
        params = np.atleast_2d(params)
        return Model(
            np.concatenate([self.params, params]),
            np.concatenate([self.slots, np.broadcast_to(slots, len(params))]),
            self.offset,
        )


@dataclass(frozen=True)
class Space:
    """The shape description and the limits of each slot; the last row serves unguided components.

    Equal limits fix a parameter. `ordered` keeps minor below major, so that an angle's limits
    stay with the major axis.
    """

    shape: Shape
    lower: Array
    upper: Array
    free_offset: bool = False
    ordered: bool = False

    def clip(self, params: Array, slots: Any = UNGUIDED) -> Array:
        clipped = np.minimum(np.maximum(params, self.lower[slots]), self.upper[slots])
        if self.ordered and isinstance(self.shape, Axes) and not self.shape.by_ratio:
            clipped[..., 4] = np.minimum(clipped[..., 4], clipped[..., 3])
        return clipped

    def free(self, slots: Array) -> Array:
        return self.lower[slots] < self.upper[slots]

    def pinned(self, slots: Array) -> Array:
        """Which components hold a value the user fixed, and so may not be dropped."""
        return (self.free(slots) != self.free(np.array(UNGUIDED))).any(axis=1)

    def narrowed(self, lower: Array, upper: Array) -> Space:
        """Tighter limits, as far as the present ones allow."""
        return replace(
            self,
            lower=np.clip(lower, self.lower, self.upper),
            upper=np.clip(upper, self.lower, self.upper),
        )

    def gaussians(self, params: Array) -> Array:
        covariance = covariance_of(self.shape.root(params[..., 3:]))
        return pack(params[..., 0], params[..., 1:3], covariance)

    def params(self, gaussians: Array, slots: Any = UNGUIDED) -> Array:
        params = gaussians.copy()
        params[..., 3:] = self.shape.from_covariance(covariances(gaussians))
        if isinstance(self.shape, Axes):
            middle = np.clip(self.lower[slots, 5], -9, 9) + np.clip(self.upper[slots, 5], -9, 9)
            params[..., 5] -= np.pi * np.round((params[..., 5] - middle / 2) / np.pi)
        return self.clip(params, slots)
