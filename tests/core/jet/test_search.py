"""Proposals, rearrangements and the whole search, on jets whose knots are known."""

from dataclasses import replace

import numpy as np
import pytest
from moving import FWHM, INNER, OUTER, TIMES, jet_of, objective_of, observe, with_cone

from cetasks.core.jet import moves, starts
from cetasks.core.jet.fit import lifetimes
from cetasks.core.jet.incumbent import Incumbent
from cetasks.core.jet.prior import Wander
from cetasks.core.jet.propose import filtered, new_knots
from cetasks.core.jet.rounds import Problem, Rounds
from cetasks.core.jet.solution import confused, disputes, only_reshaped, solve
from cetasks.core.track.campaign import Campaign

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
    found = [rows for rows, _ in new_knots(objective, jet_of(), rng, 2)]
    for knot in true.placed[:, 1:].swapaxes(0, 1):
        rows = min(found, key=lambda rows: np.abs(rows - knot)[:, 1:3].max())
        assert np.abs(rows - knot)[:, 1:3].max() < 0.3
        assert rows[:, 0].mean() == pytest.approx(0.005, 0.3)
    other = new_knots(objective, jet_of(), rng, 1, unlike=found[0])[0][0]
    assert np.abs(other - found[0])[:, 1:3].max() > 0.25
    slow = new_knots(replace(objective, fastest=0.2), jet_of(), rng, 1)[0][0]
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
    assert starts.relinked(objective, true) is None
    mended = starts.relinked(objective, moves.exchanged(objective, true, 1, 2, 3))
    np.testing.assert_allclose(sorted(mended.paths[:, 1, 0]), [0, 0.24, 0.4], atol=1e-9)


def test_merger_keeps_flux_and_centroid():
    jet = jet_of(*CROSSING)
    merged = moves.merged(objective_of(jet), jet, 1, 2)
    np.testing.assert_allclose(merged.flux[:, 1], 0.4)
    np.testing.assert_allclose(merged.paths[1, :2], [(2, 0.225), (0.375, 0)], atol=1e-9)


def test_split_sends_both_ends_of_a_slow_knot_with_the_flow():
    jet = jet_of(OUTER, (0.1, (0, 3), (0, 0), 0.2))
    halves = moves.split(objective_of(jet), jet, 2)
    np.testing.assert_allclose(
        halves.paths[2:, :2], [[(0, 3.75), (0, 0.5)], [(0, 2.25), (0, 0.5)]], atol=1e-9
    )
    np.testing.assert_allclose(halves.flux[[0, -1], 2:], [[0.1, 0], [0, 0.1]], atol=1e-6)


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
    continued = moves.with_smooth_jet(objective, with_cone(jet)).smooth
    np.testing.assert_allclose(continued[:, 1], longer.smooth[:, 1])
    np.testing.assert_allclose(continued[:5, 0], with_cone(jet).smooth[:5, 0])
    np.testing.assert_allclose(continued[:, 3], (0.3 * continued[:, 1] / FWHM) ** 2)


def test_slow_knots_give_their_flux_to_a_smooth_jet():
    slow = [(0.1, (r, 0), (0.1, 0), 0.2) for r in (1, 2, 3)]
    objective = objective_of(jet := jet_of(OUTER, *slow))
    changed = moves.smooth_for_slow(objective, jet)
    np.testing.assert_array_equal(changed.paths, jet.paths[:2])
    assert changed.smooth[:, 0].sum() == pytest.approx(0.3, 0.1)
    assert moves.smooth_for_slow(objective, jet.without(2)) is None


def test_a_row_of_slow_knots_steps_on_if_the_epochs_are_even():
    row = [(0.1, (r, 0), (0, 0), 0.2) for r in (1, 2, 3)]
    jet = jet_of(*row, times=np.arange(-1, 1.5, 0.5))
    stepped = starts.stepped_on(objective_of(jet), jet)
    np.testing.assert_allclose(stepped.paths[1:, 1], [(2, 0)] * 7, atol=1e-9)
    np.testing.assert_allclose(stepped.flux.sum(axis=1), 1.3)
    uneven = jet_of(*row, times=np.array([-1, -0.8, 0, 0.2, 1]))
    assert starts.stepped_on(objective_of(uneven), uneven) is None


def track(years, places, flux):
    ones = np.ones(len(years))
    return Campaign(
        np.array(years), np.arange(len(years)), np.array(places), flux * ones, 0.2 * ones, 0 * ones
    )


def test_users_tracks_are_laid_on_the_epochs_with_the_brightest_on_the_peak():
    tracks = {
        0: track([0.0], [0j], 0.5),
        4: track([-1.0, 1.1], [1j, 3.1j], 2.0),
        9: track([0.3], [2 + 0j], 0.1),
    }
    jet = starts.first_jet(observe(jet_of()), TIMES, tracks)
    assert list(jet.labels) == [0, 4, 9]
    np.testing.assert_allclose(jet.paths[1:, :2], [[(0, 2), (0, 1)], [(1.7, 0), (1, 0)]], atol=1e-9)
    np.testing.assert_allclose(jet.flux.T, [[0.5] * 6, [0, 2, 2, 2, 2, 0], [0, 0, 0, 0.1, 0, 0]])
    np.testing.assert_allclose(jet.frames[:, 1], [0, -1, -1.8, -2.3, -3.1, 0], atol=1e-9)


def test_core_moves_to_a_compact_feature_upstream_only():
    def moved(flux, place, size):
        jet = jet_of(OUTER, (flux, place, (0, 0), size))
        return starts.from_upstream_core(objective_of(jet), jet)

    jet = moved(0.5, (-0.4, -0.3), 0.05)
    np.testing.assert_allclose(jet.sources[0, :, :3], [(0.5, -0.4, -0.3), (1, 0, 0)], atol=1e-9)
    assert not any(
        [
            moved(0.5, (0.4, 0.3), 0.05),
            moved(0.5, (-0.4, -0.3), 0.3),
            moved(0.02, (-0.4, -0.3), 0.05),
        ]
    )


def test_a_life_does_not_bridge_a_long_gap():
    signal = np.array([[0, 99, 0, 99, 0, 0, 0, 0, 12.0], [3.9] * 9, [0] * 7 + [5, 5]]).T
    expected = [[0, 1, 1, 1, 0, 0, 0, 0, 0], [0] * 9, [0] * 7 + [1, 1]]
    np.testing.assert_array_equal(lifetimes(signal).T, expected)


def test_a_rival_disputes_a_speed_as_far_as_it_is_likely():
    jet, rival = jet_of(OUTER, INNER), jet_of(INNER, (*OUTER[:2], (0.5, 0.3), 0.4))
    objective = objective_of(jet, Wander(0.01, 0.001))
    for loss, weight in (0, 1), (20, np.exp(-3)):
        found = disputes(objective, jet, [(loss, rival)])
        np.testing.assert_allclose(
            found[1:], [np.diag([0.01 * weight, 0]), np.zeros((2, 2))], atol=1e-9
        )
    within_the_errors = objective_of(jet, Wander(0.3, 0.001))
    assert not disputes(within_the_errors, jet, [(20, rival)]).any()


def test_a_small_shift_or_a_knot_among_artefacts_shows_no_motion():
    knots = (0.03, *OUTER[1:3], 0.1), (0.3, (1, 1), (0.02, 0), 0.1), (0.3, (2, 0), (0.03, 0), 0.1)
    jet, shines = jet_of(*knots), np.ones((6, 4), bool)
    assert list(only_reshaped(objective_of(jet), jet, shines)) == [True, False, True, False]
    assert not confused(objective_of(jet_of(*knots), noise=4e-3), jet, shines).any()
    spoilt = objective_of(jet_of(*knots, (-0.012, (-2, 1), (0, 0), 0.1)))
    assert list(confused(spoilt, jet, shines)) == [False, True, False, False]


def test_faint_fast_knots_do_not_make_a_flow():
    def flows(flux):
        fast = [(flux, (r, 0), (1, 0), 0.1) for r in (2, 4)]
        true = jet_of((0.2, (0, 2), (0, 0), 0.2), *fast)
        rounds = Rounds(Problem(observe(true), TIMES), true, None, print)
        assert moves.slow_knots(rounds.best.objective, rounds.best.jet) == [1]
        return rounds.flows

    assert flows(0.1) and not flows(0.006)


def test_troughs_deeper_than_the_noise_raise_the_prices():
    data = observe(jet := jet_of(OUTER))
    best = Incumbent(data, jet, np.inf)
    best.set_prices(final=True)
    assert best.objective.caution < 1.1
    for epoch in data:
        epoch.least_variance = 2 * epoch.thermal_variance
    best.set_prices(final=True)
    assert best.objective.caution == 2
    assert best.criterion == pytest.approx(best.objective.fit(best.jet)[1], abs=2)


def test_last_fit_leaves_a_faded_knot_no_flux():
    true = jet_of((0.1, (4, 3), (0.4, 0.3), 0.2), times=np.linspace(-1.5, 1.5, 12))
    true.components[6:, 1, 0] = 0
    best = Incumbent(observe(true := true.at(true.vector)), true, np.inf)
    assert best.jet.flux[7:, 1].any()
    best.conclude()
    # The next epoch's noise, here two sigmas, may still count as the knot's.
    assert best.jet.flux[:6, 1].all() and not best.jet.flux[7:, 1].any()


def test_many_epochs_do_not_add_up_noise_to_a_knot():
    times = np.linspace(-1.5, 1.5, 60)
    assert len(solve(Problem(observe(jet_of(OUTER, times=times)), times)).jet.knots) == 1


def test_search_finds_knots_on_a_smooth_jet_and_a_birth():
    true = with_cone(jet_of(OUTER, (0.2, (0.4, 0.3), (0.64, 0.48), 0.2)))
    true.components[:2, 2, 0] = 0
    solution = solve(Problem(observe(true.at(true.vector)), TIMES))
    jet, order = solution.jet, np.argsort(solution.jet.paths[:, 1, 0])
    assert len(jet.knots) == 2 and not solution.core_moved
    errors = np.sqrt(np.einsum("kxx->kx", solution.covariances[order, 1, :, 1]))[1:]
    assert (
        np.abs(jet.paths[order, 1] - true.paths[:, 1])[1:] < 4 * errors
    ).all() and errors.max() < 0.03
    np.testing.assert_array_equal(solution.shines[:, order], true.flux > 0)
    assert jet.smooth[:, 0].sum() == pytest.approx(0.35, 0.15)


@pytest.mark.parametrize(("counts", "found"), [(range(2), 1), (range(3, 4), 3)])
def test_search_keeps_to_the_numbers_of_knots_allowed(counts, found):
    times = TIMES[::2]
    solution = solve(Problem(observe(jet_of(OUTER, INNER, times=times)), times, counts))
    assert len(solution.jet.knots) == found
