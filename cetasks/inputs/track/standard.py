"""One table of components in cetrack's standard form: its names, its units, and every cell filled.

The columns of `columns.roles` are renamed and converted. All others are passed on as they are.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np
from astropy.table import Column, Table

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import OPEN
from cetasks.inputs.table import cells, headings
from cetasks.inputs.table.cells import CellError
from cetasks.inputs.table.sheet import Sheet
from cetasks.inputs.track import columns, conventions, labels, times

_TEXT_ROLES = ("source", "band", "stokes", "file", "flux_unit")


def standard_table(sheet: Sheet) -> Table:
    """The sheet with date, decimal_year, flux (Jy), r (mas), eta (deg), size (mas) and track.

    If it has tracks with names, those are in `track_name`, and their `track` is still OPEN.
    Warnings are added to the sheet's. Raises ValueError with the row and the column at fault.
    """
    return _Converter(sheet).table


class _Converter:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._given = sheet, sheet.columns
        self._write_out_conventions()
        found, given = list(self._given), self._given
        sheet.warnings += [
            f"{found[taken]!r} is read as {role}, and {found[other]!r} is not. Name the right one "
            f"{role!r}."
            for role, taken, other in columns.passed_over(sheet.headings)
            if cells.texts(given[found[taken]]) != cells.texts(given[found[other]])
        ]
        sheet.warnings += [
            f"line {remark.number} is no row of the table, and is skipped."
            for remark in sheet.remarks
        ]
        measured = [given[name] for role, name in self._names.items() if role in columns.UNITS]
        typed = (cells.texts(column) for column in measured if column.dtype.kind not in "fiu")
        self._marks = set().union(*map(cells.decimal_marks, typed))
        role_of = {name: role for role, name in self._names.items() if role != "date"}
        self.table = Table()
        for name in given:
            with self._blaming(name):
                self.table[role_of.get(name, name)] = self._column(name, role_of.get(name, ""))
        with self._blaming(self._names["date"]):
            self._add_dates()
        if "flux_unit" in self._names:
            self.table["flux_unit"] = np.full(len(self.table), "Jy")
        self._add_tracks()
        self._add_polar()
        # A size that is a limit, or only an ellipse's longer axis, overstates the area.
        limits = [text.startswith(("<", "\u2264")) for text in self._texts("size")]
        if "tb" not in given and (any(limits) or columns.has_ellipses(sheet.headings)):
            self.table["tb_is_lower_limit"] = np.array(limits) | columns.has_ellipses(
                sheet.headings
            )

    def _find_roles(self) -> None:
        found = list(self._given)
        self._names = {role: found[i] for role, i in columns.roles(self._sheet.headings).items()}
        parts = {part: found[i] for part, i in columns.date_parts(self._sheet.headings).items()}
        self._date_parts = parts if parts.get("year") == self._names.get("date") else {}

    def _texts(self, role: str) -> list[str]:
        name = self._names.get(role)
        return cells.texts(self._given[name]) if name else [""] * len(self._sheet.places)

    def _write_out_conventions(self) -> None:
        """Fill in what is printed once or in subheadings, and find a column of sources."""
        sheet, given = self._sheet, self._given
        self._find_roles()
        said = conventions.from_subheadings(sheet)
        for role in {"date", "frequency"} & set(said):
            if all(map(cells.is_empty, self._texts(role))):
                given[self._names.get(role, role)] = np.array(said[role], str)
        if lacking := columns.missing(sheet.headings):
            raise ValueError(
                f"it has no column for {', '.join(lacking)}; it needs date, flux, r, eta and size, "
                f"and its headings are {', '.join(given)[:300]!r}"
            )
        self._find_roles()
        files = self._texts("file")
        once = [self._names.get(role) for role in ("date", "source", "frequency", "band")]
        for name in filter(None, {*once, *self._date_parts.values()}):
            given[name] = given[name][conventions.repeated_rows(cells.texts(given[name]), files)]
        epochs: list[tuple[str, ...]]
        epochs = list(zip(self._date_texts(), self._texts("frequency"), files, strict=True))
        # A column called Name or ID may hold sources or knots, and so may the subheadings.
        for name in [name for name in given if sheet.heading(name).key in ("name", "id", "iau")]:
            texts = cells.texts(given[name])
            texts = [texts[row] for row in conventions.repeated_rows(texts, files)]
            if "source" not in self._names and conventions.names_what(texts, epochs) == "source":
                given["source"], self._names["source"] = np.array(texts, str), "source"
        names = said.get("name", [])
        role = conventions.names_what(names, epochs) if len(set(names)) > 1 else ""
        if role and role not in self._names:
            given[role], self._names[role] = np.array(names, str), role
            sheet.remarks[:] = [r for r in sheet.remarks if not r.text.startswith(tuple(names))]
            sheet.warnings.append(f"its subheadings are read as the names of {role}s.")
        epochs = [(s, *epoch) for s, epoch in zip(self._texts("source"), epochs, strict=True)]
        rows = conventions.repeated_rows(texts := self._texts("track"), files)
        if np.any(np.diff(rows) == 0) and conventions.names_what(rows.tolist(), epochs) == "track":
            given[self._names["track"]] = np.array(texts, str)[rows]

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            place = f"{self._sheet.places[error.row]}, " if isinstance(error, CellError) else ""
            raise ValueError(f"{place}column {name!r}: {error}") from None

    def _column(self, name: str, role: str) -> Any:
        column = self._given[name]
        if role and column.ndim > 1:
            raise ValueError("it must have one value in each row")
        if role in columns.UNITS:
            return Column(self._measured(name, role), unit=columns.UNITS[role])
        is_plain = isinstance(column, Column) or type(column) is np.ndarray
        if role in (*_TEXT_ROLES, "track") or not is_plain or column.dtype.kind in "SOM":
            return np.array(cells.texts(column), str)
        return cells.as_typed(cells.texts(column)) if self._sheet.is_text else column

    def _measured(self, name: str, role: str) -> Array:
        """A column in its role's unit, from the unit in each cell, its heading or `flux_unit`."""
        target = columns.UNITS[role]
        values, own = cells.numbers(self._given[name], self._marks)
        parent = self._names[role.removesuffix("_err")]  # an error without a unit has its value's
        stated = self._sheet.heading(name).unit or self._sheet.heading(parent).unit
        shared = self._texts("flux_unit") if target == "Jy" and not stated else [stated] * len(own)
        units = np.array([a or b for a, b in zip(own, shared, strict=True)], str)
        named, bare = set(own) - {""}, np.flatnonzero((units == "") & (np.abs(values) > 0))
        for unit in sorted(set(units.tolist()) - {""}):
            try:
                values[units == unit] *= headings.factor(unit, target)
            except ValueError as error:
                raise CellError(int(np.argmax(units == unit)), str(error)) from None
        if len(bare) and any(headings.factor(unit, target) != 1 for unit in named):
            raise CellError(int(bare[0]), "it has no unit, though other cells have one")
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

    def _date_texts(self) -> list[str]:
        parts = {part: cells.texts(self._given[name]) for part, name in self._date_parts.items()}
        return times.from_parts(**parts) if parts else self._texts("date")

    def _add_dates(self) -> None:
        name, texts = self._names["date"], self._date_texts()
        key, unit = self._sheet.heading(name)
        found = times.moments(texts, name if self._date_parts or not unit else f"{name} {unit}")
        if not any(":" in text for text in texts):
            found = self._with_hours(found, name)
        if key == "date" and name != "date":
            self.table.rename_column(name, "date")
        if not (key == "date" and not unit and self.table["date"].dtype.kind in "fi"):
            self.table["date"] = np.array(
                [t.isoformat().removesuffix("T00:00:00") for t in found], str
            )
        self.table["decimal_year"] = np.array(list(map(times.decimal_year, found)), float)

    def _with_hours(self, found: list[datetime], own: str) -> list[datetime]:
        """Papers print the day, and then an MJD or a time that has the hour too."""
        has_hours = any(moment.time() != datetime.min.time() for moment in found)
        for name in columns.hour_columns(self._given, self._sheet.headings):
            texts = cells.texts(self._given[name])
            texts = [texts[row] for row in conventions.repeated_rows(texts, self._texts("file"))]
            heading = f"{name} {self._sheet.heading(name).unit}"
            # A decimal year's hour is that of its rounding, so an MJD is better.
            if name == own or (has_hours and ("jd" in own.lower() or "jd" not in heading.lower())):
                continue
            try:
                if (timed := times.with_hours(found, texts, heading)) != found:
                    return timed
            except CellError as error:
                self._sheet.warnings.append(
                    f"{self._sheet.places[error.row]}, column {name!r}: {error}, so the times are "
                    f"those of {own!r} alone."
                )
        return found

    def _add_tracks(self) -> None:
        """An earlier output's `track_name` counts only for rows that still have their number."""
        table, names = self.table, [""] * len(self.table)
        numbers = np.full(len(table), OPEN)
        if "track" in self._names:
            with self._blaming(self._names["track"]):
                numbers, names = labels.read_labels(table["track"])
        table["track"] = numbers
        if "track_name" in table.colnames:
            earlier = cells.texts(self._given["track_name"])
            names = np.where(numbers == OPEN, names, earlier).tolist()
        if any(names) or "track_name" in table.colnames:
            table["track_name"] = np.array(names, str)

    def _add_polar(self) -> None:
        table = self.table
        if "r" in self._names:
            return
        east, north = np.array(table["east"]), np.array(table["north"])
        table["r"] = Column(np.hypot(east, north), unit="mas")
        table["eta"] = Column(np.degrees(np.arctan2(east, north)), unit="deg")
        if errors := [table[n] for n in ("east_err", "north_err") if n in self._names]:
            table["r_err"] = Column(np.sqrt(np.mean(np.square(errors), axis=0)), unit="mas")
        if self._sheet.heading(self._names["east"]).key in ("x", "dx"):
            self._sheet.warnings.append(
                "x is read as east and y as north, in mas unless their headings give a unit. "
                "Name them east and north to say that this is right."
            )
