"""`timebin` and `chanbin`: the cells of time and frequency in which fluxes are measured."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.averaging import numbered
from cetasks.core.visibility.data import Records, Visibilities
from cetasks.inputs import units
from cetasks.inputs.visibility.source import number_scans

WHOLE_WINDOW = 2**30  # channels: more than any window has
# Seconds. Concatenated executions may use a scan's number again, so a long pause ends a scan.
LONGEST_PAUSE = 21_600.0
MOST_CELLS = 200_000  # each becomes a dictionary for each component; a guard on memory
# Times in UVFITS are single-precision days, good to 10 ms. A sample this near to the end of a bin
# opens the next one; but never more than the second figure, as a share of the bin.
ROUNDING, MOST_ROUNDING = 0.05, 0.02


@dataclass(frozen=True)
class Binning:
    """`time` is '', 'scan', 'int' or a length in seconds; `channels` a number, or 0 for no bins."""

    time: str | float = ""
    channels: int = 0

    def __bool__(self) -> bool:
        return bool(self.time or self.channels)

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Binning:
        """Raises RuntimeError if an argument is not valid."""
        return cls(_time(values["timebin"]), _channels(values["chanbin"]))

    def cells(self, data: Visibilities, groups: Array | None) -> tuple[Array, Array]:
        """Each visibility's cell (n,), and each cell's bin of time. No cell is empty.

        `groups` (n,) numbers the bins of channels, if there are any.
        """
        times = self._time_bins(data.records)
        if groups is None:
            cell, time_bin = times.astype(np.int32)[data.record], np.arange(times.max() + 1)
        else:
            width = int(groups.max()) + 1
            distinct, cell = numbered((width * times)[data.record] + groups)
            time_bin = distinct // width
        if len(time_bin) > MOST_CELLS:
            raise RuntimeError(
                f"timebin and chanbin make {len(time_bin):,} bins, and the limit is "
                f"{MOST_CELLS:,}; widen them, or select fewer data"
            )
        return cell, time_bin

    def _time_bins(self, records: Records) -> Array:
        """Each record's bin, counted from zero in order of time."""
        if not self.time:
            return np.zeros(len(records.time), int)
        if self.time == "scan":
            assert records.scan is not None
            # importuvfits starts scans anew for each baseline of a file that is sorted by them.
            order = np.lexsort((records.time, records.first))
            at_once = (np.diff(records.time[order]) == 0) & (np.diff(records.first[order]) == 0)
            if np.diff(records.scan[order])[at_once].any():
                return number_scans(records.time, np.zeros(len(order))) - 1
            order = np.lexsort((records.time, records.scan))
            scans, times = records.scan[order], records.time[order]
            starts = np.append(True, (np.diff(scans) != 0) | (np.diff(times) > LONGEST_PAUSE))
            bins = np.empty(len(order), int)
            bins[order] = np.argsort(np.argsort(times[starts]))[np.cumsum(starts) - 1]
            return bins
        length = _integration(records) / 2 if self.time == "int" else float(self.time)
        times, opening = np.unique(records.time), [0]
        length -= min(ROUNDING, MOST_ROUNDING * length)
        # A bin opens with its first sample, so that bins begin afresh with each scan.
        while (end := times[opening[-1]] + length) < times[-1]:
            opening.append(int(np.searchsorted(times, end, "right")))
        return np.searchsorted(times[opening], records.time, "right") - 1


def _integration(records: Records) -> float:
    """The shortest usual step in time along a baseline. Baselines need not share their times."""
    order = np.lexsort((records.time, records.first, records.second))
    same = (np.diff(records.first[order]) == 0) & (np.diff(records.second[order]) == 0)
    steps = np.diff(records.time[order])[same]
    steps = steps[steps > 0]
    return float(np.percentile(steps, 10)) if len(steps) else math.inf


def _time(given: Any) -> str | float:
    if (text := str(given).strip().lower()) in ("", "scan", "int"):
        return text
    try:
        if 0 < (seconds := units.convert(given, "s")) < math.inf:
            return seconds
    except ValueError:
        pass
    raise RuntimeError(f"timebin must be 'scan', 'int' or a time such as '30s', not {given!r}")


def _channels(given: Any) -> int:
    text = str(given).strip().lower()
    if text in ("", "spw"):
        return WHOLE_WINDOW if text else 0
    if not re.fullmatch("0*[1-9][0-9]{0,8}", text):
        raise RuntimeError(f"chanbin must be 'spw' or a number of channels, not {given!r}")
    return int(text)
