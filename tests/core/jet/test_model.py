"""The moving model and its prior, against the formulae and SciPy's distributions."""

import moving
import numpy as np
import pytest
from moving import FWHM, INNER, OUTER, TIMES, jet_of, jostled, with_cone
from scipy import stats

from cetasks.core.jet.prior import Prior, Wander
from cetasks.core.optimise.bordered import Bordered


def test_sources_follow_the_paths():
    jet = jostled(with_cone(jet_of(OUTER, INNER)))
    t, (east, north, brightness) = TIMES[4], jet.frames[4]
    (p, v, a), (flux, *wander, variance) = jet.paths[2], jet.components[4, 2]
    place = np.add([east, north], p + v * t + a * t**2 / 2 + wander)
    np.testing.assert_allclose(jet.sources[4, 2], [flux, *place, variance, 0, variance])
    assert jet.sizes[4, 2] == pytest.approx(FWHM * variance**0.5)
    flux, distance, angle, variance = jet.smooth[3]
    along = np.array([np.sin(angle), np.cos(angle)])
    shape = variance * np.eye(2) + (distance / 4) ** 2 * np.outer(along, along)
    expected = [flux * brightness, *(distance * along + [east, north]), *shape.flat[[0, 1, 3]]]
    np.testing.assert_allclose(jet.sources[4, 6], expected)


def test_a_knot_gets_the_weighted_line_and_can_be_taken_out():
    rng = np.random.default_rng(1)
    rows, weights = rng.uniform(0.1, 1, (6, 4)), np.array([0, 1, 2, 0.5, 3, 1])
    jet = jet_of(OUTER).with_knot(rows, weights, 7)
    line = np.polyfit(TIMES, rows[:, 1:3], 1, w=weights**0.5)
    np.testing.assert_allclose(jet.paths[2], [line[1], line[0], (0, 0)])
    np.testing.assert_allclose(jet.placed[1:, 2], rows[1:])
    np.testing.assert_allclose(jet.placed[0, 2, 1:3], line[1] + TIMES[0] * line[0])
    rest = jet.without(1)
    assert list(rest.labels) == [0, 7] and list(rest.knots) == [1]
    np.testing.assert_array_equal(rest.at(rest.vector).placed[:, 1], jet.placed[:, 2])


def test_wander_is_an_ornstein_uhlenbeck_process():
    jet = jet_of(OUTER)
    prior, moved = (
        Prior(jet, Wander(0.2, 0.03, 0.6), 0.5, 1e-3, jet.flux < 0),
        jet.at(jet.vector.copy()),
    )
    moved.components[..., 1:3] = np.random.default_rng(0).normal(0, 0.05, (6, 2, 2))
    correlation = 0.6 ** (np.abs(TIMES[:, None] - TIMES) / np.median(np.diff(TIMES)))
    squares = volume = 0
    for knot, rms in enumerate([0.03 * 0.5, 0.2 * np.hypot(0.4, 0.1)]):
        wander = moved.components[:, knot, 1:3]
        squares += np.trace(wander.T @ np.linalg.solve(rms**2 * correlation, wander))
        volume += 2 * np.linalg.slogdet(rms**2 * correlation)[1]
    assert prior.cost(moved) - prior.cost(jet) == pytest.approx(squares)
    assert prior.log_volume == pytest.approx(volume)


def cost_of(jet, part, index, factor):
    prior, changed = Prior(jet, Wander(), 0.5, 1e-9, jet.flux < 0), jet.at(jet.vector.copy())
    getattr(changed, part)[index] *= factor
    return prior.cost(changed) - prior.cost(jet)


def test_steps_of_flux_and_size_have_students_distribution():
    def expected(step):
        return 2 * (stats.t.logpdf(0, 20) - stats.t.logpdf(step, 20))

    times = np.array([-2.0, -1, 0, 3])
    standing = jet_of((0.1, (2, 0), (0, 0), 0.4), times=times)
    assert cost_of(standing, "components", (0, 1, 0), 2) == pytest.approx(expected(np.log(2) / 0.3))
    late = expected(np.log(2) / (0.3 * 2**0.5))  # after three usual gaps
    assert cost_of(standing, "components", (3, 1, 0), 2) == pytest.approx(late)
    grown = expected(np.log(np.hypot(0.8, 0.1) / np.hypot(0.4, 0.1)) / 0.2)
    assert cost_of(standing, "components", (0, 1, 3), 4) == pytest.approx(grown)
    going = jet_of((0.1, (3, 0), (1, 0), 0.4), times=times)
    loose = expected(np.log(2) / np.hypot(0.3, 1.5 * np.log(2.25 / 1.25)))
    assert cost_of(going, "components", (0, 1, 0), 2) == pytest.approx(loose)
    newborn = jet_of((0.1, (1, 0), (1, 0), 0.4), times=times)
    assert cost_of(newborn, "components", np.s_[:2, 1, 0], 1e-3) < 1


def test_a_knot_that_the_user_ends_pays_nothing_to_vanish():
    jet = jet_of(OUTER)
    jet.flux[3:, 1] = 0
    assert Prior(jet, Wander(), 0.5, 1e-3, jet.flux == 0).cost(jet) < 0.01
    assert Prior(jet, Wander(), 0.5, 1e-3, jet.flux < 0).cost(jet) > 30


def test_smooth_jet_pays_for_bumps_bends_and_gaps():
    jet = with_cone(jet_of())
    assert cost_of(jet, "smooth", (2, 0), np.e) == pytest.approx(6 / 0.2**2, 1e-4)
    assert cost_of(jet, "smooth", (2, 2), 1 / 0.9) == pytest.approx(2 * (0.1 / 0.05) ** 2)
    assert cost_of(jet, "smooth", (2, 1), np.exp(0.04)) == pytest.approx(2)
    assert cost_of(jet, "frames", (1, 2), 1.2) == pytest.approx(4)


def test_a_power_law_is_free_and_a_curve_costs_its_integral_on_the_uneven_mesh():
    jet = with_cone(jet_of())
    logs = np.log(jet.smooth[:, 1]) / 0.4
    assert cost_of(jet, "smooth", np.s_[:, 0], np.exp(-logs)) == pytest.approx(0, abs=1e-6)
    span = logs[-2:].mean() - logs[:2].mean()
    curved = cost_of(jet, "smooth", np.s_[:, 0], np.exp(-0.1 * logs**2 / 2))
    assert curved == pytest.approx(span * (0.1 / 0.2) ** 2, 1e-4)


def test_smooth_jet_is_even_along_its_length_and_ends_abruptly():
    flux, east, north, *shape = with_cone(jet_of()).sources[0, 1:].T
    distance, variance = np.hypot(east, north), shape[0] + shape[2]
    spread = np.sqrt(variance - 2 * with_cone(jet_of()).smooth[:, 3])
    places = distance[-1] * np.append(np.geomspace(0.2, 0.95, 50), 1.2)
    profile = stats.norm.pdf(places[:, None], distance, spread) @ flux * places
    assert np.abs(profile[:-1] / profile[0] - 1).max() < 0.2 and profile[-1] < 0.02 * profile[0]


def test_prior_equations_are_the_slopes_of_its_cost():
    plain = with_cone(jet_of(OUTER, times=TIMES[:3]))
    jet, prior = jostled(plain), Prior(plain, Wander(0.2, 0.03, 0.5), 0.5, 1e-3, plain.flux < 0)
    own, shared = 3 + 4 * 2, jet.paths.size + jet.smooth.size

    def equations(at):
        shapes = (3, own, own), (2, own), (3, own, shared), (shared, shared), at.vector.size
        prior.add_to(found := Bordered(*map(np.zeros, shapes)), at)
        return found

    expected = -moving.slopes(prior.cost, jet, 1e-7) / 2
    np.testing.assert_allclose(equations(jet).slope, expected, 1e-4, 1e-5)
    # Where every term is zero, Gauss-Newton's curvature is the exact one.
    plain.smooth[:, 3] = 0.01
    exact = -moving.slopes(lambda at: equations(at).slope, plain, 1e-8)
    np.testing.assert_allclose(moving.dense(equations(plain)), exact, 1e-3, 1e-6)
