"""Both kernels, against a plain float64 rendering and the paper's equations 8 and 9."""

import importlib
import sys

import numpy as np
import pytest

from cetasks.core.model.gaussians import Ellipse, covariances, pack, render
from cetasks.core.paper.population import Population
from validation.synthetic import J2

COMPILED = "cetasks.core.paper.kernel_numba"


@pytest.fixture(params=["numpy", "numba"])
def kernel(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setitem(sys.modules, COMPILED, None)
    else:
        pytest.importorskip("numba")
        importlib.import_module(COMPILED)


def check(plane, gaussians, offsets, tolerance):
    inverse = pack(gaussians[..., 0], gaussians[..., 1:3], np.linalg.inv(covariances(gaussians)))
    models = inverse.T.astype(np.float32), offsets.astype(np.float32)
    residuals = [plane - render(g, plane.shape, o) for g, o in zip(gaussians, offsets, strict=True)]
    squares = np.array(residuals)[:, np.isfinite(plane)] ** 2
    mean, variance = squares.mean(axis=1), squares.var(axis=1)
    for objective, expected in ("lsq", mean), ("sprod", mean * variance):
        scores = Population(plane, objective).scores(*models)
        np.testing.assert_allclose(scores, np.log(expected), atol=tolerance)


@pytest.mark.parametrize("narrowest", [0.2, 0.4, 0.8, 1.5])
def test_wild_models_on_a_masked_plane(kernel, narrowest):
    rng, count = np.random.default_rng(1), 3 * 140  # more than the compiled kernel takes at once
    plane = np.where(rng.random(J2.shape) < 0.9, J2.noisy(0), np.nan)
    minors = 2.36 * narrowest * rng.uniform(1, 3, count)
    shapes = [
        Ellipse(rng.uniform(4, 20), minor, rng.uniform(0, 180)).covariance for minor in minors
    ]
    peaks = rng.uniform(-1, 2, count) * rng.choice([1, 300], count, p=[0.98, 0.02])
    gaussians = pack(peaks, rng.uniform(-2, 52, (count, 2)), np.array(shapes))
    check(plane, gaussians.reshape(-1, 3, 6), rng.normal(0, 0.01, count // 3), 5e-3)


def test_models_that_leave_only_noise(kernel):
    """Here the compiled kernel skips the tiles that a Gaussian does not reach."""
    gaussians = J2.gaussians * np.random.default_rng(0).normal(1, 1e-4, (8, 5, 6))
    check(J2.noisy(0), gaussians, np.zeros(8), 1e-2)
