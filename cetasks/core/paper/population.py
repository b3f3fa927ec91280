"""The objective of many whole models at once, on every core.

The exponential is most of the cost, so the kernel is run on up to every eighth column only.
A Gaussian's log is quadratic, so between two such columns it is exactly their geometric
interpolation times a constant.
"""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cetasks.core.image.fitting.objectives import log_objective
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.model.gaussians import Array

CHUNK_VALUES = 1_200_000  # Gaussians times pixels that one thread works on at once
SHARE = 6  # chunks in a task; fixed, so that no sum depends on the number of cores
STRIDES = (1, 2, 4, 8)
WIDEST_STRIDE = 6.0  # in sigmas: across more, the floor on the exponent would show
LOWEST_EXPONENT = -64.0
# Lifting and magnifying the residual keeps its fourth power from being denormal, which is slow.
LIFT, MAGNIFIED = 1e-10, 1e4


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Population:
    """`samples` must be whole pixels."""

    def __init__(self, samples: Pixels, objective: str) -> None:
        self._objective, self._pixels = objective, len(samples)
        self._layouts = {stride: _Layout(samples, stride) for stride in STRIDES}
        self._threads = ThreadPoolExecutor(usable_cores())

    def __enter__(self) -> Population:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)

    def scores(self, peaks: Array, centres: Array, roots: Array, offsets: Array) -> Array:
        """Log objectives, from (samples, components, ...) arrays and (samples,) offsets."""
        narrowest = (roots[..., 0, 0] ** 2 + roots[..., 1, 0] ** 2).max(axis=1) ** -0.5
        strides = 2 ** np.log2(np.clip(WIDEST_STRIDE * narrowest, 1, STRIDES[-1])).astype(int)
        tasks = []
        for stride, layout in self._layouts.items():
            size = max(1, CHUNK_VALUES // (peaks.shape[1] * layout.values.size))
            rows = np.flatnonzero(strides == stride)
            for part in np.split(rows, range(SHARE * size, len(rows), SHARE * size)):
                models = peaks[part], centres[part], roots[part], offsets[part]
                tasks += (
                    [(part, self._threads.submit(layout.sums, *models, size))] if len(part) else []
                )
        sums = np.empty((2, len(peaks)))
        for part, task in tasks:
            sums[:, part] = task.result()
        second, fourth = sums / self._pixels
        return log_objective(self._objective, second, fourth)


class _Layout:
    """The pixels as (stride, 1, 1, nodes): each node, and the pixels up to the next along x."""

    def __init__(self, samples: Pixels, stride: int) -> None:
        corner = samples.positions.min(axis=0)
        x, y = (samples.positions - corner).round().astype(int).T
        shape = x.max() // stride + 1, y.max() + 1
        columns, rows = np.indices((shape[0] + (stride > 1), shape[1])).reshape(2, -1)
        self._kernel = Pixels.at(stride * columns + corner[0], rows + corner[1], 0.0 * rows).kernel
        self._stride, self._height, self._nodes = stride, shape[1], len(rows)
        self.values, self._scales = np.zeros((2, stride, 1, 1, math.prod(shape)), np.float32)
        places = x % stride, 0, 0, x // stride * shape[1] + y
        self.values[places], self._scales[places] = samples.values - LIFT, MAGNIFIED

    def sums(self, peaks: Array, centres: Array, roots: Array, offsets: Array, size: int) -> Array:
        """The residual's summed squares and fourth powers, `size` models at a time."""
        stride, count, nodes = self._stride, peaks.shape[1], self.values.shape[-1]
        coefficients = self._kernel.coefficients(centres, roots)
        steps = np.arange(stride)[:, None, None]
        weights = peaks * np.exp(-steps * (stride - steps) * coefficients[..., 3])
        weights, levels = weights.astype(np.float32)[:, :, None], offsets.astype(np.float32)
        coefficients /= stride
        at_nodes = np.empty((size * count, self._nodes), np.float32)
        work = np.empty((stride + 1, size * count, nodes), np.float32)
        residuals = np.empty((stride, size, 1, nodes), np.float32)
        sums, has_offset = np.empty((2, stride, len(peaks), 1, 1), np.float32), bool(offsets.any())
        for start in range(0, len(peaks), size):
            part = slice(start, start + size)
            profiles = self._profiles(coefficients[part].reshape(-1, 6), at_nodes, work)
            profiles = profiles.reshape(stride, -1, count, nodes)
            residual = np.matmul(weights[:, part], profiles, out=residuals[:, : profiles.shape[1]])
            residual -= self.values
            if has_offset:
                residual += levels[part, None, None]
            residual *= self._scales
            np.matmul(residual, residual.swapaxes(2, 3), out=sums[0, :, part])
            np.square(residual, out=residual)
            np.matmul(residual, residual.swapaxes(2, 3), out=sums[1, :, part])
        return sums[..., 0, 0].sum(axis=1, dtype=float) / [[MAGNIFIED**2], [MAGNIFIED**4]]

    def _profiles(self, coefficients: Array, at_nodes: Array, work: Array) -> Array:
        """(stride, Gaussians, pixels) values, short of the constants that the weights carry."""
        stride, count = self._stride, len(coefficients)
        if stride == 1:
            return self._kernel.profiles(coefficients, at_nodes[:count])
        roots = self._kernel.profiles(coefficients, at_nodes[:count], LOWEST_EXPONENT / stride)
        profiles, ratio = work[:stride, :count], work[stride, :count]
        np.divide(roots[:, self._height :], roots[:, : -self._height], out=ratio)
        np.square(roots[:, : -self._height], out=profiles[0])
        for _ in range(stride.bit_length() - 2):
            np.square(profiles[0], out=profiles[0])
        for step in range(1, stride):
            np.multiply(profiles[step - 1], ratio, out=profiles[step])
        return profiles
