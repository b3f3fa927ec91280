"""What to quote for a faint source or a non-detection, and maps with untidy edges."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from maps import BEAM, ONE, components, draw, make, noise, text, write

from cetasks import cefit

BOX = "19,22,41,44"


def point(sigmas, seed=0, **cards):
    return make(sources=[(1, 30, 33, *BEAM)], rms=1 / sigmas, seed=seed, **cards)


def test_the_point_flux_is_that_of_a_fit_with_the_beams_shape_in_every_output():
    result = cefit(point(7), box=BOX, exportfiles=["out.ecsv"], logfile="log.txt")
    (row,), (held,) = result["ce"]["jet"], components(cefit("map.fits", box=BOX, comptype="point"))
    assert row["point_flux"] == pytest.approx(held["flux"]["value"][0], rel=2e-3)
    assert row["point_flux_error"] == pytest.approx(2**0.5 / 7, rel=0.2)
    assert 2000 < row["size_limit"] < 9000
    table = Table.read("out.ecsv")
    assert table["point_flux"].unit == "Jy" and table["size_limit"][0] == row["size_limit"]
    assert table["point_flux_err"][0] == row["point_flux_error"]
    assert "point flux" in Path("log.txt").read_text()


def test_the_point_flux_is_in_the_fluxs_unit():
    (row,) = cefit(point(200, BUNIT="Jy/pixel"))["ce"]["jet"]
    assert row["point_flux"] == pytest.approx(row["flux"], rel=0.03) and row["flux"] > 20


@pytest.mark.parametrize("source", [ONE[0], (1, 30, 33, 12, 4, 20)], ids=["ellipse", "line"])
def test_a_resolved_source_has_no_point_flux(source):
    (row,) = cefit(make(sources=[source], rms=0.05))["ce"]["jet"]
    assert np.isnan([row["point_flux"], row["point_flux_error"], row["size_limit"]]).all()


def test_forced_photometry_keeps_its_place_and_claims_no_size():
    estimate = text("1, 31.5, 33, 5arcsec, 4arcsec, 20deg, xyabp")
    (row,) = cefit(point(20), estimates=estimate)["ce"]["jet"]
    assert row["point_flux"] == pytest.approx(row["flux"], rel=2e-3) and np.isnan(row["size_limit"])


def test_a_blend_enlarges_the_point_fluxs_error():
    pair = [(1, 30, 33, *BEAM), (0.8, 34, 33, *BEAM)]
    rows = [
        cefit(make(sources=pair, rms=0.005, seed=s), ncomp=2)["ce"]["jet"][1] for s in range(20)
    ]
    pulls = [(row["point_flux"] - 0.8) / row["point_flux_error"] for row in rows]
    assert 0.5 < np.sqrt(np.nanmean(np.square(pulls))) < 1.5 and np.isfinite(pulls).sum() >= 18


def test_a_blended_cores_size_limit_holds_and_is_not_the_beam():
    size = 1.0  # arcsec
    pair = [
        (1, 30, 33, *np.hypot(BEAM[:2], size), BEAM[2]),
        (0.5, 32, 33, *np.hypot(BEAM[:2], 2), BEAM[2]),
    ]
    fits = (
        cefit(make(sources=pair, rms=0.01, seed=s), ncomp=2, comptype="circle") for s in range(12)
    )
    limits = np.array([fit["ce"]["jet"][0]["size_limit"] for fit in fits]) / 1000
    limits = limits[np.isfinite(limits)]
    assert len(limits) >= 6 and (limits < size).sum() <= 1 and np.median(limits) < 2.5 * size


def test_faint_points_are_seldom_warned_of_and_never_run_away_in_silence():
    assert sum(bool(cefit(point(7, s), box=BOX)["ce"]["warnings"]) for s in range(25)) <= 1
    for seed in range(25):
        found = cefit(point(4, seed), box=BOX)["ce"]
        assert found["warnings"] or found["jet"][0]["flux"] < 5


@pytest.mark.parametrize("ncomp", [0, "auto"])
def test_a_non_detection_gives_the_local_noise(ncomp):
    pixels = noise((200, 400), 0.01, 1) * np.where(np.arange(400) < 200, 1, 10)
    result = cefit(write("map.fits", pixels), box="60,80,90,110", ncomp=ncomp, logfile="log.txt")
    assert not result["converged"][0]
    assert result["ce"]["planes"][0]["noise"] == pytest.approx(0.01, rel=0.15)
    assert "Local noise" in Path("log.txt").read_text()


@pytest.mark.parametrize("ncomp", [2, "auto"])
@pytest.mark.parametrize("edge", ["rounding errors", "taper"])
def test_an_untidy_edge_hides_no_source(edge, ncomp):
    radius = np.hypot(*(np.indices((160, 160)) - 80))
    pixels = draw([(30, 70, 90, *BEAM), (15, 100, 62, *BEAM)], (160, 160)) + noise((160, 160), 1, 2)
    if edge == "taper":
        pixels *= np.clip((78 - radius) / 20, 1e-3, 1) ** 2
    else:
        pixels[radius > 65] *= 1e-9
    found = [c["pixelcoords"] for c in components(cefit(write("map.fits", pixels), ncomp=ncomp))]
    np.testing.assert_allclose(found, [(70, 90), (100, 62)], atol=0.6)
