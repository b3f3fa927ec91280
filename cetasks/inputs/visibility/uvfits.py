"""A UVFITS file (AIPS Memo 117), with fields, windows and stations numbered as by importuvfits."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.inputs.visibility.aipstables import Table, read_tables
from cetasks.inputs.visibility.groups import Groups
from cetasks.inputs.visibility.selection import Selection, Station, stand_in
from cetasks.inputs.visibility.source import Block, Field, Rows, Window, number_scans

# -9 is Difmap's I from whichever parallel hands there are.
CORRELATIONS = {1: "I", 2: "Q", 3: "U", 4: "V", -1: "RR", -2: "LL", -3: "RL", -4: "LR"}
CORRELATIONS |= {-5: "XX", -6: "YY", -7: "XY", -8: "YX", -9: "I"}
EQUINOXES = {1950: "B1950", 2000: "J2000", -1: "APP"}  # -1 is AIPS's for apparent places
MJD_ZERO = 2_400_000.5
LARGE_ARRAY = 65_536  # from here on, a baseline's code has room for 2047 stations
MOST_STATIONS = 2048
MOST_WINDOWS = 4096


class UVFits:
    """A `Source`. Raises ValueError with the cause if the file cannot be understood."""

    def __init__(self, file: IO[bytes], selection: Selection, session: Session) -> None:
        self._groups = Groups(file)
        self._tables = read_tables(file)
        self.notes: list[str] = []
        self.warnings = [
            f"The file's {name} table is not applied. If it should be, apply it first, for "
            "instance with SPLIT in AIPS."
            for name in ("AIPS FG", "AIPS CL", "AIPS PO")
            if any(table.length for table in self._named(name))
        ]
        if any(re.match("UU.*NCP", str(value)) for value in self._groups.values.values()):
            self.warnings.append(
                "The file's u and v are for the NCP projection, and are taken for SIN: offsets to "
                "the north, and sizes, may be wrong."
            )
        cards = [table.cards for table in self._named("AIPS AN")]
        scale = str(cards[0].get("TIMSYS", cards[0].get("TIMESYS", ""))) if cards else ""
        self.time_scale = "TAI" if scale.strip().upper() in ("IAT", "TAI") else "UTC"
        if len({str(own["FREQ"]) for own in cards if own.get("FREQ")}) > 1:
            self.warnings.append(
                "The file's subarrays have different reference frequencies, and the header's is "
                "used for all. Split them, and fit each on its own."
            )
        self._offsets: dict[int, Array] = {}  # each source's own, in Hz for each IF
        self.unit = str(self._groups.values.get("BUNIT", ""))
        self.hands_add_up = str(self._groups.values.get("POLCONV")).strip().lower() == "sum"
        self._correlations = self._read_correlations()
        self.fields = self._read_fields()
        self._setups, self.windows = self._read_windows()
        self._stations: list[Station] = []
        self._names_matter = "antenna" in selection.expressions
        self._station_ids = self._read_stations()
        parts = zip(*map(self._columns, self._groups.read()), strict=True)
        time, first, second, field, uvw, lengths, self._setup = map(np.concatenate, parts)
        self._rows = Rows(time, first, second, field, uvw, lengths, number_scans(time, field))
        bands = self._groups.length("IF")
        self._chosen = np.full((len(time), bands), not selection)
        self.channels: dict[int, Array] = {}
        if selection:  # CASA's own parser chooses among rows that stand for the file's
            windows = self._setup[:, None] * bands + np.arange(bands)
            path = stand_in(session, self.fields, self.windows, self._stations, self._rows, windows)
            numbers, self.channels = selection.apply(path, self.windows, session)
            self._chosen.flat[numbers] = True

    def blocks(self) -> Iterator[Block]:
        part, bands = slice(0, 0), self._groups.length("IF")
        for raw in self._groups.read():
            part = slice(part.stop, part.stop + len(raw))
            rows, setup = self._rows.take(part), self._setup[part]
            values, weights = self._groups.data(raw)
            for index, field in np.unique([setup, rows.field], axis=1).T.tolist():
                for band, offset in enumerate(self._offsets.get(field, np.zeros(bands)).tolist()):
                    kept = self._chosen[part, band] & (setup == index) & (rows.field == field)
                    if kept.any():
                        own = values[kept, band], weights[kept, band], offset
                        yield Block(index * bands + band, rows.take(kept), self._correlations, *own)

    def _named(self, name: str) -> list[Table]:
        return [table for table in self._tables if table.name == name]

    def _read_correlations(self) -> list[str]:
        groups = self._groups
        first = groups.card("CRVAL", "STOKES")
        pixels = np.arange(groups.length("STOKES")) + 1 - groups.card("CRPIX", "STOKES", 1)
        codes = (first + pixels * groups.card("CDELT", "STOKES", math.copysign(1, first))).tolist()
        if not all(code in CORRELATIONS for code in codes) or len(set(codes)) < len(codes):
            raise ValueError(f"its Stokes codes, {codes[:4]}, are not valid")
        return [CORRELATIONS[code] for code in codes]

    def _read_fields(self) -> dict[int, Field]:
        groups, frame, frames = self._groups, self._frame(), dict[int, str]()
        tables = self._named("AIPS SU")
        if tables and groups.has("SOURCE"):
            table = tables[0]
            ids = table.integers("ID. NO.")
            places = zip(table.numbers("RAEPO")[:, 0], table.numbers("DECEPO")[:, 0], strict=True)
            found = list(zip(ids, table.names("SOURCE"), places, strict=True))
            if "EPOCH" in table.columns:
                epochs = zip(ids, table.numbers("EPOCH")[:, 0].tolist(), strict=True)
                frames = {number: EQUINOXES.get(round(year), "") for number, year in epochs if year}
            if "FREQOFF" in table.columns:
                offsets = table.numbers("FREQOFF")
                if offsets.any() and offsets.shape[1] != groups.length("IF"):
                    raise ValueError("the FREQOFF of its AIPS SU table does not match its IFs")
                self._offsets = {
                    n - 1: own for n, own in zip(ids, offsets, strict=True) if own.any()
                }
        else:
            place = tuple(
                groups.card("CRVAL", k, groups.values.get(f"OBS{k}")) for k in ("RA", "DEC")
            )
            found = [(1, groups.values.get("OBJECT", "").strip(), place)]
        if not all(abs(dec) <= 90 and abs(ra) <= 720 and n > 0 for n, _, (ra, dec) in found):
            raise ValueError("its phase centre is not on the sky")
        # A source's own equinox wins over the header's, unless that only names its kind of J2000.
        frames = {n: f for n, f in frames.items() if frame in ("J2000", "B1950") or f != "J2000"}
        return {
            number - 1: Field(
                name, (math.radians(ra), math.radians(dec)), frames.get(number, frame)
            )
            for number, name, (ra, dec) in found
        }

    def _frame(self) -> str:
        values = self._groups.values
        if any(str(value).startswith("GLON") for key, value in values.items() if "CTYPE" in key):
            return "GALACTIC"
        if values.get("RADESYS", "").strip().upper() == "ICRS":
            return "ICRS"
        equinox = str(values.get("EQUINOX", values.get("EPOCH", 2000)))
        year = re.match(r"\s*[BJ]?(-?\d+)", equinox)
        return EQUINOXES.get(int(year[1]), "") if year and int(year[1]) else "J2000"

    def _read_windows(self) -> tuple[list[int], list[Window]]:
        """The numbers of the frequency setups, and every IF of each."""
        groups, tables = self._groups, self._named("AIPS FQ")
        bands, channels = groups.length("IF"), groups.length("FREQ")
        step = groups.card("CDELT", "FREQ", 0 if channels == 1 else None)
        setups, offsets, widths = [1], np.zeros((1, 1)), np.full((1, 1), step)
        if tables:
            setups = tables[0].integers("FRQSEL")
            offsets, widths = tables[0].numbers("IF FREQ"), tables[0].numbers("CH WIDTH")
            widths = self._signed(widths, tables[0], step)
        elif bands > 1:
            raise ValueError(f"it has {bands} IFs but no AIPS FQ table; it may be truncated")
        if not offsets.shape[1] == widths.shape[1] == bands or offsets.size > MOST_WINDOWS:
            raise ValueError(f"its AIPS FQ table does not describe its {bands} IFs")
        pixels = np.arange(channels) + 1 - groups.card("CRPIX", "FREQ", 1)
        reference = groups.card("CRVAL", "FREQ")
        return setups, [
            Window(reference + offset + pixels * (width or step), np.full(channels, width or step))
            for offset, width in zip(offsets.ravel(), widths.ravel(), strict=True)
        ]

    def _signed(self, widths: Array, table: Table, step: float) -> Array:
        """The FQ table's channel widths, negative where the frequencies descend.

        AIPS, pyuvdata and CASA sign CH WIDTH, and CASA's SIDEBAND says nothing of the order.
        Difmap, and CASA for WSRT, leave the sign to SIDEBAND. CDELT, `step`, has the first IF's.
        """
        if (widths < 0).any() or self._groups.length("FREQ") == 1:
            return widths
        sides = table.numbers("SIDEBAND") if "SIDEBAND" in table.columns else np.empty(0)
        if sides.shape == widths.shape and sides[0, 0] * step > 0 and (sides < 0).any():
            if step < 0 or self._groups.through_difmap:
                return np.copysign(widths, sides)
            if "casa" not in str(self._groups.values.get("ORIGIN")).lower():
                self.warnings.append(
                    "Some IFs have a SIDEBAND of -1 but a positive CH WIDTH, and their channels "
                    "are taken to rise in frequency. If they descend, make CH WIDTH negative."
                )
        return np.copysign(widths, step)

    def _read_stations(self) -> dict[tuple[int, int], int]:
        """Stations by subarray and number. Numbers repeat in subarrays, so names tell."""
        ids: dict[tuple[int, int], int] = {}
        for order, table in enumerate(self._named("AIPS AN")):
            known = {station.place: index for index, station in enumerate(self._stations)}
            lowest = min(table.integers("NOSTA"))
            for number, name in zip(table.integers("NOSTA"), table.names("ANNAME"), strict=True):
                if not 0 <= number <= MOST_STATIONS:
                    raise ValueError(f"its AIPS AN table has a station number {number}")
                index = known[name] if name and name in known else len(self._stations)
                if order == 0:  # some converters count from zero
                    index = number - min(lowest, 1)
                self._stations += [Station("", "")] * (index + 1 - len(self._stations))
                if not self._stations[index].name:
                    self._stations[index] = Station(str(index + 1), name)
                ids[table.version, number] = index
        return ids

    def _station(self, subarray: int, number: int) -> int:
        """One that no table lists is a station of its own."""
        if (subarray, number) not in self._station_ids:
            if len(self._stations) > 2 * MOST_STATIONS:
                raise ValueError("its baselines name more stations than any array has")
            if self._named("AIPS AN") and self._names_matter:
                self._names_matter = False  # one warning is enough
                self.warnings.append(
                    f"The file's baselines have a station number {number} that its AIPS AN table "
                    "lacks, so names in antenna may select the wrong stations."
                )
            self._station_ids[subarray, number] = len(self._stations)
            self._stations.append(Station(str(number), ""))
        return self._station_ids[subarray, number]

    def _columns(self, raw: Array) -> tuple[Array, ...]:
        """Those of `Rows` but the scan, and each row's frequency setup, for a block of groups."""
        groups = self._groups

        def whole(name: str, default: float | None = None) -> Array:
            return _integers(groups.parameter(raw, name, default), name)

        if groups.has("ANTENNA1") and groups.has("ANTENNA2"):
            numbers = np.array([whole("ANTENNA1"), whole("ANTENNA2")])
            subarray = whole("SUBARRAY", 1)
        else:
            hundredths = _integers(100 * groups.parameter(raw, "BASELINE"), "BASELINE")
            code, subarray = hundredths // 100, hundredths % 100 + 1
            large = np.divmod(code - LARGE_ARRAY, MOST_STATIONS)
            numbers = np.where(code > LARGE_ARRAY, large, np.divmod(code, 256))
        pairs, where = np.unique(subarray << 32 | numbers, return_inverse=True)
        stations = np.array([self._station(*divmod(pair, 1 << 32)) for pair in pairs.tolist()])
        first, second = stations[where].reshape(2, -1)
        time = (groups.parameter(raw, "DATE") - MJD_ZERO) * 86400
        uvw = np.column_stack([groups.parameter(raw, name) for name in ("UU", "VV", "WW")])
        field = whole("SOURCE", 1) - 1
        if not self._named("AIPS SU") and np.ptp(field) == 0:
            field[:] = 0
        if not np.isin(field, list(self.fields)).all():
            raise ValueError("it has data of a source that no AIPS SU table lists")
        setup = np.zeros(len(raw), int)
        if len(self._setups) > 1:
            matches = whole("FREQSEL", self._setups[0])[:, None] == self._setups
            if not matches.any(axis=1).all():
                raise ValueError("it has data of a frequency setup that its AIPS FQ table lacks")
            setup = matches.argmax(axis=1)
        return time, first, second, field, uvw, groups.parameter(raw, "INTTIM", 0), setup


def _integers(values: Array, name: str) -> Array:
    if not ((values >= 0) & (values < 2**31)).all():
        raise ValueError(f"its {name} parameter holds values that are not valid")
    return np.rint(values).astype(np.int64)
