"""The paper's parameters and their ranges, as one flat vector with the offset at its end."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.bounds import UNBOUNDED
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
    X,
    Y,
    covariances,
    pack,
    sigmas_along_axes,
    transform,
)
from cetasks.core.model.shapes import Circle, covariance_of
from cetasks.core.model.space import UNGUIDED, WIDTH, Model

NAMES = "peak", "x", "y", "a", "eccentricity", "theta"
SIGMA, ECCENTRICITY, THETA = range(SHAPE.start, SHAPE.stop)
MOST_ECCENTRIC = 0.95  # the paper's
PEAK_RANGE = 1e-4, 1.2  # of the map's peak: the paper's range for J2
NARROWEST = 0.9  # of the beam's minor sigma, so that a point source is not on a limit
AT_LIMIT = 1e-3  # share of a range within which a weighted mean is on its end
WHOLE_PLANE_PIXELS = 10_000  # a larger selection is cropped to its emission, as the paper does


class PaperSpace:
    """Sigmas are in pixels, and angles in degrees anticlockwise from west: the sky's less 90.

    For circles and points the sigma is the source's own, and the beam gives the rest of the shape.
    """

    def __init__(self, scaled: NormalisedImage, count: int, guided: bool) -> None:
        self._scaled, self.count = scaled, count
        problem = scaled.problem
        self._pixel = math.sqrt(abs(np.linalg.det(problem.to_sky)))
        self._to_sky = problem.to_sky / self._pixel
        self.samples = self._pixels()
        lower, upper = (np.tile(limit, (count, 1)) for limit in self._ranges())
        start = (lower + upper) / 2
        for row, guess in enumerate(problem.guesses):
            start[row] = self._from_gaussian(guess.gaussian, guess.pa)
            if (
                "peak" not in problem.bounds
                and start[row, PEAK] * (lower[row, PEAK] + upper[row, PEAK]) < 0
            ):
                lower[row, PEAK], upper[row, PEAK] = -upper[row, PEAK], -lower[row, PEAK]
            if guided:
                reach = FWHM_PER_SIGMA * sigmas_along_axes(guess.gaussian)
                near = np.clip(
                    start[row, CENTRE] + [-reach, reach], lower[row, CENTRE], upper[row, CENTRE]
                )
                lower[row, CENTRE], upper[row, CENTRE] = near
            flags = {"ellipse": "fxyabp", "circle": "fxya", "point": "fxy"}[problem.comptype]
            fixed = [flags.index(flag) for flag in guess.fixed if flag in flags]
            lower[row, fixed] = upper[row, fixed] = start[row, fixed]
        limits = np.hstack([lower, upper])
        self.interchangeable = (limits[:, None] == limits).all(axis=2)
        level = 0.5 * problem.free_offset
        self.lower, self.upper = np.append(lower, -level), np.append(upper, level)
        self.start = self.clip(np.append(start, 0.0))

    def split(self, vectors: Array) -> tuple[Array, Array]:
        return vectors[..., :-1].reshape(*vectors.shape[:-1], self.count, COLUMNS), vectors[..., -1]

    def clip(self, vectors: Array) -> Array:
        vectors = np.clip(vectors, self.lower, self.upper)
        if "minor" in self._scaled.problem.bounds and self._scaled.problem.comptype == "ellipse":
            sigmas, eccentricities = (
                vectors[..., SIGMA:-1:COLUMNS],
                vectors[..., ECCENTRICITY:-1:COLUMNS],
            )
            low, high = self._sigma_bounds("minor")
            ratios = np.clip(np.sqrt(1 - eccentricities**2), low / sigmas, high / sigmas)
            eccentricities[...] = np.sqrt(1 - np.minimum(ratios, 1) ** 2)
        return vectors

    def on_bound(self, vector: Array) -> Array:
        """Which components ended at a limit. Being round, or a point, is not one."""
        lower, upper, rows = (self.split(v)[0] for v in (self.lower, self.upper, vector))
        margin = AT_LIMIT * (upper - lower)
        at_lower, at_upper = rows < lower + margin, rows > upper - margin
        at_lower[:, SIGMA:THETA] &= lower[:, SIGMA:THETA] > 0
        minor = rows[:, SIGMA] * np.sqrt(1 - rows[:, ECCENTRICITY] ** 2)
        at_minor = np.isclose(minor[:, None], self._sigma_bounds("minor"), rtol=AT_LIMIT).any(
            axis=1
        )
        return ((at_lower | at_upper) & (margin > 0)).any(axis=1) | at_minor

    def expand(self, vectors: Array) -> tuple[Array, Array, Array, Array]:
        """Peaks, centres, roots and offsets."""
        rows, offsets = self.split(vectors)
        sigmas, shape = rows[..., SIGMA, None], self._scaled.space.shape
        if isinstance(shape, Circle):
            roots = shape.root(shape.from_variance((sigmas * self._pixel) ** 2))
        else:
            angles = np.radians(rows[..., THETA, None] + 90)
            sin, cos, (east, north) = np.sin(angles), np.cos(angles), self._to_sky
            minors = sigmas * np.sqrt(1 - rows[..., ECCENTRICITY, None] ** 2)
            along, across = sin * east + cos * north, cos * east - sin * north
            roots = np.stack([along / sigmas, across / minors], axis=-2)
        return rows[..., PEAK], rows[..., CENTRE], roots, offsets

    def gaussians(self, vectors: Array) -> Array:
        peaks, centres, roots, _ = self.expand(vectors)
        return pack(peaks, centres, covariance_of(roots))

    def model(self, vector: Array) -> Model:
        guess_ids = np.arange(self.count)
        guess_ids[len(self._scaled.start) :] = UNGUIDED
        params = self._scaled.space.params(self.gaussians(vector), guess_ids)
        return Model(params, guess_ids, float(vector[-1]), settled=True)

    def _pixels(self) -> Pixels:
        scaled = self._scaled
        chosen = np.isfinite(scaled.plane)
        if scaled.pixels.count > WHOLE_PLANE_PIXELS:
            wanted = scaled.space.gaussians(scaled.start.params)
            patches = emission.patches(
                scaled.plane, scaled.searchable, scaled.resolution, scaled.noise, self.count, wanted
            )
            low = np.min([corner for corner, _ in patches], axis=0).astype(int)
            high = np.max([corner + patch.shape for corner, patch in patches], axis=0).astype(int)
            inside = np.zeros_like(chosen)
            inside[low[0] : high[0], low[1] : high[1]] = True
            chosen &= inside
        x, y = np.nonzero(chosen)
        return Pixels.at(x, y, scaled.plane[x, y])

    def _emission(self) -> Array:
        """Where centres are sought. Over much empty sky the population would freeze early."""
        scaled, heights = self._scaled, np.abs(self.samples.values)
        limit = min(max(emission.EMISSION_SIGMAS * scaled.noise.sigma, 1e-3), 0.3 * heights.max())
        places = self.samples.positions[heights > limit]
        places = np.vstack([places, *(guess.gaussian[CENTRE] for guess in scaled.problem.guesses)])
        return np.array([places.min(axis=0) - 1, places.max(axis=0) + 1])

    def _ranges(self) -> tuple[Array, Array]:
        scaled, positions = self._scaled, self._emission()
        bounds = scaled.problem.bounds
        narrowest = math.sqrt(np.linalg.eigvalsh(transform(scaled.resolution, self._to_sky))[0])
        widest = max(np.ptp(positions, axis=0).max() / 2, 3 * narrowest)
        peaks = sorted(end * scaled.sign for end in PEAK_RANGE)
        peaks = peaks if scaled.sign else [-PEAK_RANGE[1], PEAK_RANGE[1]]
        lower = np.array([peaks[0], *positions.min(axis=0), NARROWEST * narrowest, 0, -90])
        upper = np.array([peaks[1], *positions.max(axis=0), widest, MOST_ECCENTRIC, 90])
        given = {PEAK: bounds.get("peak"), X: bounds.get("x"), Y: bounds.get("y")}
        if isinstance(shape := scaled.space.shape, Circle):
            own = np.expm1(
                2
                * np.array(
                    [scaled.space.lower[UNGUIDED, WIDTH], scaled.space.upper[UNGUIDED, WIDTH]]
                )
            )
            lower[SHAPE] = upper[SHAPE] = 0
            lower[SIGMA], upper[SIGMA] = np.sqrt(own * shape.beam_variances[1]) / self._pixel
            upper[SIGMA] = max(min(upper[SIGMA], widest), lower[SIGMA])
        else:
            major, minor = self._sigma_bounds("major"), self._sigma_bounds("minor")
            given[SIGMA] = (max(major[0], minor[0]), major[1])
            if "pa" in bounds:
                given[THETA] = (bounds["pa"][0] - 90, bounds["pa"][1] - 90)
        for index, limits in given.items():
            low, high = limits or UNBOUNDED
            lower[index] = low if math.isfinite(low) else min(lower[index], high)
            upper[index] = high if math.isfinite(high) else max(upper[index], low)
        return lower, upper

    def _sigma_bounds(self, name: str) -> tuple[float, float]:
        low, high = self._scaled.problem.bounds.get(name, UNBOUNDED)
        factor = FWHM_PER_SIGMA * self._pixel
        return low / factor if low > 0 else -math.inf, high / factor

    def _from_gaussian(self, gaussian: Array, pa: float) -> Array:
        covariance, shape = covariances(gaussian), self._scaled.space.shape
        if isinstance(shape, Circle):
            own = np.expm1(2 * shape.from_covariance(covariance)[0]) * shape.beam_variances[1]
            return np.array([*gaussian[: SHAPE.start], math.sqrt(own) / self._pixel, 0, 0])
        ellipse = Ellipse.from_covariance(transform(covariance, self._to_sky))
        eccentricity = math.sqrt(1 - (ellipse.minor / ellipse.major) ** 2)
        return np.array(
            [*gaussian[: SHAPE.start], ellipse.major / FWHM_PER_SIGMA, eccentricity, pa % 180 - 90]
        )
