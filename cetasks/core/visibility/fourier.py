"""Fourier transforms between the sky and the uv plane.

A Gaussian of flux S, centre p and covariance C has, at the spatial frequency k = (u, v), the
visibility

    V(k) = S exp(-2 pi^2 k'Ck) exp(2 pi i k'p),

and the dirty map is I(p) = sum w Re[V exp(-2 pi i k'p)] (Thompson, Moran & Swenson 2017, chapter
10). Any unit of angle will do if `uv` (2, n) is in cycles for each such unit. A source is a row of
S, x, y and C's xx, xy and yy.

A uniform elliptical disk has 2 J1(z) / z for the first exponential, with z^2 = 16 pi^2 k'Ck.
C is then its second moment, so a diameter is four sigmas.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from cetasks.core.model.gaussians import CENTRE, PEAK, SHAPE, Array
from cetasks.core.visibility.data import chunks

LOWEST_EXPONENT = -20.0  # squares of single precision must not be denormal
FINEST_GRID, LARGEST_GRID = 8, 4096  # times the map's side; and cells, which fill 130 MB


def spread_terms(uv: Array) -> Array:
    """Rows (3, n) that give -2 pi^2 k'Ck when they are multiplied by (xx, xy, yy)."""
    u, v = uv
    return (-2 * np.pi**2 * np.array([u * u, 2 * u * v, v * v])).astype(np.float32)


def angles(turns: Array) -> Array:
    """Turns as radians in single precision. Whole turns go first, so large phases stay exact."""
    return (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)


def envelopes(spreads: Array, terms: Array, disk: bool = False, slope: bool = False) -> Array:
    """The amplitudes (sources, n) at unit flux, from rows of xx, xy, yy and `spread_terms`.

    With `slope`, their derivatives by -2 pi^2 k'Ck, which for a Gaussian are the same.
    """
    exponents = spreads.astype(np.float32) @ terms
    if not disk:
        return np.exp(np.maximum(exponents, LOWEST_EXPONENT, out=exponents), out=exponents)
    z = np.sqrt(np.maximum(-8.0 * exponents, 1e-8), dtype=float)
    amplitudes = 2 * special.j1(z) / z
    return (8 * (amplitudes - special.j0(z)) / z**2 if slope else amplitudes).astype(np.float32)


def predict(sources: Array, uv: Array, disk: bool = False) -> Array:
    """The summed visibilities (n,) of `sources` (sources, 6)."""
    model = np.empty(uv.shape[1], np.complex64)
    fluxes = sources[:, PEAK].astype(np.float32)
    for part in chunks(len(model)):
        phases = angles(sources[:, CENTRE] @ uv[:, part])
        amplitudes = envelopes(sources[:, SHAPE], spread_terms(uv[:, part]), disk)
        model.real[part] = fluxes @ (amplitudes * np.cos(phases))
        model.imag[part] = fluxes @ (amplitudes * np.sin(phases))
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
