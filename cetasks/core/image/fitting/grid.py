"""A coarse grid that stands in for the pixels during the search.

Maps oversample the beam, so Gaussians lose little on nodes one beam sigma apart. The data do lose:
CLEAN maps carry pixel-scale ripple on the core, which plain subsampling would alias into the fit.
So a node holds

    model(node) + P(data - model),

where P is the least-squares projection onto piecewise Lagrange polynomials through the nodes. Its
weight is the number of pixels that it stands for. Near that model, least squares on the nodes has
the same minimum as on the pixels.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csc_matrix

from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.fitting.spacing import CHEAP_NODES, Patch, empty_sky, lay_out
from cetasks.core.image.noise.thermal import robust_deviation, threshold
from cetasks.core.model.gaussians import (
    PEAK,
    Array,
    X,
    Y,
    covariances,
    render,
    shifted,
    squared_distance,
)
from cetasks.core.search.protocol import Measurements
from cetasks.core.search.tuning import EXACT_FIT

# These trade speed against how well the grid ranks minima; the final fit is always on the pixels.
# They were chosen, not measured, and the `real` and `speed` benchmarks check the outcome.
STENCIL = 6  # nodes in an interpolating polynomial: good to 1e-3 at the coarsest spacing
WORTH_THINNING = 0.8  # an axis that would keep more of its pixels keeps them all
LEAST_FILL = 0.25  # a node with less of its cell in the selection is mostly ringing
COMPACT_NODES = 3000  # up to here, cutting a neighbourhood out costs more than it saves
COMPACT_SIGMAS = 150  # across more, float32 exponents lose their digits
ABSORBED = 1.15  # about how much larger the noise is than a residual that it was fitted in
FALSE_STRUCTURE = 0.01  # chance that noise passes for structure, which only costs time


class Grids:
    """The grids of separate patches, as the search's `Dataset` (see `core/search/protocol.py`).

    `sigma` is the noise. `weights` may be set to a smooth plane of weights, which are one where the
    noise is `sigma`.
    """

    def __init__(self, plane: Array, patches: list[Patch], resolution: Array, sigma: float) -> None:
        self._grids = [Grid(*part) for part in lay_out(patches, resolution)]
        self._sky = empty_sky(plane, patches, resolution)
        self.resolution, self._sigma = resolution, sigma
        self.weights: Array | None = None
        self._node_scales = np.ones(0)

    def measurements(self, gaussians: Array, offset: float) -> Pixels:
        parts = [grid.nodes(gaussians, offset) for grid in self._grids]
        x, y, values, weights = np.concatenate([*parts, self._sky], axis=1)
        self._node_scales = np.sqrt(weights).astype(np.float32)
        if self.weights is not None:
            weights = weights * self.weights[x.round().astype(int), y.round().astype(int)]
        return Pixels.at(x, y, values, np.float32, weights)

    def is_compact(self, measurements: Measurements) -> bool:
        assert isinstance(measurements, Pixels)
        across = np.ptp(measurements.positions, axis=0) / np.sqrt(self.resolution.diagonal())
        return len(measurements) <= COMPACT_NODES and across.max() < COMPACT_SIGMAS

    def is_noise(self, measurements: Measurements, residual: Array) -> bool:
        assert isinstance(measurements, Pixels)
        scales = self._node_scales
        residual = residual / np.maximum(scales, np.median(scales))  # edges ring
        sigma = min(self._sigma or np.inf, ABSORBED * robust_deviation(residual))
        highest = threshold(float(scales @ scales), self.resolution, FALSE_STRUCTURE)
        return bool(np.abs(residual).max() < max(highest * sigma, EXACT_FIT**0.5))


class Grid:
    """Nodes over `plane`, whose first pixel is at `corner`; NaN marks pixels not to be fitted."""

    def __init__(self, plane: Array, steps: Array, corner: Array) -> None:
        self._plane, self._corner = plane, corner
        valid = np.isfinite(plane)
        if np.count_nonzero(valid) < CHEAP_NODES / 2:
            steps = np.ones(2)
        self._x, self._y = map(_Axis, plane.shape, steps)
        self._fill = self._project(valid.astype(np.float32))
        self._kept = self._fill > min(LEAST_FILL, 0.5 * self._fill.max())

    def nodes(self, gaussians: Array, offset: float) -> Array:
        """Rows of x, y, value and weight (4, nodes), most faithful near this model."""
        residual = render(shifted(gaussians, -self._corner), self._plane.shape, offset, np.float32)
        np.subtract(self._plane, residual, out=residual, casting="same_kind")
        residual[np.isnan(residual)] = 0
        rows, columns = np.nonzero(self._kept)
        x, y = self._x.nodes[rows] + self._corner[0], self._y.nodes[columns] + self._corner[1]
        fill = self._fill[self._kept]
        values = (self._project(residual)[self._kept] / fill).astype(np.float64) + offset
        for row, shape in zip(gaussians, covariances(gaussians), strict=True):
            distance = np.minimum(squared_distance(x - row[X], y - row[Y], shape), 150)
            values += row[PEAK] * np.exp(-0.5 * distance)
        weights = fill * self._x.weights[rows] * self._y.weights[columns]
        return np.array([x, y, values, weights])

    def _project(self, plane: Array) -> Array:
        return self._y.project(self._x.project(plane).T).T


class _Axis:
    """Nodes from the first pixel to the last, with piecewise polynomials between them."""

    def __init__(self, length: int, step: float) -> None:
        count = max(math.ceil((length - 1) / step) + 1, STENCIL)
        self._coarse = count <= WORTH_THINNING * length
        self.nodes = np.linspace(0, length - 1, count if self._coarse else length)
        self.weights: Array = np.ones(length)
        if not self._coarse:
            return
        place = np.linspace(0, count - 1, length)
        first = np.clip(place.astype(int) - STENCIL // 2 + 1, 0, count - STENCIL)
        stencil = np.arange(STENCIL)
        gaps = stencil[:, None] - stencil
        factors = ((place - first)[:, None, None] - stencil) / np.where(gaps, gaps, 1)
        lagrange = np.where(gaps, factors, 1).prod(axis=2)
        columns = first[:, None] + stencil
        entries = (
            lagrange.astype(np.float32).ravel(),
            columns.ravel(),
            STENCIL * np.arange(length + 1),
        )
        self._gather = csc_matrix(entries, (count, length))
        self.weights = np.bincount(columns.ravel(), lagrange.ravel())
        self._bands = np.array(
            [
                np.bincount(
                    columns[:, : STENCIL - lag].ravel(),
                    (lagrange[:, : STENCIL - lag] * lagrange[:, lag:]).ravel(),
                    count,
                )
                for lag in range(STENCIL)
            ]
        )

    def project(self, plane: Array) -> Array:
        """Node values whose interpolation is closest to the plane along its first axis."""
        if not self._coarse:
            return plane
        return solveh_banded(self._bands, self._gather @ plane, lower=True, check_finite=False)
