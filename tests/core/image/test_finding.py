"""Matched filters, detection and islands, on sources whose place and size are known."""

import numpy as np
import pytest

from cetasks.core.image.finding import emission
from cetasks.core.image.finding.detect import strongest_source
from cetasks.core.image.finding.islands import Emission, find_islands
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Ellipse, pack, render
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (200, 160), np.diag([4.5, 4.5])
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(1))
THREE = pack([30.0, 50.0, 20.0], [(40, 30), (150, 120), (158, 120)], np.array([BEAM] * 3))


def image_of(plane):
    return NormalisedImage(Problem(plane, EAST_LEFT, BEAM))


@pytest.mark.parametrize("peak", [2.0, -2.0])
def test_the_outline_of_a_peak_gives_its_gaussian(peak):
    truth = pack(peak, (90, 70), Ellipse(50, 24, 35).covariance)
    plane = render(truth[None], SIDES)
    assert emission.source_at(plane, emission.extreme(plane, 0)) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("scale", range(3))
def test_a_matched_filter_gives_back_its_source_and_predicts_its_noise(scale):
    centre = np.array([12, 8]) * 2 * 2**scale + (2 * 2**scale - 1) / 2
    truth = pack(3.0, centre, BEAM * 4**scale)
    filtered = list(emission.matched_filters(render(truth[None], SIDES), BEAM))[scale]
    assert filtered.gaussian_at(filtered.values.argmax()) == pytest.approx(truth, rel=0.02)
    noise = correlated_noise((700, 700), BEAM / 2, np.random.default_rng(0))
    filtered = list(emission.matched_filters(noise, BEAM))[scale]
    assert filtered.sigma(Noise(1.0, BEAM)) == pytest.approx(filtered.values.std(), rel=0.07)


def test_patches_hold_the_strongest_emission_and_little_sky():
    plane = render(THREE, SIDES) + NOISE
    image = image_of(plane)
    plane = image.plane
    (corner, patch), _ = Emission(image, Background(image), plane).patches(None, 1)
    for place in THREE[1:, 1:3].astype(int):
        assert patch[tuple(place - corner)] == plane[tuple(place)]
    assert patch.size < plane.size / 3


def test_a_diffuse_source_below_the_noise_is_detected_and_noise_is_not():
    with pytest.raises(NoFit, match="noise alone"):
        strongest_source(image_of(NOISE), lenient=False)
    image = image_of(NOISE + render(pack(-1.8, (70, 90), 30 * BEAM)[None], SIDES))
    found = strongest_source(image, lenient=False)
    assert found[1:3] == pytest.approx([70, 90], abs=10) and image.sign == -1


def test_islands_part_distant_sources_and_join_close_ones():
    image = image_of(render(THREE, SIDES) + NOISE)
    pair, single = find_islands(image, Background(image), image.plane, None)
    for island, rows in (pair, THREE[1:]), (single, THREE[:1]):
        own = render(rows, SIDES)
        assert own[island.window][island.footprint].sum() > 0.999 * own.sum()
        assert island.footprint.sum() < 1000
