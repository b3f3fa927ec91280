"""Averaging of visibilities in time and frequency.

Time is cut into solution intervals, in each of which a station has one gain. A segment is the piece
of one baseline's uv track that lies in one interval, with all its channels, so its visibilities
share one pair of gains. Segments are cut further into bins, each so small in the uv plane that no
fringe from the field turns much across it (baseline-dependent averaging).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import CHUNK, Visibilities, chunks

# Solution intervals. All are conventions, not measured.
INTERVAL = 600.0  # seconds at most: a VLBI scan, within which calibration seldom changes
GAP = 0.2  # of that length: a longer pause ends an interval
MOST_SEGMENTS, MOST_GAINS = 12_000, 2_000  # beyond these the intervals are made longer, for speed

AXIS_BITS = 20  # of a bin's key for each axis, which leaves 23 for its segment and sub-band


def sums(index: Array, values: Array, count: int) -> Array:
    """The sum of `values` (n,) for each `index` (n,) below `count`, in double precision."""
    total = np.zeros(count, complex if np.iscomplexobj(values) else float)
    for start in range(0, len(index), step := max(8 * CHUNK, 4 * count)):  # to spare memory
        some, at = values[start : start + step], index[start : start + step].astype(np.intp)
        total.real += np.bincount(at, some.real, count)
        if np.iscomplexobj(values):
            total.imag += np.bincount(at, some.imag, count)
    return total


def numbered(keys: Array) -> tuple[Array, Array]:
    """The distinct `keys` in order, and each key's index among them.

    This is np.unique with return_inverse, in a fraction of its memory.
    """
    ordered = np.sort(keys)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    del ordered
    indices = (np.searchsorted(distinct, keys[part]).astype(np.int32) for part in chunks(len(keys)))
    return distinct, np.concatenate(list(indices))


@dataclass(frozen=True)
class Segments:
    """The segments of an observation.

    `of` (n,) gives each visibility's segment. `first` and `second` (segments,) number the gains of
    its two stations: a gain's number is its interval times `stations`, plus its station. `times`
    (intervals,) are the intervals' middles, in seconds from the start.
    """

    of: Array
    first: Array
    second: Array
    stations: int
    times: Array

    def __len__(self) -> int:
        return len(self.first)

    @property
    def gain_count(self) -> int:
        """How many complex gains there are."""
        return self.stations * len(self.times)

    @property
    def interval(self) -> Array:
        """Each segment's solution interval."""
        return self.first // self.stations

    @classmethod
    def find(cls, data: Visibilities) -> Segments:
        """Choose the solution intervals, and sort the visibilities into segments."""
        records = data.records
        names, ids = np.unique([records.first, records.second], return_inverse=True)
        first, second = ids.reshape(2, -1)
        times, moment = np.unique(records.time - records.time.min(), return_inverse=True)
        count, length = len(names), INTERVAL
        baselines = len(np.unique(first * count + second))
        most = max(min(MOST_SEGMENTS // baselines, MOST_GAINS // count), 1)
        while (intervals := _intervals(times, length))[-1] >= most:
            length *= 1.5
        keys, segment = np.unique(
            (intervals[moment] * count + first) * count + second, return_inverse=True
        )
        middles = np.bincount(intervals, times) / np.bincount(intervals)
        seconds = keys // count**2 * count + keys % count
        return cls(segment.astype(np.int32)[data.record], keys // count, seconds, count, middles)

    def total(self, values: Array) -> Array:
        """The sum of `values` (n,) over each segment."""
        return sums(self.of, values, len(self))


def _intervals(times: Array, length: float) -> Array:
    """The interval of each of the rising `times`: scans are cut evenly, to at most `length`."""
    times = times.round(1)  # files differ in the last digits
    starts = np.append(True, np.diff(times) > GAP * length)
    scan = np.cumsum(starts) - 1
    begin = times[starts]
    duration = times[np.append(starts[1:], True)] - begin + 1
    part = (times - begin[scan]) * (np.ceil(duration / length) / duration)[scan] // 1
    return np.cumsum(starts | np.append(False, np.diff(part) != 0)) - 1


@dataclass(frozen=True)
class Bins:
    """Parts of segments. `of` (n,) gives each visibility's bin.

    For each bin, `segment` is its segment, `uv` (2, bins) its weighted mean place, and `weights`
    the sum of its weights.
    """

    of: Array
    segment: Array
    uv: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.segment)

    @classmethod
    def cut(
        cls,
        segments: Segments,
        uv: Array,
        weights: Array,
        to_grid: Array,
        subband: Array | None = None,
    ) -> Bins:
        """Cut the segments along a grid, on which `to_grid` (2, 2) turns `uv` (2, n) into steps.

        Steps count from each segment's middle, so that a short segment is one bin. `subband` (n,)
        numbers groups of frequencies that must not share a bin.
        """
        middles = np.array([segments.total(weights * axis) for axis in uv]) / segments.total(
            weights
        )
        keys, half, subbands = segments.of.astype(np.int64), 1 << AXIS_BITS - 1, 1
        if subband is not None:
            keys *= (subbands := int(subband.max()) + 1)
            keys += subband
        for part in chunks(len(keys)):
            steps = np.rint(to_grid @ (uv[:, part] - middles[:, segments.of[part]]))
            for step in np.clip(steps, -half, half - 1).astype(np.int64):
                keys[part] = keys[part] << AXIS_BITS | step + half
        distinct, of = numbered(keys)
        del keys
        total = sums(of, weights, len(distinct))
        places = [sums(of, np.multiply(weights, axis, dtype=float), len(total)) for axis in uv]
        return cls(of, (distinct >> 2 * AXIS_BITS) // subbands, np.array(places) / total, total)

    @classmethod
    def singly(cls, segments: Segments, uv: Array, weights: Array) -> Bins:
        """A bin for each visibility."""
        return cls(np.arange(len(weights)), segments.of, uv.astype(float), weights.astype(float))

    def mean(self, weighted: Array) -> Array:
        """Each bin's weighted mean, from values (n,) that are multiplied by their weights."""
        return sums(self.of, weighted, len(self)) / self.weights
