"""The image on which a fit to visibilities is shown.

The fit needs no image. But the residual's map does, and so do the tables that ceuvfit shares with
cefit. It is a SIN projection about the phase centre, with east to the left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, Ellipse, extents
from cetasks.core.model.sky import ARCSEC, Brightness, ImageInfo, tangent_offsets
from cetasks.core.visibility.data import Observation
from cetasks.core.visibility.fourier import dirty_map
from cetasks.core.visibility.solution import Solution

JY_PER_BEAM = Brightness("Jy/beam", "Jy/beam", "Jy", "beam", 1.0)
EAST_LEFT = np.array([-1.0, 1.0])
# The size of the image is a convention.
SMALLEST, LARGEST = 256, 2048  # pixels on a side; a wider field gets coarser pixels
MARGIN = 1.25  # the map's reach over that of the components, out to two sigmas
STEP = 1e-6  # radians: far above rounding, far below the projection's curvature


def describe(
    observation: Observation, pixel: float = 1.0, centre: Array | None = None
) -> ImageInfo:
    """The image's coordinates, for pixels of `pixel` arcseconds and a phase centre at `centre`."""
    steps, centre = pixel * EAST_LEFT, np.zeros(2) if centre is None else centre
    names = observation.path, observation.source, observation.date, observation.frame
    return ImageInfo(*names, None, JY_PER_BEAM, steps, centre, observation.centre, np.diag(steps))


@dataclass(frozen=True)
class ImageGrid:
    """A square image of `side` pixels about the fit's origin, with the natural `beam` in
    arcseconds.

    `zoom` (2,) turns the search's offsets into pixels from the middle one.
    """

    image: ImageInfo
    side: int
    zoom: Array
    beam: Ellipse

    @classmethod
    def of(cls, solution: Solution, observation: Observation) -> ImageGrid:
        """The grid that holds all of a solution's components."""
        normalised = solution.dataset.normalised
        gaussians = solution.space.gaussians(solution.model.params)
        width = 2 * MARGIN * np.abs(extents(gaussians, 2)).max()
        side = 2 * next_fast_len(
            math.ceil(
                np.clip(
                    width,  # The size of the image is a convention.
                    SMALLEST,
                    LARGEST,
                )
                / 2
            )
        )
        coarser = max(width / side, 1)
        pixel = normalised.pixel * coarser
        image = describe(observation, pixel, side // 2 - normalised.origin / pixel * EAST_LEFT)
        return cls(image, side, EAST_LEFT / coarser, normalised.natural_beam)

    def residual(self, solution: Solution) -> Array:
        """The naturally weighted dirty map in Jy/beam, after the gains, indexed [x, y]."""
        normalised, left = solution.dataset.normalised, solution.dataset.residual
        uv = normalised.uv / self.zoom[:, None].astype(np.float32)
        total = float(left.weights.sum(dtype=float))
        return dirty_map(uv, left.values * left.weights, self.side) * (normalised.flux / total)

    def locate(self, pixel: Array) -> tuple[tuple[float, float], Array]:
        """A pixel's direction, and the matrix from offsets there to arcseconds east and north."""
        sines = self.image.to_plane @ (pixel - self.image.reference_pixel) * ARCSEC
        east, north = (sines + STEP * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])).T
        if not np.hypot(east, north).max() < 1:
            raise NoFit("a component lies beyond the horizon of the phase centre")
        (lon0, lat0), ahead = self.image.reference, np.sqrt(1 - east**2 - north**2)
        forward = ahead * math.cos(lat0) - north * math.sin(lat0)
        lon = lon0 + np.arctan2(east, forward)
        lat = np.arctan2(ahead * math.sin(lat0) + north * math.cos(lat0), np.hypot(east, forward))
        offsets = np.array(tangent_offsets(lon[0], lat[0], lon[1:], lat[1:]))
        stretch = (offsets[:, :2] - offsets[:, 2:]) / (2 * STEP)
        return (math.remainder(lon[0], math.tau), float(lat[0])), stretch @ self.image.to_plane
