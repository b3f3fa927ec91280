"""Simulated maps of one field, drawn with astropy's WCS and none of the package's geometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from cetasks.core.model.gaussians import Array

CENTRE = SkyCoord(211.3, 54.4, unit="deg")
BEAM = 4.0  # arcseconds: the typical FWHM
RMS = 1e-4  # Jy/beam, at a map's centre
# How the noise is correlated: the power of the Gaussian's transform that its spectrum follows.
# "dirty" has the spectrum of an array with a dense core, no short spacings and a sharp cut-off.
NOISES = {"smoothed by the beam": 2.0, "as the beam": 1.0, "as a dirty beam": 0.0}


def sky_at(offsets: Array) -> SkyCoord:
    """The places `offsets` (n, 2) arcseconds east and north of the centre."""
    return CENTRE.spherical_offsets_by(*(np.transpose(offsets) * units.arcsec))


def as_targets(offsets: Array, **columns: Any) -> Table:
    places = sky_at(offsets)
    names = [f"s{number}" for number in range(len(places))]
    return Table({"name": names, "ra": places.ra.deg, "dec": places.dec.deg, **columns})


def lattice(count: int, spacing: float, rng: np.random.Generator) -> Array:
    """Offsets (count, 2) on a jittered square grid."""
    side = int(np.ceil(np.sqrt(count)))
    nodes = np.argwhere(np.ones((side, side)))[:count] - (side - 1) / 2
    return spacing * (nodes + rng.uniform(-0.1, 0.1, nodes.shape))


def covariance(major: float, minor: float, pa: float) -> Array:
    sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
    axes = np.array([[sin, cos], [cos, -sin]]) * [[major], [minor]]
    return axes.T @ axes / (8 * np.log(2))


@dataclass(frozen=True)
class Map:
    """A grid of `side` pixels of `pixel` arcseconds, turned by `turn` degrees, and its `beam`.

    The noise is `rim` times higher in the middle of an edge than at the centre.
    """

    side: int
    pixel: float = 1.0
    beam: tuple[float, float, float] = (BEAM, BEAM, 0.0)
    turn: float = 0.0
    rim: float = 1.0
    noise: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def random(cls, width: float, noise: float, rng: np.random.Generator) -> Map:
        """One that covers a square of `width` arcseconds, however it is turned."""
        pixel, size, ratio = rng.uniform([0.75, 0.85, 1], [1.1, 1.15, 1.25])
        beam = BEAM * size * ratio, BEAM * size / ratio, rng.uniform(-90, 90)
        side, shift = int(1.25 * width / pixel), tuple(rng.uniform(-3, 3, 2))
        return cls(side, pixel, beam, rng.uniform(-10, 10), rng.uniform(1.5, 3), noise, shift)

    @property
    def _to_sky(self) -> Array:
        sin, cos = np.sin(np.radians(self.turn)), np.cos(np.radians(self.turn))
        return self.pixel * np.array([[-cos, sin], [sin, cos]])

    @property
    def wcs(self) -> WCS:
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.crval = ["RA---SIN", "DEC--SIN"], [CENTRE.ra.deg, CENTRE.dec.deg]
        wcs.wcs.crpix, wcs.wcs.cdelt = np.add(self.side / 2, self.shift), [-1, 1]
        wcs.wcs.pc = self._to_sky / self.pixel * [[-1], [1]]
        wcs.wcs.cdelt *= self.pixel / 3600
        return wcs

    def pixels(self, offsets: Array) -> Array:
        return np.transpose(self.wcs.world_to_pixel(sky_at(offsets)))

    def rms(self, x: Array, y: Array) -> Array:
        return RMS * self.rim ** (((2 * x / self.side - 1) ** 2) + (2 * y / self.side - 1) ** 2)

    def draw(self, pixels: Array, fluxes: Array, shape: Array | float = 0.0) -> Array:
        """A plane [y, x] of sources with one `shape`, a covariance on the sky."""
        plane, beam = np.zeros((self.side, self.side)), covariance(*self.beam)
        curvature = self._to_sky.T @ np.linalg.inv(beam + shape) @ self._to_sky
        peak = np.sqrt(np.linalg.det(beam) / np.linalg.det(beam + shape))
        reach = int(6 / np.sqrt(np.linalg.eigvalsh(curvature)[0]))
        for (x0, y0), flux in zip(pixels, fluxes, strict=True):
            ys, xs = (
                slice(*np.clip([int(at) - reach, int(at) + reach], 0, self.side)) for at in (y0, x0)
            )
            dx, dy = np.arange(xs.start, xs.stop) - x0, np.arange(ys.start, ys.stop)[:, None] - y0
            squares = curvature[0, 0] * dx**2 + 2 * curvature[0, 1] * dx * dy
            plane[ys, xs] += flux * peak * np.exp(-0.5 * (squares + curvature[1, 1] * dy**2))
        return plane

    def noisy(self, rng: np.random.Generator) -> Array:
        to_pixels = np.linalg.inv(self._to_sky)
        (xx, xy), (_, yy) = to_pixels @ covariance(*self.beam) @ to_pixels.T
        kx, ky = (
            2 * np.pi * np.fft.fftfreq(self.side),
            2 * np.pi * np.fft.fftfreq(self.side)[:, None],
        )
        squares = xx * kx**2 + 2 * xy * kx * ky + yy * ky**2
        power = np.exp(-0.5 * self.noise * squares)
        if not self.noise:
            power = (
                (np.exp(-squares / 3) + 4 * np.exp(-4 * squares)) * (squares > 0.02) * (squares < 7)
            )
        field = np.fft.ifft2(np.fft.fft2(rng.standard_normal(power.shape)) * np.sqrt(power)).real
        return field / np.sqrt(power.mean()) * self.rms(*np.indices(power.shape))

    def write(
        self,
        name: str,
        planes: Array | Sequence[Any],
        day: int = 0,
        frequency: float = 6e9,
        step: float = 1e9,
    ) -> str:
        """As FITS, from planes [y, x], [channel, y, x] or [stokes, channel, y, x]."""
        cube = np.array(planes, np.float32, ndmin=4)
        header = self.wcs.to_header()
        del header["WCSAXES"], header["MJDREF"]
        header.update(CTYPE3="FREQ", CRVAL3=frequency, CDELT3=step, CRPIX3=1.0, SPECSYS="LSRK")
        header.update(CTYPE4="STOKES", CRVAL4=1.0, CDELT4=1.0, CRPIX4=1.0, RESTFRQ=frequency)
        header.update(BUNIT="Jy/beam", BMAJ=self.beam[0] / 3600, BMIN=self.beam[1] / 3600)
        header.update({"BPA": self.beam[2], "DATE-OBS": str(np.datetime64("2021-03-01") + day)})
        fits.writeto(name, cube, header, overwrite=True)
        return name


def epochs(
    offsets: Array,
    fluxes: Array,
    rng: np.random.Generator,
    noise: float = 1.0,
    shape: Array | float = 0.0,
) -> list[str]:
    """For each row of `fluxes` (epochs, n), a map with its own beam, grid, noise and date."""
    names, width = [], 2 * np.abs(offsets).max() + 12 * BEAM
    for number, own in enumerate(fluxes):
        grid = Map.random(width, noise, rng)
        plane = grid.draw(grid.pixels(offsets), own, shape) + grid.noisy(rng)
        names.append(grid.write(f"epoch{number:02d}.fits", plane, 10 * number))
    return names
