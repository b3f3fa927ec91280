"""The fitted FWHM ellipses as CRTF and DS9 regions, in the image's own frame."""

from __future__ import annotations

import math
from collections.abc import Iterator

from cetasks.core.model.gaussians import Ellipse
from cetasks.measure.result import Fit
from cetasks.outputs.frames import KNOWN


def crtf_text(fit: Fit) -> str:
    lines = ["#CRTFv0"]
    for number, lon, lat, size in _ellipses(fit):
        lines.append(
            f"ellipse[[{lon:.12f}deg, {lat:.12f}deg], [{size.major / 2:.12f}arcsec, "
            f"{size.minor / 2:.12f}arcsec], {size.pa:.6f}deg] coord={fit.image.frame}, "
            f"label='{number}'"
        )
    return "\n".join(lines) + "\n"


def ds9_text(fit: Fit) -> str:
    lines = ["# Region file format: DS9 version 4.1", KNOWN[fit.image.frame]]
    for number, lon, lat, size in _ellipses(fit):
        lines.append(
            f'ellipse({lon:.12f},{lat:.12f},{size.major / 2:.12f}",{size.minor / 2:.12f}",'
            f"{size.pa + 90:.6f}) # text={{{number}}}"
        )
    return "\n".join(lines) + "\n"


def _ellipses(fit: Fit) -> Iterator[tuple[int, float, float, Ellipse]]:
    for number, (_, component) in enumerate(fit.components):
        lon, lat = map(math.degrees, component.direction)
        yield number, round(lon, 12) % 360, lat, component.size
