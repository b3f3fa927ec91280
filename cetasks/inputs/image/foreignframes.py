"""FITS images in frames that CASA lacks: those of the Sun, the planets and their like.

casacore reads any pair of axes xyLN and xyLT correctly, but calls them J2000. So the true names
are kept here for the outputs, and other sky axes that it would refuse are given to it in that form.
Solar coordinates are defined by Thompson (2006).
"""

from __future__ import annotations

import re
from typing import Any

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.model.sky import HELIOPROJECTIVE
from cetasks.inputs.fitsheader import Header

# Solar maps from before Thompson (2006) name their helioprojective axes so, and are in arcseconds.
_OLD_SOLAR = re.compile(r"(?i)solar[-_ ]?([xy])")
_CASA_LONGITUDES = ("RA", "GLON", "ELON", "SLON")
# A beam whose covariance of east and north is under this share of its variance looks the same in a
# mirror, for any purpose of deconvolution (chosen).
TILTED = 0.02


def rename_axes(header: Header, sides: list[int]) -> None:
    """Give sky axes that casacore would take for plain numbers a name of the form xyLN or xyLT."""
    values = header.values
    for axis in range(1, len(sides) + 1):
        if old := _OLD_SOLAR.fullmatch(values.get(f"CTYPE{axis}", "")):
            kind = "HPLN-TAN" if old[1].lower() == "x" else "HPLT-TAN"
            header.set(f"CTYPE{axis}", kind, f"took {old[0]} for {kind}")
            header.set(f"CUNIT{axis}", values.get(f"CUNIT{axis}") or "arcsec", "")
    for axis, name in zip(header.sky_axes(len(sides)), ("ZZLN", "ZZLT"), strict=False):
        kind = values[f"CTYPE{axis}"]
        if re.match(r"[^GES]L(ON|AT)", kind):
            header.set(f"CTYPE{axis}", name + kind[4:], f"gave CASA the axis {kind} as {name}")


def name_of(header: Header, axes: int) -> str:
    """The names of a repaired header's sky axes, as "HPLN/HPLT"; "" if CASA has the frame."""
    names = [_sky_type(header, axis)[:4].rstrip("-") for axis in header.sky_axes(axes)]
    return "" if names[0] in _CASA_LONGITUDES else "/".join(names)


def cards_of(header: Header, axes: int) -> dict[str, Any]:
    """The cards that a copy of an image in such a frame needs. Those to remove are None."""
    observer = r"\w+_(OBS|REF)|SOLAR_\w+|[ABC]_RADIUS|WCSNAME"
    cards = {key: value for key, value in header.values.items() if re.fullmatch(observer, key)}
    cards |= {f"CTYPE{axis}": _sky_type(header, axis) for axis in header.sky_axes(axes)}
    return cards | {"RADESYS": None, "EQUINOX": None}


def _sky_type(header: Header, axis: int) -> str:
    kind = header.values[f"CTYPE{axis}"]
    return header.as_written(f"CTYPE{axis}") if kind.startswith("ZZ") else kind


def beam_warnings(frame: str, beam: Ellipse | None) -> list[str]:
    """A warning if the sense of the beam's angle matters on a solar map, where it is in doubt."""
    if frame != HELIOPROJECTIVE or beam is None:
        return []
    (east, cross), (_, north) = beam.covariance
    return [
        "On a solar map, angles run from north through solar west, as in imfit, and BPA is read so "
        "too. If it runs through east, deconvolved shapes are wrong: negate BPA."
    ] * bool(abs(cross) > TILTED * (east + north) / 2)
