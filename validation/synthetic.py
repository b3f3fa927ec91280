"""Synthetic jets: those of Caproni et al. (2011), and random ones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from cetasks.core.image.noise.thermal import gain
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    Ellipse,
    covariances,
    pack,
    render,
    transform,
)

MAS_PER_PIXEL = 0.1
EAST_LEFT = np.diag([-1.0, 1.0])


@dataclass(frozen=True)
class Jet:
    """True Gaussians on a plane of `shape`, with the beam's covariance and the noise's rms."""

    gaussians: Array
    shape: tuple[int, int]
    beam: Array
    rms: float

    def clean(self) -> Array:
        return render(self.gaussians, self.shape)

    def noisy(self, seed: int) -> Array:
        noise = correlated_noise(self.shape, self.beam, np.random.default_rng(seed))
        return self.clean() + self.rms * noise

    def write(self, path: str | Path, seed: int | None = None) -> str:
        """As a FITS image; with noise if there is a seed."""
        return write_map(path, self.clean() if seed is None else self.noisy(seed), self.beam)


def from_paper(rows: list[tuple[float, ...]]) -> Array:
    """Gaussians from the paper's x, y, sigma, eccentricity, angle from +x, and peak."""
    return np.array(
        [
            pack(peak, (x, y), Ellipse(a, a * math.sqrt(1 - e**2), 90 - theta).covariance)
            for x, y, a, e, theta, peak in rows
        ]
    ) * [1, 1, 1, *[FWHM_PER_SIGMA**2] * 3]


def correlated_noise(shape: tuple[int, ...], kernel: Array, rng: np.random.Generator) -> Array:
    """White noise smoothed by a Gaussian of covariance `kernel`, with an expected rms of one."""
    padded = [side + 8 * math.ceil(math.sqrt(kernel.diagonal().max())) for side in shape]
    response = gain(padded, kernel)
    field = np.fft.ifft2(np.fft.fft2(rng.standard_normal(padded)) * response).real
    return field[: shape[0], : shape[1]] / math.sqrt(np.mean(response**2))


def random_jet(knots: int, seed: int) -> Jet:
    """A core and knots 0.7 to 1.6 FWHM apart, at 2 % to 60 % of its peak, with 0.05 % noise."""
    rng = np.random.default_rng([knots, seed])
    beam = Ellipse(7.0 * rng.uniform(1, 1.5), 7.0, rng.uniform(0, 180))
    rows, place, heading = [pack(1.0, (0, 0), beam.covariance)], np.zeros(2), rng.uniform(0, 6.28)
    width = math.sqrt(beam.major * beam.minor)
    for _ in range(knots - 1):
        size = width * rng.uniform(0.2, 0.9)
        own = Ellipse(size, size * rng.uniform(0.5, 1), rng.uniform(0, 180))
        shape = beam.covariance + own.covariance
        heading += rng.normal(0, 0.25)
        along = np.array([math.cos(heading), math.sin(heading)])
        fwhm = FWHM_PER_SIGMA / math.sqrt(along @ np.linalg.solve(shape, along))
        place = place + rng.uniform(0.7, 1.6) * fwhm * along
        rows.append(pack(math.exp(rng.uniform(math.log(0.02), math.log(0.6))), place, shape))
    gaussians = np.array(rows)
    gaussians[:, CENTRE] += 3 * width - gaussians[:, CENTRE].min(axis=0)
    nx, ny = (gaussians[:, CENTRE].max(axis=0) + 3 * width).astype(int).tolist()
    return Jet(gaussians, (nx, ny), beam.covariance, 5e-4)


def write_map(path: str | Path, pixels: Array, beam: Array) -> str:
    """A 15 GHz VLBI map in FITS, from pixels [x, y] or [x, y, channel] and a beam in pixels."""
    degrees = MAS_PER_PIXEL / 3.6e6
    on_sky = Ellipse.from_covariance(transform(beam, EAST_LEFT)).scaled(degrees)
    cube = pixels.reshape(*pixels.shape[:2], -1, 1).T.astype(np.float32)
    image = fits.PrimaryHDU(cube)
    axes = [
        ("RA---SIN", 133.7036, -degrees, pixels.shape[0] // 2 + 1),
        ("DEC--SIN", 20.1085, degrees, pixels.shape[1] // 2 + 1),
        ("FREQ", 15.3e9, 1e6, 1),
        ("STOKES", 1, 1, 1),
    ]
    for number, (kind, *numbers) in enumerate(axes, 1):
        image.header[f"CTYPE{number}"] = kind
        for key, value in zip(("CRVAL", "CDELT", "CRPIX"), numbers, strict=True):
            image.header[f"{key}{number}"] = float(value)  # type: ignore[arg-type]
    image.header.update(
        BUNIT="JY/BEAM", BMAJ=on_sky.major, BMIN=on_sky.minor, BPA=on_sky.pa, EQUINOX=2000.0
    )
    image.header.update({"OBJECT": "synthetic", "SPECSYS": "LSRK", "DATE-OBS": "2011-01-01"})
    image.writeto(path, overwrite=True)
    return str(path)


def _core_as_beam(rows: list[tuple[float, ...]], shape: tuple[int, int], rms: float) -> Jet:
    gaussians = from_paper(rows)
    return Jet(gaussians, shape, covariances(gaussians[PEAK]), rms)


_J2_ROWS: list[tuple[float, ...]] = [
    (25, 52, 3.0, 0.60, -70, 1.00),
    (27, 46, 3.2, 0.65, -50, 0.50),
    (33, 38, 4.0, 0.70, -10, 0.10),
    (36, 28, 5.0, 0.75, 70, 0.30),
    (23, 20, 8.0, 0.80, 20, 0.05),
]
J1 = _core_as_beam(
    [(11, 71, 5.5, 0.9, 75, 2.0), (17, 54, 6.5, 0.8, 83, 0.3), (13, 44, 8.0, 0.7, 41, 0.2)],
    (30, 90),
    5.15e-4,
)
J2 = _core_as_beam(_J2_ROWS, (50, 60), 4.63e-4)
J3 = _core_as_beam(_J2_ROWS[:2] + _J2_ROWS[3:], (50, 60), 4.63e-4)
# A synthetic twin of OJ 287 in 1996, from the paper's three-component solution and its beam.
OJ287_TWIN = Jet(
    from_paper(
        [
            (253.46 - 225, 257.81 - 230, 4.92, 0.85, -67.30, 0.963),
            (257.08 - 225, 257.34 - 230, 5.10, 0.69, -56.31, 0.330),
            (267.21 - 225, 257.19 - 230, 4.97, 0.67, -66.06, 0.026),
        ]
    ),
    (66, 51),
    Ellipse(11.6, 6.0, -22.28).covariance,
    4.76e-4,
)
