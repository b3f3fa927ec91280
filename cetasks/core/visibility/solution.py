"""The best model of some visibilities, and its covariance.

The covariance is variance B inverse(B'NB) B'. N is the normal matrix with the gains marginalised,
and the columns of B are the directions in which the model is free to move.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cetasks.core.model.bounds import FAINTEST_PEAK
from cetasks.core.model.gaussians import COLUMNS, PEAK, SHAPE, XX, Array, columns_of
from cetasks.core.model.space import SECOND_WIDTH, TILT, WIDTH, Model
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.search.record import SearchRecord
from cetasks.core.visibility.constraints import held
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.shapes import FluxSpace, spread_slopes

RIDGE = 1e-12  # gives what the data leave open a huge error, where an inverse would fail
LEAST_WIDTH = 1e-6  # stands for zero where a point's axes must still have directions


class Refits(NamedTuple):
    """What `refits.py` found: factors on the errors of the sources (n, 6) and of their total flux,
    and the share of the refits (n,) in which each came back.
    """

    widening: Array
    of_total: float
    recurrence: Array


@dataclass(frozen=True)
class Solution:
    """A finished fit, in the units of `dataset.normalised`.

    `curvature` is the normal matrix of `sources`, flattened, and then of any spectral indices.
    """

    problem: Problem
    dataset: VisibilityData
    space: FluxSpace
    model: Model
    curvature: Array
    record: SearchRecord
    refits: Refits | None = None

    @property
    def sources(self) -> Array:
        """Rows of flux, centre and covariance before the beam."""
        return self.dataset.residual.sources

    @property
    def free_values(self) -> int:
        sky, intervals = self.dataset.residual.sky, len(self.dataset.segments.times)
        others = len(self.curvature) - sky.sources.size + len(sky.varying) * (intervals - 1)
        return int(self.space.free(self.model.guess_ids).sum()) + others

    def fixed(self, row: int) -> str:
        """The flags of `Guess.fixed` that hold for one component."""
        guess_id = self.model.guess_ids[row]
        return held(self.problem.guesses[guess_id]) if guess_id >= 0 else ""

    @property
    def on_bound(self) -> Array:
        """Which components a limit has stopped. A size of zero is a point, and no limit."""
        params, ids = self.model.params, self.model.guess_ids
        low, high = params <= self.space.lower[ids], params >= self.space.upper[ids]
        low[:, WIDTH:TILT] &= params[:, WIDTH:TILT] > 0
        low[:, PEAK] &= params[:, PEAK] != FAINTEST_PEAK
        high[:, SECOND_WIDTH] &= not getattr(self.space.shape, "by_ratio", False)
        return np.count_nonzero((low | high) & self.space.free(ids), axis=1) > 0

    def reduced(self, rss: float, free_values: int) -> float:
        """The chi-squared for each degree of freedom, by the file's weights."""
        normalised = self.dataset.normalised
        return rss * normalised.weight * normalised.flux**2 / (2 * len(normalised) - free_values)

    @cached_property
    def whole_covariance(self) -> Array:
        """The covariance of all that `curvature` has. A value on a bound still counts as free."""
        return self.covariance_from(self.curvature)

    def covariance_from(self, curvature: Array) -> Array:
        """The same for another normal matrix, which need not have the indices."""
        indices = np.eye(len(curvature) - self.sources.size)
        return self._inverse(curvature, block_diag(*self._directions, indices))

    @property
    def covariance(self) -> Array:
        """The covariance (6 n, 6 n) of `sources`, widened by any refits."""
        factors = self.refits.widening.ravel() if self.refits else np.ones(self.sources.size)
        return self.whole_covariance[: len(factors), : len(factors)] * np.outer(factors, factors)

    @property
    def total_flux(self) -> tuple[float, float]:
        """The sum of the fluxes, and its error. What one component loses its neighbours gain."""
        fluxes = slice(PEAK, self.sources.size, COLUMNS)
        error = np.sqrt(max(self.whole_covariance[fluxes, fluxes].sum(), 0))
        return self.sources[:, PEAK].sum(), error * (self.refits.of_total if self.refits else 1)

    @property
    def blending(self) -> Array:
        """How many times larger its neighbours make each component's worst error."""
        ratios = []
        for row, directions in enumerate(self._directions):
            own = columns_of(row)
            alone = self._inverse(self.curvature[own, own], directions).diagonal()[:XX]
            ratios.append((self.whole_covariance.diagonal()[own][:XX] / (alone + 1e-300)).max())
        return np.sqrt(ratios)

    @cached_property
    def _directions(self) -> list[Array]:
        """For each source, as columns, the ways in which it is free to change."""
        params, blocks = self.model.params.copy(), []
        params[:, WIDTH] = np.maximum(params[:, WIDTH], LEAST_WIDTH)
        all_slopes = spread_slopes(self.space.shape, params)
        for slopes, free in zip(all_slopes, self.space.free(self.model.guess_ids), strict=True):
            directions = np.eye(COLUMNS)
            if not free[SHAPE].all():  # or else any shape can be reached, even from a round one
                directions[SHAPE, SHAPE] = slopes.T
            blocks.append(directions[:, free])
        return blocks

    def _inverse(self, curvature: Array, basis: Array) -> Array:
        normal = basis.T @ curvature @ basis
        unit, scale = unit_diagonal(normal)
        values, vectors = np.linalg.eigh(unit)
        root = basis * scale @ vectors / np.sqrt(np.maximum(values, RIDGE))
        return self.dataset.residual.noise.variance * root @ root.T
