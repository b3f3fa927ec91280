"""Errors that hold, and the faults that users of other Gaussian fitters report."""

import maps
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from maps import ONE, PAIR

from cetasks import cefit
from validation.errors import pulls
from validation.synthetic import J2

MODES = pytest.mark.parametrize("errormode", ["condon", "covariance"])


def test_one_sigma_covers_the_truth_on_j2():
    shares = np.mean(np.abs(pulls(J2, 300, "covariance")) < 1, axis=0)
    assert shares.min() >= 0.60 and shares.max() <= 0.76, shares


def test_propagated_errors_match_the_scatter():
    sources, values, errors = [(1, 24, 28, 9, 7, 30), (0.5, 33, 34, 10, 7, 120)], [], []
    for seed in range(100):
        result = cefit(maps.make(sources=sources, rms=0.004, seed=seed), ncomp=2)
        jet, own = result["ce"]["jet"][1], result["deconvolved"]["component1"]
        axes, names = (
            ("majoraxis", "minoraxis", "positionangle"),
            ("flux", "r", "eta", "size", "tb"),
        )
        values.append(
            [own["shape"][a]["value"] for a in axes]
            + [jet[n] for n in names]
            + [own["peak"]["value"]]
        )
        errors.append(
            [own["shape"][f"{a}error"]["value"] for a in axes]
            + [jet[f"{n}_error"] for n in names]
            + [own["peak"]["error"]]
        )
    np.testing.assert_allclose(np.median(errors, axis=0), np.std(values, axis=0), rtol=0.25)


def test_covariance_matrix_agrees_with_the_errors():
    result = cefit(maps.make(sources=PAIR), ncomp=2)
    deviations = np.sqrt(result["ce"]["planes"][0]["covariance"].diagonal())
    np.testing.assert_allclose(deviations, maps.errors(result).ravel(), rtol=1e-4)


def test_covariance_honours_rms_noisefwhm_and_fixed_values():
    def errors(**options):
        return maps.errors(cefit(maps.make(), errormode="covariance", **options))[0]

    np.testing.assert_allclose(errors(rms=0.02), 2 * errors(rms=0.01), rtol=1e-6)
    # For white noise Condon's equation 21 is exact.
    white = maps.errors(cefit("map.fits", rms=0.01, noisefwhm=0))[0]
    np.testing.assert_allclose(errors(rms=0.01, noisefwhm=0), white, rtol=0.01)
    assert (errors(rms=0.01, noisefwhm=6) > errors(rms=0.01, noisefwhm=3)).all()
    held = errors(estimates=maps.text("1, 30.3, 33, 9arcsec, 6arcsec, 28deg, xabp"))
    assert (held[[1, 3, 4, 5]] < 1e-7).all() and 0 < held[0] < errors()[0]


def test_blending_is_flagged_and_condon_errors_warn():
    blended, apart = (
        cefit(J2.write("jet.fits", 0), ncomp=5, errormode="condon"),
        cefit(maps.make(sources=PAIR), ncomp=2, errormode="condon"),
    )
    assert "blended" in blended["ce"]["flags"][0] and "too small" in blended["ce"]["warnings"][0]
    assert apart["ce"]["flags"] == [[], []] and not apart["ce"]["warnings"]


def test_insignificant_component_is_flagged():
    result = cefit(
        maps.make(), estimates=maps.text("0, 10, 10, 5arcsec, 4arcsec, 20deg, xyabp"), rms=0.01
    )
    assert "insignificant" in result["ce"]["flags"][0]


def test_uncorrelated_noise_draws_a_warning():
    maps.write("map.fits", maps.draw(ONE) + np.random.default_rng(0).normal(0, 0.01, (64, 64)))
    assert "noisefwhm=0" in cefit("map.fits", ncomp=1)["ce"]["warnings"][0]


@MODES
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_errors_follow_the_flux_scale(errormode, scale):
    plain = cefit(maps.make(), errormode=errormode)
    scaled = cefit(maps.write("scaled.fits", fits.getdata("map.fits") * scale), errormode=errormode)
    for measure in (maps.fitted, maps.errors):
        np.testing.assert_allclose(
            measure(scaled), measure(plain) * [scale, 1, 1, 1, 1, 1], rtol=1e-4
        )


@MODES
def test_errors_do_not_depend_on_the_images_size(errormode):
    pixels = maps.draw(ONE, (600, 600)) + maps.noise((600, 600), 0.01, 0)
    small, large = (
        cefit(maps.write("map.fits", pixels[:n, :n]), errormode=errormode) for n in (64, 600)
    )
    np.testing.assert_allclose(maps.errors(small), maps.errors(large), rtol=0.1)


@MODES
def test_nan_and_infinity_spoil_nothing(errormode):
    clean, pixels = cefit(maps.make(), errormode=errormode), fits.getdata("map.fits").squeeze()
    pixels[33, 30], pixels[3, 5], pixels[50, 50] = np.nan, np.nan, np.inf
    result = cefit(maps.write("holes.fits", pixels), errormode=errormode)
    np.testing.assert_allclose(maps.fitted(result), maps.fitted(clean), rtol=5e-3)
    np.testing.assert_allclose(maps.errors(result), maps.errors(clean), rtol=0.03)


def test_fit_narrower_than_the_beam_is_flagged():
    result = cefit(maps.make(sources=[(1, 30, 33, 3.5, 3, 0)]))
    assert "narrower_than_beam" in result["ce"]["flags"][0]
    assert "narrower than the beam" in result["ce"]["warnings"][0]


@MODES
def test_shape_fixed_to_the_beam_keeps_its_size(errormode):
    maps.make(sources=[(1, 30, 33, *maps.BEAM)])
    result = cefit(
        "map.fits",
        estimates=maps.text("1, 30, 33, 5arcsec, 4arcsec, 20deg, abp"),
        errormode=errormode,
    )
    np.testing.assert_allclose(maps.fitted(result)[0, 3:], maps.BEAM)
    np.testing.assert_allclose(
        maps.fluxes(result)[0], [maps.fitted(result)[0, 0], maps.errors(result)[0, 0]], rtol=1e-5
    )
    assert result["results"]["component0"]["ispoint"] and result["ce"]["flags"] == [["unresolved"]]


@MODES
def test_flux_error_of_a_source_five_beams_wide(errormode):
    source = [(1, 64, 64, 25, 20, 20)]
    images = (
        maps.make(sources=source, shape=(128, 128), rms=0.03, seed=seed) for seed in range(100)
    )
    found = np.array([maps.fluxes(cefit(image, errormode=errormode))[0] for image in images])
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.2)


def test_position_angle_far_from_the_reference_pixel():
    header = maps.header((1, 1, 64, 64), pixel=60, centre=(30, 70), CRPIX1=-600.0, CRPIX2=-200.0)
    wcs = WCS(header, fix=False).celestial
    centre, sky = wcs.pixel_to_world(30.3, 33.1), wcs.pixel_to_world(*np.mgrid[:64, :64][::-1])
    r, angle = centre.separation(sky).arcmin, centre.position_angle(sky).rad - np.radians(28)
    pixels = 0.5 ** ((r * np.cos(angle) / 6) ** 2 + (r * np.sin(angle) / 3) ** 2)
    fits.writeto("wide.fits", pixels[None, None].astype("f4"), header)
    result = cefit("wide.fits")
    np.testing.assert_allclose(maps.fitted(result)[0, 3:], [720, 360, 28], rtol=1e-3)
    direction = result["results"]["component0"]["shape"]["direction"]
    assert (
        SkyCoord(direction["m0"]["value"], direction["m1"]["value"], unit="rad", frame="fk5")
        .separation(centre)
        .arcsec
        < 0.3
    )
    assert "projection turns" in result["ce"]["warnings"][0]


def test_failed_channels_do_not_end_a_cube():
    cube = maps.draw(ONE) + maps.noise((5, 64, 64), 0.01, 0)
    cube[0], cube[2], cube[3] = np.nan, 0, cube[3] - maps.draw(ONE)
    result = cefit(maps.write("cube.fits", cube), dooff=True, summary="s.txt", model="m.fits")
    assert result["converged"].tolist() == [False, True, False, False, True]
    assert [c["spectrum"]["channel"] for c in maps.components(result)] == [1, 4]
    assert np.isfinite(result["zerooff"]["value"]).tolist() == result["converged"].tolist()
