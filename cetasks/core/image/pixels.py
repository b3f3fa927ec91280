"""Sets of pixels that give a model's residual and its normal equations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import comb
from typing import Any, Protocol

import numpy as np

from cetasks.core.model.gaussians import NEGLIGIBLE_SIGMAS, Array, extents, pack
from cetasks.core.model.shapes import Shape, covariance_of

# Gives the Gram matrix of the Jacobian's rows: six a component, the offset's, then the residual.
Linearisation = Callable[[], Array]

TILE_SIDE = 96
LOWEST_EXPONENT = {4: -20.0, 8: -100.0}  # by float size: squares must not be denormal


class Pixels(Protocol):
    def evaluate(
        self, shape: Shape, params: Array, offset: float
    ) -> tuple[float, Linearisation]: ...


@dataclass(frozen=True)
class Samples:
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
    ) -> Samples:
        origin = np.array([x.mean(), y.mean()]).round() if len(x) else np.zeros(2)
        points = np.ones((3, len(x)), dtype)
        points[0], points[1] = x - origin[0], y - origin[1]
        scales = np.full(len(x), np.sqrt(weights), dtype)
        return cls(points, (values * scales).astype(dtype), scales, origin)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def positions(self) -> Array:
        return self.points[:2].T + self.origin

    def subset(self, chosen: Array, values: Array) -> Samples:
        x, y = self.positions[chosen].T
        scales = self.scales[chosen]
        return Samples.at(x, y, values[chosen] / scales, values.dtype, scales**2)

    def residual(self, shape: Shape, params: Array, offset: float) -> Array:
        profiles = self._profiles(shape.root(params[:, 3:]), params)[1]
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
        affine[:, :, 2:] = root @ (self.origin - params[:, 1:3])[:, :, None]
        z = (affine.reshape(-1, 3) @ self.points).reshape(len(params), 2, len(self))
        squares = z * z
        exponent = squares[:, 0] + squares[:, 1]
        exponent *= -0.5
        np.maximum(exponent, LOWEST_EXPONENT[exponent.itemsize], out=exponent)
        np.exp(exponent, out=exponent)
        exponent *= self.scales
        return z, exponent

    def _subtract(self, profiles: Array, params: Array, offset: float) -> Array:
        residual = self.values - params[:, 0].astype(profiles.dtype) @ profiles
        if offset:
            residual -= offset * self.scales
        return residual

    def _linearise(
        self, shape: Shape, params: Array, offset: float
    ) -> tuple[Array, Callable[[], Array]]:
        root = shape.root(params[:, 3:])
        z, profiles = self._profiles(root, params)
        residual = self._subtract(profiles, params, offset)

        def jacobian() -> Array:
            count, dtype = len(params), profiles.dtype
            basis = np.empty((count, 6, len(self)), dtype)
            basis[:, 0] = profiles
            np.multiply(z, profiles[:, None], out=basis[:, 1:3])
            np.multiply(z, basis[:, 1:2], out=basis[:, 3:5])
            np.multiply(z[:, 1], basis[:, 2], out=basis[:, 5])
            chain = np.zeros((count, 6, 6))
            chain[:, 1:3, 1:3] = root.transpose(0, 2, 1)
            chain[:, 3:, 3:] = shape.slopes(params[:, 3:])
            chain *= params[:, :1, None]
            chain[:, 0, 0] = 1
            rows = np.empty((6 * count + 2, len(self)), dtype)
            np.matmul(chain.astype(dtype), basis, out=rows[:-2].reshape(basis.shape))
            rows[-2], rows[-1] = self.scales, residual
            return rows

        return residual, jacobian


class Tiles:
    """Every finite pixel of a plane in float64. A tile that no component reaches costs nothing."""

    def __init__(self, plane: Array) -> None:
        self._plane = plane
        xs, ys = (np.arange(0, side, TILE_SIDE) for side in plane.shape)
        self._corners = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        self._recent: dict[int, Samples] = {}
        sums = np.empty((len(self._corners), 5))  # of the powers 0 to 4
        for index in range(len(sums)):
            values = self._cut(index).astype(np.float64)
            values = values[np.isfinite(values)]
            squares = values * values
            sums[index] = (
                len(values),
                values.sum(),
                squares.sum(),
                squares @ values,
                squares @ squares,
            )
        self._sums = sums
        self.count = int(sums[:, 0].sum())

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        reached = self._reached(shape, params)
        count, total, squares = self._sums[~reached.any(axis=1), :3].sum(axis=0)
        rss = empty_rss = max(squares - 2 * offset * total + count * offset**2, 0.0)
        parts: list[Linearisation | None] = []
        for rows, samples in self._busy(reached):
            part, linearisation = samples.evaluate(shape, params[rows], offset)
            rss += part
            # Keeping every tile's work arrays would make memory grow with the plane.
            parts.append(linearisation if len(parts) < 16 else None)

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
        """The residual's mean square and mean fourth power, and their gradients."""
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
        covariance = covariance_of(shape.root(params[:, 3:]))
        low, high = extents(pack(0, params[:, 1:3], covariance), NEGLIGIBLE_SIGMAS)
        corners = self._corners[:, None]
        overlaps = ((high >= corners) & (low <= corners + TILE_SIDE - 1)).all(axis=2)
        return overlaps & (self._sums[:, :1] > 0)

    def _busy(self, reached: Array) -> Iterator[tuple[Array, Samples]]:
        for index in np.flatnonzero(reached.any(axis=1)).tolist():
            samples = self._recent.get(index)
            if samples is None:
                values, corner = self._cut(index), self._corners[index]
                x, y = np.nonzero(np.isfinite(values))
                samples = Samples.at(x + corner[0], y + corner[1], values[x, y])
                if len(self._recent) < 64:
                    self._recent[index] = samples
            yield np.flatnonzero(reached[index]), samples

    def _cut(self, index: int) -> Array:
        x, y = self._corners[index]
        return self._plane[x : x + TILE_SIDE, y : y + TILE_SIDE]
