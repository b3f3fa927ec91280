"""The tools with which emission is found (`islands.py`): peaks, and multi-scale matched filters.

The matched filter for a Gaussian source in white noise is smoothing by that Gaussian. Each scale is
twice as wide as the one before, and is worked out on blocks twice as large.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cetasks.core.image.noise.thermal import Noise, beam_sigmas, robust_deviation
from cetasks.core.model.gaussians import Array, pack, window_between

# These were chosen, not measured. The `real` and `jets` benchmarks check the outcome.
FILTER_SCALES = 4  # one, two, four and eight beams
FEWEST_BLOCKS = 8  # along a side: fewer cannot show their own noise
FIRST_REACH, LAST_REACH = 16, 256  # pixels around a peak in which its half maximum is sought


@dataclass(frozen=True)
class FilteredPlane:
    """A plane in blocks of `block` (2,) pixels, smoothed by a Gaussian of covariance `shape`."""

    values: Array
    block: Array
    shape: Array

    def sigma(self, noise: Noise) -> float:
        """The rms of `values` that this noise in the pixels would give."""
        area = 4 * math.pi * math.sqrt(np.linalg.det(self.shape))
        return noise.sigma * math.sqrt(noise.area_under(self.shape) / area)

    def gaussian_at(self, index: int) -> Array:
        """The source (6,) of the filter's shape that would give the value at a flat index."""
        place = np.array(np.unravel_index(index, self.values.shape))
        centre = place * self.block + (self.block - 1) / 2
        return pack(2 * self.values.flat[index], centre, self.shape)

    def deviation(self, noise: Noise) -> float:
        """`sigma`, or the scatter of the values if they show more."""
        step = 1 + max(self.values.shape) // 200
        return max(self.sigma(noise), robust_deviation(self.values[::step, ::step]))


def finest_block(resolution: Array) -> Array:
    """The pixels (2,) in a block of the first matched filter: a beam sigma, rounded down."""
    return np.maximum(beam_sigmas(resolution).astype(int), 1)


def matched_filters(plane: Array, resolution: Array) -> Iterator[FilteredPlane]:
    """The plane filtered for sources of one beam (covariance `resolution`), two, four and so on."""
    widths, block = beam_sigmas(resolution), finest_block(resolution)
    blocks = _block_means(np.nan_to_num(plane) if np.isnan(plane).any() else plane, block)
    for _ in range(FILTER_SCALES):
        smoothing = np.sqrt(np.maximum(widths**2 - (block**2 - 1) / 12, 0)) / block
        values = ndimage.gaussian_filter(blocks, smoothing, mode="constant")
        yield FilteredPlane(values, block, np.diag(widths**2))
        if min(blocks.shape) < FEWEST_BLOCKS:
            return
        blocks, block, widths = _block_means(blocks, np.array([2, 2])), 2 * block, 2 * widths


def extreme(plane: Array, sign: float) -> tuple[int, int]:
    """The highest pixel, the lowest, or for a sign of zero the one furthest from zero."""
    high, low = np.fmax.reduce(plane, axis=None), np.fmin.reduce(plane, axis=None)
    value = high if sign > 0 or (sign == 0 and high >= -low) else low
    x, y = np.unravel_index((plane == value).argmax(), plane.shape)
    return int(x), int(y)


def source_at(plane: Array, pixel: tuple[int, int]) -> Array:
    """The Gaussian (6,) with the height and the half-maximum outline of the peak at `pixel`.

    A uniform ellipse out to half maximum has ln(2) / 2 times the Gaussian's covariance.
    """
    peak, centre, reach = float(plane[pixel]), np.array(pixel), FIRST_REACH
    while True:
        window = window_between(centre - reach, centre + reach, plane.shape)
        inside = centre - [window[0].start, window[1].start]
        labels, _ = ndimage.label(plane[window] * np.sign(peak) >= abs(peak) / 2, np.ones((3, 3)))
        offsets = np.argwhere(labels == labels[tuple(inside)]) - inside
        if np.abs(offsets).max() < reach or reach > LAST_REACH:
            break
        reach *= 4
    offsets = offsets - offsets.mean(axis=0)
    spread = offsets.T @ offsets / len(offsets) + np.eye(2) / 12
    return pack(peak, centre, spread * 2 / math.log(2))


def _block_means(plane: Array, block: Array) -> Array:
    for axis, size in enumerate(block.tolist()):
        if size > 1:
            plane = np.add.reduceat(plane, np.arange(0, plane.shape[axis], size), axis) / size
    return plane


def enlarge(mask: Array, factors: Array | tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """A mask of blocks as one of pixels: each entry repeated by `factors`, then cut to `shape`."""
    return mask.repeat(factors[0], 0)[: shape[0]].repeat(factors[1], 1)[:, : shape[1]]
