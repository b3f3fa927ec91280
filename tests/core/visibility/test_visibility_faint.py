"""Faint, negative, steep, flaring and polarised sources on a connected array."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.visibility import dataset, distant, imaging, refine
from cetasks.core.visibility.photometry import photometry
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.search import FieldSearch, VisibilityEvidence
from cetasks.core.visibility.solve import solve
from cetasks.core.visibility.verdict import NotDetected
from validation.visibility.arrays import arrays, flux_errors, in_mas
from validation.visibility.simulate import compact

NARROW = compact(stations=8, scans=4, samples=2, bands=1)
WIDE = replace(compact(8, scans=4, samples=1, bands=4), frequencies=np.linspace(4e9, 8e9, 4))
PLACE, BEAM = (5000, -3000), NARROW.beam


@pytest.fixture(autouse=True)
def _small_maps(monkeypatch):
    monkeypatch.setattr(imaging, "WIDEST", 48.0)


def guided(flux=0.0, fixed="", **settings):
    guess = Guess(flux, np.array(PLACE) / 1e3, Ellipse(0, 0, 0), fixed)
    return Problem(range(0), guesses=(guess,), **settings)


def blind(jet, coverage=NARROW, seed=0, **settings):
    problem = Problem(**{"counts": range(1, 5), "automatic": True, "gain_error": 0} | settings)
    return solve(arrays(coverage.observe(jet, 1e-4, seed=seed)), problem)


@pytest.mark.parametrize("flux", [0.01, -0.004])
def test_the_starting_flux_does_not_matter(flux):
    data = arrays(NARROW.observe([[flux, *PLACE, 2000]], 1e-4))
    first, second = (solve(data, guided(start)) for start in (1e-5, 10))
    assert (in_mas(first) == in_mas(second)).all() and flux_errors(first) == flux_errors(second)
    assert in_mas(first)[0, 0] == pytest.approx(flux, abs=4e-4) and not first.record.warnings


def test_a_fit_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(refine, "ROUNDS", 1)
    solution = solve(arrays(NARROW.observe([[0.01, 5500, -3000, 0]], 1e-4)), guided())
    assert "not settled" in solution.record.warnings[0]


@pytest.mark.parametrize("fluxes", [[-4e-3], [8e-4], [0.01, -4e-3], [0.01, 8e-4]], ids=str)
def test_sources_of_either_sign_are_found_and_nothing_else(fluxes):
    jet = [[flux, (14 - 26 * n) * BEAM, 9 * BEAM, 0] for n, flux in enumerate(fluxes)]
    found = in_mas(blind(jet, comptype="point"))
    assert found[:, 0] == pytest.approx(fluxes, abs=3e-4)
    assert found[:, 1:3] == pytest.approx(np.array(jet)[:, 1:3], abs=0.4 * BEAM)


def test_noise_alone_gives_its_level():
    with pytest.raises(NotDetected, match="likeliest peak") as raised:
        blind([])
    assert raised.value.noise == pytest.approx(1e-4, rel=0.1)


def test_a_snapshot_is_fitted_on_its_sources():
    jet = [[0.02, 11 * BEAM, -6 * BEAM, 0], [0.008, -20 * BEAM, 15 * BEAM, 0]]
    snapshot = compact(stations=9, scans=1, samples=3)
    found = in_mas(blind(jet, snapshot, counts=range(2, 3), automatic=False, comptype="point"))
    assert found[:, 1:3] == pytest.approx(np.array(jet)[:, 1:3], abs=0.1 * BEAM)


def test_a_sidelobe_as_good_as_the_source_is_named():
    snapshot = compact(stations=3, scans=1, samples=1, bands=16)
    solution = blind([[2e-3, *PLACE, 0]], snapshot, counts=range(1, 2), comptype="point")
    assert "ambiguous" in solution.record.warnings[-1]


def test_a_distant_source_leaves_fringes_within_segments():
    for flux in 0, 0.01:
        data = compact(stations=6, scans=3, samples=8).observe([[0.01, *PLACE, 0]], 1e-4)
        data = replace(data, values=data.values + data.predict([[flux, 100 * BEAM, 0, 0]]))
        state = solve(arrays(data), guided(gain_error=0, comptype="point")).dataset
        assert distant.has_fringes(state) == bool(flux)


def test_one_ellipse_is_offered_for_several_circles():
    solution = blind([[0.01, *PLACE, 2 * BEAM, 0.5 * BEAM, 30]])
    assert len(solution.model) > 1 and "One ellipse" in solution.record.warnings[-1]


@pytest.mark.parametrize("unbinned", [200_000, 0])
def test_an_index_and_a_flare_are_the_least_squares_ones(unbinned, monkeypatch):
    monkeypatch.setattr(dataset, "MOST_UNBINNED", unbinned)

    def jet(values):
        fluxes = values[WIDE.scan, None] * (WIDE.frequencies / 6e9) ** values[4]
        return [[fluxes, *1e3 * values[5:]]]

    def misfit(values):
        return ((data.values - data.predict(jet(values))) * data.weights**0.5).view(float).ravel()

    truth = np.array([0.01, 0.01, 0.04, 0.01, -1.5, 5, -3, 2])
    data = WIDE.observe(jet(truth), 1e-4)
    best, solution = (
        least_squares(misfit, truth, x_scale="jac"),
        solve(arrays(data), guided(gain_error=0)),
    )
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    curve = photometry(arrays(data), solution, WIDE.scan.repeat(4)).stokes["I"]
    found = [
        *curve.values[:, 0],
        *solution.dataset.residual.sky.indices,
        *in_mas(solution)[0, 1:] / 1e3,
    ]
    assert (np.abs(found - best.x) < 0.05 * errors).all()
    ours = np.sqrt(solution.whole_covariance.diagonal()[[6, 1]]) * [
        1,
        solution.dataset.normalised.pixel,
    ]
    ratios = np.append(curve.errors, ours) / errors[:6]
    assert ratios == pytest.approx(np.sqrt(2 * best.cost / (len(best.fun) - 8)), rel=0.05)


@pytest.mark.parametrize(("flare", "gains"), [(0, 0.05), (1, 0), (1, 0.05)])
def test_a_flare_is_the_source_and_a_gain_is_the_station(flare, gains):
    fluxes = 0.01 * (1 + flare * (NARROW.scan[:, None] == 2))
    data = arrays(NARROW.observe([[fluxes, *PLACE, 0]], 1e-5, gains))
    solution = solve(data, guided(comptype="point"))
    left, curve = solution.dataset.residual, photometry(data, solution, NARROW.scan).stokes["I"]
    assert len(left.sky.varying) == flare and left.sky.indices is None
    assert left.noise.amplitude.rms == pytest.approx(gains, rel=0.3)
    truth = 0.01 * (1 + flare * (np.arange(4) == 2))
    expected = np.hypot(2e-5, 2 * gains * truth / np.sqrt(8))
    assert curve.errors[:, 0] == pytest.approx(expected, rel=0.3)
    assert (np.abs(curve.values[:, 0] - truth) < 3 * expected).all()


def test_a_very_steep_source_is_found_blind():
    coverage = replace(WIDE, frequencies=np.linspace(1e9, 4e9, 4))
    fluxes = 0.02 * (coverage.frequencies / 2.5e9) ** -2.5
    solution = blind([[fluxes, *PLACE, 0]], coverage, gain_error=None)
    assert in_mas(solution)[:, 0] == pytest.approx([0.02], rel=0.02)
    assert solution.dataset.residual.sky.indices == pytest.approx([-2.5], abs=0.02)


def test_an_index_is_found_in_a_narrow_band():
    coverage = replace(WIDE, frequencies=np.linspace(5.88e9, 6.12e9, 4))
    data = coverage.observe([[0.1 * (coverage.frequencies / 6e9) ** 3, *PLACE, 0]], 1e-4)
    assert solve(arrays(data), guided()).dataset.residual.sky.indices == pytest.approx([3], abs=0.2)


def test_a_faint_flare_is_seen_beside_the_gain_errors_of_a_bright_source():
    fluxes = 0.003 + 0.006 * (NARROW.scan[:, None] == 2)
    data = arrays(NARROW.observe([[0.1, *PLACE, 0], [fluxes, 25e3, 9e3, 0]], 5e-5, 0.03))
    problem = guided(comptype="point")
    star = replace(problem.guesses[0], offset=np.array([25.0, 9]))
    solution = solve(data, replace(problem, guesses=(*problem.guesses, star)))
    assert solution.dataset.residual.sky.varying.tolist() == [1]


def test_a_burst_within_a_scan_does_not_swell_the_errors_of_its_bins():
    moment = np.unique(NARROW.days, return_inverse=True)[1]
    data = arrays(NARROW.observe([[0.05 * (moment[:, None] == 3), *PLACE, 0]], 1e-4))
    found = photometry(data, solve(data, guided(0, "xy", comptype="point")), moment)
    assert found.times == pytest.approx(np.unique(NARROW.days) - 2_400_000.5, abs=1e-7)
    assert found.stokes["I"].values[:, 0] == pytest.approx(0.05 * (np.arange(8) == 3), abs=1e-3)
    assert np.median(found.stokes["I"].errors) == pytest.approx(1e-4 * np.sqrt(8), rel=0.15)


@pytest.mark.parametrize("gains", [0, 0.03])
def test_polarisation_allows_for_gains_that_differ_between_the_hands(gains):
    data = arrays(NARROW.polarise([[0.1, *PLACE, 0]], (0.05, -0.03, 0.02), 1e-5, gains, 1))
    stokes = photometry(data, solve(data, guided(comptype="point"))).stokes
    for name, truth in zip("QUV", (5e-3, -3e-3, 2e-3), strict=True):
        assert abs(stokes[name].values - truth) < 3 * stokes[name].errors
    leaked = 0.1 * gains * np.sqrt(2 / (8 * 4))
    assert stokes["V"].errors == pytest.approx(np.hypot(1e-5, leaked), rel=0.3)


def test_an_index_counts_among_the_free_values():
    fluxes = 0.01 * (WIDE.frequencies / 6e9) ** -2.0
    steep, flat = (blind([[flux, *PLACE, 0]], WIDE, comptype="point") for flux in (fluxes, 0.01))
    assert (steep.free_values, flat.free_values) == (4, 3)


def test_two_points_that_each_pass_the_threshold_are_detected_together():
    jet = [[5.5e-4, 2 * BEAM, 0, 0], [5.5e-4, -2 * BEAM, 3 * BEAM, 0]]
    solution = blind(jet, comptype="point", counts=range(2, 3), automatic=False)
    assert not any("noise peaks" in warning for warning in solution.record.warnings)


def test_a_blended_component_is_worth_its_cost_over_the_variance():
    solution = blind([[0.01, *PLACE, 0]], comptype="point")
    evidence = VisibilityEvidence(FieldSearch(solution.dataset, solution.space, 0, 1.0))
    twins = solution.space.gaussians(solution.model.params).repeat(2, axis=0)
    variance = solution.dataset.residual.noise.variance
    assert evidence.worth(None, twins, np.array([3, 5]) * variance) == pytest.approx([3, 5])
