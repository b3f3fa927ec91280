"""Levenberg-Marquardt, against SciPy's trust-region solver."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.optimise.levenberg import descend

TIMES = np.linspace(0, 4, 60)
DATA = 2e3 * np.exp(-1.3 * TIMES) + 500 + np.random.default_rng(0).normal(0, 20, 60)
FREE = np.full(3, -np.inf), np.full(3, np.inf)


def residual(point):
    return DATA - point[0] * np.exp(-point[1] * TIMES) - point[2]


def fit(start, limits=FREE, target=np.inf):
    visited = []

    def evaluate(point):
        visited.append(point)
        decay = np.exp(-point[1] * TIMES)
        rows = np.array([decay, -point[0] * TIMES * decay, np.ones(60), residual(point)])
        return rows[-1] @ rows[-1], lambda: rows @ rows.T

    def move(point, step):
        return np.clip(point + step, *limits)

    settings = {"tolerance": 1e-12, "iterations": 100, "target": target, "damping": 1.0}
    return descend(evaluate, move, np.array(start, float), limits, **settings), len(visited)


@pytest.mark.parametrize("start", [(100, 0.5, 0), (9e3, 0.9, -300), (10, 0.1, 400)])
@pytest.mark.parametrize(
    "limits",
    [FREE, (FREE[0], np.array([np.inf, 1, np.inf])), (np.array([0, 0, -1e3]), np.r_[1e4, 9, 450])],
    ids=["free", "rate held", "level held"],
)
def test_reaches_scipys_minimum_in_few_steps(start, limits):
    theirs = least_squares(residual, start, bounds=limits, x_scale="jac", ftol=1e-14, xtol=1e-14)
    found, evaluations = fit(start, limits)
    np.testing.assert_allclose(found.point, theirs.x, rtol=1e-5)
    assert found.settled and found.rss == pytest.approx(2 * theirs.cost) and evaluations < 40


def test_gives_up_on_a_target_that_it_cannot_reach():
    best, evaluations = fit((100, 0.5, 0))
    hopeless, fewer = fit((100, 0.5, 0), target=best.rss / 2)
    assert not hopeless.settled and fewer < evaluations
    assert fit((100, 0.5, 0), target=1.01 * best.rss)[0].rss == best.rss


def test_scaled_gram_matrix_is_the_correlation_matrix():
    rows = np.random.default_rng(1).normal(size=(3, 9)) * [[1e-6], [1], [1e6]]
    unit, scale = unit_diagonal(np.cov(rows))
    np.testing.assert_allclose(unit, np.corrcoef(rows))
    np.testing.assert_allclose(1 / scale, rows.std(axis=1, ddof=1))
    assert not unit_diagonal(np.cov(rows), np.array([True, False, True]))[0][1].any()
