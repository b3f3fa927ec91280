"""Brightness units (BUNIT), however a header spells them, and the flux that each one sums to.

Real headers have "JY/BEAM", "Jy beam-1", "K (Tmb)" or "10**-3 Jy/beam". A unit is split into words
with powers, each word is given its standard spelling, and astropy then compares the result with the
kinds of brightness that can be summed: per beam, per pixel, per solid angle, or a temperature, each
perhaps integrated over velocity or frequency.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from cetasks.core.model.sky import Brightness
from cetasks.inputs import units

# A unit of brightness, the area that it is counted in, and the unit of its flux.
_KINDS = (
    ("Jy/beam", "beam", "Jy"),
    ("Jy/pixel", "pixel", "Jy"),
    ("Jy/sr", "steradian", "Jy"),
    ("K", "steradian", "K.rad.rad"),
)
SOLAR_FLUX_UNIT = 1e4  # Jy in one sfu, by definition
_INTEGRALS = ("", ".km/s", ".Hz")  # a moment map is summed over velocity or frequency
_WORDS = {
    "beam": "b|bm|beams?",
    "pixel": "px|pix|pixels?|cell",
    "sr": "sr|ster|sterad|steradians?",
    "s": "s|sec",
    **{word: word for word in ("m", "cm", "km", "Hz", "kHz", "MHz", "GHz")},
    **{word: word for word in ("mas", "arcsec", "arcmin", "deg", "rad", "sfu")},
}
_AREAS = ("beam", "pixel", "sr", "mas", "arcsec", "arcmin", "deg", "rad")
_PREFIXES = {"milli": "m", "micro": "u", "mega": "M", "U": "u", "N": "n", "K": "k"}
_INTENSITY = re.compile(r"(milli|micro|mega|[munk]?)(jy|janskys?|(?:deg)?k|kelvins?)", re.I)
# The temperature scale, as in K (Ta*), K [T_MB] or K_RJ, does not change the unit.
_SCALE = re.compile(r"[ ._,(\[]+(?:T_?(?:A|MB|B|R)|RJ|CMB)\b[*.']?[)\]]?", re.I)
# FITS allows a power of ten before the jansky. CASA does not, so it becomes a prefix.
_POWER_OF_TEN = re.compile(r"(?:10(?:\*\*|\^)?|1\.?0*E)\(?([-+]?\d+)\)?[ .*]*(?=JY)", re.I)
_POWERS = {-9: "n", -6: "u", -3: "m", 3: "k", 6: "mega"}
_MISCASED = re.compile(r"(?!MJy)(?i:mjy|mjansky)")
_TOKEN = re.compile(r"([/()])|([A-Za-z]+)(?:\^|\*\*)?(?:\(([-+]?\d)\)|([-+]?\d))?|[ .*]")


class Factor(NamedTuple):
    """One word of a unit and its power: ("beam", -1) in Jy/beam."""

    word: str
    power: int


@lru_cache(maxsize=64)
def read_brightness(written: str) -> tuple[Brightness, str]:
    """The meaning of an image's unit, and a warning (or "") if it had to be guessed.

    As in imfit, a unit that is not understood is taken for Jy/pixel.
    """
    written = written.strip(" \"'")
    factors = _factors(written)
    if brightness := _recognised(_spelled(factors)):
        return brightness, _prefix_warning(written, brightness.peak_unit)
    # A word that is no unit, as in Jy/beam/RMSF, does not change how the pixels sum.
    if brightness := _recognised(_spelled([f for f in factors if _is_unit(f.word)])):
        return replace(brightness, image_unit=written), (
            f"Fluxes take the image's unit, {written!r}, for {brightness.peak_unit}, since the "
            "rest of it is not known. If that is wrong, correct the unit (BUNIT)."
        )
    return Brightness(written, "Jy/pixel", "Jy", "pixel", 1.0), (
        f"Fluxes take the image's unit, {written!r}, for Jy/pixel, since it is no brightness that "
        "is known. If that is wrong, set the unit (BUNIT) to one such as Jy/beam, MJy/sr or K."
    )


def in_unit_of(written: str, image: Brightness) -> float | None:
    """How many of the image's unit make one of `written`; None if it cannot be converted."""
    if written.strip(" \"'") == image.image_unit:
        return 1.0
    return _ratio(_spelled(_factors(written)), image.peak_unit)


def _recognised(unit: str) -> Brightness | None:
    """The meaning of a unit in standard spelling, if it is one of _KINDS."""
    for known, per, flux in _KINDS:
        for integral in _INTEGRALS:
            if scale := _ratio(unit, known + integral):
                return Brightness(unit, unit, flux + integral, per, scale)
    return None


def _is_unit(word: str) -> bool:
    with suppress(ValueError):
        _in_astropy(word)
        return word != "chan"  # astropy's name for a channel
    return False


def _prefix_warning(written: str, unit: str) -> str:
    """A warning if the unit's M may be milli or mega, or else "".

    Text in one case cannot tell the two apart, and no map is in megajanskys per beam.
    """
    if re.search(r"\b(MJY|MK)\b", written) or (
        unit.startswith("MJy") and _MISCASED.search(written)
    ):
        prefix = "mega" if unit.startswith("M") else "milli"
    elif unit.startswith("MJy/beam"):
        prefix = "mega"
    else:
        return ""
    return (
        f"The M of the image's unit, {written!r}, may be milli or mega, and is taken for {prefix}: "
        f"{unit}. If that is wrong, correct the unit (BUNIT)."
    )


def _factors(written: str) -> list[Factor]:
    """A unit's words in standard spelling, with their powers; empty if the text is no unit.

    As in CASA, a slash divides by the next factor only.
    """
    text = _SCALE.sub(" ", written).strip(" \"'[]").replace("\u00b5", "u").replace("\u03bc", "u")
    for spelling, meaning in (" per ", "/"), (" x ", " "), ("clean[ _]?beam", "beam"):
        text = re.sub(spelling, meaning, text, flags=re.I)
    text = re.sub(r"\b(k?m)s(?=\^?-1)", r"\1 s", text, flags=re.I)
    text = re.sub(r"\bdeg(rees?)? (?=k(elvin)?\b)", "", text, flags=re.I)
    if (ten := _POWER_OF_TEN.match(text)) and int(ten[1]) in _POWERS:
        text = _POWERS[int(ten[1])] + text[ten.end() :].replace("JY", "Jy")
    if _TOKEN.sub("", text):
        return []
    factors, groups, sign = [], [1], 1
    for mark, word, bracketed, plain in _TOKEN.findall(text):
        if word:
            factors.append(Factor(word, groups[-1] * sign * int(bracketed or plain or 1)))
        elif mark == "(":
            groups.append(groups[-1] * sign)
        elif mark == ")" and len(groups) > 1:
            groups.pop()
        if word or mark:
            sign = -1 if mark == "/" else 1
    per_steradian = any(re.fullmatch(_WORDS["sr"], word, re.I) for word, _ in factors)
    return [Factor(_word(word, per_steradian), power) for word, power in factors]


def _word(word: str, per_steradian: bool) -> str:
    """One word in standard spelling. MJY is mega in a surface brightness, and otherwise milli."""
    if word in ("MJY", "mjy"):
        return "MJy" if per_steradian else "mJy"
    if word == "MK":
        return "mK"
    if match := _INTENSITY.fullmatch(word):
        prefix = _PREFIXES.get(match[1]) or _PREFIXES.get(match[1].lower(), match[1])
        return prefix + ("Jy" if match[2].lower().startswith("j") else "K")
    return next((name for name, forms in _WORDS.items() if re.fullmatch(forms, word, re.I)), word)


def _spelled(factors: list[Factor]) -> str:
    """The unit as CASA writes it: the intensity, then its area, then the rest."""

    def place(factor: Factor) -> tuple[bool, bool, bool]:
        is_intensity = factor.word == "sfu" or _INTENSITY.fullmatch(factor.word)
        return not is_intensity, factor.word not in _AREAS, factor.power < 0

    return "".join(
        f"{'/' if power < 0 else '.'}{word}{abs(power) if abs(power) != 1 else ''}"
        for word, power in sorted(factors, key=place)
    ).removeprefix(".")


def _ratio(unit: str, target: str) -> float | None:
    if unit == target:
        return 1.0  # the usual map need not wait for astropy to load
    with suppress(ValueError):
        return float(_in_astropy(unit).to(_in_astropy(target))) if unit else None
    return None


def _in_astropy(unit: str) -> Any:
    from astropy.units import Jy, Unit

    product = Unit()
    for word, power in _factors(unit):
        try:
            product *= Unit(word) ** power
        except ValueError:  # CASA knows older units of flux, such as Westerbork's WU
            if not (janskys := SOLAR_FLUX_UNIT if word == "sfu" else units.factor(word, "Jy")):
                raise
            product *= Unit(janskys * Jy) ** power
    return product
