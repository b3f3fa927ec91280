"""The columns of a table of estimates, from imfit's plain lines or from under any header.

imfit's own form has no header. Each line is

    peak, x, y, major, minor, position angle[, flags]

With a header, the columns may come in any order, and may hold an integrated flux, a right ascension
and declination, or sizes before the beam in place of those.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from cetasks.inputs import textfile
from cetasks.inputs.table import cells, delimited
from cetasks.inputs.table.headings import Heading, heading, spelled
from cetasks.inputs.table.sheet import Sheet, from_text

IMFIT_COLUMNS = ("peak", "x", "y", "major", "minor", "pa", "fixed")
_DECONVOLVED = r".*decon.*|dc.*|.*dc|.*intrinsic.*"
_ERROR = r".*(err|unc|sigma|sig$|stddev|snr|limit).*|[ed](peak|flux|maj|min|pa|ra|dec|[xysab]$).*"
# For each role, patterns for its heading's key. The first that matches any column is used.
_NAMES = {
    "x": (r"x|xpix(el)?|pix(el)?x", r"(peak|pix.*|cent.*|pos.*)?x.*"),
    "y": (r"y|ypix(el)?|pix(el)?y", r"(peak|pix.*|cent.*|pos.*)?y(?!ear|r).*"),
    "lon": (r"(ra|rightascension)(j2000|icrs|deg)?|g?lon(g|gitude)?",),
    "lat": (r"(dec?|declination)(j2000|icrs|deg)?|g?lat(itude)?",),
    "peak": (r"peak", r"f|i|[sfi]p|(?!.*integ).*(peak|amp|intens|bright).*"),
    "flux": (r"flux", r"s|.*(flux|integ).*|[sfi](nu|int|tot(al)?)"),
    "major": (r"maj(or)?(axis)?|a", r"(?!semi|beam|.*(pa|ang(le)?)$).*maj.*|a(fwhm|axis)"),
    "minor": (r"min(or)?(axis)?|b", r"(?!semi|beam).*min.*|b(fwhm|axis)"),
    "pa": (r"pa?|pos(ition)?ang(le)?", r"(?!beam).*(pa|ang).*|theta|phi"),
    "fixed": (r".*(fix|h[eo]ld).*", r"(fit|imfit)?flags?"),
}
# Beside an x or a y, these say that it is no place in pixels.
_NOT_PIXELS = r"off|rel|delta|shift|arc|mas|deg|world|sky|size|width|fwhm|min|max|match|ray"
_NEEDED = (("peak", "flux"), ("x", "lon"), ("y", "lat"), ("major",), ("minor",), ("pa",))


def roles(headings: Sequence[Heading]) -> dict[str, int]:
    """The column of each role that the headings name without doubt.

    Of a peak and a flux only the peak is kept. Pixels go before sky coordinates if they are
    plainly named. Sizes before the beam are used only if there are no others.
    """
    keys = ["" if re.fullmatch(_ERROR, key) else key for key, _ in headings]
    keys = ["" if re.match(f"[xy].*({_NOT_PIXELS})", key) else key for key in keys]
    if any("maj" in key and not is_deconvolved(key) for key in keys):
        keys = ["" if is_deconvolved(key) else key for key in keys]
    found = {}
    for role, patterns in _NAMES.items():
        matches = ([i for i, key in enumerate(keys) if re.fullmatch(p, key)] for p in patterns)
        if len(best := next(filter(None, matches), [])) == 1:
            found[role], keys[best[0]] = best[0], ""
    if {"lon", "lat"} <= set(found) and not all(_is_pixel(headings, found, axis) for axis in "xy"):
        found = {role: index for role, index in found.items() if role not in ("x", "y")}
    for first, *others in _NEEDED:
        for role in others if first in found else []:
            found.pop(role, None)
    return found


def _is_pixel(headings: Sequence[Heading], found: dict[str, int], axis: str) -> bool:
    key, unit = headings[found[axis]] if axis in found else ("", "")
    return bool(re.fullmatch(_NAMES[axis][0], key)) and spelled(unit) in (None, "pix")


def is_deconvolved(key: str) -> bool:
    """Whether a heading's key says that its size is without the beam."""
    return bool(re.fullmatch(_DECONVOLVED, key))


def missing(headings: Sequence[Heading]) -> list[str]:
    """The columns of estimates that these headings lack."""
    found = roles(headings)
    return [choices[0] for choices in _NEEDED if not set(choices) & set(found)]


def read_text_table(text: str) -> Sheet:
    """A typed table with its header, or else with the headings IMFIT_COLUMNS. Raises ValueError.

    If the first line of values is in imfit's form, comments above it are no header, since they are
    none to imfit.
    """
    lines = [(n, line) for n, line in textfile.numbered_lines(text) if delimited.holds_cells(line)]
    values = list(dropwhile(lambda line: _is_title(line[1]), lines))
    first = delimited.loose_cells(values[0][1]) if values else []
    is_imfits = len(first) in (6, 7) and all(map(cells.is_value, first[:6]))
    for number, line in lines[: len(lines) - len(values) + 1] if not is_imfits else []:
        lacking = missing([heading(cell) for cell in delimited.loose_cells(line)])
        if "major" in lacking and not {"x", "y"} & set(lacking) and len(first) < len(_NEEDED):
            raise ValueError(
                f"line {number}: it has no column for {', '.join(lacking)}. To measure sources "
                "from their places alone, use ceflux"
            )
    if values and not (is_imfits and all(cell[-1] not in "0123456789." for cell in first[3:5])):
        bare = dict(lines)  # without the comments that follow them
        kept = [bare.get(number, line) for number, line in enumerate(text.split("\n"), 1)]
        sheet = from_text(text if "\\\\" in text else "\n".join(kept), missing, ragged=True)
        if not (lacking := missing(sheet.headings)):
            return sheet
        if not any(map(cells.is_value, first)):
            raise ValueError(
                f"line {values[0][0]}: it has no numbers, nor is it a header: no one column is "
                f"the {' or the '.join(lacking)}"
            )
    return _without_header(values, text)


def _is_title(line: str) -> bool:
    """Whether a line is too short for a header, and has too few numbers for a component."""
    found = delimited.loose_cells(line)
    is_number = list(map(cells.is_value, found))
    return len(found) < len(_NEEDED) and not any(is_number[:1]) and sum(is_number) < 3


def _without_header(lines: list[tuple[int, str]], text: str) -> Sheet:
    rows = []
    for number, line in lines:
        row = delimited.loose_cells(line)
        if len(row) not in (6, 7):
            raise ValueError(
                f"line {number}: expected peak, x, y, major axis, minor axis, position angle and "
                f"optional flags, but found {len(row)} values"
            )
        rows.append([*row, ""][:7])
    columns = dict(zip(IMFIT_COLUMNS, np.array(rows, str).reshape(-1, 7).T, strict=True))
    places = [f"line {number}" for number, _ in lines]
    sheet = Sheet(columns, places, True, ";" * any(";" in line for _, line in lines))
    for line in filter(delimited.is_comment, text.split("\n")):
        named = [heading(cell) for cell in delimited.loose_cells(line.lstrip("#! "))]
        found = roles(named)
        order = [found.get(choices[0], found.get(choices[-1])) for choices in _NEEDED]
        if len(named) in (6, 7) and not missing(named) and order != list(range(6)):
            sheet.warnings.append(
                f"the comment {line.strip()!r} is no header, so the columns are read in imfit's "
                "order. To use it, remove its first character."
            )
    return sheet
