"""Padding and tapered rims, which must not drag the noise down."""

import numpy as np
import pytest

from cetasks.core.image.noise.edges import padding, quiet_rim
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem
from cetasks.core.model.gaussians import pack, render
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (200, 180), 3 * np.eye(2)
X, Y = np.indices(SIDES)
RADIUS = np.hypot(X - 100, Y - 90)
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
WHITE = np.random.default_rng(1).normal(size=SIDES)
SOURCES = render(pack([300.0, -200.0], [(90, 80), (120, 110)], np.array([BEAM] * 2)), SIDES)


@pytest.mark.parametrize("level", [0, 1e-12, 1e-6])
def test_padding_is_found_to_the_pixel(level):
    assert np.array_equal(padding(np.where(X < 40, level * WHITE, NOISE + SOURCES)), X < 40)


@pytest.mark.parametrize(
    "plane",
    [NOISE, SOURCES, np.abs(SOURCES), SOURCES + 0.01 * NOISE],
    ids=["noise", "model of both signs", "model", "high dynamic range"],
)
def test_true_sky_is_neither_padding_nor_a_rim(plane):
    assert padding(plane) is None and quiet_rim(plane, BEAM) is None


@pytest.mark.parametrize(
    "plane",
    [
        NOISE * np.sin(np.pi / 2 * np.clip((90 - RADIUS) / 30, 0.01, 1)) ** 2,
        NOISE * np.clip((X - 30) / 40, 0, 1) + 1e-3 * WHITE,
        np.where(RADIUS < 60, NOISE, -0.3),
    ],
    ids=["apodised", "one side", "constant"],
)
def test_the_noise_is_that_of_the_field(plane):
    image = NormalisedImage(Problem(plane + SOURCES, EAST_LEFT, BEAM))
    assert image.noise.sigma * image.scale == pytest.approx(1, abs=0.1)
    assert np.isfinite(image.field[RADIUS < 20]).all()
