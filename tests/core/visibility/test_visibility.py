"""The numerics of visibilities, on arrays."""

import numpy as np
import pytest

from cetasks.core.model.gaussians import CENTRE, FWHM_PER_SIGMA, PEAK, XX, Ellipse, pack
from cetasks.core.model.shapes import covariance_of
from cetasks.core.visibility import dataset as datasets
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.data import Records, Visibilities
from cetasks.core.visibility.fourier import brightness_at, dirty_map
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.shapes import IntrinsicAxes, spread_slopes
from cetasks.core.visibility.solve import solve
from validation.visibility.simulate import JET, vlba

GUESSES = tuple(
    Guess(f, np.array([e, n]) / 1e3, Ellipse(a / 1e3, a / 1e3, 0)) for f, e, n, a in JET
)
POLISH = Problem(range(0), guesses=GUESSES)


def arrays(coverage):
    u, v, w = (coverage.uvw.T[:, :, None] * coverage.frequencies).reshape(3, -1).astype("f4")
    record = np.arange(len(coverage.days)).repeat(len(coverage.frequencies))
    records = Records(86400 * coverage.days, coverage.first, coverage.second)
    values, weights = coverage.values.ravel().astype("c8"), coverage.weights.ravel().astype("f4")
    frequencies = np.tile(coverage.frequencies, len(coverage.days)).astype("f4")
    return Visibilities(u, v, w, values, weights, frequencies, record, records)


def in_mas(solution):
    """Flux, east, north and FWHM."""
    normalised, sources = solution.dataset.normalised, solution.sources
    places = 1e3 * (normalised.origin + normalised.pixel * sources[:, CENTRE])
    sizes = 1e3 * normalised.pixel * FWHM_PER_SIGMA * np.sqrt(np.abs(sources[:, XX]))
    return np.column_stack([normalised.flux * sources[:, PEAK], places, sizes])


def flux_errors(solution):
    return solution.dataset.normalised.flux * np.sqrt(solution.covariance.diagonal()[PEAK::6])


def test_dirty_map_is_the_direct_transform():
    rng = np.random.default_rng(0)
    uv, values = rng.uniform(-0.2, 0.2, (2, 300)), rng.standard_normal((300, 2)) @ [1, 1j]
    pixels = rng.integers(32, size=(40, 2))
    exact = brightness_at(pixels - 16.0, uv, values)
    assert dirty_map(uv, values, 32)[tuple(pixels.T)] == pytest.approx(
        exact, abs=0.01 * exact.max()
    )


@pytest.mark.parametrize("by_ratio", [False, True])
def test_shape_slopes_are_derivatives(by_ratio):
    shape = IntrinsicAxes(Ellipse(7, 4, 20).covariance, 2.9, by_ratio)
    params = pack(1, [0, 0], np.eye(2))[None]
    params[0, XX:] = 0.5, 0.3, 0.7
    for number, slopes in enumerate(spread_slopes(shape, params)[0]):
        step = 1e-6 * np.eye(3)[number]
        high, low = (covariance_of(shape.root(params[0, XX:] + s)) for s in (step, -step))
        assert slopes == pytest.approx((high - low).ravel()[[0, 1, 3]] / 2e-6, rel=1e-5)


def test_a_block_of_time_is_a_scan():
    segments = Segments.find(arrays(vlba(scans=5)))
    assert (len(segments.times), segments.stations) == (5, 10)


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
