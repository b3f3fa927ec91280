"""The one linear problem behind spectra, light curves, polarisation and starting fluxes.

Near a given sky, the residual r of the visibilities is linear in three kinds of step:

    r = sum_k a_kc W_k  +  J s  +  M (A g)  +  noise.

W_k is component k at unit flux, and a_kc its flux in the cell c that a visibility lies in. J holds
the slopes by the values s that all cells share: mean fluxes, places, shapes and spectral indices.
M is the model, and A g the gains' log amplitude and phase on that baseline, with the prior of
`gains.py`. Cells are coupled only through s and g, so their fluxes are eliminated first, cell by
cell, and then the gains (two Schur complements). The data are passed over once, however many cells
there are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cetasks.core.model.gaussians import Array
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.visibility.gains import GainModel, NoiseModel
from cetasks.core.visibility.sky import Samples, Sky

RIDGE = 1e-10  # of a cell's weight: fluxes that its few data cannot tell apart get huge errors
DENSE_ROWS = 1024  # of a sparse matrix that are made dense at once, for speed


@dataclass(frozen=True)
class Gains:
    """Gains that are to be marginalised: their `values` g so far, and the `sky` (n,) they scale."""

    model: GainModel
    noise: NoiseModel
    values: Array
    sky: Array


class LinearFit:
    """The normal equations for `residual` (n,) with `weights` (n,) at `samples`, about `sky`.

    The components listed in `free` have a flux in each of `cells` cells. With `keep_means` the
    steps of those fluxes average to zero, so that the shared flux stays their mean. Without
    `shared` there is no s.

    `matrix` s = `pull` are the normal equations left for s, in the order of `Sky.slopes`.
    `start` (cells, free) holds the sky's own mean flux in each cell, from which the steps count.
    """

    def __init__(
        self,
        samples: Samples,
        residual: Array,
        weights: Array,
        sky: Sky,
        free: Any = (),
        cells: int = 0,
        gains: Gains | None = None,
        *,
        shared: bool = True,
        keep_means: bool = False,
    ) -> None:
        free = np.asarray(free, int)
        sums = _Sums(len(free), cells, gains)
        for part, some in samples.parts():
            waves = sky.waves(some)
            rows = [sky.slopes(some, waves)] * shared + [residual[None, part], waves[free]]
            sums.add(part, some, np.vstack(rows), weights[part], sky.fluxes(some)[free])
        self._shape, size = (cells, len(free)), len(sums.gram)
        blocks = sums.by_cell[:, size:].reshape(cells, len(free), len(free))
        own = blocks.diagonal(axis1=1, axis2=2).ravel() + 1e-100
        self.start = (sums.fluxes / own).reshape(self._shape)
        # Other unknowns: the gains, and a Lagrange multiplier for each mean that is kept.
        normal, cross, coupling = sums.of_gains()
        if keep_means and len(free):
            means = sparse.diags(own) @ sparse.vstack([sparse.identity(len(free))] * cells)
            coupling = sparse.hstack([coupling, means])
            normal, cross = np.pad(normal, (0, len(free))), np.pad(cross, ((0, len(free)), (0, 0)))
        # The last column of `gram`, `cross` and `by_cell` is the residual's.
        self._root = _inverse_roots(blocks)
        by_cell, coupling = self._root @ sums.by_cell[:, :size], self._root @ coupling.tocsr()
        gram, cross = sums.gram - by_cell.T @ by_cell, cross - coupling.T @ by_cell
        for _, used, block in _dense_blocks(coupling):
            normal[np.ix_(used, used)] -= block.T @ block
        unit, self._scale = unit_diagonal(normal)
        self._factor = linalg.lu_factor(unit, overwrite_a=True) if len(unit) else None
        others = self._solve(cross)
        gram -= cross.T @ others
        self.matrix, self.pull = gram[:-1, :-1], gram[:-1, -1]
        self.removed = float(sums.gram[-1, -1] - gram[-1, -1])  # the RSS removed, with s held
        self._response = self._root.T @ (by_cell - coupling @ others)
        self._coupling = (self._root.T @ coupling).tocsr()

    def cell_steps(self, shared: Array | None = None) -> Array:
        """The best steps a (cells, free), given the step of s. Without one, s is held."""
        steps = self._response[:, -1]
        if shared is not None:
            steps = steps - self._response[:, :-1] @ shared
        return steps.reshape(self._shape)

    def cell_variances(self, shared: Array | None = None, slopes: Array | float = 0.0) -> Array:
        """The variances (3, cells, free) of a, in units of the noise's variance.

        The three parts come from noise, from the gains, and from `shared`, the covariance of s.
        With `slopes` (cells free, s), they are those of a + slopes s.
        """
        parts = np.zeros((3, len(self._response)))
        parts[0] = np.ravel(self._root.power(2).sum(axis=0))
        rows, columns = self._coupling.shape
        if rows < columns:
            dense = self._coupling.toarray().T
            parts[1] = (self._solve(dense) * dense).sum(axis=0)
        else:
            inverse = self._solve(np.eye(columns))
            for some, used, block in _dense_blocks(self._coupling):
                parts[1, some] = (block @ inverse[np.ix_(used, used)] * block).sum(axis=1)
        if shared is not None:
            response = slopes - self._response[:, :-1]
            parts[2] = (response @ shared * response).sum(axis=1)
        return np.maximum(parts, 0).reshape(3, *self._shape)

    def _solve(self, columns: Array) -> Array:
        if self._factor is None:
            return columns
        scale = self._scale[:, None]
        return scale * linalg.lu_solve(self._factor, scale * columns)


class _Sums:
    """Weighted products of the design's columns, summed over chunks of the data.

    `gram` is that of J and r. `by_cell` has a row for each flux a, with its products with J, r and
    the W. `fluxes` are the sky's own, times the weight that each has in its cell.
    """

    def __init__(self, free: int, cells: int, gains: Gains | None) -> None:
        self._free, self._count, self._gains = free, free * cells, gains
        self.gram: Any = 0
        self.by_cell: Any = 0
        self.fluxes = np.zeros(self._count)
        self._by_segment: Any = 0
        self._power: Any = 0
        self._coupling = sparse.csr_matrix((self._count, len(gains.values) if gains else 0))

    def add(
        self, part: slice, samples: Samples, rows: Array, weights: Array, fluxes: Array
    ) -> None:
        """Take in complex `rows` of J, r and the W. Real and imaginary parts become two data."""
        roots, size = np.sqrt(weights), len(rows) - self._free
        columns = (rows * roots).astype(np.complex64).view(np.float32).T.astype(float, order="C")
        shared, waves = columns[:, :size], columns[:, size:]
        self.gram += shared.T @ shared
        places = samples.cell.repeat(2)[:, None] * self._free + np.arange(self._free)
        to_cells = _summing(waves, places, self._count)
        self.by_cell += to_cells @ columns
        each = np.broadcast_to(fluxes, (self._free, len(samples))).T.repeat(2, axis=0)
        self.fluxes += np.bincount(places.ravel(), (waves**2 * each).ravel(), self._count)
        if self._gains:
            design, sky = self._gains.model.design, (self._gains.sky[part] * roots).astype(complex)
            count = design.shape[0] // 2
            effects = np.column_stack([sky.view(float), (1j * sky).view(float)])
            places = samples.segment.repeat(2)[:, None] + np.array([0, count])
            to_segments = _summing(effects, places, 2 * count)
            self._by_segment += to_segments @ shared
            self._power += np.bincount(samples.segment, np.abs(sky) ** 2, count)
            self._coupling += to_cells @ to_segments.T @ design

    def of_gains(self) -> tuple[Array, Array, Any]:
        """The gains' normal matrix with their prior, their products with J and r, and with a."""
        if not self._gains:
            return np.zeros((0, 0)), np.zeros((0, len(self.gram))), self._coupling
        design, prior = self._gains.model.design, self._gains.model.precision(self._gains.noise)
        cross = design.T @ self._by_segment
        cross[:, -1] -= prior @ self._gains.values
        normal = design.T @ sparse.diags(np.tile(self._power, 2)) @ design + prior
        return normal.toarray(), cross, self._coupling


def _summing(values: Array, places: Array, count: int) -> Any:
    """The sparse matrix (count, n) whose column i has `values[i]` in the rows `places[i]`."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csc_matrix((values.ravel(), places.ravel(), starts), (count, len(values)))


def _inverse_roots(blocks: Array) -> Any:
    """The sparse block-diagonal R with R'R = inverse(blocks), for blocks (cells, k, k)."""
    cells, size = blocks.shape[:2]
    if not blocks.size:
        return sparse.csr_matrix((0, 0))
    ridge = (RIDGE * blocks.max(axis=(1, 2), keepdims=True) + 1e-100) * np.eye(size)
    roots = np.linalg.inv(np.linalg.cholesky(blocks + ridge))
    return sparse.bsr_matrix((roots, np.arange(cells), np.arange(cells + 1))).tocsr()


def _dense_blocks(matrix: Any) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of a CSR matrix's rows, the columns that are not empty in them, and those values."""
    for start in range(0, matrix.shape[0], DENSE_ROWS):
        rows = slice(start, start + DENSE_ROWS)
        used = np.unique(matrix[rows].indices)
        yield rows, used, matrix[rows][:, used].toarray()
