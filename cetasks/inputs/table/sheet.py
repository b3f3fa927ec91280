"""Any table, in a file or in memory, as named columns with the place of each row.

astropy reads the formats that describe their own columns: ECSV, FITS, VOTable, IPAC, and the
byte-by-byte tables of the CDS and the AAS journals. It is loaded only for those.
"""

from __future__ import annotations

import io
import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cetasks.inputs import limits
from cetasks.inputs.table import delimited, latex, layout
from cetasks.inputs.table.cells import EMPTY
from cetasks.inputs.table.delimited import Row
from cetasks.inputs.table.headings import Heading, heading, is_unit
from cetasks.inputs.table.layout import Missing, Remark
from cetasks.inputs.textfile import read_text

MOST_TITLE_LINES = 1000  # above a header; VizieR describes every column there (chosen)
_NO_VALUE = [*EMPTY, *(sign * count for sign in "-.*" for count in range(1, 16))]


@dataclass
class Sheet:
    """A table as it was read.

    `columns` are arrays or astropy columns by heading, and `places` say where each row is, such as
    "line 7". If `is_text`, every cell is still the text that was typed, `delimiter` is what
    separated them, and `remarks` are the lines between the rows.
    """

    columns: dict[str, Any]
    places: list[str]
    is_text: bool = False
    delimiter: str = ""
    remarks: list[Remark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def heading(self, name: str) -> Heading:
        """A column's plain name, and its unit from the column itself or else from its heading."""
        key, unit = heading(name)
        return Heading(key, str(getattr(self.columns[name], "unit", None) or "") or unit)

    @property
    def headings(self) -> list[Heading]:
        """The `heading` of every column."""
        return list(map(self.heading, self.columns))


class NoTable(ValueError):
    """A FITS file that holds an image or visibilities (`is_uv`) instead of the table."""

    def __init__(self, is_uv: bool) -> None:
        super().__init__(f"it holds {'visibilities' if is_uv else 'an image'}")
        self.is_uv = is_uv


def read_sheet(given: Any, missing: Missing) -> Sheet:
    """Read a file by its name, an astropy table or a pandas frame.

    `missing` says which needed columns some headings lack, and so finds a typed table's header. If
    no row has them all, the sheet has the likeliest row's columns, and no rows. Raises OSError, or
    ValueError with the cause.
    """
    if not isinstance(given, str):
        from astropy.table import Table

        return _from_table(
            Table.from_pandas(given) if hasattr(given, "to_records") else Table(given, copy=True)
        )
    found = open_file(given, missing, limits.TABLE_BYTES)
    return from_text(found, missing) if isinstance(found, str) else found


def open_file(name: str, missing: Missing, most_bytes: int) -> Sheet | str:
    """A file's table if its format describes itself, and otherwise its text for `from_text`."""
    path = os.path.expanduser(name)
    if os.path.isfile(path) and os.path.getsize(path) <= most_bytes:
        with open(path, "rb") as file:
            start = file.read(2880)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("it is a workbook or an archive; save the table as CSV")
        if start.startswith(b"SIMPLE  "):
            return _from_fits(path, start.decode("latin-1"), missing)
    text = read_text(path, most_bytes)
    if text.lstrip().startswith("# %ECSV"):
        return _by_astropy(text.strip().split("\n"), "ascii.ecsv")
    if "<VOTABLE" in text[:4096]:
        body = re.sub(r"^\s*<\?xml.*?\?>", '<?xml version="1.0"?>', text)
        return _by_astropy(io.BytesIO(body.encode()), "votable", use_names_over_ids=True)
    if re.search(r"(?im)^Byte-by-byte Description", text):
        return _by_astropy(_filled_lines(text), "ascii.cds")
    if re.match(r"(?:\\.*\n| *\n)*(?:\|.*\|\s*\n)+ [^|]*\Z", text):
        return _by_astropy(_filled_lines(text), "ascii.ipac")
    if readme := _readme_of(Path(path)):
        # astropy looks the table up by its file's name, and its older versions keep the '.gz'.
        with TemporaryDirectory() as folder:
            plain = Path(folder, Path(path).name.removesuffix(".gz"))
            plain.write_text(text, encoding="utf-8")
            return _by_astropy(str(plain), "ascii.cds", readme=readme)
    return text


def _filled_lines(text: str) -> list[str]:
    """The lines without empty ones, which astropy takes for rows, or a rule below the last row."""
    return [line for line in re.sub(r"\n[-=]+\s*\Z", "", text).split("\n") if line.strip()]


def _readme_of(path: Path) -> str:
    """The CDS keeps a table's description in a file named ReadMe beside it."""
    readme, name = path.with_name("ReadMe"), re.escape(path.name.removesuffix(".gz"))
    with suppress(OSError, ValueError):
        text = read_text(str(readme), limits.TABLE_BYTES)
        if re.search(rf"(?im)^Byte-by-byte Description of file:.*[ ,]{name}\b", text):
            return str(readme)
    return ""


def _from_fits(path: str, header: str, missing: Missing) -> Sheet:
    """Maps and visibilities have tables too, of CLEAN components or of stations."""
    if not re.search(r"NAXIS   = +[1-9]", header):
        return _by_astropy(path, "fits")
    with suppress(ValueError):
        if not missing((sheet := _by_astropy(path, "fits")).headings):
            return sheet
    raise NoTable(bool(re.search(r"NAXIS1  = +0 ", header)))


def _by_astropy(source: Any, kind: str, **options: Any) -> Sheet:
    from astropy.table import Table

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if kind.startswith("ascii"):
                with suppress(ValueError):
                    return _from_table(Table.read(source, format=kind, **options))
                # A column of numbers may have dashes or dots that its description does not name.
                options["fill_values"] = [(mark, "0") for mark in _NO_VALUE]
            return _from_table(Table.read(source, format=kind, **options))
    except Exception as error:  # its readers raise every kind
        cause = " ".join(str(error).split())[:200]
        hint = '; an empty cell is written ""' if "inconsistent" in cause else ""
        raise ValueError(f"it is no readable {kind.split('.')[-1]} table ({cause}){hint}") from None


def _from_table(table: Any) -> Sheet:
    return Sheet(dict(table.columns), [f"row {row + 1}" for row in range(len(table))])


def from_text(text: str, missing: Missing, *, ragged: bool = False) -> Sheet:
    """Read typed text or LaTeX, as `read_sheet` does.

    With `ragged`, rows may lack the header's last column, or have one more, which is "column7" if
    it is the seventh.
    """
    if not text.strip():
        raise ValueError("it is empty")
    if latex.is_latex(text):
        return _from_latex(text, missing, ragged)
    lines = text.split("\n")
    opening = lines[:MOST_TITLE_LINES]
    headers = {
        delimiter: layout.find_header(delimited.opening_rows(opening, delimiter), missing)
        for delimiter in delimited.DELIMITERS
        if delimiter == " " or any(delimiter in line for line in opening)
    }
    delimiter = min(headers, key=lambda key: (headers[key].rank, headers[key].last))
    header, delimiter = headers[delimiter], delimiter[0]
    rows = delimited.body_rows(lines, header.last, delimiter, len(header.names))
    # Units that the header could not take in must not be lost for being in a comment.
    below = delimited.opening_rows(lines[: header.last + 1], delimiter)[-1:]
    rows[:0] = [
        row
        for row in below
        if row.number > header.last
        and row.is_comment
        and all(map(is_unit, filter(None, row.cells)))
    ]
    return _typed(header, rows, delimiter, ragged)


def _from_latex(text: str, missing: Missing, ragged: bool) -> Sheet:
    found = [(layout.find_header(rows, missing), rows) for rows in latex.tables(text)]
    header = min((header for header, _ in found), key=lambda header: header.rank[0])
    wanted = [(other, rows) for other, rows in found if not other.rank[0]]
    if any(other.names != header.names for other, _ in wanted):
        raise ValueError(f"it has {len(wanted)} tables with other headings; give each in a file")
    rows = [row for other, own in wanted for row in _below(other, own)]
    sheet = _typed(header, rows, "&", ragged)
    if len(wanted) > 1:
        sheet.warnings.append(
            f"its {len(wanted)} tables are read as one. If they are of different sources or "
            "bands, give each in a file with a column that says which."
        )
    return sheet


def _below(header: layout.Header, rows: list[Row]) -> list[Row]:
    """Several rows may share a line, so the header's last line can hold values too."""
    return [
        row
        for row in rows
        if row.number > header.last or (row.number == header.last and layout.has_values(row.cells))
    ]


def _typed(header: layout.Header, rows: list[Row], delimiter: str, ragged: bool) -> Sheet:
    names = header.names
    if header.rank[0]:
        return Sheet({name: np.array([], str) for name in names if name}, [], True)
    if rows and layout.is_units(rows[0].cells):  # of another length than the names
        if delimiter == " ":
            raise ValueError(
                f"line {rows[0].number} has {len(rows[0].cells)} units for {len(names)} columns; "
                "write - for none"
            )
        names, rows = layout.joined(names, rows[0].cells), rows[1:]
    spare = [""] * (ragged and any(any(row.cells[len(names) :]) for row in rows))
    body = layout.sort_rows(rows, names + spare, spaced=delimiter == " ", ragged=ragged)
    columns: dict[str, Any] = {}
    for index, name in enumerate(names + spare):
        # cetasks' own CSV puts an apostrophe before text that looks like a formula.
        cells = [re.sub(r"^'(?=\s*[=+@-])", "", row.cells[index]) for row in body.rows]
        if name or any(cells):
            label, repeats = name or f"column{index + 1}", names[:index].count(name) * bool(name)
            columns[f"{label} #{repeats + 1}" if repeats else label] = np.array(cells, str)
    places = [f"line {row.number}" for row in body.rows]
    return Sheet(columns, places, True, delimiter, body.remarks)
