"""A sky model for WSClean and DP3: deconvolved components in J2000."""

from __future__ import annotations

from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_j2000, in_projection
from cetasks.outputs.text import hours, signed_degrees

# In pixels. WSClean samples a Gaussian on the pixels, and misplaces the flux of a narrower one.
NARROWEST = 1.0


def skymodel_text(fit: Fit, narrowest: float = NARROWEST) -> str:
    """A model is one sky, so of a cube it holds the brightest channel."""
    plane = fit.brightest_plane
    # A flat spectrum makes the reference frequency arbitrary where the image has none.
    frequency = f"{plane.frequency or 1e9:.12g}"
    stokes = ["I", fit.stokes] if fit.stokes in ("Q", "U", "V") else ["I"]
    lines = [
        f"Format = Name, Type, Ra, Dec, {', '.join(stokes)}, SpectralIndex, LogarithmicSI, "
        f"ReferenceFrequency='{frequency}', MajorAxis, MinorAxis, Orientation"
    ]
    narrowest *= fit.image.pixel_size
    for number, component in enumerate(plane.components):
        # Its readers draw shapes in the image's plane, with north as it is at the phase centre.
        size = in_projection(component, fit.image)[1]
        ra, dec, angle = in_j2000(component.direction, size.pa, fit.image.frame)
        cells = [f"c{number}", "GAUSSIAN" if size.major else "POINT"]
        cells += [hours(ra, 9), signed_degrees(dec, 8), *["0"] * (len(stokes) - 1)]
        cells += [f"{component.flux.value:.9g}", "[]", "false", frequency]
        shape = [f"{max(axis, narrowest):.9g}" for axis in (size.major, size.minor)]
        shape.append(f"{angle:.6f}")  # WSClean 3.1 drops a line's last character
        lines.append(",".join(cells + (shape if size.major else [""] * 3)))
    return "\n".join(lines) + "\n"
