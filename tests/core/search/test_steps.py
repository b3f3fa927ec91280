"""Each step of the hybrid search, on a plain map with a numerical Jacobian."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from cetasks.core.model.gaussians import Ellipse, pack, render
from cetasks.core.model.shapes import Cholesky, Convolved
from cetasks.core.model.space import Model, Space
from cetasks.core.search import moves, order
from cetasks.core.search.polish import StopRule, polish
from cetasks.core.search.propose import Candidates
from cetasks.core.search.record import ScanRow, SearchRecord

BEAM, SHAPE = Ellipse(4, 3, 20).covariance, (26, 22)
SPACE = Space(
    Cholesky(np.linalg.inv(np.linalg.cholesky(BEAM))),
    np.array([[0, 0, 0, -1, -1, -3.0]]),
    np.array([[9, 26, 22, 2, 2, 3.0]]),
)
OWN = np.array([Ellipse(3, 2, 70).covariance, Ellipse(4, 2, 140).covariance])
PAIR = pack([1.0, 0.3], [[8.2, 7.1], [17.4, 14.3]], OWN + BEAM)
PLANE = render(PAIR, SHAPE) + np.random.default_rng(0).normal(0, 0.003, SHAPE)


class PlainMap:
    """The search's Measurements, written as simply as can be."""

    def profiles(self, shape, params):
        gaussians = replace(SPACE, shape=shape).gaussians(params)
        gaussians[:, 0] = 1
        return np.array([render(row[None], SHAPE).ravel() for row in gaussians])

    def residual(self, shape, params, offset):
        return PLANE.ravel() - params[:, 0] @ self.profiles(shape, params) - offset

    def jacobian(self, shape, params, offset):
        here = self.residual(shape, params, offset)
        steps = 1e-7 * np.eye(params.size).reshape(-1, *params.shape)
        slopes = [(here - self.residual(shape, params + step, offset)) / 1e-7 for step in steps]
        return np.array([*slopes, np.ones(here.size), here])

    def evaluate(self, shape, params, offset):
        rows = self.jacobian(shape, params, offset)
        return rows[-1] @ rows[-1], lambda: rows @ rows.T

    def residual_map(self, residual):
        return np.indices(SHAPE).reshape(2, -1).T.astype(float), residual


def model_of(gaussians, space=SPACE):
    return Model.empty().plus(space.params(gaussians))


def best_fit(model):
    return polish(PlainMap(), SPACE, model, StopRule(1e-9, 50))


def moments(model):
    """The flux, centroid and second moments, summed over pixels."""
    plane = render(SPACE.gaussians(model.params) + np.r_[0, 20, 20, 0, 0, 0], (70, 70))
    x, y = np.indices(plane.shape)
    return [(plane * term).sum() for term in (1, x, y, x * x, x * y, y * y)]


@pytest.mark.parametrize("shape", [SPACE.shape, Convolved.by(BEAM)], ids=["cholesky", "convolved"])
def test_polish_reaches_scipys_minimum_with_a_zero_level(shape):
    space, data = replace(SPACE, shape=shape, free_offset=True), PlainMap()
    start = model_of(PAIR * [0.7, 1.05, 0.95, 1.4, 1, 1.2], space)
    theirs = least_squares(
        lambda p: data.residual(shape, p[:-1].reshape(2, 6), p[-1]), np.append(start.params, 0)
    )
    found = polish(data, space, start, StopRule(1e-10, 30))
    assert found.settled and found.rss == pytest.approx(2 * theirs.cost, rel=1e-7)
    assert found.offset == pytest.approx(theirs.x[-1], abs=1e-6)


def test_candidate_is_the_missing_source_and_removes_what_it_says():
    one, data = best_fit(model_of(PAIR[:1])), PlainMap()
    found, gains = Candidates(data, SPACE, one, -1, BEAM).search(2, np.random.default_rng(0))
    left = data.evaluate(SPACE.shape, one.plus(found[0]).params, 0.0)[0]
    assert gains[0] == pytest.approx(one.rss - left, rel=0.01)
    assert gains[0] > 0.97 * (one.rss - best_fit(model_of(PAIR)).rss)


def test_removal_costs_are_the_rise_in_rss_of_separate_sources():
    both = best_fit(model_of(PAIR))
    rises = [PlainMap().evaluate(SPACE.shape, both.params[[k]], 0.0)[0] - both.rss for k in (1, 0)]
    np.testing.assert_allclose(moves.removal_costs(PlainMap(), SPACE, both), rises, rtol=0.02)


def test_likeness_is_the_normalised_overlap():
    near = PAIR.copy()
    near[1, 1:3] = 10.5, 9.0
    first, second = (render(row[None], SHAPE).ravel() for row in near)
    overlap = first @ second / np.linalg.norm(first) / np.linalg.norm(second)
    np.testing.assert_allclose(moves.likeness(near), [[0, overlap], [overlap, 0]], rtol=1e-4)


def test_splitting_and_merging_keep_flux_centroid_and_spread():
    model = model_of(PAIR)
    halves = moves.split(SPACE, model, 0, np.random.default_rng(0))
    assert len(halves) == 3 and moments(halves) == pytest.approx(moments(model))
    halves.params[2, 0] *= 0.4
    merged = moves.merge_away(SPACE, halves, 2)
    assert len(merged) == 2 and moments(merged) == pytest.approx(moments(halves))
    assert moves.merge_away(SPACE, model, 1).params.tolist() == model.params[:1].tolist()


def test_a_shake_adds_a_few_times_the_rss_asked_for():
    model, rng, clean = model_of(PAIR), np.random.default_rng(0), render(PAIR, SHAPE)
    shaken = (SPACE.gaussians(moves.shake(SPACE, model, 1e-4, rng).params) for _ in range(100))
    added = np.mean([np.square(render(one, SHAPE) - clean).sum() for one in shaken])
    # To first order: pi for the centre, 3/8 pi for the widths and about pi/16 for the shear.
    assert added == pytest.approx(2 * 4e-4 * np.pi * (1 + 3 / 8 + 1 / 16), rel=0.2)


class GivenChiSquared:
    """An Evidence for models whose chi-squared is listed by their number of components."""

    penalty = 10.0

    def __init__(self, chi2, is_noise, unexplained):
        self.chi2, self.state = chi2, (is_noise, unexplained)

    def assess(self, model):
        count = len(model)
        gain, row = self.chi2[count - 1] - self.chi2[count], ScanRow(count, *[0.0] * 6)
        return order.Step(model, gain, *self.state, self.chi2[count], row)


@pytest.mark.parametrize(
    ("is_noise", "unexplained", "tried", "chosen"),
    [(True, False, 3, 2), (False, False, 4, 2), (False, True, 10, 5)],
)
def test_scan_takes_the_lowest_criterion_and_looks_further_in_structure(
    is_noise, unexplained, tried, chosen
):
    chi2 = np.array([900, 500, 300, 295, 290, 200, 199, 198, 197, 196, 195, 194, 193.0])
    fits = (Model.empty().plus(np.zeros((count, 6))) for count in range(1, 13))
    scan = order.scan(fits, GivenChiSquared(chi2, is_noise, unexplained), automatic=True)
    assert len(scan.best.model) == len(scan.up_to_best()) == chosen and scan.reason
    expected = (chi2 + 10 * np.arange(13))[1 : tried + 1]
    assert [row.criterion for row in scan.rows] == expected.tolist()


def test_only_a_limit_that_left_something_out_is_a_warning():
    record = SearchRecord()
    record.close_scan(3, "", maxcomp=3)
    assert record.stop_reason == "it reached maxcomp=3" and not record.warnings
    record.close_scan(3, "", maxcomp=3, shortfall="more may be needed")
    assert len(record.warnings) == 1 and "Raise maxcomp" in record.warnings[0]
