"""Reading Difmap models. This needs no image, so it serves maps and visibilities alike."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.inputs import textfile, units

SUFFIXES = (".mod", ".mfit", ".gmod", ".cmod")
# A fitted model may have a few points inside one beam; a CLEAN model has hundreds.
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
    """`offset` (east, north) and `shape` (before the beam, zero for a point) are in arcseconds.

    `flux` is in Jy at `frequency`, which is in Hz and zero if the line has none.
    """

    flux: float
    offset: Array
    shape: Ellipse
    free: Free
    frequency: float
    spectral_index: float
    line: str

    def flux_at(self, frequency: float | None) -> float:
        """The flux as written, if the data have no frequency."""
        if not (frequency and self.spectral_index):
            return self.flux
        return self.flux * (frequency / self.frequency) ** self.spectral_index


@dataclass(frozen=True)
class DifmapModel:
    """`centre` is the RA and Dec in radians that the offsets count from, if the file names it.

    Without one, `from_reference` is true for an export that counts from a map's reference pixel.
    """

    components: list[DifmapComponent]
    centre: tuple[float, float] | None
    from_reference: bool = False

    def refuse_clean(self, resolution: float) -> None:
        """ValueError for a CLEAN model: many points within `resolution` arcsec of another."""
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
    """Its first line is bare numbers, and a v, the name or a ! comment says whose they are."""
    lines = _joined_lines(text)
    if not lines or not all(map(_VALUE.fullmatch, lines[0][1].split())):
        return False
    words = lines[0][1].lower()
    return name.lower().endswith(SUFFIXES) or "v" in words or text.lstrip().startswith("!")


def parse_model(text: str) -> DifmapModel:
    """A file that marks no value is a plain list of components, and all its values are free.

    Raises ValueError, which begins with the number of the line at fault.
    """
    lines = _joined_lines(text)
    has_marks = any("v" in line.lower() for _, line in lines)
    components = []
    for number, line in lines:
        try:
            components.append(_component(line, has_marks))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    centre = _centre(textfile.plain(text))
    return DifmapModel(components, centre, centre is None and "! Offsets and angles are in" in text)


def _joined_lines(text: str) -> list[tuple[int, str]]:
    """A backslash continues a line, but not a comment; a ! needs no space before it."""
    lines: list[tuple[int, str]] = []
    for number, line in textfile.numbered_lines(re.sub(r"(?<=[0-9.vV])!", " !", text)):
        if lines and lines[-1][1].endswith("\\"):
            number, start = lines.pop()
            line = f"{start[:-1].rstrip()} {line}"
        lines.append((number, line))
    return [(number, line.removesuffix("\\")) for number, line in lines]


def _component(line: str, has_marks: bool) -> DifmapComponent:
    words = line.split()
    found = [match for match in map(_VALUE.fullmatch, words) if match]
    if not 0 < len(found) == len(words) <= len(_COLUMNS):
        raise ValueError("a Difmap component is 1 to 9 numbers, each with an optional v")
    given = dict(zip(_COLUMNS, found, strict=False))
    value = _COLUMNS | {name: units.split(match[1])[0] for name, match in given.items()}
    if value["type"] not in (0, 1):
        raise ValueError(
            f"component type {value['type']:g} is neither a point (0) nor a Gaussian (1)"
        )
    largest = max(abs(number) for name, number in value.items() if name != "frequency")
    if value["major"] < 0 or value["ratio"] < 0 or not largest < 1e12:
        raise ValueError("a size or an axial ratio is negative, or a value is too large")
    if value["index"] and not (1 <= value["frequency"] < 1e18 and abs(value["index"]) < 15):
        raise ValueError("a spectral index needs a frequency in Hz, and must be within 15 of zero")
    marked = {name for name, match in given.items() if match[2]}
    groups = {"flux"}, {"radius", "theta"}, {"major"}, {"ratio"}, {"phi"}
    free = Free(*(bool(group & marked) for group in groups)) if has_marks else Free()
    major, theta = value["type"] * value["major"] / 1000, math.radians(value["theta"])
    return DifmapComponent(
        value["flux"],
        value["radius"] / 1000 * np.array([math.sin(theta), math.cos(theta)]),
        Ellipse(major, major * value["ratio"], value["phi"]),
        free,
        value["frequency"],
        value["index"],
        line,
    )


def _centre(text: str) -> tuple[float, float] | None:
    if not (match := _CENTRE.search(text)):
        return None
    hours, degrees = _sexagesimal(*match.group(1, 2, 3, 4)), _sexagesimal(*match.group(5, 6, 7, 8))
    return math.radians(15 * hours), math.radians(degrees)


def _sexagesimal(sign: str, whole: str, minutes: str, seconds: str) -> float:
    return float(f"{sign}1") * (float(whole) + float(minutes) / 60 + float(seconds) / 3600)
