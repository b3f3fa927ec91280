"""A strict reading of FITS headers, since casacore ends the process on some that are not."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from cetasks.inputs.units import NUMBER, tidy

BLOCK = 2880
MOST_BLOCKS = 20_000
_VALUE = re.compile(rf"[A-Z0-9_-]+ *= +(?:'((?:[^']|'')*)'|([TF])|({NUMBER})) *(?:/.*)?")
_NUMERIC = re.compile(
    r"(CRVAL|CRPIX|CDELT|CROTA)\d|(PC|CD|PV)\d+_\d+|PC00\d00\d|B(MAJ|MIN|PA|SCALE|ZERO)|(LON|LAT)POLE"
)
_TEXT = re.compile(r"(CTYPE|CUNIT)\d|BUNIT|RADESYS|RADECSYS")
_STRUCTURE = re.compile(r"BITPIX|NAXIS\d*|[PG]COUNT|ZBITPIX|ZNAXIS\d*")
# Cards that casacore reads and a fit can do without, with the type that each must have.
_OPTIONAL_NUMBERS = re.compile(
    r"REST(FREQ|FRQ|WAV)|ALTR(VAL|PIX)|VELREF|OBSGEO-.|OBS(RA|DEC)|MJD-OBS|DATAM..|BLANK|WCSAXES"
)
_OPTIONAL_TEXT = re.compile(r"OBJECT|TELESCOP|OBSERVER|INSTRUME|ORIGIN|BTYPE|DATE.*|(SPEC|TIME)SYS")
PSEUDO_I = -9  # Difmap's Stokes code for I made from whichever parallel hands there are


@dataclass
class Header:
    """`cards` are the sound ones as written, by keyword; `changes` say where the file differs."""

    values: dict[str, Any] = field(default_factory=dict)
    cards: dict[str, str] = field(default_factory=dict)
    history: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, file: IO[bytes]) -> Header:
        header = cls()
        for _ in range(MOST_BLOCKS):
            block = file.read(BLOCK).decode("latin-1")
            if len(block) < BLOCK:
                break
            for start in range(0, BLOCK, 80):
                if block[start : start + 8] == "END     ":
                    return header
                header.add(block[start : start + 80])
        raise ValueError("it is truncated: the header has no END card")

    def add(self, card: str) -> None:
        key, legible = card[:8].strip(), card.isascii() and card.isprintable()
        if not legible:
            card = re.sub(r"[^ -~]", "?", card)
            self.changes.append(f"replaced characters that are not ASCII in {card[:8].strip()}")
        if key in ("HISTORY", "COMMENT", ""):
            self.history.append(card)
            return
        match = _VALUE.fullmatch(card) if card[8] == "=" else None
        value = None if match is None else _parse(match)
        if _NUMERIC.fullmatch(key) or _STRUCTURE.fullmatch(key) or _TEXT.fullmatch(key):
            kind = str if _TEXT.fullmatch(key) else int if _STRUCTURE.fullmatch(key) else float
            if not _is(value, kind):
                raise ValueError(f"its {key} card is damaged: {card.strip()!r}")
            if self.values.get(key, value) != value:
                raise ValueError(f"it has two {key} cards that disagree")
        misplaced = (_OPTIONAL_NUMBERS.fullmatch(key) and not _is(value, float)) or (
            _OPTIONAL_TEXT.fullmatch(key) and not _is(value, str)
        )
        if value is None or misplaced or key in self.values:
            self.changes.append(f"left out the card {card[:40].strip()!r}")
        else:
            self.values[key], self.cards[key] = value, card

    def set(self, key: str, value: Any, why: str) -> None:
        """A value of None removes the card."""
        self.values.pop(key, None)
        self.cards.pop(key, None)
        if value is not None:
            text = f"'{value:<8}'" if isinstance(value, str) else f"{value!r:>20}".upper()
            self.add(f"{key:<8}= {text}".ljust(80))
        if why and why not in self.changes:
            self.changes.append(why)

    def sides(self, prefix: str = "") -> list[int]:
        try:
            count = self.values[prefix + "NAXIS"]
            sides = [self.values[f"{prefix}NAXIS{axis + 1}"] for axis in range(count)]
        except KeyError as missing:
            raise ValueError(f"its header has no {missing.args[0]} card") from None
        if min(sides, default=0) < 0 or self.values.get("BITPIX") not in (8, 16, 32, 64, -32, -64):
            raise ValueError("its BITPIX or NAXIS cards are not valid")
        return sides

    @property
    def data_bytes(self) -> int:
        sides = self.sides()
        values = (math.prod(sides) if sides else 0) + max(self.values.get("PCOUNT", 0), 0)
        return values * abs(self.values["BITPIX"]) // 8

    def mend(self, axes: int) -> None:
        """Check that the coordinates make sense, and spell things as casacore needs them."""
        self._check_sky(axes)
        values = self.values
        for key in [key for key in values if key.startswith("CTYPE") and values[key] == "STOKES"]:
            if values.get("CRVAL" + key[5:]) == PSEUDO_I:
                self.set("CRVAL" + key[5:], 1.0, "took Stokes code -9 (Difmap's pseudo-I) for I")
        unit = values.get("BUNIT", "")
        if unit not in (tidy(unit), "JY/BEAM"):
            self.set("BUNIT", tidy(unit), f"took BUNIT {unit!r} for {tidy(unit)!r}")
        for key in ("EQUINOX", "EPOCH"):
            if isinstance(values.get(key), str):
                year = re.fullmatch(r"[JB]?(\d{4}\.?\d*)", values[key].strip())
                self.set(key, year and float(year[1]), f"read {key} as a number")
        if date := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", values.get("DATE-OBS", "")):
            self.set("DATE-OBS", "-".join(date.groups()), "put hyphens in DATE-OBS")
        if "BMAJ" in values or "BMIN" in values:
            self._mend_beam()

    def _mend_beam(self) -> None:
        major, minor, angle = (self.values.get(key, 0.0) for key in ("BMAJ", "BMIN", "BPA"))
        if major == minor == 0:
            for key in ("BMAJ", "BMIN", "BPA"):
                self.set(key, None, "left out a beam of zero size")
        elif not (0 < major < 180 and 0 < minor < 180):
            raise ValueError(f"its beam is not valid: BMAJ {major}, BMIN {minor}")
        elif "BPA" not in self.values and major != minor:
            raise ValueError("its beam has BMAJ and BMIN but no BPA")
        elif minor > major or "BPA" not in self.values:
            for key, value in ("BMAJ", minor), ("BMIN", major), ("BPA", (angle + 180) % 180 - 90):
                self.set(key, value, "put the beam's longer axis first")

    def _check_sky(self, axes: int) -> None:
        values = self.values
        kinds = [values.get(f"CTYPE{axis + 1}", "") for axis in range(axes)]
        sky = [
            [axis for axis, kind in enumerate(kinds, 1) if re.match(pattern, kind)]
            for pattern in (r"RA(-|$)|.LON", r"DEC(-|$)|.LAT")
        ]
        if any(len(found) != 1 for found in sky):
            raise ValueError(f"it has no pair of sky axes: its axes are {kinds}")
        pair = [found[0] for found in sky]
        uses_cd = any(f"CD{i}_{j}" in values for i in pair for j in pair)
        for axis in pair:
            for key in ("CRVAL", "CRPIX", "CRVAL" if uses_cd else "CDELT"):
                if f"{key}{axis}" not in values:
                    raise ValueError(f"its sky axis {axis} has no {key}{axis} card")
        if uses_cd:
            matrix = [[values.get(f"CD{i}_{j}", 0) for j in pair] for i in pair]
        else:
            matrix = [
                [values.get(f"PC{i}_{j}", i == j) * values[f"CDELT{i}"] for j in pair] for i in pair
            ]
        if not (np.abs(matrix).max() < 1e7 and abs(np.linalg.det(matrix)) > 1e-32):
            raise ValueError("its pixels have no valid size on the sky (see CDELT, CD and PC)")


def _parse(match: re.Match[str]) -> Any:
    text, truth, number = match.groups()
    if number is None:
        return truth == "T" if truth else text.replace("''", "'").rstrip()
    if number.lstrip("+-").isdigit():
        return int(number)
    return float(number.lower().replace("d", "e"))


def _is(value: Any, kind: type) -> bool:
    if kind is float:
        return type(value) in (int, float) and abs(value) < 1e100
    return type(value) is kind
