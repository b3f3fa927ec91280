"""Artefacts of calibration and deconvolution, measured from the negative side of a map.

Artefacts spread from bright sources and are as often positive as negative, whereas the sky has one
sign. So a trough that is deeper than noise shows how high a false peak can be: beside the trough,
and around the source that it belongs to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Window

# These were set on the design half of the `jetmaps` benchmark.
BESIDE = 3.0  # beams around a trough
MARGIN = 0.6  # of a trough's excess over noise: artefacts have long tails, and a peak can pass it
REACH = 2.5  # times a trough's distance from its source: they are sparse, so the last is not seen
FADING = 2.0  # times that reach: they have faded there, but can still lift a noise peak
FADED = 1.5  # times the depth of the noise's own troughs: the most that they reach there
BRIGHTER = 2.0  # times the depth of the noise's troughs: a lower peak has no artefacts
MOST_TROUGHS, MOST_SOURCES = 200, 50  # the deepest and the brightest; limits on the cost


@dataclass(frozen=True)
class Artefacts:
    """Discs in which a real peak must pass a height.

    `centres` (n, 2) and `radii` (n,) are in pixels, and `heights` (n,) in local sigmas.
    """

    centres: Array
    radii: Array
    heights: Array

    @classmethod
    def none(cls) -> Artefacts:
        return cls(np.empty((0, 2)), np.empty(0), np.empty(0))

    @classmethod
    def measure(cls, sigmas: Array, resolution: Array, usual: float) -> Artefacts:
        """Find the discs from a plane in local `sigmas`, turned so that emission is positive.

        `resolution` (2, 2) is the beam's covariance. Noise alone makes troughs `usual` sigmas deep.
        """
        troughs, depths = peaks_above(-sigmas, usual, MOST_TROUGHS)
        if not len(depths):
            return cls.none()
        beam = FWHM_PER_SIGMA * math.sqrt(np.linalg.eigvalsh(resolution)[1])
        discs = [(troughs, np.full(len(depths), BESIDE * beam), depths)]
        sources, peaks = peaks_above(sigmas, BRIGHTER * usual, MOST_SOURCES)
        if len(peaks):
            distances = np.linalg.norm(troughs[:, None] - sources, axis=2)
            source = (peaks / (distances + beam)).argmax(axis=1)  # sidelobes fall about so
            radii = REACH * distances[np.arange(len(depths)), source]
            discs.append((sources[source], radii, depths))
            discs.append((sources[source], FADING * radii, np.minimum(depths, FADED * usual)))
        centres, radii, heights = map(np.concatenate, zip(*discs, strict=True))
        apart = np.linalg.norm(centres[:, None] - centres, axis=2)
        hidden = ((apart + radii[:, None] <= radii) & (heights[:, None] < heights)).any(axis=1)
        heights += MARGIN * np.maximum(heights - usual, 0)
        return cls(centres[~hidden], radii[~hidden], heights[~hidden])

    def at(self, x: Array, y: Array) -> Array:
        """The height in sigmas that a peak must pass at pixels x, y; zero away from artefacts."""
        floor = np.zeros(np.broadcast(x, y).shape, np.float32)
        if not floor.size:
            return floor
        nearest = np.clip(self.centres, [np.min(x), np.min(y)], [np.max(x), np.max(y)])
        for row in np.flatnonzero(np.linalg.norm(nearest - self.centres, axis=1) < self.radii):
            (x0, y0), radius = self.centres[row], self.radii[row]
            inside = (x - x0) ** 2 + (y - y0) ** 2 < radius**2
            np.maximum(floor, self.heights[row], out=floor, where=inside, casting="unsafe")
        return floor

    def over(self, window: Window) -> Array:
        """`at` for every pixel of a window."""
        return self.at(*np.ogrid[window])


def peaks_above(plane: Array, above: float, most: int | None = None) -> tuple[Array, Array]:
    """The highest pixel of each connected patch above a level, highest first, up to `most`.

    Returns their indices (n, 2) and their values (n,).
    """
    high = plane > above
    if not high.any():
        return np.empty((0, 2), int), np.empty(0)
    places, heights = np.argwhere(high), plane[high]
    order = np.argsort(-heights, kind="stable")
    tops = np.unique(ndimage.label(high)[0][high][order], return_index=True)[1]
    chosen = order[np.sort(tops)[:most]]
    return places[chosen], heights[chosen].astype(float)
