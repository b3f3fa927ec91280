"""Links, which are one baseline in one block of time, and the bins that they are cut into.

All visibilities of a link share their two stations' gains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import Visibilities, chunks

BLOCK = 600.0  # seconds at most in a block: a VLBI scan, within which calibration seldom changes
GAP = 0.2  # of that: a longer pause ends a block
MOST_LINKS, MOST_GAINS = 12_000, 2_000  # beyond these the blocks are made longer, for speed
CELL_BITS = 20  # of a bin's key for each axis, which leaves 23 for its link


def sums(index: Array, values: Array, count: int) -> Array:
    """In double precision."""
    if np.iscomplexobj(values):
        return sums(index, values.real, count) + 1j * sums(index, values.imag, count)
    return np.bincount(index, values, count)


@dataclass(frozen=True)
class Links:
    """`of` gives each visibility's link. `first` and `second` give each link's gains.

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
    def find(cls, data: Visibilities) -> Links:
        records = data.records
        names, ids = np.unique([records.first, records.second], return_inverse=True)
        first, second = ids.reshape(2, -1)
        times, moment = np.unique(records.time - records.time.min(), return_inverse=True)
        count, length = len(names), BLOCK
        baselines = len(np.unique(first * count + second))
        most = max(min(MOST_LINKS // baselines, MOST_GAINS // count), 1)
        while (blocks := _blocks(times, length))[-1] >= most:
            length *= 1.5
        keys, link = np.unique(
            (blocks[moment] * count + first) * count + second, return_inverse=True
        )
        middles = np.bincount(blocks, times) / np.bincount(blocks)
        seconds = keys // count**2 * count + keys % count
        return cls(link.astype(np.int32)[data.record], keys // count, seconds, count, middles)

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
    """`of` gives each visibility's bin. The rest are each bin's link, mean place and weight."""

    of: Array
    link: Array
    uv: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.link)

    @classmethod
    def cut(cls, links: Links, uv: Array, weights: Array, to_cells: Array) -> Bins:
        """Cells count from each link's middle, so that a short link is one bin."""
        middles = np.array([links.total(weights * axis) for axis in uv]) / links.total(weights)
        keys, half = links.of.astype(np.int64), 1 << CELL_BITS - 1
        for part in chunks(len(keys)):
            cells = np.rint(to_cells @ (uv[:, part] - middles[:, links.of[part]]))
            for cell in np.clip(cells, -half, half - 1).astype(np.int64):
                keys[part] = keys[part] << CELL_BITS | cell + half
        distinct = np.unique(keys)
        of = np.searchsorted(distinct, keys).astype(np.int32)
        total = np.bincount(of, weights)
        places = np.array([np.bincount(of, weights * axis.astype(float)) for axis in uv]) / total
        return cls(of, distinct >> 2 * CELL_BITS, places, total)

    @classmethod
    def singly(cls, links: Links, uv: Array, weights: Array) -> Bins:
        return cls(np.arange(len(weights)), links.of, uv.astype(float), weights.astype(float))

    def mean(self, weighted: Array) -> Array:
        return sums(self.of, weighted, len(self)) / self.weights
