"""Any tables of components as one, with our names and units for the columns that we use."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table, vstack

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import OPEN, UNLINKED
from cetasks.inputs.track import cells, columns, times
from cetasks.inputs.track.cells import CellError
from cetasks.inputs.track.sheet import Sheet, read_sheet

MOST_ROWS = 100_000
MOST_LABEL = 10**9
_TEXT_ROLES = ("source", "band", "stokes", "file", "flux_unit")


@dataclass(frozen=True)
class Catalogue:
    """`table` has date, decimal_year, flux, r, eta, size and track, among the input's own."""

    table: Table
    places: list[str]  # of each row, for messages
    warnings: list[str]

    def numbers(self, name: str) -> Array:
        if name not in self.table.colnames:
            return np.full(len(self.table), np.nan)
        return np.array(np.ma.filled(self.table[name], np.nan), float)

    def texts(self, name: str) -> list[str]:
        there = name in self.table.colnames
        return cells.texts(self.table[name]) if there else [""] * len(self.table)


def listed(given: Any) -> list[Any]:
    """File names as text, and tables."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    items = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]
    for item in items:
        if not isinstance(item, str | Table) and not hasattr(item, "to_records"):
            raise AssertionError(
                f"catalogue must be a file, a table or a list of them, not {type(item).__name__}"
            )
    if not items or any(isinstance(item, str) and not item for item in items):
        raise AssertionError("catalogue: name a file or a table of components")
    return items


def read_catalogue(items: Sequence[Any]) -> Catalogue:
    places: list[str] = []
    tables, warnings = [], []
    for index, item in enumerate(items, 1):
        name = repr(item) if isinstance(item, str) else f"table {index}"
        try:
            sheet = read_sheet(item)
            if len(places) + len(sheet.table) > MOST_ROWS:
                raise ValueError(f"the limit is {MOST_ROWS} rows in one call")
            tables.append(_Reader(sheet).table)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise RuntimeError(f"catalogue: {name}: {cause}") from None
        places += [f"{name}, {sheet.place(row)}" for row in range(len(sheet.table))]
        warnings += [f"{name}: {warning}" for warning in sheet.warnings]
    if not places:
        raise RuntimeError("catalogue: it has no rows")
    return Catalogue(_stacked([table for table in tables if len(table)]), places, warnings)


def _stacked(tables: list[Table]) -> Table:
    """A column that is text in one table and numbers in another becomes text."""
    for name in {name for table in tables for name in table.colnames}:
        having = [table for table in tables if name in table.colnames]
        kinds = {t[name].dtype.kind.replace("i", "f") for t in having}
        units = {str(t[name].unit) for t in having if t[name].unit}
        for table in having if len(kinds) > 1 or len(units) > 1 else []:
            unit = f" {table[name].unit}" if len(units) > 1 and table[name].unit else ""
            table[name] = np.array([text + unit for text in cells.texts(table[name])], str)
    return vstack(tables, metadata_conflicts="silent")


class _Reader:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, given = sheet, sheet.table
        if lacking := columns.missing(given.colnames):
            raise ValueError(
                f"it has no column for {', '.join(lacking)}; it needs date, flux, r, eta and size, "
                f"and its headings are {', '.join(given.colnames)[:300]!r}"
            )
        self._names = {r: given.colnames[i] for r, i in columns.roles(given.colnames).items()}
        sheet.warnings += [
            f"{taken!r} is read as {role}, and {other!r} is not. Name the right one {role!r}."
            for role, taken, other in columns.passed_over(given.colnames)
            if cells.texts(given[taken]) != cells.texts(given[other])
        ]
        measured = [given[name] for role, name in self._names.items() if role in columns.UNITS]
        typed = (cells.texts(column) for column in measured if column.dtype.kind not in "fiu")
        self._marks = set().union(*map(cells.decimal_marks, typed))
        role_of = {name: role for role, name in self._names.items() if role != "date"}
        self.table = Table()
        for name in given.colnames:
            with self._blaming(name):
                self.table[role_of.get(name, name)] = self._column(name, role_of.get(name, ""))
        with self._blaming(self._names["date"]):
            self._add_dates()
        if "flux_unit" in self._names:
            self.table["flux_unit"] = np.full(len(given), "Jy")
        if "track" not in self._names:
            self.table["track"] = np.full(len(given), OPEN)
        self._add_polar()

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            place = f"{self._sheet.place(error.row)}, " if isinstance(error, CellError) else ""
            raise ValueError(f"{place}column {name!r}: {error}") from None

    def _column(self, name: str, role: str) -> Any:
        column = self._sheet.table[name]
        if role and column.ndim > 1:
            raise ValueError("it must have one value in each row")
        if role in columns.UNITS:
            return Column(self._measured(name, role), unit=columns.UNITS[role])
        if role == "track":
            return self._labels(column)
        if role in _TEXT_ROLES or not isinstance(column, Column) or column.dtype.kind in "SOM":
            return np.array(
                cells.texts(column) if hasattr(column, "tolist") else list(map(str, column)), str
            )
        return column if self._sheet.lines is None else cells.as_typed(cells.texts(column))

    def _numbers(self, column: Any) -> tuple[Array, list[str]]:
        """And the unit in each cell."""
        if column.dtype.kind in "fiu":
            return np.array(MaskedColumn(column, dtype=float).filled(np.nan)), [""] * len(column)
        texts, values, units = cells.texts(column), np.zeros(len(column)), []
        marks = cells.decimal_marks(texts) or self._marks
        for row, text in enumerate(texts):
            try:
                values[row], unit = (np.inf, "") if text == "inf" else cells.number(text, marks)
            except ValueError as error:
                raise CellError(row, str(error)) from None
            units.append(unit)
        return values, units

    def _measured(self, name: str, role: str) -> Array:
        given, target = self._sheet.table, columns.UNITS[role]
        values, own = self._numbers(given[name])
        parent = self._names[role.removesuffix("_err")]  # an error without a unit has its value's
        stated = [str(given[n].unit or "") or columns.heading(n).unit for n in (name, parent)]
        shared = [stated[0] or stated[1]] * len(values)
        if target == "Jy" and "flux_unit" in self._names and not any(stated):
            shared = cells.texts(given[self._names["flux_unit"]])
        units = np.array([a or b for a, b in zip(own, shared, strict=True)], str)
        named, bare = set(own) - {""}, np.flatnonzero((units == "") & (np.abs(values) > 0))
        if len(bare) and any(columns.factor(unit, target) != 1 for unit in named):
            raise CellError(int(bare[0]), "it has no unit, though other cells have one")
        for unit in sorted(set(units.tolist()) - {""}):
            try:
                values[units == unit] *= columns.factor(unit, target)
            except ValueError as error:
                raise CellError(int(np.argmax(units == unit)), str(error)) from None
        if role == "frequency":  # radio bands: bare numbers below 1000 are GHz, then MHz, then Hz
            values *= np.select([units != "", values < 1e3, values < 1e6], [1, 1e9, 1e6], 1)
        if (
            role == "eta"
            and not any(units)
            and 1 < np.nanmax(np.abs(values), initial=0) <= 2 * np.pi
        ):
            self._sheet.warnings.append(
                f"{name!r} is read in degrees, but stays within 2 pi. If it is in radians, "
                f"head it '{name} (rad)'."
            )
        return values

    def _labels(self, column: Any) -> Array:
        values, units = self._numbers(column)
        wrong = ~np.isin(
            np.nan_to_num(values), np.clip(np.rint(np.nan_to_num(values)), UNLINKED, MOST_LABEL)
        )
        if len(rows := np.flatnonzero(wrong | (np.array(units, str) != ""))):
            reason = "must be 0 for the core, 1 and up for a knot, -1 for none, or empty"
            raise CellError(int(rows[0]), f"{cells.texts(column)[rows[0]]!r} {reason}")
        return np.where(np.isnan(values), OPEN, values).astype(int)

    def _add_dates(self) -> None:
        given, name = self._sheet.table, self._names["date"]
        texts, (key, unit) = cells.texts(given[name]), columns.heading(name)
        others = {columns.heading(other).key: other for other in given.colnames}
        if key == "year" and "month" in others:
            days = cells.texts(given[others["day"]]) if "day" in others else ["15"] * len(texts)
            texts = list(
                map("-".join, zip(texts, cells.texts(given[others["month"]]), days, strict=True))
            )
        found = times.moments(texts, not {"mjd", "jd"}.isdisjoint((key, unit)))
        if key == "date" and name != "date":
            self.table.rename_column(name, "date")
        if not (key == "date" and not unit and self.table["date"].dtype.kind in "fi"):
            self.table["date"] = np.array(
                [t.isoformat().removesuffix("T00:00:00") for t in found], str
            )
        self.table["decimal_year"] = np.array(list(map(times.decimal_year, found)), float)

    def _add_polar(self) -> None:
        table = self.table
        if "r" in self._names:
            return
        east, north = np.array(table["east"]), np.array(table["north"])
        table["r"] = Column(np.hypot(east, north), unit="mas")
        table["eta"] = Column(np.degrees(np.arctan2(east, north)), unit="deg")
        if errors := [table[n] for n in ("east_err", "north_err") if n in self._names]:
            table["r_err"] = Column(np.sqrt(np.mean(np.square(errors), axis=0)), unit="mas")
        if columns.heading(self._names["east"]).key in ("x", "dx"):
            self._sheet.warnings.append(
                "x is read as east and y as north, in mas unless their headings give a unit. "
                "Name them east and north to say that this is right."
            )
