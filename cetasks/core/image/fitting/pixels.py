"""Sets of pixels that give a model's residual and its normal equations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from cetasks.core.image.fitting.kernel import Kernel
from cetasks.core.model.gaussians import (
    CENTRE,
    NEGLIGIBLE_SIGMAS,
    PEAK,
    SHAPE,
    XX,
    YY,
    Array,
    X,
    Y,
    covariances,
    extents,
    pack,
    squared_distance,
)
from cetasks.core.model.shapes import Shape, covariance_of
from cetasks.core.optimise.levenberg import Linearisation

TILE_SIDE = 96  # pixels: a tile's Jacobian fits in the cache
KEPT_TILES, KEPT_JACOBIANS = 64, 16  # keeping every tile's arrays would make memory grow
NEAR_SIGMAS = 4.5  # beyond this a Gaussian is under 4e-5 of its peak
LOWEST_EXPONENT = {4: -20.0, 8: -100.0}  # by float size: squares must not be denormal


@dataclass(frozen=True)
class Pixels:
    """Scattered pixels. `points` has the rows x, y and 1, with x and y counted from `origin`.

    `scales` are the square roots of the pixels' weights; `values` are already multiplied by them.
    """

    points: Array
    values: Array
    scales: Array
    origin: Array

    @classmethod
    def at(
        cls, x: Array, y: Array, values: Array, dtype: Any = np.float64, weights: Any = 1.0
    ) -> Pixels:
        origin = np.array([x.mean(), y.mean()]).round() if len(x) else np.zeros(2)
        points = np.ones((3, len(x)), dtype)
        points[0], points[1] = x - origin[0], y - origin[1]
        scales = np.full(len(x), np.sqrt(weights), dtype)
        return cls(points, (values * scales).astype(dtype), scales, origin)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def positions(self) -> Array:
        return self.points[:2].T + self.origin

    @property
    def weight(self) -> float:
        return float(self.scales @ self.scales)

    def near(self, gaussians: Array, shape: Shape, subtracted: Array) -> Pixels:
        x, y = self.positions.T
        reach = squared_distance(
            x - gaussians[:, X, None], y - gaussians[:, Y, None], covariances(gaussians)[:, None]
        )
        chosen = reach.min(axis=0) < max(NEAR_SIGMAS**2, 1.01 * reach.min())
        values, scales = self.residual(shape, subtracted, 0.0)[chosen], self.scales[chosen]
        return Pixels.at(x[chosen], y[chosen], values / scales, values.dtype, scales**2)

    def residual_map(self, residual: Array) -> tuple[Array, Array]:
        return self.positions, residual

    def profiles(self, shape: Shape, params: Array) -> Array:
        roots = shape.root(params[:, SHAPE])
        profiles = self.kernel.profiles(self.kernel.coefficients(params[:, CENTRE], roots))
        profiles *= self.scales
        return profiles

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.points, self.origin)

    def residual(self, shape: Shape, params: Array, offset: float) -> Array:
        profiles = self._profiles(shape.root(params[:, SHAPE]), params)[1]
        return self._subtract(profiles, params, offset)

    def jacobian(self, shape: Shape, params: Array, offset: float) -> Array:
        """Six rows a component, one for the offset, then the residual."""
        return self._linearise(shape, params, offset)[1]()

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        residual, jacobian = self._linearise(shape, params, offset)

        def gram() -> Array:
            rows = jacobian()
            return (rows @ rows.T).astype(np.float64, copy=False)

        return float(residual @ residual), gram

    def _profiles(self, root: Array, params: Array) -> tuple[Array, Array]:
        affine = np.empty((len(params), 2, 3), self.points.dtype)
        affine[:, :, :2] = root
        affine[:, :, 2:] = root @ (self.origin - params[:, CENTRE])[:, :, None]
        z = (affine.reshape(-1, 3) @ self.points).reshape(len(params), 2, len(self))
        squares = z * z
        exponent = squares[:, 0] + squares[:, 1]
        exponent *= -0.5
        np.maximum(exponent, LOWEST_EXPONENT[exponent.itemsize], out=exponent)
        np.exp(exponent, out=exponent)
        exponent *= self.scales
        return z, exponent

    def _subtract(self, profiles: Array, params: Array, offset: float) -> Array:
        residual = self.values - params[:, PEAK].astype(profiles.dtype) @ profiles
        if offset:
            residual -= offset * self.scales
        return residual

    def _linearise(
        self, shape: Shape, params: Array, offset: float
    ) -> tuple[Array, Callable[[], Array]]:
        root = shape.root(params[:, SHAPE])
        z, profiles = self._profiles(root, params)
        residual = self._subtract(profiles, params, offset)

        def jacobian() -> Array:
            count, dtype = len(params), profiles.dtype
            basis = np.empty((count, 6, len(self)), dtype)
            basis[:, PEAK] = profiles
            np.multiply(z, profiles[:, None], out=basis[:, CENTRE])
            np.multiply(z, basis[:, X, None], out=basis[:, XX:YY])
            np.multiply(z[:, 1], basis[:, Y], out=basis[:, YY])
            chain = np.zeros((count, 6, 6))
            chain[:, CENTRE, CENTRE] = root.transpose(0, 2, 1)
            chain[:, SHAPE, SHAPE] = shape.slopes(params[:, SHAPE])
            chain *= params[:, PEAK, None, None]
            chain[:, PEAK, PEAK] = 1
            rows = np.empty((6 * count + 2, len(self)), dtype)
            np.matmul(chain.astype(dtype), basis, out=rows[:-2].reshape(basis.shape))
            rows[-2], rows[-1] = self.scales, residual
            return rows

        return residual, jacobian


class AllPixels:
    """Every finite pixel of a plane in float64. A tile that no component reaches costs nothing."""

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
        """The unweighted residual's mean square and mean fourth power, and their gradients."""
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
