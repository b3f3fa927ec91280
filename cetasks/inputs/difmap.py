"""Reading the model files of Difmap (Shepherd 1997).

Each line is one component, deconvolved from the beam:

    flux (Jy)  radius (mas)  theta (deg)  major FWHM (mas)  minor/major  phi (deg)  type  Hz  index

Radius and theta count from the phase centre, and angles from north through east. Type 0 is a point
and 1 a Gaussian. Trailing columns may be left out, a "v" after a number marks it as variable, "!"
starts a comment and a backslash continues a line.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.inputs import textfile, units

SUFFIXES = (".mod", ".mfit", ".gmod", ".cmod", ".mdl", ".modelfit")
# In arcseconds. Difmap writes a centre's right ascension to 1e-5 s, which is 1.5e-4 arcsec.
CENTRE_PRECISION = 1.5e-4
# A fitted model may have a few points inside one beam, and a CLEAN model has hundreds. The limit
# between them is chosen, not measured.
MOST_CROWDED_POINTS = 20
_VALUE = re.compile(rf"({units.NUMBER})([vV]?)")
_ANGLE = r"([-+]?) *(\d+)[ :]+(\d+)[ :]+(\d+\.?\d*)"
_CENTRE = re.compile(rf"! *Cent(?:er|re) +RA: *{_ANGLE}[, ]+Dec: *{_ANGLE}", re.IGNORECASE)
# Each column, with its value where a line ends before it.
_COLUMNS = {
    "flux": 0.0,
    "radius": 0.0,
    "theta": 0.0,
    "major": 0.0,
    "ratio": 1.0,
    "phi": 0.0,
    "type": 1.0,
    "frequency": 0.0,
    "index": 0.0,
}


class Free(NamedTuple):
    """Which values are marked with a v. A mark on radius or on theta frees the position."""

    flux: bool = True
    position: bool = True
    major: bool = True
    ratio: bool = True
    pa: bool = True


@dataclass(frozen=True)
class DifmapComponent:
    """One line of a model.

    `offset` is (east, north) from the phase centre in arcseconds, shape (2,). `shape` is the FWHM
    before the beam in arcseconds, and zero for a point. `flux` is in Jy at `frequency`, which is in
    Hz and zero if the line has none. `line` is the
    text as written, and `number` its line in the file.
    """

    flux: float
    offset: Array
    shape: Ellipse
    free: Free
    frequency: float
    spectral_index: float
    line: str
    number: int

    def flux_at(self, frequency: float | None) -> float:
        """The flux in Jy at a frequency in Hz, S (nu / nu0)^index; as written if there is none."""
        if not (frequency and self.spectral_index):
            return self.flux
        return self.flux * (frequency / self.frequency) ** self.spectral_index


@dataclass(frozen=True)
class DifmapModel:
    """A whole model.

    `centre` is the RA and Dec in radians that the offsets count from, if the file names it.
    `from_reference` is true for cefit's export of a map in a frame that Difmap cannot name, whose
    offsets count from the map's reference pixel.
    """

    components: list[DifmapComponent]
    centre: tuple[float, float] | None
    from_reference: bool = False

    def refuse_clean(self, resolution: float) -> None:
        """Raise ValueError if this is a list of CLEAN components, which cannot be fitted.

        That is so if many points lie within `resolution` arcseconds of another.
        """
        from scipy.spatial import KDTree

        points = [component.offset for component in self.components if not component.shape.major]
        if len(points) <= MOST_CROWDED_POINTS:
            return
        nearest = KDTree(points).query(points, k=2)[0][:, 1]
        if np.count_nonzero(nearest < resolution) > MOST_CROWDED_POINTS:
            raise ValueError(
                f"it is a CLEAN model: its {len(points)} delta components lie too close together "
                "to be fitted. Give a model from modelfit, or none and ncomp='auto'"
            )


def is_model(name: str, text: str) -> bool:
    """Whether the file `name` with this text is a Difmap model, and not a table of estimates.

    Its first line of values must be bare numbers. A "v" mark, the name's ending or an opening "!"
    comment must then show that they are Difmap's.
    """
    lines = _joined_lines(text)
    if not lines or not all(map(_VALUE.fullmatch, lines[0][1].split())):
        return False
    words = lines[0][1].lower()
    return name.lower().endswith(SUFFIXES) or "v" in words or text.lstrip().startswith("!")


def parse_model(text: str, disks: bool = False) -> DifmapModel:
    """Read a model's text. With `disks` it may hold uniform disks, whose sizes are diameters.

    A file that marks no value with a "v" is taken for a plain list of components, with all values
    free. Raises ValueError, which begins with the number of the line at fault.
    """
    lines = _joined_lines(text)
    has_marks = any("v" in line.lower() for _, line in lines)
    components = []
    for number, line in lines:
        try:
            components.append(_component(number, line, has_marks, disks))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    centre = _centre(textfile.plain(text))
    return DifmapModel(components, centre, centre is None and "! Offsets and angles are in" in text)


def _joined_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines of values, with continued lines joined and comments removed."""
    lines: list[tuple[int, str]] = []
    for number, line in textfile.numbered_lines(re.sub(r"(?<=[0-9.vV])!", " !", text)):
        if lines and lines[-1][1].endswith("\\"):
            number, start = lines.pop()
            line = f"{start[:-1].rstrip()} {line}"
        lines.append((number, line))
    return [(number, line.removesuffix("\\")) for number, line in lines]


def _component(number: int, line: str, has_marks: bool, disks: bool) -> DifmapComponent:
    words = line.split()
    found = [match for match in map(_VALUE.fullmatch, words) if match]
    if not 0 < len(found) == len(words) <= len(_COLUMNS):
        raise ValueError("a Difmap component is 1 to 9 numbers, each with an optional v")
    given = dict(zip(_COLUMNS, found, strict=False))
    value = _COLUMNS | {name: units.split(match[1])[0] for name, match in given.items()}
    if value["type"] not in (0, 1, 2 * disks):
        raise ValueError(
            f"component type {value['type']:g} is neither a point (0) nor a Gaussian (1)"
        )
    largest = max(abs(amount) for name, amount in value.items() if name != "frequency")
    if value["major"] < 0 or value["ratio"] < 0 or not largest < 1e12:
        raise ValueError("a size or an axial ratio is negative, or a value is too large")
    if value["index"] and not (1 <= value["frequency"] < 1e18 and abs(value["index"]) < 15):
        raise ValueError("a spectral index needs a frequency in Hz, and must be within 15 of zero")
    marked = {name for name, match in given.items() if match[2]}
    groups = {"flux"}, {"radius", "theta"}, {"major"}, {"ratio"}, {"phi"}
    free = Free(*(bool(group & marked) for group in groups)) if has_marks else Free()
    major, theta = bool(value["type"]) * value["major"] / 1000, math.radians(value["theta"])
    return DifmapComponent(
        value["flux"],
        value["radius"] / 1000 * np.array([math.sin(theta), math.cos(theta)]),
        Ellipse(major, major * value["ratio"], value["phi"]),
        free,
        value["frequency"],
        value["index"],
        line,
        number,
    )


def _centre(text: str) -> tuple[float, float] | None:
    """RA and Dec in radians from the comment "! Center RA: ..., Dec: ...", if there is one."""
    if not (match := _CENTRE.search(text)):
        return None
    hours, degrees = _sexagesimal(*match.group(1, 2, 3, 4)), _sexagesimal(*match.group(5, 6, 7, 8))
    return math.radians(15 * hours), math.radians(degrees)


def _sexagesimal(sign: str, whole: str, minutes: str, seconds: str) -> float:
    return float(f"{sign}1") * (float(whole) + float(minutes) / 60 + float(seconds) / 3600)
