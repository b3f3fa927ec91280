"""The noise map, the artefacts and the thresholds, on maps where they are known."""

import numpy as np
import pytest

from cetasks.core.image.noise.artefacts import Artefacts, peaks_above
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.rmsmap import RmsMap, measure_rms_map
from cetasks.core.image.noise.thermal import threshold
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, pack, render
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (240, 200), 2 * np.eye(2)
WHOLE = np.s_[0:240, 0:200]
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
SOURCES = render(pack(200.0, [(60, 50), (150, 120)], np.array([BEAM] * 2)), SIDES)
X, Y = np.indices(SIDES)
RISE = np.exp(((X - 100) / 130) ** 2 + Y / 300)


def background(plane, **options):
    image = NormalisedImage(Problem(plane, EAST_LEFT, BEAM, **options))
    return Background(image), image.scale


def test_even_noise_stays_even():
    assert measure_rms_map(NOISE + SOURCES, BEAM) is None
    found, scale = background(3 * NOISE + SOURCES)
    assert found.is_even and found.noise.sigma * scale == pytest.approx(3, rel=0.04)


def test_uneven_noise_is_measured_and_carried_in_image_units():
    found, scale = background(RISE * (NOISE + SOURCES))
    np.testing.assert_allclose(found.thermal(WHOLE) * scale, RISE, rtol=0.12)
    carried = found.as_map(np.array([10, 30])).over(np.s_[10:250, 30:230])
    np.testing.assert_allclose(carried, found.thermal(WHOLE) * scale, rtol=0.04)


def test_a_users_noise_map_is_used_and_its_gaps_are_filled():
    found, scale = background(RISE * NOISE, noise_map=np.where(Y < 190, RISE, np.nan))
    places = np.array([[30.2, 40.0], [200.0, 198.0]])
    assert found.thermal_at(places) * scale == pytest.approx([RISE[30, 40], RISE[200, 189]])


def test_a_map_is_interpolated_in_its_logarithm_and_held_past_its_edge():
    rms = RmsMap(np.log([[1.0, 1.0], [4.0, 4.0]]), np.array([10, 10]), (5, 0))
    assert rms.over(np.s_[0:25:5, 0:1]).ravel() == pytest.approx([1, 1, 2, 4, 4])


def test_thresholds_follow_the_size_of_the_map():
    found = background(NOISE + SOURCES)[0]
    assert found.detection_threshold == pytest.approx(threshold(48_000, BEAM, 0.003), abs=0.05)
    assert found.penalty == pytest.approx(threshold(48_000, BEAM, 0.02) ** 2 + 6)


def test_peaks_come_one_to_a_patch_and_highest_first():
    plane = np.zeros((9, 9))
    plane[1, 1:4], plane[6, 2], plane[4, 7] = (3, 5, 4), 8, 1
    places, heights = peaks_above(plane, 2)
    assert places.tolist() == [[6, 2], [1, 2]] and heights.tolist() == [8, 5]


def test_troughs_set_a_floor_beside_them_and_around_their_source():
    sigmas = np.zeros((300, 300))
    sigmas[150, 150], sigmas[170, 150], sigmas[150, 140] = 1000, -14, -12
    found = Artefacts.measure(sigmas, np.eye(2) * (4 / FWHM_PER_SIGMA) ** 2, 4.0)
    floor = found.at(np.array([175, 105, 55, 45]), np.full(4, 150))
    assert floor == pytest.approx([14 + 0.6 * 10, 14 + 0.6 * 10, 6 + 0.6 * 2, 0])
    assert not len(Artefacts.measure(NOISE, BEAM, 5.5).heights)


def test_a_step_in_the_noise_is_nowhere_taken_far_too_low():
    level = np.where(np.hypot(X - 120, Y - 100) < 80, 1, 0.08)
    found, scale = background(level * NOISE)
    assert (found.thermal(WHOLE) * scale / level).min() > 0.6
