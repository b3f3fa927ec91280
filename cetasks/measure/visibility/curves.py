"""The data and the model against baseline length, few enough to draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.solution import Solution

MOST_POINTS = 20_000


@dataclass(frozen=True)
class Curves:
    """Averages over a baseline's scan, or a part of it, in wavelengths and Jy.

    The data are divided by the fitted gains. Phases count from `origin`, in arcseconds.
    """

    lengths: Array
    data: Array
    model: Array
    origin: Array


def curves(solution: Solution) -> Curves:
    scaled, bins, left = solution.dataset.scaled, solution.dataset.bins, solution.dataset.residual
    kept = slice(None, None, -(-len(bins) // MOST_POINTS))
    model = scaled.flux * bins.mean(left.model * scaled.weights)[kept]
    data = model + scaled.flux * bins.mean(left.values * scaled.weights)[kept]
    return Curves(np.hypot(*bins.uv[:, kept]) / (scaled.pixel * ARCSEC), data, model, scaled.origin)
