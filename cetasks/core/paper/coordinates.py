"""The coordinates in which method='ce' draws its samples.

They describe the same models as the paper's parameters, within the same ranges, but a normal
distribution suits them better. For each component:

    asinh(peak / PEAK_SCALE)    in place of the peak, so that faint components are drawn often
    x, y
    log sqrt(a b)               with b the minor sigma
    s cos(2 theta)              with s = log(a / b) / 2. Unlike e and theta, these pass smoothly
    s sin(2 theta)              through a round shape, and have no angle to wrap

A component with a partly fixed shape, or a bounded angle, keeps the paper's a, e and theta.
"""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, SHAPE, Array
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.paper.ranges import SIGMA, THETA

# Chosen on the paper's jets and on random ones, where none made much difference.
PEAK_SCALE = 0.2  # of the map's peak
FIRST_SIZE = 1.35  # times the beam's, for a component without an estimate
FIRST_SHAPE_DEVIATIONS = 0.4, 0.25, 0.25  # of the last three coordinates


class Coordinates:
    """Converts between the vectors of `space` and points, both (samples, parameters).

    `mean` and `deviation`, each (parameters,), are the first distribution. Peaks and centres span
    their ranges, as in the paper, and shapes scatter about the beam's.
    """

    def __init__(self, space: PaperSpace) -> None:
        self._space = space
        half_range = space.split(space.half_range)[0]
        free_shape = (half_range[:, SHAPE] > 0).all(axis=1) & (half_range[:, THETA] >= 90)
        self._free_shapes = slice(None) if free_shape.all() else np.flatnonzero(free_shape)

        start, unguided = space.start.copy(), slice(space.estimates, None)
        space.split(start)[0][unguided, SHAPE] = space.beam_shape * [FIRST_SIZE, 1, 1]
        space.into_range(start, start)
        self.mean, self.deviation = self.points(start[None])[0], space.half_range.copy()
        mean, deviation = space.split(self.mean)[0], space.split(self.deviation)[0]
        peaks = space.split(np.array([space.lower, space.upper]))[0][..., PEAK]
        low, high = np.arcsinh(peaks / PEAK_SCALE)
        mean[unguided, PEAK], deviation[:, PEAK] = (low + high)[unguided] / 2, (high - low) / 2
        deviation[:, SIGMA] = np.minimum(deviation[:, SIGMA], space.beam_shape[0])
        deviation[self._free_shapes, SHAPE] = FIRST_SHAPE_DEVIATIONS

    def own_size(self, point: Array) -> Array:
        """For each coordinate, a step that changes its component by about as much as it holds."""
        steps = self.deviation.copy()
        rows = self._space.split(steps)[0]
        rows[:, PEAK] = np.tanh(np.abs(self._space.split(point)[0][:, PEAK]))
        rows[:, CENTRE] = np.linalg.det(self._space.resolution) ** 0.25
        rows[self._free_shapes, SHAPE] = 1
        return steps * (self.deviation > 0)

    def points(self, vectors: Array) -> Array:
        """The paper's parameters in these coordinates."""
        points = vectors.copy(order="K")
        rows = self._space.split(points)[0].T
        rows[PEAK] = np.arcsinh(rows[PEAK] / PEAK_SCALE)
        sigmas, eccentricities, angles = rows[SHAPE, self._free_shapes]
        stretch, doubled = -np.log1p(-(eccentricities**2)) / 4, angles * (np.pi / 90)
        rows[SHAPE, self._free_shapes] = (
            np.log(sigmas) - stretch,
            stretch * np.cos(doubled),
            stretch * np.sin(doubled),
        )
        return points

    def vectors(self, points: Array) -> Array:
        """The paper's parameters for these points, brought into their ranges."""
        vectors = points.copy(order="K")
        rows = self._space.split(vectors)[0].T
        rows[PEAK] = PEAK_SCALE * np.sinh(rows[PEAK])
        log_sizes, along, across = rows[SHAPE, self._free_shapes]
        stretch = np.sqrt(along**2 + across**2)
        rows[SHAPE, self._free_shapes] = (
            np.exp(log_sizes + stretch),
            np.sqrt(-np.expm1(-4 * stretch)),
            np.arctan2(across, along) * (90 / np.pi),
        )
        self._space.into_range(vectors, vectors.mean(axis=0))
        return vectors

    def repair(self, points: Array) -> Array:
        """The points, moved into the ranges."""
        return self.points(self.vectors(points.astype(np.float32)))
