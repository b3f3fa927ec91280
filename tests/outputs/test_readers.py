"""Exports and Difmap models by the rules of the programs that read and write them."""

import shutil
import subprocess
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import votable

from cetasks import cefit
from cetasks.inputs import difmap

MAS = 1 / 3.6e6  # in degrees
CENTRE = "! Center RA: 10 00 00.00000,  Dec: -00 30 00.00000 (2000.0)\n"
KNOT = "0.9v 2.5 53.1301 0.3v 1 0 1\n"  # held 2 mas east and 1.5 mas north of the phase centre
POINTING = {"OBSRA": 150.0, "OBSDEC": -0.5}


def shifted_map(**cards):
    """Its reference pixel, (31, 31), is 1.5 mas east and 1 mas north of the phase centre."""
    centre = 150 + 1.5 * MAS / np.cos(np.radians(0.5)), -0.5 + MAS
    return maps.make(sources=[(1, 26, 36, 6, 5, 20)], rms=1e-4, pixel=1e-4, centre=centre, **cards)


def place(result):
    return tuple(maps.fitted(result)[0, 1:3])


def said(result):
    return " ".join(result["ce"]["warnings"])


def exported(name="out.mod"):
    return difmap.parse_model(Path(name).read_text())


@pytest.mark.parametrize("form", ["FITS", "CASA"])
def test_shifted_map_exports_from_the_phase_centre_and_reads_back(form):
    image = shifted_map(HISTORY="DIFMAP  Saved clean-map to fits file.", **POINTING)
    image = maps.to_casa(image, "map.im") if form == "CASA" else image
    assert "shifted in Difmap" in said(cefit(image, exportfiles="out.mod"))
    np.testing.assert_allclose(exported().components[0].offset, [2e-3, 1.5e-3], atol=1e-6)
    np.testing.assert_allclose(np.degrees(exported().centre), [150, -0.5], atol=1e-3 * MAS)
    maps.text(Path("out.mod").read_text().replace("v ", " ", 3), "held.mod")
    result = cefit(image, estimates="held.mod")
    assert place(result) == pytest.approx((26, 36), abs=0.01) and "centre" not in said(result)


def test_pointing_of_another_imager_is_only_named():
    assert "OBSRA" in said(cefit(shifted_map(**POINTING), exportfiles="out.mod"))
    np.testing.assert_allclose(exported().components[0].offset, [5e-4, 5e-4], atol=1e-6)
    assert "OBSRA" not in said(cefit("map.fits"))


@pytest.mark.parametrize(
    ("model", "cards", "is_queried"),
    [
        (CENTRE + KNOT, POINTING, False),
        (CENTRE + KNOT, {}, True),
        (CENTRE + KNOT, {"OBSRA": 150.001, "OBSDEC": -0.5, "HISTORY": "DIFMAP"}, True),
        (KNOT, {"HISTORY": "DIFMAP", **POINTING}, True),
        (CENTRE.replace("10 00", "11 00") + "0.9v 0.70711 45 0.3v\n", {}, True),
        (
            "! Offsets and angles are in J2000, from 150.0 -0.5 deg\n0.9v 0.70711 45 0.3v\n",
            {"HISTORY": "DIFMAP", **POINTING},
            False,
        ),
    ],
    ids=["both agree", "no pointing", "pointed away", "no comment", "other data", "release 0.1"],
)
def test_model_finds_its_centre(model, cards, is_queried):
    result = cefit(shifted_map(**cards), estimates=maps.text(model, "in.mod"))
    assert place(result) == pytest.approx((26, 36), abs=0.01)
    assert ("phase centre" in said(result)) == is_queried


def test_held_flux_follows_its_index_through_a_cube():
    maps.write("cube.fits", [maps.draw([(1, 31, 31, *maps.BEAM)])] * 2, CDELT3=0.7e9)
    model = maps.text("0.5 0v 0v 0 1 0 0 \\\n 0.7e9 1!index\n", "in.mod")
    np.testing.assert_allclose(maps.fluxes(cefit("cube.fits", estimates=model))[:, 0], [1, 1.5])


def test_clean_model_is_refused_but_a_list_of_sources_is_not():
    places = np.random.default_rng(0).uniform([0, 0], [5e3, 360], (2000, 2))
    maps.text("".join(f"1e-3 {r} {theta}\n" for r, theta in places), "clean.mod")
    with pytest.raises(RuntimeError, match=r"estimates: .*CLEAN model.*ncomp='auto'"):
        cefit(maps.make(), estimates="clean.mod")
    apart = difmap.parse_model("".join(f"1 {1e4 * n} 0\n" for n in range(50)))
    apart.refuse_clean(9.0)
    with pytest.raises(ValueError, match="50 delta components"):
        apart.refuse_clean(11.0)


def sky_model_shape(image):
    cefit(image, exportfiles="out.skymodel")
    return [float(cell) for cell in Path("out.skymodel").read_text().split(",")[-3:]]


@pytest.mark.parametrize(("pa", "least", "most"), [(0, 1.1, 1.2), (45, 0.75, 0.85), (20, 0.3, 0.6)])
def test_thin_gaussian_is_as_wide_in_a_sky_model_as_the_pixels_demand(pa, least, most):
    pixels = maps.draw([(1, 30, 33, 13, 3.98, pa)])
    major, minor, angle = sky_model_shape(maps.write("map.fits", pixels, pixel=2, beam=(5, 4, pa)))
    assert (major, (angle + 90) % 180 - 90) == pytest.approx((24, pa), abs=0.03)
    assert least <= minor / 2 <= most


@pytest.mark.parametrize("cards", [{}, maps.GALACTIC], ids=["J2000", "Galactic"])
def test_sky_model_of_a_wide_field_is_deconvolved_on_the_grid(cards):
    """As an imager restores it, 20 degrees from the phase centre."""
    far = {"centre": (10.0, 60.0), "CRPIX1": -1700.0, "CRPIX2": 1700.0, **cards}
    pixels = maps.draw([(1, 30, 33, 13, 5, 120)])
    image = maps.write("map.fits", pixels, pixel=30.0, beam=(5, 3, 120), **far)
    centre = SkyCoord(10, 60, unit="deg", frame="galactic" if cards else "fk5")
    angle = centre.fk5.position_angle(centre.directional_offset_by(120 * u.deg, 1 * u.arcsec)).deg
    np.testing.assert_allclose(sky_model_shape(image), [360, 120, angle % 180], rtol=2e-3)
    flux = Path("out.skymodel").read_text().splitlines()[1].split(",")[4]
    assert float(flux) == pytest.approx(13 * 5 / (5 * 3), rel=2e-3)


def test_sky_model_has_north_as_at_the_phase_centre():
    pixels = maps.draw([(1, 30, 33, 13, 5, 120)])
    far = {"centre": (10.0, -75.0), "CRPIX1": -900.0}
    image = maps.write("map.fits", pixels, pixel=10.0, beam=(3, 3, 0), **far)
    np.testing.assert_allclose(sky_model_shape(image), [126.5, 40, 120], rtol=2e-3)


@pytest.mark.parametrize(
    ("cards", "system", "ucd"),
    [
        ({"RADESYS": "ICRS", "EQUINOX": None}, "ICRS", "pos.eq.ra"),
        ({"RADESYS": "FK4", "EQUINOX": 1950.0}, "eq_FK4", "pos.eq.ra"),
        (maps.GALACTIC, "galactic", "pos.galactic.lon"),
    ],
)
def test_votable_names_its_position_and_frame(cards, system, ucd):
    cefit(maps.make(**cards), exportfiles="out.vot")
    document = votable.parse("out.vot")
    fields = {field.name: field for field in document.get_first_table().fields}
    assert (fields["lon"].ucd, fields["lon_err"].ucd) == (f"{ucd};meta.main", f"stat.error;{ucd}")
    assert document.get_coosys_by_id(fields["lat"].ref).system == system
    assert all(votable.ucd.check_ucd(f.ucd, True, True) for f in fields.values() if f.ucd)


@pytest.mark.parametrize(
    "command",
    ["stilts votlint out.vot", "fitsverify -e -q out.fits", "fitsverify -e -q model.fits"],
)
def test_validators_find_no_error(command):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    cefit(maps.make(), exportfiles=["out.vot", "out.fits"], model="model.fits")
    done = subprocess.run(command.split(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "ERROR" not in done.stdout + done.stderr, done.stdout
