"""A model of several components, and the limits within which a fit may move it.

A component's parameters are six numbers: its peak, x and y, and three for its shape (shapes.py). A
guess is one line of the user's estimates. Each guess has limits of its own, which is how a value is
fixed; components that the search adds share one more set of limits.
"""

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
NO_ANGLE_LIMIT = 9  # radians: stands for infinity, beyond any limit that a user can set


@dataclass(frozen=True)
class Model:
    """Components and a constant zero level.

    `params` is (n, 6). `guess_ids` (n,) gives the guess that each row came from, or UNGUIDED. `rss`
    is the residual sum of squares on the data that it was last fitted to, and `settled` says
    whether that fit converged.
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
        """A model of these rows. With `keep_fit` they are all the rows in another order, and the
        RSS is kept.
        """
        if keep_fit:
            return replace(self, params=self.params[rows], guess_ids=self.guess_ids[rows])
        return Model(self.params[rows], self.guess_ids[rows], self.offset)

    @property
    def order(self) -> Array:
        """The rows as they are reported: guesses in their order, then the rest, brightest first."""
        return np.lexsort((-np.abs(self.params[:, PEAK]), self.guess_ids, self.guess_ids < 0))

    def without(self, rows: Any) -> Model:
        """The model less these rows."""
        keep = np.ones(len(self), bool)
        keep[rows] = False
        return self.take(keep)

    def plus(self, params: Array, guess_ids: Any = UNGUIDED) -> Model:
        """The model with more components, (6,) or (m, 6), after its own."""
        params = np.atleast_2d(params)
        return Model(
            np.concatenate([self.params, params]),
            np.concatenate([self.guess_ids, np.broadcast_to(guess_ids, len(params))]),
            self.offset,
        )


@dataclass(frozen=True)
class Space:
    """A parametrisation of the shape, and limits on every parameter.

    `lower` and `upper` are (guesses + 1, 6): a row for each guess, and a last one that UNGUIDED
    indexes. Equal limits fix a parameter. `free_offset` lets the zero level move. `ordered` keeps
    minor below major, so that an angle's limits stay with the major axis.
    """

    shape: Shape
    lower: Array
    upper: Array
    free_offset: bool = False
    ordered: bool = False

    def clip(self, params: Array, guess_ids: Any = UNGUIDED) -> Array:
        """Parameters (..., 6) moved to the nearest values within their limits."""
        clipped = np.minimum(np.maximum(params, self.lower[guess_ids]), self.upper[guess_ids])
        if self.ordered and isinstance(self.shape, Axes) and not self.shape.by_ratio:
            clipped[..., SECOND_WIDTH] = np.minimum(clipped[..., SECOND_WIDTH], clipped[..., WIDTH])
        return clipped

    def free(self, guess_ids: Array) -> Array:
        """Which parameters (n, 6) of components with these guesses may move."""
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
        """The Gaussians (..., 6), as in gaussians.py, that parameters (..., 6) describe."""
        covariance = covariance_of(self.shape.root(params[..., SHAPE]))
        return pack(params[..., PEAK], params[..., CENTRE], covariance)

    def params(self, gaussians: Array, guess_ids: Any = UNGUIDED) -> Array:
        """The parameters (..., 6) within the limits that are nearest to Gaussians (..., 6)."""
        params = gaussians.copy()
        params[..., SHAPE] = self.shape.from_covariance(covariances(gaussians))
        if isinstance(self.shape, Axes):
            # An axis repeats every half turn: take the turn nearest to the middle of its limits.
            limits = np.array([self.lower[guess_ids, TILT], self.upper[guess_ids, TILT]])
            middle = np.clip(limits, -NO_ANGLE_LIMIT, NO_ANGLE_LIMIT).mean(axis=0)
            params[..., TILT] -= np.pi * np.round((params[..., TILT] - middle) / np.pi)
        return self.clip(params, guess_ids)
