"""A column's heading as a plain name and a unit: "Flux density (mJy)" is fluxdensity in mJy."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from cetasks.inputs.textfile import plain

# Units by their spelling in lower case, since headings may be in either case. No component has
# megajanskys, and none is seen in millihertz.
_SPELLINGS = {
    **{name.lower(): name for name in ("Jy", "mJy", "uJy", "Hz", "kHz", "MHz", "GHz")},
    **{name: name for name in ("mas", "uas", "arcsec", "arcmin", "deg", "rad", "pix")},
    **{"jansky": "Jy", "degree": "deg", "degr": "deg", "radian": "rad", "pixel": "pix"},
    **{"arcsecond": "arcsec", '"': "arcsec", "''": "arcsec", "\u2033": "arcsec", "px": "pix"},
    **{"milliarcsec": "mas", "milliarcsecond": "mas", "marcsec": "mas", "uarcsec": "uas"},
    **{"microarcsec": "uas", "muas": "uas", "mujy": "uJy"},
}
_TIME_UNITS = {"yr", "year", "mjd", "jd", "d", "day", "ut", "utc"}
_SIGNS = str.maketrans({"\xb5": "u", "\u03bc": "u", "\xb0": "deg", "\xba": "deg"})


class Heading(NamedTuple):
    """`key` is the name in lower case without punctuation, and `unit` is as written, or ""."""

    key: str
    unit: str


def heading(text: str) -> Heading:
    """Split a heading such as "r (mas)", "r [mas]", "r_mas", "r / mas" or "r in mas".

    Greek letters are spelled out. The " #2" that `layout` gives a repeated heading is dropped.
    """
    text = re.sub(r" #\d+$|\^[a-z*]$", "", plain(text).strip()).translate(_SIGNS)
    if not (match := re.fullmatch(r"(.+?)\s*[(\[{](.*)[)\]}]\W*", text)):
        match = re.fullmatch(r"(?i)(.+?)(?:\s+in\s+|[\s_,/]+)([^\W_]+(?:/beam)?)", text)
        match = match if match and is_unit(match[2]) else None
    name, unit = match.groups() if match else (text, "")
    name = re.sub(r"[\u0391-\u03f5]", lambda letter: _greek(letter[0]), name)
    return Heading(re.sub(r"[\W_]", "", name.lower()), unit.strip())


def _greek(letter: str) -> str:
    return unicodedata.name(letter, "").removesuffix(" SYMBOL").rpartition(" ")[2]


def spelled(unit: str) -> str | None:
    """astropy's name for a unit of flux, angle or frequency as people write it; else None."""
    unit = unit.strip("()[]. ").translate(_SIGNS).lower().replace(" ", "")
    return _SPELLINGS.get(unit) or _SPELLINGS.get(unit.removesuffix("s"))


def is_unit(text: str) -> bool:
    """Whether `text` is a unit that a table of components might have."""
    text = text.strip("()[] ").lower()
    return bool(spelled(re.split(r"[/ ]beam", text)[0])) or text.removesuffix("s") in _TIME_UNITS


def factor(unit: str, target: str) -> float:
    """How many of `target` make one `unit`, which may be in CDS's notation. Raises ValueError."""
    from astropy.units import Unit  # slow to load

    for notation in ("generic", "cds"):
        with suppress(ValueError):
            return float(Unit(spelled(unit) or unit, format=notation).to(target))
    raise ValueError(f"{unit!r} is not a unit like {target}")
