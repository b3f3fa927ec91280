"""Which pixels the paper's search fits, and the range of each of a component's six parameters.

The paper's authors crop each map and set the ranges by eye. Here both come from the map, and the
user's bounds take the place of any range that they name. Peaks are in units of the map's own.

A checkpoint is named by the window and the ranges, so a change to either orphans stored runs. That
is why the crop has its own contours, and not those of `core/image/finding/islands.py`.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from cetasks.core.image.finding import emission
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
    Window,
    X,
    Y,
    bounding_window,
    extents,
    transform,
    window_between,
)
from cetasks.core.model.shapes import Circle
from cetasks.core.model.space import UNGUIDED, WIDTH

NAMES = "peak", "x", "y", "a", "eccentricity", "theta"
SIGMA, ECCENTRICITY, THETA = range(SHAPE.start, SHAPE.stop)

PEAK_RANGE = 1e-4, 1.2  # the paper's for J2, whose peak is about one
MOST_ECCENTRIC = 0.95  # the paper's
EMISSION_SIGMAS = 5.0  # the usual threshold of radio source finders
# The rest are chosen, not measured.
SMEARED = 0.1  # of a wide filter's peak: lower is a bright compact source, spread over empty sky
LEAST_NOISE = 2e-6  # of the peak; stands in for the noise in a map that has none
MARGIN_BEAMS = 0.8  # around the emission, which hold its wings
NARROWEST = 0.9  # of the beam's minor sigma, so that a point source is not on a limit
LEAST_WIDEST = 3  # beam minor sigmas that a component may reach, however compact the emission
FAINTEST_EMISSION, SURE_EMISSION = 1e-3, 0.3  # of the peak: limits on the threshold of emission
SURE_IF_UNEVEN = 0.8
BRIGHTEST = 50.0  # looser bounds on the peak would only waste samples, and overflow float32
WHOLE_PLANE_PIXELS = 10_000  # a larger selection is cropped to its emission (paper, section 4.1)


def pixel_size(image: NormalisedImage) -> float:
    """The side of a square with a pixel's area, in arcseconds: the unit of the parameter `a`."""
    return math.sqrt(abs(np.linalg.det(image.problem.to_sky)))


def ellipse_shape(image: NormalisedImage, covariance: Array) -> Array:
    """The paper's a, e and theta for a covariance in pixels."""
    ellipse = Ellipse.from_covariance(transform(covariance, image.problem.to_sky))
    eccentricity = math.sqrt(1 - (ellipse.minor / ellipse.major) ** 2)
    sigma = ellipse.major / FWHM_PER_SIGMA / pixel_size(image)
    return np.array([sigma, eccentricity, ellipse.pa - 90])


def fitted_window(image: NormalisedImage, plane: Array, count: int) -> Window:
    """The part of the map that a search for `count` components fits.

    A large map is cropped to the estimates and the `count` strongest patches of `plane`, which is
    the map with its noise made even. A patch is where any matched filter passes EMISSION_SIGMAS.
    """
    if image.pixels.count <= WHOLE_PLANE_PIXELS:
        return bounding_window(np.isfinite(image.plane))
    searchable = np.where(np.isnan(image.searchable), np.nan, plane)
    levels = list(emission.matched_filters(searchable, image.resolution))
    block, strength = levels[0].block, np.abs(levels[0].values)
    bright = strength >= strength.max()
    for index, level in enumerate(levels):
        limit = EMISSION_SIGMAS * max(level.deviation(image.noise), LEAST_NOISE)
        limit = max(limit, bool(index) * SMEARED * float(np.abs(level.values).max()))
        bright |= emission.enlarge(np.abs(level.values) > limit, (2**index,) * 2, bright.shape)
    guesses = image.space.gaussians(image.start.params)
    for low, high in zip(*extents(guesses, 2), strict=True):
        window = window_between(low / block - 1, high / block + 1, bright.shape)
        bright[window], strength[window] = True, 1e3
    reach = np.ceil(MARGIN_BEAMS * FWHM_PER_SIGMA * np.sqrt(image.resolution.diagonal()) / block)
    labels = ndimage.label(ndimage.maximum_filter(bright, 2 * reach.astype(int) + 1))[0]
    power = np.bincount(labels[bright], np.square(strength[bright], dtype=np.float64))
    chosen = np.isin(labels, np.argsort(-power[1:], kind="stable")[: count + len(guesses)] + 1)
    return bounding_window(emission.enlarge(chosen, block, plane.shape))


def ranges(
    image: NormalisedImage, plane: Array, window: Window, most_eccentric: float
) -> tuple[Array, Array]:
    """The lower and upper ends, each (6,), for a component without an estimate.

    Centres range over the emission in `window` of `plane`, which is as for `fitted_window`.
    """
    bounds, (first, last) = image.problem.bounds, _emission_corners(image, plane, window)
    pixel, (beam_major, beam_eccentricity, _) = (
        pixel_size(image),
        ellipse_shape(image, image.resolution),
    )
    beam_minor = beam_major * math.sqrt(1 - beam_eccentricity**2)
    most_eccentric = max(most_eccentric, math.sqrt(1 - (NARROWEST * beam_minor / beam_major) ** 2))
    widest = max((last - first).max() / 2, LEAST_WIDEST * beam_minor, beam_major / NARROWEST)
    peaks = sorted(end * image.sign for end in PEAK_RANGE)
    peaks = peaks if image.sign else [-PEAK_RANGE[1], PEAK_RANGE[1]]
    lower = np.array([peaks[0], *first, NARROWEST * beam_minor, 0, -90])
    upper = np.array([peaks[1], *last, widest, most_eccentric, 90])
    given = {PEAK: bounds.get("peak"), X: bounds.get("x"), Y: bounds.get("y")}
    if isinstance(shape := image.space.shape, Circle):  # the space has the bounds on size already
        widths = np.array([image.space.lower[UNGUIDED, WIDTH], image.space.upper[UNGUIDED, WIDTH]])
        lower[SHAPE] = upper[SHAPE] = 0
        lower[SIGMA], upper[SIGMA] = own_sigma(shape, widths) / pixel
        upper[SIGMA] = max(min(upper[SIGMA], widest), lower[SIGMA])
    else:
        major, minor = sigma_bounds(image, "major"), sigma_bounds(image, "minor")
        given[SIGMA] = (max(major[0], minor[0]), major[1])
        if "pa" in bounds:
            given[THETA] = (bounds["pa"][0] - 90, bounds["pa"][1] - 90)
    for index, limits in given.items():
        low, high = limits or UNBOUNDED
        lower[index] = low if math.isfinite(low) else min(lower[index], high)
        upper[index] = high if math.isfinite(high) else max(upper[index], low)
    lower[PEAK], upper[PEAK] = np.clip([-BRIGHTEST, BRIGHTEST], lower[PEAK], upper[PEAK])
    return lower, upper


def sigma_bounds(image: NormalisedImage, axis: str) -> Range:
    """The user's bounds on the 'major' or 'minor' FWHM, as sigmas in pixels."""
    low, high = image.problem.bounds.get(axis, UNBOUNDED)
    factor = FWHM_PER_SIGMA * pixel_size(image)
    return low / factor if low > 0 else -math.inf, high / factor


def own_sigma(shape: Circle, width: Array) -> Array:
    """A circle's sigma before the beam, in arcseconds, from `shape`'s number for its width."""
    return np.sqrt(np.expm1(2 * width) * shape.beam_variances[1])


def _emission_corners(image: NormalisedImage, plane: Array, window: Window) -> Array:
    """The box in which centres are sought. Over much empty sky the population freezes early."""
    heights = np.nan_to_num(np.abs(plane[window]))
    limit = max(EMISSION_SIGMAS * image.noise.sigma, FAINTEST_EMISSION)
    # In uneven noise a range that takes in the noisier part would lose a faint source to it.
    share = SURE_EMISSION if plane is image.plane else SURE_IF_UNEVEN
    places = np.argwhere(heights > min(limit, share * heights.max()))
    places += [side.start for side in window]
    places = np.vstack([places, *(guess.gaussian[CENTRE] for guess in image.problem.guesses)])
    return np.array([places.min(axis=0) - 1, places.max(axis=0) + 1])
