"""Visibilities, and the observation that they come from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from cetasks.core.model.gaussians import Array

CHUNK = 1 << 15  # visibilities worked on at once: their temporaries stay in the cache


@dataclass(frozen=True)
class Records:
    """The rows of a file: one baseline at one time, each array (records,).

    `time` is in seconds since MJD 0. `first` and `second` are the stations, counted from zero.
    `scan` is the file's number for the scan, where that is known.
    """

    time: Array
    first: Array
    second: Array
    scan: Array | None = None


@dataclass(frozen=True)
class Visibilities:
    """Unflagged Stokes I, each array (n,): `values` in Jy, u, v, w in wavelengths, and Hz.

    Only `frequencies` need double precision: single has steps of 33 kHz at 345 GHz.
    A source l east and m north of the phase centre has the phase +2 pi (ul + vm + w (n - 1)).
    `record` is each visibility's index into `records`: channels share one. `polarised` holds the
    values and weights of any of Q, U and V, by name; a weight of zero is a flag there.
    """

    u: Array
    v: Array
    w: Array
    values: Array
    weights: Array
    frequencies: Array
    record: Array
    records: Records
    polarised: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Observation:
    """What was observed, and when.

    `centre` is the phase centre in radians, and `frequency` the weighted mean in Hz.
    `channel_width` is a share of the frequency. `integration` is in seconds, or 0 if unknown.
    """

    path: str
    source: str
    date: str
    frame: str
    centre: tuple[float, float]
    frequency: float
    channel_width: float
    integration: float
    time_scale: str = "UTC"


def chunks(count: int) -> Iterator[slice]:
    """Slices that cover `count` visibilities, CHUNK at a time."""
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))
