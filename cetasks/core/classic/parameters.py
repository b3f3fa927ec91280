"""The paper's parameters and their ranges, as one flat vector with the offset at its end."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.image import emission
from cetasks.core.image.pixels import Samples
from cetasks.core.image.problem import UNBOUNDED
from cetasks.core.image.scaled import Scene
from cetasks.core.model.gaussians import (
    FWHM_PER_SIGMA,
    Array,
    Ellipse,
    covariances,
    pack,
    transform,
)
from cetasks.core.model.shapes import Circle, covariance_of
from cetasks.core.model.space import UNGUIDED, Model

MOST_ECCENTRIC = 0.95
WHOLE_PLANE_PIXELS = 10_000  # a larger selection is cropped to its emission, as the paper does


class PaperSpace:
    """Sigmas are in pixels, and angles in degrees anticlockwise from west: the sky's less 90.

    For circles and points the sigma is the source's own, and the beam gives the rest of the shape.
    """

    def __init__(self, scene: Scene, count: int, anchored: bool) -> None:
        self._scene, self.count = scene, count
        problem = scene.problem
        self._pixel = math.sqrt(abs(np.linalg.det(problem.to_sky)))
        self._to_sky = problem.to_sky / self._pixel
        self.samples = self._pixels()
        lower, upper = (np.tile(limit, (count, 1)) for limit in self._ranges())
        start = (lower + upper) / 2
        for row, guess in enumerate(problem.guesses):
            start[row] = self._from_gaussian(guess.gaussian, guess.pa)
            if "peak" not in problem.bounds and start[row, 0] * (lower[row, 0] + upper[row, 0]) < 0:
                lower[row, 0], upper[row, 0] = -upper[row, 0], -lower[row, 0]
            if anchored:
                reach = FWHM_PER_SIGMA * np.sqrt(guess.gaussian[[3, 5]])
                near = np.clip(start[row, 1:3] + [-reach, reach], lower[row, 1:3], upper[row, 1:3])
                lower[row, 1:3], upper[row, 1:3] = near
            flags = {"ellipse": "fxyabp", "circle": "fxya", "point": "fxy"}[problem.comptype]
            fixed = [flags.index(flag) for flag in guess.fixed if flag in flags]
            lower[row, fixed] = upper[row, fixed] = start[row, fixed]
        limits = np.hstack([lower, upper])
        self.interchangeable = (limits[:, None] == limits).all(axis=2)
        level = 0.5 * problem.free_offset
        self.lower, self.upper = np.append(lower, -level), np.append(upper, level)
        self.start = self.clip(np.append(start, 0.0))

    def split(self, vectors: Array) -> tuple[Array, Array]:
        return vectors[..., :-1].reshape(*vectors.shape[:-1], self.count, 6), vectors[..., -1]

    def clip(self, vectors: Array) -> Array:
        vectors = np.clip(vectors, self.lower, self.upper)
        if "minor" in self._scene.problem.bounds and self._scene.problem.comptype == "ellipse":
            sigmas, eccentricities = vectors[..., 3:-1:6], vectors[..., 4:-1:6]
            low, high = self._sigma_bounds("minor")
            ratios = np.clip(np.sqrt(1 - eccentricities**2), low / sigmas, high / sigmas)
            eccentricities[...] = np.sqrt(1 - np.minimum(ratios, 1) ** 2)
        return vectors

    def on_bound(self, vector: Array) -> Array:
        """Which components ended at a limit. Being round, or a point, is not one."""
        lower, upper, rows = (self.split(v)[0] for v in (self.lower, self.upper, vector))
        margin = 1e-3 * (upper - lower)
        at_lower, at_upper = rows < lower + margin, rows > upper - margin
        at_lower[:, 3:5] &= lower[:, 3:5] > 0
        minor = rows[:, 3] * np.sqrt(1 - rows[:, 4] ** 2)
        at_minor = np.isclose(minor[:, None], self._sigma_bounds("minor"), rtol=1e-3).any(axis=1)
        return ((at_lower | at_upper) & (margin > 0)).any(axis=1) | at_minor

    def expand(self, vectors: Array) -> tuple[Array, Array, Array, Array]:
        """Peaks, centres, roots and offsets."""
        rows, offsets = self.split(vectors)
        sigmas, shape = rows[..., 3:4], self._scene.space.shape
        if isinstance(shape, Circle):
            roots = shape.root(shape.from_variance((sigmas * self._pixel) ** 2))
        else:
            angles = np.radians(rows[..., 5:] + 90)
            sin, cos, (east, north) = np.sin(angles), np.cos(angles), self._to_sky
            minors = sigmas * np.sqrt(1 - rows[..., 4:5] ** 2)
            along, across = sin * east + cos * north, cos * east - sin * north
            roots = np.stack([along / sigmas, across / minors], axis=-2)
        return rows[..., 0], rows[..., 1:3], roots, offsets

    def gaussians(self, vectors: Array) -> Array:
        peaks, centres, roots, _ = self.expand(vectors)
        return pack(peaks, centres, covariance_of(roots))

    def model(self, vector: Array) -> Model:
        slots = np.arange(self.count)
        slots[len(self._scene.start) :] = UNGUIDED
        params = self._scene.space.params(self.gaussians(vector), slots)
        return Model(params, slots, float(vector[-1]), settled=True)

    def _pixels(self) -> Samples:
        scene = self._scene
        chosen = np.isfinite(scene.plane)
        if scene.tiles.count > WHOLE_PLANE_PIXELS:
            wanted = scene.space.gaussians(scene.start.params)
            patches = emission.islands(
                scene.plane, scene.searchable, scene.resolution, scene.noise, self.count, wanted
            )
            low = np.min([corner for corner, _ in patches], axis=0).astype(int)
            high = np.max([corner + patch.shape for corner, patch in patches], axis=0).astype(int)
            inside = np.zeros_like(chosen)
            inside[low[0] : high[0], low[1] : high[1]] = True
            chosen &= inside
        x, y = np.nonzero(chosen)
        return Samples.at(x, y, scene.plane[x, y])

    def _emission(self) -> Array:
        """Where centres are sought. Over much empty sky the population would freeze early."""
        scene, heights = self._scene, np.abs(self.samples.values)
        limit = min(max(5 * scene.noise.sigma, 1e-3), 0.3 * heights.max())
        places = self.samples.positions[heights > limit]
        places = np.vstack([places, *(guess.gaussian[1:3] for guess in scene.problem.guesses)])
        return np.array([places.min(axis=0) - 1, places.max(axis=0) + 1])

    def _ranges(self) -> tuple[Array, Array]:
        scene, positions = self._scene, self._emission()
        bounds = scene.problem.bounds
        narrowest = math.sqrt(np.linalg.eigvalsh(transform(scene.resolution, self._to_sky))[0])
        widest = max(np.ptp(positions, axis=0).max() / 2, 3 * narrowest)
        peaks = sorted([1e-4 * scene.sign, 1.2 * scene.sign]) if scene.sign else [-1.2, 1.2]
        lower = np.array([peaks[0], *positions.min(axis=0), 0.9 * narrowest, 0, -90])
        upper = np.array([peaks[1], *positions.max(axis=0), widest, MOST_ECCENTRIC, 90])
        given = {0: bounds.get("peak"), 1: bounds.get("x"), 2: bounds.get("y")}
        if isinstance(shape := scene.space.shape, Circle):
            own = np.expm1(2 * np.array([scene.space.lower[-1, 3], scene.space.upper[-1, 3]]))
            lower[3:] = upper[3:] = 0
            lower[3], upper[3] = np.sqrt(own * shape.beam_variances[1]) / self._pixel
            upper[3] = max(min(upper[3], widest), lower[3])
        else:
            major, minor = self._sigma_bounds("major"), self._sigma_bounds("minor")
            given[3] = (max(major[0], minor[0]), major[1])
            if "pa" in bounds:
                given[5] = (bounds["pa"][0] - 90, bounds["pa"][1] - 90)
        for index, limits in given.items():
            low, high = limits or UNBOUNDED
            lower[index] = low if math.isfinite(low) else min(lower[index], high)
            upper[index] = high if math.isfinite(high) else max(upper[index], low)
        return lower, upper

    def _sigma_bounds(self, name: str) -> tuple[float, float]:
        low, high = self._scene.problem.bounds.get(name, UNBOUNDED)
        factor = FWHM_PER_SIGMA * self._pixel
        return low / factor if low > 0 else -math.inf, high / factor

    def _from_gaussian(self, gaussian: Array, pa: float) -> Array:
        covariance, shape = covariances(gaussian), self._scene.space.shape
        if isinstance(shape, Circle):
            own = np.expm1(2 * shape.from_covariance(covariance)[0]) * shape.beam_variances[1]
            return np.array([*gaussian[:3], math.sqrt(own) / self._pixel, 0, 0])
        ellipse = Ellipse.from_covariance(transform(covariance, self._to_sky))
        eccentricity = math.sqrt(1 - (ellipse.minor / ellipse.major) ** 2)
        return np.array(
            [*gaussian[:3], ellipse.major / FWHM_PER_SIGMA, eccentricity, pa % 180 - 90]
        )
