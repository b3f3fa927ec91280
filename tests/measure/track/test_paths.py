"""A fitted jet as tracks, against plain propagation of errors; and the epochs that are named."""

from dataclasses import replace

import numpy as np
import pytest
from moving import INNER, OUTER, TIMES, jet_of, objective_of

from cetasks.core.jet.prior import Wander
from cetasks.core.jet.solution import Solution
from cetasks.measure.track.kinematics import Distance
from cetasks.measure.track.paths import about_middle, kinematics
from cetasks.measure.track.quality import Quality


def test_errors_about_the_middle_are_those_of_drawn_paths():
    rng = np.random.default_rng(0)
    root, path = rng.normal(0, 0.01, (6, 6)), np.array([(3.0, 4.0), (0.6, 0.8), (0.0, 0.0)])
    fit = about_middle(path, (root @ root.T).reshape(3, 2, 3, 2), np.zeros((2, 2)), 1.5)
    p, v, a = (path + (rng.normal(size=(20_000, 6)) @ root.T).reshape(-1, 3, 2)).swapaxes(0, 1)
    out = 0.6 + 0.8j
    np.testing.assert_allclose(fit.terms, [6.5 * out, out, 0])
    assert fit.error(out) == pytest.approx(np.std((p + 1.5 * v + 1.125 * a) @ [0.6, 0.8]), 0.03)
    assert fit.error(0, 1j * out) == pytest.approx(np.std((v + 1.5 * a) @ [-0.8, 0.6]), 0.03)


def solution_of(jet, true=None):
    covariances = np.tile(1e-4 * np.diag([1, 1, 1, 1, 0, 0]).reshape(3, 2, 3, 2), (3, 1, 1, 1, 1))
    shines, variances = np.ones((6, 3), bool), np.ones((6, 3, 4))
    objective = objective_of(true or jet)
    return Solution(
        objective,
        jet,
        jet,
        shines,
        variances,
        covariances,
        np.zeros((3, 2, 2)),
        np.zeros(3, bool),
        False,
    )


def test_tracks_are_numbered_by_age_and_a_dispute_widens_the_error():
    solution = solution_of(jet_of(INNER, OUTER))
    solution.shines[0, 1] = False
    solution.disputes[2] = 0.2**2 * np.outer([0.8, 0.6], [0.8, 0.6])
    outer, inner = kinematics(solution, 2020 + TIMES, 5, Distance(), "", "").tracks
    assert (outer.label, outer.flags, outer.robust) == (1, ["insignificant", "ambiguous"], False)
    assert outer.values["mu"] == pytest.approx((0.5, np.hypot(0.2, 0.01)))
    assert (inner.label, inner.flags, inner.motion.middle) == (2, [], 2020.25)
    assert inner.values["r"].value == pytest.approx(np.hypot(0.96, 0.845))
    assert kinematics(solution, 2020 + TIMES, 6, Distance(), "", "").tracks[1].flags == ["short"]


def test_a_speed_at_its_limit_and_a_wide_wander_are_not_robust():
    solution = solution_of(jet_of(INNER, OUTER))

    def tracks(**changes):
        changed = replace(solution, objective=replace(solution.objective, **changes))
        return kinematics(changed, 2020 + TIMES, 5, Distance(), "", "").tracks

    assert [(t.flags, t.robust) for t in tracks(fastest=0.5)] == [(["limited"], False), ([], True)]
    assert not any(track.robust for track in tracks(wander=Wander(0.4)))


def test_the_epoch_with_emission_left_or_a_jump_is_named():
    jet, true = jet_of(INNER, OUTER), jet_of(INNER, OUTER, (0.0, (1, 2), (0, 0), 0.4))
    assert not Quality.measure(solution_of(jet)).faults()
    true.flux[3, 3] = 0.05
    quality = Quality.measure(solution_of(jet, true.at(true.vector)))
    assert list(quality.faults()) == [3] and "chi-squared" in quality.faults()[3]
    assert quality.highest[3] == pytest.approx(0.05, 0.1)
    jumped = replace(jet, components=jet.components.copy())
    jumped.components[2, 1:, 1] = 0.3
    assert "do not follow" in Quality.measure(solution_of(jumped)).faults()[2]
