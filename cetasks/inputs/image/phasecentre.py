"""The point of a map from which a Difmap model counts its offsets.

That is the phase centre of the data. After Difmap's `shift`, a map's reference pixel lies
elsewhere, and the only trace of the phase centre is the pointing (OBSRA and OBSDEC), which may
differ for other reasons too. So whenever the choice is open, there is a warning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC, Direction, separation, tangent_offsets
from cetasks.inputs.difmap import CENTRE_PRECISION
from cetasks.inputs.image.reader import Image

NEGLIGIBLE_SHIFT = 0.1  # pixels: a pointing this near the reference pixel is taken for it (chosen)
EQUATORIAL = ("J2000", "ICRS", "B1950")


@dataclass(frozen=True)
class PhaseCentre:
    """A phase centre, with a warning (or "") if it had to be guessed.

    `direction` is in radians. `offset` is (east, north) from the reference pixel, in arcseconds.
    """

    direction: Direction
    offset: Array
    warning: str = ""


def reference_pixel(image: Image, warning: str = "") -> PhaseCentre:
    """The image's reference pixel as the phase centre, which is the usual case."""
    return PhaseCentre(image.info.reference, np.zeros(2), warning)


def of_map(image: Image) -> PhaseCentre:
    """The phase centre as far as the map alone tells.

    It is the pointing if Difmap made the map and that lies near, and otherwise the reference pixel.
    """
    pointing = _distinct_pointing(image)
    if pointing is None:
        return reference_pixel(image)
    where = f"the pointing (OBSRA, OBSDEC), {_describe(image, pointing)}"
    if _made_by_difmap(image) and _is_near(image, pointing):
        return _at(
            image,
            pointing,
            f"The map seems to have been shifted in Difmap, so a Difmap model counts from {where}. "
            "If that is not the phase centre, remove those cards.",
        )
    if _made_by_difmap(image) or _is_near(image, pointing):
        return reference_pixel(
            image,
            f"A Difmap model counts from the reference pixel here, not from {where}. If the map "
            "was shifted from the phase centre, the model is off by that shift.",
        )
    return reference_pixel(image)


def of_model(image: Image, named: Direction | None) -> PhaseCentre:
    """The phase centre for a model whose first comment `named` one, or did not (None).

    A named centre is used if it is the map's reference pixel or pointing, or if it lies near and
    the map may have been shifted. Otherwise the model is of other data, and counts from `of_map`.
    """
    if named is None or image.info.frame not in EQUATORIAL:
        return of_map(image)
    pointing = _distinct_pointing(image)
    known = [reference_pixel(image), *([_at(image, pointing)] if pointing else [])]
    nearest = min(known, key=lambda centre: separation(centre.direction, named))
    if separation(nearest.direction, named) < CENTRE_PRECISION:
        return nearest
    said = f"The model names a phase centre {_describe(image, named)}"
    points_elsewhere = pointing is not None and _made_by_difmap(image)
    if _is_near(image, named) and (image.pointing is None or points_elsewhere):
        advice = "If the map was not shifted, remove the model's Center line."
        return _at(image, named, f"{said}, and counts from there. {advice}")
    own = of_map(image)
    advice = "It is taken for a model of other data, and counts from this map's own centre."
    return PhaseCentre(own.direction, own.offset, f"{said}. {advice} {own.warning}".strip())


def _at(image: Image, direction: Direction, warning: str = "") -> PhaseCentre:
    offset = np.array(tangent_offsets(*image.info.reference, *direction)) / ARCSEC
    return PhaseCentre(direction, offset, warning)


def _distinct_pointing(image: Image) -> Direction | None:
    """OBSRA and OBSDEC, if the image has them and they are not its reference pixel."""
    info, pointing = image.info, image.pointing
    if pointing is None or info.frame not in EQUATORIAL:
        return None
    return (
        pointing
        if separation(info.reference, pointing) > NEGLIGIBLE_SHIFT * info.pixel_size
        else None
    )


def _is_near(image: Image, direction: Direction) -> bool:
    """Whether a direction is within the map's diagonal of its reference pixel.

    A shift brings the source into the map, so it is seldom larger than that.
    """
    width = math.hypot(*image.plane_shape) * image.info.pixel_size
    return separation(image.info.reference, direction) < width


def _made_by_difmap(image: Image) -> bool:
    return any("DIFMAP" in line.upper() for line in image.history)


def _describe(image: Image, direction: Direction) -> str:
    unit, per_arcsec = image.info.length_unit
    if not _is_near(image, direction):
        distance = separation(image.info.reference, direction) * per_arcsec
        return f"{distance:.4g} {unit} from the reference pixel"
    east, north = _at(image, direction).offset * per_arcsec
    return f"{east:.4g} {unit} east and {north:.4g} {unit} north of the reference pixel"
