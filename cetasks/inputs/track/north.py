"""One north for epochs in several frames. Near the pole, B1950's is degrees from J2000's."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from cetasks.core.model.sky import ASTROPY_FRAMES, Direction

_SPELLINGS = {"ICRS": "J2000", "FK5": "J2000", "2000": "J2000", "FK4": "B1950", "1950": "B1950"}


def frame_name(text: str) -> str:
    """CASA's name for a frame or an equinox. ICRS counts as J2000, which is 0.02 arcsec from it."""
    text = text.upper().removesuffix(".0").removesuffix("_VLA")
    return _SPELLINGS.get(text, text)


def mixed(frames: Iterable[str]) -> list[str]:
    """The frames' names if there are several, and otherwise none."""
    names = sorted(set(map(frame_name, frames)) - {""})
    return names if len(names) > 1 else []


@lru_cache(1024)
def in_j2000(frame: str, place: Direction) -> tuple[Direction, float]:
    """A place in J2000, and what to add to position angles there; all in radians.

    A frame that is not in ASTROPY_FRAMES is left as it is.
    """
    if frame_name(frame) not in ASTROPY_FRAMES.keys() - {"J2000"}:
        return place, 0.0
    from astropy import units
    from astropy.coordinates import SkyCoord

    given: Any = SkyCoord(*place, unit="rad", frame=ASTROPY_FRAMES[frame_name(frame)])
    centre, above = given.fk5, given.directional_offset_by(0 * units.deg, units.arcsec * 1).fk5
    return (centre.ra.rad, centre.dec.rad), centre.position_angle(above).rad


def unturned(frames: list[str]) -> str:
    """The warning for `mixed` frames that could not be converted."""
    return (
        f"The epochs are in several frames ({', '.join(frames)}), and not all could be turned to "
        "J2000's north, so the jet may seem to bend. Convert them to one."
    )
