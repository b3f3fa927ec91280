"""Numbers as people type them: with a decimal comma, a unit, a limit's sign or an error."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from cetasks.inputs.textfile import plain

_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "---", "...", "\\n"}
_EMPTY |= {"\u2013", "\u2014", "\u2026", "\\nodata", "\\ldots"}
_CELL = re.compile(
    r"[<>~\u2264]?\s*(?P<sign>[-+]?)\s*(?P<digits>[.,]?\d[\d.,]*)(?P<power>[eEdD][-+]?\d+)?"
    r"(?:\s*(?:\xb1|\+/?-|\\pm)\s*[\d.,]+)?\s*(?P<unit>[^\W\d]+)?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or one between thousands


class CellError(ValueError):
    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def texts(column: Any) -> list[str]:
    """Empty where the column is masked."""
    if hasattr(column, "isot"):  # astropy's Time
        return [str(text) for text in column.isot]
    cells = np.ma.asarray(column).astype(str) if column.dtype.kind == "M" else column
    return [
        "" if cell is None else (cell.decode() if isinstance(cell, bytes) else str(cell)).strip()
        for cell in cells.tolist()
    ]


def is_empty(text: str) -> bool:
    return text.lower() in _EMPTY


def _match(text: str) -> re.Match[str] | None:
    text = plain(text).replace("\u2013", "-").replace("$", "").lstrip("'")
    return _CELL.fullmatch(re.sub(r"(?<=\d)[ '\u2019\u202f\u2009](?=\d{3}(?!\d))", "", text))


def _own_mark(digits: str) -> str:
    """The decimal mark, if these digits show which it is."""
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER.fullmatch(digits):
        return ""
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    return {_own_mark(match["digits"]) for match in map(_match, cells) if match} - {""}


def number(text: str, marks: set[str]) -> tuple[float, str]:
    """And its unit. `marks` are the decimal marks that the cells around it are seen to use."""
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


def as_typed(cells: list[str]) -> Any:
    """A column that we only pass on: numbers if that loses nothing, and else its text."""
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
