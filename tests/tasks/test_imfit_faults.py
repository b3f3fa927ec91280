"""Inputs on which imfit or casatools abort, fail or mislead."""

import gzip
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import fits
from maps import ONE

from cetasks import cefit


def test_header_card_without_closing_quote(data):
    result = cefit(data / "vlbi" / "J1800+7828_S_2018_11_18_pet_map.fits")
    assert maps.fluxes(result)[0, 0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "not a number"), (0, "same value")])
def test_blank_image(value, reason):
    result = cefit(maps.write("map.fits", np.full((32, 32), value)))
    assert not result["converged"] and reason in result["ce"]["planes"][0]["failure"]


@pytest.mark.parametrize(
    "line",
    [
        b"1, 30, 33, 18pix, 12 pix, 28deg, abp",
        b"\xef\xbb\xbf1, 30, 33, 9arcsec, 6arcsec, 28deg, abp",
        b"1, 30, 33, 6arcsec, 9arcsec, -62deg, abp",
    ],
    ids=["pix", "byte-order mark", "minor above major"],
)
def test_estimates_that_imfit_cannot_take(line):
    result = cefit(maps.make(pixel=0.5), estimates=maps.text(line))
    np.testing.assert_allclose(maps.fitted(result)[0, 3:], [9, 6, 28])


def test_pseudo_i(data):
    assert cefit(data / "vlbi" / "NGC1052_U_map.fits", stokes="I", logfile="log.txt")["converged"]
    assert (
        "pseudo-I" in Path("log.txt").read_text()
        and "Polarization: I" in Path("log.txt").read_text()
    )


def test_gzip():
    Path("map.fits.gz").write_bytes(gzip.compress(Path(maps.make(rms=0)).read_bytes()))
    np.testing.assert_allclose(maps.fitted(cefit("map.fits.gz")), ONE, rtol=1e-5)


def test_per_plane_beams(data):
    image = data / "survey" / "alma_small_perplanebeam.fits"
    found, beams = maps.components(cefit(image)), fits.getdata(image, "BEAMS")
    assert len(found) > 1
    for component in found:
        wanted = beams["BMAJ"][component["spectrum"]["channel"]]
        assert component["beam"]["beamarcsec"]["major"]["value"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["lofar_wsclean_GRB201006A", "magpis_galactic", "nvss_AIPS_header"]
)
def test_whole_survey_image_gives_the_brightest_source(data, name):
    pixels = fits.getdata(data / "survey" / f"{name}.fits").squeeze()
    peak, x, y = maps.fitted(cefit(data / "survey" / f"{name}.fits"))[0, :3]
    np.testing.assert_allclose([y, x], np.unravel_index(pixels.argmax(), pixels.shape), atol=1.5)
    assert peak == pytest.approx(pixels.max(), rel=0.2)


def test_two_nan_pixels():
    pixels = maps.draw(ONE) + maps.noise((64, 64), 0.01, 0)
    pixels[33, 30] = pixels[2, 2] = np.nan
    assert (maps.errors(cefit(maps.write("map.fits", pixels))) > 0).all()


def test_tiny_flux_scale():
    result = cefit(maps.write("map.fits", 1e-9 * maps.draw(ONE)))
    np.testing.assert_allclose(maps.fitted(result)[0], [1e-9, *ONE[0][1:]], rtol=1e-5)


def test_residual_that_names_the_input():
    with pytest.raises(RuntimeError, match=r"residual.*would overwrite imagename"):
        cefit(maps.to_casa(maps.make(), "map.im"), residual="map.im")
    assert maps.pixels_of("map.im").max() > 0.9


def test_residual_named_fits_is_fits():
    cefit(maps.make(), residual="r.fits")
    assert fits.getdata("r.fits").std() == pytest.approx(0.01, rel=0.1)


def test_milliarcsecond_beam_is_logged():
    cefit(maps.make(pixel=1e-4), logfile="log.txt")
    assert "--- major axis FWHM: 0.000500 arcsec" in Path("log.txt").read_text()
