"""Writing a model for Difmap (Shepherd 1997), as its `rmodel` command reads it.

Each line is one component, deconvolved from the beam:

    flux (Jy)  radius (mas)  theta (deg)  major FWHM (mas)  minor/major  phi (deg)  type

followed by the frequency in Hz and a spectral index. Radius and theta count from the phase centre,
and angles from north through east. Type 0 is a point, 1 a Gaussian and 2 a uniform disk. A "v"
after a number makes it variable in Difmap's `modelfit`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_projection
from cetasks.outputs.text import hours, in_comment, signed_degrees

# A phase centre: its longitude and latitude in radians, and its (east, north) offset from the
# reference pixel in arcseconds.
Centre = tuple[tuple[float, float], Array]
_EQUINOXES = {"J2000": 2000.0, "ICRS": 2000.0, "B1950": 1950.0}
# Stands for a free size that came out as zero: as a point it would be fixed in the next fit.
_VANISHING = Ellipse(1e-10, 1e-10, 0.0)  # arcseconds


def model_text(
    fit: Fit,
    *,
    keep_held: bool = False,
    centre: Centre | None = None,
    indices: Sequence[float] = (),
) -> str:
    """The text of a .mod file. A model is one sky, so of a cube it holds the brightest channel.

    With `keep_held`, values that were fixed in this fit are fixed in the file. That is right for a
    fit to visibilities, which fixes what Difmap does: a flux, and a shape before the beam. `centre`
    is the phase centre, if that is not the reference pixel. `indices` are the components' spectral
    indices, if they have any.
    """
    plane, image = fit.brightest_plane, fit.image
    direction, origin = centre or (image.reference, np.zeros(2))
    title = f"cetasks model of {in_comment(image.source) or 'a source'}, channel {plane.channel}"
    lines = heading_lines(direction, image.frame, title)
    kind = 2 if fit.arguments["comptype"] == "disk" else 1
    for number, component in enumerate(plane.components):
        held = component.fixed * keep_held + "bp" * (fit.arguments["comptype"] == "circle")
        offset, shape = in_projection(component, image)
        if keep_held and not shape.major and "a" not in held:
            shape = shape if fit.arguments["comptype"] == "point" else _VANISHING
        line = component_line(component.flux.value, offset - origin, shape, held, kind)
        index = indices[number] if indices else 0
        lines.append(line + (f" {plane.frequency:.9g} {index:.6g}" if plane.frequency else ""))
    return "\n".join(lines) + "\n"


def heading_lines(direction: tuple[float, float], frame: str, title: str) -> list[str]:
    """The opening comments. The first names the phase centre, if the frame has an equinox."""
    ra = hours(direction[0], 8).replace(":", " ")
    dec = signed_degrees(direction[1], 7).replace(".", " ", 2)
    lon, lat = map(math.degrees, direction)
    return [
        f"! Center RA: {ra},  Dec: {dec} ({_EQUINOXES.get(frame)})",
        f"! {title}",
        f"! Offsets and angles are in {frame}, from {lon % 360:.11f} {lat:+.11f} deg",
        "! Flux (Jy)  Radius (mas)  Theta (deg)  Major FWHM (mas)  Axial ratio  Phi (deg)  T"
        "  Freq (Hz)  SpecIndex",
    ][frame not in _EQUINOXES :]


def component_line(flux: float, offset: Array, shape: Ellipse, held: str, kind: int = 1) -> str:
    """One component. `offset` is (east, north) in arcseconds; `held` has imfit's letters."""

    def mark(flags: str) -> str:
        return "" if set(flags) <= set(held) else "v"

    radius, theta = 1000 * math.hypot(*offset), math.degrees(math.atan2(*offset))
    line = f"{flux:.9g}{mark('f')} {radius:.14g}{mark('xy')} {theta:.12f}{mark('xy')}"
    if not shape.major:
        return f"{line} 0.0 1.0 0.0 0"
    line += f" {1000 * shape.major:.9g}{mark('a')} {shape.minor / shape.major:.8f}{mark('b')}"
    return f"{line} {shape.pa - 180 * round(shape.pa / 180):.6f}{mark('p')} {kind}"
