"""The residual and the analytic Jacobian of a sum of Gaussians, on scattered pixels.

    model(p) = offset + sum_k peak_k exp(-|z_k|^2 / 2),    z_k = R_k (p - centre_k),

where R'R is the inverse of a component's covariance. `Pixels` implements the search's
`Measurements` (see `core/search/protocol.py`). Throughout, `params` is (n, 6): peak, x, y and the
three numbers from which `shape` makes R.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    SHAPE,
    XX,
    YY,
    Array,
    X,
    Y,
    covariances,
    squared_distance,
)
from cetasks.core.model.shapes import Shape
from cetasks.core.optimise.levenberg import Linearisation

NEAR_SIGMAS = 4.5  # beyond this a Gaussian is under 4e-5 of its peak
LOWEST_EXPONENT = {4: -20.0, 8: -100.0}  # by float size: squares must not be denormal


class Kernel:
    """Many unit-peak Gaussians on fixed pixels by one matrix product, in float32.

    The exponent is a quadratic in x and y, and so six coefficients times six monomials.
    """

    def __init__(self, points: Array, origin: Array) -> None:
        x, y, ones = points.astype(np.float64)
        self._monomials = np.array([ones, x, y, x * x, x * y, y * y], np.float32)
        self._origin = origin

    def coefficients(self, centres: Array, roots: Array) -> Array:
        """The exponents' six coefficients, from centres (..., 2) and roots (..., 2, 2)."""
        a, b, c, d = roots[..., 0, 0], roots[..., 0, 1], roots[..., 1, 0], roots[..., 1, 1]
        xx, xy, yy = a * a + c * c, a * b + c * d, b * b + d * d
        x, y = centres[..., 0] - self._origin[0], centres[..., 1] - self._origin[1]
        along_x, along_y = xx * x + xy * y, xy * x + yy * y
        terms = [-0.5 * (along_x * x + along_y * y), along_x, along_y, -0.5 * xx, -xy, -0.5 * yy]
        return np.stack(terms, axis=-1, dtype=np.float32, casting="same_kind")

    def profiles(self, coefficients: Array, out: Array | None = None, lowest: float = -20) -> Array:
        """(Gaussians, pixels) values for (Gaussians, 6) coefficients."""
        exponent = np.matmul(coefficients, self._monomials, out=out)
        np.clip(exponent, lowest, 1, out=exponent)  # denormal squares are slow
        return np.exp(exponent, out=exponent)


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
        """From coordinates and values (m,), and weights (m,) or one for all."""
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
        """The pixels that `gaussians` (k, 6) reach, less the components in `subtracted`."""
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
        """Each component with a peak of one, weighted: (n, pixels)."""
        roots = shape.root(params[:, SHAPE])
        profiles = self.kernel.profiles(self.kernel.coefficients(params[:, CENTRE], roots))
        profiles *= self.scales
        return profiles

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.points, self.origin)

    def residual(self, shape: Shape, params: Array, offset: float) -> Array:
        """The data less the model, weighted: (pixels,)."""
        profiles = self._profiles(shape.root(params[:, SHAPE]), params)[1]
        return self._subtract(profiles, params, offset)

    def jacobian(self, shape: Shape, params: Array, offset: float) -> Array:
        """The weighted model's derivatives and the residual, as rows (6n + 2, pixels).

        There are six rows for each component, then one for the offset, and then the residual.
        """
        return self._linearise(shape, params, offset)[1]()

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        """The weighted RSS, and a function that gives the Gram matrix of `jacobian`'s rows."""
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
