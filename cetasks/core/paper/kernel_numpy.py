"""The residual's sums for many models at once, in NumPy and in float32.

Exponentials are most of the cost, so they are taken only at nodes, on every n-th column. The log
of a Gaussian G is quadratic, with curvature xx along x. So s pixels past a node it is exactly

    G(x + s) = G(x) [G(x + n) / G(x)]^(s / n) exp(xx s (n - s) / 2)

The middle factor takes one product for each pixel, and the last is the same at every node.
"""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import PEAK, XX, Array

STRIDES = (1, 2, 4, 8)  # the n above; powers of two, so that squaring undoes an n-th root
LOWEST_EXPONENT = -64.0  # keeps every product clear of float32's slow denormal numbers
WIDEST_STRIDE = 6.0  # sigmas; over more, a node held at LOWEST_EXPONENT would bend the pixels
CHUNK_VALUES = 300_000  # Gaussians times pixels at once; measured fastest from 200,000 to 600,000
# Lifting and magnifying the residual keeps its fourth power from being denormal too.
LIFT, MAGNIFIED = 1e-10, 1e4


class NumpyKernel:
    """For any Gaussians. `plane` is (nx, ny), and NaN where it is not to be fitted."""

    def __init__(self, plane: Array) -> None:
        self._layouts = [_Layout(plane, stride) for stride in STRIDES]

    def sums(self, gaussians: Array, offsets: Array) -> Array:
        """The sums of the residual's squares and of its fourth powers, (2, models).

        `gaussians` is (6, components, models) and `offsets` (models,), as in `Population.scores`.
        """
        widest = WIDEST_STRIDE / np.sqrt(gaussians[XX].max(axis=0))
        choices = np.searchsorted(STRIDES[1:], widest)
        sums = np.empty((2, len(offsets)))
        for choice in np.unique(choices):
            part = choices == choice
            sums[:, part] = self._layouts[choice].sums(gaussians[..., part], offsets[part])
        return sums


class _Layout:
    """The pixels as (stride, 1, 1, nodes): each node, and the pixels up to the next along x."""

    def __init__(self, plane: Array, stride: int) -> None:
        padded = np.pad(plane, [(0, -len(plane) % stride), (0, 0)], constant_values=np.nan)
        self._stride, self._height = stride, plane.shape[1]
        pixels = padded.reshape(-1, stride, self._height).swapaxes(0, 1).reshape(stride, 1, 1, -1)
        self._values = np.nan_to_num(pixels - LIFT).astype(np.float32)
        self._scales = MAGNIFIED * np.isfinite(pixels).astype(np.float32)
        self._middle = np.array(plane.shape) / 2  # rounding is least with the origin there
        columns = np.arange(0, len(padded) + (stride > 1), stride)
        x, y = np.meshgrid(columns, np.arange(self._height), indexing="ij")
        x, y = x.ravel() - self._middle[0], y.ravel() - self._middle[1]
        self._monomials = np.array([np.ones_like(x), x, y, x * x, x * y, y * y], np.float32)

    def sums(self, gaussians: Array, offsets: Array) -> Array:
        stride, (count, models), nodes = self._stride, gaussians.shape[1:], self._values.shape[-1]
        size = min(models, max(1, CHUNK_VALUES // (count * self._values.size)))
        coefficients = self._exponents(gaussians) / stride
        steps = np.arange(stride, dtype=np.float32)[:, None, None]
        weights = gaussians[PEAK].T * np.exp(steps * (stride - steps) / 2 * gaussians[XX].T)
        weights = np.ascontiguousarray(weights[:, :, None])
        work = np.empty((stride + 1, size * count, nodes), np.float32)
        residuals = np.empty((stride, size, 1, nodes), np.float32)
        sums, has_offset = np.empty((2, stride, models, 1, 1), np.float32), bool(offsets.any())
        for start in range(0, models, size):
            part = slice(start, start + size)
            profiles = self._profiles(coefficients[part].reshape(-1, 6), work)
            profiles = profiles.reshape(stride, -1, count, nodes)
            residual = np.matmul(weights[:, part], profiles, out=residuals[:, : profiles.shape[1]])
            residual -= self._values
            if has_offset:
                residual += offsets[part, None, None]
            residual *= self._scales
            np.matmul(residual, residual.swapaxes(2, 3), out=sums[0, :, part])
            np.square(residual, out=residual)
            np.matmul(residual, residual.swapaxes(2, 3), out=sums[1, :, part])
        return sums[..., 0, 0].sum(axis=1, dtype=float) / [[MAGNIFIED**2], [MAGNIFIED**4]]

    def _exponents(self, gaussians: Array) -> Array:
        """Each Gaussian's log as coefficients of the monomials, (models, components, 6)."""
        _, x, y, xx, xy, yy = gaussians.swapaxes(1, 2).astype(float)
        x, y = x - self._middle[0], y - self._middle[1]
        along_x, along_y = xx * x + xy * y, xy * x + yy * y
        terms = [-(along_x * x + along_y * y) / 2, along_x, along_y, -xx / 2, -xy, -yy / 2]
        return np.stack(terms, axis=-1).astype(np.float32)

    def _profiles(self, coefficients: Array, work: Array) -> Array:
        """(stride, Gaussians, nodes) values, short of the peak and of the last factor above."""
        stride, count = self._stride, len(coefficients)
        roots = coefficients @ self._monomials
        np.exp(np.maximum(roots, LOWEST_EXPONENT / stride, out=roots), out=roots)  # G^(1 / n)
        if stride == 1:
            return roots
        profiles, ratio = work[:stride, :count], work[stride, :count]
        np.divide(roots[:, self._height :], roots[:, : -self._height], out=ratio)
        np.square(roots[:, : -self._height], out=profiles[0])
        for _ in range(stride.bit_length() - 2):
            np.square(profiles[0], out=profiles[0])
        for step in range(1, stride):
            np.multiply(profiles[step - 1], ratio, out=profiles[step])
        return profiles
