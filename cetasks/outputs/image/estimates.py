"""Writing imfit's estimates file (`newestimates`), to start another fit where this one ended."""

from __future__ import annotations

from cetasks.core.model.gaussians import CENTRE, Array, Ellipse
from cetasks.measure.result import Fit


def estimates_text(fit: Fit) -> str:
    """A line for each component of the last channel that was fitted, as imfit writes them."""
    last, _ = fit.components[-1]
    return "".join(estimate_line(c.peak.value, c.gaussian[CENTRE], c.size) for c in last.components)


def estimate_line(peak: float, pixel: Array, size: Ellipse, fixed: str = "") -> str:
    """One line: "peak, x, y, major arcsec, minor arcsec, pa deg[, fixed]".

    `peak` is in the image's unit, `pixel` is (x, y) counted from zero, and `size` is the FWHM with
    the beam. `fixed` holds imfit's letters for the values to hold, out of "fxyabp".
    """
    axes = f"{size.major:.9g} arcsec, {size.minor:.9g} arcsec, {size.pa:.9g} deg"
    return f"{peak:.9g}, {pixel[0]:.9g}, {pixel[1]:.9g}, {axes}{fixed and ', '}{fixed}\n"
