"""Splitting lines of typed text into cells, at a separator or at white space.

Quoting follows Python's csv module. What it leaves open is decided here: which lines are comments
or rules, and which words between spaces make up one cell.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cetasks.inputs.dates import MONTH
from cetasks.inputs.table.cells import is_value
from cetasks.inputs.table.headings import is_unit

# In the order of preference. Two spaces are for headings of several words, such as Flux density.
DELIMITERS = (",", ";", "\t", "|", " ", "  ")
LONGEST_LINE = 10_000  # characters that are looked at in seeking the header
# A line drawn across a table, or a row of empty cells.
_RULE = re.compile(r'[\s|+:=_,;"\u2014\u2500-\u257f-]*|\s*```\w*\s*')
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|[!%])')  # a spreadsheet's #REF! is none
# Between spaces, these are one cell: quoted text, a date with its month's name or its time, a
# value with its error or the sign of a limit, and anything with a unit in brackets.
_WORD = re.compile(
    r'"(?:[^"]|"")*"(?!\S)|\. \. \.'
    rf"|(?:\d{{4}} {MONTH}\.? {{1,2}}\d\d?(?:\.\d+)?|\d\d? {MONTH}\.? \d{{4}}"
    rf"|{MONTH}\.? \d\d?, \d{{4}}|\d{{4}}-\d\d-\d\d \d\d?:[\d:.]+)(?!\S)"
    r"|(?:[<>] )?\S+(?: *(?:\xb1|\+/-|\+or-) *[\d.]\S*)?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """The cells of one line of a file, and the line's number counted from one."""

    number: int
    cells: list[str]
    is_comment: bool = False


def is_comment(line: str) -> bool:
    """Whether a line starts with #, ! or %."""
    return bool(_COMMENT.match(line))


def holds_cells(line: str) -> bool:
    """Whether a line is more than a comment, a rule or empty cells."""
    return not (is_comment(line) or _RULE.fullmatch(line))


def opening_rows(lines: list[str], delimiter: str) -> list[Row]:
    """Each line on its own, comments included, as a candidate for the header."""
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        text = line[:LONGEST_LINE].lstrip("#!% ")
        if delimiter == "  ":
            cells = re.split(r"\s{2,}|\t", text.strip())
            cells = _words(text) if any(map(is_value, cells)) else cells
        elif delimiter == " ":  # a unit in brackets belongs to the name before it
            cells = re.findall(r'"[^"]*"|[(\[][^)\]]*[)\]]|\S+(?:\s+[(\[][^)\]]*[)\]])?', text)
            cells = _words(text) if any(map(is_value, cells)) else [c.strip('"') for c in cells]
        else:
            cells = next(_separated([text], delimiter))[1]
        if not _RULE.fullmatch(text):
            if (
                rows
                and delimiter.isspace()
                and len(cells) < len(rows[-1].cells)
                and all(map(is_unit, cells))
            ):
                cells = _under(rows[-1].cells, lines[rows[-1].number - 1], cells, line)
            rows.append(Row(number, cells, is_comment(line)))
    return rows


def _under(names: list[str], above: str, units: list[str], line: str) -> list[str]:
    """A unit or "" for each name, if each unit on its line stands under one name above."""
    spans, found = _spans(names, above), [""] * len(names)
    for unit, own in zip(units, _spans(units, line), strict=True):
        places = [index for index, span in enumerate(spans) if span & own]
        if len(places) != 1 or found[places[0]]:
            return units
        found[places[0]] = unit
    return found


def _spans(cells: list[str], line: str) -> list[set[int]]:
    """The columns of the line that each of its cells takes up."""
    line, end, spans = line.expandtabs(), 0, []
    for cell in cells:
        start = line.find(cell, end)
        spans.append(set(range(start, end := start + len(cell))))
    return spans


def body_rows(lines: list[str], first: int, delimiter: str, width: int) -> list[Row]:
    """The rows from the line with the index `first` on, in a table of `width` columns."""
    body = [line if holds_cells(line) else "" for line in lines[first:]]
    found = _spaced(body, width) if delimiter == " " else _separated(body, delimiter)
    rows = []
    for index, cells in found:
        if len(cells) == 1 or (delimiter == " " and re.search(r"\d[,;](\s|\S+[,;])", body[index])):
            other = loose_cells(body[index])  # the line may have another separator than the header
            if len(other) >= width - 1 and sum(map(is_value, other)) > width / 2:
                cells = other
        rows += [Row(first + index + 1, cells)] if any(cells) else []
    return rows


def loose_cells(line: str) -> list[str]:
    """A line's cells where no header names the separator: a semicolon, a comma, or else spaces."""
    for separator in ";,":
        if separator in line and (separator == ";" or not re.search(r"\d,\d+\t", line)):
            cells = next(_separated([line.rstrip(separator + " \t")], separator))[1]
            return [re.sub(r"^'(.*)'$", r"\1", cell).strip() for cell in cells]
    return _with_units_joined(_words(line))


def _separated(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row after the index of its first line: a quoted cell may span several."""
    feed = (f"{line}\n" for line in lines)
    reader, start = csv.reader(feed, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            spanned = lines[start : reader.line_num]
            if len(spanned) > 1 and "".join(spanned).count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"the row {lines[start][:40]!r} cannot be read: {error}") from None


def _spaced(lines: list[str], width: int) -> Iterator[tuple[int, list[str]]]:
    """Each line's words after its index. An empty cell shows only by how the lines are aligned."""
    lines = [line.replace("\xa0", " ").expandtabs() for line in lines]
    rows = [line.split() for line in lines]
    for index, line in enumerate(lines):
        if len(rows[index]) != width or '"' in line or "'" in line:
            words = _words(line)
            rows[index] = _with_units_joined(words) if len(words) > width else words
    # Notes, and a date that stands alone above its rows, keep to no columns.
    of_values = [index for index, cells in enumerate(rows) if sum(map(is_value, cells)) > 2]
    if any(len(rows[index]) != width for index in of_values):
        filled = _aligned([lines[index] for index in of_values], width)
        filled = filled or _dated_once([rows[index] for index in of_values], width)
        for index, cells in zip(of_values, filled, strict=False):
            rows[index] = cells
    return enumerate(rows)


def _dated_once(rows: list[list[str]], width: int) -> list[list[str]]:
    """Rows with an empty first cell put back, if just those that begin with no date lack one."""
    dated = [bool(re.search(r"(19|20)\d\d\D|\D(19|20)\d\d$|^\d{5}", cells[0])) for cells in rows]
    found = [cells if own else ["", *cells] for cells, own in zip(rows, dated, strict=True)]
    return found if dated[0] and all(len(cells) == width for cells in found) else []


def _words(line: str) -> list[str]:
    words = _WORD.findall(line.replace("\xa0", " "))
    return [re.sub(r"""^(["'])(.*)\1$""", r"\2", word).replace('""', '"') for word in words]


def _with_units_joined(words: list[str]) -> list[str]:
    cells: list[str] = []
    for word in words:
        if cells and (is_unit(word) or word == "K") and re.search(r"[\d.]$", cells[-1]):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _aligned(lines: list[str], width: int) -> list[list[str]]:
    """The cells of a fixed-width table, cut where all lines have a space; none if it is not one.

    Gaps of one space are tried first, and then only wider ones, which keeps "3C 279" together.
    """
    filled = np.zeros(max(map(len, lines)), bool)
    for line in lines:
        for word in _WORD.finditer(line):
            filled[slice(*word.span())] = True
    outline = "".join(np.where(filled, "x", " "))
    for column in ("x+", "x+(?: x+)*"):
        if len(spans := [match.span() for match in re.finditer(column, outline)]) == width:
            return [[line[start:end].strip(' "') for start, end in spans] for line in lines]
    return []
