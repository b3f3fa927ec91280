"""Estimates with fluxes, sky positions or deconvolved sizes, and the catalogues of earlier fits."""

from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from cetasks import cefit
from cetasks.casa.session import Session
from cetasks.inputs.image.estimates import read_estimates
from cetasks.inputs.image.reader import Image

STORED = Path(__file__).parents[2] / "release" / "stored"
ROUND = {"beam": (4, 4, 0)}
SOURCE = [1, 31, 31, 5, 4, 30]  # 1.25 Jy at the reference pixel, 3 x 0 arcsec before the beam


def start(name, image):
    """The estimates as rows like those of maps.draw, and the warnings."""
    with Session() as session:
        opened = Image(image, session)
        found, beam = read_estimates(name, opened, opened.beam(0, 0)), opened.beam(0, 0)
        seen = [e.convolved(opened.info, beam, opened.info.to_plane) for e in found.components]
    rows = [[e.peak, *e.pixel, e.size.major, e.size.minor, e.size.pa] for e in seen]
    return np.array(rows), found.warnings


SHAPE = "major (arcsec),minor (arcsec),pa (deg)\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{heading},x,y,{SHAPE}{value},31,31,5,4,30"
            for heading, value in [
                *((h, 1.25) for h in ("flux", "Flux density", "S", "S_int", "Total_flux")),
                *((h, 1.25) for h in ("Integrated intensity", "I (Jy)", "int_flux")),
                *((h, 1) for h in ("peak", "Peak flux", "Speak", "flux (Jy/beam)", "I", "amp")),
                ("flux [mJy]", 1250),
                ("FLUX (MJY)", 1250),
                ("flux", "1250 mJy"),
                ("flux", "1000 mJy/beam"),
            ]
        ),
        f"flux,e_flux,peak,peak_err,x,x_err,y,y_err,{SHAPE}9,1,1,0.1,31,1,31,1,5,4,30",
        f"flux,RA,Dec,{SHAPE}1.25,150,-30,5,4,30",
        f"flux,RAJ2000,DEJ2000,{SHAPE}1.25,10:00:00.0,-30.00.00.0,5,4,30",
        f"flux,RA,Dec,{SHAPE}1.25,10h00m00s,-30d00m00s,5,4,30",
        "flux,x,y,Maj_deconv,Min_deconv,PA_deconv\n1.25,31,31,3arcsec,0arcsec,30deg",
        "peak x y DC_Maj DC_Min DC_PA Maj Min PA\n1 31 31 1pix 1pix 0deg 5pix 4pix 30deg",
        "$S$ (mJy) & $x$ & $y$ & $a$ ($''$) & $b$ ($''$) & P.A. ($^\\circ$) \\\\\n"
        "\\hline $1250\\pm3$ & 31 & 31 & 5 & 4 & 30 \\\\",
        "# flux, x, y, major, minor, pa\n1, 31, 31, 5arcsec, 4arcsec, 30deg",  # imfit's: a peak
    ],
)
def test_each_heading_means_what_it_says(text):
    rows, _ = start(maps.text(text), maps.make(**ROUND))
    np.testing.assert_allclose(rows, [SOURCE], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"flux,x,y,{SHAPE}1.25,31,31,5,4,30,f", "held only with both axes"),
        (f"peak (Jy),x,y,{SHAPE}1,31,31,5,4,30", "like 'Jy/beam'"),
        (f"peak,GLON,GLAT,{SHAPE}1,150,-30,5,4,30", "not in the image's frame"),
        (f"peak,RA,Dec,{SHAPE}1,10,-30,5,4,30", "far from the image"),
        (f"peak,RA,Dec,{SHAPE}1,330,30,5,4,30", "far from the image"),  # behind a SIN map
        ("peak,x,y,semimajor,semiminor,pa\n1,31,31,2pix,2pix,0deg", "no one column is the major"),
    ],
)
def test_what_cannot_be_meant_is_refused(text, message):
    with pytest.raises(RuntimeError, match=message):
        start(maps.text(text), maps.make())


def test_a_comment_in_another_order_is_warned_of():
    text = "# x, y, peak, major, minor, pa\n31, 31, 1, 5arcsec, 4arcsec, 30deg"
    assert "imfit's order" in start(maps.text(text), maps.make())[1][0]


def test_a_held_flux_is_the_flux_in_every_channel():
    maps.write("cube.fits", [maps.draw([SOURCE])] * 2 + maps.noise((2, 64, 64), 0.01, 1))
    result = cefit("cube.fits", estimates=maps.text(f"S (Jy),x,y,{SHAPE}1.1,31,31,6,5,30,fab"))
    assert maps.fluxes(result)[:, 0] == pytest.approx([1.1, 1.1])


@pytest.mark.parametrize("ending", ["ecsv", "csv", "vot", "fits"])
def test_a_catalogue_starts_a_map_with_other_pixels_and_beam(ending):
    first = maps.make("a #1.fits", [(1, 20, 22, 10, 5, 28), (0.5, 44, 41, 4, 4, 0)], 1e-5, **ROUND)
    cefit(first, ncomp=2, exportfiles=f"c.{ending}")
    second = maps.make(pixel=2, beam=(3, 3, 0), CRPIX1=30.0, BUNIT="mJy/beam")  # a 6-arcsec beam
    rows, warnings = start(f"c.{ending}", second)
    major, minor = np.sqrt([10**2 - 16 + 36, 5**2 - 16 + 36])
    peak = 1000 * (10 * 5 / 16) * 36 / (major * minor)
    assert rows[0] == pytest.approx([peak, 23.5, 26.5, major, minor, 28], rel=1e-3)
    assert rows[1, :5] == pytest.approx([500, 35.5, 36, 6, 6], rel=1e-3) and not warnings


def test_a_catalogue_in_another_frame():
    cefit(maps.make(rms=1e-5), exportfiles="c.ecsv")
    (row,), centre = Table.read("c.ecsv"), SkyCoord(150, -30, unit="deg", frame="fk5").galactic
    name = maps.make("g.fits", centre=(centre.l.deg, centre.b.deg), **maps.GALACTIC, beam=None)
    place = SkyCoord(row["lon"], row["lat"], unit="deg", frame="fk5")
    tip = place.directional_offset_by(28 * centre.l.unit, 1e-4 * centre.l.unit)
    pixel = WCS(fits.getheader(name)).celestial.world_to_pixel(place)
    angle = place.galactic.position_angle(tip.galactic).deg % 180
    assert start("c.ecsv", name)[0][0, 1:] == pytest.approx(
        [*map(float, pixel), 9, 6, angle], abs=0.1
    )


def test_of_a_cubes_catalogue_one_channel_is_used():
    cube = [k * maps.draw(maps.ONE) for k in (1, 3, 2)] + maps.noise((3, 64, 64), 0.001, 1)
    cefit(maps.write("cube.fits", cube), exportfiles="c.csv")
    rows, warnings = start("c.csv", "cube.fits")
    assert rows[:, 0] == pytest.approx([3], rel=0.01) and "brightest (1)" in warnings[0]


@pytest.mark.parametrize("path", sorted(STORED.glob("*/catalogue.*")), ids=lambda p: str(p)[-22:])
def test_released_catalogues(path):
    rows, _ = start(str(path), maps.make())
    np.testing.assert_allclose(rows, maps.PAIR, rtol=0.04)


def test_a_csv_catalogue_without_a_beam_or_without_the_sky():
    cefit(maps.make(sources=[(1, 31, 31, 5, 4, 20)], rms=1e-4), exportfiles="c.csv")
    table, wanted = Table.read("c.csv"), pytest.approx([31, 31, 5, 4, 20], rel=0.01)
    assert start("c.csv", maps.make(beam=None, BUNIT="Jy/pixel"))[0][0, 1:] == wanted
    table["flags"] = "unresolved"
    table.remove_columns(["lon", "lat"])
    table.write("moving.csv")
    rows, warnings = start("moving.csv", maps.make(centre=(10, 10)))
    assert rows[0, 1:] == wanted and not warnings
