"""One plane from problem to solution, by the hybrid search."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from cetasks.core.image.detect import strongest_source
from cetasks.core.image.evidence import ImageEvidence
from cetasks.core.image.guided import fit_as_imfit
from cetasks.core.image.objectives import minimise_sprod
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.scaled import ScaledImage
from cetasks.core.image.solution import Solution
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import COLUMNS, Array
from cetasks.core.model.space import Model
from cetasks.core.search import order
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import SearchRecord
from cetasks.core.search.tuning import PATIENCE, SCAN_PATIENCE


def prepare(problem: Problem, strategy: Strategy) -> tuple[ScaledImage, Array | None, range]:
    """The scaled image, its strongest source if there are no guesses, and the counts to try.

    Raises NoFit where the plane holds nothing to fit.
    """
    scaled = ScaledImage(problem)
    fewest, pixels = max(len(scaled.start), strategy.counts.start, 1), scaled.pixels.count
    if pixels < (parameters := scaled.free_parameters(fewest)):
        raise NoFit(f"only {pixels} pixels are left for {parameters} parameters")
    source = None if problem.guesses else strongest_source(scaled, lenient=not strategy.automatic)
    if strategy.counts:
        scaled.keep_centres_near()
    stop = min(strategy.counts.stop, pixels // COLUMNS + 1)
    return scaled, source, range(fewest, max(fewest + 1, stop))


def solve(problem: Problem, strategy: Strategy) -> Solution:
    scaled, source, counts = prepare(problem, strategy)
    record = SearchRecord()

    @cache
    def search() -> Search:
        return scaled.search(counts[-1], np.random.default_rng(strategy.seed), strategy.effort)

    if strategy.counts:
        models = _search_globally(scaled, search(), strategy, counts, record)
    else:
        models = [fit_as_imfit(scaled, source, search, record)]
    if search.cache_info().currsize:
        record.history = search().history(scaled.scale**2)
    model = min(models, key=lambda model: model.rss)
    if strategy.objective == "sprod":
        refined = [minimise_sprod(scaled.pixels, scaled.space, model) for model in models]
        model = min(refined, key=lambda pair: pair[1])[0]
    return Solution(scaled, model.take(model.order, keep_fit=True), record)


def _search_globally(
    scaled: ScaledImage, search: Search, strategy: Strategy, counts: range, record: SearchRecord
) -> list[Model]:
    if len(counts) == 1 and not strategy.automatic:
        return scaled.finalists(search.exchange(search.grow(scaled.start, counts[0]), PATIENCE))

    def thorough_fits() -> Iterator[Model]:
        model = scaled.start
        for count in counts:
            model = scaled.finalists(search.exchange(search.grow(model, count), PATIENCE))[0]
            yield model

    evidence = ImageEvidence(scaled)
    fits = order.growing(search, scaled.start, counts) if strategy.automatic else thorough_fits()
    best = evidence.choose(fits, strategy.automatic, record)
    model, notes = order.prune(search, evidence, best, counts[0])
    record.notes += notes
    if strategy.automatic:
        return scaled.finalists(search.exchange(model, 2 * SCAN_PATIENCE))
    return [scaled.finish(model)]
