"""Fourier transforms between the sky and the uv plane.

A Gaussian of flux S, centre p and covariance C has, at the spatial frequency k = (u, v), the
visibility

    V(k) = S exp(-2 pi^2 k'Ck) exp(2 pi i k'p),

and the dirty map is I(p) = sum w Re[V exp(-2 pi i k'p)] (Thompson, Moran & Swenson 2017, chapter
10). Any unit of angle will do if `uv` (2, n) is in cycles for each such unit. A source is a row of
S, x, y and C's xx, xy and yy.

A uniform elliptical disk has 2 J1(z) / z for the first exponential, with z^2 = 16 pi^2 k'Ck.
C is then its second moment, so a diameter is four sigmas. The slopes of a Gaussian's visibility are

    dV/dS = V / S,    dV/dp = 2 pi i k V,    dV/dC = -2 pi^2 k k' V.

Every fit to visibilities takes its model and its Jacobian from `Transform`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft, special

from cetasks.core.model.gaussians import CENTRE, PEAK, SHAPE, XX, Array
from cetasks.core.visibility.data import chunks

LOWEST_EXPONENT = -20.0  # squares of single precision must not be denormal
FINEST_GRID, LARGEST_GRID = 8, 4096  # times the map's side; and cells, which fill 130 MB


def angles(turns: Array) -> Array:
    """Turns as radians in single precision. Whole turns go first, so large phases stay exact."""
    radians = np.empty(turns.shape, np.float32)
    np.subtract(turns, np.rint(turns), out=radians, casting="same_kind")
    radians *= np.float32(2 * np.pi)
    return radians


class Transform:
    """The visibilities of sources at `uv` (2, n), in single precision: Gaussians, or else disks.

    Real and imaginary parts lie along an axis of two, before the last. Each sample is rotated back
    by `turns` (n,) and multiplied by `scales` (n,). The rows of `terms` (3, n) give -2 pi^2 k'Ck
    when they are multiplied by xx, xy and yy.
    """

    def __init__(
        self, uv: Array, disk: bool = False, turns: Array | float = 0.0, scales: Any = 1.0
    ) -> None:
        self._uv, self._disk, self._turns = uv, disk, turns
        self._scales = np.asarray(scales, np.float32)
        self.turning = (2 * np.pi * uv).astype(np.float32)
        u, v = self.turning
        self.terms = np.array([u * u / -2, -u * v, v * v / -2])

    def envelopes(self, sources: Array, slope: bool = False) -> Array:
        """The amplitudes (sources, n) at unit flux; with `slope`, their slopes by -2 pi^2 k'Ck."""
        exponents = sources[:, SHAPE].astype(np.float32) @ self.terms
        if not self._disk:
            return np.exp(np.maximum(exponents, LOWEST_EXPONENT, out=exponents), out=exponents)
        z = np.sqrt(np.maximum(-8.0 * exponents, 1e-8), dtype=float)
        amplitudes = 2 * special.j1(z) / z
        return (8 * (amplitudes - special.j0(z)) / z**2 if slope else amplitudes).astype(np.float32)

    def waves(self, sources: Array, spectra: Array | None = None, slope: bool = False) -> Array:
        """Each source's visibilities (sources, 2, n) at unit flux, times its row of `spectra`."""
        turns = sources[:, CENTRE] @ self._uv
        turns -= self._turns
        phases, amplitudes = angles(turns), self.envelopes(sources, slope)
        amplitudes *= self._scales if spectra is None else self._scales * spectra
        waves = np.empty((len(sources), 2, phases.shape[1]), np.float32)
        np.cos(phases, out=waves[:, 0])
        np.sin(phases, out=waves[:, 1])
        waves *= amplitudes[:, None]
        return waves

    def fill_slopes(
        self,
        rows: Array,
        sources: Array,
        waves: Array,
        shapes: Array,
        spectra: Array | None = None,
        fluxes: Array | None = None,
    ) -> None:
        """Write the Jacobian into `rows` (sources, 3 + m, 2, n): by flux, x, y and m shape numbers.

        `waves` and `spectra` are as above. `shapes` (m, 3), or one such for each source, holds the
        slopes of xx, xy and yy by each shape number. `fluxes` (sources, n) replace the sources'.
        """
        fluxes = (sources[:, PEAK, None] if fluxes is None else fluxes).astype(np.float32)[:, None]
        model = waves * fluxes
        rows[:, PEAK] = waves
        np.multiply(model[:, None, 1], -self.turning, out=rows[:, CENTRE, 0])
        np.multiply(model[:, None, 0], self.turning, out=rows[:, CENTRE, 1])
        if self._disk:
            model = self.waves(sources, spectra, slope=True) * fluxes
        by_shape = shapes.astype(np.float32) @ self.terms
        np.multiply(model[:, None], by_shape[..., None, :], out=rows[:, XX:])


def as_complex(parts: Array) -> Array:
    """Complex numbers (..., n) from their real and imaginary `parts` (..., 2, n)."""
    values = np.empty(parts[..., 0, :].shape, np.complex64)
    values.real, values.imag = parts[..., 0, :], parts[..., 1, :]
    return values


def predict(sources: Array, uv: Array, disk: bool = False) -> Array:
    """The summed visibilities (n,) of `sources` (sources, 6)."""
    model, fluxes = np.empty(uv.shape[1], np.complex64), sources[:, PEAK].astype(np.float32)
    for part in chunks(len(model)):
        waves = Transform(uv[:, part], disk).waves(sources)
        model.real[part], model.imag[part] = np.tensordot(fluxes, waves, 1)
    return model


def brightness_at(places: Array, uv: Array, weighted: Array) -> Array:
    """The dirty map at `places` (m, 2), by direct transform of weights times values (n,)."""
    total = np.zeros(len(places))
    for part in chunks(len(weighted)):
        phases = angles(places @ uv[:, part])
        total += np.cos(phases) @ weighted.real[part] + np.sin(phases) @ weighted.imag[part]
    return total


def shifted(values: Array, uv: Array, place: Array) -> Array:
    """`values` (n,) with the phase centre moved to `place` (2,)."""
    moved = np.empty(len(values), np.complex64)
    for part in chunks(len(values)):
        phases = angles(place @ uv[:, part])
        moved[part] = values[part] * (np.cos(phases) - 1j * np.sin(phases))
    return moved


def rough_map(uv: Array, weighted: Array, side: int) -> Array:
    """A quick dirty map (side, side) at whole x and y, wrapped so that [0, 0] is the origin.

    `weighted` (n,) are weights times values. Each goes to the nearest cell of the uv grid, which
    dims the map's edge by a third.
    """
    grid = np.zeros((side, side // 2 + 1), np.complex64)
    for part in chunks(len(weighted)):
        i, j = np.rint(uv[:, part] * side).astype(np.int64)
        mirrored = j % side > side // 2
        sign = np.where(mirrored, -1, 1)
        i, j = sign * i % side, sign * j % side
        values = np.where(mirrored, weighted[part], weighted[part].conj()).astype(np.complex64)
        values[(j == 0) | (j == side // 2)] *= 2  # the transform counts the other columns twice
        np.add.at(grid.reshape(-1), i * grid.shape[1] + j, values)
    image = fft.irfft2(grid, (side, side), norm="forward", overwrite_x=True)
    image *= 0.5
    return image


def dirty_map(uv: Array, weighted: Array, side: int) -> Array:
    """The dirty map (side, side) to a per cent, indexed [x, y], with the origin at side // 2.

    `weighted` (n,) are weights times values. They are gridded bilinearly on a grid finer than the
    map needs, and the map is divided by that kernel's transform.
    """
    fine = side * int(np.clip(LARGEST_GRID // side, 2, FINEST_GRID))
    grid = np.zeros(fine * fine, np.complex64)
    for part in chunks(len(weighted)):
        cells, shares = np.divmod(uv[:, part].astype(float) * fine, 1)
        for step in np.ndindex(2, 2):
            corner = np.array(step)[:, None]
            i, j = (cells.astype(np.int64) + corner) % fine
            values = weighted[part] * np.abs(1 - corner - shares).prod(axis=0)
            np.add.at(grid, i * fine + j, values.astype(np.complex64))
    offsets = np.arange(side) - side // 2
    image = fft.fft2(grid.reshape(fine, fine), overwrite_x=True)[np.ix_(offsets, offsets)].real
    dimming = np.sinc(offsets / fine) ** 2
    return image / np.outer(dimming, dimming)
