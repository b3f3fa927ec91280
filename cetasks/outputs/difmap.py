"""A Difmap model: deconvolved components in polar coordinates about the reference pixel."""

from __future__ import annotations

import math

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_projection
from cetasks.outputs.text import in_comment


def model_text(fit: Fit, *, keep_held: bool = False) -> str:
    """A model is one sky, so of a cube it holds the brightest channel.

    `keep_held` is for a fit whose fixed values are Difmap's: a flux, and a shape before the beam.
    """
    plane, image = fit.brightest_plane, fit.image
    lon, lat = map(math.degrees, image.reference)
    lines = [
        f"! cetasks model of {in_comment(image.source) or 'a source'}, channel {plane.channel}",
        f"! Offsets and angles are in {image.frame}, from {lon % 360:.11f} {lat:+.11f} deg",
        "! Flux (Jy)  Radius (mas)  Theta (deg)  Major FWHM (mas)  Axial ratio  Phi (deg)  T"
        "  Freq (Hz)  SpecIndex",
    ]
    for component in plane.components:
        held = component.fixed * keep_held + "bp" * (fit.arguments["comptype"] == "circle")
        line = _line(component.flux.value, *in_projection(component, image), held)
        lines.append(line + (f" {plane.frequency:.9g} 0" if plane.frequency else ""))
    return "\n".join(lines) + "\n"


def _line(flux: float, offset: Array, shape: Ellipse, held: str) -> str:
    def mark(flags: str) -> str:
        return "" if set(flags) <= set(held) else "v"

    radius, theta = 1000 * math.hypot(*offset), math.degrees(math.atan2(*offset))
    line = f"{flux:.9g}{mark('f')} {radius:.14g}{mark('xy')} {theta:.12f}{mark('xy')}"
    if not shape.major:
        return f"{line} 0.0 1.0 0.0 0"
    line += f" {1000 * shape.major:.9g}{mark('a')} {shape.minor / shape.major:.8f}{mark('b')}"
    return f"{line} {shape.pa - 180 * round(shape.pa / 180):.6f}{mark('p')} 1"
