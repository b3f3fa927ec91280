"""The cross-entropy search for the place and shape of one more component.

A first population is drawn on the residual's peaks and inside the present components. Around each
of its best distinct members, a few rounds of cross-entropy follow: sample, keep the elite, refit a
normal distribution to it (Caproni et al. 2011, equations 1 to 6).

A sample is scored by the RSS that it would remove once the other components have made room for it.
With g its profile at unit peak, r the residual, and P the projection that removes what the other
components' Jacobian can absorb,

  peak = g'Pr / g'Pg        gain = 2 peak g'Pr - peak^2 g'Pg

So the peak is solved for, not sampled, as in variable projection (Golub and Pereyra 1973).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    PEAK,
    Array,
    covariances,
    pack,
    sigmas_along_axes,
)
from cetasks.core.model.space import Model, Space
from cetasks.core.optimise.crossentropy import CrossEntropy
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.search.protocol import Measurements

# Chosen on the 22 real cases; the `real` and `ablation` benchmarks judge a change.
FIRST_POPULATION = 96  # samples: a few for each residual peak of a complex jet
ON_HIGHEST_PEAK = 4  # of them, so that the obvious place is never missed
IN_COMPONENTS = FIRST_POPULATION // 3  # of them: a component that is two leaves little residual
SIZE_SPREAD, SMALLEST = 0.45, -0.1  # log widths over the beam's: mostly compact, a few wide
ELONGATION = 0.2  # scatter in the entries of a first sample's root
ROUNDNESS = 0.02  # of the beam, added so that no first sample is singular
POPULATION, ROUNDS = 24, 4  # for each candidate; few, because a polish follows
ELITE_FRACTION, SMOOTHING = 0.2, 0.85  # an elite of five; the paper's 5 % would leave one
CENTRE_DEVIATION = 0.6  # of a candidate's sigma, at the start: about the gaps between first samples
SHAPE_DEVIATION = 0.3  # the same in log widths
SAME_CANDIDATE = 0.8  # profiles that overlap more would polish to one minimum
LEAST_OWN = 1e-4  # share of a profile that is left after projection, below which float32 rounds
RIDGE = 2e-3  # damps the neighbours' linearised answer, which holds only for small moves


class Candidates:
    """Trial components to add to `model`, within the limits of `guess_id`.

    `resolution` is the beam's covariance (2, 2) in square pixels, which sets their first sizes.
    """

    def __init__(
        self, data: Measurements, space: Space, model: Model, guess_id: int, resolution: Array
    ) -> None:
        self._data, self._space, self._model, self._guess_id = data, space, model, guess_id
        self._spread = np.linalg.cholesky(resolution)
        rows = data.jacobian(space.shape, model.params, model.offset)
        self._residual = rows[-1]
        moving = np.append(space.free(model.guess_ids).ravel(), space.free_offset)
        self._directions = np.concatenate([_orthogonalise(rows[:-1][moving]), rows[-1:]]).T
        self._taken = self._residual @ self._directions[:, :-1]

    def search(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Up to `count` distinct candidates (m, 6), best first, and the RSS (m,) each removes."""
        first = self._first_population(rng)
        best, gains = self._distinct(first, *self._score(first), count)
        best = self._refine(best, gains, rng)
        return self._distinct(best, *self._score(best), count)

    def _refine(self, best: Array, gains: Array, rng: np.random.Generator) -> Array:
        """One cross-entropy population around each candidate, all advancing together."""
        deviation = np.full(best.shape, SHAPE_DEVIATION)
        deviation[:, CENTRE] = CENTRE_DEVIATION * sigmas_along_axes(self._space.gaussians(best))
        optimiser = CrossEntropy(
            best,
            deviation,
            samples=POPULATION,
            elite_fraction=ELITE_FRACTION,
            alpha=SMOOTHING,
            q=None,
            rng=rng,
        )
        for _ in range(ROUNDS):
            population = self._space.clip(optimiser.ask(), self._guess_id)
            scores = -self._score(population.reshape(-1, COLUMNS))[0].reshape(len(best), -1)
            elite, scores = optimiser.elite(population, scores)
            optimiser.tell(elite)
            best = np.where((-scores[:, :1] > gains[:, None]), elite[:, 0], best)
            gains = np.maximum(gains, -scores[:, 0])
        return best

    def _first_population(self, rng: np.random.Generator) -> Array:
        """Samples (n, 6) on peaks of the residual, and inside components that may be two."""
        lowest, highest = (
            self._space.lower[self._guess_id, PEAK],
            self._space.upper[self._guess_id, PEAK],
        )
        positions, heights = self._data.residual_map(self._residual)
        wanted = np.abs(np.clip(heights.astype(float), min(lowest, 0), max(highest, 0)))
        weights = np.cumsum(wanted**2 + 1e-300)
        picks = np.searchsorted(weights, rng.random(FIRST_POPULATION) * weights[-1])
        picks[:ON_HIGHEST_PEAK] = wanted.argmax()
        centres = positions[picks]
        sizes = np.exp(rng.exponential(SIZE_SPREAD, (FIRST_POPULATION, 1, 1)) + SMALLEST)
        roots = (
            self._spread
            @ (np.eye(2) + ELONGATION * rng.standard_normal((FIRST_POPULATION, 2, 2)))
            * sizes
        )
        roots[0] = self._spread
        if len(self._model):
            hosts = self._space.gaussians(self._model.params)
            hosts = hosts[rng.integers(len(hosts), size=IN_COMPONENTS)]
            host_roots = np.linalg.cholesky(covariances(hosts))
            offsets = host_roots @ rng.standard_normal((IN_COMPONENTS, 2, 1))
            centres[-IN_COMPONENTS:] = hosts[:, CENTRE] + offsets[..., 0]
        shapes = roots @ roots.transpose(0, 2, 1) + ROUNDNESS * self._spread @ self._spread.T
        return self._space.params(pack(0, centres, shapes), self._guess_id)

    def _score(self, params: Array) -> tuple[Array, Array]:
        """Each sample's gain and unit-peak profile; its best peak is written into `params`."""
        profiles = self._data.profiles(self._space.shape, params)
        products = profiles @ self._directions
        shared = products[:, :-1]
        whole = np.einsum("ij,ij->i", profiles, profiles)
        own = np.maximum(whole - np.einsum("ij,ij->i", shared, shared), LEAST_OWN * whole) + 1e-6
        overlap = products[:, -1] - shared @ self._taken
        lowest, highest = (
            self._space.lower[self._guess_id, PEAK],
            self._space.upper[self._guess_id, PEAK],
        )
        peaks = params[:, PEAK] = np.clip((overlap / own).astype(float), lowest, highest)
        return peaks * (2 * overlap - peaks * own), profiles

    @staticmethod
    def _distinct(params: Array, gains: Array, profiles: Array, count: int) -> tuple[Array, Array]:
        """The best `count` samples and their gains, passing over near copies of a better one."""
        norms = np.sqrt(np.einsum("ij,ij->i", profiles, profiles))
        left, chosen = gains.copy(), list[int]()
        while len(chosen) < count and left.max() > -np.inf:
            chosen.append(int(left.argmax()))
            left[
                profiles @ profiles[chosen[-1]] > SAME_CANDIDATE * norms * norms[chosen[-1]]
            ] = -np.inf
            left[chosen[-1]] = -np.inf
        return params[chosen], gains[chosen]


def _orthogonalise(rows: Array) -> Array:
    """Nearly orthonormal rows that span the given ones, by a damped Cholesky factor."""
    if not len(rows):
        return rows
    gram = (rows @ rows.T).astype(np.float64)
    unit, scale = unit_diagonal(gram)
    factor, _ = dpotrf(unit + RIDGE * np.eye(len(gram)), lower=True)
    return (dtrtri(factor, lower=True)[0] * scale).astype(rows.dtype) @ rows
