"""Fits a network to matchings, by maximum likelihood with Adam (Kingma & Ba 2015).

A matching is a set of edges of a bipartite graph in which no two share a node: tracks and
components, or epochs and their cores. Its probability is proportional to the product of its edges'
odds. The gradient of minus its logarithm, by an edge's log odds, is the edge's probability less one
if it was chosen. The probabilities come from belief propagation (Williams & Lau 2014). No library
offers this loss, and with it an edge's inputs need not describe its rivals.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.network import Network

STEP, WARM_UP = 0.01, 30  # the step rises to STEP over so many batches, and then falls to zero
MESSAGES = 8  # rounds of belief propagation


class Edges(NamedTuple):
    """Each array has an entry for each edge. No node has edges in two groups."""

    features: Array
    chosen: Array
    weight: Array
    left: Array
    right: Array
    group: Array

    @classmethod
    def independent(cls, features: Array, chosen: Array, weight: Array) -> Edges:
        """Plain yes-or-no questions, for which the loss is the usual cross-entropy."""
        each = np.arange(len(chosen))
        return cls(features, chosen, weight, each, each, each)


class Recipe(NamedTuple):
    layers: tuple[int, ...]  # the widths of the hidden ones
    passes: int  # through the data
    decay: float  # the loss has this times half the squared weights added
    members: int = 1
    batch: int = 2048


def edge_probabilities(log_odds: Array, left: Array, right: Array) -> Array:
    """That each edge is in the matching. Exact if the graph has no loop."""
    odds = offers = np.exp(np.clip(log_odds, -25, 25), dtype=float)
    for _ in range(MESSAGES):
        bids = odds / (1 + np.bincount(left, offers)[left] - offers)
        offers = odds / (1 + np.bincount(right, bids)[right] - bids)
    return offers / (1 + np.bincount(left, offers)[left])


def fit_network(parts: Sequence[Edges], recipe: Recipe) -> Network:
    """`parts` are separate graphs."""
    features, chosen, weight = (np.concatenate([part[n] for part in parts]) for n in range(3))
    left, right, group = (_renumbered([part[n] for part in parts]) for n in range(3, 6))
    mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float) + 0.01
    features = (features - mean.astype("f")) / spread.astype("f")
    weight, members = weight / weight.mean() / recipe.batch, []
    for seed in range(recipe.members):
        rng = np.random.default_rng(seed)
        batch = rng.integers(len(group) // recipe.batch + 1, size=group.max() + 1)[group]
        batches = []
        for rows in np.split(np.argsort(batch, kind="stable"), np.cumsum(np.bincount(batch))[:-1]):
            first, second = (
                np.unique(side[rows], return_inverse=True)[1] for side in (left, right)
            )
            batches.append(Edges(features[rows], chosen[rows], weight[rows], first, second, rows))
        layers = _descend(batches, recipe, rng)
        layers[0][:-1] /= spread[:, None]
        layers[0][-1] -= mean @ layers[0][:-1]
        members.append(layers)
    return [np.array(layer) for layer in zip(*members, strict=True)]


def _renumbered(parts: list[Array]) -> Array:
    starts = np.cumsum([0, *(part.max(initial=0) + 1 for part in parts)])
    return np.concatenate([part + start for part, start in zip(parts, starts, strict=False)])


def _descend(batches: list[Edges], recipe: Recipe, rng: np.random.Generator) -> list[Array]:
    widths = batches[0].features.shape[1], *recipe.layers, 1
    layers = [rng.normal(0, a**-0.5, (a + 1, b)).astype("f") for a, b in pairwise(widths)]
    means, squares = ([0 * layer for layer in layers] for _ in range(2))
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(recipe.passes)])
    for done, index in enumerate(order, 1):
        step = STEP * min(done / WARM_UP, 1) * (1 - done / (len(order) + 1))
        slopes = _gradients(layers, batches[index], recipe.decay)
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            layer -= step * mean / (np.sqrt(square / (1 - 0.99**done)) + 1e-7)
            layer[np.abs(layer) < 1e-8] = 0  # subnormal numbers are very slow
    return layers


def _gradients(layers: list[Array], edges: Edges, decay: float) -> list[Array]:
    inputs = [edges.features]
    for layer in layers[:-1]:
        inputs.append(np.maximum(inputs[-1] @ layer[:-1] + layer[-1], 0))
    odds = inputs[-1] @ layers[-1][:-1, 0] + layers[-1][-1, 0]
    excess = edges.weight * (edge_probabilities(odds, edges.left, edges.right) - edges.chosen)
    back, slopes = np.where(np.abs(excess) < 1e-12, 0, excess).astype("f")[:, None], []
    for layer, values in zip(layers[::-1], inputs[::-1], strict=True):
        slopes.append(np.vstack([values.T @ back + decay * layer[:-1], back.sum(axis=0)]))
        if values is not edges.features:
            back = back @ layer[:-1].T * (values > 0)
    return slopes[::-1]
