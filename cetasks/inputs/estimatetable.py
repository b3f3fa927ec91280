"""The cells of an imfit estimates file, as it is typed or as a spreadsheet saves it."""

from __future__ import annotations

import re
from typing import NamedTuple

from cetasks.inputs import textfile, units

COLUMNS = ("peak", "x", "y", "major axis", "minor axis", "position angle")
# How a header may name each of them, and then the flags.
_HEADINGS = (
    r"f|i|.*(peak|flux|amp|intens).*",
    r"(peak.?|pix.*)?x.*",
    r"(peak.?|pix.*)?y.*",
    r"a\b.*|.*maj.*",
    r"b\b.*|.*min.*",
    r"p\b.*|.*(pa|ang).*",
    r".*(fix|flag|h[eo]ld).*",
)
_BRACKETED = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")


class Row(NamedTuple):
    """`cells` are in the order of COLUMNS, with the header's units; the flags may follow."""

    number: int
    line: str
    cells: list[str]


class _Header(NamedTuple):
    """`places` say where each of COLUMNS stands in a row, and the flags if they are named."""

    names: list[str]
    units: list[str]
    places: list[int]

    def arrange(self, cells: list[str]) -> list[str]:
        if self.places != list(range(len(self.names))):
            if not max(self.places[: len(COLUMNS)]) < len(cells) <= len(self.names):
                raise ValueError(f"it has {len(cells)} values under {len(self.names)} headings")
            cells = [cells[place] for place in self.places if place < len(cells)]
        given = [self.units[place] for place in self.places[: len(COLUMNS)]] + [""] * len(cells)
        return [
            f"{cell} {unit}".strip() if re.fullmatch(units.NUMBER, cell) else cell
            for cell, unit in zip(cells, given, strict=False)
        ]


def read_rows(text: str) -> tuple[list[Row], list[str]]:
    """With warnings. Raises ValueError, which begins with the number of the line at fault."""
    lines = textfile.numbered_lines(re.sub(r'\A"?sep=."?$', "", text, flags=re.MULTILINE))
    top, header = _find_header([line for _, line in lines])
    rows: list[Row] = []
    for number, line in lines[top:]:
        try:
            cells = _cells(line)
            if not rows and not re.search(r"\d", line):
                header = _with_units(header, cells)
            else:
                rows.append(Row(number, line, header.arrange(cells) if header else cells))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    names = enumerate(header.names) if header else ()
    unused = [repr(name) for n, name in names if name and header and n not in header.places]
    return rows, [f"estimates: no use is made of the column {', '.join(unused)}."] * bool(unused)


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";," if mark in line), None)
    if separator == ";" and "." not in line:  # as spreadsheets save where the comma is the point
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    if separator:
        cells = line.rstrip(separator + " \t").split(separator)
    else:
        # A word after a number is its unit, unless it is made of flags.
        cells = re.findall(rf'"[^"]*"|{units.NUMBER} +(?![fxyabp]+\b)[A-Za-z]+\b|\S+', line)
    return [re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip()).strip() for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, _Header | None]:
    """The index of the line below it. What stands above a header is a title."""
    for index, line in enumerate(lines):
        # A unit stays with its name, whatever separates the names.
        cells = _cells(_BRACKETED.sub(lambda unit: f"({'*'.join(unit[1].split())})", line))
        if sum(bool(re.match(units.NUMBER, cell)) for cell in cells) >= 3:
            break
        names = [_BRACKETED.sub("", cell).lower() for cell in cells]
        if places := _places(names):
            found = ["".join(_BRACKETED.findall(cell)).replace("*", " ") for cell in cells]
            return index + 1, _Header(names, found, places)
    return 0, None


def _places(names: list[str]) -> list[int]:
    """None of them unless the names are in imfit's order, or each can mean one thing only."""
    if len(names) in (6, 7) and all(map(re.fullmatch, _HEADINGS, names)):
        return list(range(len(names)))
    found = [[n for n, name in enumerate(names) if re.fullmatch(form, name)] for form in _HEADINGS]
    places = [place for matches in found for place in matches]
    is_plain = all(len(matches) == 1 for matches in found[:-1]) and len(found[-1]) <= 1
    return places if is_plain and len(set(places)) == len(places) else []


def _with_units(header: _Header | None, cells: list[str]) -> _Header:
    """From a row of units below the header."""
    if header is None:
        raise ValueError(f"it has no numbers, nor is it a header for {', '.join(COLUMNS)}")
    if not max(header.places[: len(COLUMNS)]) < len(cells) <= len(header.names):
        raise ValueError("it has no numbers, nor a unit under each heading")
    row = [cell.strip("()[]- ") for cell in cells] + [""] * len(header.names)
    return header._replace(units=[new or old for new, old in zip(row, header.units, strict=False)])
