"""From visibilities and a problem to the best model."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.core.model.space import Model
from cetasks.core.search import moves, order, tuning
from cetasks.core.search.polish import Pace, polish
from cetasks.core.search.record import SearchRecord
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.constraints import build_space
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.distant import distant_peak, has_fringes, main_source
from cetasks.core.visibility.imaging import FURTHEST
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.search import FieldSearch, VisibilityEvidence, penalty
from cetasks.core.visibility.shapes import FluxSpace
from cetasks.core.visibility.solution import Solution

CENTRED = 2.0  # beams: a source this near the phase centre keeps it as the origin
MOST_OUTLIER_FIELDS = 3  # distant sources, for each of which the search starts again
ROUNDS = 8  # of measuring the gains and polishing, at most; two or three are usual
CONVERGED = 0.1  # in chi-squared: a round that gains less moved nothing by a third of its error
ON_BINS = Pace(1e-6, 200, 1e-4)  # blends lie in long flat valleys, and steps on bins are cheap
ON_ALL = Pace(1e-7, 40, 1e-6)  # the bins' minimum is within a step or two


def solve(data: Visibilities, problem: Problem) -> Solution:
    """Raises NoFit where the data hold nothing to fit."""
    outlier_fields: list[Array] = []
    while True:
        solution = _solve(data, problem, outlier_fields)
        distant = _distant(solution) if problem.counts else None
        if distant is None or len(outlier_fields) == MOST_OUTLIER_FIELDS:
            break
        outlier_fields.append(distant)
        del solution  # large data are not held twice
    if distant is not None:
        solution.record.warnings.append(
            f"The field is too wide: there is more emission far out, as at {distant[0]:.5g} arcsec "
            f"east and {distant[1]:.5g} north. Its sidelobes may be among the components. Give "
            "such sources in estimates, or subtract them first."
        )
    if not problem.guesses and not _is_detected(solution):
        if problem.automatic:
            raise NoFit(f"there is no significant emission within {FURTHEST:.0f} beams")
        solution.record.warnings.append("The components explain no more than noise peaks would.")
    return solution


def _distant(solution: Solution) -> Array | None:
    """The offset in arcseconds of a source beyond the field, for which it pays to start again."""
    dataset, problem, worth = solution.dataset, solution.problem, 0.0
    if dataset.residual.noise.is_at_limit or not has_fringes(dataset):
        return None
    if len(solution.model) == problem.counts[-1]:
        data = dataset.measurements(solution.space.gaussians(solution.model.params), 0.0)
        worth = order.NEEDED * moves.removal_costs(data, solution.space, solution.model).min()
    peak, normalised = distant_peak(dataset, worth), dataset.normalised
    return (
        None
        if peak is None
        else normalised.origin + normalised.pixel * normalised.per_beam @ peak.place
    )


def _solve(data: Visibilities, problem: Problem, outlier_fields: list[Array]) -> Solution:
    normalised = _centred(data, problem)
    dataset, record = VisibilityData(normalised, Segments.find(data), problem), SearchRecord()
    space, model = build_space(problem, normalised)
    dataset.take_in(model.params[:, CENTRE])
    dataset.take_in((np.reshape(outlier_fields, (-1, 2)) - normalised.origin) / normalised.pixel)
    if problem.counts:
        search = FieldSearch(dataset, space, problem.seed, problem.effort)
        if len(model):
            model = search.recentre(model)
        if len(problem.counts) == 1 and not problem.automatic:
            model = search.best(model, problem.counts[0], tuning.PATIENCE)
        else:
            model = _scan(search, model, problem, record)
    model, curvature = _finish(dataset, space, model)
    return Solution(problem, dataset, space, model, curvature, record)


def _is_detected(solution: Solution) -> bool:
    dataset, count, comptype = solution.dataset, len(solution.model), solution.problem.comptype
    normalised, left = dataset.normalised, dataset.residual.rss
    earned = 2 * len(normalised) * (normalised.power - left)
    return earned > count * penalty(dataset.radius, comptype) * left


def _centred(data: Visibilities, problem: Problem) -> Normalised:
    """About the brightest guess, or else the dirty map's peak."""
    box = np.array([problem.bound("east"), problem.bound("north")]).T
    normalised = Normalised.about(data, np.clip(np.zeros(2), *box))
    per_beam = normalised.pixel * normalised.per_beam
    if problem.guesses:
        source = max(problem.guesses, key=lambda guess: abs(guess.flux)).offset
    else:
        source = normalised.origin + per_beam @ main_source(normalised, problem)
    if np.hypot(*np.linalg.solve(per_beam, source - normalised.origin)) < CENTRED:
        return normalised
    del normalised  # large data are not held twice
    return Normalised.about(data, np.clip(source, *box))


def _scan(search: FieldSearch, model: Model, problem: Problem, record: SearchRecord) -> Model:
    evidence, counts = VisibilityEvidence(search, problem.comptype), problem.counts
    scan = order.scan(order.growing(search, model, counts), evidence, problem.automatic)
    model = search.best(scan.best.model, 0, 2 * tuning.SCAN_PATIENCE)
    model, dropped = order.prune(search, evidence, evidence.step(model), counts[0])
    record.scan, record.notes = scan.rows, record.notes + dropped
    maxcomp = counts[-1] if problem.automatic and not scan.reason else 0
    shortfall = "more may be needed" if len(model) == maxcomp else ""
    record.close_scan(len(model), scan.reason, maxcomp, shortfall)
    return model


def _finish(dataset: VisibilityData, space: FluxSpace, model: Model) -> tuple[Model, Array]:
    """The minimum on all the data, and its curvature. The gains and the model settle in turn."""
    for _ in range(ROUNDS):
        data = dataset.measurements(space.gaussians(model.params), 0.0)
        before = data.evaluate(space.shape, model.params, 0.0)[0]
        model = polish(data, dataset.confined(space), model, ON_BINS)
        if before - model.rss < CONVERGED * dataset.residual.noise.variance:
            break
    dataset.update(space.gaussians(model.params))
    data = dataset.finest()
    model = polish(data, dataset.confined(space), model, ON_ALL)
    model = model.take(model.order, keep_fit=True)
    dataset.update(space.gaussians(model.params))
    return model, data.curvature(dataset.residual.sources)
