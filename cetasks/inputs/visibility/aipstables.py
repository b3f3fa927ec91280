"""The binary tables behind a UVFITS file's data: frequencies (FQ), stations (AN) and sources (SU).

Their columns are defined in AIPS Memo 117. They are read here, and not by astropy, so that a
damaged header gives a clear error and cannot ask for unlimited memory.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs.fitsheader import BLOCK, Header

WANTED = ("AIPS FQ", "AIPS AN", "AIPS SU")
LARGEST_TABLE = 1 << 26  # bytes; these three hold kilobytes
_TYPES = {"L": "u1", "B": "u1", "X": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4"}
_TYPES |= {"D": ">f8", "C": ">c8", "M": ">c16", "A": "u1", "P": ">i8", "Q": ">c16"}


@dataclass(frozen=True)
class Table:
    """One extension. Each column is (rows, repeat), and text is left as bytes."""

    name: str
    version: Any
    length: int
    columns: dict[str, Array]
    cards: dict[str, Any]

    def numbers(self, column: str) -> Array:
        """A column as floats (rows, repeat). Raises ValueError if it is absent or damaged."""
        if column not in self.columns or not self.columns[column].size:
            raise ValueError(f"its {self.name} table has no {column} values")
        values = self.columns[column].real.astype(float)
        if not (np.abs(values) < 1e15).all():
            raise ValueError(f"its {self.name} table has a damaged {column} column")
        return values

    def integers(self, column: str) -> list[int]:
        return self.numbers(column)[:, 0].astype(int).tolist()

    def names(self, column: str) -> list[str]:
        cells = self.columns.get(column, np.empty((self.length, 0)))
        return [cell.tobytes().split(b"\0")[0].decode("latin-1").strip() for cell in cells]


def skip(file: IO[bytes], size: int) -> None:
    """Move past `size` bytes of data and their padding, which the last unit may lack."""
    if size:
        try:
            file.seek(file.tell() + size - 1)
        except (OSError, OverflowError, ValueError):
            raise ValueError("its header promises more data than any file holds") from None
        if not file.read(1):
            raise ValueError("it is truncated: its header promises more data than it holds")
    file.read(-size % BLOCK)


def read_tables(file: IO[bytes]) -> list[Table]:
    """The extensions from the file's position on. Only WANTED ones have their columns read."""
    tables = []
    while (mark := file.read(8)) and b"XTENSION".startswith(mark):
        file.seek(file.tell() - len(mark))
        header = Header.read(file)
        name, start = str(header.values.get("EXTNAME", "")), file.tell()
        skip(file, header.data_bytes)
        columns, end = {}, file.tell()
        if name in WANTED:
            file.seek(start)
            columns = _columns(name, header, file)
            file.seek(end)
        length = header.values.get("NAXIS2", 0)
        tables.append(Table(name, header.values.get("EXTVER", 1), length, columns, header.values))
    return tables


def _columns(name: str, header: Header, file: IO[bytes]) -> dict[str, Array]:
    sides, count = header.sides(), header.values.get("TFIELDS")
    damaged = ValueError(f"its {name} table is damaged")
    if len(sides) != 2 or type(count) is not int or not 0 < sides[0] <= LARGEST_TABLE:
        raise damaged
    if math.prod(sides) > LARGEST_TABLE:
        raise damaged
    rows = np.frombuffer(file.read(math.prod(sides)), np.uint8).reshape(sides[::-1])
    columns, start = {}, 0
    for number in range(1, count + 1):
        form = re.match(r"\s*(\d*)([LBXIJKEDCMAPQ])", str(header.values.get(f"TFORM{number}", "")))
        if not form:
            raise damaged
        kind, repeat = np.dtype(_TYPES[form[2]]), int(form[1] or 1)
        stop = start + (-(-repeat // 8) if form[2] == "X" else repeat * kind.itemsize)
        if stop > sides[0]:
            raise damaged
        if stop > start:
            title = str(header.values.get(f"TTYPE{number}", "")).strip().upper()
            columns[title] = np.ascontiguousarray(rows[:, start:stop]).view(kind)
        start = stop
    if start != sides[0]:
        raise damaged
    return columns
