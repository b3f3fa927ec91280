"""One plane from problem to solution, by the hybrid search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cetasks.core.image.finding.automatic import fit_islands
from cetasks.core.image.finding.detect import strongest_source
from cetasks.core.image.finding.evidence import ImageEvidence
from cetasks.core.image.finding.islands import Island
from cetasks.core.image.fitting.guided import fit_as_imfit
from cetasks.core.image.fitting.objectives import minimise_sprod
from cetasks.core.image.noise.background import Background
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.scaled import ScaledImage
from cetasks.core.image.solution import Solution
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, peaks_scaled
from cetasks.core.model.space import Model
from cetasks.core.search import order
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import Progress, SearchRecord
from cetasks.core.search.tuning import PATIENCE


@dataclass(frozen=True)
class Prepared:
    """`source` is the strongest, if there are no guesses; `counts` are the numbers to try."""

    scaled: ScaledImage
    background: Background
    source: Array | None
    counts: range

    def choose(
        self, fits: Iterable[Model], automatic: bool, record: SearchRecord
    ) -> tuple[order.Step, ImageEvidence]:
        """The best of several fits to the whole plane."""
        scaled = self.scaled
        whole = Island.whole(scaled, self.background)
        evidence = ImageEvidence(scaled, self.background, whole, scaled.plane, scaled.space)
        scan = order.scan(fits, evidence, automatic)
        record.scan = scan.rows
        maxcomp = self.counts[-1] if automatic and not scan.reason else 0
        record.close_scan(len(scan.best.model), scan.reason, maxcomp, "more may be needed")
        return scan.best, evidence


def prepare(problem: Problem, strategy: Strategy) -> Prepared:
    """Raises NoFit where the plane holds nothing to fit."""
    scaled = ScaledImage(problem)
    fewest, pixels = max(len(scaled.start), strategy.counts.start, 1), scaled.pixels.count
    if pixels < (parameters := scaled.free_parameters(fewest)):
        raise NoFit(f"only {pixels} pixels are left for {parameters} parameters")
    background = Background(scaled, measure=bool(strategy.counts))
    source = None if problem.guesses else _detect(scaled, background, not strategy.automatic)
    if strategy.counts:
        scaled.space = scaled.with_centres_near(scaled.space, scaled.plane.shape)
    stop = min(strategy.counts.stop, pixels // COLUMNS + 1)
    return Prepared(scaled, background, source, range(fewest, max(fewest + 1, stop)))


def _detect(scaled: ScaledImage, background: Background, lenient: bool) -> Array:
    """The strongest source against its own noise, which also sets the sign of the sky."""
    if background.is_even:
        return strongest_source(scaled, lenient=lenient)
    typical = float(background.relative(background.whole)[::8, ::8].mean())
    plane = background.flat
    plane *= typical * scaled.scale
    flat = ScaledImage(replace(scaled.problem, plane=plane, surroundings=None, free_offset=False))
    source = strongest_source(flat, lenient=lenient)
    scaled.use_sign(float(np.sign(source[PEAK])))
    local = background.thermal_at(source[None, CENTRE])[0] / background.noise.sigma
    return peaks_scaled(source, flat.scale / scaled.scale * local / typical)


def solve(problem: Problem, strategy: Strategy, progress: Progress = lambda *_: None) -> Solution:
    prepared, record = prepare(problem, strategy), SearchRecord()
    scaled, background = prepared.scaled, prepared.background
    if strategy.automatic:
        strategy = replace(strategy, counts=prepared.counts)
        model, model_errors = fit_islands(
            scaled, background, prepared.source, strategy, record, progress
        )
        models = [model]
    else:
        models = _fit_whole(prepared, strategy, record)
        model = min(models, key=lambda model: model.rss)
        model_errors = np.zeros(len(model))
    if strategy.objective == "sprod":
        refined = [minimise_sprod(scaled.pixels, scaled.space, model) for model in models]
        model, model_errors = min(refined, key=lambda pair: pair[1])[0], 0 * model_errors
    rows = model.order
    return Solution(scaled, background, model.take(rows, keep_fit=True), record, model_errors[rows])


def _fit_whole(prepared: Prepared, strategy: Strategy, record: SearchRecord) -> list[Model]:
    """With every pixel weighing the same: the best model, and perhaps its close rivals."""
    scaled, counts = prepared.scaled, prepared.counts

    @cache
    def search() -> Search:
        return scaled.search(counts[-1], np.random.default_rng(strategy.seed), strategy.effort)

    def finalists(start: Model, count: int) -> list[Model]:
        return scaled.finalists(search().exchange(search().grow(start, count), PATIENCE))

    def fits() -> Iterator[Model]:
        model = scaled.start
        for count in counts:
            model = finalists(model, count)[0]
            yield model

    if not strategy.counts:
        models = [fit_as_imfit(scaled, prepared.source, search, record)]
    elif len(counts) == 1:
        models = finalists(scaled.start, counts[0])
    else:
        best, evidence = prepared.choose(fits(), False, record)
        model, notes = order.prune(search(), evidence, best, counts[0])
        models, record.notes = [scaled.finish(model)], record.notes + notes
    if search.cache_info().currsize:
        record.history = search().history(scaled.scale**2)
    return models
