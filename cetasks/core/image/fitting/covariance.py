"""The covariance of a least-squares fit in correlated noise, by the sandwich formula

    cov = sigma^2 (J'J)^-1 J'DCDJ (J'J)^-1.

J is the model's Jacobian and C the correlation matrix of the pixels. D is diagonal: one in even
noise, and larger under components whose residual shows errors of imaging (`noise/residual.py`).
Components that overlap form a group, which is worked out on the pixels near it. So the errors
depend neither on the size of the selection nor on distant sources.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from cetasks.core.image.fitting.group import Group, safe_inverse
from cetasks.core.image.noise.residual import ResidualNoise
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import COLUMNS, Array, Window, extents
from cetasks.core.model.space import Model

# These only limit the cost, and were chosen, not measured.
TOUCHING_SIGMAS = 3.5  # beyond which components do not interact
VOTERS = 15  # groups of a field that measure the noise's correlation for all the others


@dataclass(frozen=True)
class Uncertainty:
    """The errors of a fit with n components.

    - `matrix` (6n, 6n): the covariance of the Gaussians' rows, flattened.
    - `blending` (n,): the largest factor by which its neighbours enlarge a component's errors.
    - `sigmas`, `widths` (n,): the noise around each component, and its correlation over the beam's
      covariance.
    - `excess` (n,): the rms of the residual under each component over `sigmas`, if it is higher.
    - `looks_white`: the residual is far rougher than the correlation that was assumed.
    """

    matrix: Array
    blending: Array
    sigmas: Array
    widths: Array
    excess: Array
    offset_error: float
    looks_white: bool


def sandwich(
    image: NormalisedImage,
    model: Model,
    correlation: Array | None,
    local_noise: Callable[[Window], Array] | None = None,
    exactly: bool = False,
) -> Uncertainty:
    """The errors of `model`, in normalised units.

    `correlation` (2, 2) is the noise's if the user gave it; otherwise the residual decides. Where
    the noise is uneven, `local_noise` gives it over a window and weights the pixels. The residual
    then still sets its level, as a factor in `sigmas`, unless it is known `exactly`.
    """
    sigma = image.problem.rms if local_noise is None else 1.0 if exactly else None
    low, high = extents(image.space.gaussians(model.params), TOUCHING_SIGMAS)
    touching = ((low[:, None] <= high) & (high[:, None] >= low)).all(axis=2)
    labels = connected_components(touching)[1] if len(model) > 1 else np.zeros(1, int)
    matrix = np.zeros((COLUMNS * len(model),) * 2)
    columns = blending, sigmas, widths, excess = np.empty((4, len(model)))
    offset_error, looks_white = math.inf, False
    for label in range(groups := int(labels.max()) + 1):
        rows = np.flatnonzero(labels == label)
        part = _of_group(Group(image, model, rows, local_noise), correlation, sigma, groups)
        places = (COLUMNS * rows[:, None] + np.arange(COLUMNS)).ravel()
        matrix[np.ix_(places, places)] = part.matrix
        columns[:, rows] = part.blending, part.sigmas, part.widths, part.excess
        offset_error = min(offset_error, part.offset_error)
        looks_white |= part.looks_white
        if label + 1 == VOTERS and correlation is None and image.problem.beam is not None:
            correlation = np.median(widths[labels <= label]) * image.resolution
    return Uncertainty(matrix, blending, sigmas, widths, excess, offset_error, looks_white)


def _of_group(
    group: Group, correlation: Array | None, sigma: float | None, groups: int
) -> Uncertainty:
    noise, ones = ResidualNoise(group, correlation), np.ones(len(group.model))
    sigma, middle, excess = sigma or noise.sigma, noise.middle, ones
    if (variances := noise.local_variances(groups)) is not None:
        excess = np.maximum(np.sqrt(variances) / sigma, 1)
        factors = np.sqrt(excess**2 @ noise.footprints / noise.footprints.sum(axis=0))
        weighted = group.jacobian * factors
        middle = weighted @ group.correlate(weighted, noise.correlation).T
    joint = group.inverse @ middle @ group.inverse
    whole = np.zeros((len(group.free),) * 2)
    whole[np.ix_(group.free, group.free)] = sigma**2 * joint / np.outer(group.norms, group.norms)
    chain = _chain(group)
    width = math.sqrt(np.linalg.det(noise.correlation) / np.linalg.det(group.image.resolution))
    return Uncertainty(
        chain @ whole[:-1, :-1] @ chain.T,
        _blending(group, middle, joint),
        sigma * ones,
        width * ones,
        excess,
        math.sqrt(abs(whole[-1, -1]) * group.pixels / group.image.pixels.count),
        noise.looks_white,
    )


def _blending(group: Group, middle: Array, joint: Array) -> Array:
    """Each component's errors over those it would have if its neighbours were known."""
    owners, factors = np.flatnonzero(group.free) // COLUMNS, np.ones(len(group.model))
    if len(factors) == 1:
        return factors
    for row in range(len(factors)):
        own = np.ix_(owners == row, owners == row)
        alone = safe_inverse(group.curvature[own])
        ratios = joint[own].diagonal() / np.abs((alone @ middle[own] @ alone).diagonal() + 1e-300)
        factors[row] = math.sqrt(ratios.max(initial=1))
    return factors


def _chain(group: Group) -> Array:
    """The derivatives (6n, 6n) of the Gaussians' rows by the fitted parameters."""
    params, space, steps = group.model.params[:, None], group.image.space, 1e-5 * np.eye(COLUMNS)
    blocks = (space.gaussians(params + steps) - space.gaussians(params - steps)) / 2e-5
    chain = np.einsum("ab,aji->aibj", np.eye(len(blocks)), blocks)  # block diagonal
    return chain.reshape(COLUMNS * len(blocks), -1)
