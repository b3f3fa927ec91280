"""The limits that keep an island's components on that island."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.finding.islands import Island
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import CENTRE, SHAPE, Array, X, Y, bounding_window, shifted
from cetasks.core.model.limits import size_limits
from cetasks.core.model.space import UNGUIDED, Space

# Chosen, not measured; the `rules` benchmark shows what it earns.
WIDEST = 0.35  # sigma, in diagonals of the island: about as wide at half maximum as all of it


def island_space(image: NormalisedImage, island: Island, least: float) -> Space:
    """The space for an island, with positions counted from its corner.

    No component is narrower than `least` times the beam. Where the user has bounded a position or
    a size, those bounds replace the island's.
    """
    space, bounds = image.no_narrower_than(least), image.problem.bounds
    space = replace(
        space,
        lower=shifted(space.lower, -island.corner),
        upper=shifted(space.upper, -island.corner),
        free_offset=space.free_offset and island.footprint is None,
    )
    if island.footprint is not None:
        lower, upper = _within_footprint(space, island.footprint)
        for names, columns in ({"x"}, X), ({"y"}, Y), ({"major", "minor"}, SHAPE):
            if names & set(bounds):
                lower[:, columns], upper[:, columns] = -np.inf, np.inf
        space = space.narrowed(lower, upper)
    return image.with_centres_near(space, image.plane[island.window].shape)


def _within_footprint(space: Space, footprint: Array) -> tuple[Array, Array]:
    """Least squares would stretch a faint component along the noise, far out of its island."""
    box = np.array([(side.start, side.stop - 1) for side in bounding_window(footprint)]).T
    widest = WIDEST * float(np.hypot(*np.ptp(box, axis=0)))
    lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
    lower[UNGUIDED], upper[UNGUIDED] = size_limits(space.shape, 1e-3, widest, np.inf)
    at_edge = box == np.array([[0, 0], np.array(footprint.shape) - 1])
    lower[UNGUIDED, CENTRE], upper[UNGUIDED, CENTRE] = np.where(at_edge, [[-np.inf], [np.inf]], box)
    return lower, upper
