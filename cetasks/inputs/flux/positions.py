"""Positions as people write them, and their conversion between frames.

ICRS and J2000 count as one frame, as they do in the headers of maps: converting between them would
move a VLBI target by many beams.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC, ASTROPY_FRAMES
from cetasks.inputs.table import cells, headings
from cetasks.inputs.textfile import plain

EQUATORIAL = ("ICRS", "J2000")
_HOURS = re.compile(r"(?i)h|hrs?|hours?|hourangle")
_FRACTION = r"\d\d?(?:[.,]\d*)?"
_SEXAGESIMAL = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<whole>\d{{1,3}})\s*(?P<mark>deg|[hd:\s]|\.(?=\d\d?\.))\s*"
    rf"(?:(?P<minutes>\d\d?)\s*[m:'\u2032\u2019.\s]\s*(?P<seconds>{_FRACTION})(?<![.,])"
    rf"|(?P<only_minutes>{_FRACTION}))\s*(?:[ms'\"\u2032\u2033\u201d]|'')?(?P<rest>\.\d+)?",
    re.IGNORECASE,
)


def sexagesimal(text: str, in_hours: bool) -> float | None:
    """The degrees in "18:54:13.7", "18h54m13.7s", "-04d41m39s", "-04 41 39" or CASA's "-04.41.39".

    Colons and spaces mean hours if `in_hours`. None if it is no such text; ValueError if it is out
    of range.
    """
    text = plain(text).replace("\u2013", "-").lstrip("'")
    # "54.22" after a colon is minutes with a fraction, and not CASA's minutes and seconds.
    short = re.fullmatch(r"([-+]?\d+[: ]\d\d?)(\.\d+)", text)
    if not (match := _SEXAGESIMAL.fullmatch(short[1] if short else text)):
        return None
    minutes = (match["minutes"] or match["only_minutes"]) + (short[2] if short else "")
    seconds = (match["seconds"] or "0") + (match["rest"] or "")
    parts = [float(part.replace(",", ".")) for part in (match["whole"], minutes, seconds)]
    mark = match["mark"].lower()
    is_hours = mark == "h" or (in_hours and mark not in ("d", "deg", "."))
    if max(parts[1:]) > 60 or (is_hours and parts[0] >= 24):
        raise ValueError(f"{text!r} is out of range as {'hours' if is_hours else 'degrees'}")
    value = (parts[0] + parts[1] / 60 + parts[2] / 3600) * (15 if is_hours else 1)
    return -value if match["sign"] == "-" else value


def degrees(column: Any, unit: str, is_ra: bool, marks: set[str]) -> Array:
    """A column of angles in degrees, with NaN for an empty cell. Raises cells.CellError.

    A plain number is in the heading's `unit`, or else in degrees. Sexagesimal right ascension is
    in hours, unless the cell or the heading says degrees.
    """
    if re.search(r"(?i)J2000|B1950|ICRS|FK[45]|h.*m.*s|d.*m.*s|sexa", unit):
        unit = ""
    if getattr(column, "dtype", np.dtype(str)).kind in "fiu":
        return cells.numbers(column, marks)[0] * _in_degrees(unit)
    texts, in_hours = cells.texts(column), is_ra and headings.spelled(unit) != "deg"
    found = {}
    for row, text in enumerate(texts):
        try:
            if (value := sexagesimal(text, in_hours)) is not None:
                found[row], texts[row] = value, ""
        except ValueError as error:
            raise cells.CellError(row, str(error)) from None
    values, units = cells.numbers(np.array(texts), marks)
    scales = {}
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        try:
            if (own := units[row] or unit) not in scales:
                scales[own] = _in_degrees(own)
        except ValueError as error:
            raise cells.CellError(row, str(error)) from None
        values[row] *= scales[own]
    values[list(found)] = list(found.values())
    return values


def _in_degrees(unit: str) -> float:
    if unit in ("", "d") or re.fullmatch(r"(?i)dec(imal|\.)? ?deg(rees)?", unit):
        return 1.0
    return 15.0 if _HOURS.fullmatch(unit) else headings.factor(unit, "deg")


def of_skycoord(coordinates: Any) -> Array:
    """The equatorial directions (n, 2), in radians, of an astropy SkyCoord in any frame."""
    frame = coordinates.frame
    if not (frame.name == "fk5" and math.isclose(frame.equinox.jyear, 2000)):
        coordinates = coordinates.icrs
    sphere = coordinates.spherical
    return np.column_stack([np.ravel(sphere.lon.rad), np.ravel(sphere.lat.rad)])


def in_frame(directions: Array, given: str, wanted: str) -> tuple[Array, Array]:
    """Directions (n, 2) in another of CASA's frames, and the rotations (n, 2, 2) that take offsets
    east and north along. Raises ValueError if there is no conversion."""
    if given == wanted or {given, wanted} == set(EQUATORIAL):
        return directions, np.tile(np.eye(2), (len(directions), 1, 1))
    if not {given, wanted} <= set(ASTROPY_FRAMES):
        raise ValueError(f"places in the frame {given} cannot be converted to {wanted}")
    from astropy.coordinates import SkyCoord  # slow to load

    lon, lat = directions.T
    step = np.where(lat > 0, -ARCSEC, ARCSEC)  # away from the nearer pole
    source, target = (ASTROPY_FRAMES["ICRS" if f in EQUATORIAL else f] for f in (given, wanted))
    pairs = SkyCoord([lon, lon], [lat, lat + step], unit="rad", frame=source)
    pairs = pairs.transform_to(target, merge_attributes=False)
    turn = pairs[0].position_angle(pairs[1]).rad + np.pi * (step < 0)
    rotations = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]).T
    return np.column_stack([pairs[0].spherical.lon.rad, pairs[0].spherical.lat.rad]), rotations


def on_sphere(directions: Array) -> tuple[Array, Array]:
    """Points (n, 3) on a sphere on which lengths are arcseconds, and the unit vectors (n, 2, 3)
    east and north there."""
    (sin_lon, sin_lat), (cos_lon, cos_lat) = np.sin(directions.T), np.cos(directions.T)
    points = np.column_stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    east = np.column_stack([-sin_lon, cos_lon, np.zeros(len(points))])
    return points / ARCSEC, np.stack([east, np.cross(points, east)], 1)


def offset_by(directions: Array, offsets: Array) -> Array:
    """The directions (n, 2) that lie `offsets` (n, 2) arcseconds east and north of these."""
    points, bases = on_sphere(directions)
    x, y, z = (points + np.einsum("ni,nij->nj", offsets, bases)).T
    moved = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return np.where(offsets.any(axis=1, keepdims=True), moved, directions)
