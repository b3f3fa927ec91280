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
    """At most MOST_POINTS of the solution's bins, evenly picked."""
    normalised, bins, left = (
        solution.dataset.normalised,
        solution.dataset.bins,
        solution.dataset.residual,
    )
    kept = slice(None, None, -(-len(bins) // MOST_POINTS))
    model = normalised.flux * bins.mean(left.model * normalised.weights)[kept]
    data = model + normalised.flux * bins.mean(left.values * normalised.weights)[kept]
    return Curves(
        np.hypot(*bins.uv[:, kept]) / (normalised.pixel * ARCSEC), data, model, normalised.origin
    )
