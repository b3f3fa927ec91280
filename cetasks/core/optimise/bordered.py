"""Normal equations that are block tridiagonal with a border, solved in time linear in the blocks.

A model of many epochs has parameters of each epoch, which touch only their twins in the epochs next
to it, and a few parameters that all the epochs share:

    | D1  C1          B1 |
    | C1  D2  C2      B2 |       D: (p, p), one for each epoch
    |     C2  D3      B3 |       C: diagonal
    | B1' B2' B3'     A  |       B: (p, b), and A: (b, b)

Block Cholesky elimination removes one epoch after another, and leaves the Schur complement of the
shared parameters (Golub and Van Loan, Matrix Computations, chapter 4).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from cetasks.core.optimise.gram import TINY

Array = NDArray[Any]


@dataclass
class Bordered:
    """The equations H step = slope. A vector has each epoch's values in turn, then the shared."""

    blocks: Array  # D, (epochs, p, p)
    couplings: Array  # the diagonals of C, (epochs - 1, p)
    border: Array  # B, (epochs, p, b)
    corner: Array  # A, (b, b)
    slope: Array  # (epochs * p + b,)

    def scaled(self, free: Array) -> tuple[Array, Callable[[float], Array | None]]:
        """For Levenberg-Marquardt: see `levenberg.NormalEquations`."""
        scale, unit = self._unit_diagonal(free)

        def damped_step(damping: float) -> Array | None:
            try:
                return Elimination(unit, damping).solve()
            except np.linalg.LinAlgError:
                return None

        return scale, damped_step

    def posterior(self, free: Array) -> Posterior:
        """The undamped solution, with the parameters that are not `free` held."""
        scale, unit = self._unit_diagonal(free)
        return Posterior(Elimination(unit, LEAST_DAMPING), scale, unit.slope)

    def _unit_diagonal(self, free: Array) -> tuple[Array, Bordered]:
        """Jacobi scaling, as in `gram.unit_diagonal`. A held parameter keeps only a diagonal 1."""
        diagonal = np.append(np.einsum("eii->ei", self.blocks), self.corner.diagonal())
        scale = np.where(free & (diagonal > TINY), 1 / np.sqrt(np.abs(diagonal) + TINY), 0)
        own, shared = _parts(scale, self.border.shape)
        unit = Bordered(
            self.blocks * own[:, :, None] * own[:, None],
            self.couplings * own[:-1] * own[1:],
            self.border * own[:, :, None] * shared,
            self.corner * shared * shared[:, None],
            self.slope * scale,
        )
        np.einsum("eii->ei", unit.blocks)[:] = 1
        np.fill_diagonal(unit.corner, 1)
        return scale, unit


LEAST_DAMPING = 1e-10  # of the diagonal: keeps rounding from making a degenerate matrix indefinite


class Elimination:
    """The block Cholesky factor L of H + damping. Raises LinAlgError unless that is positive."""

    def __init__(self, equations: Bordered, damping: float) -> None:
        epochs, size, _ = self._shape = equations.border.shape
        own, shared = _parts(equations.slope, self._shape)
        self._couplings = equations.couplings
        self._inverses = np.empty((epochs, size, size))  # of L's diagonal blocks
        self._reduced = np.concatenate([equations.border, own[..., None]], axis=2)
        blocks = equations.blocks + damping * np.eye(size)
        for epoch in range(epochs):
            if epoch:
                before = self._inverses[epoch - 1] * self._couplings[epoch - 1]
                blocks[epoch] -= before.T @ before
                self._reduced[epoch] -= before.T @ self._reduced[epoch - 1]
            self._inverses[epoch] = _inverse_factor(blocks[epoch])
            self._reduced[epoch] = self._inverses[epoch] @ self._reduced[epoch]
        flat = self._reduced.reshape(epochs * size, -1)
        taken = flat.T @ flat
        self._last = _inverse_factor(
            equations.corner + damping * np.eye(len(shared)) - taken[:-1, :-1]
        )
        self._shared = self._last.T @ (self._last @ (shared - taken[:-1, -1]))

    def solve(self) -> Array:
        """The step."""
        own = self._substitute(self._reduced @ np.append(-self._shared, 1)[:, None])
        return np.append(own, self._shared)

    def log_determinant(self) -> float:
        diagonal = np.append(np.einsum("eii->ei", self._inverses), self._last.diagonal())
        return float(-2 * np.log(diagonal).sum())

    def covariances(self) -> tuple[Array, Array]:
        """Parts of the inverse: each epoch's diagonal (epochs, p), and the corner (b, b)."""
        through_border = self._substitute(self._reduced[..., :-1]) @ self._last.T
        variances, block = np.sum(through_border**2, axis=2), np.empty(0)
        for epoch in reversed(range(len(variances))):
            own = self._inverses[epoch].T @ self._inverses[epoch]
            if block.size:
                carried = own * self._couplings[epoch]
                own = own + carried @ block @ carried.T
            block = own
            variances[epoch] += block.diagonal()
        return variances, self._last.T @ self._last

    def _substitute(self, columns: Array) -> Array:
        """Back substitution through the epochs, of columns (epochs, p, n)."""
        solved = np.empty_like(columns)
        for epoch in reversed(range(len(columns))):
            inverse, right = self._inverses[epoch], columns[epoch]
            if epoch < len(self._couplings):
                right = right - (inverse * self._couplings[epoch]) @ solved[epoch + 1]
            solved[epoch] = inverse.T @ right
        return solved


class Posterior:
    """The Gaussian whose precision is H.

    `step` leads to its mean, which lowers chi-squared by `gain`. `log_determinant` is that of H.
    """

    def __init__(self, elimination: Elimination, scale: Array, slope: Array) -> None:
        self._elimination, self._scale = elimination, scale
        step = elimination.solve()
        self.step, self.gain = step * scale, float(step @ slope)
        self.log_determinant = elimination.log_determinant() - 2 * np.log(scale[scale > 0]).sum()

    def covariances(self) -> tuple[Array, Array]:
        """The variances of each epoch's values (epochs, p), and the shared ones' matrix (b, b)."""
        variances, corner = self._elimination.covariances()
        own, shared = _parts(self._scale, variances.shape)
        return variances * own**2, corner * shared * shared[:, None]


def _parts(vector: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A vector's values of each epoch (epochs, p), and its shared ones (b,)."""
    count = shape[0] * shape[1]
    return vector[:count].reshape(shape[:2]), vector[count:]


def _inverse_factor(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    factor, failed = dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return dtrtri(factor, lower=1, overwrite_c=1)[0]
