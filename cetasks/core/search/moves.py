"""Changes to a model that the search tries: removing, merging, splitting and displacing.

Merging and splitting keep the flux, centroid and second moments, as in the split and combine moves
for Gaussian mixtures of Richardson and Green (1997).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    PEAK,
    SHAPE,
    Array,
    covariances,
    pack,
    separations,
)
from cetasks.core.model.space import UNGUIDED, Model, Space
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.search.protocol import LeastSquares

# Chosen, not derived, but for HALF_AREA; the `real` benchmark judges them.
RIDGE = 3e-3  # on the scaled normal matrix: neighbours can fill a gap only by small moves
CLOSE = 0.3  # the overlap from which a neighbour could stand in for a component
HALF_GAP = 0.6  # sigmas from a split component's centre to each half's; at 1 they have no width
HALF_AREA = 0.8  # of the whole's: sqrt(1 - HALF_GAP^2)
WIDEST_SHAKE = 0.7  # sigmas: further, and a component forgets its source
SHAPE_SHAKE = 0.5  # log widths for each sigma of the centre's nudge, which costs about as much


def removal_costs(data: LeastSquares, space: Space, model: Model) -> Array:
    """Roughly how far the RSS would rise (n,) if each component were removed.

    This is Wald's statistic for a peak of zero, peak^2 / variance, with the other components free
    to make up for it, linearly. It is infinite for a component with a value that the user fixed.
    """
    gram = data.evaluate(space.shape, model.params, model.offset)[1]()[:-1, :-1]
    moving = np.append(space.free(model.guess_ids).ravel(), space.free_offset)
    moving[PEAK:-1:COLUMNS] = True
    unit, _ = unit_diagonal(gram, moving)
    inverse = np.linalg.inv(unit + RIDGE * np.eye(len(gram)))
    rows = np.arange(len(model))
    own = inverse[:-1, :-1].reshape(len(model), COLUMNS, len(model), COLUMNS)[rows, :, rows]
    costs = (
        model.params[:, PEAK] ** 2
        * gram.diagonal()[PEAK:-1:COLUMNS]
        * np.linalg.inv(own)[:, PEAK, PEAK]
    )
    return np.where(space.pinned(model.guess_ids), np.inf, costs)


def likeness(gaussians: Array) -> Array:
    """The normalised overlap integrals (n, n) of Gaussians (n, 6), with zeros on the diagonal.

    Each is the integral of the product of two Gaussians over the root of their squares' integrals:
    one for the same shape in the same place, whatever the peaks.
    """
    shapes = covariances(gaussians)
    areas = np.sqrt(np.linalg.det(shapes))
    matched = 2 * np.sqrt(np.outer(areas, areas) / np.linalg.det(shapes[:, None] + shapes))
    return matched * np.exp(-0.5 * separations(gaussians) ** 2) * (1 - np.eye(len(gaussians)))


def merge_away(space: Space, model: Model, row: int) -> Model:
    """The model without `row`. A close neighbour of the same sign takes over its flux."""
    gaussians = space.gaussians(model.params)
    alike = likeness(gaussians)[row] * (gaussians[:, PEAK] * gaussians[row, PEAK] > 0)
    heir = int(alike.argmax())
    if alike[heir] < CLOSE:
        return model.without(row)
    pair = gaussians[[row, heir]]
    fluxes = pair[:, PEAK] * np.sqrt(np.linalg.det(covariances(pair)))
    weights, gap = fluxes / fluxes.sum(), pair[0, CENTRE] - pair[1, CENTRE]
    shape = np.tensordot(weights, covariances(pair), 1) + weights.prod() * np.outer(gap, gap)
    merged = pack(fluxes.sum() / np.sqrt(np.linalg.det(shape)), weights @ pair[:, CENTRE], shape)
    params = model.params.copy()
    params[heir] = space.params(merged, model.guess_ids[heir])
    return replace(model, params=params).without(row)


def split(space: Space, model: Model, row: int, rng: np.random.Generator) -> Model:
    """The model with `row` split along a random direction. The halves are the last two rows."""
    gaussian = space.gaussians(model.params[row])
    shape, angle = covariances(gaussian), rng.uniform(0, np.pi)
    step = HALF_GAP * np.linalg.cholesky(shape) @ [np.cos(angle), np.sin(angle)]
    narrower = np.array([shape - np.outer(step, step)] * 2)
    halves = pack(
        gaussian[PEAK] / (2 * HALF_AREA), gaussian[CENTRE] + np.array([step, -step]), narrower
    )
    guess_ids = np.array([model.guess_ids[row], UNGUIDED])
    return model.without(row).plus(space.params(halves, guess_ids), guess_ids)


def shake(space: Space, model: Model, rss: float, rng: np.random.Generator) -> Model:
    """The model with every component displaced and reshaped at random.

    Each moves as far as would add a few times `rss` to the residual, so faint ones move most.
    """
    gaussians = space.gaussians(model.params)
    roots = np.linalg.cholesky(covariances(gaussians))
    power = gaussians[:, PEAK] ** 2 * np.linalg.det(roots)
    reach = np.minimum(WIDEST_SHAKE, np.sqrt(4 * rss / (power + 1e-300)))[:, None]
    params = model.params.copy()
    params[:, CENTRE] += reach * (roots @ rng.standard_normal((len(model), 2, 1)))[..., 0]
    params[:, SHAPE] += SHAPE_SHAKE * reach * rng.standard_normal((len(model), 3))
    return Model(space.clip(params, model.guess_ids), model.guess_ids, model.offset)
