"""Finding the header of a typed table, and sorting the rows below it.

The header is the first row that names every column the caller needs. Whatever is above it is a
title. It may go on in the next row, and have a row of units and one of column numbers by it.
Below it, a row that is no row of values is kept as a subheading or a note.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cetasks.inputs.table.cells import is_empty, is_value
from cetasks.inputs.table.delimited import Row
from cetasks.inputs.table.headings import Heading, heading, is_unit

Missing = Callable[[Sequence[Heading]], list[str]]  # the needed columns that some headings lack
ROWS_COMPARED = 3  # below a possible header, of which one should have as many cells as it has


class Header(NamedTuple):
    """`rank` sorts the likeliest header first, and is PERFECT if nothing speaks against it.

    `names` include any units. `last` is the number of the header's last line.
    """

    rank: tuple[int, bool, bool]
    last: int
    names: list[str]


PERFECT = (0, False, False)


class Remark(NamedTuple):
    """A line in a table's body that holds no values. `row` is the index of the row below it."""

    number: int
    text: str
    row: int


@dataclass
class Body:
    """The rows of values, all of one length, and the remarks between them."""

    rows: list[Row] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def find_header(rows: Sequence[Row], missing: Missing) -> Header:
    """The likeliest header among `rows`.

    Prose above a header may name the columns too, so a row is preferred if it has as many cells as
    the rows below it, and if it is no comment.
    """
    best = Header((1000, True, True), 0, [])
    for index, row in enumerate(rows):
        following = rows[index + 1 : index + 20]
        widths = [len(other.cells) for other in following if not other.is_comment][:ROWS_COMPARED]
        above = rows[index - 1].cells if index else []
        if len(above) == len(row.cells) and all(is_unit(c) or is_empty(c) for c in above):
            row = row._replace(cells=joined(row.cells, above))
        for names, last in _readings(row, following, missing):
            lacking = missing([heading(name) for name in names])
            rank = len(lacking), len(names) not in widths, row.is_comment
            best = Header(rank, last, names) if rank < best.rank else best
        if best.rank == PERFECT:
            break
    return best


def _readings(row: Row, following: Sequence[Row], missing: Missing) -> list[tuple[list[str], int]]:
    """The names of a header that starts at `row`, with its last line: as one row, and as two."""
    readings = [_with_units(row.cells, row.number, following)]
    if following and len(below := following[0].cells) == len(row.cells) and not has_values(below):
        pairs = list(zip(row.cells, below, strict=True))
        names = [f"{top} {bottom}".strip() for top, bottom in pairs]
        # A spreadsheet pads its title with empty cells, and the row below names all by itself.
        if 2 * row.cells.count("") >= len(below) and not missing(list(map(heading, below))):
            units = [top * is_unit(top) for top in row.cells]
            names, readings = joined([bottom or top for top, bottom in pairs], units), []
        readings.append(_with_units(names, following[0].number, following[1:]))
    return readings


def _with_units(names: list[str], last: int, following: Sequence[Row]) -> tuple[list[str], int]:
    """Take in the rows of units and of column numbers that stand right below the names."""
    for row in following[:2]:
        if is_units(row.cells) and len(row.cells) == len(names):
            names = joined(names, row.cells)
        elif not _is_numbering(row.cells):
            break
        last = row.number
    return names, last


def joined(names: list[str], units: list[str]) -> list[str]:
    """Names with their units in brackets."""
    units = [unit.strip("()[]- ") for unit in units] + [""] * len(names)
    pairs = zip(names, units, strict=False)
    return [name if is_empty(unit) else f"{name} ({unit})" for name, unit in pairs]


def is_units(cells: list[str]) -> bool:
    """Whether a row holds units and no values."""
    return not has_values(cells) and any(map(is_unit, cells))


def has_values(cells: list[str]) -> bool:
    """Whether a row has a number or a date, other than a unit's factor as in 10+10K or 0.1mas."""
    return any(
        is_value(cell) and not re.match(r"(10\^?[-+^]\d+|0\.0*1) ?[A-Za-z]", cell) for cell in cells
    )


def _is_numbering(cells: list[str]) -> bool:
    numbered = enumerate(filter(None, cells), 1)
    return all(cell in (f"({number})", f"[{number}]") for number, cell in numbered)


def sort_rows(rows: Sequence[Row], names: list[str], *, spaced: bool, ragged: bool) -> Body:
    """Sort the rows below a header into values and remarks. A repeated header is left out.

    A short row is filled with empty cells, unless only spaces separate them (`spaced`), since then
    any cell might be the missing one. With `ragged`, the last may be missing all the same. Raises
    ValueError for a row of the wrong length.
    """
    body, keys = Body(), [heading(name).key for name in names]
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        own = [] if any(map(is_value, filled)) else list(map(heading, filled))
        if _is_numbering(row.cells):
            continue
        if own and [key for key, _ in own if key] == list(filter(None, keys)):
            _check_units(row, [unit for _, unit in own], names)
        elif is_units(row.cells) and sum(map(is_unit, filled)) > len(filled) / 2:
            _check_units(row, filled, names)
        elif _is_remark(filled, spaced, len(names)):
            body.remarks.append(Remark(row.number, " ".join(filled), len(body.rows)))
        elif any(row.cells[len(names) :]) or (spaced and len(row.cells) + ragged < len(names)):
            raise ValueError(
                f"line {row.number} has {len(row.cells)} cells under {len(names)} headings; put "
                "quotation marks around a cell that is empty or that holds the separator"
            )
        else:
            body.rows.append(row._replace(cells=[*row.cells, *[""] * len(names)][: len(names)]))
    return body


def _check_units(row: Row, units: list[str], names: list[str]) -> None:
    """Units in the body, as in a header after a page break, must repeat those at the top."""
    units = [unit.strip("()[] ") for unit in units if is_unit(unit)]
    if units and units != [unit for _, unit in map(heading, names) if is_unit(unit)]:
        raise ValueError(
            f"line {row.number} has units that are not those of the header; start a new file there"
        )


def _is_remark(filled: list[str], spaced: bool, width: int) -> bool:
    values = sum(map(is_value, filled))
    if spaced:
        return values < min(3, len(filled) / 2) or len(filled) < min(3, width)
    is_note = bool(re.match(r"Notes?\b", filled[0]))
    return len(filled) == 1 or (values == 0 and len(filled) < 4) or is_note
