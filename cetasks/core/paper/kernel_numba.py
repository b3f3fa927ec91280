"""The residual's sums for many models, compiled by numba. It is optional: see population.py.

The log of a Gaussian G is quadratic in the pixel's place. So along a row, the ratio
r = G(x + 1) / G(x) is itself multiplied by a constant from one pixel to the next:

    G <- G r,    r <- r exp(-xx)

where xx is the Gaussian's curvature along x; and likewise down a column. The plane is cut into
square tiles, and only a tile's first pixel needs exponentials. The innermost loops run across
models, which lets the compiler do eight at a time.
"""

from __future__ import annotations

import threading
from contextlib import suppress

import numba
import numpy as np

from cetasks.core.model.gaussians import COLUMNS, PEAK, SHAPE, Array
from cetasks.core.paper.kernel_numpy import LIFT, MAGNIFIED

TILE = 8  # pixels on a side
LANES = 128  # models that are worked on together; their state fits in the first-level cache
REACH = np.float32(5.2)  # sigmas, where a Gaussian is 1e-6 of its peak: as small as the rounding
# A tile's first pixel can lie far down a Gaussian's tail, and float32 ends at 2^-126. So G is held
# 2^HEADROOM times too large, which leaves room for peaks up to BRIGHTEST.
HEADROOM, BRIGHTEST = 112, 100.0
LOWEST_EXPONENT = np.float32(-(120 + HEADROOM) * np.log(2))
STEEPEST = np.float32(40)  # a limit on log r. It acts only where G is zero, to keep r finite.
# The narrowest sigma, in pixels, for which a tile within REACH starts above LOWEST_EXPONENT.
NARROWEST = float((TILE - 1) * np.sqrt(2) / (np.sqrt(-2 * LOWEST_EXPONENT) - REACH))

_F = np.float32
_compile = numba.njit(fastmath=True, nogil=True, error_model="numpy")
# Where each row of a Gaussian's state starts: its parameters, its reach along x and y, the three
# constant factors, G, and G's ratios along a row and down a column. One flat array with fixed
# offsets spares the compiler a test of every pair of rows for overlap, which doubles the speed.
_PEAK, _X, _Y, _XX, _XY, _YY, _WIDE, _HIGH, _BY_XX, _BY_XY, _BY_YY, _G, _ALONG, _DOWN = range(
    0, 14 * LANES, LANES
)


class NumbaKernel:
    """`plane` is (nx, ny), and NaN where it is not to be fitted."""

    def __init__(self, plane: Array) -> None:
        padded = np.pad(plane, [(0, -len(plane) % TILE), (0, 0)], constant_values=np.nan).T
        self._used = (np.isfinite(padded) * MAGNIFIED / 2.0**HEADROOM).astype(_F, order="C")
        self._plane = (np.nan_to_num(padded - LIFT) * MAGNIFIED).astype(_F, order="C")
        if not _sums.signatures:
            # LLVM hears no signal. Waiting for a thread does, so Ctrl-C can still clean up.
            trial = np.ones((COLUMNS, 1, LANES), _F), np.zeros(LANES, _F)
            compiling = threading.Thread(target=self.sums, args=trial, daemon=True)
            compiling.start()
            compiling.join()

    @staticmethod
    def can_sum(gaussians: Array) -> Array:
        """Which models, (models,), have only Gaussians that float32 can carry across a tile."""
        xx, xy, yy = gaussians[SHAPE]
        sharpest = (xx + yy) / 2 + np.sqrt((xx - yy) ** 2 / 4 + xy**2)  # 1 / minor sigma squared
        return ((sharpest < NARROWEST**-2) & (np.abs(gaussians[PEAK]) < BRIGHTEST)).all(axis=0)

    def sums(self, gaussians: Array, offsets: Array) -> Array:
        """As `NumpyKernel.sums`."""
        count = len(offsets)
        if count % LANES:
            filled = np.arange(count + -count % LANES)  # the last model fills the spare lanes
            gaussians, offsets = (a.take(filled, -1, mode="clip") for a in (gaussians, offsets))
        levels = offsets * _F(2.0**HEADROOM)
        sums = _sums(np.ascontiguousarray(gaussians), levels, self._plane, self._used)[:, :count]
        return sums / [[MAGNIFIED**2], [MAGNIFIED**4]]


@_compile
def _exp(x: np.float32, doublings: int = 0) -> np.float32:
    """exp(x) 2^doublings, as a power of two times a Taylor series. Unlike libm's, it vectorises."""
    n = np.floor(x * _F(1 / np.log(2)) + _F(0.5))
    t = x - n * _F(np.log(2))
    tail = _F(1 / 6) + t * (_F(1 / 24) + t * (_F(1 / 120) + t * _F(1 / 720)))
    power = np.int32((np.int32(n) + 127 + doublings) << 23).view(np.float32)
    return power * (_F(1) + t * (_F(1) + t * (_F(0.5) + t * tail)))


@_compile
def _load(state: Array, models: Array) -> tuple[np.float32, ...]:
    """Take in one Gaussian of each lane. Returns the box that holds them all."""
    for row in range(6):
        for k in range(LANES):
            state[row * LANES + k] = models[row, k]
    for k in range(LANES):
        xx, xy, yy = state[_XX + k], state[_XY + k], state[_YY + k]
        reach = REACH / np.sqrt(xx * yy - xy * xy)
        state[_WIDE + k], state[_HIGH + k] = reach * np.sqrt(yy), reach * np.sqrt(xx)
        state[_BY_XX + k], state[_BY_XY + k], state[_BY_YY + k] = _exp(-xx), _exp(-xy), _exp(-yy)
    left, right, low, high = _F(1e30), _F(-1e30), _F(1e30), _F(-1e30)
    for k in range(LANES):
        x, y, wide, tall = state[_X + k], state[_Y + k], state[_WIDE + k], state[_HIGH + k]
        left, right = min(left, x - wide), max(right, x + wide)
        low, high = min(low, y - tall), max(high, y + tall)
    return left, right, low, high


@_compile
def _start_tile(state: Array, x: np.float32, y: np.float32) -> None:
    """G and its two ratios at the tile's first pixel."""
    for k in range(LANES):
        dx, dy = x - state[_X + k], y - state[_Y + k]
        xx, xy, yy = state[_XX + k], state[_XY + k], state[_YY + k]
        slope_x, slope_y = xx * dx + xy * dy, xy * dx + yy * dy
        exponent = _F(-0.5) * (slope_x * dx + slope_y * dy)
        value = state[_PEAK + k] * _exp(max(exponent, LOWEST_EXPONENT), HEADROOM)
        state[_G + k] = value if exponent > LOWEST_EXPONENT else _F(0)
        state[_ALONG + k] = _exp(min(max(-slope_x - _F(0.5) * xx, -STEEPEST), STEEPEST))
        state[_DOWN + k] = _exp(min(max(-slope_y - _F(0.5) * yy, -STEEPEST), STEEPEST))


@_compile
def _add_row(state: Array, row: Array) -> None:
    """Add G to one row of the tile, and step down to the next."""
    for k in range(LANES):
        value, ratio, bend = state[_G + k], state[_ALONG + k], state[_BY_XX + k]
        state[_G + k], state[_ALONG + k] = value * state[_DOWN + k], ratio * state[_BY_XY + k]
        state[_DOWN + k] *= state[_BY_YY + k]
        for i in range(TILE):
            row[i * LANES + k] += value
            value *= ratio
            ratio *= bend


@_compile
def _sum_row(row: Array, level: Array, data: Array, used: Array, part: Array) -> None:
    """Add one row's squared residuals and their squares to `part`, and reset it to `level`."""
    for k in range(LANES):
        second, fourth, offset = part[k], part[LANES + k], level[k]
        for i in range(TILE):
            residual = row[i * LANES + k] * used[i] - data[i]
            row[i * LANES + k] = offset
            square = residual * residual
            second += square
            fourth += square * square
        part[k], part[LANES + k] = second, fourth


@_compile
def _sums(models: Array, offsets: Array, plane: Array, used: Array) -> Array:
    """`plane` and `used` are indexed [y, x], and hold whole tiles along x. Lanes are all full."""
    count, samples = models.shape[1:]
    sums = np.zeros((2, samples))
    states, boxes = np.empty((count, 14 * LANES), _F), np.empty((count, 4), _F)
    row, part, near = np.zeros(TILE * LANES, _F), np.zeros(2 * LANES, _F), np.empty(count, np.bool_)
    for first in range(0, samples, LANES):
        level = offsets[first : first + LANES]
        for k in range(len(row)):
            row[k] = level[k % LANES]
        for g in range(count):
            boxes[g] = _load(states[g], models[:, g, first : first + LANES])
        for y in range(0, plane.shape[0], TILE):
            for x in range(0, plane.shape[1], TILE):
                for g in range(count):
                    left, right, low, high = boxes[g]
                    near[g] = left < x + TILE - 1 and x < right and low < y + TILE - 1 and y < high
                    if near[g]:
                        _start_tile(states[g], _F(x), _F(y))
                for j in range(y, min(y + TILE, plane.shape[0])):
                    for g in range(count):
                        if near[g]:
                            _add_row(states[g], row)
                    _sum_row(row, level, plane[j, x:], used[j, x:], part)
            for k in range(LANES):
                sums[0, first + k] += part[k]
                sums[1, first + k] += part[LANES + k]
            part[:] = 0
    return sums


with suppress(RuntimeError):  # where no folder can be written, it is compiled in each session
    _sums.enable_caching()
