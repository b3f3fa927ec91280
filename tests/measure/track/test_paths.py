"""A fitted jet as tracks, against plain propagation of errors; and the epochs that are named."""

from dataclasses import replace

import numpy as np
import pytest
from moving import INNER, OUTER, TIMES, jet_of, objective_of, table_of

from cetasks.core.jet.solution import JetSolution
from cetasks.core.track.link import Links
from cetasks.measure.track.kinematics import Distance
from cetasks.measure.track.paths import about_middle, kinematics
from cetasks.measure.track.quality import Quality


def test_errors_about_the_middle_are_those_of_drawn_paths():
    rng = np.random.default_rng(0)
    root, path = rng.normal(0, 0.01, (6, 6)), np.array([(3.0, 4.0), (0.6, 0.8), (0.0, 0.0)])
    fit = about_middle(path, (root @ root.T).reshape(3, 2, 3, 2), 1.5)
    p, v, a = (path + (rng.normal(size=(20_000, 6)) @ root.T).reshape(-1, 3, 2)).swapaxes(0, 1)
    out = 0.6 + 0.8j
    np.testing.assert_allclose(fit.terms, [6.5 * out, out, 0])
    assert fit.error(out) == pytest.approx(np.std((p + 1.5 * v + 1.125 * a) @ [0.6, 0.8]), 0.03)
    assert fit.error(0, 1j * out) == pytest.approx(np.std((v + 1.5 * a) @ [-0.8, 0.6]), 0.03)


def solution_of(jet, true=None, separate=None):
    """The epochs' own fits have found the jet `separate`, or else this one."""
    covariances = np.tile(1e-4 * np.diag([1, 1, 1, 1, 0, 0]).reshape(3, 2, 3, 2), (3, 1, 1, 1, 1))
    shines, variances = np.ones((6, 3), bool), np.ones((6, 3, 4))
    found, labels = table_of(separate or jet)
    links = Links(labels, np.ones(len(labels)), np.zeros(6, complex), np.zeros(6))
    errors = variances, covariances, np.zeros(3, bool)
    return JetSolution(objective_of(true or jet), jet, jet, shines, *errors, 0.0, found, links)


def tracks_of(solution, fewest=5):
    return kinematics(solution, 2020 + TIMES, fewest, Distance(), "", "").tracks


def test_tracks_are_numbered_by_age():
    solution = solution_of(jet_of(INNER, OUTER))
    solution.shines[0, 1] = False
    outer, inner = tracks_of(solution)
    assert (outer.label, outer.flags, outer.robust) == (1, [], True)
    assert outer.values["mu"] == pytest.approx((0.5, 0.01))
    assert (inner.label, inner.flags, inner.motion.middle) == (2, [], 2020.25)
    assert inner.values["r"].value == pytest.approx(np.hypot(0.96, 0.845))
    assert tracks_of(solution, 6)[1].flags == ["short"]


@pytest.mark.parametrize(
    ("other", "doubts"),
    [
        ((0.1, (2.4, 1.8), (0.41, 0.3), 0.4), []),
        ((0.1, (2.4, 1.8), (0.46, 0.3), 0.4), ["unconfirmed"]),
        ((0.1, (2.6, 1.8), (0.4, 0.3), 0.4), ["unconfirmed"]),
    ],
)
def test_a_speed_needs_the_same_place_and_velocity_from_the_separate_analysis(other, doubts):
    solution = solution_of(jet_of(INNER, OUTER), separate=jet_of(INNER, other))
    assert [track.doubts for track in tracks_of(solution)] == [doubts, []]


def test_doubtful_links_a_speed_limit_and_an_outshone_core_are_not_robust():
    solution = solution_of(jet_of(INNER, OUTER))
    solution.links.probability[solution.links.labels == 1] = 0.8
    solution = replace(solution, objective=replace(solution.objective, fastest=0.5))
    assert [track.doubts for track in tracks_of(solution)] == [["limited"], ["unconfirmed"]]
    outshone = solution_of(jet_of((2.0, *INNER[1:]), OUTER))
    assert [track.doubts for track in tracks_of(outshone)] == [["doubtful_core"]] * 2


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
