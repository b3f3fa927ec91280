"""Any table as a LaTeX `tabular`, for a paper to \\input. It needs no package.

A value and its error share a cell, rounded to two digits of the error. Empty columns are left out.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from cetasks.outputs.text import decimals, one_line

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"\\text{word}{{}}" for sign, word in (_WORDS | {"|": "bar"}).items()}
)
PLAIN_BELOW = 1e7  # a larger number, such as Tb but not a Julian date, gets a power of ten


def latex_text(table: Any) -> str:
    """The text of a .tex file for an astropy table."""
    table, columns = table.copy(), []
    while table.colnames:
        column = table.columns.pop(name := table.colnames[0])
        if column.dtype.kind == "f" and column.ndim == 1:
            twins = [
                table[twin] for twin in (f"{name}_err", f"{name}_error") if twin in table.colnames
            ]
            twins = [t for t in twins if t.unit == column.unit and t.dtype.kind == "f"]
            errors = table.columns.pop(twins[0].name) if twins else np.zeros(len(column))
            limits = table.columns.pop(f"{name}_is_lower_limit", np.zeros(len(column)))
            cells = _numbers(np.ma.filled(column, np.nan), np.ma.filled(errors, np.nan), limits)
        else:
            cells = [_cell(value) for value in column.tolist()]
        if set(cells) - {"", r"\ldots"} or not cells:
            unit = _cell(f"({column.unit})") if column.unit else ""
            columns.append(["l" if column.dtype.kind in "US" else "r", _cell(name), unit, *cells])
    sides, *rows = zip(*columns, strict=True)
    # After \\, LaTeX would take a leading [ or * for an option.
    lines = [re.sub(r"^(?=[\[*])", "{}", " & ".join(row)) + r" \\" for row in rows]
    body = r"\hline", *lines[:2], r"\hline", *lines[2:], r"\hline"
    return "\n".join([rf"\begin{{tabular}}{{{''.join(sides)}}}", *body, r"\end{tabular}", ""])


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"${value}$" if value < 0 else str(value)
    return "" if value is None else one_line(str(value)).translate(_ESCAPES)


def _numbers(values: Any, errors: Any, limits: Any) -> list[str]:
    """Without an error, a value shows four digits of itself and of the column's range."""
    finite, cells = values[np.isfinite(values)], []
    spread = np.ptp(finite) if len(finite) else 0.0
    for value, error, is_limit in zip(values, errors, limits, strict=True):
        if not math.isfinite(value):
            cells.append(r"\ldots")
            continue
        power = math.floor(math.log10(abs(value))) if abs(value) >= PLAIN_BELOW else 0
        value, error = value / 10.0**power, error / 10.0**power
        if 0 < error < math.inf and not is_limit:
            places = decimals(value, error)
            text = rf"{value:.{places}f} \pm {error:.{places}f}"
            text = f"({text})" if power else text
        else:
            places = max(decimals(value), decimals(spread) if spread and not power else 2)
            text = "> " * bool(is_limit) + np.format_float_positional(value, places, trim="-")
        cells.append(rf"${text} \times 10^{{{power}}}$" if power else f"${text}$")
    return cells
