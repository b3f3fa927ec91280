"""The coarse stand-in for a plane."""

import numpy as np
import pytest

from cetasks.core.image.fitting.grid import Grids
from cetasks.core.image.fitting.spacing import empty_sky
from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem
from cetasks.core.model.gaussians import Ellipse, pack, render
from cetasks.core.model.space import Model
from cetasks.core.search.polish import StopRule, polish
from validation.synthetic import correlated_noise


@pytest.mark.parametrize("level", [0, 4, -4])
def test_sky_nodes_hold_the_level_of_the_sky(level):
    plane = level + np.random.default_rng(0).normal(size=(300, 300))
    patch = np.array([100, 120]), plane[100:140, 120:160]
    *_, values, weights = empty_sky(plane, [patch], 2 * np.eye(2))
    assert np.average(values, weights=weights) == pytest.approx(level, abs=0.05)
    if level:  # a component will spread over all of it
        assert weights.sum() == pytest.approx(plane.size - patch[1].size, rel=0.02)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_grid_has_the_same_minimum_as_the_pixels(weighted):
    sides, beam = (90, 80), Ellipse(9, 7, 20).covariance
    truth = pack([1.0, 0.5], [(40, 35), (50, 44)], np.array([1.2 * beam, 2 * beam]))
    x, y = np.indices(sides)
    plane = render(truth, sides) * (1 + 0.2 * (-1) ** (x + y))  # a ripple that thinning would alias
    plane += 0.01 * correlated_noise(sides, beam / 2, np.random.default_rng(0))
    plane[:12, :20] = np.nan
    weights = np.exp(-x / 30) if weighted else None
    grids = Grids(plane, [(np.zeros(2, int), plane)], beam, 0.01)
    grids.weights = weights
    nodes = grids.measurements(truth * [0.9, 1, 1, 1, 1, 1], 0.0)
    assert len(nodes) < plane.size / 5
    assert nodes.weight == pytest.approx(
        np.sum(np.isfinite(plane) * (weights if weighted else 1)), rel=0.01
    )
    space = NormalisedImage(Problem(plane, np.eye(2), beam)).space
    start = Model.empty().plus(space.params(truth))
    rough, exact = (
        polish(data, space, start, StopRule(1e-7, 30))
        for data in (nodes, AllPixels(plane, weights))
    )
    np.testing.assert_allclose(rough.params, exact.params, atol=4e-3)


def test_smooth_parts_of_a_vast_patch_get_few_nodes_but_keep_their_weight():
    sides, beam = (260, 240), 1.5 * np.eye(2)
    truth = pack([3.0, 40.0], [(100, 120), (150, 90)], np.array([2000 * beam, beam]))
    plane = render(truth, sides) + correlated_noise(sides, beam / 2, np.random.default_rng(0))
    nodes = Grids(plane, [(np.zeros(2, int), plane)], beam, 1.0).measurements(truth, 0.0)
    assert len(nodes) < plane.size / 20 and nodes.weight == pytest.approx(plane.size, rel=0.01)
    assert np.sum(np.hypot(*(nodes.positions - truth[1, 1:3]).T) < 3) > 15
