"""Effects far from the phase centre that the model leaves out, so that they can be warned of.

Averaging over a channel or an integration in which a fringe turns n times multiplies its amplitude
by sinc(n) (Bridle & Schwab 1999). The w term adds the phase pi w r^2 at r radians from the origin.
"""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.data import Observation, Visibilities

EARTH_RATE = 7.2921e-5  # radians a second
SAMPLE = 20_000  # visibilities are enough for a mean


def losses(data: Visibilities, observation: Observation, offsets: Array) -> Array:
    """The shares of amplitude (n, 2) lost to bandwidth and to time, at `offsets` in arcseconds."""
    uvw, shares = _sample(data)
    east, north = offsets.T[..., None] * ARCSEC
    sin, cos = np.sin(observation.centre[1]), np.cos(observation.centre[1])
    u, v, w = uvw
    fringes = east * u + north * v
    rates = EARTH_RATE * (east * (w * cos - v * sin) + north * u * sin)
    turns = np.array([fringes * observation.channel_width, rates * observation.integration])
    return (1 - np.sinc(turns) @ shares).T


def curvature_phases(data: Visibilities, offsets: Array) -> Array:
    """The w term's rms phase (n,) in radians, at `offsets` in arcseconds from the origin."""
    (_, _, w), shares = _sample(data)
    return np.pi * np.square(offsets * ARCSEC).sum(axis=1) * np.sqrt(w**2 @ shares)


def _sample(data: Visibilities) -> tuple[Array, Array]:
    """Rows of u, v and w, and their shares of the weight."""
    rows = np.random.default_rng(0).integers(len(data), size=SAMPLE)
    weights = data.weights[rows].astype(float)
    return np.array([data.u[rows], data.v[rows], data.w[rows]], float), weights / weights.sum()
