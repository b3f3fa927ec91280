"""Proposals, rearrangements and the whole search, on jets whose knots are known."""

from dataclasses import replace

import numpy as np
import pytest
from moving import INNER, OUTER, TIMES, jet_of, objective_of, problem_of, with_cone

from cetasks.core.jet import moves
from cetasks.core.jet.fit import lifetimes
from cetasks.core.jet.propose import filtered, new_knots
from cetasks.core.jet.search import Search
from cetasks.core.jet.solution import confused, only_reshaped, solve

CROSSING = (0.1, (2, 0), (0.9, 0), 0.2), (0.3, (2, 0.3), (0.2, 0), 0.3)


def test_matched_filter_peaks_at_a_knot_with_its_flux():
    true = jet_of((0.05, (2, -1), (0, 0), 0.4))
    likelihood = objective_of(true, noisy=False).likelihood
    epoch, left = likelihood.epochs[0], likelihood.residuals(jet_of())[0]
    ratios, error = filtered(epoch, epoch.weigh(left[None])[0], np.ones(2), 0.4, np.arange(-3.0, 4))
    assert np.unravel_index(ratios.argmax(), ratios.shape) == (4, 1)
    assert ratios.max() * error == pytest.approx(0.05, 1e-3)


def test_cross_entropy_finds_paths_too_faint_for_one_epoch():
    faint = [(0.005, *knot[1:3], 0.15) for knot in (OUTER, (0, (-1, 2), (-0.3, 0.6)))]
    true, rng = jet_of(*faint), np.random.default_rng(0)
    objective = objective_of(true)
    found = new_knots(objective, jet_of(), rng, 2)
    for knot in true.placed[:, 1:].swapaxes(0, 1):
        rows = min(found, key=lambda rows: np.abs(rows - knot)[:, 1:3].max())
        assert np.abs(rows - knot)[:, 1:3].max() < 0.3
        assert rows[:, 0].mean() == pytest.approx(0.005, 0.3)
    slow = new_knots(replace(objective, fastest=0.2), jet_of(), rng, 1)[0]
    assert np.hypot(*(slow[-1] - slow[0])[1:3]) <= 0.2 * 3


def test_exchange_and_relinking_undo_a_bounce():
    true = jet_of(*CROSSING)
    objective = objective_of(true)
    assert moves.meetings(objective, true) == [(1, 2, 2, False)]
    assert not moves.meetings(objective, jet_of(OUTER, INNER))
    bounced = moves.exchanged(objective, true, 1, 2, 3)
    np.testing.assert_allclose(bounced.flux[:, 1], [0.1] * 3 + [0.3] * 3)
    np.testing.assert_allclose(
        moves.exchanged(objective, bounced, 1, 2, 3).paths, true.paths, atol=1e-9
    )
    true = jet_of(OUTER, INNER)
    assert moves.relinked(objective, true) is None
    mended = moves.relinked(objective, moves.exchanged(objective, true, 1, 2, 3))
    np.testing.assert_allclose(sorted(mended.paths[:, 1, 0]), [0, 0.24, 0.4], atol=1e-9)


def test_merger_keeps_flux_and_centroid():
    jet = jet_of(*CROSSING)
    merged = moves.merged(objective_of(jet), jet, 1, 2)
    np.testing.assert_allclose(merged.flux[:, 1], 0.4)
    np.testing.assert_allclose(merged.paths[1, :2], [(2, 0.225), (0.375, 0)], atol=1e-9)


def test_straightening_a_path_leaves_the_sky_as_it_is():
    jet = replace(jet_of(OUTER), curved=np.array([False, True]))
    jet.paths[1, 2] = 0.1, -0.2
    straight = moves.with_curves(objective_of(jet), jet, np.zeros(2, bool))
    np.testing.assert_allclose(straight.sources, jet.sources)
    np.testing.assert_allclose(straight.paths[1, 1], np.polyfit(TIMES, jet.on_paths[:, 1], 1)[0])
    assert not straight.paths[1, 2].any() and not straight.curved.any()


def test_smooth_jet_starts_along_the_knots_and_reaches_past_them():
    objective = objective_of(jet := jet_of(OUTER))
    longer = moves.with_smooth_jet(objective, jet)
    assert longer.smooth[0, 1] < 0.3 and longer.smooth[-1, 1] == pytest.approx(3.75)
    np.testing.assert_allclose(longer.smooth[:, 2], np.arctan2(4, 3))
    assert moves.with_smooth_jet(objective, longer) is None


def test_the_searchs_knots_give_their_flux_to_a_smooth_jet():
    jet = jet_of(OUTER, *[(0.1, (r, 0), (0.1, 0), 0.2) for r in (1, 2, 3)])
    jet.labels[1] = 5
    changed = moves.smooth_for_knots(objective_of(jet), jet)
    np.testing.assert_array_equal(changed.paths, jet.paths[:2])
    assert changed.smooth[:, 0].sum() == pytest.approx(0.3, 0.1)
    assert moves.smooth_for_knots(objective_of(jet), changed) is None


def test_a_life_does_not_bridge_a_long_gap():
    signal = np.array([[0, 99, 0, 99, 0, 0, 0, 0, 12.0], [3.9] * 9, [0] * 7 + [5, 5]]).T
    expected = [[0, 1, 1, 1, 0, 0, 0, 0, 0], [0] * 9, [0] * 7 + [1, 1]]
    np.testing.assert_array_equal(lifetimes(signal).T, expected)


def test_a_small_shift_or_a_knot_among_artefacts_shows_no_motion():
    knots = (0.03, *OUTER[1:3], 0.1), (0.3, (1, 1), (0.02, 0), 0.1), (0.3, (2, 0), (0.03, 0), 0.1)
    jet, shines = jet_of(*knots), np.ones((6, 4), bool)
    assert list(only_reshaped(objective_of(jet), jet, shines)) == [True, False, True, False]
    assert not confused(objective_of(jet_of(*knots), noise=4e-3), jet, shines).any()
    spoilt = objective_of(jet_of(*knots, (-0.012, (-2, 1), (0, 0), 0.1)))
    assert list(confused(spoilt, jet, shines)) == [False, True, False, False]


def test_noise_beyond_the_thermal_raises_the_prices():
    problem = problem_of(jet_of(OUTER, times=TIMES[::2]))
    assert solve(problem).objective.markup < 2
    for fit in problem.fits:
        fit.likelihood.data.thermal_variance = 0.5
    assert solve(problem).objective.markup == 4


def test_a_search_drops_a_needless_knot_adds_a_missing_one_and_lowers_the_score():
    true = jet_of(OUTER, INNER)
    search = Search(objective_of(true), jet_of(OUTER, (0.01, (-3, 2), (0, 0), 0.2)), range(9))
    before = search.score
    search.run(np.random.default_rng(0), 1, lambda knots: None)
    np.testing.assert_allclose(search.jet.paths, true.paths, atol=0.02)
    assert search.score < before - 100


def test_last_fit_leaves_a_faded_knot_no_flux():
    true = jet_of((0.1, (4, 3), (0.4, 0.3), 0.2), times=np.linspace(-1.5, 1.5, 12))
    true.components[6:, 1, 0] = 0
    best = Search(objective_of(true := true.at(true.vector)), true, range(2))
    assert best.jet.flux[7:, 1].any()
    best.conclude()
    # The next epoch's noise, here two sigmas, may still count as the knot's.
    assert best.jet.flux[:6, 1].all() and not best.jet.flux[7:, 1].any()


def test_many_epochs_do_not_add_up_noise_to_a_knot():
    times = np.linspace(-1.5, 1.5, 60)
    assert len(solve(problem_of(jet_of(OUTER, times=times))).jet.knots) == 1


def test_search_finds_knots_on_a_smooth_jet_and_a_birth():
    true = with_cone(jet_of(OUTER, (0.2, (0.4, 0.3), (0.64, 0.48), 0.2)))
    true.components[:2, 2, 0] = 0
    solution = solve(problem_of(true.at(true.vector)))
    jet, order = solution.jet, np.argsort(solution.jet.paths[:, 1, 0])
    assert len(jet.knots) == 2 and not solution.outshone.any()
    errors = np.sqrt(np.einsum("kxx->kx", solution.covariances[order, 1, :, 1]))[1:]
    assert (
        np.abs(jet.paths[order, 1] - true.paths[:, 1])[1:] < 4 * errors
    ).all() and errors.max() < 0.03
    np.testing.assert_array_equal(solution.shines[:, order], true.flux > 0)
    assert jet.smooth[:, 0].sum() == pytest.approx(0.35, 0.15)


@pytest.mark.parametrize(("counts", "found"), [(range(2), 1), (range(3, 4), 3)])
def test_search_keeps_to_the_numbers_of_knots_allowed(counts, found):
    solution = solve(problem_of(jet_of(OUTER, INNER, times=TIMES[::2]), counts=counts))
    assert len(solution.jet.knots) == found
