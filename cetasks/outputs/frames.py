"""Components in the frames that other tools want."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import CENTRE, Array, Ellipse, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Component

# CASA's name for a frame, and astropy's and DS9's.
KNOWN = {"J2000": "fk5", "ICRS": "icrs", "B1950": "fk4", "GALACTIC": "galactic"}
ROUND = 1e-8  # axes that differ by less do so by rounding, and have no angle


def in_projection(component: Component, image: ImageInfo) -> tuple[Array, Ellipse]:
    """The offset from the reference pixel and the intrinsic shape, in the projection's plane."""
    offset = image.to_plane @ (component.gaussian[CENTRE] - image.reference_pixel)
    if not component.intrinsic.major:
        return offset, component.intrinsic
    turn = image.to_plane @ np.linalg.inv(component.to_sky)
    shape = Ellipse.from_covariance(transform(component.intrinsic.covariance, turn))
    if not component.intrinsic.minor:  # rounding would give a line some width
        return offset, Ellipse(shape.major, 0.0, shape.pa)
    is_round = math.isclose(shape.minor, shape.major, rel_tol=ROUND)
    return offset, Ellipse(shape.major, shape.major, 0.0) if is_round else shape


def in_j2000(direction: tuple[float, float], pa: float, frame: str) -> tuple[float, float, float]:
    """Right ascension and declination in radians, and a position angle there.

    ICRS is passed on as it is, which is how sky-model readers and CASA treat it.
    """
    if frame in ("J2000", "ICRS"):
        return *direction, pa
    from astropy import units
    from astropy.coordinates import FK5, SkyCoord

    centre: Any = SkyCoord(*direction, unit="rad", frame=KNOWN[frame])
    tip = centre.directional_offset_by(pa * units.deg, 1 * units.arcsec)
    centre, tip = (place.transform_to(FK5(equinox="J2000")) for place in (centre, tip))
    return centre.ra.rad, centre.dec.rad, math.degrees(centre.position_angle(tip).rad) % 180
