"""Fit one plane: measure its noise, detect a source, and search for the best model.

`solve` is the whole path. What it searches with depends on `ncomp`:

- 0, imfit's meaning: `guided/`;
- a number or a range: the hybrid search of `core/search`, on the whole selection;
- 'auto': `automatic/`, island by island.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cetasks.core.image.automatic.evidence import ImageEvidence
from cetasks.core.image.automatic.field import fit_islands
from cetasks.core.image.finding.detect import detect
from cetasks.core.image.finding.islands import Emission, Island
from cetasks.core.image.fitting.grid import Grids
from cetasks.core.image.fitting.objectives import minimise_sprod
from cetasks.core.image.guided.estimates import fit_as_imfit, held_warning
from cetasks.core.image.guided.wings import without_wings
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solution import Solution
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import COLUMNS, Array
from cetasks.core.model.space import Model
from cetasks.core.search import order
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import Progress, SearchRecord
from cetasks.core.search.tuning import PATIENCE


@dataclass(frozen=True)
class Prepared:
    """A plane that is ready for a search, hybrid or classic.

    `background` is the noise behind the errors and the choice of N. `finding` is that against
    which emission is found: it follows the map even where the errors take one rms, as imfit's do.
    `source` (6,) is a rough Gaussian on the strongest source, or None if there are estimates.
    `counts` are the numbers of components to try, as far as the pixels allow.
    """

    image: NormalisedImage
    background: Background
    finding: Background
    source: Array | None
    counts: range

    def search(self, rng: np.random.Generator, effort: float) -> Search:
        """A hybrid search on the emission, with every pixel weighing the same."""
        image = self.image
        patches = Emission(image, self.finding, image.plane).patches(self.source, self.counts[-1])
        grids = Grids(image.plane, patches, image.resolution, image.noise.sigma)
        return Search(grids, image.for_search(image.space, image.plane.shape), rng, effort)

    def choose(
        self, fits: Iterable[Model], automatic: bool, record: SearchRecord
    ) -> tuple[order.Step, ImageEvidence]:
        """Choose among `fits` to the whole plane, which come with rising numbers of components.

        Returns the step with the lowest penalised chi-squared, and what judged it. With
        `automatic`, no more fits are drawn once the best is known. The scan goes into `record`.
        """
        image = self.image
        whole = Island.whole(image, self.background)
        evidence = ImageEvidence(image, self.background, whole, image.plane, image.space)
        scan = order.scan(fits, evidence, automatic)
        record.scan = scan.rows
        maxcomp = self.counts[-1] if automatic and not scan.reason else 0
        record.close_scan(len(scan.best.model), scan.reason, maxcomp, "more may be needed")
        return scan.best, evidence


def prepare(problem: Problem, strategy: Strategy) -> Prepared:
    """Normalise the plane, measure its noise and detect a source, or raise NoFit."""
    image = NormalisedImage(problem)
    fewest, pixels = max(len(image.start), strategy.counts.start, 1), image.pixels.count
    if pixels < (parameters := image.free_parameters(fewest)):
        raise NoFit(f"only {pixels} pixels are left for {parameters} parameters")
    background = finding = Background(image, measure=bool(strategy.counts))
    measure = bool(strategy.counts) or not (problem.guesses or image.is_clear)
    if not strategy.automatic and (problem.rms or (measure and not background.is_measured)):
        finding = Background(image, measure, use_rms=False)
    source = None if problem.guesses else detect(image, finding, not strategy.automatic)
    if strategy.counts:
        image.space = image.with_centres_near(image.space, image.plane.shape)
    stop = min(strategy.counts.stop, pixels // COLUMNS + 1)
    return Prepared(image, background, finding, source, range(fewest, max(fewest + 1, stop)))


def solve(problem: Problem, strategy: Strategy, progress: Progress = lambda *_: None) -> Solution:
    """Fit the plane by the hybrid search. Raises NoFit if it holds nothing to fit.

    Components with estimates come first, in their order, and then the others, brightest first.
    """
    prepared, record = prepare(problem, strategy), SearchRecord()
    image, background = prepared.image, prepared.background
    if strategy.automatic:
        strategy = replace(strategy, counts=prepared.counts)
        models = [fit_islands(image, background, prepared.source, strategy, record, progress)]
    else:
        models = _fit_whole(prepared, strategy, record, progress)
    model = min(models, key=lambda model: model.rss)
    if strategy.objective == "sprod":
        refined = [minimise_sprod(image.pixels, image.space, model) for model in models]
        model = min(refined, key=lambda pair: pair[1])[0]
    if strategy.counts and not strategy.automatic:
        model, held = without_wings(image, model)
        record.held = np.flatnonzero(np.isin(model.order, held)).tolist()
    record.warnings += [held_warning(record.held)] * bool(record.held)
    return Solution(image, background, model.take(model.order, keep_fit=True), record)


def _fit_whole(
    prepared: Prepared, strategy: Strategy, record: SearchRecord, progress: Progress
) -> list[Model]:
    """With every pixel weighing the same: the best model, and perhaps its close rivals."""
    image, counts = prepared.image, prepared.counts

    @cache
    def search() -> Search:
        found = prepared.search(np.random.default_rng(strategy.seed), strategy.effort)
        found.on_step = lambda: progress(0, len(counts))  # how many moves it takes is not known
        return found

    def finalists(start: Model, count: int) -> list[Model]:
        return image.finalists(search().exchange(search().grow(start, count), PATIENCE))

    def fits() -> Iterator[Model]:
        model = image.start
        for count in counts:
            model = finalists(model, count)[0]
            progress(1, len(counts))
            yield model

    if not strategy.counts:
        models = [fit_as_imfit(image, prepared.finding, prepared.source, search, record)]
    elif len(counts) == 1:
        models = finalists(image.start, counts[0])
    else:
        best, evidence = prepared.choose(fits(), False, record)
        model, notes = order.prune(search(), evidence, best, counts[0])
        models, record.notes = [image.finish(model)], record.notes + notes
    if search.cache_info().currsize:
        record.history = search().history(image.scale**2)
    return models
