"""What each use of cross-entropy is worth to the default search, on the 22 real cases."""

from __future__ import annotations

import time
from typing import Any
from unittest.mock import patch

import numpy as np

from cetasks import cefit
from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, sigmas_along_axes
from cetasks.core.model.space import Model
from cetasks.core.optimise.crossentropy import Settings, minimise
from cetasks.core.search import tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.polish import polish
from cetasks.core.search.propose import Candidates, _orthogonalise

from .bench import Bench, real_cases, real_map, rss_of, share, table

# The group move: the best of seven settings tried on the cases with eight components.
GROUP_SIZES = 2, 5  # from two up to four neighbours
CENTRE_DEVIATION, SHAPE_DEVIATION = 0.7, 0.3  # in a component's sigmas, and in log widths
GROUP_SEARCH = Settings(samples=40, elite_fraction=0.2, covariance_smoothing=0.5, max_iterations=7)


class FirstPopulation(Candidates):
    """Random candidates, with no cross-entropy rounds to refine them."""

    def _refine(self, best: Array, gains: Array, rng: np.random.Generator) -> Array:
        return best


class ResidualPeak(FirstPopulation):
    """No sampling at all: a beam on the residual's peak."""

    def _first_population(self, rng: np.random.Generator) -> Array:
        return super()._first_population(rng)[:1]


def group_move(search: Search, model: Model, target: float) -> Model:
    """In place of the exchange moves: full-covariance cross-entropy on a blended group.

    As for a single candidate, the peaks are solved for and the other components make room.
    """
    space, data, rng = search.space, search.data, search.rng
    point = model.params[search._pick(model), CENTRE]
    rows = np.argsort(search._distances(model, point))[: rng.integers(*GROUP_SIZES)]
    group, others = model.params[rows], model.without(rows)
    jacobian = data.jacobian(space.shape, others.params, others.offset)
    basis, residual = _orthogonalise(jacobian[:-2]), jacobian[-1]
    taken = basis @ residual

    def solved(population: Array) -> tuple[Array, Array]:
        profiles = data.profiles(space.shape, population.reshape(-1, COLUMNS))
        shared = (profiles @ basis.T).reshape(len(population), len(group), -1)
        overlaps = (profiles @ residual).reshape(len(population), -1) - shared @ taken
        profiles = profiles.reshape(len(population), len(group), -1)
        gram = (profiles @ profiles.swapaxes(1, 2)).astype(float)
        gram += (1e-4 * gram + 1e-6) * np.eye(len(group)) - shared @ shared.swapaxes(1, 2)
        peaks = np.maximum(np.linalg.solve(gram, overlaps[..., None])[..., 0], 0)
        return peaks, (peaks * (2 * overlaps - (gram @ peaks[..., None])[..., 0])).sum(axis=1)

    deviation = np.full(group.shape, SHAPE_DEVIATION)
    deviation[:, PEAK] = 0
    deviation[:, CENTRE] = CENTRE_DEVIATION * sigmas_along_axes(space.gaussians(group))
    start = group + deviation * rng.standard_normal(group.shape)
    run = minimise(
        lambda population: -solved(population)[1],
        start.ravel(),
        deviation.ravel(),
        rng,
        GROUP_SEARCH,
        lambda population: space.clip(population.reshape(-1, COLUMNS)).reshape(population.shape),
    )
    found = run.best.reshape(-1, COLUMNS)
    found[:, PEAK] = np.maximum(solved(run.best[None])[0][0], 1e-4)
    relaxed = polish(data, space, others.plus(found), tuning.RELAX)
    return polish(data, space, relaxed, tuning.TRIAL, target)


VARIANTS: dict[str, dict[str, Any]] = {
    "the default": {"candidates": Candidates},
    "newcomers from the first population only": {"candidates": FirstPopulation},
    "newcomers on the residual's peak": {"candidates": ResidualPeak},
    "cross-entropy on a group, for the exchange moves": {"_move": group_move},
}


def run_cases(cases: list[Any], variant: Any, effort: float, seeds: range) -> tuple[Array, float]:
    """Each run's RSS over the best known, and the mean CPU time in seconds."""
    ratios, seconds = [], 0.0
    with patch.multiple(Search, **variant):
        for case in cases:
            image, box = real_map(case["image"]), case["box"]
            for seed in seeds:
                start = time.process_time()
                result = cefit(image, box=box, ncomp=case["ncomp"], seed=seed, effort=effort)
                seconds += time.process_time() - start
                ratios.append(rss_of(result, image, box) / case["rss"])
    return np.array(ratios), seconds / len(ratios)


def ablation(bench: Bench) -> str:
    """Each variant's effort is scaled, from a trial pass, to take as long as the default."""
    cases, seeds = real_cases()[:: bench.pick(1, 8)], range(100, 100 + bench.pick(3, 1))
    rows, goal = [], 0.0
    for name, variant in VARIANTS.items():
        effort = goal / run_cases(cases, variant, 1.0, range(1))[1] if goal else 1.0
        ratios, seconds = run_cases(cases, variant, effort, seeds)
        goal = goal or seconds
        rows.append([name, share(ratios < 1.01), share(ratios < 1.1), f"{seconds:.2f}"])
    return table(["search", "within 1 %", "within 10 %", "mean CPU time (s)"], rows)


EXPERIMENTS = [ablation]
