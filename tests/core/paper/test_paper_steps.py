"""The paper's parameters, its estimate, and the two searches, on planes in memory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import ClassicSettings, Guess, Problem, Strategy
from cetasks.core.model.gaussians import render
from cetasks.core.paper import classic, multivariate
from cetasks.core.paper.coordinates import Coordinates
from cetasks.core.paper.estimate import Estimate, Runs
from cetasks.core.paper.parameters import PaperSpace
from cetasks.core.paper.solve import solve_by_paper
from validation.synthetic import EAST_LEFT, Jet, from_paper

# x, y, a, e, theta and peak. The first angle is at the end of the paper's range.
PAIR = [(10, 12, 3.0, 0.7, -89, 1.0), (17, 16, 3.5, 0.6, 30, 0.3)]
VECTOR = np.append(np.roll(PAIR, 1, axis=1), 0)
JET = Jet(from_paper(PAIR), (28, 26), 4 * np.eye(2), 1e-3)
PROBLEM = Problem(JET.noisy(0), EAST_LEFT, JET.beam)


def space_of(problem=PROBLEM):
    image = NormalisedImage(problem)
    return PaperSpace(image, image.plane, 2, guided=False, most_eccentric=0.95)


def quiet(*_):
    pass


@pytest.mark.parametrize("turn", [0, 25])
def test_vector_is_the_papers_model_however_the_pixels_lie(turn):
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    to_sky = 0.3 * EAST_LEFT @ [[cos, -sin], [sin, cos]]
    found = space_of(replace(PROBLEM, to_sky=to_sky)).gaussians(VECTOR)
    np.testing.assert_allclose(found, from_paper(np.subtract(PAIR, [0, 0, 0, 0, turn, 0])))


def test_a_free_angle_has_no_wall_and_the_rest_are_clipped():
    space, vectors = space_of(), np.tile(VECTOR, (2, 1))
    vectors[:, 4:6] = [(1.2, -95), (-0.1, 80)]
    space.into_range(vectors, VECTOR)
    np.testing.assert_allclose(vectors[:, 4:6], [(0.95, -95), (0, -100)])
    assert not space.on_bound(vectors[1]).any() and space.on_bound(vectors[0])[0]


def test_an_estimates_angle_is_taken_on_the_side_of_its_bounds():
    guess = Guess(JET.gaussians[0], pa=170.0)
    space = space_of(replace(PROBLEM, guesses=(guess,), bounds={"pa": (-20, 20)}))
    assert space.start[5] + 90 == pytest.approx(-10)


def test_a_very_long_beam_is_within_the_ranges():
    space = space_of(replace(PROBLEM, beam=np.diag([1.0, 25.0])))
    assert space.upper[3] > 5 and space.upper[4] > np.sqrt(1 - 1 / 25)


def test_coordinates_describe_the_same_models():
    coordinates = Coordinates(space_of())
    point = coordinates.points(VECTOR[None])
    assert np.exp(point[0, 3]) == pytest.approx(3.0 * (1 - 0.7**2) ** 0.25)
    np.testing.assert_allclose(coordinates.vectors(point)[0], VECTOR, atol=1e-9)


def test_equations_10_and_11_whatever_the_labels_and_turns():
    samples = VECTOR + np.random.default_rng(0).normal(0, 0.01, (3, 13))
    sprod = np.array([2.0, 1.0, 3.0])
    mixed = samples.copy()
    mixed[0, :12], mixed[2, 5] = np.roll(samples[0, :12], 6), samples[2, 5] + 180
    runs = Runs([], 0, mixed, np.log(1e-200 * sprod), 0, 0)
    estimate = Estimate.of(runs, space_of(), "sprod")
    covariance = np.cov(samples.T, aweights=sprod**-2, ddof=0)
    np.testing.assert_allclose(estimate.values, np.average(samples, 0, sprod**-2))
    np.testing.assert_allclose(estimate.errors, np.sqrt(covariance.diagonal()))
    np.testing.assert_allclose(estimate.covariance(estimate.samples), covariance, atol=1e-12)


def test_samples_are_independent_and_normal():
    drawn = classic.standard_normal(np.random.default_rng(0), 3, 20_001)
    assert drawn.shape == (3, 20_001) and stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    halves = np.vstack([drawn[:, :10_000], drawn[:, 10_001:]])
    np.testing.assert_allclose(np.corrcoef(halves), np.eye(6), atol=0.04)


def test_classic_keeps_the_elite_of_all_its_batches(monkeypatch):
    batches, elites, batch = [], [], classic._ClassicRun._batch
    monkeypatch.setattr(classic, "usable_cores", lambda: 1)
    monkeypatch.setattr(
        classic._ClassicRun, "_batch", lambda *args: batches.append(batch(*args)) or batches[-1]
    )
    monkeypatch.setattr(classic.CrossEntropy, "should_stop", lambda *_: bool(elites))
    monkeypatch.setattr(classic.CrossEntropy, "tell", lambda _, elite: elites.append(elite))
    classic.search(space_of(), ClassicSettings(5000, 1, 1), Strategy(objective="sprod"), quiet)
    samples, scores = map(np.concatenate, zip(*batches, strict=True))
    assert len(np.unique(samples, axis=0)) == 5000
    np.testing.assert_allclose(elites[0], samples[scores.argsort(kind="stable")[:250]], atol=1e-5)


def test_classic_finds_an_angle_at_the_end_of_its_range():
    strategy = Strategy(range(2, 3), classic=ClassicSettings(400, 400, 1), objective="sprod")
    found = solve_by_paper(PROBLEM, replace(strategy, weighted_mean=True), quiet)
    np.testing.assert_allclose(found.gaussians, JET.gaussians, rtol=0.03, atol=0.1)
    assert found.record.held == []


@pytest.mark.parametrize(("objective", "noise"), [("sprod", 1e-3), ("lsq", 1e-3), ("sprod", 0)])
def test_ce_is_as_good_as_the_truth(objective, noise):
    plane = replace(JET, rms=noise).noisy(0)
    strategy = Strategy(range(2, 3), objective=objective, method="ce")
    found = solve_by_paper(replace(PROBLEM, plane=plane), strategy, quiet)
    ours, truth = (np.std(plane - render(g, JET.shape)) for g in (found.gaussians, JET.gaussians))
    assert ours < max(truth, 5e-5) and found.record.warnings == []


def test_ce_says_when_its_runs_disagree(monkeypatch):
    monkeypatch.setattr(multivariate, "SETTINGS", replace(multivariate.SETTINGS, max_iterations=3))
    monkeypatch.setattr(multivariate, "AGREEMENT", 1e-6)
    strategy = Strategy(range(2, 3), objective="sprod", method="ce")
    assert "No two of the 8" in solve_by_paper(PROBLEM, strategy, quiet).record.warnings[0]
