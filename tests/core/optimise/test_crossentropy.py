"""The cross-entropy optimisers, against their equations and on functions with known minima."""

import numpy as np
import pytest
from scipy.optimize import rosen

from cetasks.core.optimise.crossentropy import CrossEntropy, Settings, minimise


def log_rosenbrock(population):
    return np.log(rosen(population.T) + 1e-12)


def test_separate_widths_escape_local_minima():
    settings = {"samples": 400, "elite_fraction": 0.05, "alpha": 0.9, "q": None}
    optimiser = CrossEntropy(
        np.full(3, 4.0), np.full(3, 6.0), rng=np.random.default_rng(0), **settings
    )
    for _ in range(100):
        x = optimiser.ask()
        rastrigin = ((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)
        optimiser.tell(optimiser.elite(x, rastrigin)[0])
    assert optimiser.should_stop(1e-5)
    np.testing.assert_allclose(optimiser.mean, 1, atol=1e-3)


def test_smoothing_follows_equations_5_to_7():
    settings = {"samples": 40, "elite_fraction": 0.05, "alpha": 0.9, "q": 5, "rng": None}
    optimiser, elite = CrossEntropy(np.zeros(1), np.ones(1), **settings), np.array([[1.0], [3.0]])
    optimiser.tell(elite), optimiser.tell(elite)
    first, fading = 0.9 * 2**0.5 + 0.1, 0.9 - 0.9 * 0.5**5
    assert optimiser.mean == pytest.approx(0.9 * 2 + 0.1 * 1.8)
    assert optimiser.deviation == pytest.approx(fading * 2**0.5 + (1 - fading) * first)


def test_full_covariance_follows_a_curved_valley():
    rng, settings = np.random.default_rng(0), Settings(samples=200)
    run = minimise(log_rosenbrock, np.zeros(6), np.full(6, 2.0), rng, settings)
    np.testing.assert_allclose(run.best, 1, atol=1e-4)
    assert len(run.scores) < settings.max_iterations


def test_one_step_is_the_truncated_normal_distributions():
    """The lower half of a normal has the mean -sqrt(2 / pi), and the same scatter about zero."""
    seen, first = [], np.array([[4.0, 1.2], [1.2, 1.0]])

    def score(population):
        seen.append(population)
        return population[:, 0]

    settings = Settings(samples=100_000, elite_fraction=0.5, max_iterations=2)
    minimise(score, np.zeros(2), first, np.random.default_rng(0), settings)
    step = -0.9 * np.sqrt(2 / np.pi) * first[0] / 2
    np.testing.assert_allclose(seen[1].mean(axis=0), step, atol=0.03)
    for population in seen:
        np.testing.assert_allclose(np.cov(population.T), first, rtol=0.03)


def test_fixed_values_and_limits_hold():
    def repair(population):
        return np.minimum(population, [0.5, 9, 9])

    start, deviation, rng = np.array([0, 0, 0.3]), np.array([1.0, 1, 0]), np.random.default_rng(0)
    run = minimise(
        lambda x: np.log(((x - 1) ** 2).sum(axis=1)), start, deviation, rng, repair=repair
    )
    np.testing.assert_allclose(run.best, [0.5, 1, 0.3], atol=1e-3)
    assert (run.samples[:, 2] == 0.3).all()
