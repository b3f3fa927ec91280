"""A Difmap model: deconvolved components in polar coordinates about the reference pixel."""

from __future__ import annotations

import math

from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_projection
from cetasks.outputs.text import in_comment


def model_text(fit: Fit) -> str:
    """A model is one sky, so of a cube it holds the brightest channel."""
    plane, image = fit.brightest_plane, fit.image
    lon, lat = map(math.degrees, image.reference)
    lines = [
        f"! cefit model of {in_comment(image.source) or 'an image'}, channel {plane.channel}",
        f"! Offsets and angles are in {image.frame}, from {lon % 360:.11f} {lat:+.11f} deg",
        "! Flux (Jy)  Radius (mas)  Theta (deg)  Major FWHM (mas)  Axial ratio  Phi (deg)  T"
        "  Freq (Hz)  SpecIndex",
    ]
    for component in plane.components:
        (east, north), shape = in_projection(component, image)
        polar = 1000 * math.hypot(east, north), math.degrees(math.atan2(east, north))
        line = f"{component.flux.value:.9g}v {polar[0]:.14g}v {polar[1]:.12f}v"
        if shape.major:
            tilt = "" if fit.arguments["comptype"] == "circle" else "v"
            line += f" {1000 * shape.major:.9g}v {shape.minor / shape.major:.8f}{tilt}"
            line += f" {shape.pa - 180 * round(shape.pa / 180):.6f}{tilt} 1"
        else:
            line += " 0.0 1.0 0.0 0"
        lines.append(line + (f" {plane.frequency:.9g} 0" if plane.frequency else ""))
    return "\n".join(lines) + "\n"
