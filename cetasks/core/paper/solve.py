"""One plane from problem to solution, by the paper's algorithm."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solution import Solution
from cetasks.core.image.solve import prepare
from cetasks.core.model.gaussians import peaks_scaled
from cetasks.core.model.space import Model
from cetasks.core.paper.algorithm import ClassicFit, fit_classic, paper_table
from cetasks.core.paper.parameters import NAMES, PaperSpace
from cetasks.core.search.record import ClassicRecord, Progress, SearchRecord

FROZEN_SHORT = 1.2  # times the nearest minimum's RSS; S_prod's own minimum is far closer


def solve_classic(problem: Problem, strategy: Strategy, progress: Progress) -> Solution:
    prepared = prepare(problem, strategy)
    scaled, counts = prepared.image, prepared.counts
    record, rng = SearchRecord(), np.random.default_rng(strategy.seed)
    done: dict[int, tuple[PaperSpace, ClassicFit]] = {}

    def fits() -> Iterator[Model]:
        assert strategy.classic is not None
        for count in counts:
            space = PaperSpace(scaled, count, guided=not strategy.counts)
            fit = fit_classic(scaled, space, strategy.classic, strategy.objective, rng, progress)
            done[count] = space, fit
            yield fit.model

    if len(counts) > 1 or strategy.automatic:
        model = prepared.choose(fits(), strategy.automatic, record)[0].model
    else:
        model = next(fits())
    (space, fit), order = done[len(model)], model.order
    values, errors = (peaks_scaled(rows[order], scaled.scale) for rows in paper_table(fit, space))
    root = 6 if strategy.objective == "sprod" else 2  # makes the objective a brightness
    runs = [np.exp(scores / root) * scaled.scale for scores in fit.log_objectives]
    sizes = fit.settings.samples, fit.settings.iterations, len(space.samples)
    record.classic = ClassicRecord(*sizes, fit.run, list(NAMES), values, errors, runs)
    record.held = np.flatnonzero(space.on_bound(fit.weights @ fit.best_samples)[order]).tolist()
    _check_arrival(scaled, model, record)
    rows = space.gaussians(fit.best_samples)[:, order].reshape(len(fit.weights), -1)
    spread = rows - fit.weights @ rows
    covariance = spread.T * fit.weights @ spread  # eq. 11, with its cross terms
    model = model.take(order, keep_fit=True)
    return Solution(scaled, prepared.background, model, record, covariance)


def _check_arrival(scaled: NormalisedImage, model: Model, record: SearchRecord) -> None:
    """The population can freeze in a narrow valley. A polish shows that; its result is not used."""
    rss = scaled.pixels.evaluate(scaled.space.shape, model.params, model.offset)[0]
    ratio = rss / max(scaled.finish(model).rss, 1e-8 * scaled.pixels.count)
    if ratio > FROZEN_SHORT:
        record.warnings.append(
            f"The classic search froze at {ratio:.3g} times the RSS of the nearest minimum. Raise "
            "nsamples or niter, lower smoothq, narrow the bounds, or use method='hybrid'."
        )
