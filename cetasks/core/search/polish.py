"""Levenberg-Marquardt least squares within limits."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from cetasks.core.image.pixels import Pixels
from cetasks.core.model.gaussians import Array
from cetasks.core.model.space import Model, Space

LARGEST_SHAPE_STEP = 0.8


def polish(
    pixels: Pixels,
    space: Space,
    model: Model,
    *,
    tolerance: float,
    iterations: int,
    target: float = np.inf,
    damping: float = 1e-3,
) -> Model:
    """Descend until a step gains less than `tolerance` of the RSS.

    It gives up early when its pace shows that it will not get below `target`.
    """
    lower, upper = space.lower[model.slots].ravel(), space.upper[model.slots].ravel()
    params, offset = space.clip(model.params, model.slots), model.offset
    rss, linearise = pixels.evaluate(space.shape, params, offset)
    held = np.full(params.size + 1, not space.free_offset)
    for done in range(iterations):
        gram = linearise()
        slope, flat = gram[:-1, -1], params.ravel()
        held[:-1] = np.where(slope[:-1] > 0, flat >= upper, flat <= lower)
        scale = np.where(held, 0.0, 1 / np.sqrt(gram.diagonal()[:-1] + 1e-30))
        curvature = gram[:-1, :-1] * scale * scale[:, None]
        slope = slope * scale
        growth = 3.0
        while True:
            step = _damped_step(curvature, slope, damping)
            if step is not None:
                expected = float(step @ (slope + damping * step))
                if not expected > 0.01 * tolerance * rss:
                    return Model(params, model.slots, offset, rss, settled=True)
                step *= scale
                trial = space.clip(params + _restrained(step[:-1].reshape(-1, 6)), model.slots)
                trial_offset = offset + float(step[-1])
                trial_rss, trial_linearise = pixels.evaluate(space.shape, trial, trial_offset)
                if trial_rss < rss:
                    break
            damping *= growth
            growth *= 2
            if damping > 1e6:
                return Model(params, model.slots, offset, rss, settled=True)
        gain = rss - trial_rss
        params, offset, rss, linearise = trial, trial_offset, trial_rss, trial_linearise
        settled = gain < tolerance * rss and expected < 3 * tolerance * rss
        hopeless = done > 2 and rss - max(gain, expected) * min(iterations - done, 12) > target
        if settled or hopeless:
            return Model(params, model.slots, offset, rss, settled)
        damping = max(damping * max(0.2, 1 - (2 * gain / expected - 1) ** 3), 1e-12)
    return Model(params, model.slots, offset, rss)


def _damped_step(curvature: Array, slope: Array, damping: float) -> Array | None:
    matrix = curvature.copy()
    matrix.ravel()[:: len(matrix) + 1] += damping
    _, step, failed = dposv(matrix.T, slope, overwrite_a=True)
    return None if failed else step


def _restrained(steps: Array) -> Array:
    """Shorten the step of a component whose shape would leap: faint ones ask for wild steps."""
    leap = np.abs(steps[:, 3:]).max(axis=1, keepdims=True)
    steps[:, 1:] *= LARGEST_SHAPE_STEP / np.maximum(leap, LARGEST_SHAPE_STEP)
    return steps
