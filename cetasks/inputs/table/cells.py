"""Numbers as people type and papers print them.

A cell may have a decimal comma, a unit, a footnote's mark, the sign of a limit ("<0.1") or an error
("2.5 +- 0.1", "2.5(1)"); the value is its first number. One that can be read in two ways, such as
1,500, is refused unless the cells around it show which is meant.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs.textfile import plain

# What stands for no value, in lower case: in programs' output, in print, and as a ditto mark.
EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "\\n", "\\nodata", "\\ldots"}
EMPTY |= {"-", "--", "---", "----", "...", "....", ". . .", *"\u2013\u2014\u2026\u22ef\u2212"}
EMPTY |= {"cdots", "ldots", "\xb7\xb7\xb7", "\xb7 \xb7 \xb7", '"', "''", "\u2033", "\u3003"}
_ERROR = r"[\d.,]+(?:[eE][-+]?\d+)?"
_CELL = re.compile(
    r"[<>~\u2264\u2265\u2272\u2273\u2248\u223c]?=?\s*"
    r"(?P<sign>[-+]?)\s*(?P<digits>[.,]?\d[\d.,]*)(?P<power>[eEdD][-+]?\d+)?"
    rf"(?:\s*(?:(?:\xb1|\+/?-|\+or-|\\pm)\s*{_ERROR}|\({_ERROR}\)|(?:[\^_][-+]{_ERROR}){{2}}))?"
    r"\s*(?P<unit>[^\W\d_][^,;]*|[\"'\u2033])?"
)
_FOOTNOTE = re.compile(r"\s*(?:\^[a-z](?:,[a-z])*|[*:\u2020\u2021\u1d43-\u1d5b]+)$")
_TIMES_TEN = re.compile(r"^([-+]?[\d.,]+)\s*[x\xd7]\s*10\^([-+]?\d+)\^?")
_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*(e[-+]?[0-9]+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or one between thousands


class CellError(ValueError):
    """A fault in one cell. `row` is its index in the column."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def texts(column: Any) -> list[str]:
    """Any column's cells as stripped text, with "" where it is masked."""
    if not hasattr(column, "tolist") and not hasattr(column, "isot"):  # such as a SkyCoord
        return list(map(str, column))
    if hasattr(column, "isot"):  # astropy's Time
        return [str(text) for text in column.isot]
    cells = np.ma.asarray(column).astype(str) if column.dtype.kind == "M" else column
    return [
        "" if cell is None else (cell.decode() if isinstance(cell, bytes) else str(cell)).strip()
        for cell in cells.tolist()
    ]


def is_empty(text: str) -> bool:
    """Whether a cell is blank, or has a sign for no value such as "..." or "NaN"."""
    return text.lower() in EMPTY


def is_value(text: str) -> bool:
    """Whether a cell looks like a number or a date, and not like a word or a name such as 3C279."""
    text = (text if text.isascii() else plain(text)).lstrip("<>~=+-\u2013\u2264$' ")
    return bool(re.match(r"[.,]?\d(?!C ?\d)|[A-Za-z]{3,9}\.? \d\d?, \d{4}$", text))


def without_footnote(text: str) -> str:
    """A cell without a footnote's mark at its end, such as * or ^a."""
    return _FOOTNOTE.sub("", text)


def _match(text: str) -> re.Match[str] | None:
    text = plain(without_footnote(text)).replace("\u2013", "-").replace("$", "").lstrip("'")
    text = _TIMES_TEN.sub(r"\1e\2", text)
    return _CELL.fullmatch(re.sub(r"(?<=\d)[ '\u2019\u202f\u2009](?=\d{3}(?!\d))", "", text))


def _own_mark(digits: str) -> str:
    """The decimal mark if these digits show which it is, or else ""."""
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER.fullmatch(digits):
        return ""
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks, "." or ",", that these cells show beyond doubt."""
    return {_own_mark(match["digits"]) for match in map(_match, set(cells)) if match} - {""}


def number(text: str, marks: set[str]) -> tuple[float, str]:
    """A cell's value (NaN if it is empty) and its unit (or ""). Raises ValueError.

    `marks` are the `decimal_marks` of the cells around it. With none, a point is assumed.
    """
    if is_empty(text):
        return np.nan, ""
    if not (match := _match(text)):
        raise ValueError(f"{text!r} is not a number")
    digits = match["digits"]
    mark = _own_mark(digits) or (digits[-4] if _EITHER.fullmatch(digits) else ".")
    if _EITHER.fullmatch(digits) and mark not in (marks or {"."}) and not match["power"]:
        readings = digits.replace(mark, "."), digits.replace(mark, "")
        raise ValueError(
            f"{text!r} may be {' or '.join(readings)}; use one decimal mark throughout"
        )
    whole, _, fraction = digits.partition(mark)
    if not re.fullmatch(r"\d*|\d{1,3}([.,]\d{2,3})*[.,]\d{3}", whole) or re.search(r"\D", fraction):
        raise ValueError(f"{text!r} is not a number")
    power = (match["power"] or "e0")[1:]
    value = float(f"{match['sign']}0{re.sub('[.,]', '', whole)}.{fraction}e{power}")
    return value, match["unit"] or ""


def numbers(column: Any, marks: set[str]) -> tuple[Array, list[str]]:
    """A column's values, shape (N,) with NaN for an empty cell, and the unit in each cell.

    `marks` are the decimal marks of the rest of the table, used if this column shows none. Raises
    CellError.
    """
    if getattr(column, "ndim", 1) > 1:
        raise ValueError("it must have one value in each row")
    if hasattr(column, "dtype") and column.dtype.kind in "fiu":
        data = np.ma.MaskedArray(np.asarray(column, float), getattr(column, "mask", False))
        return data.filled(np.nan), [""] * len(column)
    cells, values, units = texts(column), np.zeros(len(column)), []
    if all(map(_PLAIN.fullmatch, cells)) and marks <= {"."}:  # the usual case, and much faster
        return np.array(cells, float), [""] * len(cells)
    marks = decimal_marks(cells) or marks
    for row, text in enumerate(cells):
        try:
            values[row], unit = (np.inf, "") if text == "inf" else number(text, marks)
        except ValueError as error:
            raise CellError(row, str(error)) from None
        units.append(unit)
    return values, units


def as_typed(cells: list[str]) -> Any:
    """A column of text that is only passed on, as numbers if that loses nothing."""
    for kind, form in (
        (int, r"-?[1-9]\d{0,17}|0"),
        (float, r"-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]\d+)?"),
    ):
        if cells and all(
            re.fullmatch(f"{form}|nan|-?inf" if kind is float else form, c) for c in cells
        ):
            values = [kind(cell) for cell in cells]
            if all(
                cell in (repr(v), repr(v).removesuffix(".0"))
                for cell, v in zip(cells, values, strict=True)
            ):
                return np.array(values)
    if cells and set(cells) <= {"True", "False"}:
        return np.array(cells) == "True"
    return np.array(cells, str)
