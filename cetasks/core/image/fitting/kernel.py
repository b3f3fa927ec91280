"""Whole populations of Gaussians by one matrix product: the exponent is a quadratic in (x, y)."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array


class Kernel:
    """Unit-peak Gaussians on a fixed set of pixels, in float32."""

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
