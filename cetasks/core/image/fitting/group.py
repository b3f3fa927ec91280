"""A group of overlapping components, linearised on the pixels around them.

This is the common ground of the covariance (`covariance.py`) and of the noise that goes into it
(`noise/residual.py`). In both, J is the model's Jacobian and C the correlation matrix of the noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.noise.thermal import Noise, gain
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    COLUMNS,
    Array,
    Window,
    covariances,
    extents,
    render,
    shifted,
    window_between,
)
from cetasks.core.model.space import Model

# The window. These were chosen, not measured; the `coverage` benchmark checks the outcome.
OWN_SIGMAS = 3.0  # beyond which a component hardly shows
MARGIN_SIGMAS = 9.0  # of the beam, around the components, from which the noise is taken

# These only limit the cost.
LONG_JET = 8  # components: more leave most of their window empty
STRIDE, FEW_PIXELS = 0.9, 400  # sigmas between the pixels used, unless there are only so many
MOST_VALUES = 3_000_000  # in the Jacobian


class Group:
    """Some `rows` of a model. `local_noise` gives the noise over a window, if that is uneven.

    - `around`: the residual over the window, divided by the local noise; it has `pixels` values.
    - `valid`: which of every `steps` (2,) pixels there are used. These m samples lie at
      `positions` (m, 2), and hold `residual` (m,).
    - `jacobian` (p, m): for the `free` (6n + 1,) parameters, with rows divided by their `norms`.
    - `curvature`, `inverse` (p, p): J'J and its inverse.
    """

    def __init__(
        self,
        image: NormalisedImage,
        model: Model,
        rows: Array,
        local_noise: Callable[[Window], Array] | None,
    ) -> None:
        self.image, self.model, space = image, model.take(rows), image.space
        everything = space.gaussians(model.params)
        self.gaussians = everything[rows]
        window, cut = self._cut_out()
        corner = np.array([window[0].start, window[1].start])
        self.pixels = int(np.count_nonzero(np.isfinite(cut)))
        self.steps = self._choose_steps(cut)
        strided = np.s_[:: self.steps[0], :: self.steps[1]]
        local = np.ones(cut.shape) if local_noise is None else local_noise(window)
        self.is_even, self.least_noise = local_noise is None, float(local.min())
        self.around = (cut - render(shifted(everything, -corner), cut.shape, model.offset)) / local
        self.valid = np.isfinite(self.around[strided])
        self.residual = self.around[strided][self.valid]
        self.positions = np.argwhere(self.valid) * self.steps + corner
        samples = Pixels.at(self.positions[:, 0], self.positions[:, 1], self.residual)
        self.free = np.append(space.free(self.model.guess_ids).ravel(), space.free_offset)
        self.jacobian = samples.jacobian(space.shape, self.model.params, 0.0)[:-1][self.free]
        self.jacobian /= local[strided][self.valid]
        self.norms = np.sqrt(np.einsum("ij,ij->i", self.jacobian, self.jacobian)) + 1e-150
        self.jacobian /= self.norms[:, None]
        self.curvature = self.jacobian @ self.jacobian.T
        self.inverse = safe_inverse(self.curvature)

    def correlate(self, rows: Array, correlation: Array) -> Array:
        """C times each of the `rows` (k, m), summed over the samples: a convolution, by FFT."""
        area = Noise(1.0, correlation).area
        if area <= 1:
            return rows / self.steps.prod()
        in_steps = correlation / np.outer(self.steps, self.steps)
        reach = np.ceil(4 * np.sqrt(in_steps.diagonal())).astype(int)
        sides = [fft.next_fast_len(int(side), True) for side in self.valid.shape + reach]
        images = np.zeros((len(rows), *sides))
        x, y = np.nonzero(self.valid)
        images[:, x, y] = rows
        spectra = fft.rfft2(images)
        spectra *= area / self.steps.prod() * gain(sides, in_steps)[:, : sides[1] // 2 + 1]
        smoothed = fft.irfft2(spectra, sides).reshape(-1, math.prod(sides))
        return smoothed.take(x * sides[1] + y, axis=1)

    def _cut_out(self) -> tuple[Window, Array]:
        plane = self.image.plane
        margin = MARGIN_SIGMAS * np.sqrt(self.image.resolution.diagonal())
        low, high = extents(self.gaussians, OWN_SIGMAS)
        low, high = low - margin, high + margin
        window = window_between(low.min(axis=0), high.max(axis=0), plane.shape)
        if not np.isfinite(plane[window]).any():
            window = slice(0, plane.shape[0]), slice(0, plane.shape[1])
        cut, corner = plane[window], [window[0].start, window[1].start]
        if len(self.model) > LONG_JET:
            near = np.zeros(cut.shape, bool)
            for first, last in zip(low - corner, high - corner, strict=True):
                near[window_between(first, last, cut.shape)] = True
            cut = np.where(near, cut, np.nan) if np.isfinite(cut[near]).any() else cut
        return window, cut

    def _choose_steps(self, cut: Array) -> Array:
        shapes = np.concatenate([covariances(self.gaussians), [self.image.resolution]])
        finest = 1 / np.sqrt(np.linalg.inv(shapes).diagonal(axis1=1, axis2=2).max(axis=0))
        steps = np.maximum(STRIDE * finest, 1) if self.pixels > FEW_PIXELS else np.ones(2)
        values = cut.size * COLUMNS * len(self.model) / steps.astype(int).prod()
        steps = (steps * max(math.sqrt(values / MOST_VALUES), 1)).astype(int)
        kept = np.count_nonzero(np.isfinite(cut[:: steps[0], :: steps[1]])) * steps.prod()
        return steps if kept >= self.pixels / 2 else np.ones(2, int)  # they fell on a mask's gaps


def safe_inverse(curvature: Array) -> Array:
    """The inverse of J'J. A direction that the data do not constrain gets a huge error."""
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.maximum(values, 1e-13)) @ vectors.T
