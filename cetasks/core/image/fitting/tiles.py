"""Least squares on every pixel of a plane, a tile at a time.

Each tile sees only the components that reach it. One that none reaches enters through sums of
powers of its pixels, which are taken once. So the cost follows the sources, not the map's size.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import comb

import numpy as np

from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.model.gaussians import (
    CENTRE,
    NEGLIGIBLE_SIGMAS,
    SHAPE,
    Array,
    extents,
    pack,
)
from cetasks.core.model.shapes import Shape, covariance_of
from cetasks.core.optimise.levenberg import Linearisation

# These affect speed and memory only, which the `growth` benchmark measures.
TILE_SIDE = 96  # pixels: a tile's Jacobian fits in the cache
KEPT_TILES, KEPT_JACOBIANS = 64, 16  # keeping every tile's arrays would make memory grow


class AllPixels:
    """The `count` finite pixels of a plane, in float64, with an optional plane of weights."""

    def __init__(self, plane: Array, weights: Array | None = None) -> None:
        self._plane, self._weights = plane, weights
        xs, ys = (np.arange(0, side, TILE_SIDE) for side in plane.shape)
        self._corners = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        self._recent: dict[int, Pixels] = {}
        sums = np.empty((len(self._corners), 5))  # of the powers 0 to 4
        self.count = 0
        for index in range(len(sums)):
            values = self._cut(plane, index).astype(np.float64)
            valid = np.isfinite(values)
            values, self.count = values[valid], self.count + int(np.count_nonzero(valid))
            squares = values * values
            if weights is None:
                low = len(values), values.sum(), squares.sum()
            else:
                weight = self._cut(weights, index)[valid]
                low = weight.sum(), weight @ values, weight @ squares
            sums[index] = (*low, squares @ values, squares @ squares)
        self._sums = sums

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        """As `Pixels.evaluate`: the RSS, and a function that gives the Gram matrix (6n + 2, 6n +
        2).
        """
        reached = self._reached(shape, params)
        count, total, squares = self._sums[~reached.any(axis=1), :3].sum(axis=0)
        rss = empty_rss = max(squares - 2 * offset * total + count * offset**2, 0.0)
        parts: list[Linearisation | None] = []
        for rows, samples in self._busy(reached):
            part, linearisation = samples.evaluate(shape, params[rows], offset)
            rss += part
            parts.append(linearisation if len(parts) < KEPT_JACOBIANS else None)

        def gram() -> Array:
            whole = np.zeros((6 * len(params) + 2,) * 2)
            left = total - count * offset
            whole[-2:, -2:] = [[count, left], [left, empty_rss]]
            for kept, (rows, samples) in zip(parts, self._busy(reached), strict=True):
                places = np.append(6 * rows[:, None] + np.arange(6), [-2, -1])
                linearise = kept or samples.evaluate(shape, params[rows], offset)[1]
                whole[np.ix_(places, places)] += linearise()
            return whole

        return float(rss), gram

    def moments(self, shape: Shape, params: Array, offset: float) -> tuple[Array, Array]:
        """The unweighted residual's <r^2> and <r^4> (2,), and their gradients (2, 6n + 1)."""
        reached = self._reached(shape, params)
        powers = self._sums[~reached.any(axis=1)].sum(axis=0)
        left = [
            sum(comb(n, k) * powers[k] * (-offset) ** (n - k) for k in range(n + 1))
            for n in range(5)
        ]
        values, slopes = np.array([left[2], left[4]]), np.zeros((2, params.size + 1))
        slopes[:, -1] = -2 * left[1], -4 * left[3]
        for rows, samples in self._busy(reached):
            jacobian = samples.jacobian(shape, params[rows], offset)
            odd = np.array([jacobian[-1], jacobian[-1] ** 3])
            values += odd @ jacobian[-1]
            places = np.append(6 * rows[:, None] + np.arange(6), -1)
            slopes[:, places] -= [[2], [4]] * (odd @ jacobian[:-1].T)
        return values / self.count, slopes / self.count

    def _reached(self, shape: Shape, params: Array) -> Array:
        covariance = covariance_of(shape.root(params[:, SHAPE]))
        low, high = extents(pack(0, params[:, CENTRE], covariance), NEGLIGIBLE_SIGMAS)
        corners = self._corners[:, None]
        overlaps = ((high >= corners) & (low <= corners + TILE_SIDE - 1)).all(axis=2)
        return overlaps & (self._sums[:, :1] > 0)

    def _busy(self, reached: Array) -> Iterator[tuple[Array, Pixels]]:
        for index in np.flatnonzero(reached.any(axis=1)).tolist():
            samples = self._recent.get(index)
            if samples is None:
                values, corner = self._cut(self._plane, index), self._corners[index]
                x, y = np.nonzero(np.isfinite(values))
                weights = 1.0 if self._weights is None else self._cut(self._weights, index)[x, y]
                samples = Pixels.at(x + corner[0], y + corner[1], values[x, y], weights=weights)
                if len(self._recent) < KEPT_TILES:
                    self._recent[index] = samples
            yield np.flatnonzero(reached[index]), samples

    def _cut(self, plane: Array, index: int) -> Array:
        x, y = self._corners[index]
        return plane[x : x + TILE_SIDE, y : y + TILE_SIDE]
