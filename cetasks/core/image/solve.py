"""One plane from problem to solution, by whichever search the strategy names."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cetasks.core.classic.algorithm import ClassicFit, Progress, fit_classic, paper_table
from cetasks.core.classic.parameters import PaperSpace
from cetasks.core.image.covariance import Uncertainty, sandwich
from cetasks.core.image.detect import strongest_source
from cetasks.core.image.guided import Anchors
from cetasks.core.image.objectives import minimise_sprod
from cetasks.core.image.problem import Problem, Report, Strategy
from cetasks.core.image.scaled import Scene
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array
from cetasks.core.model.space import Model
from cetasks.core.search.hybrid import Search
from cetasks.core.search.order import Judge

PATIENCE = 4.0  # fruitless exchanges a component before the search ends
SCAN_PATIENCE = 0.3  # the same for each step of an automatic scan


@dataclass(frozen=True)
class Solution:
    """`ce_matrix` is the covariance of the Gaussians by the paper's equation 11, if it was used."""

    scene: Scene
    model: Model
    report: Report
    ce_matrix: Array | None = None

    @property
    def gaussians(self) -> Array:
        return self.scene.space.gaussians(self.model.params) * self._units

    @property
    def offset(self) -> float:
        return self.scene.baseline + self.model.offset * self.scene.scale

    @property
    def on_bound(self) -> Array:
        space, model = self.scene.space, self.model
        lower, upper = space.lower[model.slots], space.upper[model.slots]
        limited = (model.params <= lower) | (model.params >= upper)
        if self.scene.problem.comptype == "circle":
            limited[:, 3] &= model.params[:, 3] > 0  # that is a point source, and flagged as one
        if space.ordered:
            limited[:, 4] |= model.params[:, 4] >= model.params[:, 3]
        held = np.isin(np.arange(len(model)), self.report.record.get("held", []))
        return (limited & (lower < upper)).any(axis=1) | held

    def uncertainty(self, correlation: Array | None, by_paper: bool) -> Uncertainty:
        """In the image's units."""
        found, scale = sandwich(self.scene, self.model, correlation), self.scene.scale
        matrix = self.ce_matrix if by_paper and self.ce_matrix is not None else found.matrix
        units = np.tile(self._units, len(self.model))
        return replace(
            found,
            matrix=matrix * np.outer(units, units),
            sigmas=found.sigmas * scale,
            offset_error=found.offset_error * scale,
        )

    def formal_offset_error(self) -> float:
        """The offset's error if the noise were white and as large as the residual."""
        space, model, tiles = self.scene.space, self.model, self.scene.tiles
        if not space.free_offset:
            return 0.0
        rss, linearise = tiles.evaluate(space.shape, model.params, model.offset)
        free = np.append(space.free(model.slots).ravel(), True)
        gram = linearise()[:-1, :-1][free][:, free]
        scale = 1 / np.sqrt(gram.diagonal() + 1e-300)
        variance = np.linalg.pinv(gram * scale * scale[:, None], hermitian=True)[-1, -1]
        freedom = max(tiles.count - int(free.sum()), 1)
        return math.sqrt(variance * rss / freedom) * scale[-1] * self.scene.scale

    @property
    def _units(self) -> Array:
        return np.array([self.scene.scale, 1, 1, 1, 1, 1])


def solve(problem: Problem, strategy: Strategy, progress: Progress = lambda *_: None) -> Solution:
    """Raises NoFit where the plane holds nothing to fit."""
    scene, report = Scene(problem), Report()
    fewest = max(len(scene.start), strategy.counts.start, 1)
    parameters = scene.free_parameters(fewest)
    if scene.tiles.count < parameters:
        raise NoFit(f"only {scene.tiles.count} pixels are left for {parameters} parameters")
    source = None if problem.guesses else strongest_source(scene, lenient=not strategy.automatic)
    counts = range(fewest, max(fewest + 1, min(strategy.counts.stop, scene.tiles.count // 6 + 1)))
    if strategy.counts:
        scene.keep_centres_near()
    rng = np.random.default_rng(strategy.seed)
    if strategy.classic is not None:
        return _solve_classic(scene, strategy, counts, rng, progress, report)

    @cache
    def search() -> Search:
        return Search(scene, scene.grids(counts[-1]), rng, strategy.effort)

    if not strategy.counts and source is not None:
        start = Model.empty().plus(scene.space.params(source))
        models = [Anchors(scene, source[None], [source]).fit(start, None, report)]
    elif not strategy.counts:
        models = [Anchors.from_guesses(scene).fit(scene.start, search, report)]
    else:
        models = _search_globally(scene, search(), strategy, counts, report)
    if search.cache_info().currsize:
        history = np.array(search().history).reshape(-1, 2)
        report.record["history"] = {
            "ncomp": history[:, 0].astype(int),
            "rss": history[:, 1] * scene.scale**2,
        }
    model = min(models, key=lambda model: model.rss)
    if strategy.objective == "sprod":
        refined = [minimise_sprod(scene.tiles, scene.space, model) for model in models]
        model = min(refined, key=lambda pair: pair[1])[0]
    return Solution(scene, model.take(_order(model), keep_fit=True), report)


def _search_globally(
    scene: Scene, search: Search, strategy: Strategy, counts: range, report: Report
) -> list[Model]:
    if len(counts) == 1 and not strategy.automatic:
        return scene.finalists(search.exchange(search.grow(scene.start, counts[0]), PATIENCE))

    def fits() -> Iterator[Model]:
        model = scene.start
        for count in counts:
            patience = SCAN_PATIENCE if strategy.automatic else PATIENCE
            pool = search.exchange(search.grow(model, count), patience)
            model = pool[0] if strategy.automatic else scene.finalists(pool)[0]
            yield model

    judge = Judge(scene)
    best = judge.scan(fits(), strategy.automatic, report)
    model = judge.prune(search, best, counts[0], report)
    if strategy.automatic:
        return scene.finalists(search.exchange(model, 2 * SCAN_PATIENCE))
    return [scene.finish(model)]


def _solve_classic(
    scene: Scene,
    strategy: Strategy,
    counts: range,
    rng: np.random.Generator,
    progress: Progress,
    report: Report,
) -> Solution:
    done: dict[int, tuple[PaperSpace, ClassicFit]] = {}

    def fits() -> Iterator[Model]:
        assert strategy.classic is not None
        for count in counts:
            space = PaperSpace(scene, count, anchored=not strategy.counts)
            fit = fit_classic(scene, space, strategy.classic, strategy.objective, rng, progress)
            done[count] = space, fit
            yield fit.model

    scanning = len(counts) > 1 or strategy.automatic
    model = (
        Judge(scene).scan(fits(), strategy.automatic, report).model if scanning else next(fits())
    )
    (space, fit), order = done[len(model)], _order(model)
    units = np.array([scene.scale, 1, 1, 1, 1, 1])
    values, errors = paper_table(fit, space)
    root = 6 if strategy.objective == "sprod" else 2
    report.record["classic"] = {
        "nsamples": fit.settings.samples,
        "niter": fit.settings.iterations,
        "npixels": len(space.samples),
        "best_run": fit.run,
        "columns": ["peak", "x", "y", "a", "eccentricity", "theta"],
        "values": values[order] * units,
        "errors": errors[order] * units,
    }
    report.record["history"] = {
        "runs": [np.exp(scores / root) * scene.scale for scores in fit.log_objectives]
    }
    _check_arrival(scene, model, report)
    limited = space.on_bound(fit.weights @ fit.best_samples)[order]
    report.record["held"] = np.flatnonzero(limited).tolist()
    rows = space.gaussians(fit.best_samples)[:, order].reshape(len(fit.weights), -1)
    spread = rows - fit.weights @ rows
    return Solution(
        scene, model.take(order, keep_fit=True), report, spread.T * fit.weights @ spread
    )


def _check_arrival(scene: Scene, model: Model, report: Report) -> None:
    """The population can freeze in a narrow valley. A polish shows that; its result is not used."""
    rss = scene.tiles.evaluate(scene.space.shape, model.params, model.offset)[0]
    ratio = rss / max(scene.finish(model).rss, 1e-8 * scene.tiles.count)
    if ratio > 1.2:
        report.warnings.append(
            f"The classic search froze at {ratio:.3g} times the RSS of the nearest minimum. Raise "
            "nsamples or niter, lower smoothq, narrow the bounds, or use method='hybrid'."
        )


def _order(model: Model) -> Array:
    """Guided components as they were given, then the others, brightest first."""
    return np.lexsort((-np.abs(model.params[:, 0]), model.slots, model.slots < 0))
