"""Celestial frames, and components converted to the frames that other programs expect.

A fit gives each shape against north at the component itself. Difmap, AIPS and WSClean work in the
projection's flat plane, where north is everywhere as it is at the reference pixel. The two differ
in wide fields and near a pole.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import CENTRE, Array, Ellipse, transform
from cetasks.core.model.sky import ASTROPY_FRAMES, ImageInfo
from cetasks.measure.result import Component

# CASA's frames whose longitude is a right ascension, and so is printed in hours.
EQUATORIAL = ("J2000", "B1950", "ICRS", "B1950_VLA", "JMEAN", "JTRUE", "APP", "BMEAN", "BTRUE")
# Axes that differ by less than this fraction do so by rounding (it is about the square root of
# double precision), so the shape is a circle and has no position angle.
CIRCULAR_TOLERANCE = 1e-8


def in_projection(component: Component, image: ImageInfo) -> tuple[Array, Ellipse]:
    """A component's position and deconvolved shape in the projection's plane.

    Returns its (east, north) offset from the reference pixel in arcseconds, shape (2,), and its
    FWHM ellipse in arcseconds and degrees, which is all zeros for a point.
    """
    offset = image.to_plane @ (component.gaussian[CENTRE] - image.reference_pixel)
    if not component.intrinsic.major:
        return offset, component.intrinsic
    turn = image.to_plane @ np.linalg.inv(component.to_sky)
    shape = Ellipse.from_covariance(transform(component.intrinsic.covariance, turn))
    if not component.intrinsic.minor:  # rounding would give a line some width
        return offset, Ellipse(shape.major, 0.0, shape.pa)
    is_round = math.isclose(shape.minor, shape.major, rel_tol=CIRCULAR_TOLERANCE)
    return offset, Ellipse(shape.major, shape.major, 0.0) if is_round else shape


def in_j2000(direction: tuple[float, float], pa: float, frame: str) -> tuple[float, float, float]:
    """Convert a direction (radians) and a position angle there (degrees) from `frame` to J2000.

    Returns right ascension and declination in radians, and the angle in degrees. `frame` is a key
    of ASTROPY_FRAMES. ICRS is passed on as it is, which is how sky-model readers and CASA treat it.
    """
    if frame in ("J2000", "ICRS"):
        return *direction, pa
    from astropy import units
    from astropy.coordinates import FK5, SkyCoord

    centre: Any = SkyCoord(*direction, unit="rad", frame=ASTROPY_FRAMES[frame])
    tip = centre.directional_offset_by(pa * units.deg, 1 * units.arcsec)
    centre, tip = (place.transform_to(FK5(equinox="J2000")) for place in (centre, tip))
    return centre.ra.rad, centre.dec.rad, math.degrees(centre.position_angle(tip).rad) % 180
