"""cetrack's `catalogue`: any tables of components and Difmap models, read into one table."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN
from cetasks.inputs import limits
from cetasks.inputs.table import cells
from cetasks.inputs.table.sheet import NoTable, Sheet, read_sheet
from cetasks.inputs.track import columns, conventions, labels, models
from cetasks.inputs.track.standard import standard_table


@dataclass(frozen=True)
class Catalogue:
    """All the rows of a call.

    `table` has the columns of `standard.standard_table` among the input's own, and every track in
    it has a number. `places` name each row's file and line, for messages.
    """

    table: Table
    places: list[str]
    warnings: list[str]

    def numbers(self, name: str) -> Array:
        """A column as floats, shape (N,), with NaN where it is empty, absent or of text."""
        if name not in self.table.colnames or self.table[name].dtype.kind not in "fiu":
            return np.full(len(self.table), np.nan)
        return np.array(np.ma.filled(self.table[name], np.nan), float)

    def texts(self, name: str) -> list[str]:
        """A column as text, with "" where it is empty or there is no such column."""
        there = name in self.table.colnames
        return cells.texts(self.table[name]) if there else [""] * len(self.table)


def source_key(name: str) -> str:
    """A source's name without case, spaces or underscores, so that 3C 279 matches 3c279."""
    return re.sub(r"[\s_]", "", name.casefold().replace("\u2212", "-").replace("\u2013", "-"))


def listed(given: Any) -> list[Any]:
    """The argument as a list of file names and tables. A folder gives its Difmap models."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    items = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]
    for item in items:
        if not isinstance(item, str | Table) and not hasattr(item, "to_records"):
            raise AssertionError(
                f"catalogue must be a file, a table or a list of them, not {type(item).__name__}"
            )
    if not items or any(isinstance(item, str) and not item for item in items):
        raise AssertionError("catalogue: name a file or a table of components")
    return [found for item in items for found in _unfolded(item)]


def _unfolded(item: Any) -> list[Any]:
    if not (isinstance(item, str) and os.path.isdir(os.path.expanduser(item))):
        return [item]
    if not (found := models.in_folder(item)):
        raise RuntimeError(
            f"catalogue: {item!r}: it is a folder with no Difmap models; name its tables, or fit "
            "its files first, as in cefit FILES --table all.csv"
        )
    return found


def read_catalogue(items: Sequence[Any]) -> Catalogue:
    """Read the items that `listed` gave. Raises RuntimeError with the file, line and cause."""
    readers: list[tuple[str, Callable[[], Sheet]]] = []
    model_files = []
    for index, item in enumerate(items, 1):
        if models.is_model(item):
            model_files.append(item)
        else:
            name = repr(item) if isinstance(item, str) else f"table {index}"
            readers.append((name, partial(_read_table, item)))
    readers += [("", partial(models.read_models, model_files))] * bool(model_files)
    places: list[str] = []
    tables, warnings = [], []
    for name, read in readers:
        try:
            sheet = read()
            if len(places) + len(sheet.places) > limits.TABLE_ROWS:
                raise ValueError(f"the limit is {limits.TABLE_ROWS} rows in one call")
            tables.append(standard_table(sheet))
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise RuntimeError(f"catalogue: {name}{name and ': '}{cause}") from None
        places += [f"{name}{name and ', '}{place}" for place in sheet.places]
        warnings += [f"{name}{name and ': '}{warning}" for warning in sheet.warnings]
    if not places:
        raise RuntimeError("catalogue: it has no rows")
    catalogue = Catalogue(_stacked([table for table in tables if len(table)]), places, warnings)
    _settle_tracks(catalogue)
    return catalogue


def _read_table(item: Any) -> Sheet:
    try:
        sheet = read_sheet(item, columns.missing)
    except NoTable as error:
        command = f"{'ceuvfit' if error.is_uv else 'cefit'} FILES --ncomp auto --table all.csv"
        raise ValueError(f"{error}; fit the epochs first, as in {command}") from None
    if sheet.is_text and columns.missing(sheet.headings) == ["date"]:  # it may be in subheadings
        return read_sheet(item, lambda found: [r for r in columns.missing(found) if r != "date"])
    return sheet


def _stacked(tables: list[Table]) -> Table:
    """One table of all. A column that is text in one and numbers in another becomes text."""
    for name in {name for table in tables for name in table.colnames}:
        having = [table for table in tables if name in table.colnames]
        kinds = {t[name].dtype.kind.replace("i", "f") for t in having}
        units = {str(t[name].unit) for t in having if t[name].unit}
        for table in having if len(kinds) > 1 or len(units) > 1 else []:
            unit = f" {table[name].unit}" if len(units) > 1 and table[name].unit else ""
            table[name] = np.array([text + unit for text in cells.texts(table[name])], str)
    return vstack(tables, metadata_conflicts="silent")


def _settle_tracks(catalogue: Catalogue) -> None:
    """Number the named tracks, and put a core with no position at the origin, source by source."""
    table, names = catalogue.table, np.array(catalogue.texts("track_name"), object)
    r, flux, track = catalogue.numbers("r"), catalogue.numbers("flux"), np.array(table["track"])
    keys = map(catalogue.texts, ("decimal_year", "frequency", "band", "file", "channel"))
    epochs = list(zip(*keys, strict=True))
    for own in conventions.rows_by(list(map(source_key, catalogue.texts("source")))):
        rows, own_epochs = np.array(own), [epochs[row] for row in own]
        if any(names[rows]):
            track[rows], names[rows], warnings = labels.number_names(
                track[rows], names[rows].tolist(), own_epochs, r[rows], flux[rows]
            )
            catalogue.warnings.extend(f"{catalogue.places[own[0]]}: {w}" for w in warnings)
        implied = conventions.implied_cores(own_epochs, r[rows], flux[rows], track[rows] == OPEN)
        track[rows[implied]] = CORE
    table["track"] = track
    if "track_name" in table.colnames:
        table["track_name"] = names.astype(str)
    for name in {"r", "eta", "east", "north"} & set(table.colnames):
        if table[name].dtype.kind == "f":
            table[name][(track == CORE) & np.isnan(r)] = 0.0
