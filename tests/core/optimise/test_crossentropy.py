"""The cross-entropy optimisers, on functions whose minima are known."""

import numpy as np
from scipy.optimize import rosen

from cetasks.core.optimise.crossentropy import Settings, minimise


def log_rosenbrock(population):
    return np.log(rosen(population.T) + 1e-12)


def test_full_covariance_follows_a_curved_valley():
    rng, settings = np.random.default_rng(0), Settings(samples=200)
    run = minimise(log_rosenbrock, np.zeros(6), np.full(6, 2.0), rng, settings)
    np.testing.assert_allclose(run.best, 1, atol=1e-4)
    assert len(run.scores) < settings.max_iterations
