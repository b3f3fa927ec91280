"""A strict reader of FITS headers (FITS Standard 4.0, section 4), for images and UVFITS.

casacore ends the whole process on some malformed cards, and misreads others in silence. So each
card is checked here first: one that a fit needs must be sound, and any other that is not is left
out. astropy's reader is too forgiving for that, and slow to import.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import IO, Any

from cetasks.inputs.units import NUMBER

BLOCK = 2880  # bytes: FITS stores headers and data in blocks of this size, 36 cards of 80
MOST_BLOCKS = 20_000  # in one header: 720,000 cards, chosen to be more than any real history
_VALUE = re.compile(rf"[A-Z0-9_-]+ *= +(?:'((?:[^']|'')*)'|([TF])|({NUMBER})) *(?:/.*)?")
# Cards that a fit depends on, by the type that they must have.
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


@dataclass
class Header:
    """One header, with a record of what was changed in it.

    `values` and `cards` hold each sound card's value and its 80 characters, by keyword. `history`
    has the HISTORY, COMMENT and blank cards. `changes` say how this differs from the file, `damage`
    what is wrong with cards that a fit needs, and `warnings` what had to be guessed.
    """

    values: dict[str, Any] = field(default_factory=dict)
    cards: dict[str, str] = field(default_factory=dict)
    history: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _replaced: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, file: IO[bytes]) -> Header:
        """Read from the file's position to the end of the block with the END card.

        Raises ValueError if there is none, or if a card that gives the data's size is damaged.
        """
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
        """Take in one card of 80 characters, or record why it is left out."""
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
            fault = ""
            if not _is(value, kind):
                fault = f"its {key} card is damaged: {card.strip()!r}"
            elif self.values.get(key, value) != value:
                fault = f"it has two {key} cards that disagree"
            if fault and kind is int:  # without it, nothing after the header can be found
                raise ValueError(fault)
            if fault:
                self.damage.append(fault)
                return
        misplaced = (_OPTIONAL_NUMBERS.fullmatch(key) and not _is(value, float)) or (
            _OPTIONAL_TEXT.fullmatch(key) and not _is(value, str)
        )
        if value is None or misplaced or key in self.values:
            self.changes.append(f"left out the card {card[:40].strip()!r}")
        else:
            self.values[key], self.cards[key] = value, card

    def set(self, key: str, value: Any, why: str) -> None:
        """Replace a card, or remove it if `value` is None. `why` is added to `changes`."""
        self._replaced.setdefault(key, self.values.pop(key, None))
        self.cards.pop(key, None)
        if value is not None:
            bare = "T" if value is True else repr(value).upper()
            text = f"'{value:<8}'" if isinstance(value, str) else f"{bare:>20}"
            self.add(f"{key:<8}= {text}".ljust(80))
        if why and why not in self.changes:
            self.changes.append(why)

    def as_written(self, key: str) -> Any:
        """The value that the file had for `key`, before any `set`."""
        return self._replaced.get(key, self.values.get(key))

    def sides(self, prefix: str = "") -> list[int]:
        """The length of each axis. The prefix "Z" gives those of a tile-compressed image."""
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
        """The size of the data that follow this header, without their padding."""
        sides = self.sides()
        values = (math.prod(sides) if sides else 0) + max(self.values.get("PCOUNT", 0), 0)
        return values * abs(self.values["BITPIX"]) // 8

    def sky_axes(self, axes: int) -> list[int]:
        """The FITS numbers (from 1) of the longitude and latitude axes, among the first `axes`.

        They are RA and DEC, xLON and xLAT, or for the Sun and planets xyLN and xyLT (Calabretta &
        Greisen 2002). It is empty unless there is exactly one of each.
        """
        kinds = [self.values.get(f"CTYPE{axis + 1}", "") for axis in range(axes)]
        sky = [
            [axis for axis, kind in enumerate(kinds, 1) if re.match(pattern, kind)]
            for pattern in (r"RA(-|$)|.LON|..LN(-|$)", r"DEC(-|$)|.LAT|..LT(-|$)")
        ]
        return [found[0] for found in sky] if all(len(found) == 1 for found in sky) else []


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
