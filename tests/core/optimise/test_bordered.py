"""The bordered solver against NumPy's dense algebra."""

import numpy as np
import pytest

from cetasks.core.optimise.bordered import Bordered
from cetasks.core.optimise.levenberg import descend

EPOCHS, OWN, SHARED = 4, 3, 2
SIZE = EPOCHS * OWN + SHARED


def system(seed):
    """A least-squares design of the right pattern, in unlike units, and its data."""
    rng, rows = np.random.default_rng(seed), []
    for epoch in range(EPOCHS):
        part = np.zeros((8, SIZE))
        part[:, epoch * OWN : (epoch + 1) * OWN] = rng.normal(size=(8, OWN))
        part[:, -SHARED:] = rng.normal(size=(8, SHARED))
        rows.append(part)
    links = (np.eye(SIZE) - 0.7 * np.eye(SIZE, k=OWN))[: (EPOCHS - 1) * OWN]
    design = np.vstack([*rows, 3 * links]) * rng.lognormal(0, 3, SIZE)
    return design, rng.normal(size=len(design))


def bordered(matrix, slope):
    parts = [slice(epoch * OWN, (epoch + 1) * OWN) for epoch in range(EPOCHS)]
    return Bordered(
        np.array([matrix[part, part] for part in parts]),
        matrix.diagonal(OWN)[: (EPOCHS - 1) * OWN].reshape(-1, OWN),
        np.array([matrix[part, -SHARED:] for part in parts]),
        matrix[-SHARED:, -SHARED:],
        slope,
    )


@pytest.mark.parametrize("held", [[], [1, 5, SIZE - 1]])
def test_posterior_is_that_of_the_dense_matrix(held):
    design, data = system(0)
    free = ~np.isin(np.arange(SIZE), held)
    matrix, slope = design.T @ design, design.T @ data
    posterior = bordered(matrix, slope).posterior(free)
    inverse = np.zeros_like(matrix)
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix[np.ix_(free, free)])
    variances, corner = posterior.covariances()
    np.testing.assert_allclose(posterior.step, inverse @ slope, 1e-6)
    np.testing.assert_allclose(variances.ravel(), inverse.diagonal()[:-SHARED], 1e-6)
    np.testing.assert_allclose(corner, inverse[-SHARED:, -SHARED:], 1e-6)
    assert posterior.gain == pytest.approx(slope @ inverse @ slope)
    assert posterior.log_determinant == pytest.approx(np.linalg.slogdet(matrix[free][:, free])[1])


def test_damping_is_a_share_of_the_diagonal():
    design, data = system(1)
    matrix, slope = design.T @ design, design.T @ data
    scale, step = bordered(matrix, slope).scaled(np.ones(SIZE, bool))
    expected = np.linalg.solve(matrix + 0.5 * np.diag(matrix.diagonal()), slope)
    np.testing.assert_allclose(scale * step(0.5), expected)
    assert step(-2.0) is None


def test_levenberg_marquardt_descends_on_bordered_equations():
    design, data = system(2)

    def evaluate(point):
        left = data - design @ point
        return left @ left, lambda: bordered(design.T @ design, design.T @ left)

    limits = np.full(SIZE, -np.inf), np.full(SIZE, np.inf)
    settings = {"tolerance": 1e-12, "iterations": 30, "target": np.inf, "damping": 0.1}
    found = descend(evaluate, np.add, np.zeros(SIZE), limits, **settings)
    np.testing.assert_allclose(found.point, np.linalg.lstsq(design, data, rcond=None)[0], 1e-4)
