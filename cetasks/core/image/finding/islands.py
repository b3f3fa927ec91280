"""Islands: connected regions of emission, each of which can be fitted on its own.

As in PyBDSF (Mohan & Rafferty 2015) and Aegean (Hancock et al. 2012), an island starts at a
significant peak and is flooded down to a lower contour. Diffuse emission that only a wider filter
shows makes islands too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.spacing import node_count
from cetasks.core.image.noise.artefacts import peaks_above
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.normalised import WHOLE_PLANE_NODES, NormalisedImage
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


def has_empty_sky(image: NormalisedImage, background: Background) -> bool:
    """Whether there is empty sky of a known level, which could part islands."""
    small = node_count(image.pixels.count, image.resolution) <= WHOLE_PLANE_NODES
    return background.is_mostly_sky and not (small and image.space.free_offset)


def find_islands(
    image: NormalisedImage, background: Background, plane: Array, source: Array | None
) -> list[Island]:
    """The islands of `plane`, which is the image less any sources that are already fitted.

    Those with estimates come first, and then the highest. If no peak is significant, the detected
    `source` (6,) starts one.
    """
    sigmas = background.in_sigmas(plane)
    heights = sigmas if image.sign else np.abs(sigmas)
    peaks, tops = peaks_above(heights, background.detection_threshold)
    allowed = np.isfinite(image.searchable[tuple(peaks.T)])
    peaks = peaks[allowed & (tops > background.artefacts.at(*peaks.T))]
    guesses = image.space.gaussians(image.start.params)
    places = np.clip(guesses[:, CENTRE].round(), 0, np.array(sigmas.shape) - 1).astype(int)
    if source is not None and not len(peaks):
        peaks = np.clip(source[None, CENTRE].round(), 0, np.array(sigmas.shape) - 1).astype(int)
    labels, block = _label(image, background, sigmas, np.vstack([peaks, places]), guesses)
    certain, guessed = (labels[tuple((p // block).T)] for p in (peaks, places))
    sky = np.ceil(SKY_BEAMS * FWHM_PER_SIGMA * np.sqrt(image.resolution.diagonal()) / block)
    islands = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        low, high = np.array([(side.start, side.stop - 1) for side in box]).T
        xs, ys = window_between(low - sky, high + sky, labels.shape)
        first, end = np.array([(xs.start, ys.start), (xs.stop, ys.stop)]) * block
        window = window_between(first, end - 1, sigmas.shape)
        owners = emission.enlarge(labels[xs, ys], block, sigmas[window].shape)
        own = np.where(owners == label, heights[window], np.nan)
        if np.isnan(own).all():
            return [Island.whole(image, background)]  # a guess among blanks
        guess_ids, foreign = np.flatnonzero(guessed == label), (owners > 0) & (owners != label)
        sure, height = label in certain or label in guessed, float(np.nanmax(own))
        islands.append(Island(window, owners == label, foreign, guess_ids, sure, height))
    return sorted(islands, key=lambda island: (not len(island.guess_ids), -island.height))


def _label(
    image: NormalisedImage, background: Background, sigmas: Array, seeds: Array, guesses: Array
) -> tuple[Array, Array]:
    """A number for each island on a plane of blocks, and the blocks' size in pixels."""
    noise = Noise(1.0, background.noise.correlation)

    def significance(level: emission.FilteredPlane) -> Array:
        return (level.values if image.sign else np.abs(level.values)) / level.deviation(noise)

    finest = next(emission.matched_filters(sigmas, image.resolution))
    block, emitting = finest.block, significance(finest) > ISLAND_SIGMAS
    seeds = tuple((seeds // block).T)  # type: ignore[assignment]
    emitting[seeds] = True
    patches = ndimage.label(emitting)[0]
    emitting = np.isin(patches, patches[seeds])
    for low, high in zip(*extents(guesses, 2), strict=True):
        emitting[window_between(low / block - 1, high / block, emitting.shape)] = True
    wings = 2 * np.ceil(WING_BEAMS * FWHM_PER_SIGMA * np.sqrt(image.resolution.diagonal()) / block)
    # A wide filter would smear the peaks over empty sky, so it sees only what they leave.
    rest = np.clip(sigmas, -background.detection_threshold, background.detection_threshold)
    rest[emission.enlarge(ndimage.maximum_filter(emitting, 3), block, rest.shape)] = 0
    rest[np.isnan(image.searchable)] = 0
    for index, level in enumerate(emission.matched_filters(rest, image.resolution)):
        diffuse = significance(level) > DIFFUSE_SIGMAS
        if diffuse.any():
            diffuse = ndimage.binary_dilation(diffuse)
            emitting |= emission.enlarge(diffuse, (2**index,) * 2, emitting.shape)
    return ndimage.label(ndimage.maximum_filter(emitting, wings.astype(int) + 1))[0], block
