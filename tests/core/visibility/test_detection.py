"""Thresholds against simulated noise, and peaks against the places where sources were put."""

import numpy as np
import pytest
from scipy import ndimage

from cetasks.core.model.gaussians import FWHM_PER_SIGMA
from cetasks.core.visibility.detection import Peak, Region, likeliest
from cetasks.core.visibility.imaging import Imager

OPEN = np.array([[-np.inf] * 2, [np.inf] * 2])
UV = np.random.default_rng(0).normal(0, FWHM_PER_SIGMA / (2 * np.pi), (2, 400))


def sky(*sources):
    return sum(flux * np.exp(2j * np.pi * np.array(place) @ UV) for flux, *place in sources)


@pytest.mark.parametrize("side", [1, 8, 24])
def test_noise_passes_the_threshold_about_as_often_as_it_should(side):
    noise = np.random.default_rng(1).standard_normal((1200, 1200))
    noise = ndimage.gaussian_filter(noise, 4 / FWHM_PER_SIGMA / 2**0.5, mode="wrap")
    peaks = (noise / noise.std()).reshape(-1, side, 1200 // side, side).max(axis=(1, 3))
    passed = np.mean(peaks**2 * (peaks > 0) > Region(*[(side - 1) / 4] * 2).noise_peak(50, 0.02))
    assert 0.006 < passed < 0.03


def test_the_threshold_rises_with_distance_unless_bounds_stop_it():
    everywhere = Region.of(OPEN, np.eye(2))
    sigmas = np.sqrt([everywhere.threshold(distance) for distance in (0, 100, 500)])
    assert sigmas == pytest.approx([4.9, 6.2, 6.8], abs=0.05)
    assert Region.of(np.array([[0, 0], [8, 6]]), np.diag([4, 2])) == Region(2, 3)


def test_a_nearer_peak_wins_unless_the_further_is_enough_higher():
    near, far = Peak(np.zeros(2), 6, 1, 0, 24), Peak(np.ones(2), 7, 1, 0, 46)
    assert likeliest([near, far], 1, 1) is near
    assert likeliest([near, far], 0.1, 1) is far
    assert likeliest([near, far._replace(height=9, taper=3, variance=2)], 1, 1) is near


def test_peaks_and_troughs_are_measured_between_pixels_and_within_the_box():
    imager = Imager.of(UV, np.ones(400), np.eye(2), OPEN)
    peaks = imager.peaks(sky((2, 20.25, -7.2), (-1.5, -3.3, 40.1)), (1, -1))
    for pick, flux, place in (max, 2, [20.25, -7.2]), (min, -1.5, [-3.3, 40.1]):
        peak = pick(peaks, key=lambda peak: peak.height)
        assert peak.place == pytest.approx(place, abs=0.1)
        assert peak.height == pytest.approx(20 * flux, rel=0.1)
    boxed = Imager(imager.uv, imager.weights, np.diag([4.0, 2]), np.array([[-20, 0], [0, 100]]))
    positions, heights = boxed.prominent(sky((2, 20, -7), (1, -3, 40)), 50)
    assert positions[heights.argmax()] == pytest.approx([-12, 80])


def test_a_source_beyond_the_widest_map_is_placed():
    imager = Imager.of(UV, np.ones(400), np.eye(2), np.array([[0, -400], [np.inf, 400]]))
    assert imager.beyond(sky((1, 900.2, -50))).place == pytest.approx([900.2, -50], abs=0.1)
