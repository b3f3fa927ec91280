"""The objective of many whole models at once: equations 8 and 9 of Caproni et al. (2011).

With R the squared residual at each pixel, S_prod = mean(R) variance(R). So it needs only the sums
of the residual's squares and fourth powers. kernel_numpy.py gives those anywhere. If numba is
installed (the extra `fast`), kernel_numba.py gives the same, to rounding, in far less time.
It compiles for some seconds at its first use, and is then kept on disk.
"""

from __future__ import annotations

import os
from contextlib import suppress

import numpy as np

from cetasks.core.image.fitting.objectives import log_objective
from cetasks.core.model.gaussians import Array
from cetasks.core.paper.kernel_numpy import NumpyKernel


def usable_cores() -> int:
    """How many cores this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Population:
    """Scores models against `plane`, which is (nx, ny) and NaN where it is not to be fitted.

    `objective` is 'sprod' or 'lsq'.
    """

    def __init__(self, plane: Array, objective: str) -> None:
        self._objective, self._pixels = objective, np.count_nonzero(np.isfinite(plane))
        self._plain, self._fast = NumpyKernel(plane), None
        with suppress(ImportError):
            from cetasks.core.paper.kernel_numba import NumbaKernel

            self._fast = NumbaKernel(plane)

    def scores(self, gaussians: Array, offsets: Array) -> Array:
        """The log of each model's objective, (models,).

        `gaussians` is (6, components, models), in float32: the peak, x, y, and the entries xx, xy
        and yy of the inverse covariance, all in the plane's pixels. `offsets` is (models,).
        """
        second, fourth = self._sums(gaussians, offsets) / self._pixels
        return log_objective(self._objective, second, fourth)

    def _sums(self, gaussians: Array, offsets: Array) -> Array:
        if self._fast is None:
            return self._plain.sums(gaussians, offsets)
        easy, sums = self._fast.can_sum(gaussians), np.empty((2, len(offsets)))
        for kernel, part in (self._fast.sums, easy), (self._plain.sums, ~easy):
            if part.all():
                return kernel(gaussians, offsets)
            if part.any():
                sums[:, part] = kernel(gaussians[..., part], offsets[part])
        return sums
