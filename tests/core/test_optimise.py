"""The cross-entropy optimiser, and the scores of whole populations."""

import numpy as np
import pytest

from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.model.gaussians import CENTRE, PEAK, Ellipse, covariances, pack, render
from cetasks.core.optimise.crossentropy import CrossEntropy
from cetasks.core.paper.population import Population
from validation.synthetic import J2


def test_optimiser_escapes_local_minima():
    settings = {"samples": 400, "elite_fraction": 0.05, "alpha": 0.9, "q": None}
    optimiser = CrossEntropy(
        np.full(3, 4.0), np.full(3, 6.0), rng=np.random.default_rng(0), **settings
    )
    while not optimiser.should_stop(1e-5):
        x = optimiser.ask()
        optimiser.tell(
            optimiser.elite(x, ((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1))[0]
        )
    np.testing.assert_allclose(optimiser.mean, 1, atol=1e-3)


def test_smoothing_follows_equations_5_to_7():
    settings = {"samples": 40, "elite_fraction": 0.05, "alpha": 0.9, "q": 5, "rng": None}
    optimiser, elite = CrossEntropy(np.zeros(1), np.ones(1), **settings), np.array([[1.0], [3.0]])
    optimiser.tell(elite), optimiser.tell(elite)
    first, fading = 0.9 * 2**0.5 + 0.1, 0.9 - 0.9 * 0.5**5
    assert optimiser.mean == pytest.approx(0.9 * 2 + 0.1 * 1.8)
    assert optimiser.deviation == pytest.approx(fading * 2**0.5 + (1 - fading) * first)


@pytest.mark.parametrize("narrowest", [0.2, 0.4, 0.8, 1.5])
def test_population_scores_are_the_plain_objective(narrowest):
    rng = np.random.default_rng(1)
    plane = np.where(rng.random(J2.shape) < 0.9, J2.noisy(0), np.nan)
    shapes = [Ellipse(rng.uniform(4, 20), 2.36 * narrowest, rng.uniform(0, 180)) for _ in range(60)]
    gaussians = pack(
        rng.random(60), rng.uniform(0, 50, (60, 2)), np.array([s.covariance for s in shapes])
    )
    gaussians, offsets = gaussians.reshape(20, 3, 6), rng.normal(0, 0.01, 20)
    roots = np.linalg.inv(np.linalg.cholesky(covariances(gaussians)))
    x, y = np.nonzero(np.isfinite(plane))
    with Population(Pixels.at(x, y, plane[x, y]), "sprod") as population:
        scores = population.scores(gaussians[..., PEAK], gaussians[..., CENTRE], roots, offsets)
    residuals = (plane - render(g, J2.shape, o) for g, o in zip(gaussians, offsets, strict=True))
    np.testing.assert_allclose(
        scores, [Moments.of(r).log_objective("sprod") for r in residuals], atol=2e-3
    )
