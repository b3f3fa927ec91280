"""One plane from problem to solution, by method='classic' or method='ce'.

For each number of components: set the ranges, search, and take the estimate of the best run. If
several numbers were tried, the default method's criterion chooses among them. It is applied to the
whole plane, and no component is added or dropped afterwards.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solution import Solution
from cetasks.core.image.solve import Prepared, prepare
from cetasks.core.model.gaussians import CENTRE, Array, peaks_scaled
from cetasks.core.model.space import Model
from cetasks.core.paper import classic, multivariate, ranges
from cetasks.core.paper.estimate import DEGREE, Estimate, Runs
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.search.record import ClassicRecord, Progress, SearchRecord

FALLEN_SHORT = 1.2  # times a better fit's RSS; chosen to pass what S_prod's own minimum costs
NOISELESS = 1e-8  # a mean square, of the peak's square, below which fits are equally good


@dataclass(frozen=True)
class _Fit:
    """The search for one number of components. `vector` is the fit that is reported."""

    space: PaperSpace
    runs: Runs
    estimate: Estimate
    vector: Array


def solve_by_paper(problem: Problem, strategy: Strategy, progress: Progress) -> Solution:
    """Fit one plane. Raises NoFit where it holds nothing to fit."""
    prepared, record = prepare(problem, strategy), SearchRecord()
    image, fits = prepared.image, {}

    def models() -> Iterator[Model]:
        for count in prepared.counts:
            fit = fits[count] = _fit(prepared, count, strategy, progress)
            yield fit.space.model(fit.vector)

    if len(prepared.counts) > 1 or strategy.automatic:
        model = prepared.choose(models(), strategy.automatic, record)[0].model
    else:
        model = next(models())
    fit, order = fits[len(model)], model.order
    record.classic = _record(fit, order, image.scale, strategy.objective)
    record.held = np.flatnonzero(fit.space.on_bound(fit.vector)[order]).tolist()
    record.warnings += _warnings(fit, image, strategy)
    gaussians = fit.space.gaussians(fit.estimate.samples)[:, order]
    covariance = fit.estimate.covariance(gaussians.reshape(len(gaussians), -1))
    model = model.take(order, keep_fit=True)
    return Solution(image, prepared.background, model, record, covariance)


def _fit(prepared: Prepared, count: int, strategy: Strategy, progress: Progress) -> _Fit:
    image, guided = prepared.image, not strategy.counts
    # Where the peak is plainly a source, classic ranges stay those that name stored checkpoints.
    as_it_is = strategy.classic is not None and image.is_clear
    levelled = image.plane if as_it_is else prepared.finding.levelled(image.plane)
    if strategy.classic is not None:
        space = PaperSpace(image, levelled, count, guided, ranges.MOST_ECCENTRIC)
        runs = classic.search(space, strategy.classic, strategy, progress)
    else:
        space = PaperSpace(image, levelled, count, guided, multivariate.MOST_ECCENTRIC)
        runs = multivariate.search(space, strategy, progress)
    estimate = Estimate.of(runs, space, strategy.objective)
    return _Fit(space, runs, estimate, estimate.values if strategy.weighted_mean else runs.best)


def _record(fit: _Fit, order: Array, scale: float, objective: str) -> ClassicRecord:
    """The paper's table and the runs' histories, in the image's own units."""
    space, runs = fit.space, fit.runs
    values, errors = (
        peaks_scaled(space.split(vector)[0][order], scale)
        for vector in (fit.estimate.values, fit.estimate.errors)
    )
    values[:, CENTRE] += space.corner
    histories = [scale * np.exp(scores / DEGREE[objective]) for scores in runs.histories]
    sizes = runs.population, runs.max_iterations, int(np.isfinite(space.plane).sum())
    return ClassicRecord(*sizes, runs.number, list(ranges.NAMES), values, errors, histories)


def _warnings(fit: _Fit, image: NormalisedImage, strategy: Strategy) -> Iterator[str]:
    """Signs that the search has not arrived."""

    def rss(model: Model) -> float:
        found = image.pixels.evaluate(image.space.shape, model.params, model.offset)[0]
        return max(found, NOISELESS * image.pixels.count)

    model = fit.space.model(fit.vector)
    if strategy.classic is not None:
        # A run can end part of the way along a valley. A polish shows that; its result is not used.
        if (ratio := rss(model) / rss(image.finish(model))) > FALLEN_SHORT:
            yield (
                f"The classic search froze at {ratio:.3g} times the RSS of the nearest minimum. "
                "Raise nruns, or niter if the runs used it all; narrow the bounds; or use "
                "method='ce'."
            )
        return
    if not fit.runs.agreed:
        yield (
            f"No two of the {len(fit.runs.histories)} cross-entropy runs agreed on the best fit, "
            "so a better one may exist. Raise effort, or try fewer components."
        )
    if (ratio := rss(model) / rss(fit.space.model(fit.runs.best))) > FALLEN_SHORT:
        yield (
            f"The weighted mean of equation 10 has {ratio:.3g} times the RSS of the best sample: "
            "unlike models fit about as well. Try fewer components, or another errormode."
        )
