"""Statistics of a plane's residual, taken a strip at a time so that memory stays flat."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import (
    FWHM_PER_SIGMA,
    Array,
    X,
    Y,
    covariances,
    extents,
    render,
    shifted,
    squared_distance,
    window_between,
)
from cetasks.measure.result import Statistics


@dataclass(frozen=True)
class Sums:
    """The number of pixels, and the sums of their values and of their squares."""

    count: int
    total: float
    squares: float

    @classmethod
    def of_residual(cls, plane: Array, gaussians: Array, offset: float) -> Sums:
        """Over the finite pixels of a plane, less the Gaussians (n, 6) and the zero level."""
        count, total, squares = 0, 0.0, 0.0
        for start in range(0, len(plane), 256):
            strip = plane[start : start + 256]
            values = strip - render(shifted(gaussians, [-start, 0]), strip.shape, offset)
            values = values[np.isfinite(values)]
            count, total, squares = (
                count + len(values),
                total + values.sum(),
                squares + values @ values,
            )
        return cls(count, float(total), float(squares))

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count)

    @property
    def statistics(self) -> Statistics:
        scatter = max(self.squares - self.total**2 / self.count, 0.0)
        return Statistics(math.sqrt(scatter / max(self.count - 1, 1)), self.rms)


def sum_within_fwhm(plane: Array, gaussian: Array) -> float:
    """The sum of the pixels inside the half-maximum ellipse of a Gaussian (6,): imfit's `sum`."""
    low, high = extents(gaussian[None], FWHM_PER_SIGMA / 2)
    xs, ys = window_between(low[0], high[0], plane.shape)
    dx = np.arange(xs.start, xs.stop, dtype=np.float32)[:, None] - gaussian[X]
    dy = np.arange(ys.start, ys.stop, dtype=np.float32) - gaussian[Y]
    inside = squared_distance(dx, dy, covariances(gaussian)) <= (FWHM_PER_SIGMA / 2) ** 2
    return float(np.nansum(plane[xs, ys][inside], dtype=np.float64))
