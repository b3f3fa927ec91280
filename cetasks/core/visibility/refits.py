"""Errors that include the other ways of cutting a source into components.

A covariance matrix holds for one model at one minimum. A real jet is no sum of Gaussians, and
other data of the same jet lead to other Gaussians. So the fit is repeated on random halves of the
segments, each of which is one baseline in one scan. The scatter of such half-samples about the fit
to all the data estimates that fit's own error (McCarthy 1969; the delete-d jackknife of Shao & Wu
1989, with d = n / 2).

Each refit starts at the solution. It drops the components that its half does not need, if their
number was free, and makes a few of the search's moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, SHAPE, Array, covariances, squared_distance
from cetasks.core.model.space import Model
from cetasks.core.search import moves, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.polish import polish
from cetasks.core.search.protocol import Measurements
from cetasks.core.visibility.shapes import sources_of
from cetasks.core.visibility.solution import Refits, Solution

PATIENCE = 0.1  # as `Search.exchange` counts it: a move or two. `uv_halves` judges a change
# A component has come back if one lies within its half maximum, as seen through the beam, and has
# its flux to within this factor. A convention.
HALF_MAXIMUM, SAME_FLUX = 2 * np.log(2), 2.0


@dataclass(frozen=True)
class _Half:
    """The search's `Dataset` for one half of the bins, which stay as they are."""

    data: Measurements
    resolution: Array

    def measurements(self, gaussians: Array, offset: float) -> Measurements:
        return self.data

    def is_compact(self, measurements: Measurements) -> bool:
        return True

    def is_noise(self, measurements: Measurements, residual: Array) -> bool:
        return False


def with_refits(solution: Solution, count: int) -> Solution:
    """The solution with the errors and recurrences that `count` refits give.

    It is returned as it is if half of the data would be too few for its free values.
    """
    dataset, problem = solution.dataset, solution.problem
    space, pieces = dataset.confined(solution.space), len(dataset.segments)
    if not count or pieces < max(space.free(solution.model.guess_ids).sum(), 2):
        return solution
    rng, seen = np.random.default_rng([problem.seed, 1]), space.gaussians(solution.model.params)
    matches, totals, of_halves = [], [], []
    for half in dataset.parts(rng.permutation(pieces) % 2 == 0 for _ in range(count)):
        model = polish(half, space, solution.model, tuning.SETTLE)
        rows = np.arange(len(model))
        if problem.counts and len(model) > 1:
            search = Search(_Half(half, dataset.resolution), space, rng, 1.0)
            worth = dataset.penalty * dataset.residual.noise.variance
            model = _needed(search, model, problem.counts[0], worth)
            model = search.exchange(model, PATIENCE)[0]
            both = np.vstack([seen, space.gaussians(model.params)])
            rows = moves.likeness(both)[: len(seen), len(seen) :].argmax(axis=1)
        found = sources_of(space.shape, model.params, solution.space.beam)
        matches.append(found[rows])
        totals.append(found[:, PEAK].sum())
        if dataset.residual.noise.has_gains:
            of_halves.append(solution.covariance_from(half.curvature(solution.sources)).diagonal())
    # Halves should scatter by the formal errors. But where gains are free, half of the baselines
    # keep less than half of the closure quantities, and scatter by more.
    expected = formal = solution.covariance.diagonal()
    if of_halves:
        expected = np.maximum(np.median(of_halves, axis=0) - formal, formal)
    return replace(
        solution, refits=_summary(solution, np.array(matches), np.array(totals), expected)
    )


def _summary(solution: Solution, matches: Array, totals: Array, expected: Array) -> Refits:
    """From each refit's `matches` (refits, n, 6) to the solution's sources, and its total flux.

    `expected` (6 n,) is the variance of the matches that the formal errors account for.
    """
    sources, steps = solution.sources, matches - solution.sources
    dx, dy = np.moveaxis(steps[..., CENTRE], -1, 0)
    seen = covariances(sources) + solution.space.beam
    shares = matches[..., PEAK] / (sources[:, PEAK] + 1e-300)
    is_back = squared_distance(dx, dy, seen) < HALF_MAXIMUM
    is_back &= (shares > 1 / SAME_FLUX) & (shares < SAME_FLUX)
    variances = np.array([np.square(steps).mean(axis=0).ravel(), expected])
    variances = variances.reshape(2, *sources.shape)
    # One factor serves the whole shape, so that a circle stays one.
    variances[..., SHAPE] = variances[..., SHAPE].sum(axis=-1, keepdims=True)
    total, error = solution.total_flux
    of_total = _widening(np.square(totals - total).mean(), error**2, len(totals))
    return Refits(
        _widening(variances[0], variances[1], len(totals)), float(of_total), is_back.mean(axis=0)
    )


def _needed(search: Search, model: Model, fewest: int, worth: float) -> Model:
    """The model less each component whose removal costs under `worth` of the RSS."""
    while len(model) > fewest:
        costs = moves.removal_costs(search.data, search.space, model)
        if not costs.min() < np.inf:
            break
        smaller = polish(
            search.data, search.space, search.remove(model, int(costs.argmin())), tuning.TRIAL
        )
        if smaller.rss - model.rss > worth:
            break
        model = smaller
    return model


def _widening(scatter: Array, expected: Array | float, count: int) -> Array:
    """The factors on formal errors, from the variances of `count` refits and those expected.

    Errors only grow. So that chance does not widen them, the ratio's own error is taken off first.
    """
    ratios = np.where(np.greater(expected, 0), scatter, 0) / (expected + 1e-300)
    return np.sqrt(np.maximum(ratios - np.sqrt(2 / count), 1))
