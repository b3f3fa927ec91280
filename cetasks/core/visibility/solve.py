"""From visibilities and a problem to the best model and its covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.core.model.space import Model
from cetasks.core.search import moves, order, tuning
from cetasks.core.visibility.search import FieldSearch
from cetasks.core.search.polish import Pace, polish
from cetasks.core.search.record import SearchRecord
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.evidence import VisibilityEvidence
from cetasks.core.visibility.field import Mapper
from cetasks.core.visibility.limits import build_space
from cetasks.core.visibility.links import Links
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.scaled import Scaled
from cetasks.core.visibility.shapes import FluxSpace

ROUNDS = 8
CONVERGED = 0.1
FINAL = Pace(1e-7, 40, 1e-6)


@dataclass(frozen=True)
class Solution:
    dataset: VisibilityData
    space: FluxSpace
    model: Model
    gram: Array
    record: SearchRecord


def solve(data: Visibilities, problem: Problem) -> Solution:
    scaled = Scaled.about(data, _origin(data, problem))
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
    model, gram = _finish(dataset, space, model)
    return Solution(dataset, space, model, gram, record)


def _origin(data: Visibilities, problem: Problem) -> Array:
    """The brightest guess, or else the dirty map's peak, in arcseconds."""
    box = np.array([problem.bound("east"), problem.bound("north")]).T
    if problem.guesses:
        return np.clip(max(problem.guesses, key=lambda guess: abs(guess.flux)).offset, *box)
    scaled = Scaled.about(data, np.clip(np.zeros(2), *box))
    per_beam = scaled.per_beam
    mapper = Mapper(per_beam.T.astype(np.float32) @ scaled.uv, scaled.weights, per_beam, scaled.box(problem))
    peak = mapper.highest(scaled.values * scaled.weights, 0.0)
    return np.clip(scaled.origin + scaled.pixel * per_beam @ peak.place, *box)


def _scan(search: FieldSearch, model: Model, problem: Problem, record: SearchRecord) -> Model:
    evidence = VisibilityEvidence(search, problem.comptype)
    found = order.scan(order.growing(search, model, problem.counts), evidence, problem.automatic)
    record.scan = found.rows
    return search.best(found.best.model, 0, 2 * tuning.SCAN_PATIENCE)


def _finish(dataset: VisibilityData, space: FluxSpace, model: Model) -> tuple[Model, Array]:
    for _ in range(ROUNDS):
        data = dataset.measurements(space.gaussians(model.params), 0.0)
        before = data.evaluate(space.shape, model.params, 0.0)[0]
        model = polish(data, space, model, Pace(1e-6, 200, 1e-4))
        if before - model.rss < CONVERGED * dataset.residual.noise.variance:
            break
    dataset.update(space.gaussians(model.params))
    data = dataset.finest()
    model = polish(data, space, model, FINAL)
    model = model.take(model.order, keep_fit=True)
    dataset.update(space.gaussians(model.params))
    return model, data.evaluate(space.shape, model.params, 0.0)[1]()
