"""Refits and the trial of the gains, on skies whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.visibility import refits
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.gains import GainModel, SegmentRatios
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.refits import with_refits
from cetasks.core.visibility.residual import explained
from cetasks.core.visibility.solve import solve
from validation.visibility.arrays import arrays
from validation.visibility.simulate import JET, compact, vlba

ARRAY = vlba(scans=6, samples=2)
AUTO = Problem(range(1, 13), automatic=True)


def in_jansky(solution):
    return solution.dataset.normalised.flux * np.array(solution.total_flux)


@pytest.fixture(scope="module")
def exact():
    return solve(arrays(ARRAY.observe(JET, 3e-4)), AUTO)


def test_a_sky_of_gaussians_keeps_its_formal_errors(exact):
    found = with_refits(exact, 12)
    assert (found.refits.recurrence == 1).all()
    assert found.refits.widening.min() == 1 and np.median(found.refits.widening) < 1.1
    assert with_refits(exact, 0) is exact
    flux, error = in_jansky(found)
    assert flux == pytest.approx(JET[:, 0].sum(), abs=3 * error)


def test_the_total_flux_has_the_variance_of_a_sum(exact):
    sums = np.tile([1, 0, 0, 0, 0, 0], 3)
    assert exact.total_flux[1] == pytest.approx(np.sqrt(sums @ exact.covariance @ sums))


def test_a_smooth_jet_is_cut_up_in_several_ways_but_keeps_its_flux():
    steps = np.arange(0.3, 6, 0.1)
    jet = [[1, 0, 0, 0.1], *([0.012, 0.8 * r, 0.6 * r, 0.3] for r in steps)]
    formal = solve(arrays(ARRAY.observe(jet, 5e-4)), AUTO)
    found = with_refits(formal, 8)
    assert np.median(found.refits.widening[1:, :3]) > 1.5
    errors = np.sqrt(found.covariance.diagonal()[::6])
    assert errors == pytest.approx(
        np.sqrt(formal.covariance.diagonal()[::6]) * found.refits.widening[:, 0]
    )
    assert found.total_flux[1] < 0.3 * np.median(errors)


def test_errors_and_recurrence_follow_from_the_matches(exact):
    """One refit in four moves a knot by two beams, and one takes most of the core's flux."""
    matches = np.tile(exact.sources, (8, 1, 1))
    matches[:2, 1, 1] += 8
    matches[0, 0, 0] *= 0.4
    matches[:, 2, [3, 5]] += 0.5
    total, error = exact.total_flux
    found = refits._summary(exact, matches, np.full(8, total + 3 * error), np.full(18, 0.01))
    assert found.recurrence.tolist() == [7 / 8, 0.75, 1]
    assert found.widening[1] == pytest.approx([1, np.sqrt(16 / 0.01 - 0.5), 1, 1, 1, 1])
    assert found.widening[2, 3:] == pytest.approx([np.sqrt(0.5 / 0.03 - 0.5)] * 3)
    assert found.of_total == pytest.approx(np.sqrt(8.5))


def test_fixed_values_and_given_numbers_stay():
    guesses = (
        Guess(1, np.zeros(2), Ellipse(0, 0, 0), "xy"),
        Guess(0.3, np.array([9e-4, 6e-4]), Ellipse(4e-4, 4e-4, 0)),
    )
    data = arrays(ARRAY.observe(JET, 3e-4))
    found = with_refits(solve(data, Problem(range(0), guesses=guesses)), 4)
    assert not found.covariance[1:3].any() and found.covariance[0, 0] > 0


def test_closure_quantities_ignore_station_errors_and_see_the_rest():
    segments, rng = Segments.find(arrays(ARRAY.observe(JET, 1))), np.random.default_rng(0)
    model, count = GainModel(segments), len(segments)
    noise = 1e-3 * rng.standard_normal((count, 2)) @ [1, 1j]
    gains = np.exp(model.logs(0.1 * rng.standard_normal(2 * segments.gain_count)))
    plain, closure = model.variances(SegmentRatios(np.ones(count), gains + noise), 1e-6, 0)
    assert (plain, closure) == (pytest.approx(0.02, rel=0.3), pytest.approx(1e-6, rel=0.15))
    plain, closure = model.variances(SegmentRatios(np.ones(count), 1 + 30 * noise), 1e-6, 0)
    assert closure == pytest.approx(plain, rel=0.15)
    assert explained(5, 2, 1) == 0.75


@pytest.mark.parametrize("counts", [range(1, 2), range(0)])
def test_gains_do_not_stand_in_for_a_companion_that_the_model_lacks(counts):
    sky = [[0.1, 0, 0, 8000, 5000, 30], [0.03, 15000, 8000, 1000]]
    data = arrays(compact(scans=5, samples=2).observe(sky, 1e-4))
    guesses = (Guess(0.1, np.zeros(2), Ellipse(8, 5, 30)),) * (not counts)
    problem = Problem(counts, comptype="ellipse", guesses=guesses)
    found, plain = solve(data, problem), solve(data, replace(problem, gain_error=0))
    assert not found.dataset.residual.noise.has_gains
    assert found.sources == pytest.approx(plain.sources, abs=0.01)


@pytest.mark.parametrize(("gains", "hours"), [(0.003, 0.01), (0.03, 100), (0.15, 1)])
def test_real_gain_errors_are_found_and_make_no_components(gains, hours):
    data = arrays(vlba(scans=6, samples=1, bands=4).observe(JET[:2], 1e-4, gains, 1, hours))
    found = solve(data, AUTO)
    assert len(found.sources) == 2
    assert found.dataset.residual.noise.amplitude.rms == pytest.approx(gains, rel=0.4)


def test_a_common_gain_cannot_supply_the_model_to_the_search():
    """With the whole model taken away, only the search's data show the loss in full."""
    found = solve(arrays(ARRAY.observe(JET[:1], 1e-4, 0.15, 1, 100)), Problem())
    dataset, shape, params = found.dataset, found.space.shape, found.model.params
    searched = dataset.measurements(found.space.gaussians(params), 0.0)
    (at_minimum, emptied), (exact, linear) = (
        [data.evaluate(shape, params * [flux, 1, 1, 1, 1, 1], 0.0)[0] for flux in (1, 0)]
        for data in (searched, dataset.finest())
    )
    assert emptied > 0.5 * dataset.normalised.power > 1000 * linear
    assert at_minimum < exact


def test_large_constant_gains_hide_no_knots():
    sky = [JET[0], *(JET[1:] * [0.1, 1, 1, 1])]
    found = solve(arrays(ARRAY.observe(sky, 2e-4, 0.15, 3, 100)), AUTO)
    fluxes = found.sources[:, 0]
    assert fluxes / fluxes[0] == pytest.approx([1, 0.03, 0.01], rel=0.2)
