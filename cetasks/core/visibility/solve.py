"""From visibilities and a problem to the best model."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.core.model.space import Model
from cetasks.core.search import order, tuning
from cetasks.core.search.polish import Pace, polish
from cetasks.core.search.record import SearchRecord
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.evidence import VisibilityEvidence, penalty
from cetasks.core.visibility.field import WIDEST, Mapper, noise_peak
from cetasks.core.visibility.limits import build_space
from cetasks.core.visibility.links import Links
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.scaled import Scaled
from cetasks.core.visibility.search import FieldSearch
from cetasks.core.visibility.shapes import FluxSpace
from cetasks.core.visibility.solution import Solution

CENTRED = 2.0  # beams: a source this near the phase centre keeps it as the origin
ROUNDS = 8  # of measuring the gains and polishing, at most; two or three are usual
CONVERGED = 0.1  # in chi-squared: a round that gains less moved nothing by a third of its error
ON_BINS = Pace(1e-6, 200, 1e-4)  # blends lie in long flat valleys, and steps on bins are cheap
ON_ALL = Pace(1e-7, 40, 1e-6)  # the bins' minimum is within a step or two


def solve(data: Visibilities, problem: Problem) -> Solution:
    """Raises NoFit where the data hold nothing to fit."""
    scaled = _centred(data, problem)
    dataset, record = VisibilityData(scaled, Links.find(data), problem), SearchRecord()
    space, model = build_space(problem, scaled)
    dataset.take_in(model.params[:, CENTRE])
    if problem.counts:
        search = FieldSearch(dataset, space, problem.seed, problem.effort)
        if len(model):
            model = search.recentre(model)
        if len(problem.counts) == 1 and not problem.automatic:
            model = search.best(model, problem.counts[0], tuning.PATIENCE)
        else:
            model = _scan(search, model, problem, record)
    model, curvature = _finish(dataset, space, model)
    if not problem.guesses and not _is_detected(dataset, len(model), problem.comptype):
        if problem.automatic:
            raise NoFit("there is no significant emission")
        record.warnings.append("The components explain no more than noise peaks would.")
    return Solution(problem, dataset, space, model, curvature, record)


def _is_detected(dataset: VisibilityData, count: int, comptype: str) -> bool:
    scaled, left = dataset.scaled, dataset.residual.rss
    earned = 2 * len(scaled) * (scaled.power - left)
    return earned > count * penalty(dataset.radius, comptype) * left


def _centred(data: Visibilities, problem: Problem) -> Scaled:
    """About the brightest guess, or else the dirty map's peak."""
    box = np.array([problem.bound("east"), problem.bound("north")]).T
    scaled = Scaled.about(data, np.clip(np.zeros(2), *box))
    per_beam = scaled.pixel * scaled.per_beam
    if problem.guesses:
        source = max(problem.guesses, key=lambda guess: abs(guess.flux)).offset
    else:
        mapper = Mapper.of(scaled.uv, scaled.weights, scaled.per_beam, scaled.box(problem))
        peak = mapper.highest(scaled.values * scaled.weights, 0.0)
        # No noise is stronger than the data. Without a clear peak, the source is at the centre.
        is_clear = peak.height**2 > noise_peak(WIDEST) * scaled.power / (2 * len(scaled))
        source = scaled.origin + per_beam @ peak.place * is_clear
    if np.hypot(*np.linalg.solve(per_beam, source - scaled.origin)) < CENTRED:
        return scaled
    del scaled  # large data are not held twice
    return Scaled.about(data, np.clip(source, *box))


def _scan(search: FieldSearch, model: Model, problem: Problem, record: SearchRecord) -> Model:
    evidence, counts = VisibilityEvidence(search, problem.comptype), problem.counts
    scan = order.scan(order.growing(search, model, counts), evidence, problem.automatic)
    record.scan, record.stop_reason = scan.rows, scan.reason or "the range asked for is done"
    if problem.automatic and not scan.reason:
        record.stop_reason = f"it reached its limit of {counts[-1]}"
    model = search.best(scan.best.model, 0, 2 * tuning.SCAN_PATIENCE)
    model, dropped = order.prune(search, evidence, evidence.step(model), counts[0])
    record.notes += dropped
    record.notes.append(
        f"Chose {len(model)} components. The scan stopped because {record.stop_reason}."
    )
    if problem.automatic and not scan.reason and len(model) == counts[-1]:
        record.warnings.append(
            f"The scan stopped because {record.stop_reason} components. Raise maxcomp."
        )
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
