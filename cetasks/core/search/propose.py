"""Where one more component would help most, found by cross-entropy sampling.

A sample is scored by the RSS it removes once the other components have made room for it: their
Jacobian is projected out of the sample and the data, and the sample's peak is a linear solve.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from cetasks.core.image.kernel import Kernel
from cetasks.core.image.pixels import Samples
from cetasks.core.model.gaussians import Array, covariances, pack
from cetasks.core.model.space import Model, Space
from cetasks.core.optimise.crossentropy import CrossEntropy

SCOUTS = 96
POPULATION = 24
ROUNDS = 4
STIFFNESS = 2e-3  # damps the neighbours' linearised answer, which holds only for small moves


class Newcomers:
    """Candidates for the component in `slot`, given the rest of the model."""

    def __init__(
        self, samples: Samples, space: Space, model: Model, slot: int, resolution: Array
    ) -> None:
        self._samples, self._space, self._model, self._slot = samples, space, model, slot
        self._spread = np.linalg.cholesky(resolution)
        self._kernel = Kernel(samples)
        rows = samples.jacobian(space.shape, model.params, model.offset)
        self._residual = rows[-1]
        moving = np.append(space.free(model.slots).ravel(), space.free_offset)
        self._directions = np.concatenate([_orthogonalise(rows[:-1][moving]), rows[-1:]]).T
        self._taken = self._residual @ self._directions[:, :-1]

    def search(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Up to `count` distinct candidates, best first, and the RSS each should remove."""
        scouts = self._scouts(rng)
        best, gains = self._distinct(scouts, *self._score(scouts), count)
        best = self._refine(best, gains, rng)
        return self._distinct(best, *self._score(best), count)

    def _refine(self, best: Array, gains: Array, rng: np.random.Generator) -> Array:
        """One cross-entropy population around each candidate, all advancing together."""
        deviation = np.full(best.shape, 0.3)
        deviation[:, 1:3] = 0.6 * np.sqrt(self._space.gaussians(best)[:, [3, 5]])
        optimiser = CrossEntropy(
            best, deviation, samples=POPULATION, elite_fraction=0.2, alpha=0.85, q=None, rng=rng
        )
        for _ in range(ROUNDS):
            population = self._space.clip(optimiser.ask(), self._slot)
            scores = -self._score(population.reshape(-1, 6))[0].reshape(len(best), -1)
            elite, scores = optimiser.elite(population, scores)
            optimiser.tell(elite)
            best = np.where((-scores[:, :1] > gains[:, None]), elite[:, 0], best)
            gains = np.maximum(gains, -scores[:, 0])
        return best

    def _scouts(self, rng: np.random.Generator) -> Array:
        """A first population: on residual peaks, and inside components that may be two."""
        lowest, highest = self._space.lower[self._slot, 0], self._space.upper[self._slot, 0]
        wanted = np.abs(np.clip(self._residual.astype(float), min(lowest, 0), max(highest, 0)))
        weights = np.cumsum(wanted**2 + 1e-300)
        picks = np.searchsorted(weights, rng.random(SCOUTS) * weights[-1])
        picks[:4] = wanted.argmax()
        centres = self._samples.points[:2, picks].T + self._samples.origin
        sizes = np.exp(rng.exponential(0.45, (SCOUTS, 1, 1)) - 0.1)
        roots = self._spread @ (np.eye(2) + 0.2 * rng.standard_normal((SCOUTS, 2, 2))) * sizes
        roots[0] = self._spread
        if len(self._model):
            inside = SCOUTS // 3
            hosts = self._space.gaussians(self._model.params)
            hosts = hosts[rng.integers(len(hosts), size=inside)]
            host_roots = np.linalg.cholesky(covariances(hosts))
            offsets = host_roots @ rng.standard_normal((inside, 2, 1))
            centres[-inside:] = hosts[:, 1:3] + offsets[..., 0]
        shapes = roots @ roots.transpose(0, 2, 1) + 0.02 * self._spread @ self._spread.T
        return self._space.params(pack(0, centres, shapes), self._slot)

    def _score(self, params: Array) -> tuple[Array, Array]:
        """Each sample's gain and unit-peak profile; its best peak is written into `params`."""
        roots = self._space.shape.root(params[:, 3:])
        profiles = self._kernel.profiles(self._kernel.coefficients(params[:, 1:3], roots))
        profiles *= self._samples.scales
        products = profiles @ self._directions
        shared = products[:, :-1]
        whole = np.einsum("ij,ij->i", profiles, profiles)
        own = np.maximum(whole - np.einsum("ij,ij->i", shared, shared), 1e-4 * whole) + 1e-6
        overlap = products[:, -1] - shared @ self._taken
        lowest, highest = self._space.lower[self._slot, 0], self._space.upper[self._slot, 0]
        peaks = params[:, 0] = np.clip((overlap / own).astype(float), lowest, highest)
        return peaks * (2 * overlap - peaks * own), profiles

    @staticmethod
    def _distinct(params: Array, gains: Array, profiles: Array, count: int) -> tuple[Array, Array]:
        norms = np.sqrt(np.einsum("ij,ij->i", profiles, profiles))
        left, chosen = gains.copy(), list[int]()
        while len(chosen) < count and left.max() > -np.inf:
            chosen.append(int(left.argmax()))
            left[profiles @ profiles[chosen[-1]] > 0.8 * norms * norms[chosen[-1]]] = -np.inf
            left[chosen[-1]] = -np.inf
        return params[chosen], gains[chosen]


def _orthogonalise(rows: Array) -> Array:
    if not len(rows):
        return rows
    gram = (rows @ rows.T).astype(np.float64)
    scale = 1 / np.sqrt(gram.diagonal() + 1e-30)
    factor, _ = dpotrf(gram * scale * scale[:, None] + STIFFNESS * np.eye(len(gram)), lower=True)
    return (dtrtri(factor, lower=True)[0] * scale).astype(rows.dtype) @ rows
