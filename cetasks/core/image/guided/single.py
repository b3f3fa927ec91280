"""One Gaussian without an estimate: the best one on the emission that holds the strongest peak.

A ring, a disc or a double has several least-squares minima. So besides the peak, the fit starts
from the moments of the emission above several contours, and from a Gaussian that spans the two
strongest peaks.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from cetasks.core.image.finding.islands import Emission
from cetasks.core.image.fitting.grid import Grid
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.guided.association import covers, nearest_pixel
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import CLOSE_RIVAL, NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    Array,
    X,
    Y,
    covariances,
    extents,
    pack,
    squared_distance,
    window_between,
)
from cetasks.core.model.space import Model
from cetasks.core.search.polish import StopRule, polish

# These were chosen, not measured. The `meaning` benchmark checks the outcome against imfit.
DECISIVE = 0.1  # a fit that leaves under this share of the map's power has no distinct rival
CONTOURS = 0.05, 0.3  # of the peak, above which moments make a start; imfit's is the lowest

# These only limit the cost.
MOMENTS_SIDE = 256  # pixels; a larger plane is thinned for its moments and its island
ROUGH_SIGMAS, ROUGH_NODES = 4, 1500  # the reach of a start's grid, and its most nodes
ROUGH_FIT = StopRule(1e-5, 40)
SAME_START = 0.3  # in sigmas and in log variance: two starts this close end alike


class StrongestEmission:
    """The emission that is connected to `source` (6,), a rough Gaussian on the strongest peak."""

    def __init__(self, image: NormalisedImage, background: Background, source: Array) -> None:
        self._background = background
        self._image, self._source, self._sign = image, source, np.sign(source[PEAK])
        beam_sigma = math.sqrt(np.linalg.eigvalsh(image.resolution)[0])
        self._step = max(1, min(max(image.plane.shape) // MOMENTS_SIDE, int(beam_sigma)))

    def is_explained_by(self, fit: Model) -> bool:
        """Whether the fit leaves so little that no other start need be tried."""
        return fit.rss < DECISIVE * self._rss(Model.empty())

    def holds(self, fit: Model) -> bool:
        """Whether the Gaussian takes in the strongest peak, or lies on its island."""
        (gaussian,) = self._image.space.gaussians(fit.params)
        if gaussian[PEAK] * self._sign <= 0 or self.is_background(gaussian):
            return False
        on_island = self._island[nearest_pixel(gaussian[CENTRE] / self._step, self._island)]
        return bool(on_island) or covers(gaussian, self._source[CENTRE])

    def warnings_about(self, rival: Model, chosen: Model) -> list[str]:
        """For a Gaussian on other emission that leaves less than the one chosen."""
        other, ours = (self._image.space.gaussians(fit.params)[0] for fit in (rival, chosen))
        if self.is_background(other) or not self._is_on_emission(other):
            return []
        dx, dy = other[CENTRE] - ours[CENTRE]
        return [
            "The selection holds separate sources. This is the one with the strongest peak, "
            f"though a Gaussian at ({dx:+.0f}, {dy:+.0f}) pixels from it would leave less. "
            "Choose with box or estimates, or set ncomp."
        ]

    def is_background(self, gaussian: Array) -> bool:
        """Whether a Gaussian is faint and mostly fits what lies off the island, as in a survey."""
        if abs(gaussian[PEAK]) >= CONTOURS[0] * abs(self._source[PEAK]):
            return False
        x, y = self._step * np.indices(self._heights.shape)
        distance = squared_distance(x - gaussian[X], y - gaussian[Y], covariances(gaussian))
        taken = self._heights * np.exp(-0.5 * distance)
        return bool(taken[self._island].sum() < taken[~self._island].sum())

    def wider_fits(self, rss: float) -> Iterator[Model]:
        """Fits from wider starts than the strongest peak that may beat `rss`."""
        found: list[Array] = []
        for start in self._starts():
            rough = self._rough_fit(start)
            (gaussian,) = self._image.space.gaussians(rough.params)
            if not _is_among(gaussian, found) and self._rss(rough) < CLOSE_RIVAL * rss:
                yield self._image.finish(rough)
            found.append(gaussian)

    def _rss(self, model: Model) -> float:
        return self._image.pixels.evaluate(self._image.space.shape, model.params, model.offset)[0]

    @cached_property
    def _heights(self) -> Array:
        return np.nan_to_num(self._sign * self._image.searchable[:: self._step, :: self._step])

    @cached_property
    def _emission(self) -> Emission:
        return Emission(self._image, self._background, self._image.searchable)

    @cached_property
    def _island(self) -> Array:
        """The strongest peak's island, on the thinned pixels of `_heights`."""
        x, y = np.ogrid[: len(self._heights), : len(self._heights.T)]
        width, height = self._emission.block
        mask = self._emission.connected_to(self._source[None, CENTRE])
        return mask[x * self._step // width, y * self._step // height]

    def _is_on_emission(self, gaussian: Array) -> bool:
        """In uneven noise, a Gaussian that leaves less may have fitted only the noisier part."""
        peaks = self._emission.peaks
        return self._background.is_even or any(covers(gaussian, peak) for peak in peaks)

    def _starts(self) -> list[Array]:
        heights, starts = self._heights, [self._source]
        masks = [
            self._island & (heights > 0),
            *(heights > level * heights.max() for level in CONTOURS),
        ]
        for mask in masks:
            weights, places = heights[mask], self._step * np.argwhere(mask)
            if len(weights) < 2 or weights.min() <= 0:
                continue
            spread = np.cov(places.T, aweights=weights, bias=True) + np.eye(2) * self._step**2 / 12
            peak = self._step**2 * weights.sum() / (2 * np.pi * math.sqrt(np.linalg.det(spread)))
            start = pack(self._sign * peak, np.average(places, 0, weights), spread)
            if not _is_among(start, starts):
                starts.append(start)
        return [*starts[1:], self._bridge()]

    def _bridge(self) -> Array:
        """Over the source and the strongest thing beside it: noise hides a faint pair's moments."""
        source, widths = self._source, np.sqrt(self._image.resolution.diagonal())
        x, y = self._step * np.indices(self._heights.shape)
        distance = squared_distance(x - source[X], y - source[Y], covariances(source))
        left = self._heights - abs(source[PEAK]) * np.exp(-0.5 * distance)
        index = ndimage.gaussian_filter(left, widths / self._step, mode="constant").argmax()
        half = (np.array([x.flat[index], y.flat[index]]) - source[CENTRE]) / 2
        spread = self._image.resolution + np.outer(half, half)
        return pack(source[PEAK] / 2, source[CENTRE] + half, spread)

    def _rough_fit(self, start: Array) -> Model:
        """On a coarse grid around the start, so that a wide Gaussian costs little."""
        image = self._image
        low, high = extents(start[None], ROUGH_SIGMAS)
        window = window_between(low[0], high[0], image.plane.shape)
        cut, corner = image.plane[window], np.array([window[0].start, window[1].start])
        steps = np.full(2, max(1, math.sqrt(cut.size / ROUGH_NODES)))
        x, y, values, weights = Grid(cut, steps, corner).nodes(start[None], 0.0)
        model = Model.empty().plus(image.space.params(start))
        return polish(Pixels.at(x, y, values, weights=weights), image.space, model, ROUGH_FIT)


def _is_among(gaussian: Array, others: list[Array]) -> bool:
    shape = covariances(gaussian)
    return any(
        squared_distance(other[X] - gaussian[X], other[Y] - gaussian[Y], shape) < SAME_START**2
        and np.abs(np.log(np.linalg.eigvals(np.linalg.solve(shape, covariances(other))))).max()
        < SAME_START
        for other in others
    )
