"""What both kinds of file give: their fields and spectral windows, and blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cetasks.core.model.gaussians import Array

BLOCK_VALUES = 1 << 20  # correlations read at once
ALIKE = {"ICRS": "J2000"}  # frames that CASA treats as one
SCAN_GAP = 300.0  # seconds after which importuvfits starts a new scan


@dataclass(frozen=True)
class Field:
    """A field's name, its phase centre in radians, and that direction's frame.

    If the centre moves, `path` gives its longitude, latitude and frame at a time in seconds since
    MJD 0.
    """

    name: str
    centre: tuple[float, float]
    frame: str
    path: Callable[[float], tuple[float, float, str]] | None = None


@dataclass(frozen=True)
class Window:
    """A spectral window, which AIPS calls an IF. Its channels' centres and widths are in Hz."""

    frequencies: Array
    widths: Array


@dataclass(frozen=True)
class Rows:
    """Baselines at times, each array (rows,).

    `time` is in seconds since MJD 0, and `uvw` (rows, 3) in light seconds. `first` and `second` are
    the stations. `integration` is what the file claims, in seconds.
    """

    time: Array
    first: Array
    second: Array
    field: Array
    uvw: Array
    integration: Array
    scan: Array

    def take(self, chosen: Array | slice) -> Rows:
        return Rows(**{name: column[chosen] for name, column in vars(self).items()})


@dataclass(frozen=True)
class Block:
    """Rows of one window. `values` and `weights` are indexed [row, channel, correlation].

    A flagged value has no weight. `correlations` are names such as 'RR'.
    `offset` is to be added to the window's frequencies, in Hz.
    """

    window: int
    rows: Rows
    correlations: list[str]
    values: Array
    weights: Array
    offset: float = 0.0


class Source(Protocol):
    """An open UVFITS file or MeasurementSet, with what its reader has to tell the user."""

    fields: dict[int, Field]
    windows: list[Window]
    channels: dict[int, Array]  # which are selected, for the windows that are not taken whole
    time_scale: str
    unit: str  # of the values, as the file spells it
    hands_add_up: bool  # I = XX + YY, which pyuvdata calls 'sum', in place of their mean
    notes: list[str]
    warnings: list[str]

    def blocks(self) -> Iterator[Block]:
        """The selected data. They can be read more than once."""


def number_scans(time: Array, field: Array) -> Array:
    """Each row's scan, from 1 in order of time, whatever the order of the rows.

    A field's scan ends at a pause, or when only other fields are observed.
    """
    times, moment = np.unique(time, return_inverse=True)
    keys, of_row = np.unique(field.astype(int) * (len(times) + 1) + moment, return_inverse=True)
    when = times[keys % (len(times) + 1)]
    starts = np.append(True, (np.diff(keys) > 1) | (np.diff(when) > SCAN_GAP))
    return (1 + np.argsort(np.argsort(when[starts], kind="stable")))[np.cumsum(starts) - 1][of_row]
