"""python -m validation.examples rebuilds cetasks/examples.zip, the files that the manual uses.

All are simulated. README says what is in each, and goes into the archive with them.
"""

from __future__ import annotations

import os
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.wcs import WCS
from scipy.constants import c as LIGHT
from scipy.special import j1

from cetasks.casa.bootstrap import keep_no_log
from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array, Ellipse, pack, render
from cetasks.examples import ARCHIVE
from validation.synthetic import J2, correlated_noise
from validation.visibility.simulate import JET, Coverage, compact, vlba

README = """\
Simulated files for the manual of cetasks, and the truth in each.

jet.fits        A map of a jet at 15 GHz, in noise of 0.5 mJy/beam. From the core outwards, its five
                circles have 1, 0.5, 0.15, 0.3 and 0.2 Jy, and are 0.15, 0.3, 0.5, 0.7 and 1.1
                mas wide (FWHM).
j2.fits         The test jet J2 of Caproni et al. (2011), in simulated noise of 0.46 mJy/beam.
jet.uvf         Another jet, seen by the VLBA with 2 % gain errors: circles of 1, 0.3 and 0.1 Jy.
epochs/         Twelve maps of a core and three knots. They left it in 2015.0, 2017.0 and 2018.6,
                at 0.8, 0.6 and 0.5 mas a year.
components.csv  Twenty epochs of the same jet as a table. The second knot is missing from seven.
field/          Eight maps at 6 GHz, in noise of about 20 uJy/beam, with the targets of sources.csv.
sources.csv     steady: 1 mJy. neighbour: 0.4 mJy, a beam away. faint: 0.09 mJy. absent: nothing.
                flare: 0.8 mJy in the fourth map, and a quarter less in each later one.
polarised.fits  That field in Stokes I, Q, U and V, from 4.5 to 7.5 GHz, without the flare. steady
                has an index of -0.7, and is 10 % polarised at 30 degrees. The others are flat.
masers.fits     A cube of six water masers along a line, each bright in a few channels.
disk.ms         A uniform disk at 230 GHz: 50 mJy, 0.8 arcsec across, inclined by 55 degrees, at a
                position angle of 30 degrees, 0.3 arcsec east and 0.2 south of the phase centre.
star.ms         A star of 2 mJy, 5 arcsec east and 3 south of the phase centre, 40 % circularly
                polarised, with a flare of 10 mJy more.
"""
CENTRE = 83.8, 22.0  # degrees
KNOTS = [(2015.0, 0.8, 62), (2017.0, 0.6, 70), (2018.6, 0.5, 55)]  # ejection, mas a year, angle
TARGETS = {  # east and north in arcsec, and flux in Jy
    "steady": (6.0, 5.0, 1e-3),
    "neighbour": (4.6, 5.9, 4e-4),
    "flare": (-8.0, 7.0, 0.0),
    "faint": (-6.0, -7.5, 9e-5),
    "absent": (8.0, -8.0, 0.0),
}
WATER = 22.23508e9  # Hz


def coordinates(side: int, pixel: float) -> WCS:
    """Of a square map about CENTRE, with `pixel` in arcsec."""
    wcs = WCS(naxis=4)
    wcs.wcs.ctype = ["RA---SIN", "DEC--SIN", "FREQ", "STOKES"]
    wcs.wcs.crval, wcs.wcs.crpix = [*CENTRE, 1, 1], [side // 2 + 1, side // 2 + 1, 1, 1]
    wcs.wcs.cdelt = [-pixel / 3600, pixel / 3600, 1, 1]
    wcs.wcs.radesys, wcs.wcs.equinox, wcs.wcs.specsys = "FK5", 2000, "LSRK"
    return wcs


def write_image(
    path: str,
    sky: Array,
    side: int,
    pixel: float,
    beam: Ellipse,
    noise: float,
    band: tuple[float, float],
    **cards: object,
) -> None:
    """`sky` is [stokes, channel, source, 4]: flux in Jy, then east, north and FWHM in arcsec.

    `pixel` and `beam` are in arcsec, and `band` is the first frequency and the step in Hz.
    """
    rng = np.random.default_rng(list(path.encode()))
    kernel = Ellipse(beam.major / pixel, beam.minor / pixel, -beam.pa).covariance  # east is left
    cube = np.empty((*sky.shape[:2], side, side))
    for plane in np.ndindex(sky.shape[:2]):
        gaussians = []
        for flux, east, north, size in sky[plane]:
            shape = kernel + Ellipse(size / pixel, size / pixel, 0).covariance
            peak = flux * np.sqrt(np.linalg.det(kernel) / np.linalg.det(shape))
            gaussians.append(pack(peak, side // 2 + np.array([-east, north]) / pixel, shape))
        grain = noise * correlated_noise((side, side), kernel / 2, rng)
        cube[plane] = (render(np.array(gaussians), (side, side)) + grain).T
    header = coordinates(side, pixel).to_header()
    header.update(CRVAL3=band[0], CDELT3=band[1], BUNIT="Jy/beam", OBJECT="simulated")
    header.update(BMAJ=beam.major / 3600, BMIN=beam.minor / 3600, BPA=beam.pa, **cards)
    Path(path).parent.mkdir(exist_ok=True)
    fits.writeto(path, rounded(cube, noise).astype("f4"), header)


def rounded(values: Array, noise: float) -> Array:
    """To a power of two near a tenth of the noise, so that the file compresses well."""
    step = 2 ** np.floor(np.log2(noise / 8))
    return np.round(values / step) * step


def jet_at(year: float) -> Array:
    """Rows of flux in Jy, and east, north and FWHM in mas. Knots fade and grow as they age."""
    rows = [[1 + 0.15 * np.sin(2 * year), 0, 0, 0.1]]
    for born, speed, angle in KNOTS:
        r, turn = speed * (year - born), np.radians(angle)
        flux = 0.4 * np.exp(-0.45 * (year - born))
        rows.append([flux, r * np.sin(turn), r * np.cos(turn), 0.15 + 0.12 * r])
    return np.array(rows)


def date_of(year: float) -> str:
    return str(Time(year, format="decimalyear").isot[:10])


def write_jet() -> None:
    rows = [(1, 0.7, 1.8, 0.15), (0.5, 0.5, 1.3, 0.3), (0.15, 0, 0.6, 0.5), (0.3, -0.4, -0.4, 0.7)]
    sky = np.array([*rows, (0.2, 0.5, -1.5, 1.1)]) * [1, 1e-3, 1e-3, 1e-3]
    beam, date = Ellipse(7e-4, 5.5e-4, 20), {"DATE-OBS": "2024-01-01"}
    write_image("jet.fits", sky[None, None], 64, 1e-4, beam, 5e-4, (15.3e9, 1e6), **date)


def write_epochs() -> None:
    rng = np.random.default_rng(0)
    for year in np.linspace(2020, 2023, 12) + rng.uniform(-0.07, 0.07, 12):
        beam = Ellipse(rng.uniform(7e-4, 9e-4), rng.uniform(5e-4, 6e-4), rng.normal(0, 10))
        sky = (jet_at(year) - [0, 2.8, 1.4, 0]) * [1, 1e-3, 1e-3, 1e-3]
        date = {"DATE-OBS": date_of(year)}
        path = f"epochs/{date_of(year)}.fits"
        write_image(path, sky[None, None], 80, 1.5e-4, beam, 5e-4, (15.3e9, 1e6), **date)


def write_components() -> None:
    rng, rows = np.random.default_rng(1), []
    for epoch, year in enumerate(np.linspace(2020, 2025, 20) + rng.uniform(-0.07, 0.07, 20)):
        for number, (flux, east, north, size) in enumerate(jet_at(year)):
            if number == 2 and 6 <= epoch < 13:
                continue
            place = north + 1j * east + bool(number) * 0.1 * size * rng.normal(size=2) @ [1, 1j]
            flux, size = np.array([flux, size]) * rng.lognormal(0, 0.08, 2)
            values = flux, abs(place), np.angle(place, deg=True), size
            rows.append([date_of(year), *map(round, values, (4, 3, 1, 3))])
    Table(rows=rows, names=["date", "flux", "r", "eta", "size"]).write("components.csv")


def write_field() -> None:
    rng = np.random.default_rng(2)
    sky = np.array([[flux, east, north, 0] for east, north, flux in TARGETS.values()])
    ra, dec = coordinates(96, 0.3).celestial.wcs_pix2world(48 + sky[:, 1:3] / [-0.3, 0.3], 0).T
    Table({"name": list(TARGETS), "ra": ra.round(7), "dec": dec.round(7)}).write("sources.csv")
    for epoch, year in enumerate(2024.05 + np.arange(8) / 12):
        beam = Ellipse(rng.uniform(1.5, 2), rng.uniform(1.2, 1.4), rng.uniform(-60, 60))
        now, date = sky.copy(), {"DATE-OBS": date_of(year)}
        now[list(TARGETS).index("flare"), 0] = 8e-4 * 0.75 ** (epoch - 3) * (epoch >= 3)
        path, noise = f"field/{date_of(year)}.fits", rng.uniform(1.7e-5, 2.3e-5)
        write_image(path, now[None, None], 96, 0.3, beam, noise, (6e9, 1e6), **date)
    planes = np.tile(sky, (4, 4, 1, 1))
    planes[1:, :, :, 0] = 0
    shares = np.array([1, 0.1 * np.cos(np.pi / 3), 0.1 * np.sin(np.pi / 3), 0])
    planes[:, :, 0, 0] = 1e-3 * np.outer(shares, (np.linspace(4.5, 7.5, 4) / 6) ** -0.7)
    beam, date = Ellipse(1.7, 1.4, 20), {"DATE-OBS": "2024-01-01"}
    write_image("polarised.fits", planes, 72, 0.4, beam, 1e-5, (4.5e9, 1e9), **date)


def write_masers() -> None:
    """Each spot is a line 0.9 km/s wide, whose place drifts with the velocity."""
    rng, velocities = np.random.default_rng(3), np.arange(24) * 0.4 + 5
    sky = np.zeros((1, len(velocities), 6, 4))
    for number, middle in enumerate(np.linspace(6.2, 13, 6)):
        along = 0.07 * (middle - 9.6) + 0.02 * (velocities - middle)
        across = rng.normal(0, 0.05)
        flux = rng.uniform(1, 4) * np.exp(-4 * np.log(2) * ((velocities - middle) / 0.9) ** 2)
        sky[0, :, number, :3] = np.column_stack([flux, along + across, 0.6 * along - across])
    band = WATER * (1 - 1e3 * velocities[0] / LIGHT), -WATER * 400 / LIGHT
    cards = {"RESTFRQ": WATER, "DATE-OBS": "2024-01-01"}
    write_image("masers.fits", sky, 56, 0.02, Ellipse(0.1, 0.08, 20), 0.02, band, **cards)


def write_measurement_set(observed: Coverage, path: str) -> None:
    with Session() as session:
        converter, table = session.tool("ms"), session.tool("table")
        converter.fromfits(path, replace(observed, source=path[:-3]).write(session.scratch("uvf")))
        converter.close()
        table.open(f"{path}/HISTORY", nomodify=False)
        table.removerows(list(range(table.nrows())))
        table.close()


def write_disk() -> None:
    coverage = compact(12, 350.0, 230e9, scans=12, samples=1, bands=1)
    (u, v), turn = coverage.uv, np.radians(30)
    along, across = u * np.sin(turn) + v * np.cos(turn), u * np.cos(turn) - v * np.sin(turn)
    x = np.pi * 800 * np.hypot(along, across * np.cos(np.radians(55)))
    disk = 0.05 * 2 * j1(x) / x
    write_measurement_set(coverage.observe([[disk, 300, -200, 0]], 1e-4), "disk.ms")


def write_star() -> None:
    coverage = compact(7, 1500.0, 5e9, scans=32, samples=1, bands=2)
    hours = 24 * (coverage.days - coverage.days.min())[:, None] - 3
    flux = 0.002 + 0.01 * (hours > 0) * np.exp(-np.abs(hours) / 0.8)
    seen = coverage.polarise([[flux, 5000, -3000, 0]], (0, 0, 0.4), 6e-5, 0.0, 0)
    write_measurement_set(seen, "star.ms")


def main() -> None:
    keep_no_log()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("README.txt").write_text(README)
        write_jet()
        J2.write("j2.fits", seed=0)
        vlba().observe(JET, 3e-4, gains=0.02).write("jet.uvf")
        write_epochs()
        write_components()
        write_field()
        write_masers()
        write_disk()
        write_star()
        with zipfile.ZipFile(ARCHIVE, "w") as archive:
            for path in sorted(filter(Path.is_file, Path().rglob("*"))):
                entry = zipfile.ZipInfo(str(path))  # with no date
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)
        os.chdir(ARCHIVE.parent)


if __name__ == "__main__":
    main()
