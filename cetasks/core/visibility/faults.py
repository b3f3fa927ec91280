"""Measures of what no sum of Gaussians can get right."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.data import Observation, Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.links import Links

EARTH_RATE = 7.2921e-5  # radians a second
SAMPLE = 20_000  # visibilities are enough for a mean
CLEAR_PHASE = 3.0  # a link of this signal-to-noise ratio has a phase good to 20 degrees
FEWEST_TRIANGLES = 6  # of fewer, the mean closure says nothing
FEW_STATIONS = 128  # are enough to judge an array's phases by


def station_phases(dataset: VisibilityData) -> float:
    """The rms in radians of the part of the residual phases that belongs to stations.

    What the model misses, and noise, spoil the closure phases of the residual too, and a station's
    phase does not. So the coherence that the closures imply is compared with that of the baselines.
    """
    links, residual = dataset.links, dataset.residual
    ratio, power = residual.comparison.ratio, residual.comparison.power
    noise = residual.thermal or residual.noise.variance
    clear = power * np.abs(ratio) ** 2 > CLEAR_PHASE**2 * noise
    phasors = _by_block(links, np.where(clear, np.exp(1j * np.angle(ratio)), 0))
    present = np.abs(phasors)
    sides = present @ present * present  # how many triangles each link is in
    if sides.sum() < 6 * FEWEST_TRIANGLES:
        return 0.0
    closure = (phasors @ phasors * phasors.conj()).real.sum() / sides.sum()
    coherence = (phasors.real * sides).sum() / sides.sum()
    if closure <= 0:
        return 0.0
    return float(np.sqrt(-np.log(np.clip(coherence / np.cbrt(closure), 1e-3, 1))))


def _by_block(links: Links, values: Array) -> Array:
    """Unit phasors as a Hermitian matrix of stations for each block."""
    count = min(links.stations, FEW_STATIONS)
    block, first = np.divmod(links.first, links.stations)
    second = links.second % links.stations
    kept = np.maximum(first, second) < count
    matrices = np.zeros((len(links.times), count, count), complex)
    matrices[block[kept], first[kept], second[kept]] = values[kept]
    matrices += matrices.conj().swapaxes(1, 2)
    return matrices / np.maximum(np.abs(matrices), 1e-30)


def smearing(data: Visibilities, observation: Observation, offsets: Array) -> Array:
    """For rows of offsets in arcseconds, the shares of amplitude lost to channels and to time."""
    uvw, shares = _sample(data)
    east, north = offsets.T[..., None] * ARCSEC
    sin, cos = np.sin(observation.centre[1]), np.cos(observation.centre[1])
    u, v, w = uvw
    fringes = east * u + north * v
    rates = EARTH_RATE * (east * (w * cos - v * sin) + north * u * sin)
    turns = np.array([fringes * observation.channel_width, rates * observation.integration])
    return (1 - np.sinc(turns) @ shares).T


def curvature_phases(data: Visibilities, offsets: Array) -> Array:
    """The rms phase in radians that the sky's curvature adds, at offsets from the fit's origin."""
    (_, _, w), shares = _sample(data)
    return np.pi * np.square(offsets * ARCSEC).sum(axis=1) * np.sqrt(w**2 @ shares)


def _sample(data: Visibilities) -> tuple[Array, Array]:
    """Rows of u, v and w, and their shares of the weight."""
    rows = np.random.default_rng(0).integers(len(data), size=SAMPLE)
    weights = data.weights[rows].astype(float)
    return np.array([data.u[rows], data.v[rows], data.w[rows]], float), weights / weights.sum()
