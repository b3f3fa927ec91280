"""A run's estimate and its errors: equations 10 and 11 of Caproni et al. (2011).

With p_k the best sample of iteration k, and w_k = S_prod(p_k)^-2 normalised to a sum of one,

    p* = sum of w_k p_k    (10)        sigma^2 = sum of w_k (p_k - p*)^2    (11)

These errors say how far the search still wandered. They are not the errors that noise causes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    angle_between,
    squared_distance,
)
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.paper.ranges import THETA

# The power of the residual's size that each objective goes as (equations 8 and 9).
DEGREE = {"lsq": 2, "sprod": 6}
WEIGHTLESS = 1e-15  # an iteration that weighs less is lost in float64's rounding


@dataclass(frozen=True)
class Runs:
    """What a search found.

    `histories` has, for each run, the log objective of every iteration's best sample. The best run
    is `number`: `samples` are its p_k, (iterations, parameters), and `scores` their log objectives.
    `agreed` is false if a search that waits for two runs to agree gave up.
    """

    histories: list[Array]
    number: int
    samples: Array
    scores: Array
    population: int
    max_iterations: int
    agreed: bool = True

    @property
    def best(self) -> Array:
        """The best sample of all."""
        return self.samples[self.scores.argmin()]


@dataclass(frozen=True)
class Estimate:
    """The p_k, (iterations, parameters), and their w_k, (iterations,)."""

    samples: Array
    weights: Array

    @classmethod
    def of(cls, runs: Runs, space: PaperSpace, objective: str) -> Estimate:
        """From the best run. The mean square gets the power that weighs it like S_prod."""
        power = 2 * DEGREE["sprod"] / DEGREE[objective]
        weights = np.exp(-power * (runs.scores - runs.scores.min()))  # S^-2 itself would overflow
        kept = weights > WEIGHTLESS
        return cls(_aligned(runs.samples[kept], runs.best, space), weights[kept] / weights.sum())

    @property
    def values(self) -> Array:
        """Equation 10, (parameters,)."""
        return self.weights @ self.samples

    @property
    def errors(self) -> Array:
        """Equation 11, (parameters,)."""
        return np.sqrt(self.weights @ (self.samples - self.values) ** 2)

    def covariance(self, quantities: Array) -> Array:
        """Equation 11 with its cross terms, for (iterations, n) functions of the samples."""
        spread = quantities - self.weights @ quantities
        return spread.T * self.weights @ spread


def _aligned(samples: Array, best: Array, space: PaperSpace) -> Array:
    """The samples, fit to be averaged: components in the order of `best`, and angles near its own.

    Components are paired by their distance in beams and their difference in peak.
    """
    reference, components = space.split(best)[0], space.split(samples)[0].copy()
    brightest = np.abs(reference[:, PEAK]).max()
    for rows in components:
        dx, dy = (reference[:, None, CENTRE] - rows[None, :, CENTRE]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, space.resolution) / FWHM_PER_SIGMA**2
        costs += ((reference[:, None, PEAK] - rows[:, PEAK]) / brightest) ** 2
        costs[~space.interchangeable] = np.inf
        rows[:] = rows[linear_sum_assignment(costs)[1]]
    angles = reference[:, THETA]
    components[..., THETA] = angles + angle_between(components[..., THETA], angles)
    return np.column_stack([components.reshape(len(samples), -1), samples[:, -1]])
