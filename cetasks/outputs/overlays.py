"""The fitted ellipses as regions, to draw over the map in CARTA, the CASA viewer or DS9.

Each region is a component's half-maximum contour as fitted, with the beam, in the image's own
frame, and is labelled with the component's number. Both formats take semi-axes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from cetasks.core.model.gaussians import Ellipse
from cetasks.measure.result import Fit
from cetasks.outputs.frames import KNOWN


def crtf_text(fit: Fit) -> str:
    """The regions in CASA's region text format, whose angle counts from north through east."""
    lines = ["#CRTFv0"]
    for number, lon, lat, size in _ellipses(fit):
        lines.append(
            f"ellipse[[{lon:.12f}deg, {lat:.12f}deg], [{size.major / 2:.12f}arcsec, "
            f"{size.minor / 2:.12f}arcsec], {size.pa:.6f}deg] coord={fit.image.frame}, "
            f"label='{number}'"
        )
    return "\n".join(lines) + "\n"


def ds9_text(fit: Fit) -> str:
    """The regions in DS9's format, whose angle counts from west and so is PA + 90 degrees."""
    lines = ["# Region file format: DS9 version 4.1", KNOWN[fit.image.frame]]
    for number, lon, lat, size in _ellipses(fit):
        lines.append(
            f'ellipse({lon:.12f},{lat:.12f},{size.major / 2:.12f}",{size.minor / 2:.12f}",'
            f"{size.pa + 90:.6f}) # text={{{number}}}"
        )
    return "\n".join(lines) + "\n"


def _ellipses(fit: Fit) -> Iterator[tuple[int, float, float, Ellipse]]:
    """Each component's number, longitude and latitude in degrees, and FWHM in arcseconds."""
    for number, (_, component) in enumerate(fit.components):
        lon, lat = map(math.degrees, component.direction)
        yield number, round(lon, 12) % 360, lat, component.size
