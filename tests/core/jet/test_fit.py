"""The joint least squares and its errors, against finite differences and plain weighted fits."""

from dataclasses import replace

import moving
import numpy as np
import pytest
from moving import INNER, OUTER, TIMES, jet_of, jostled, objective_of, with_cone

from cetasks.core.jet.errors import Linearised, accelerating
from cetasks.core.jet.prior import Wander


def test_normal_equations_are_those_of_a_numerical_jacobian():
    true = with_cone(jet_of(OUTER, times=TIMES[::2]))
    objective, jet = objective_of(true), jostled(true)

    def residual(at):
        parts = []
        for epoch, sources in zip(objective.likelihood.epochs, at.sources, strict=True):
            model = moving.transform(sources, epoch.samples.uv) * epoch.samples.scales
            parts.append(epoch.samples.values - np.append(model.real, model.imag))
        return np.concatenate(parts)

    jacobian, left = -moving.slopes(residual, jet), residual(jet)
    norms = np.linalg.norm(jacobian, axis=1) + 1e-9
    chi2, equations = objective.chi2(jet)
    assert chi2 == pytest.approx(left @ left, 1e-4)
    np.testing.assert_allclose(equations().slope / norms, jacobian @ left / norms, 1e-3, 1e-2)
    difference = moving.dense(equations()) - jacobian @ jacobian.T
    assert np.abs(difference / np.outer(norms, norms)).max() < 1e-4


def test_fit_finds_the_truth_and_keeps_to_the_speed_limit():
    true = jet_of(OUTER, INNER)
    objective, start = objective_of(true), replace(jostled(true), curved=true.curved)
    jet, criterion = objective.fit(start)
    np.testing.assert_allclose(jet.paths, true.paths, atol=0.01)
    np.testing.assert_allclose(jet.flux, true.flux, atol=0.01)
    cost = objective.chi2(jet)[0] + objective.prior(start).cost(jet)
    assert criterion == pytest.approx(cost + objective.price(jet))
    slow = replace(objective, fastest=0.4).fit(true)[0]
    assert np.hypot(*slow.paths[1, 1]) == pytest.approx(0.4, 1e-3)


def test_signal_and_place_errors_are_those_of_a_lone_component():
    jet = jet_of((0.1, (4, 3), (0, 0), 0.4))
    objective = objective_of(jet)
    curvature = objective.chi2(jet)[1]().blocks.mean(axis=0).diagonal()[7:10]
    assert objective.signal(jet)[0, 1] == pytest.approx(0.1**2 * curvature[0], 0.1)
    assert objective.place_errors(jet)[0, 1] == pytest.approx(curvature[1:].mean() ** -0.5, 0.1)


def test_own_signal_is_what_a_blend_leaves():
    """Two points whose beams overlap by c keep 1 - c^2 of their squared signal-to-noise ratios."""
    objective = objective_of(jet := jet_of((0.1, (4, 3), (0, 0), 0), (0.1, (4.1, 3), (0, 0), 0)))
    overlap = np.exp(-4 * np.log(2) * (0.1 / moving.BEAM) ** 2)
    shares = np.mean(objective.own_signal(jet) / objective.signal(jet), axis=0)
    np.testing.assert_allclose(shares, [1, 1 - overlap**2, 1 - overlap**2], rtol=0.1)


def test_price_counts_paths_epochs_and_the_smooth_jet():
    jet = jet_of((0.1, (4, 3), (0.4, 0.3), 0.0))
    objective, each = objective_of(jet), np.log1p(100**2)
    assert objective.price(jet) == pytest.approx(30 + 6 * each)
    assert replace(objective, markup=2).price(with_cone(jet)) == pytest.approx(340 + 12 * each)
    jet.flux[:, 1] = [0, 0.002, 0.01, 0.1, 0.1, 0.1]
    np.testing.assert_allclose(objective.path_weights(jet)[:4, 1], [0, 0, 0.5, 0.99], atol=1e-3)


def test_a_knot_is_dark_before_its_ejection_and_unseen_outside_the_map():
    jet = jet_of((0.1, (0.5, 0), (1, 0), 0.2))
    objective = objective_of(jet)
    last = objective.likelihood.epochs[5]
    last.samples = last.samples._replace(field=np.array([[-3, -3], [1.9, 3]]))
    assert list(objective.may_shine(jet)[:, 1]) == [False, False, True, True, True, True]
    assert list(objective.fit(jet)[0].flux[:, 1] > 0) == [False, False, True, True, True, True]
    assert list(last.waves(jet.sources[5]).any(axis=(1, 2))) == [True, False]
    assert list(objective.signal(jet)[4:, 1] > 0) == [True, False]


def test_a_fit_lengthens_a_life_by_two_epochs_and_computes_no_others():
    true = jet_of(OUTER)
    objective, start = objective_of(true), true.at(true.vector)
    start.flux[1:, 1] = 0
    lit = objective.may_shine(start)
    assert list(lit[:, 1]) == [True] * 3 + [False] * 3
    (few, part), (every, whole) = objective.chi2(start, lit), objective.chi2(start)
    assert few == pytest.approx(every, 1e-5)
    np.testing.assert_allclose(part().blocks[2], whole().blocks[2], 1e-4, 1e-2)
    np.testing.assert_allclose(part().blocks[4, :7, :7], whole().blocks[4, :7, :7], 1e-4, 1e-2)
    assert not part().blocks[4, 7:].any()


def wandering(rms, seed, times):
    jet = jet_of(OUTER, INNER, (0.1, (-2, 3), (-0.2, 0.3), 0.4), times=times)
    steps = np.random.default_rng(seed).normal(size=(len(times), 3, 2))
    jet.components[:, 1:, 1:3] = rms * np.hypot(jet.sizes[:, 1:, None], 0.1) * steps
    return jet.at(jet.vector)


@pytest.mark.parametrize("rms", [0.03, 0.15])
def test_wander_is_measured_and_gives_the_errors_of_a_straight_line(rms):
    times = np.linspace(-1.5, 1.5, 12)
    true = wandering(rms, 3, times)
    objective = objective_of(true, noise=1e-4)
    jet = objective.fit(true)[0]
    wander = Linearised(objective, jet).likeliest_wander()
    assert (
        wander.knots == pytest.approx(rms, 0.35) and wander.core < rms / 3 and wander.memory < 0.5
    )
    covariance = Linearised(replace(objective, wander=wander), jet).path_covariances()[1]
    line = (rms * np.hypot(0.4, 0.1)) ** 2 / np.array([12, times @ times])
    ratios = np.sqrt(np.einsum("axax->ax", covariance)[:2] / line[:, None])
    assert ratios.min() > 0.8 and ratios.max() < 1.5


def test_a_knot_that_strays_more_than_the_others_gets_wider_errors():
    true = wandering(0.03, 0, np.linspace(-1.5, 1.5, 12))
    true.components[:, 3, 1:3] *= 5
    objective = objective_of(true := true.at(true.vector), Wander(0.08, 0.001), noise=1e-4)
    covariances = Linearised(objective, objective.fit(true)[0]).path_covariances()
    assert 1.5 < covariances[3, 1, 0, 1, 0] / covariances[1, 1, 0, 1, 0] < 6


def test_only_a_long_curved_path_accelerates():
    for count, expected in (10, [False, True, False]), (9, [False] * 3):
        straight = jet_of(OUTER, INNER, times=np.linspace(-1.5, 1.5, count))
        curved = straight.at(straight.vector.copy())
        curved.paths[1, 2] = 0.1, 0.05
        objective = objective_of(curved, Wander(0.02, 0.001))
        assert list(accelerating(objective, objective.fit(straight)[0])) == expected
