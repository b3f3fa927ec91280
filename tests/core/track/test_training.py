"""The fit that makes the linker's networks."""

from itertools import product

import numpy as np

from cetasks.core.track.network import log_odds
from validation.track.adam import Edges, Recipe, edge_probabilities, fit_network


def test_edge_probabilities_are_exact_without_loops():
    left, right, odds = np.array([0, 0, 1, 2]), np.array([0, 1, 1, 1]), np.array([1, 2, -1, 0.5])
    sets = np.array(list(product((0, 1), repeat=4)))
    allowed = [max(np.bincount(left, s).max(), np.bincount(right, s).max()) < 2 for s in sets]
    weights = np.exp(sets @ odds) * allowed
    assert np.allclose(edge_probabilities(odds, left, right), weights @ sets / weights.sum())


def test_a_network_learns_known_odds():
    rng = np.random.default_rng(0)
    x = rng.normal(3, 2, (20_000, 1)).astype("f")
    odds = 1 - np.abs(x[:, 0] - 3)
    edges = Edges.independent(x, rng.logistic(size=len(x)) < odds, np.ones(len(x)))
    network = fit_network([edges], Recipe((8,), 15, 1e-5, batch=512))
    assert np.mean(np.abs(log_odds(network, x) - odds)) < 0.1
