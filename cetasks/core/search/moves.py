"""Ways to change a model before it is polished again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.pixels import Samples
from cetasks.core.model.gaussians import Array, covariances, pack, separations
from cetasks.core.model.space import Model, Space

STIFFNESS = 3e-3  # as in proposals: neighbours can fill a gap only by small moves


def removal_costs(samples: Samples, space: Space, model: Model) -> Array:
    """Roughly how far the RSS would rise without each component, once the others have moved."""
    gram = samples.evaluate(space.shape, model.params, model.offset)[1]()[:-1, :-1]
    moving = np.append(space.free(model.slots).ravel(), space.free_offset)
    moving[:-1:6] = True
    scale = np.where(moving, 1 / np.sqrt(gram.diagonal() + 1e-30), 0)
    inverse = np.linalg.inv(gram * scale * scale[:, None] + STIFFNESS * np.eye(len(gram)))
    rows = np.arange(len(model))
    own = inverse[:-1, :-1].reshape(len(model), 6, len(model), 6)[rows, :, rows]
    costs = model.params[:, 0] ** 2 * gram.diagonal()[:-1:6] * np.linalg.inv(own)[:, 0, 0]
    return np.where(space.pinned(model.slots), np.inf, costs)


def likeness(gaussians: Array) -> Array:
    """(n, n) overlaps, one for identical shapes in one place; zero on the diagonal."""
    shapes = covariances(gaussians)
    areas = np.sqrt(np.linalg.det(shapes))
    matched = 2 * np.sqrt(np.outer(areas, areas) / np.linalg.det(shapes[:, None] + shapes))
    return matched * np.exp(-0.5 * separations(gaussians) ** 2) * (1 - np.eye(len(gaussians)))


def merge_away(space: Space, model: Model, row: int) -> Model:
    """Without `row`; a close neighbour inherits its flux, centroid and spread."""
    gaussians = space.gaussians(model.params)
    alike = likeness(gaussians)[row] * (gaussians[:, 0] * gaussians[row, 0] > 0)
    heir = int(alike.argmax())
    if alike[heir] < 0.3:
        return model.without(row)
    pair = gaussians[[row, heir]]
    fluxes = pair[:, 0] * np.sqrt(np.linalg.det(covariances(pair)))
    weights, gap = fluxes / fluxes.sum(), pair[0, 1:3] - pair[1, 1:3]
    shape = np.tensordot(weights, covariances(pair), 1) + weights.prod() * np.outer(gap, gap)
    merged = pack(fluxes.sum() / np.sqrt(np.linalg.det(shape)), weights @ pair[:, 1:3], shape)
    params = model.params.copy()
    params[heir] = space.params(merged, model.slots[heir])
    return replace(model, params=params).without(row)


def split(space: Space, model: Model, row: int, rng: np.random.Generator) -> Model:
    """`row` as two halves along a random direction, with the same flux, centroid and spread."""
    gaussian = space.gaussians(model.params[row])
    shape, angle = covariances(gaussian), rng.uniform(0, np.pi)
    step = 0.6 * np.linalg.cholesky(shape) @ [np.cos(angle), np.sin(angle)]
    narrower = np.array([shape - np.outer(step, step)] * 2)
    halves = pack(gaussian[0] / 1.6, gaussian[1:3] + np.array([step, -step]), narrower)
    slots = np.array([model.slots[row], -1])
    return model.without(row).plus(space.params(halves, slots), slots)


def shake(space: Space, model: Model, rss: float, rng: np.random.Generator) -> Model:
    """Every component nudged by as much as would add a few times `rss`: faint ones far."""
    roots = np.linalg.cholesky(covariances(space.gaussians(model.params)))
    power = model.params[:, 0] ** 2 * np.linalg.det(roots)
    reach = np.minimum(0.7, np.sqrt(4 * rss / (power + 1e-300)))[:, None]
    params = model.params.copy()
    params[:, 1:3] += reach * (roots @ rng.standard_normal((len(model), 2, 1)))[..., 0]
    params[:, 3:] += 0.5 * reach * rng.standard_normal((len(model), 3))
    return Model(space.clip(params, model.slots), model.slots, model.offset)
