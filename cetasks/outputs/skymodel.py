"""A sky model for WSClean and DP3, in their comma-separated "makesourcedb" format.

Components are deconvolved from the beam, with J2000 positions, fluxes in Jy, FWHM axes in
arcseconds and a flat spectrum. The orientation counts from north at the phase centre, as WSClean
3.1 reads it. The aim is that restoring the model on the map's grid gives the fitted map.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Ellipse, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Component, Fit, Measured
from cetasks.outputs.frames import in_j2000, in_projection
from cetasks.outputs.text import hours, signed_degrees

# WSClean samples a Gaussian on the pixels, so a narrow one is restored as a string of beads. At
# this FWHM in pixels, across every line of pixels, the beads are under 3 % of its peak.
SAMPLED_FWHM = 1.1
# The least axes that are tried, in pixels. WSClean 3.1 restores 0.3 to 1 pixel to within 4 %, a
# tenth of a pixel 67 % too high, and an axis of zero as NaN.
TRIAL_WIDTHS = np.arange(0.3, 1.5, 0.05)
# The pixel grid's lowest spatial frequencies, in cycles per pixel: those that cause aliasing.
_GRID_WAVES = np.array([(i, j) for i in range(5) for j in range(-4, 5) if (i, j) > (0, 0)])
# A projection that changes the beam's covariance by less than this fraction moves no restored
# pixel by 1 % of the peak, and is ignored.
NEGLIGIBLE_DISTORTION = 0.01
# A source under this fraction of the beam's minor axis lowers its peak by under 2 % along one
# axis, since 1 / sqrt(1 + 0.2^2) = 0.98, and is written as a point.
POINT_LIKE = 0.2


def skymodel_text(
    fit: Fit, *, from_pixels: bool = True, colours: Sequence[Mapping[str, Measured]] = ()
) -> str:
    """The text of a .skymodel file. A model is one sky, so of a cube it holds the brightest
    channel.

    A fit to visibilities was made on no grid, and passes `from_pixels=False`. It then keeps its
    fluxes, and every axis that is not zero. Its `colours` may give each component an index, q, u
    and v.
    """
    plane = fit.brightest_plane
    # A flat spectrum makes the reference frequency arbitrary where the image has none.
    frequency = f"{plane.frequency or 1e9:.12g}"
    stokes = ["I", fit.stokes] if fit.stokes in ("Q", "U", "V") else ["I"]
    polarised = [name for name in "quv" if colours and name in colours[0]]
    stokes += [name.upper() for name in polarised]
    lines = [
        f"Format = Name, Type, Ra, Dec, {', '.join(stokes)}, SpectralIndex, LogarithmicSI, "
        f"ReferenceFrequency='{frequency}', MajorAxis, MinorAxis, Orientation"
    ]
    for number, component in enumerate(plane.components):
        flux, size = _on_grid(component, fit.image, plane.beam if from_pixels else None)
        ra, dec, _ = in_j2000(component.direction, size.pa, fit.image.frame)
        angle = in_j2000(fit.image.reference, size.pa, fit.image.frame)[2]
        cells = [f"c{number}", "GAUSSIAN" if size.major else "POINT"]
        cells += [hours(ra, 9), signed_degrees(dec, 8), *["0"] * (fit.stokes in stokes[1:])]
        own = colours[number] if colours else {}
        cells += [f"{value:.9g}" for value in (flux, *(own[name].value for name in polarised))]
        cells += [f"[{own['index'].value:.6g}]", "true"] if "index" in own else ["[]", "false"]
        cells += [frequency]
        drawn = (
            _widened_for_grid(size, fit.image, plane.beam)
            if from_pixels or not size.minor
            else size
        )
        # WSClean 3.1 drops a line's last character.
        shape = [f"{drawn.major:.9g}", f"{drawn.minor:.9g}", f"{angle:.6f}"]
        lines.append(",".join(cells + (shape if size.major else [""] * 3)))
    return "\n".join(lines) + "\n"


def losses(fit: Fit, colours: Sequence[Mapping[str, Measured]], band: float) -> list[str]:
    """A warning if a .skymodel is asked for, and an index changes Q, U or V by over its error.

    `band` is the rms width of the data's frequencies, as a share of their mean.
    """
    if not any(name.lower().endswith(".skymodel") for name in fit.arguments["exportfiles"]):
        return []
    if not any(
        abs(own["index"].value * band * own[name].value) > own[name].error
        for own in colours
        for name in "quv"
        if {"index", name} <= own.keys()
    ):
        return []
    return [
        "In a sky model DP3 scales only Stokes I by the index, so Q, U and V hold only at the "
        "reference frequency. Export each window on its own with spw, or use complist."
    ]


def _on_grid(component: Component, image: ImageInfo, beam: Ellipse | None) -> tuple[float, Ellipse]:
    """The flux (Jy) and deconvolved shape that restore to the fitted one in the image's plane.

    Readers draw both source and beam in the projection's plane. Far from the phase centre that beam
    is not the one on the sky, so the deconvolution is done again in the plane.
    """
    flux, turn = component.flux.value, image.to_plane @ np.linalg.inv(component.to_sky)
    change = np.abs(transform(beam.covariance, turn) - beam.covariance).max() if beam else 0.0
    if beam is None or change <= NEGLIGIBLE_DISTORTION * beam.covariance.max():
        return flux, in_projection(component, image)[1]
    if image.brightness.per == "beam":
        flux *= abs(np.linalg.det(turn))
    size = Ellipse.from_covariance(transform(component.size.covariance, turn) - beam.covariance)
    return flux, size if size.major > POINT_LIKE * beam.minor else Ellipse(0.0, 0.0, 0.0)


def _widened_for_grid(size: Ellipse, image: ImageInfo, beam: Ellipse | None) -> Ellipse:
    """`size`, with its axes widened just enough to be sampled on the pixels without aliasing.

    It is widened no more than that, since widening lowers the restored peak.
    """
    for width in TRIAL_WIDTHS * image.pixel_size:
        wide = Ellipse(max(size.major, width), max(size.minor, width), size.pa)
        # The grid's waves are damped as by the product of the source and the beam.
        sharpness = sum(np.linalg.inv(shape.covariance) for shape in (wide, beam) if shape)
        product = np.linalg.inv(image.to_plane.T @ sharpness @ image.to_plane)
        if (
            np.sum(_GRID_WAVES @ product * _GRID_WAVES, axis=1).min()
            >= (SAMPLED_FWHM / FWHM_PER_SIGMA) ** 2
        ):
            break
    return wide
