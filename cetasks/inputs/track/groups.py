"""Splitting a catalogue into the sets of epochs that are linked together.

There is one set for each source, frequency band and polarisation. Rows are sorted by epoch and
flux, so the result does not depend on their order in the table.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ASTROPY_FRAMES, Direction, separation
from cetasks.core.track.campaign import OPEN, Campaign, typical
from cetasks.inputs.table.headings import heading
from cetasks.inputs.track import north
from cetasks.inputs.track.catalogue import Catalogue, source_key
from cetasks.inputs.track.columns import BAND_WIDTH
from cetasks.inputs.track.times import same_observation

# Limits for one source in one band, chosen well above real use: the longest monitoring has some
# 200 epochs of 20 components.
MOST_EPOCHS, MOST_COMPONENTS, MOST_IN_EPOCH = 1000, 10_000, 60
TOTAL_INTENSITY = ("", "I", "RR", "LL", "XX", "YY")  # products that are linked with each other
# Values are rounded to these significant digits, so that a table gives the same links after a
# change of unit or format has altered its last bits.
_DIGITS = 9


@dataclass(frozen=True)
class Group:
    """One source in one band, with N components in E epochs.

    `campaign` holds the measurements for the linker. `rows` has each component's row in the
    catalogue and `labels` the track that the user gave it, both of shape (N,). `dates` has the E
    epochs as text, for messages.
    `names` has the name of each track that the user gave one, by its number, and `doubts` the
    reasons for which an earlier output did not call it robust.
    """

    source: str
    band: str
    rows: Array
    campaign: Campaign
    labels: Array
    dates: list[str]
    names: dict[int, str] = field(default_factory=dict)
    doubts: dict[int, list[str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.source, self.band)))


def some(items: list[str], most: int = 4) -> str:
    """The first few of `items` for a message, with a count of the rest."""
    return "; ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def groups(catalogue: Catalogue) -> tuple[list[Group], list[str]]:
    """The catalogue's groups, and warnings.

    A row with no position or no positive flux is in no group, and is named in a warning. Raises
    RuntimeError if no row is left, or if a group is past the limits.
    """
    columns, warnings = _Columns(catalogue), []
    usable = np.isfinite(columns.position) & np.isfinite(columns.flux) & (columns.flux > 0)
    for rows, text in (
        (~usable, "Left out, for want of a position or a positive flux"),
        (usable & ~np.isfinite(columns.size), "Without a size, so given the usual one"),
    ):
        if rows.any():
            warnings.append(f"{text}: {some([catalogue.places[r] for r in np.flatnonzero(rows)])}.")
    if not usable.any():
        raise RuntimeError("catalogue: no row has both a position and a positive flux")
    if len(negative := np.flatnonzero(usable & (columns.size < 0))):
        raise RuntimeError(f"catalogue: {catalogue.places[negative[0]]}: the size is negative")
    members = defaultdict(list)
    sources, bands, stokes = map(catalogue.texts, ("source", "band", "stokes"))
    for row in np.flatnonzero(usable):
        product = "" if stokes[row].upper() in TOTAL_INTENSITY else f"Stokes {stokes[row].upper()}"
        members[source_key(sources[row]), bands[row].upper(), product].append(row)
    found = []
    for (_, band, product), own in sorted(members.items()):
        source = min(Counter(sources[row] for row in own).items(), key=lambda c: (-c[1], c[0]))[0]
        for rows in _bands(np.array(own), columns.frequency):
            frequency = np.median(columns.frequency[rows]) / 1e9
            words = band, f"{frequency:.3g} GHz" if frequency else "", product
            found.append(columns.group(source, " ".join(filter(None, words)), rows, warnings))
    for what, named in ("source", [g.source for g in found]), ("band", [g.band for g in found]):
        if any(named) and not all(named):
            warnings.append(f"Rows that name no {what} are linked apart from those that do.")
    return found, warnings + _aliases(columns, found)


def _bands(rows: Array, frequency: Array) -> list[Array]:
    """Split `rows` at the widest gap in frequency, until each part is within BAND_WIDTH.

    An unknown frequency is zero, so such rows form a band of their own.
    """
    values = np.unique(frequency[rows])
    if values[-1] <= BAND_WIDTH * values[0]:
        return [rows]
    low = frequency[rows] <= values[np.argmin(values[:-1] / values[1:])]
    return _bands(rows[low], frequency) + _bands(rows[~low], frequency)


def _aliases(columns: _Columns, found: list[Group]) -> list[str]:
    """A warning if sources of different names lie within an arcsecond of each other.

    Archives name one source in several ways. Only cefit's and ceuvfit's catalogues have the
    positions that show it.
    """
    places = {source_key(g.source): (g.source, columns.in_j2000(g.rows[0])[0]) for g in found}
    known = [(name, place) for name, place in places.values() if np.isfinite(place).all()]
    pairs = [
        f"{first!r} and {second!r}"
        for first, here in known
        for second, there in known
        if first < second and separation(here, there) < 1
    ]
    text = (
        "lie within an arcsecond but are linked apart. If they are one source, give them one name"
    )
    return [f"{some(pairs)} {text}."] if pairs else []


def _shortened(date: str) -> str:
    """A decimal year to the half minute."""
    return re.sub(r"^(\d{4}\.\d{6})\d+$", r"\1", date)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


class _Columns:
    """The catalogue's columns as arrays. A position is east + i north, in mas."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        r, eta, self.flux, self.size, frequency, r_err, eta_err = (
            _rounded(np.where(np.isfinite(values), values, np.nan))
            for values in map(
                catalogue.numbers, ("r", "eta", "flux", "size", "frequency", "r_err", "eta_err")
            )
        )
        angle = np.radians(np.where(r == 0, 0, eta))
        self.position = r * (np.sin(angle) + 1j * np.cos(angle))
        self.frequency = np.where(frequency > 0, frequency, 0)
        along, across = np.abs(r_err), np.abs(r * np.radians(eta_err))
        squares = (
            np.where(np.isnan(across), along, across),
            np.where(np.isnan(along), across, along),
        )
        self._error = np.nan_to_num(np.hypot(*squares) / np.sqrt(2))
        self._years, self._labels = (
            catalogue.numbers("decimal_year"),
            np.array(catalogue.table["track"]),
        )
        named = {heading(name).key: name for name in catalogue.table.colnames}
        self._names = catalogue.texts("track_name")
        self._doubts = catalogue.texts(named.get("whynotrobust", ""))
        self._dates, self._files, self._channels = map(catalogue.texts, ("date", "file", "channel"))
        frames = (catalogue.texts(named.get(key, key)) for key in ("frame", "equinox", "radesys"))
        self._frames = [north.frame_name(a or b or c) for a, b, c in zip(*frames, strict=True)]
        self._places = np.radians([catalogue.numbers(name) for name in ("lon", "lat")]).T

    def in_j2000(self, row: int) -> tuple[Direction, float]:
        """As `north.in_j2000`, and NaN if the row does not say where it is."""
        lon, lat = self._places[row].round(7)  # so that an epoch's rows share one conversion
        if not (np.isfinite(lon) and abs(lat) <= np.pi / 2):
            return (np.nan, np.nan), 0.0 if self._frames[row] in ("", "J2000") else np.nan
        return north.in_j2000(self._frames[row], (lon, lat))

    def _turns(self, rows: Array, warnings: list[str], prefix: str) -> Array:
        """What brings each row's position to J2000's north, if the rows are in several frames."""
        if not (frames := north.mixed(self._frames[row] for row in rows)):
            return np.ones(len(rows))
        angles = np.array([self.in_j2000(row)[1] for row in rows])
        if np.isnan(angles).any() or set(frames) - ASTROPY_FRAMES.keys():
            warnings.append(prefix + north.unturned(frames))
        return np.exp(-1j * np.nan_to_num(angles))

    def group(self, source: str, band: str, rows: Array, warnings: list[str]) -> Group:
        """The group of these `rows`. Any warnings about it are added to `warnings`."""
        prefix = f"{name}: " if (name := f"{source} {band}".strip()) else ""
        rows, repeats = self._ordered(rows)
        if len(repeats):
            places = some([self._catalogue.places[row] for row in repeats])
            warnings.append(f"Left out, as repeats of other rows: {places}.")
        keys = [self._epoch_key(row) for row in rows]
        is_first = np.array([True, *(a != b for a, b in pairwise(keys))])
        epoch, firsts = np.cumsum(is_first) - 1, rows[is_first]
        for count, most, what in (
            (len(firsts), MOST_EPOCHS, "epochs"),
            (len(rows), MOST_COMPONENTS, "components"),
            (np.bincount(epoch).max(), MOST_IN_EPOCH, "components in one epoch"),
        ):
            if count > most:
                raise RuntimeError(
                    f"catalogue: {prefix}{count} {what} are past the limit of {most} for one "
                    "source and band"
                )
        times, dates = self._years[firsts], [_shortened(self._dates[row]) for row in firsts]
        files = np.array([self._files[row] for row in firsts])
        close = same_observation(times, dates) & ((np.diff(times) == 0) | (files[1:] != files[:-1]))
        if twice := sorted({dates[index] for index in np.flatnonzero(close)}):
            warnings.append(
                f"{prefix}Several fits share the date {some(twice)}, and each counts as an epoch. "
                "If they are of one observation, such as its map and its visibilities, keep one."
            )
        size = self.size[rows]
        size = np.where(np.isnan(size), typical(np.nan_to_num(size)), size)
        position = self.position[rows] * self._turns(rows, warnings, prefix)
        campaign = Campaign(times, epoch, position, self.flux[rows], size, self._error[rows])
        names = {int(self._labels[row]): self._names[row] for row in rows if self._names[row]}
        labels = self._labels[rows]
        doubts = {int(n): self._shared_doubts(rows[labels == n]) for n in set(labels[labels > 0])}
        return Group(source, band, rows, campaign, labels, dates, names, doubts)

    def _shared_doubts(self, rows: Array) -> list[str]:
        """The words that most of a track's rows have: a row moved into it brings none."""
        counts = Counter(word for row in rows for word in re.findall(r"\w+", self._doubts[row]))
        return [word for word, count in counts.items() if 2 * count >= len(rows)]

    def _epoch_key(self, row: int) -> tuple[float, float, str, str]:
        return self._years[row], self.frequency[row], self._files[row], self._channels[row]

    def _ordered(self, rows: Array) -> tuple[Array, list[int]]:
        """The distinct rows in order of epoch and falling flux, and the repeated ones.

        Of equal rows, one that the user put in a track is kept.
        """
        kept: dict[tuple[object, ...], int] = {}
        repeats = []
        for row in sorted(rows.tolist(), key=lambda r: (self._labels[r] == OPEN, -self._labels[r])):
            place, size = self.position[row], np.nan_to_num(self.size[row])
            key = self._epoch_key(row), -self.flux[row], abs(place), place.real, place.imag, size
            if kept.setdefault(key, row) != row:
                repeats.append(row)
        return np.array([kept[key] for key in sorted(kept)]), sorted(repeats)
