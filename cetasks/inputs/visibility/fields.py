"""The one field that is fitted: where its phase centre is, and data whose centres differ."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.constants import c as LIGHT

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC, separation, tangent_offsets
from cetasks.core.visibility.data import Visibilities, chunks
from cetasks.inputs.visibility.selection import SelectionError
from cetasks.inputs.visibility.source import ALIKE, Field

# Fields of one name are one target if their centres lie within this share of the primary beam of
# a dish of this diameter in metres, which then changes a flux by under 1 %. A convention.
SAME_TARGET, DISH = 0.05, 25.0
NEIGHBOURS = 2.5  # such beams: as far apart as the pointings of a mosaic with 7 m dishes may lie
# casacore's frames in which a direction is an offset from a body of the solar system.
BODIES = {"SUN", "MOON", "MERCURY", "VENUS", "MARS", "JUPITER", "SATURN", "URANUS", "NEPTUNE"}
BODIES |= {"PLUTO"}


def only_field(fields: dict[int, Field], used: set[int], frequency: float) -> int:
    """The number of the first of the `used` fields. Raises SelectionError unless all are one."""
    if not used <= set(fields):
        raise ValueError("it has data of a field that its FIELD table lacks")
    chosen = [fields[number] for number in sorted(used)]
    beam = LIGHT / frequency / DISH / ARCSEC
    kinds = {(own.name, ALIKE.get(own.frame, own.frame), own.path is None) for own in chosen}
    spread = max(separation(own.centre, chosen[0].centre) for own in chosen)
    if len(kinds) == 1 and spread <= SAME_TARGET * beam:
        return min(used)
    is_mosaic = any(
        SAME_TARGET * beam < separation(a.centre, b.centre) < NEIGHBOURS * beam
        for a, b in pairwise(chosen)
    )
    mosaic = ", with pointings of a mosaic, which cannot be fitted together without a primary beam"
    names = ", ".join(f"{number} ({fields[number].name})" for number in sorted(used))
    cause = "there are several fields" + (mosaic if is_mosaic or len(kinds) == 1 else "")
    raise SelectionError(f"{cause}; choose one with field: {names}")


def rephase(data: Visibilities, fields: dict[int, Field], of_record: Array, main: int) -> float:
    """Shift all the values to the phase centre of the field `main`, in place.

    `of_record` gives each record's field. Returns the largest shift in arcseconds. Centres that
    follow a moving body are left alone, since the body stays at the centre of each.
    """
    shifts = np.zeros((int(of_record.max()) + 1, 3))
    for number in np.unique(of_record).tolist() if fields[main].path is None else ():
        east, north = tangent_offsets(*fields[number].centre, *fields[main].centre)
        shifts[number] = east, north, -(east**2 + north**2) / 2
    for part in chunks(len(data)) if shifts.any() else ():
        east, north, ahead = shifts[of_record[data.record[part]]].T
        turns = data.u[part] * east + data.v[part] * north + data.w[part] * ahead
        for values in data.values, *(values for values, _ in data.polarised.values()):
            values[part] *= np.exp(-2j * np.pi * turns)
    return float(np.hypot(*shifts.T[:2]).max() / ARCSEC)


def polynomial_path(terms: Array, origin: float, frame: str) -> Any:
    """A `Field.path` for a direction that is a polynomial (2, terms) in seconds from `origin`."""
    return lambda time: (*np.polynomial.polynomial.polyval(time - origin, terms.T), frame)


def body_path(body: str, offset: Array, session: Session) -> Any:
    """A `Field.path` for the Sun, the Moon or a planet, as seen from the Earth's centre."""

    def path(time: float) -> tuple[float, float, str]:
        measures = session.tool("measures")
        measures.doframe(measures.epoch("UTC", f"{time!r}s"))
        found = measures.measure(measures.direction(body), "J2000")
        return *_moved(found["m0"]["value"], found["m1"]["value"], offset), "J2000"

    return path


def ephemeris_path(names: list[str], offset: Array, session: Session) -> Any:
    """A `Field.path` that follows the ephemeris table among `names`, of which there must be one."""

    def path(time: float) -> tuple[float, float, str]:
        if len(names) != 1:
            raise ValueError("its field follows an ephemeris, whose table is missing")
        table = session.tool("table")
        table.open(names[0])
        days, ra, dec = (table.getcol(column) for column in ("MJD", "RA", "DEC"))
        if not days[0] <= time / 86400 <= days[-1]:
            raise ValueError("its field follows an ephemeris that does not cover the data")
        place = (np.interp(time / 86400, days, np.unwrap(np.radians(x))) for x in (ra, dec))
        system = str(table.getkeywords().get("posrefsys", "APP")).upper()
        known = [name for name in ("J2000", "B1950", "ICRS") if name in system]
        return *_moved(next(place), next(place), offset), known[0] if known else "APP"

    return path


def _moved(lon: float, lat: float, offset: Array) -> tuple[float, float]:
    """A direction moved by small angles east and north, all in radians."""
    return lon + offset[0] / math.cos(lat), lat + offset[1]
