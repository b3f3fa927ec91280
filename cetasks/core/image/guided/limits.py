"""Limits that keep components on their sources, and in the sign of their estimates."""

from __future__ import annotations

import numpy as np

from cetasks.core.image.guided.association import REACH, Association
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.bounds import FAINTEST_PEAK
from cetasks.core.model.gaussians import CENTRE, PEAK, Array, covariances, sigmas_along_axes
from cetasks.core.model.limits import size_limits
from cetasks.core.model.space import Model, Space

# The shape of a component that is held. These were chosen, not measured.
HELD_SIGMAS = 0.1, 1.2  # the least in pixels, and the most over that of its source
HELD_SHEAR = 3  # about the largest axial ratio


def confined(
    image: NormalisedImage,
    space: Space,
    guess_ids: Array,
    associations: list[Association],
    held: list[int],
) -> Space:
    """`space` with each centre kept around its estimate and its source.

    The rows in `held` stay within a beam sigma of the source, on the plane, and about as compact.
    """
    lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
    beam = np.sqrt(image.resolution.diagonal())
    for row, (guess_id, association) in enumerate(zip(guess_ids, associations, strict=True)):
        anchors, first, last = association.anchors, -np.inf, np.full(2, np.inf)
        reach = REACH / 2 * np.maximum(sigmas_along_axes(anchors), beam)
        if row in held:
            anchors, reach = anchors[-1:] if association.alone else anchors[:1], beam
            first, last = 0, np.array(image.plane.shape) - 1
            # A peak's outline runs on along a row of knots, so only its width is the source's own.
            widest = np.sqrt(max(np.linalg.eigvalsh(covariances(anchors[0]))[0], *beam**2))
            widest = min(widest, 2 * beam.max()) if association.source is None else widest
            lower[guess_id], upper[guess_id] = size_limits(
                space.shape, HELD_SIGMAS[0], HELD_SIGMAS[1] * widest, HELD_SHEAR
            )
        lower[guess_id, CENTRE] = np.clip((anchors[:, CENTRE] - reach).min(axis=0), first, last)
        upper[guess_id, CENTRE] = np.clip((anchors[:, CENTRE] + reach).max(axis=0), first, last)
    return space.narrowed(lower, upper)


def signed(space: Space, model: Model, signs: Array) -> Space:
    """The space in which each row's peak has its sign, where that is not zero."""
    lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
    lower[model.guess_ids[signs > 0], PEAK] = FAINTEST_PEAK
    upper[model.guess_ids[signs < 0], PEAK] = -FAINTEST_PEAK
    return space.narrowed(lower, upper)
