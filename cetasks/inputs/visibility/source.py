"""What both kinds of file give: their fields and spectral windows, and blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from cetasks.core.model.gaussians import Array

BLOCK_VALUES = 1 << 20  # correlations read at once
ALIKE = {"ICRS": "J2000"}  # frames that CASA treats as one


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

    A flagged or unselected value has no weight. `correlations` are names such as 'RR'.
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
    notes: list[str]
    warnings: list[str]

    def blocks(self) -> Iterator[Block]:
        """The selected data. They can be read more than once."""
