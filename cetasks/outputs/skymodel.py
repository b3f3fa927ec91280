"""A sky model for WSClean and DP3: deconvolved components in J2000."""

from __future__ import annotations

from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_j2000
from cetasks.outputs.text import hours, signed_degrees


def skymodel_text(fit: Fit) -> str:
    """A model is one sky, so of a cube it holds the brightest channel."""
    plane = fit.brightest_plane
    # A flat spectrum makes the reference frequency arbitrary where the image has none.
    frequency = f"{plane.frequency or 1e9:.12g}"
    stokes = ["I", fit.stokes] if fit.stokes in ("Q", "U", "V") else ["I"]
    lines = [
        f"Format = Name, Type, Ra, Dec, {', '.join(stokes)}, SpectralIndex, LogarithmicSI, "
        f"ReferenceFrequency='{frequency}', MajorAxis, MinorAxis, Orientation"
    ]
    for number, component in enumerate(plane.components):
        ra, dec, angle = in_j2000(component, fit.image.frame)
        size = component.intrinsic
        cells = [f"c{number}", "GAUSSIAN" if size.major else "POINT"]
        cells += [hours(ra, 9), signed_degrees(dec, 8), *["0"] * (len(stokes) - 1)]
        cells += [f"{component.flux.value:.9g}", "[]", "false", frequency]
        shape = [f"{size.major:.9g}", f"{size.minor:.9g}", f"{angle:.6f}"]
        lines.append(",".join(cells + (shape if size.major else [""] * 3)))
    return "\n".join(lines) + "\n"
