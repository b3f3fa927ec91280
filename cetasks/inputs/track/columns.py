"""What a column means, from its heading, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from astropy import units

# For each role, the names that it goes by: the first that a table has is taken.
NAMES = {
    "date": "date dateobs obsdate observationdate mjd jd decimalyear year epoch time",
    "flux": "flux fluxdensity totalflux integratedflux s i",
    "r": "r radius distance dist separation sep",
    "eta": "eta theta positionangle posangle pa angle",
    "east": "east deltara dra relra raoffset dx x",
    "north": "north deltadec ddec reldec decoffset dy y",
    "size": "size fwhm diameter major maj majoraxis",
    "track": "track",
    "source": "source sourcename object target",
    "frequency": "frequency freq nu",
    "band": "band",
    "stokes": "stokes",
    "file": "file",
    "channel": "channel",
    "flux_unit": "fluxunit",
}
UNITS = {
    **dict.fromkeys(("r", "r_err", "size", "size_err", "east", "north"), "mas"),
    **dict.fromkeys(("east_err", "north_err"), "mas"),
    **dict.fromkeys(("eta", "eta_err"), "deg"),
    **dict.fromkeys(("flux", "flux_err"), "Jy"),
    "frequency": "Hz",
}
_ERROR_NAMES = ("{}err", "{}error", "e{}", "err{}", "sigma{}", "{}sigma", "{}unc")
_SHAPE_NAMES = {"minor", "min", "ratio", "axialratio", "minoraxis"}  # beside these, pa is a shape's
# In lower case, as headings may be: no jet has megajanskys, and none is seen in millihertz.
_SPELLINGS = {
    **{name.lower(): name for name in ("Jy", "mJy", "uJy", "Hz", "kHz", "MHz", "GHz")},
    **{name: name for name in ("mas", "uas", "arcsec", "arcmin", "deg", "rad")},
    **{"jansky": "Jy", "degree": "deg", "radian": "rad", "arcsecond": "arcsec", '"': "arcsec"},
    **{"milliarcsec": "mas", "milliarcsecond": "mas", "marcsec": "mas", "uarcsec": "uas"},
}
_TIME_UNITS = {"yr", "year", "mjd", "jd", "d", "day", "ut", "utc"}
_GREEK = str.maketrans(
    {"\xb5": "u", "\u03bc": "u", "\xb0": "deg", "\u03b8": "theta", "\u03b7": "eta"}
)


class Heading(NamedTuple):
    key: str  # the name in lower case, without its unit and punctuation
    unit: str


def heading(text: str) -> Heading:
    text = text.lower().translate(_GREEK).strip()
    if not (match := re.fullmatch(r"(.+?)\s*[(\[{](.*)[)\]}]", text)):
        match = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_,/]+)(\w+)", text)
        match = match if match and is_unit(match[2]) else None
    name, unit = match.groups() if match else (text, "")
    return Heading(re.sub(r"[\W_]", "", name), unit.strip())


def _spelled(text: str) -> str | None:
    text = text.strip("()[] ").lower().translate(_GREEK)
    return _SPELLINGS.get(text) or _SPELLINGS.get(text.removesuffix("s"))


def is_unit(text: str) -> bool:
    return bool(_spelled(text)) or text.strip("()[] ").lower().removesuffix("s") in _TIME_UNITS


def factor(unit: str, target: str) -> float:
    """How many of `target` make one `unit`. Raises ValueError."""
    try:
        return float(units.Unit(_spelled(unit) or unit).to(target))
    except ValueError:
        raise ValueError(f"{unit!r} is not a unit like {target}") from None


def roles(names: Sequence[str]) -> dict[str, int]:
    """The column of each role that is there. Raises ValueError if two have an equal claim."""
    keys = [heading(name).key for name in names]
    found: dict[str, int] = {}

    def take(role: str, choices: Sequence[str]) -> None:
        key = next((key for key in choices if key in keys), None)
        if key is not None and keys.count(key) > 1:
            twins = " and ".join(repr(n) for n, k in zip(names, keys, strict=True) if k == key)
            raise ValueError(f"the columns {twins} could each be the {role}; rename all but one")
        if key is not None:
            found[role] = keys.index(key)

    for role, choices in NAMES.items():
        shaped = role == "eta" and not _SHAPE_NAMES.isdisjoint(keys)
        take(role, [key for key in choices.split() if not (shaped and key == "pa")])
    for role in ("east", "north") if {"r", "eta"} <= set(found) else ("r", "eta"):
        found.pop(role, None)
    for role in [role for role in found if f"{role}_err" in UNITS]:
        take(f"{role}_err", [form.format(keys[found[role]]) for form in _ERROR_NAMES])
    return found


def passed_over(names: Sequence[str]) -> list[tuple[str, str, str]]:
    """Role, the column taken, and another that might be meant. Our own name leaves no doubt."""
    keys, found = [heading(name).key for name in names], roles(names)
    shapes = set() if _SHAPE_NAMES.isdisjoint(keys) else {"pa", "major", "maj", "majoraxis"}
    return [
        (role, names[index], name)
        for role, index in found.items()
        if role in UNITS and role in NAMES and keys[index] != role
        for name, key in zip(names, keys, strict=True)
        if key != keys[index] and key in NAMES[role].split() and key not in shapes
    ]


def missing(names: Sequence[str]) -> list[str]:
    keys = {heading(name).key for name in names}
    keys -= {"pa"} if keys & _SHAPE_NAMES else set()
    has = {role for role, choices in NAMES.items() if keys.intersection(choices.split())}
    has |= {"r", "eta"} if {"east", "north"} <= has else set()
    return [role for role in ("date", "flux", "r", "eta", "size") if role not in has]
