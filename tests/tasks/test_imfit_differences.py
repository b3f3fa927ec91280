"""Both sides of the listed differences from imfit that change a number without an error."""

import maps
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from cetasks import cefit
from cetasks.tasks.compare import timed_imfit

AREA = np.pi / (4 * np.log(2)) * 5 * 4  # of the beam, in pixels of one arcsecond
STERADIANS = AREA * np.radians(1 / 3600) ** 2
POINT = [(1, 30, 33, *maps.BEAM)]


@pytest.fixture
def both(worker):
    return lambda name: (timed_imfit(worker, {"imagename": name}, 60)["result"], cefit(name))


@pytest.mark.parametrize(
    ("unit", "theirs", "ours"),
    [
        ("MJY/BEAM", 1e6, 1e-3),
        ("mK", AREA, 1e-3 * STERADIANS),
        ("K km/s", AREA, STERADIANS),
        ("MJy/sr", AREA, 1e6 * STERADIANS),
        ("Jy/beam.m/s", AREA, 1e-3),
        ("10**-3 Jy/beam", 1, 1e-3),
        ("counts", AREA, AREA),
    ],
)
def test_units(both, unit, theirs, ours):
    fluxes = [maps.fluxes(r)[0, 0] for r in both(maps.make(sources=POINT, rms=1e-4, BUNIT=unit))]
    np.testing.assert_allclose(fluxes, [theirs, ours], rtol=1e-3)


def test_beams_in_the_history(both):
    with fits.open(maps.make(sources=POINT, rms=1e-4, beam=None), mode="update") as units:
        for major, minor in (2.5 / 3600, 2 / 3600), (5 / 3600, 4 / 3600):
            units[0].header.add_history(f"AIPS   CLEAN BMAJ= {major:.4E} BMIN= {minor:.4E} BPA= 20")
    np.testing.assert_allclose([maps.fluxes(r)[0, 0] for r in both("map.fits")], [4, 1], rtol=1e-3)


def test_wide_field(both):
    cards = {"pixel": 30.0, "CRPIX2": 32.0 - 2400}
    sky = WCS(maps.header((64, 64), **cards), fix=False)
    centre, places = sky.pixel_to_world(32, 32), sky.pixel_to_world(*np.mgrid[:64, :64][::-1])
    distance, turn = centre.separation(places).arcsec, centre.position_angle(places).rad
    along, across = np.cos(turn - np.radians(40)) / 420, np.sin(turn - np.radians(40)) / 250
    pixels = 0.5 ** (4 * distance**2 * (along**2 + across**2)) + maps.noise((64, 64), 1e-4, 0)
    theirs, ours = (maps.fitted(r)[0, 3:] for r in both(maps.write("map.fits", pixels, **cards)))
    np.testing.assert_allclose(ours, [420, 250, 40], rtol=2e-3)
    assert abs(theirs[2] - 40) == pytest.approx(2, abs=0.5)
