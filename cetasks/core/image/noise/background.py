"""The noise model of one plane: local noise, artefacts, and the thresholds that follow.

noise at a pixel = noise.sigma * relative(pixel)
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from cetasks.core.image.noise.artefacts import Artefacts
from cetasks.core.image.noise.rmsmap import (
    AMONG_SOURCES,
    IN_NOISE,
    MOST_CELLS,
    RmsMap,
    measure_rms_map,
)
from cetasks.core.image.noise.thermal import Noise, threshold
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import Array, Window

# False-alarm probabilities for a whole map. They are conventions; the `order` and `primary_beam`
# benchmarks count the false sources that result.
FALSE_PEAK = 0.003  # that noise makes a source
FALSE_COMPONENT = 0.02  # that the highest noise peak passes the height in the penalty
USUAL_TROUGH = 0.3  # that noise makes a trough which is taken for an artefact

# These were chosen, not measured.
SHAPE_PENALTY = 6.0  # the further chi-squared that a noise peak removes if its shape is free
ROUNDING = 1e-6  # of the peak: what float32 pixels can tell
NOISELESS = 1e-4  # of the peak: "noise" below this may be no more than the sources' wings
LEAST_EMPTY = 0.25  # with fewer pixels of the other sign, under half of the map is empty sky


class Background:
    """What a normalised image holds besides its sources.

    The noise is the user's `rms` or noise map if there is one (`is_given`). Otherwise it is
    measured, and with `measure` off it is taken to be even (`is_even`). With `use_rms` off the
    user's `rms` is ignored. `least` is the lowest level that is believed.
    """

    def __init__(self, image: NormalisedImage, measure: bool = True, use_rms: bool = True) -> None:
        self._image, problem = image, image.problem
        self.whole: Window = slice(0, image.plane.shape[0]), slice(0, image.plane.shape[1])
        self._given = None if problem.noise_map is None else _filled(problem.noise_map)
        rms = problem.rms if use_rms else None
        self.is_given = self._given is not None or bool(rms)
        self.is_measured, self._rms_map = measure or self.is_given, None
        has_noise = image.noise.sigma > ROUNDING and self.is_mostly_sky
        if measure and not self.is_given and has_noise:
            self._rms_map = _measured_map(image)
        self.is_even = self._given is None and self._rms_map is None
        noise = image.noise
        if not self.is_even:
            noise = Noise.measure(image.field / self.relative(self.whole), image.resolution)
        sigma = rms or noise.sigma
        if not self.is_even:  # a map holds the noise itself, and the user's is in image units
            sigma = 1.0 if self._given is None else 1 / image.scale
        # A model without noise is fitted no closer than the search's grid can draw it.
        self.least = ROUNDING if has_noise else NOISELESS
        self.noise = Noise(max(sigma, self.least) if self.is_even else sigma, noise.correlation)

    def relative(self, window: Window) -> Array:
        """The noise at each pixel of a window, over `noise.sigma`."""
        if self._given is not None:
            return self._given[window]
        if self._rms_map is not None:
            return self._rms_map.over(window)
        return np.broadcast_to(np.float32(1), self._image.plane[window].shape)

    def thermal(self, window: Window) -> Array:
        """The noise at each pixel of a window, in normalised units."""
        return self.noise.sigma * self.relative(window)

    def thermal_at(self, places: Array) -> Array:
        """The noise (n,) at the pixels nearest to `places` (n, 2)."""
        pixels = np.clip(np.round(places), 0, np.array(self._image.plane.shape) - 1).astype(int)
        return np.array([self.thermal(np.s_[x : x + 1, y : y + 1]).item() for x, y in pixels])

    @property
    def typical(self) -> float:
        """The median noise over the plane, in normalised units."""
        nx, ny = self._image.plane.shape
        step = 1 + max(nx, ny) // MOST_CELLS
        return float(np.median(self.thermal(np.s_[0:nx:step, 0:ny:step])))

    def levelled(self, plane: Array) -> Array:
        """A whole plane, scaled place by place so that its noise is `typical` everywhere."""
        if self.is_even:
            return plane
        levelled = plane / self.relative(self.whole)
        return np.multiply(levelled, self.typical / self.noise.sigma, out=levelled)

    def as_map(self, corner: Array) -> RmsMap | None:
        """The noise in image units, for a plane that starts at the pixel `corner`; None if even."""
        if self.is_even:
            return None
        nx, ny = self._image.plane.shape
        step = 1 + max(nx, ny) // MOST_CELLS
        noise = self.thermal(np.s_[0:nx:step, 0:ny:step]) * self._image.scale
        return RmsMap(np.log(noise), np.full(2, step), (int(corner[0]), int(corner[1])))

    def in_sigmas(self, plane: Array) -> Array:
        """A whole plane over its local noise, turned so that emission is positive."""
        noise = self.noise.sigma if self.is_even else self.thermal(self.whole)  # saves a plane
        sigmas = np.divide(plane, noise, dtype=np.float32)
        sign = self._image.sign
        return np.multiply(sigmas, sign, out=sigmas) if sign else sigmas

    @cached_property
    def detection_threshold(self) -> float:
        """The height, in local sigmas, that noise rarely reaches anywhere in the map."""
        chance = FALSE_PEAK if self._image.sign else FALSE_PEAK / 2
        return threshold(self._image.pixels.count, self.noise.correlation, chance)

    @cached_property
    def penalty(self) -> float:
        """The chi-squared that a component must remove to be kept.

        It is the square of the height that the highest noise peak rarely reaches, plus a term for
        the freedom of the component's shape.
        """
        image = self._image
        return threshold(image.pixels.count, image.resolution, FALSE_COMPONENT) ** 2 + SHAPE_PENALTY

    @cached_property
    def artefacts(self) -> Artefacts:
        """The map's artefacts. They cannot be measured if the sky has both signs, as in Q and U."""
        image = self._image
        if not image.sign:
            return Artefacts.none()
        usual = threshold(image.pixels.count, self.noise.correlation, USUAL_TROUGH)
        return Artefacts.measure(self.in_sigmas(image.plane), image.resolution, usual)

    @cached_property
    def is_mostly_sky(self) -> bool:
        """Whether empty sky, which shows as pixels of both signs, fills half of the map."""
        step = 1 + max(self._image.plane.shape) // 256
        values = self._image.field[::step, ::step]
        rarer = min(np.count_nonzero(values < 0), np.count_nonzero(values > 0))
        return bool(rarer > LEAST_EMPTY * np.count_nonzero(np.isfinite(values)))


def _measured_map(image: NormalisedImage) -> RmsMap | None:
    """The map of the noise, or None if it is even.

    A small box takes the mean noise of its surroundings. Beside blanks these lie to one side, and
    are quieter than a corrected rim, so there their trend is measured for a faint source.
    """
    fades = image.field is not image.plane
    if image.is_clear:
        return measure_rms_map(image.field, image.resolution, fades, AMONG_SOURCES)
    plane, (x, y) = image.field, (0, 0)
    if image.problem.surroundings is not None and np.isnan(image.surroundings).any():
        plane, (x, y) = image.surroundings, image.problem.inset
    found = measure_rms_map(plane, image.resolution, fades, IN_NOISE)
    return found and replace(found, corner=(-x, -y))


def _filled(noise_map: Array) -> Array | None:
    """Where the user's map says nothing, its nearest value stands in."""
    unknown = ~(noise_map > 0)
    if unknown.all():
        return None
    if not unknown.any():
        return noise_map
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return noise_map[tuple(nearest)]
