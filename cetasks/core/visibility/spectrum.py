"""The slope of the spectrum across the band, which the model takes to be flat."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData


class Slope(NamedTuple):
    """`spread` is the rms of the log frequency, and `sigmas` the index over its error."""

    spectral_index: float
    spread: float
    sigmas: float


def spectral_slope(data: Visibilities, dataset: VisibilityData) -> Slope:
    """From the residual within each segment, where gains and structure change little."""
    residual, segments = dataset.residual, dataset.segments
    power = residual.weights * np.abs(residual.model) ** 2
    logs = np.log(data.frequencies / data.frequencies[0])
    logs -= (segments.total(power * logs) / (segments.total(power) + 1e-300)).astype(np.float32)[
        segments.of
    ]
    leverage = float((power * logs**2).sum(dtype=float))
    if not leverage:
        return Slope(0.0, 0.0, 0.0)
    logs *= residual.weights
    pull = float((logs * (residual.values * residual.model.conj()).real).sum(dtype=float))
    variance = residual.thermal or residual.noise.variance
    spread = math.sqrt(leverage / power.sum(dtype=float))
    return Slope(pull / leverage, spread, abs(pull) / math.sqrt(leverage * variance))
