"""The noise estimates, against noise whose level and correlation are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from cetasks.core.image.noise.thermal import (
    Noise,
    area_of_pattern,
    gain,
    robust_deviation,
    threshold,
)
from cetasks.core.model.gaussians import pack, render

K = np.array([[6.0, 2.0], [2.0, 3.0]])


def smooth_noise(shape, sigmas, seed=0):
    white = np.random.default_rng(seed).normal(size=shape)
    return gaussian_filter(white, sigmas, mode="wrap") * np.sqrt(4 * np.pi * np.prod(sigmas[-2:]))


def dense_correlation(shape):
    points = np.indices(shape).reshape(2, -1).T
    lags = points[:, None] - points
    return np.exp(-0.5 * np.einsum("abi,ij,abj->ab", lags, np.linalg.inv(K), lags))


def test_the_deviation_ignores_sources_blanks_and_padding():
    values = 5 + 2 * np.random.default_rng(0).normal(size=400_000)
    assert robust_deviation(values) == pytest.approx(2, rel=0.004)
    values[:20_000], values[20_000:30_000], values[30_000:200_000] = 100, np.nan, 0
    assert robust_deviation(values) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("beams", [1, 2])
def test_level_and_correlation_are_measured(beams):
    beam = np.diag([9.0, 4.0])
    plane = 3 * smooth_noise((500, 500), np.sqrt(beams * beam.diagonal() / 2))
    noise = Noise.measure(plane, beam)
    assert noise.sigma == pytest.approx(3, rel=0.03)
    np.testing.assert_allclose(noise.correlation, beams * beam, rtol=0.06)


def test_white_noise_has_no_correlation():
    noise = Noise.measure(np.random.default_rng(0).normal(size=(100, 100)), K)
    assert not noise.correlation.any() and noise.area == 1


def test_correlation_areas_are_those_of_the_dense_covariance():
    shape, source = (31, 31), np.array([[5.0, -1.0], [-1.0, 7.0]])
    matrix, noise = dense_correlation(shape), Noise(1.0, K)
    pattern = render(pack(1.0, (15, 15), source)[None], shape)
    weights = pattern.ravel()
    expected = weights @ matrix @ weights / (weights @ weights)
    assert noise.area == pytest.approx(matrix[len(matrix) // 2].sum(), rel=1e-6)
    assert noise.area_under(source) == pytest.approx(expected, rel=1e-4)
    assert area_of_pattern(pattern, noise, K) == pytest.approx(expected, rel=1e-4)


def test_gain_is_the_transform_of_a_unit_gaussian():
    kernel = np.fft.ifftshift(render(pack(1.0, (20, 16), K)[None], (40, 32)))
    np.testing.assert_allclose(
        gain((40, 32), K), np.fft.fft2(kernel).real / kernel.sum(), atol=1e-4
    )


def test_the_threshold_is_passed_as_often_as_promised():
    fields = smooth_noise((600, 48, 48), (0, 2, 2))[:, :40, :40]
    passed = fields.max(axis=(1, 2)) > threshold(1600, 8 * np.eye(2), 0.2)
    assert passed.mean() == pytest.approx(0.18, abs=0.045)


def test_the_threshold_of_a_large_map_is_that_of_the_area_term():
    height = threshold(1e8, 4 * np.eye(2), 0.01)
    peaks = 1e8 / 4.1 * height * np.exp(-(height**2) / 2) / (2 * np.pi) ** 1.5
    assert 0.0087 < peaks <= 0.01
