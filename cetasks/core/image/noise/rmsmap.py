"""How the noise varies over a map, as under a primary-beam correction or at a mosaic's edge.

The map is cut into cells a few beams wide, and sources are masked. The logarithms of the cells'
standard deviations are smoothed by local quadratic regression (LOESS; Cleveland & Devlin 1988).
Leave-one-out cross-validation picks the width of the smoothing, so that even noise stays even.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import digamma, polygamma

from cetasks.core.image.noise.thermal import Noise, beam_sigmas, robust_deviation
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Window

POWERS = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)  # log noise under a Gaussian is quadratic

# The rest were chosen, not measured. The `primary_beam` benchmark checks the outcome.
MOST_CELLS = 96  # along a side; a larger map gets larger cells
SOURCE_SIGMAS = 4.0  # higher peaks are left out, with a beam around them
PASSES = 4  # each finds the sources by the noise of the one before
FINEST_SMOOTHING = 1.5  # cells: a quadratic needs that many around it
FINE_SMOOTHING = 3.0  # cells: a map that asks for less may change faster than a surface can
STEP = 1.5  # times the surface: in such a map, a cell with more noise of both signs is at a step
OUTLIER = 3.5  # sigmas, beyond which one cell's misfit counts no further


class Tiling(NamedTuple):
    """How a map is cut into cells, and how readily its noise is taken to be uneven."""

    cell_beams: int  # a cell's side
    fewest_cells: int  # with fewer, a trend cannot be told from chance
    least_freedom: int  # degrees, in a cell that counts
    better: float  # the chi-squared by which a rougher surface must predict better; chance gives 5


# Bright sources disturb the cells around them. A map without any can be read more finely, and needs
# it: there a trend in the noise decides whether anything is detected.
AMONG_SOURCES, IN_NOISE = Tiling(3, 30, 3, 15.0), Tiling(2, 12, 1, 8.0)


@dataclass(frozen=True)
class RmsMap:
    """A smooth map of the noise, held as its `logarithm` on a coarse grid.

    The nodes are `cell` (2,) pixels apart, and the first is at the pixel `corner`.
    """

    logarithm: Array
    cell: Array
    corner: tuple[int, int] = (0, 0)

    def over(self, window: Window) -> Array:
        """The noise at each pixel of a window, in float32. Past the grid its edge is repeated."""
        x, y = (
            _interpolation((np.arange(side.start, side.stop, side.step) - start) / size, count)
            for side, start, size, count in zip(
                window, self.corner, self.cell, self.logarithm.shape, strict=True
            )
        )
        return np.exp(x @ self.logarithm.astype(np.float32) @ y.T)


def measure_rms_map(
    plane: Array, resolution: Array, fades: bool = False, tiling: Tiling = AMONG_SOURCES
) -> RmsMap | None:
    """The noise of a plane, in its units, for a beam of covariance `resolution`.

    `fades` says that the plane's blanks stand for a rim towards which the noise falls.
    Returns None if the noise is even, or the map too small to tell.
    """
    sigmas = beam_sigmas(resolution)
    stride = np.maximum(sigmas.astype(int), 1)
    beam = np.ceil(FWHM_PER_SIGMA * np.sqrt(resolution.diagonal()) / stride).astype(int)
    values = plane[:: stride[0], :: stride[1]]
    side = np.maximum(tiling.cell_beams * beam, -(-np.array(values.shape) // MOST_CELLS))
    if np.count_nonzero(np.isfinite(values)) < tiling.fewest_cells * side.prod() / 2:
        return None
    values = np.where(values == 0, np.nan, values - np.nanmedian(values))
    if not (level := robust_deviation(values[::2, ::2])):
        return None
    window = slice(0, plane.shape[0], stride[0]), slice(0, plane.shape[1], stride[1])
    # As if white noise were smoothed by the beam: that understates a cell's freedom, if anything.
    patch = max(Noise(1.0, 2 * resolution).area / stride.prod(), 1)
    # The first pass must not take the noisier part of a map for sources.
    levels = _two_sided(values, side)
    high, highest = np.quantile(np.append(levels[levels > 0], level), [0.75, 0.9])
    flat, before = values / max(level, high), None
    for _ in range(PASSES):
        peaks = np.abs(flat) > SOURCE_SIGMAS
        if before is not None and np.array_equal(peaks, before):
            break
        quiet = np.where(ndimage.maximum_filter(peaks, 2 * beam + 1), np.nan, values)
        smoothed, before = _Cells(quiet, side, patch, tiling).surface(), peaks
        if smoothed is None:
            return None
        surface, width = smoothed
        flat = values / RmsMap(surface, side * stride).over(window)
        level = robust_deviation(flat)
        flat, surface = flat / level, surface + math.log(level)
    # Even a fine smoothing cuts the corner of a step in the noise. There, its high side is taken.
    stepped = (_two_sided(flat, side) > STEP) & (width < FINE_SMOOTHING)
    stepped |= fades & (_cell_sums(np.isnan(values), side) > 0)
    corners = ndimage.maximum_filter(np.pad(stepped, (0, 1)), 4)  # with those of their neighbours
    high_side = np.minimum(ndimage.maximum_filter(surface, 5), math.log(highest))
    return RmsMap(np.where(corners, np.maximum(surface, high_side), surface), side * stride)


def _two_sided(values: Array, side: Array) -> Array:
    """Each cell's rms from its quieter sign, which no source raises; NaN if half is blank."""
    count = _cell_sums(np.isfinite(values), side)
    powers = [_cell_sums(np.square(clip(values, 0)), side) for clip in (np.fmax, np.fmin)]
    return np.sqrt(2 * np.minimum(*powers) / np.where(count > side.prod() / 2, count, np.nan))


def _cell_sums(terms: Array, side: Array) -> Array:
    xs, ys = (np.arange(0, n, size) for n, size in zip(terms.shape, side, strict=True))
    return np.add.reduceat(np.add.reduceat(terms, xs, 0, float), ys, 1)


class _Cells:
    """The log noise of each cell, its weight, and the centroid of its pixels, counted in cells.

    `side` (2,) is a cell's size and `patch` the correlation area, both in samples. The logarithm of
    a variance with 2h degrees of freedom is biased by digamma(h) - ln h, and has the variance
    trigamma(h).
    """

    def __init__(self, values: Array, side: Array, patch: float, tiling: Tiling) -> None:
        self._tiling, summed = tiling, partial(_cell_sums, side=side)
        valid, values = np.isfinite(values), np.nan_to_num(values)
        count = np.maximum(summed(valid), 1)
        x, y = np.ogrid[: values.shape[0], : values.shape[1]]
        self._x, self._y = summed(valid * x) / count / side[0], summed(valid * y) / count / side[1]
        # About the cell's own mean, so that diffuse emission does not pass for noise.
        variance = summed(np.square(values, dtype=float)) / count - (summed(values) / count) ** 2
        half = np.maximum(count / patch - 0.5, 0.1)  # half the degrees of freedom
        self._used = (2 * half >= tiling.least_freedom) & (variance > 0)
        variance = np.where(self._used, variance, 1) * (1 + 0.25 / half)
        self._logs = (np.log(variance) - digamma(half) + np.log(half)) / 2
        self._weights = self._used * 4 / polygamma(1, half)

    def surface(self) -> tuple[Array, float] | None:
        """The smoothed log noise at the cells' corners, and the smoothing's width in cells.

        None if a constant predicts the cells as well.
        """
        if self._used.sum() < self._tiling.fewest_cells:
            return None
        self._logs -= np.average(self._logs, weights=self._weights)
        best, lowest = None, self._misfit(self._logs)
        width = 2.0 * max(self._used.shape)
        while width >= FINEST_SMOOTHING:
            misfit = self._misfit(self._left_out(width))
            # Real cells scatter more than theory says, and the margin grows with that.
            if misfit < lowest - self._tiling.better * max(misfit / self._used.sum(), 1):
                best, lowest = width, misfit
            width /= 2 if width < max(self._used.shape) else 6
        if best is None:
            return None
        x, y = (np.arange(count + 1.0) for count in self._used.shape)
        terms = self._terms(*np.meshgrid(x, y, indexing="ij"))
        surface = np.sum(terms * self._fit(best, x, y)[0], axis=-1)
        seen = self._logs[self._used]
        return np.clip(surface, seen.min(), seen.max() + math.log(2)), best  # blanks have no say

    def _misfit(self, misses: Array) -> float:
        return float(np.minimum(self._weights * misses**2, OUTLIER**2).sum())

    def _left_out(self, width: float) -> Array:
        """By how much the surface through the others misses each cell."""
        x, y = (np.arange(count) + 0.5 for count in self._used.shape)
        coefficients, inverse = self._fit(width, x, y)
        terms = self._terms(self._x, self._y)
        leverage = self._weights * np.einsum("...i,...ij,...j", terms, inverse, terms)
        return (self._logs - np.sum(terms * coefficients, axis=-1)) / np.maximum(1 - leverage, 1e-3)

    def _fit(self, width: float, x: Array, y: Array) -> tuple[Array, Array]:
        """A quadratic around each of the places, and the inverse of its normal matrix."""
        along_x, along_y = (
            np.exp(-0.5 * ((places[:, None] - np.arange(count) - 0.5) / width) ** 2) + 1e-7
            for places, count in zip((x, y), self._used.shape, strict=True)
        )
        terms = np.moveaxis(self._terms(self._x, self._y), -1, 0)
        weighted = terms * self._weights
        normal = np.moveaxis(along_x @ (weighted[:, None] * terms) @ along_y.T, (0, 1), (2, 3))
        right = np.moveaxis(along_x @ (weighted * self._logs) @ along_y.T, 0, 2)
        inverse = np.linalg.inv(normal + 1e-9 * np.eye(len(POWERS)))
        return (inverse @ right[..., None])[..., 0], inverse

    def _terms(self, x: Array, y: Array) -> Array:
        x, y = 2 * x / self._used.shape[0] - 1, 2 * y / self._used.shape[1] - 1
        return np.stack([x**i * y**j for i, j in POWERS], axis=-1)


def _interpolation(places: Array, count: int) -> Array:
    """The weights (places, count) of linear interpolation between nodes 0 to count - 1."""
    places = np.clip(places, 0, count - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0).astype(np.float32)
