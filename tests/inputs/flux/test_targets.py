"""Targets as people give them."""

import maps
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK5, SkyCoord
from astropy.table import Table

from cetasks.core.model.gaussians import Ellipse
from cetasks.inputs.flux.targets import read_targets

PLACE = SkyCoord("18h54m13.5s", "-00d41m39.25s")
RA, DEC = PLACE.ra.deg, PLACE.dec.deg
GALACTIC, B1950 = PLACE.galactic, PLACE.transform_to("fk4")


def read(given):
    given = maps.text(given, "targets.txt") if isinstance(given, str) else given
    return read_targets(given, "J2000", lambda pixels: np.radians(pixels - [10 - RA, 20 - DEC]))


@pytest.mark.parametrize(
    "given",
    [
        f"name,ra,dec\na,{RA},{DEC}\n",
        f"ra dec\n{RA} {DEC}\n",
        f"alpha,RA (h),Dec (rad)\n-0.7,{RA / 15},{PLACE.dec.rad}\n",
        f"RA;Dec\n{RA};{DEC}\n".replace(".", ","),
        "Source RAJ2000 DEJ2000\na 18:54:13.5 -00:41:39.25\n",
        "RA (J2000),Dec (J2000)\n18 54 13.5,\u221200 41 39.25\n",
        "ra,dec\n18h54m13.5s,-00.41.39.25\n",
        "ra,dec\n18h54m13s.5,-0\u00b041\u203239.25\u2033\n",
        "ra,dec\n283d33m22.5s,-0d41m39.25s\n",
        "ra (deg),dec\n283:33:22.5,-0:41.6541667\n",
        f"glon,glat\n{GALACTIC.l.deg},{GALACTIC.b.deg}\n",
        f"ra,dec,frame\n{B1950.ra.deg},{B1950.dec.deg},fk4\n",
        f"RA (B1950),Dec (B1950)\n{B1950.ra.deg},{B1950.dec.deg}\n",
        "#CRTFv0\nann circle[[18:54:13.5, -000.41.39.25], 2arcsec] coord=J2000, label='a, b'\n",
        f"#CRTF\nglobal coord=GALACTIC\nsymbol [[{GALACTIC.l.deg}deg, {GALACTIC.b.rad}rad], .]\n",
        "#CRTFv0\nbox[[8pix, 18pix], [12pix, 22pix]]\n",
        '# Region file format: DS9\nglobal color=green\nfk5\ncircle(18:54:13.5,-0:41:39.25,2")\n',
        f"icrs; point({RA},{DEC}) # point=x text={{a; #1}}\n",
        "image\nellipse(11,21,3,2,0)\n",
        PLACE,
        [GALACTIC],
        SkyCoord(RA, DEC, unit="deg", frame="fk5"),  # not moved by the 20 mas between the frames
        PLACE.transform_to(FK5(equinox="J2015")),
        Table({"where": PLACE.reshape(1)}),
        Table({"ra": [RA / 15] * units.hourangle, "dec": [DEC] * units.deg}),
        {"ra": ["18:54:13.5"], "dec": [DEC]},
    ],
)
def test_every_form_gives_the_same_place(given):
    found = read(given)
    assert np.degrees(found.directions).tolist() == [pytest.approx([RA, DEC], abs=3e-8)]


def test_names_stay_text_and_are_told_apart():
    names = ["007", "1E5", "=cmd", "3C 84", "NaN", "007", "007_2", ""]
    found = read("name,ra,dec\n" + "".join(f"{name},1{n},2\n" for n, name in enumerate(names)))
    assert found.names == [*names[:5], "007_3", "007_2", "source8"]
    assert "'007_3'" in found.warnings[0]


def test_shapes():
    text = "ra,dec,major (mas),minor (mas),pa\n1,2,30,10,40\n1,3,20,,\n1,4,<50,,\n1,5,,,\n"
    expected = [Ellipse(0.03, 0.01, 40), Ellipse(0.02, 0.02, 0), Ellipse(0, 0, 0), Ellipse(0, 0, 0)]
    assert read(text).shapes == pytest.approx(np.array([shape.covariance for shape in expected]))
    turned = read(f"l,b,major,minor,pa\n{GALACTIC.l.deg},{GALACTIC.b.deg},3,1,0\n").shapes[0]
    north = GALACTIC.directional_offset_by(0, 1 * units.arcsec)
    assert Ellipse.from_covariance(turned).pa == pytest.approx(
        PLACE.position_angle(north).deg % 180
    )


def test_row_without_a_place_is_named():
    found = read("name,ra,dec\na,1,2\nb,-,-\n")
    assert found.names == ["a"] and "line 3" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,x,y\na,1,2\n", "needs the columns ra and dec"),
        ("ra,dec\n", "no target"),
        ("ra,dec\n25:00:00,1\n", "line 2, column 'ra': '25:00:00' is out of range as hours"),
        ("ra,dec\n1:61:00,1\n", "out of range"),
        ("ra,dec\n10,95\n", "line 2: 10, 95 degrees is not on the sky"),
        ("ra,dec\n10,north\n", "line 2, column 'dec'"),
        ("ra (pix),dec (pix)\n10,20\n", "not a unit like deg"),
        ("lon,lat\n1,2\n", "need a column frame"),
        ("ra,dec,major,minor\n1,2,3,1\n", "needs its angle"),
        ("ra,dec,major\n1,2,-3\n", "out of range"),
        ("#CRTF\npoly[[1pix,2pix],[3pix,4pix],[1pix,5pix]]\n", "line 2"),
        ("# Region file format: DS9\necliptic\ncircle(1,2,3)\n", "line 2"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(RuntimeError, match=said):
        read(text)
