"""Whole fits, on arrays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.visibility import dataset as datasets
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.solve import solve
from validation.visibility.arrays import arrays, flux_errors, in_mas
from validation.visibility.simulate import JET, vlba

GUESSES = tuple(
    Guess(f, np.array([e, n]) / 1e3, Ellipse(a / 1e3, a / 1e3, 0)) for f, e, n, a in JET
)
POLISH = Problem(range(0), guesses=GUESSES)


def test_errors_are_those_of_least_squares():
    coverage = vlba(samples=1).observe(JET, 1e-3)
    solution = solve(arrays(coverage), Problem(range(0), guesses=GUESSES, gain_error=0))
    found, root = in_mas(solution), np.sqrt(coverage.weights)
    steps = 1e-6 * np.eye(found.size).reshape(-1, *found.shape)
    slopes = [
        ((coverage.predict(found + s) - coverage.predict(found)) * root).ravel() for s in steps
    ]
    covariance = np.linalg.inv((np.conj(slopes) @ np.transpose(slopes)).real / 1e-12)
    assert flux_errors(solution) == pytest.approx(np.sqrt(covariance.diagonal()[::4]), rel=0.1)


@pytest.mark.parametrize("hours", [1, 100])
def test_gains_are_measured_and_the_errors_allow_for_them(hours):
    solution = solve(arrays(vlba(samples=1).observe(JET, 1e-4, 0.03, hours=hours)), POLISH)
    noise = solution.dataset.residual.noise
    assert [noise.amplitude.rms, noise.phase.rms] == pytest.approx([0.03, 0.03], rel=0.5)
    assert (np.abs(in_mas(solution) - JET)[:, 0] < 3 * flux_errors(solution)).all()


def test_thermal_noise_is_not_taken_for_gains():
    assert not solve(arrays(vlba().observe(JET, 1e-4)), POLISH).dataset.residual.noise.has_gains


def test_large_data_are_polished_on_bins_to_the_same_fit(monkeypatch):
    data = arrays(vlba(scans=4, samples=8).observe(JET, 1e-3, 0.02))
    singly = solve(data, POLISH)
    monkeypatch.setattr(datasets, "MOST_UNBINNED", 0)
    binned = solve(data, POLISH)
    assert (np.abs(in_mas(binned) - in_mas(singly))[:, 0] < 0.1 * flux_errors(singly)).all()
    assert flux_errors(binned) == pytest.approx(flux_errors(singly), rel=0.02)


SMALL = arrays(vlba(scans=4, samples=1).observe(JET, 1e-3, 0.02))


@settings(derandomize=True, deadline=None, max_examples=3, database=None)
@given(st.floats(-6, 6), st.floats(-3, 1), st.floats(0, 360), st.integers(0, 99))
def test_a_fit_follows_a_scale_a_rotation_and_the_order_of_rows(log_flux, log_uv, angle, seed):
    flux, stretch, order = 10**log_flux, 10**log_uv, np.random.default_rng(seed).permutation
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    turn, rows = np.array([[cos, -sin], [sin, cos]]), order(len(SMALL))
    u, v = (stretch * turn @ [SMALL.u, SMALL.v]).astype("f4")
    columns = {"u": u, "v": v, "w": SMALL.w, "values": SMALL.values * np.float32(flux)}
    columns |= {name: getattr(SMALL, name) for name in ("weights", "frequencies", "record")}
    changed = replace(SMALL, **{name: column[rows] for name, column in columns.items()})
    guesses = tuple(
        Guess(g.flux * flux, turn @ g.offset / stretch, g.shape.scaled(1 / stretch))
        for g in GUESSES
    )
    before, after = solve(SMALL, POLISH), solve(changed, replace(POLISH, guesses=guesses))
    found = in_mas(after) * [1 / flux, stretch, stretch, stretch]
    found[:, 1:3] = found[:, 1:3] @ turn
    assert found == pytest.approx(in_mas(before), abs=5e-4)
    assert flux_errors(after) / flux == pytest.approx(flux_errors(before), rel=0.02)
