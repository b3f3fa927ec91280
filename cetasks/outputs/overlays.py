"""The fitted ellipses as regions, to draw over the map in CARTA, the CASA viewer or DS9.

Each region is a component's half-maximum contour as fitted, with the beam, in the image's own
frame, and is labelled with the component's number. Both formats take semi-axes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from cetasks.core.model.gaussians import CENTRE, Ellipse, covariances
from cetasks.core.model.sky import ASTROPY_FRAMES
from cetasks.measure.result import Fit


def crtf_text(fit: Fit) -> str:
    """The regions in CASA's region text format, whose angle counts from north through east."""
    lines = ["#CRTFv0"]
    for number, lon, lat, size in _ellipses(fit):
        lines.append(
            f"ellipse[[{lon:.12f}deg, {lat:.12f}deg], [{size.major / 2:.12f}arcsec, "
            f"{size.minor / 2:.12f}arcsec], {size.pa:.6f}deg] coord={fit.image.casa_frame}, "
            f"label='{number}'"
        )
    return "\n".join(lines) + "\n"


def ds9_text(fit: Fit) -> str:
    """The regions in DS9's format, whose angle counts from west and so is PA + 90 degrees.

    In a frame that DS9 cannot name they are in pixels, counted from one.
    """
    lines = ["# Region file format: DS9 version 4.1", ASTROPY_FRAMES.get(fit.image.frame, "image")]
    for number, x, y, size in _ellipses(fit):
        unit = '"'
        if fit.image.frame not in ASTROPY_FRAMES:
            gaussian, unit = fit.components[number][1].gaussian, ""
            size = Ellipse.from_covariance(covariances(gaussian))
            # Its angle runs from y towards x, and DS9's the other way.
            (x, y), size = gaussian[CENTRE] + 1, replace(size, pa=-size.pa)
        lines.append(
            f"ellipse({x:.12f},{y:.12f},{size.major / 2:.12f}{unit},{size.minor / 2:.12f}{unit},"
            f"{size.pa + 90:.6f}) # text={{{number}}}"
        )
    return "\n".join(lines) + "\n"


def _ellipses(fit: Fit) -> Iterator[tuple[int, float, float, Ellipse]]:
    """Each component's number, longitude and latitude in degrees, and FWHM in arcseconds."""
    for number, (_, component) in enumerate(fit.components):
        lon, lat = map(math.degrees, component.direction)
        yield number, round(lon, 12) % 360, lat, component.size
