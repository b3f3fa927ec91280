"""A sky model for WSClean and DP3: deconvolved components in J2000."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Ellipse, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Component, Fit
from cetasks.outputs.frames import in_j2000, in_projection
from cetasks.outputs.text import hours, signed_degrees

# WSClean samples a Gaussian on the pixels. One that is narrower than this, in pixels, across any
# line of pixels comes out in beads; at this width they are under 3 % of its peak.
SAMPLED = 1.1
WIDTHS = np.arange(0.3, 1.5, 0.05)  # in pixels: the least axes that are tried, narrowest first
_WAVES = np.array([(i, j) for i in range(5) for j in range(-4, 5) if (i, j) > (0, 0)])  # per pixel
DISTORTED = 0.01  # of the beam's covariance: less moves no restored pixel by 1 % of the peak
POINT_LIKE = 0.2  # of the beam's minor axis: a smaller source lowers its peak by under 2 %


def skymodel_text(fit: Fit, *, from_pixels: bool = True) -> str:
    """A model is one sky, so of a cube it holds the brightest channel.

    A fit to visibilities was made on no grid, and keeps its flux and any axis that is not zero.
    """
    plane = fit.brightest_plane
    # A flat spectrum makes the reference frequency arbitrary where the image has none.
    frequency = f"{plane.frequency or 1e9:.12g}"
    stokes = ["I", fit.stokes] if fit.stokes in ("Q", "U", "V") else ["I"]
    lines = [
        f"Format = Name, Type, Ra, Dec, {', '.join(stokes)}, SpectralIndex, LogarithmicSI, "
        f"ReferenceFrequency='{frequency}', MajorAxis, MinorAxis, Orientation"
    ]
    for number, component in enumerate(plane.components):
        flux, size = _on_grid(component, fit.image, plane.beam if from_pixels else None)
        ra, dec, _ = in_j2000(component.direction, size.pa, fit.image.frame)
        angle = in_j2000(fit.image.reference, size.pa, fit.image.frame)[2]
        cells = [f"c{number}", "GAUSSIAN" if size.major else "POINT"]
        cells += [hours(ra, 9), signed_degrees(dec, 8), *["0"] * (len(stokes) - 1)]
        cells += [f"{flux:.9g}", "[]", "false", frequency]
        drawn = _drawable(size, fit.image, plane.beam) if from_pixels or not size.minor else size
        # WSClean 3.1 drops a line's last character.
        shape = [f"{drawn.major:.9g}", f"{drawn.minor:.9g}", f"{angle:.6f}"]
        lines.append(",".join(cells + (shape if size.major else [""] * 3)))
    return "\n".join(lines) + "\n"


def _on_grid(component: Component, image: ImageInfo, beam: Ellipse | None) -> tuple[float, Ellipse]:
    """The flux and shape in the image's plane, where its readers draw both source and beam.

    North is there as it is at the phase centre. Far from it, that beam is not the one on the sky.
    """
    flux, turn = component.flux.value, image.to_plane @ np.linalg.inv(component.to_sky)
    change = np.abs(transform(beam.covariance, turn) - beam.covariance).max() if beam else 0.0
    if beam is None or change <= DISTORTED * beam.covariance.max():
        return flux, in_projection(component, image)[1]
    if image.brightness.per == "beam":
        flux *= abs(np.linalg.det(turn))
    size = Ellipse.from_covariance(transform(component.size.covariance, turn) - beam.covariance)
    return flux, size if size.major > POINT_LIKE * beam.minor else Ellipse(0.0, 0.0, 0.0)


def _drawable(size: Ellipse, image: ImageInfo, beam: Ellipse | None) -> Ellipse:
    """Widened no more than the pixels demand, since that lowers the restored peak."""
    for width in WIDTHS * image.pixel_size:
        wide = Ellipse(max(size.major, width), max(size.minor, width), size.pa)
        # The grid's waves are damped as by the product of the source and the beam.
        sharpness = sum(np.linalg.inv(shape.covariance) for shape in (wide, beam) if shape)
        product = np.linalg.inv(image.to_plane.T @ sharpness @ image.to_plane)
        if np.sum(_WAVES @ product * _WAVES, axis=1).min() >= (SAMPLED / FWHM_PER_SIGMA) ** 2:
            break
    return wide
