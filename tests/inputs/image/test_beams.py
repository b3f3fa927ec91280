"""Beams as imagers and scripts leave them: the flux is right, or the beam is named."""

import maps
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from cetasks import cefit

BEAMS = [(5.0, 4.0, 20.0), (6.5, 5.0, -30.0), (8.0, 6.0, 70.0)]


def points(beams, **cards):
    """A source of 1 Jy in each plane."""
    planes = [maps.draw([(1, 30, 33, *beam)]) for beam in beams]
    return maps.write("map.fits", np.array(planes) + maps.noise((64, 64), 1e-4, 0), **cards)


def add_table(beams, unit="arcsec", scale=1, dtype="f4", **columns):
    major, minor, pa = np.array(beams).T
    values = {"BMAJ": major * scale, "BMIN": minor * scale, "BPA": pa}
    table = Table({name: column.astype(dtype) for name, column in values.items()})
    table["BMAJ"].unit = table["BMIN"].unit = unit
    table["BPA"].unit = unit and "deg"
    count = np.arange(len(beams), dtype="i4")
    for name, column in ({"CHAN": count, "POL": 0 * count} | columns).items():
        if column is not None:
            table[name] = np.array(column, "i4")
    unit = fits.table_to_hdu(table)
    unit.header.update(EXTNAME="BEAMS", NCHAN=len(beams), NPOL=1)
    fits.append("map.fits", unit.data, unit.header)


def add_history(*lines):
    with fits.open("map.fits", mode="update") as units:
        for line in lines:
            units[0].header.add_history(line)


def aips(major, minor, pa):
    return f"AIPS   CLEAN BMAJ= {major / 3600:.4E} BMIN= {minor / 3600:.4E} BPA= {pa:.2f}"


def check(result, count, warning=None):
    np.testing.assert_allclose(maps.fluxes(result)[:, 0], np.ones(count), rtol=2e-3)
    about_beams = [text for text in result["ce"]["warnings"] if "beam" in text.lower()]
    about_beams = [text for text in about_beams if not text.startswith("Component")]
    assert [warning in text for text in about_beams] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("lines", "cards"),
    [
        ([aips(2, 1, 0), aips(9, 9, 0), aips(*maps.BEAM)], {"beam": None}),
        ([aips(2, 1, 0), "CONVL BMAJ=  5.0000 BMIN=  4.0000 BPA=  20.0 /Output"], {"beam": None}),
        ([aips(*maps.BEAM), "IMAGR BMAJ = 0.0 BMIN = 0.0 BPA = 0.0"], {"beam": None}),
        ([aips(2, 1, 0), aips(4, 5, 110)], {"beam": (0, 0, 0)}),
        ([aips(2, 1, 0)], {}),
        ([aips(2, 1, 0), aips(*maps.BEAM)], {"beam": None, "CASAMBM": True}),
        ([aips(2, 1, 0), *aips(*maps.BEAM).replace(" BPA", "|BPA").split("|")], {"beam": None}),
        ([aips(*maps.BEAM)], {"BMAJ": -1.0, "BMIN": -1.0}),
    ],
    ids=["last", "smoothed", "zero line", "zero cards", "cards win", "stale", "wrapped", "-1"],
)
def test_beam_in_the_history(lines, cards):
    points([maps.BEAM], **cards)
    add_history(*lines)
    check(cefit("map.fits"), 1)


def test_casa_image_imported_with_an_old_beam_is_queried():
    points([maps.BEAM], beam=None)
    add_history(aips(3, 2, 0), aips(*maps.BEAM))
    warnings = cefit(maps.to_casa("map.fits", "map.im"))["ce"]["warnings"]
    assert any("not the last" in text for text in warnings)


@pytest.mark.parametrize("flag", [True, None])
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"unit": "deg", "scale": 1 / 3600, "dtype": "f8"},
        {"unit": None, "CHAN": None, "POL": None},
        {"CHAN": [7, 8, 9]},
    ],
    ids=["plain", "degrees", "bare", "cut from a cube"],
)
def test_table_of_beams(form, flag):
    points(BEAMS, beam=None, CASAMBM=flag)
    add_table(BEAMS, **form)
    check(cefit("map.fits", model="model.fits"), 3)
    np.testing.assert_allclose(fits.getdata("model.fits", "BEAMS")["BMAJ"], [5, 6.5, 8], 1e-6)


def test_table_rows_go_by_channel_and_polarisation():
    planes = [[maps.draw([(1, 30, 33, *BEAMS[c + p])]) for c in (0, 1)] for p in (0, 1)]
    maps.write("map.fits", planes, beam=None)
    add_table([BEAMS[2], BEAMS[1], BEAMS[1], BEAMS[0]], CHAN=[1, 1, 0, 0], POL=[1, 0, 1, 0])
    check(cefit("map.fits", stokes="Q"), 2)


@pytest.mark.parametrize(("flag", "warning"), [(True, None), (None, "the table's are used")])
def test_table_comes_before_the_header(flag, warning):
    points(BEAMS, CASAMBM=flag)
    add_table(BEAMS)
    check(cefit("map.fits"), 3, warning)


def numbered(beams, first):
    return {
        f"{card}{number}": value / scale
        for number, beam in enumerate(beams, first)
        for card, value, scale in zip(("BMAJ", "BMIN", "BPA"), beam, (3600, 3600, 1), strict=True)
    }


@pytest.mark.parametrize(
    ("first", "beam", "warning"), [(0, None, None), (1, maps.BEAM, "numbered ones are used")]
)
def test_beams_in_numbered_cards(first, beam, warning):
    check(cefit(points(BEAMS, beam=beam, **numbered(BEAMS, first))), 3, warning)


def test_numbered_cards_of_another_cube_are_not_used():
    check(cefit(points([maps.BEAM] * 2, **numbered(BEAMS, 1))), 2, "are ignored")


def test_cube_that_has_lost_its_table_is_named():
    check(cefit(points([maps.BEAM] * 2, CASAMBM=True)), 2, "no BEAMS table")
    check(cefit(points([maps.BEAM], CASAMBM=True)), 1)


def test_table_that_is_switched_off_is_named():
    points([maps.BEAM] * 3, CASAMBM=False)
    add_table(BEAMS)
    check(cefit("map.fits"), 3, "the header's is used")


def test_beam_in_obits_cards():
    points([maps.BEAM], beam=None, CLEANBMJ=5 / 3600, CLEANBMN=4 / 3600, CLEANBPA=20.0)
    check(cefit("map.fits"), 1)


def test_table_of_another_cube_is_not_used():
    points([maps.BEAM] * 2, CASAMBM=True)
    add_table(BEAMS[::-1])
    check(cefit("map.fits"), 2, "is for 3 channel")
    points(BEAMS[:2], beam=None, CASAMBM=True)
    add_table(BEAMS)
    with pytest.raises(RuntimeError, match="BEAMS table is for 3 channel"):
        cefit("map.fits")


@pytest.mark.parametrize("size", [0, np.nan, -1, 1e-6, 1e6])
def test_flagged_first_channel_costs_only_itself(size):
    points(BEAMS, beam=None, CASAMBM=True)
    add_table([(size, size, 0), *BEAMS[1:]])
    result = cefit("map.fits", comptype="point", residual="r.im")
    assert result["converged"].tolist() == [False, True, True]
    check(result, 2, "No fit in channel 0")


@pytest.mark.parametrize(
    ("scale", "cause"),
    [(3600, "wider than the image"), (60, "wider than the image"), (1 / 3600, "far below a pixel")],
)
def test_beam_in_the_wrong_unit(scale, cause):
    beam = (5 * scale, 4 * scale, 20)
    with pytest.raises(RuntimeError, match=f"imagename: the beam .*{cause}.*degrees"):
        cefit(points([maps.BEAM], beam=beam), ncomp="auto")
    result = cefit(points([maps.BEAM], beam=beam, BUNIT="Jy/pixel"))
    assert cause in result["ce"]["warnings"][0]
    assert maps.fluxes(result)[0, 0] == pytest.approx(1.1331 * 20, rel=2e-3)


def test_beam_in_radians_is_queried():
    result = cefit(points([maps.BEAM], beam=(5 / 57.3, 4 / 57.3, 20)), ncomp="auto")
    assert "is below a pixel" in result["ce"]["warnings"][0]


def test_beam_in_arcminutes_on_a_large_image_is_queried():
    result = cefit(maps.make(shape=(320, 64), beam=(300, 240, 20)), box="10,10,50,50")
    assert "is very wide" in result["ce"]["warnings"][0]


def test_cut_out_may_be_narrower_than_its_beam():
    beam = (14, 12, 20)
    check(cefit(maps.write("map.fits", maps.draw([(1, 5, 5, *beam)], (11, 11)), beam=beam)), 1)
