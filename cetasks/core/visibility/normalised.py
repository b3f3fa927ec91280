"""Visibilities in the search's units, with the phase centre moved to the source.

The search is shared with maps, and expects positions in pixels and amplitudes near one. So angles
are counted in a quarter of the natural beam, and fluxes in the data's rms amplitude. The beam is
the Gaussian with the dirty beam's curvature at its peak: its covariance is inverse(4 pi^2 <k k'>),
for the weighted mean over k = (u, v).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Ellipse
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.data import Visibilities, chunks
from cetasks.core.visibility.fourier import angles
from cetasks.core.visibility.problem import Problem

PIXELS_PER_BEAM = 4.0  # across its minor axis, a convention of imaging
# These two only keep the arithmetic finite.
LONGEST_BEAM = 100.0  # times its width: baselines in one line would make it endless
HORIZON = 0.999  # the largest sine of an angle from the phase centre


@dataclass(frozen=True)
class Normalised:
    """`uv` (2, n) is in cycles a pixel. x is east and y north of `origin`.

    `origin` (2,), from the phase centre, and `pixel` are in arcseconds. `values` (n,) times `flux`
    are in Jy, and `weights` (n,) times `weight` are the file's. `beam` (2, 2) is a covariance in
    pixels. `frequencies` (n,) are in Hz; `frequency` is their weighted mean, and `band` their rms
    about it as a share of it.
    """

    uv: Array
    values: Array
    weights: Array
    beam: Array
    origin: Array
    pixel: float
    flux: float
    weight: float
    frequencies: Array
    frequency: float
    band: float

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def about(cls, data: Visibilities, origin: Array) -> Normalised:
        """The data about `origin`. Raises NoFit if they are all zero, or resolve nothing.

        The w term is exact at the origin, and right to first order around it.
        """
        total, moments, power = float(data.weights.sum(dtype=float)), np.zeros((2, 2)), 0.0
        first, spread = float(data.frequencies[0]), np.zeros(2)
        for part in chunks(len(data)):
            uv, shares = np.array([data.u[part], data.v[part]], float), data.weights[part] / total
            moments += uv * shares @ uv.T
            power += np.abs(data.values[part].astype(complex)) ** 2 @ shares
            above = data.frequencies[part].astype(float) - first
            spread += above @ shares, above**2 @ shares
        if not power > 0:
            raise NoFit("every visibility is zero")
        spreads, axes = np.linalg.eigh(moments * (2 * np.pi * ARCSEC) ** 2)
        if not spreads[1] > 1 / (np.pi / ARCSEC) ** 2:
            raise NoFit("the baselines are shorter than a wavelength")
        variances = 1 / np.maximum(spreads, spreads[1] / LONGEST_BEAM**2)
        pixel = FWHM_PER_SIGMA * math.sqrt(variances[1]) / PIXELS_PER_BEAM
        beam = axes * variances @ axes.T / pixel**2
        # As on a map, a point source of unit peak then has an RSS of half the beam's area.
        weight = total / (np.pi * math.sqrt(np.linalg.det(beam)))
        uv, values = _rotated(data, data.values, origin * ARCSEC)
        uv *= np.float32(pixel * ARCSEC)
        values /= np.float32(flux := math.sqrt(power))
        weights = np.maximum((data.weights / weight).astype(np.float32), 1e-30)
        frequency = first + float(spread[0])
        band = math.sqrt(max(spread[1] - spread[0] ** 2, 1.0)) / frequency
        return cls(
            uv,
            values,
            weights,
            beam,
            origin,
            pixel,
            flux,
            weight,
            data.frequencies,
            frequency,
            band,
        )

    def convert(self, data: Visibilities, values: Array, weights: Array) -> tuple[Array, Array]:
        """Copies of the `values` and `weights` of another Stokes parameter, in these units."""
        values = _rotated(data, values, self.origin * ARCSEC)[1]
        values /= np.float32(self.flux)
        return values, (weights / self.weight).astype(np.float32)

    def offset(self, place: Array) -> Array:
        """Places (..., 2) in beams from the origin, as arcseconds from the phase centre."""
        return self.origin + self.pixel * place @ self.per_beam.T

    def place(self, offset: Array) -> Array:
        """The inverse of `offset`."""
        return (offset - self.origin) / self.pixel @ np.linalg.inv(self.per_beam).T

    @property
    def natural_beam(self) -> Ellipse:
        """The beam in arcseconds."""
        return Ellipse.from_covariance(self.beam).scaled(self.pixel)

    @cached_property
    def power(self) -> float:
        """The RSS without a model. The values' weighted rms is one."""
        return float(self.weights.sum(dtype=float))

    @cached_property
    def per_beam(self) -> Array:
        """Turns offsets counted in beams into pixels."""
        return FWHM_PER_SIGMA * np.linalg.cholesky(self.beam)

    @cached_property
    def shortest(self) -> float:
        """The shortest baseline, in cycles a pixel."""
        return max(float(np.hypot(*self.uv).min()), 1e-7)

    def box(self, problem: Problem) -> Array:
        """The lowest and the highest centre that the bounds allow, as rows."""
        return (
            np.array([problem.bound("east"), problem.bound("north")]).T - self.origin
        ) / self.pixel


def _rotated(data: Visibilities, given: Array, sines: Array) -> tuple[Array, Array]:
    """u and v in wavelengths, and the values, about the direction with these two sines."""
    if not np.hypot(*sines) < HORIZON:
        raise NoFit("the source would lie beyond the horizon of the phase centre")
    cosine = math.sqrt(1 - sines @ sines)
    direction = np.append(sines, -(sines @ sines) / (1 + cosine))
    uv, values = np.empty((2, len(data)), np.float32), np.empty_like(given)
    for part in chunks(len(data)):
        uvw = np.array([data.u[part], data.v[part], data.w[part]], float)
        phases = angles(direction @ uvw)
        values[part] = given[part] * (np.cos(phases) - 1j * np.sin(phases))
        uv[:, part] = uvw[:2] - np.outer(sines / cosine, uvw[2])
    return uv, values
