"""The paper's parameters, and how a vector of them becomes a model.

A vector holds six numbers for each component, and then the zero level:

    peak            in units of the map's peak
    x, y            the centre, in pixels from the corner of the fitted window
    a               the sigma along the major axis, in pixels
    eccentricity    e, so that the minor axis has the sigma a sqrt(1 - e^2)
    theta           the major axis's position angle less 90 degrees

For circles and points, `a` is the source's own sigma, and the beam gives the rest of the shape.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Guess
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    angle_between,
    covariances,
    pack,
    sigmas_along_axes,
)
from cetasks.core.model.shapes import Circle
from cetasks.core.model.space import UNGUIDED, Model
from cetasks.core.paper import ranges
from cetasks.core.paper.ranges import ECCENTRICITY, SIGMA, THETA

AT_LIMIT = 1e-3  # share of a range within which a weighted mean is on its end; a convention
# imfit's letters for fixing each parameter of an estimate, as far as the comptype has it.
FIXING_LETTERS = {"ellipse": "fxyabp", "circle": "fxya", "point": "fxy"}


class PaperSpace:
    """The vectors that a search for `count` components may try, and the pixels that it fits.

    `lower`, `upper` and `start` are vectors; `plane` is the fitted part of the image's, from pixel
    `corner`. The first `estimates` components start at the user's estimates, and `guided` keeps
    each near its own. `resolution` is the beam's covariance in pixels. Emission is sought in
    `levelled`, the image's plane with its noise made even.
    """

    def __init__(
        self,
        image: NormalisedImage,
        levelled: Array,
        count: int,
        guided: bool,
        most_eccentric: float,
    ) -> None:
        self._image, self.count, self.resolution = image, count, image.resolution
        problem, window = image.problem, ranges.fitted_window(image, levelled, count)
        self.plane, self.corner = image.plane[window], [side.start for side in window]
        self._pixel = ranges.pixel_size(image)
        self._to_sky = problem.to_sky / self._pixel
        self._minor_bounds = ranges.sigma_bounds(image, "minor")
        self.estimates = len(problem.guesses)
        self.beam_shape = ranges.ellipse_shape(image, image.resolution)  # its a, e and theta
        ends = ranges.ranges(image, levelled, window, most_eccentric)
        lower, upper = (np.tile(end, (count, 1)) for end in ends)
        start = (lower + upper) / 2
        for row, guess in enumerate(problem.guesses):
            start[row] = self._from_guess(guess)
            self._heed(guess, guided, start[row], lower[row], upper[row])
        for rows in lower, upper, start:
            rows[:, CENTRE] -= self.corner
        limits = np.hstack([lower, upper])
        self.interchangeable = (limits[:, None] == limits).all(axis=2)  # (count, count)
        level = 0.5 * problem.free_offset
        self.lower, self.upper = np.append(lower, -level), np.append(upper, level)
        self.half_range = (self.upper - self.lower) / 2
        free_angles = np.flatnonzero(upper[:, THETA] - lower[:, THETA] >= 180)
        self._free_angles = COLUMNS * free_angles + THETA
        self.start = np.append(start, 0.0)
        self.into_range(self.start, self.start)

    @property
    def identity(self) -> list[Any]:
        """Everything here that steers a search."""
        ends = [self.lower, self.upper, self.start, np.array(self._minor_bounds)]
        geometry = [self.corner, self._to_sky, self.gaussians(self.start)]
        return [self.plane, self._image.problem.comptype, *ends, *geometry]

    def split(self, vectors: Array) -> tuple[Array, Array]:
        """Views of (..., parameters) vectors: the components, (..., count, 6), and zero levels."""
        return vectors[..., :-1].reshape(*vectors.shape[:-1], self.count, COLUMNS), vectors[..., -1]

    def into_range(self, vectors: Array, mean: Array) -> None:
        """Move samples that were drawn about `mean` into their ranges, in place.

        The paper does not say how. Values are clipped, except an angle that is free to turn.
        An ellipse at 91 degrees is one at -89, so clipping would put a wall where the sky has none,
        and components stick to it. Such an angle is taken within 90 degrees of the mean instead.
        """
        lower, upper, mean = (v.astype(vectors.dtype) for v in (self.lower, self.upper, mean))
        angles = vectors[..., self._free_angles]
        angles -= 180 * np.rint((angles - mean[self._free_angles]) / 180)
        np.minimum(np.maximum(vectors, lower, out=vectors), upper, out=vectors)
        vectors[..., self._free_angles] = angles
        if "minor" in self._image.problem.bounds and self._image.problem.comptype == "ellipse":
            sigmas = vectors[..., SIGMA:-1:COLUMNS]
            eccentricities = vectors[..., ECCENTRICITY:-1:COLUMNS]
            low, high = self._minor_bounds
            ratios = np.clip(np.sqrt(1 - eccentricities**2), low / sigmas, high / sigmas)
            eccentricities[...] = np.sqrt(1 - np.minimum(ratios, 1) ** 2)

    def on_bound(self, vector: Array) -> Array:
        """Which components ended at a limit, (count,). Being round, or a point, is not one."""
        lower, upper, rows = (self.split(v)[0] for v in (self.lower, self.upper, vector))
        margin = AT_LIMIT * (upper - lower)
        margin.flat[self._free_angles] = 0
        at_lower, at_upper = rows < lower + margin, rows > upper - margin
        at_lower[:, SIGMA:THETA] &= lower[:, SIGMA:THETA] > 0
        minor = rows[:, SIGMA] * np.sqrt(1 - rows[:, ECCENTRICITY] ** 2)
        at_minor = np.isclose(minor[:, None], self._minor_bounds, rtol=AT_LIMIT).any(axis=1)
        return ((at_lower | at_upper) & (margin > 0)).any(axis=1) | at_minor

    def models(self, vectors: Array, dtype: Any = np.float32) -> tuple[Array, Array]:
        """(samples, parameters) vectors as the arguments of `Population.scores` on `plane`."""
        rows, offsets = self.split(vectors)
        gaussians = rows.T.astype(dtype, order="C")
        sigmas, eccentricities, angles = gaussians[SHAPE]
        if isinstance(shape := self._image.space.shape, Circle):
            to_axes = shape.to_beam
            along, across = (1 / (v + (sigmas * self._pixel) ** 2) for v in shape.beam_variances)
            curvatures = [along, np.zeros_like(along), across]
        else:  # on the sky, east and north
            to_axes, along = self._to_sky, sigmas**-2
            across, doubled = along / (1 - eccentricities**2), angles * (math.pi / 90)
            middle, spread = (along + across) / 2, (along - across) / 2
            stretch = spread * np.cos(doubled)
            curvatures = [middle + stretch, -spread * np.sin(doubled), middle - stretch]
        (a, b), (c, d) = to_axes
        to_pixels = [
            [a * a, 2 * a * c, c * c],
            [a * b, a * d + b * c, c * d],
            [b * b, 2 * b * d, d * d],
        ]
        gaussians[SHAPE] = np.tensordot(np.array(to_pixels, dtype), np.array(curvatures, dtype), 1)
        return gaussians, offsets.astype(dtype)

    def gaussians(self, vectors: Array) -> Array:
        """(..., parameters) vectors as (..., count, 6) Gaussians on the image's plane."""
        rows = self.models(vectors.reshape(-1, vectors.shape[-1]), np.float64)[0].T
        shapes = np.linalg.inv(covariances(rows))
        found = pack(rows[..., PEAK], rows[..., CENTRE] + self.corner, shapes)
        return found.reshape(*vectors.shape[:-1], self.count, COLUMNS)

    def model(self, vector: Array) -> Model:
        """One vector, in the form in which the other searches give their result."""
        guess_ids = np.arange(self.count)
        guess_ids[len(self._image.start) :] = UNGUIDED
        params = self._image.space.params(self.gaussians(vector), guess_ids)
        return Model(params, guess_ids, float(vector[-1]), settled=True)

    def leaves_noise(self, vector: Array) -> bool:
        """Whether the residual around this model's components is no more than noise."""
        return self._image.is_noise_under(self.model(vector))

    def _from_guess(self, guess: Guess) -> Array:
        covariance, shape = covariances(guess.gaussian), self._image.space.shape
        first = guess.gaussian[: SHAPE.start]
        if isinstance(shape, Circle):
            sigma = ranges.own_sigma(shape, shape.from_covariance(covariance)[0])
            return np.array([*first, sigma / self._pixel, 0, 0])
        sigma, eccentricity, _ = ranges.ellipse_shape(self._image, covariance)
        return np.array([*first, sigma, eccentricity, guess.pa % 180 - 90])

    def _heed(self, guess: Guess, guided: bool, start: Array, lower: Array, upper: Array) -> None:
        """Fit one component's ranges to its estimate's sign, place and fixed values, in place."""
        problem = self._image.problem
        if "peak" not in problem.bounds and start[PEAK] * (lower[PEAK] + upper[PEAK]) < 0:
            lower[PEAK], upper[PEAK] = -upper[PEAK], -lower[PEAK]
        if "pa" in problem.bounds:  # the same axis, on the turn that is nearest the range
            middle = (lower[THETA] + upper[THETA]) / 2
            start[THETA] = middle + angle_between(start[THETA], middle)
        if guided:
            reach = FWHM_PER_SIGMA * sigmas_along_axes(guess.gaussian)
            near = start[CENTRE] + [-reach, reach]
            lower[CENTRE], upper[CENTRE] = np.clip(near, lower[CENTRE], upper[CENTRE])
        letters = FIXING_LETTERS[problem.comptype]
        fixed = [letters.index(letter) for letter in guess.fixed if letter in letters]
        lower[fixed] = upper[fixed] = start[fixed]
