"""Local least squares: a model taken to its nearest minimum by Levenberg-Marquardt.

The package calls this a polish, as SciPy's global optimisers do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import COLUMNS, SHAPE, Array, X
from cetasks.core.model.shapes import Convolved
from cetasks.core.model.space import SECOND_WIDTH, TILT, WIDTH, Model, Space
from cetasks.core.optimise.levenberg import Linearisation, descend
from cetasks.core.search.protocol import LeastSquares

LARGEST_SHAPE_STEP = 0.8  # in log widths: the linearisation holds no further


class StopRule(NamedTuple):
    """When a polish stops: once a step gains under `tolerance` of the RSS, or after `iterations`.

    `damping` is that of the first step. A start far from the minimum wants more.
    """

    tolerance: float
    iterations: int
    damping: float = 1e-3


def polish(
    data: LeastSquares, space: Space, model: Model, stop: StopRule, target: float = np.inf
) -> Model:
    """The minimum of the RSS on `data` that is nearest to `model`, within the limits of `space`.

    The result carries its RSS, and whether the fit converged. The fit gives up early if it will
    clearly not get the RSS below `target`.
    """
    guess_ids, shape = model.guess_ids, space.shape

    def rows(point: Array) -> Array:
        return point[:-1].reshape(-1, COLUMNS)

    def evaluate(point: Array) -> tuple[float, Linearisation]:
        rss, linearise = data.evaluate(shape, rows(point), float(point[-1]))
        if isinstance(shape, Convolved):
            return rss, lambda: _with_turning(linearise(), rows(point))
        return rss, linearise

    def move(point: Array, step: Array) -> Array:
        _restrain(rows(step))
        moved = np.minimum(np.maximum(point + step, lower), upper)
        if space.ordered:
            rows(moved)[:] = space.clip(rows(moved), guess_ids)
        return moved

    play = np.inf if space.free_offset else 0.0
    lower = _flat(space.lower[guess_ids], model.offset - play)
    upper = _flat(space.upper[guess_ids], model.offset + play)
    point, rss, settled = descend(
        evaluate,
        move,
        _flat(space.clip(model.params, guess_ids), model.offset),
        (lower, upper),
        tolerance=stop.tolerance,
        iterations=stop.iterations,
        target=target,
        damping=stop.damping,
    )
    return Model(rows(point), guess_ids, float(point[-1]), rss, settled)


def _flat(params: Array, offset: float) -> Array:
    return np.concatenate([params.ravel(), [offset]])


def _with_turning(gram: Array, params: Array) -> Array:
    """Add the curvature in angle that the linearisation misses, which rules a nearly round shape.

    The RSS varies as the cosine of twice the angle, with an amplitude that the slopes give.
    """
    slopes = gram[:-2, -1].reshape(-1, COLUMNS)
    stretch = (params[:, WIDTH] - params[:, SECOND_WIDTH]) * (
        slopes[:, WIDTH] - slopes[:, SECOND_WIDTH]
    )
    angles = np.arange(TILT, params.size, COLUMNS)
    gram[angles, angles] += 2 * np.hypot(stretch, slopes[:, TILT])
    return gram


def _restrain(steps: Array) -> None:
    """Shorten the step of a component whose shape would leap: faint ones ask for wild steps."""
    leap = np.abs(steps[:, SHAPE]).max(axis=1, keepdims=True)
    steps[:, X:] *= LARGEST_SHAPE_STEP / np.maximum(leap, LARGEST_SHAPE_STEP)
