"""A coarse stand-in for a plane, on which the search runs.

Maps oversample the beam, so Gaussians lose little on a grid one beam sigma apart. The data do
lose by it: CLEAN maps carry pixel-scale ripple on the core, and plain subsampling folds that into
the fit. So the grid holds a model plus its low-passed residual, with weights that account for
edges and masks. Near that model its least-squares problem is the plane's.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter
from scipy.sparse import csc_matrix

from cetasks.core.image.pixels import Samples
from cetasks.core.model.gaussians import (
    Array,
    covariances,
    render,
    shifted,
    squared_distance,
    window_between,
)

FINEST, COARSEST = 0.5, 1.0  # spacing, in sigmas of the narrowest structure
CHEAP_NODES = 900  # fewer nodes than this save no time
MOST_NODES = 60_000  # past this the spacing grows beyond COARSEST
STENCIL = 6


def node_count(pixels: int, resolution: Array) -> float:
    return pixels / float(np.maximum(_sigmas(resolution), 1).prod())


def choose_steps(pixels: int, resolution: Array) -> Array:
    """Node spacing along x and y for a search over so many pixels."""
    nodes = pixels / _sigmas(resolution).prod()
    spacing = np.clip(math.sqrt(nodes / CHEAP_NODES), FINEST, COARSEST)
    return _sigmas(resolution) * max(spacing, math.sqrt(nodes / MOST_NODES))


def empty_sky(plane: Array, patches: list[tuple[Array, Array]], resolution: Array) -> Array:
    """Sparse nodes of zero around the patches, where a component could otherwise swell unseen."""
    if patches[0][1] is plane:
        return np.empty((4, 0))
    steps = np.ceil(3 * _sigmas(resolution)).astype(int)
    empty = np.isfinite(plane[:: steps[0], :: steps[1]])
    near = np.zeros_like(empty)
    for corner, patch in patches:
        first, skip = -(-corner // steps), -corner % steps
        covered = np.isfinite(patch[skip[0] :: steps[0], skip[1] :: steps[1]])
        window = window_between(first, first + covered.shape - 1, empty.shape)
        empty[window] &= ~covered
        near[window] |= covered
    x, y = np.nonzero(empty & maximum_filter(near, 5))
    return np.array([x * steps[0], y * steps[1], 0.0 * x, np.full(len(x), steps.prod())])


def _sigmas(resolution: Array) -> Array:
    return 1 / np.sqrt(np.linalg.inv(resolution).diagonal())


class Grids:
    """The grids of separate patches, as one set of samples."""

    def __init__(self, grids: list[Grid], sky: Array) -> None:
        self._grids, self._sky = grids, sky

    def samples(self, gaussians: Array, offset: float) -> Samples:
        parts = [grid.nodes(gaussians, offset) for grid in self._grids]
        x, y, values, weights = np.concatenate([*parts, self._sky], axis=1)
        return Samples.at(x, y, values, np.float32, weights)


class Grid:
    """Nodes over `plane`, whose first pixel is at `corner`; NaN marks pixels not to be fitted."""

    def __init__(self, plane: Array, steps: Array, corner: Array) -> None:
        self._plane, self._corner = plane, corner
        valid = np.isfinite(plane)
        if np.count_nonzero(valid) < CHEAP_NODES / 2:
            steps = np.ones(2)
        self._x, self._y = map(_Axis, plane.shape, steps)
        self._fill = self._project(valid.astype(np.float32))
        self._kept = self._fill > min(0.25, 0.5 * self._fill.max())

    def nodes(self, gaussians: Array, offset: float) -> Array:
        """Rows of x, y, value and weight."""
        residual = render(shifted(gaussians, -self._corner), self._plane.shape, offset, np.float32)
        np.subtract(self._plane, residual, out=residual, casting="same_kind")
        residual[np.isnan(residual)] = 0
        rows, columns = np.nonzero(self._kept)
        x, y = self._x.nodes[rows] + self._corner[0], self._y.nodes[columns] + self._corner[1]
        fill = self._fill[self._kept]
        values = (self._project(residual)[self._kept] / fill).astype(np.float64) + offset
        for row, shape in zip(gaussians, covariances(gaussians), strict=True):
            distance = np.minimum(squared_distance(x - row[1], y - row[2], shape), 150)
            values += row[0] * np.exp(-0.5 * distance)
        weights = fill * self._x.weights[rows] * self._y.weights[columns]
        return np.array([x, y, values, weights])

    def _project(self, plane: Array) -> Array:
        return self._y.project(self._x.project(plane).T).T


class _Axis:
    """Nodes from the first pixel to the last, with piecewise polynomials between them."""

    def __init__(self, length: int, step: float) -> None:
        count = max(math.ceil((length - 1) / step) + 1, STENCIL)
        self._coarse = count <= 0.8 * length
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
