"""Segments, which are one baseline in one block of time, and the bins that they are cut into.

All visibilities of a segment share their two stations' gains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import Visibilities, chunks

BLOCK = 600.0  # seconds at most in a block: a VLBI scan, within which calibration seldom changes
GAP = 0.2  # of that: a longer pause ends a block
MOST_SEGMENTS, MOST_GAINS = 12_000, 2_000  # beyond these the blocks are made longer, for speed
CELL_BITS = 20  # of a bin's key for each axis, which leaves 23 for its segment


def sums(index: Array, values: Array, count: int) -> Array:
    """In double precision."""
    if np.iscomplexobj(values):
        return sums(index, values.real, count) + 1j * sums(index, values.imag, count)
    return np.bincount(index, values, count)


@dataclass(frozen=True)
class Segments:
    """`of` gives each visibility's segment. `first` and `second` give each segment's gains.

    A gain's index is its block times `stations` plus its station. `times` are the blocks'.
    """

    of: Array
    first: Array
    second: Array
    stations: int
    times: Array

    def __len__(self) -> int:
        return len(self.first)

    @property
    def gains(self) -> int:
        return self.stations * len(self.times)

    @classmethod
    def find(cls, data: Visibilities) -> Segments:
        records = data.records
        names, ids = np.unique([records.first, records.second], return_inverse=True)
        first, second = ids.reshape(2, -1)
        times, moment = np.unique(records.time - records.time.min(), return_inverse=True)
        count, length = len(names), BLOCK
        baselines = len(np.unique(first * count + second))
        most = max(min(MOST_SEGMENTS // baselines, MOST_GAINS // count), 1)
        while (blocks := _blocks(times, length))[-1] >= most:
            length *= 1.5
        keys, segment = np.unique(
            (blocks[moment] * count + first) * count + second, return_inverse=True
        )
        middles = np.bincount(blocks, times) / np.bincount(blocks)
        seconds = keys // count**2 * count + keys % count
        return cls(segment.astype(np.int32)[data.record], keys // count, seconds, count, middles)

    def total(self, values: Array) -> Array:
        return sums(self.of, values, len(self))


def _blocks(times: Array, length: float) -> Array:
    """Each of the rising times' block: a scan is cut into equal parts of at most `length`."""
    times = times.round(1)  # files differ in the last digits
    starts = np.append(True, np.diff(times) > GAP * length)
    scan = np.cumsum(starts) - 1
    begin = times[starts]
    duration = times[np.append(starts[1:], True)] - begin + 1
    part = (times - begin[scan]) * (np.ceil(duration / length) / duration)[scan] // 1
    return np.cumsum(starts | np.append(False, np.diff(part) != 0)) - 1


@dataclass(frozen=True)
class Bins:
    """`of` gives each visibility's bin. The rest are each bin's segment, mean place and weight."""

    of: Array
    segment: Array
    uv: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.segment)

    @classmethod
    def cut(cls, segments: Segments, uv: Array, weights: Array, to_cells: Array) -> Bins:
        """Cells count from each segment's middle, so that a short segment is one bin."""
        middles = np.array([segments.total(weights * axis) for axis in uv]) / segments.total(
            weights
        )
        keys, half = segments.of.astype(np.int64), 1 << CELL_BITS - 1
        for part in chunks(len(keys)):
            cells = np.rint(to_cells @ (uv[:, part] - middles[:, segments.of[part]]))
            for cell in np.clip(cells, -half, half - 1).astype(np.int64):
                keys[part] = keys[part] << CELL_BITS | cell + half
        distinct = np.unique(keys)
        of = np.searchsorted(distinct, keys).astype(np.int32)
        total = np.bincount(of, weights)
        places = np.array([np.bincount(of, weights * axis.astype(float)) for axis in uv]) / total
        return cls(of, distinct >> 2 * CELL_BITS, places, total)

    @classmethod
    def singly(cls, segments: Segments, uv: Array, weights: Array) -> Bins:
        return cls(np.arange(len(weights)), segments.of, uv.astype(float), weights.astype(float))

    def mean(self, weighted: Array) -> Array:
        return sums(self.of, weighted, len(self)) / self.weights
