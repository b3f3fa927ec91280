"""Detection: is there anything here but noise, and where is the strongest source?

The highest pixel, and the highest value of each matched filter, are tested against the height that
noise would reach anywhere in the selection (`noise.thermal.threshold`).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.finding import emission
from cetasks.core.image.finding.islands import Emission
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import Noise, threshold
from cetasks.core.image.normalised import CLEAR_SIGMAS, NormalisedImage
from cetasks.core.model.failure import NoDetection
from cetasks.core.model.gaussians import CENTRE, PEAK, Array, pack, peaks_scaled
from cetasks.core.model.space import Model
from cetasks.core.search.polish import StopRule, polish

# False-alarm probabilities for a whole selection. They are conventions.
FALSE_ALARM = 0.002  # that a map of pure noise gets a fit
# A user who draws a small box says that there is a source, so there the chance may be larger.
SMALL_BOX_ALARM, SMALL_BOX_BEAMS = 0.2, 20

# A source that fills the map. These were chosen, not measured.
MOSTLY_SOURCE = 0.6  # the noise falls below this share when one Gaussian is taken off
ROUGH_FIT = StopRule(1e-4, 15)  # of that Gaussian


@dataclass(frozen=True)
class _Feature:
    """A rough Gaussian (6,), its signal-to-noise ratio, and the ratio that would be significant."""

    gaussian: Array
    sigmas: float
    needed: float


def detect(image: NormalisedImage, background: Background, lenient: bool) -> Array:
    """`strongest_source`, with every place judged against its own noise.

    In uneven noise the most significant feature sets the sign of the sky. The source is then the
    highest of the significant peaks, or that feature if there is none.
    """
    if background.is_even:
        return strongest_source(image, lenient=lenient)
    plane = background.levelled(image.field) * image.scale
    flat = NormalisedImage(
        replace(image.problem, plane=plane, surroundings=None, free_offset=False, rms=None)
    )
    source = strongest_source(flat, lenient=lenient)
    image.use_sign(float(np.sign(source[PEAK])))
    if len(peaks := Emission(image, background, image.field).peaks):
        heights = np.abs(image.plane[tuple(peaks.T)])
        x, y = peaks[heights.argmax()]
        return emission.source_at(image.plane, (int(x), int(y)))
    local = background.thermal_at(source[None, CENTRE])[0]
    return peaks_scaled(source, flat.scale / image.scale * local / background.typical)


def strongest_source(image: NormalisedImage, *, lenient: bool) -> Array:
    """A rough Gaussian (6,) on the strongest feature, or NoDetection if there is only noise.

    It also sets the image's sign to the feature's. `lenient` is for a user who says that there is a
    source: in a small box a fainter one then counts.
    """
    if abs(image.strongest[PEAK]) > CLEAR_SIGMAS * image.noise.sigma:
        return image.strongest
    feature = _best_feature(image, image.noise, lenient)
    if feature.sigmas < feature.needed:
        # A source that fills the map passes for noise until it is subtracted.
        noise = _noise_without(image, image.strongest)
        if noise.sigma < MOSTLY_SOURCE * image.noise.sigma:
            feature = _best_feature(image, noise, lenient)
    if feature.sigmas < feature.needed:
        feature = _above_the_median(image, lenient) or feature
    if feature.sigmas < feature.needed:
        noise_level = (image.problem.rms or image.noise.sigma) * image.scale
        raise NoDetection(
            f"noise alone explains the selection: its strongest feature reaches "
            f"{feature.sigmas:.1f} sigma, and {feature.needed:.1f} would be significant here "
            f"(noise {noise_level:.3g}); give estimates to force a fit",
            noise_level,
        )
    if feature.gaussian[PEAK] * image.strongest[PEAK] < 0:
        image.use_sign(float(np.sign(feature.gaussian[PEAK])))
    return feature.gaussian


def _above_the_median(image: NormalisedImage, lenient: bool) -> _Feature | None:
    """With a free zero level, the sky beside a source that fills the map is the furthest pixel."""
    if not image.problem.free_offset or image.bounded_sign or image.strongest[PEAK] > 0:
        return None
    peak = emission.source_at(image.plane, emission.extreme(image.searchable, 1))
    image.use_sign(1.0)
    noise = _noise_without(image, peak)
    image.use_sign(-1.0)
    if noise.sigma >= MOSTLY_SOURCE * image.noise.sigma:
        return None
    return replace(_best_feature(image, noise, lenient), gaussian=peak)


def _best_feature(image: NormalisedImage, noise: Noise, lenient: bool) -> _Feature:
    plane = image.searchable
    pixels = int(np.count_nonzero(np.isfinite(plane)))
    freedom = max(2 * np.count_nonzero(np.isfinite(image.surroundings)) / noise.area, 4)
    if image.problem.rms and image.problem.rms < noise.sigma:
        noise, freedom = Noise(image.problem.rms, noise.correlation), np.inf

    def feature(gaussian: Array, sigmas: float, correlation: Array, tests: int) -> _Feature:
        chance = FALSE_ALARM
        if lenient and (gaussian[PEAK] > 0 or not image.problem.one_sign or image.bounded_sign):
            beams = pixels / (2 * np.pi * np.sqrt(np.linalg.det(image.resolution)))
            chance += (
                SMALL_BOX_ALARM
                / (1 + (beams / SMALL_BOX_BEAMS) ** 2)
                / (1 if image.problem.one_sign else 2)
            )
        needed = threshold(pixels, correlation, chance / tests)
        return _Feature(gaussian, sigmas, needed * (1 + needed**2 / (4 * freedom)))  # Student's t

    sigma = max(noise.sigma, 1e-12)
    signs = [image.bounded_sign] if image.bounded_sign else [1.0, -1.0]
    features = []
    for sign in signs:
        pixel = emission.extreme(plane, sign)
        start = pack(plane[pixel], pixel, image.resolution)
        features.append(feature(start, sign * plane[pixel] / sigma, noise.correlation, 1))
    for level in emission.matched_filters(plane, image.resolution):
        for sign in signs:
            index = int((sign * level.values).argmax())
            sigmas = sign * level.values.flat[index] / level.sigma(Noise(sigma, noise.correlation))
            smoothed = noise.correlation + 2 * level.shape
            features.append(
                feature(level.gaussian_at(index), sigmas, smoothed, emission.FILTER_SCALES)
            )
    # A significant pixel is the strongest peak; the filters only speak for what it cannot show.
    highest = max(features[: len(signs)], key=lambda feature: feature.sigmas)
    if highest.sigmas > highest.needed + 1:
        return _Feature(image.strongest, highest.sigmas, highest.needed)
    return max(features, key=lambda feature: feature.sigmas - feature.needed)


def _noise_without(image: NormalisedImage, gaussian: Array) -> Noise:
    model = Model.empty().plus(image.space.params(gaussian))
    model = polish(image.pixels, image.space, model, ROUGH_FIT)
    return image.noise_without(image.space.gaussians(model.params), model.offset)
