"""The transforms, against plain sums."""

import numpy as np
import pytest

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Ellipse, pack, render
from cetasks.core.visibility import fourier

RNG = np.random.default_rng(0)
UV, VALUES = RNG.uniform(-0.2, 0.2, (2, 300)), RNG.standard_normal((300, 2)) @ [1, 1j]
PIXELS = np.indices((32, 32)).reshape(2, -1).T - 16.0
DIRECT = (np.exp(-2j * np.pi * PIXELS @ UV) @ VALUES).real


def test_prediction_is_the_transform_of_the_drawn_gaussian():
    shape = Ellipse(6, 4, 30)
    image = render(pack(2 / shape.area, [17.5, 14], shape.covariance)[None], (32, 32))
    expected = image.ravel() @ np.exp(2j * np.pi * PIXELS @ UV)
    source = pack(2, [1.5, -2], shape.covariance)[None]
    assert fourier.predict(source, UV) == pytest.approx(expected, abs=1e-5)


def test_a_disk_is_the_transform_of_a_filled_ellipse():
    x, y = np.mgrid[-6:6:0.04, -6:6:0.04].reshape(2, -1)
    along, across = Ellipse(10, 6, 30).directions @ [x, y]
    inside = np.array([x, y]).T[(along / 5) ** 2 + (across / 3) ** 2 < 1]
    expected = np.cos(2 * np.pi * inside @ UV[:, :30]).mean(axis=0)
    source = pack(1, [0, 0], Ellipse(10, 6, 30).scaled(FWHM_PER_SIGMA / 4).covariance)[None]
    assert fourier.predict(source, UV[:, :30], disk=True) == pytest.approx(expected, abs=1e-3)


def test_dirty_maps_are_the_direct_transform():
    assert fourier.brightness_at(PIXELS, UV, VALUES) == pytest.approx(DIRECT, abs=1e-3)
    assert fourier.dirty_map(UV, VALUES, 32).ravel() == pytest.approx(
        DIRECT, abs=0.01 * DIRECT.max()
    )


def test_the_rough_map_is_exact_for_data_on_its_grid():
    uv = np.rint(2.5 * UV * 32) / 32
    expected = (np.exp(-2j * np.pi * PIXELS @ uv) @ VALUES).real
    found = np.fft.fftshift(fourier.rough_map(uv, VALUES, 32))
    assert found.ravel() == pytest.approx(expected, abs=1e-3)


def test_a_shift_brings_a_place_to_the_centre():
    assert fourier.shifted(VALUES, UV, PIXELS[77]).real.sum() == pytest.approx(DIRECT[77], abs=1e-3)


@pytest.mark.parametrize("disk", [False, True])
def test_the_jacobian_is_the_slope_of_the_model(disk):
    sources = np.array([[2, 1.5, -2, 3, 1, 2], [0.5, -4, 1, 1, 0, 1.5]])
    turns, scales = RNG.random(300), RNG.uniform(1, 2, 300)
    transform, rows = fourier.Transform(UV, disk, turns, scales), np.empty((2, 6, 2, 300), "f4")
    transform.fill_slopes(rows, sources, transform.waves(sources), np.eye(3))
    for slope, step in zip(
        rows.reshape(12, 2, -1), 0.01 * np.eye(12).reshape(12, 2, 6), strict=True
    ):
        high, low = (fourier.predict(sources + s, UV, disk) for s in (step, -step))
        expected = (high - low) / 0.02 * scales * np.exp(-2j * np.pi * turns)
        assert fourier.as_complex(slope) == pytest.approx(expected, abs=2e-3)
