"""The coarse stand-in for a plane."""

import numpy as np
import pytest

from cetasks.core.image.fitting.grid import empty_sky


@pytest.mark.parametrize("level", [0, 4, -4])
def test_sky_nodes_hold_the_level_of_the_sky(level):
    plane = level + np.random.default_rng(0).normal(size=(300, 300))
    patch = np.array([100, 120]), plane[100:140, 120:160]
    *_, values, weights = empty_sky(plane, [patch], 2 * np.eye(2))
    assert np.average(values, weights=weights) == pytest.approx(level, abs=0.05)
    if level:  # a component will spread over all of it
        assert weights.sum() == pytest.approx(plane.size - patch[1].size, rel=0.02)
