"""Associate each estimate with a source in the map, and test whether a fit has left that source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.point import NOT_THE_BEAM, fit_point
from cetasks.core.image.noise.thermal import beam_sigmas
from cetasks.core.image.normalised import CLEAR_SIGMAS, NormalisedImage
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    X,
    Y,
    covariances,
    pack,
    render,
    squared_distance,
    window_between,
)
from cetasks.core.model.space import Model

# These were chosen, not measured. The `meaning` benchmark and the tests against imfit check them.
REACH = 2 * FWHM_PER_SIGMA  # how far a guess may be from its source, in sigmas
WIDEST_REACH = 1.5  # times the beam's variance: a wide guess does not point at far peaks
SOURCE_SIGMAS = 4.0  # a peak near a guess that noise would rarely make
FILLED_LIMIT = 0.5  # of the peak: significant in any case where a source may fill the whole image
BRIGHTER = 1.5  # times its own source: a peak that a component has clearly left it for
CANCELLING = 0.1  # of the map there: a component this far below zero is cutting into others
FILLED_IN = 0.5  # of its depth: where others add more, the map does not show that component
IN_SIGHT = 0.01  # of its peak: with less on every pixel, noise there sets a flux 100 times higher
MISSED = 0.5  # of a source's peak: a Gaussian that is lower there leaves most of it
FAINT_SIGMAS = 3.0  # a lower Gaussian does not show above the noise, pixel by pixel
COVERED_SIGMAS = 2.0  # further out, a Gaussian has under a seventh of its height


@dataclass(frozen=True)
class Association:
    """An estimate (6,) and the source (6,) that it points at, or None on empty sky.

    `alone` says that no other estimate points at that source.
    """

    guess: Array
    source: Array | None
    alone: bool = True

    @property
    def anchors(self) -> Array:
        """The estimate and then its source, if it has one: (1, 6) or (2, 6)."""
        return np.array([self.guess] if self.source is None else [self.guess, self.source])

    def distance(self, image: NormalisedImage, fitted: Array) -> Array:
        """Of a fitted Gaussian (6,) from each anchor, in sigmas of the anchor or the wider beam."""
        dx, dy = (fitted[CENTRE] - self.anchors[:, CENTRE]).T
        shapes = covariances(self.anchors), image.resolution
        return np.sqrt(np.minimum(*(squared_distance(dx, dy, shape) for shape in shapes)))

    def is_left_by(self, image: NormalisedImage, fitted: Array) -> bool:
        """Whether the Gaussian's centre is far away, or has gone to a brighter neighbour."""
        if (self.distance(image, fitted) > REACH).all():
            return True
        if not self.alone:
            return False
        own, centre, plane = self.anchors[-1], fitted[CENTRE], image.plane
        top = _local_maximum(image, centre, np.sign(plane[nearest_pixel(centre, plane)]))
        height = SOURCE_SIGMAS * image.noise.sigma if self.source is None else abs(own[PEAK])
        closer = np.hypot(*(centre - top)) < np.hypot(*(centre - own[CENTRE]))
        return bool(closer and abs(plane[top]) > BRIGHTER * height)

    def has_run_away(self, image: NormalisedImage, model: Model, row: int) -> bool:
        """Whether a component has left its faint source to fit a patch of noise, or a ripple.

        Two shapes are suspect: a low, wide Gaussian that misses most of the source's peak, and one
        that is centred off the plane. A point source is fitted in its place. The Gaussian is
        rejected if its chi-squared is not significantly below the point's, or if it is low and
        wide and the point stands four sigmas above it.
        """
        if self.source is None or not self.alone:
            return False
        fitted, peak = image.space.gaussians(model.params[row]), abs(self.source[PEAK])
        dx, dy = self.source[CENTRE] - fitted[CENTRE]
        height = fitted[PEAK] * np.exp(-0.5 * squared_distance(dx, dy, covariances(fitted)))
        own_area, *areas = np.linalg.det(covariances(np.vstack([fitted, self.anchors])))
        is_outside = np.abs(fitted[CENTRE] - nearest_pixel(fitted[CENTRE], image.plane)).max() > 0.5
        clear = CLEAR_SIGMAS * image.noise.sigma
        if abs(fitted[PEAK]) > clear and not is_outside:
            return False  # neither noise nor a ripple is so high
        misses = own_area > max(areas)
        misses &= abs(height) < min(MISSED * peak, FAINT_SIGMAS * image.noise.sigma)
        if not (misses or (is_outside and peak < clear)):
            return False
        noise = image.noise_without(image.space.gaussians(model.params), model.offset)
        point = fit_point(image, model, row, noise) if noise.sigma else None
        if point is None:
            return False
        leaves_point = abs(point.peak) - abs(height) > SOURCE_SIGMAS * point.error
        is_faint = abs(height) < FAINT_SIGMAS * noise.sigma
        return bool(point.chi_squared < NOT_THE_BEAM or (misses and is_faint and leaves_point))


def associate(image: NormalisedImage, guesses: Array) -> list[Association]:
    """The association of each of the estimates (n, 6)."""
    sources = [_source_of(image, guess) for guess in guesses]
    places = [None if source is None else tuple(source[CENTRE]) for source in sources]
    return [
        Association(guess, source, place is None or places.count(place) == 1)
        for guess, source, place in zip(guesses, sources, places, strict=True)
    ]


def cancelling(image: NormalisedImage, model: Model, signs: Array) -> Array:
    """Which components (n,) have turned to the wrong sign in order to cancel their neighbours.

    Such a component is deep in the sign that both its estimate (`signs`, (n,)) and the map deny.
    """
    fitted, limit = image.space.gaussians(model.params), significant(image)
    heights = signs * [height_at(image, gaussian) - model.offset for gaussian in fitted]
    depths = -signs * fitted[:, PEAK]
    dx, dy = (fitted[:, None, CENTRE] - fitted[:, CENTRE]).transpose(2, 0, 1)
    total = np.exp(-0.5 * squared_distance(dx, dy, covariances(fitted))) @ fitted[:, PEAK]
    denied = (heights > limit) | (signs * total + depths > FILLED_IN * depths)
    # With only its peak free, a component has one answer, whatever its sign.
    shaped = image.space.free(model.guess_ids).sum(axis=1) > 1
    return shaped & denied & (depths > np.maximum(limit, CANCELLING * heights))


def check_in_sight(image: NormalisedImage, model: Model) -> None:
    """Raise NoFit for an estimate that lies off the pixels, and whose fit barely touches them."""
    guesses, fitted = (image.space.gaussians(m.params) for m in (image.start, model))
    for row in np.flatnonzero(image.space.free(model.guess_ids)[:, PEAK]):
        if any(is_on_pixel(rows[row, CENTRE], image.plane) for rows in (guesses, fitted)):
            continue
        unit = pack(1.0, fitted[row, CENTRE], covariances(fitted[row]))
        if render(unit[None], image.plane.shape)[np.isfinite(image.plane)].max() < IN_SIGHT:
            raise NoFit(f"estimate {row} lies outside the selection, or on blanks")


def is_on_pixel(point: Array, plane: Array) -> bool:
    """Whether a point (2,) lies on a pixel of the plane that is not blank."""
    pixel = nearest_pixel(point, plane)
    return bool(np.isfinite(plane[pixel]) and np.abs(point - pixel).max() <= 0.5)


def covers(gaussian: Array, point: Array) -> bool:
    """Whether a point (2,) lies within COVERED_SIGMAS of a Gaussian (6,)."""
    dx, dy = point - gaussian[CENTRE]
    return bool(squared_distance(dx, dy, covariances(gaussian)) < COVERED_SIGMAS**2)


def significant(image: NormalisedImage) -> float:
    """The height above which a pixel is emission."""
    limit = SOURCE_SIGMAS * image.noise.sigma
    return min(limit, FILLED_LIMIT) if image.problem.surroundings is None else limit


def height_at(image: NormalisedImage, gaussian: Array) -> float:
    """The map under the Gaussian's centre; zero where that is masked."""
    return float(np.nan_to_num(image.plane[nearest_pixel(gaussian[CENTRE], image.plane)]))


def _source_of(image: NormalisedImage, guess: Array) -> Array | None:
    """The significant peak that the guess stands on or, failing that, is nearest to."""
    plane, limit = image.plane, significant(image)
    width = max(
        np.linalg.eigvalsh(covariances(guess))[0] / np.linalg.eigvalsh(image.resolution)[0], 1
    )
    shape = image.resolution * min(width, WIDEST_REACH)
    reach = REACH * np.sqrt(shape.diagonal())
    window = window_between(guess[CENTRE] - reach, guess[CENTRE] + reach, plane.shape)
    x, y = np.nonzero(np.abs(plane[window]) > limit)
    if not len(x):
        return None
    x, y = x + window[0].start, y + window[1].start
    nearest = squared_distance(x - guess[X], y - guess[Y], shape).argmin()
    pixel = np.array([x[nearest], y[nearest]])
    source = emission.source_at(plane, _local_maximum(image, pixel, np.sign(plane[tuple(pixel)])))
    shapes = np.array([shape, covariances(source)])
    dx, dy = guess[CENTRE] - source[CENTRE]
    return source if squared_distance(dx, dy, shapes).min() < REACH**2 else None


def _local_maximum(image: NormalisedImage, start: Array, sign: float) -> tuple[int, int]:
    """Uphill in strides of a beam sigma, which step over ripples but not over to another source."""
    reach = np.maximum(beam_sigmas(image.resolution), 1)
    pixel = nearest_pixel(start, image.plane)
    while True:
        window = window_between(pixel - reach, pixel + reach, image.plane.shape)
        heights = np.nan_to_num(image.plane[window] * sign, nan=-np.inf)
        x, y = np.unravel_index(heights.argmax(), heights.shape)
        if heights[x, y] <= heights[pixel[0] - window[0].start, pixel[1] - window[1].start]:
            return pixel
        pixel = int(x) + window[0].start, int(y) + window[1].start


def nearest_pixel(point: Array, plane: Array) -> tuple[int, int]:
    """The index of the plane's pixel that is nearest to a point (2,)."""
    x, y = np.clip(np.round(point), 0, np.array(plane.shape) - 1)
    return int(x), int(y)
