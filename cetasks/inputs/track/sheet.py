"""A file or a table in memory as columns under their headings, with the place of each row."""

from __future__ import annotations

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Column, Table

from cetasks.inputs.textfile import read_text
from cetasks.inputs.track import columns

MOST_BYTES = 64 << 20
MOST_TITLE_LINES = 200
_DELIMITERS = ",;\t|& "
_RULE = re.compile(r"[\s|+:=_-]*|\s*\\.*")  # drawn across a table, in plain text or in LaTeX
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|[!%])')  # a spreadsheet's #REF! is none


@dataclass
class Sheet:
    """`lines` are those of a text file, whose cells are all still text."""

    table: Table
    lines: list[int] | None = None
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


def read_sheet(given: Any) -> Sheet:
    """Raises OSError, or ValueError with the cause."""
    if hasattr(given, "to_records"):
        return Sheet(Table.from_pandas(given))
    if not isinstance(given, str):
        return Sheet(Table(given, copy=True))
    path = os.path.expanduser(given)
    if os.path.isdir(path):
        raise ValueError("it is a folder; fit its files first, as in cefit FILES --table all.csv")
    if os.path.getsize(path) > MOST_BYTES:
        raise ValueError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB")
    if os.path.isfile(path):
        with open(path, "rb") as file:
            start = file.read(8)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("it is a workbook or an archive; save the table as CSV")
        if start == b"SIMPLE  ":
            return _from_fits(path)
    if path.lower().endswith((".mod", ".mfit")):
        raise ValueError(
            "a Difmap model has no date; gather the epochs' components in one table with the "
            "columns date, flux, r, eta and size"
        )
    text = read_text(path, MOST_BYTES)
    if text.lstrip().startswith("# %ECSV"):
        return _by_astropy(text.strip().split("\n"), "ascii.ecsv")
    if "<VOTABLE" in text[:4096]:
        body = re.sub(r"^\s*<\?xml.*?\?>", '<?xml version="1.0"?>', text)
        return _by_astropy(io.BytesIO(body.encode()), "votable", use_names_over_ids=True)
    if "Byte-by-byte Description" in text:
        return _by_astropy(text.split("\n"), "ascii.cds")
    return _from_text(text.split("\n"))


def _from_fits(path: str) -> Sheet:
    """Maps and visibilities have tables too, of CLEAN components or of stations."""
    with open(path, "rb") as file:
        header = file.read(2880).decode("latin-1")
    if not re.search(r"NAXIS   = +[1-9]", header):
        return _by_astropy(path, "fits")
    with suppress(ValueError):
        if not columns.missing((sheet := _by_astropy(path, "fits")).table.colnames):
            return sheet
    is_uv = re.search(r"NAXIS1  = +0 ", header)
    what, task = ("visibilities", "ceuvfit") if is_uv else ("an image", "cefit")
    raise ValueError(
        f"it holds {what}; fit the epochs first, as in {task} FILES --ncomp auto --table all.csv"
    )


def _by_astropy(source: Any, kind: str, **options: Any) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Sheet(Table.read(source, format=kind, **options))
    except Exception as error:  # its readers raise every kind
        cause = " ".join(str(error).split())[:200]
        hint = '; an empty cell is written ""' if "inconsistent" in cause else ""
        raise ValueError(f"it is no readable {kind.split('.')[-1]} table ({cause}){hint}") from None


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """With the index of each row's first line: a quoted cell may span several."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").replace("\xa0", " ").strip() for line in lines]
    lines = [line.rstrip().removesuffix("\\\\") if delimiter == "&" else line for line in lines]
    feed = (f"{line}\n" for line in lines)
    reader, start = csv.reader(feed, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if (
                reader.line_num - start > 1
                and "\n".join(lines[start : reader.line_num]).count('"') % 2
            ):
                raise csv.Error("a quotation mark is never closed")
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"the row {lines[start][:40]!r} cannot be read: {error}") from None


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The line that names the most of the columns that we need, its delimiter, and the names."""
    found = []
    for index, line in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            names = next(_rows([line[:10_000].lstrip("#!% ")], delimiter), (0, []))[1]
            if delimiter == " ":  # a unit in brackets belongs to the name before it
                names = re.sub(r"\n(?=[(\[])", " ", "\n".join(names)).split("\n")
            # Prose above the header may name the columns too, but the rows below do not match it.
            below = [text for text in lines[index + 1 : index + 20] if _holds_values(text)][:3]
            widths = [len(next(_rows([text[:10_000]], delimiter))[1]) for text in below]
            rank = len(columns.missing(names)), len(names) not in widths, bool(_COMMENT.match(line))
            found.append((rank, index, _DELIMITERS.index(delimiter), names))
        if found and min(found)[0] == (0, False, False):
            break
    _, index, choice, names = min(found)
    return index, _DELIMITERS[choice], names


def _holds_values(line: str) -> bool:
    return not (_COMMENT.match(line) or _RULE.fullmatch(line) or not line.strip(',;\t "-'))


def _from_text(lines: list[str]) -> Sheet:
    if not any(line.strip() for line in lines):
        raise ValueError("it is empty")
    top, delimiter, names = _header(lines)
    if columns.missing(names):
        return Sheet(Table(names=list(dict.fromkeys(filter(None, names)))))
    body = [line if _holds_values(line) else "" for line in lines[top + 1 :]]
    rows: list[list[str]] = []
    numbers, notes = [], []
    for index, cells in _rows(body, delimiter):
        number, filled = top + 2 + index, [cell for cell in cells if cell]
        if not filled or filled == [name for name in names if name]:
            continue
        if not rows and not re.search(r"\d", "".join(cells)) and any(map(columns.is_unit, cells)):
            names = _with_units(names, cells, delimiter, number)
        elif _is_prose(filled, delimiter):
            notes.append(f"line {number} is no row of the table, and is skipped.")
        elif any(cells[len(names) :]) or (delimiter == " " and len(cells) < len(names)):
            raise ValueError(
                f"line {number} has {len(cells)} cells under {len(names)} headings; put quotation "
                "marks around a cell that is empty or that holds the separator"
            )
        else:
            rows.append([*cells, *[""] * len(names)][: len(names)])
            numbers.append(number)
    table = Table()
    for index, name in enumerate(names):
        cells = [re.sub(r"^'(?=\s*[=+@-])", "", row[index]) for row in rows]  # our own CSV's guard
        if name in table.colnames:
            raise ValueError(f"two columns are named {name!r}; rename one")
        if name or any(cells):
            table[name or f"column{index + 1}"] = Column(np.array(cells, str))
    return Sheet(table, numbers, notes)


def _is_prose(filled: list[str], delimiter: str) -> bool:
    numeric = sum(bool(re.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*|.*\d[eE][-+]?\d+", c)) for c in filled)
    if delimiter == " ":
        return numeric < min(3, len(filled) / 2)
    return numeric == 0 and len(filled) < 4


def _with_units(names: list[str], cells: list[str], delimiter: str, number: int) -> list[str]:
    if delimiter == " " and len(cells) != len(names):
        raise ValueError(
            f"line {number} has {len(cells)} units for {len(names)} columns; write - for none"
        )
    cells = [cell.strip("()[]- ") for cell in cells] + [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, cells, strict=False)]
