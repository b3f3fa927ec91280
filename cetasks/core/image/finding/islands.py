"""Where a map has emission, judged against the noise at each place.

As in PyBDSF (Mohan & Rafferty 2015) and Aegean (Hancock et al. 2012), an island starts at a
significant peak and is flooded down to a lower contour. Diffuse emission that only a wider filter
shows makes islands too. `Emission` outlines them for every kind of fit: one Gaussian stays on the
island of the strongest peak, a given number are sought on the strongest islands, and `ncomp='auto'`
fits each on its own (`find_islands`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.spacing import Patch, node_count
from cetasks.core.image.noise.artefacts import peaks_above
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    Array,
    Window,
    extents,
    window_between,
)

ISLAND_SIGMAS = 3.0  # an island reaches down to this contour, as by default in PyBDSF

# These were chosen, not measured. The `jetmaps` and `fields` benchmarks check the outcome.
WING_BEAMS = 0.8  # beyond that contour, where the sources' wings sink into the noise
SKY_BEAMS = 1.5  # of empty sky around that are fitted too, so that no component swells unseen
DIFFUSE_SIGMAS = 5.0  # in a wider filter; a fit then decides whether it is real
WHOLE_PLANE_NODES = 3000  # up to here, looking for the emission costs a search more than it saves


@dataclass(frozen=True)
class Island:
    """`footprint` marks its own pixels within `window`, and `foreign` those of other islands.

    `guess_ids` are the estimates on it. One that is not `certain` may turn out to hold nothing.
    `height` is its highest pixel in local sigmas.
    """

    window: Window
    footprint: Array | None
    foreign: Array | None
    guess_ids: Array
    certain: bool = True
    height: float = np.inf

    @classmethod
    def whole(cls, image: NormalisedImage, background: Background) -> Island:
        """The whole plane as one island, which has no footprint."""
        return cls(background.whole, None, None, image.start.guess_ids)

    @property
    def corner(self) -> Array:
        return np.array([side.start for side in self.window])


class Emission:
    """The emission of `plane`, which is the normalised image's own or a residual of it.

    `heights` is that plane in local sigmas, with emission positive. Masks and labels are on
    blocks of `block` (2,) pixels, about a beam sigma wide.
    """

    def __init__(self, image: NormalisedImage, background: Background, plane: Array) -> None:
        self._image, self._background, self._plane = image, background, plane
        self._sigmas = background.in_sigmas(plane)
        self.heights = self._sigmas if image.sign else np.abs(self._sigmas)
        self.block = emission.finest_block(image.resolution)

    @cached_property
    def peaks(self) -> Array:
        """The pixels (n, 2) of the peaks that noise would rarely make, where a centre may lie."""
        heights = self.heights
        if self._image.searchable is not self._image.plane:
            heights = np.where(np.isnan(self._image.searchable), np.nan, heights)
        return peaks_above(heights, self._background.detection_threshold)[0]

    def connected_to(self, places: Array) -> Array:
        """The mask of the emission that holds any of these places (n, 2), down to ISLAND_SIGMAS."""
        seeds = tuple((self.nearest(places) // self.block).T)
        finest = next(emission.matched_filters(self._sigmas, self._image.resolution))
        emitting = self._significance(finest) > ISLAND_SIGMAS
        emitting[seeds] = True
        labels = ndimage.label(emitting)[0]
        return np.isin(labels, labels[seeds])

    def labels(self, places: Array) -> Array:
        """A number for each island, with its wings, and zero for empty sky.

        Islands start at these places (n, 2), at the estimates and at diffuse emission.
        """
        image, block, limit = self._image, self.block, self._background.detection_threshold
        guesses = image.space.gaussians(image.start.params)
        emitting = self.connected_to(np.vstack([places, guesses[:, CENTRE]]))
        for low, high in zip(*extents(guesses, 2), strict=True):
            emitting[window_between(low / block - 1, high / block, emitting.shape)] = True
        # A wide filter would smear the peaks over empty sky, so it sees only what they leave.
        rest = np.clip(self._sigmas, -limit, limit)
        rest[emission.enlarge(ndimage.maximum_filter(emitting, 3), block, rest.shape)] = 0
        rest[np.isnan(image.searchable)] = 0
        for index, level in enumerate(emission.matched_filters(rest, image.resolution)):
            diffuse = self._significance(level) > DIFFUSE_SIGMAS
            if diffuse.any():
                diffuse = ndimage.binary_dilation(diffuse)
                emitting |= emission.enlarge(diffuse, (2**index,) * 2, emitting.shape)
        return ndimage.label(ndimage.maximum_filter(emitting, 2 * self.blocks(WING_BEAMS) + 1))[0]

    def patches(self, source: Array | None, components: int) -> list[Patch]:
        """The parts of the plane to search for so many components, each as corner and pixels.

        They are the islands of the estimates and of the detected `source` (6,), and the others
        with most power. A small plane with even noise is searched whole.
        """
        image, plane, block = self._image, self._plane, self.block
        if _is_small(image) and self._background.is_even:
            return [(np.zeros(2, int), plane)]
        wanted = np.vstack([image.start.params, *([] if source is None else [source])])
        labels, ranked = self.labels(np.vstack([self.peaks, wanted[:, CENTRE]])), []
        first = labels[tuple((self.nearest(wanted[:, CENTRE]) // block).T)]
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            corner, end = np.array([(side.start, side.stop) for side in box]).T * block
            cut = plane[corner[0] : end[0], corner[1] : end[1]]
            cut = np.where(emission.enlarge(labels[box] == label, block, cut.shape), cut, np.nan)
            if power := np.nansum(np.square(cut)):
                ranked.append((np.inf if label in first else power, corner, cut))
        ranked.sort(key=lambda entry: -entry[0])
        found = [(corner, cut) for _, corner, cut in ranked[: 2 * components + 4 + len(wanted)]]
        return found or [(np.zeros(2, int), plane)]

    def blocks(self, beams: float) -> Array:
        """So many FWHM of the beam in whole blocks (2,)."""
        widths = FWHM_PER_SIGMA * np.sqrt(self._image.resolution.diagonal())
        return np.ceil(beams * widths / self.block).astype(int)

    def nearest(self, places: Array) -> Array:
        """The plane's pixels (n, 2) that are nearest to these places."""
        return np.clip(places.round(), 0, np.array(self._plane.shape) - 1).astype(int)

    def _significance(self, level: emission.FilteredPlane) -> Array:
        """Over the filter's own scatter, unless sources fill the plane or it is a small box."""
        image, noise = self._image, Noise(1.0, self._background.noise.correlation)
        shows_noise = self._background.is_mostly_sky and image.surroundings.size == image.plane.size
        sigma = level.deviation(noise) if shows_noise else level.sigma(noise)
        return (level.values if image.sign else np.abs(level.values)) / sigma


def has_empty_sky(image: NormalisedImage, background: Background) -> bool:
    """Whether there is empty sky of a known level, which could part islands."""
    return background.is_mostly_sky and not (_is_small(image) and image.space.free_offset)


def _is_small(image: NormalisedImage) -> bool:
    return node_count(image.pixels.count, image.resolution) <= WHOLE_PLANE_NODES


def find_islands(
    image: NormalisedImage, background: Background, plane: Array, source: Array | None
) -> list[Island]:
    """The islands of `plane`, which is the image less any sources that are already fitted.

    Those with estimates come first, and then the highest. If no peak is significant, the detected
    `source` (6,) starts one.
    """
    found = Emission(image, background, plane)
    heights, peaks, block = found.heights, found.peaks, found.block
    peaks = peaks[heights[tuple(peaks.T)] > background.artefacts.at(*peaks.T)]
    if source is not None and not len(peaks):
        peaks = found.nearest(source[None, CENTRE])
    labels, sky = found.labels(peaks), found.blocks(SKY_BEAMS)
    places = found.nearest(image.start.params[:, CENTRE])
    certain, guessed = (labels[tuple((p // block).T)] for p in (peaks, places))
    islands = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        low, high = np.array([(side.start, side.stop - 1) for side in box]).T
        xs, ys = window_between(low - sky, high + sky, labels.shape)
        first, end = np.array([(xs.start, ys.start), (xs.stop, ys.stop)]) * block
        window = window_between(first, end - 1, plane.shape)
        owners = emission.enlarge(labels[xs, ys], block, plane[window].shape)
        own = np.where(owners == label, heights[window], np.nan)
        if np.isnan(own).all():
            return [Island.whole(image, background)]  # a guess among blanks
        guess_ids, foreign = np.flatnonzero(guessed == label), (owners > 0) & (owners != label)
        sure, height = label in certain or label in guessed, float(np.nanmax(own))
        islands.append(Island(window, owners == label, foreign, guess_ids, sure, height))
    return sorted(islands, key=lambda island: (not len(island.guess_ids), -island.height))
