"""What the task does with guesses, signs, bounds, shapes and the number of components."""

import json
import pickle
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from maps import ONE, PAIR

from cetasks import cefit
from cetasks.casa.session import Session
from validation.bench import as_rows, measured
from validation.synthetic import J1, J2, OJ287_TWIN


@pytest.mark.parametrize("jet", [J1, J2], ids=["J1", "J2"])
def test_noiseless_jets_are_recovered(jet):
    truth = as_rows(jet.gaussians)
    result = cefit(jet.write("jet.fits"), ncomp=len(truth))
    np.testing.assert_allclose(measured(result, truth)[0][:, :6], truth, rtol=1e-4)


def test_same_seed_same_result():
    first, second = (cefit(J2.write("jet.fits", 0), ncomp=7, seed=3) for _ in range(2))
    np.testing.assert_equal(first, second)
    other = cefit("jet.fits", ncomp=7, seed=4)["ce"]["planes"][0]["history"]["rss"]
    assert other.tolist() != first["ce"]["planes"][0]["history"]["rss"].tolist()


def test_result_holds_only_plain_values():
    result = cefit(J1.write("jet.fits", 0), ncomp="2~4", dooff=True)
    assert b"cetasks" not in pickle.dumps(result)


def test_real_jet_end_to_end(data, ia):
    image = data / "vlbi" / "0506+056.u.2009_06_03.icn.fits"
    result = cefit(image, ncomp=4, complist="jet.cl", residual="jet.resid")
    assert maps.fluxes(result)[:, 0].sum() == pytest.approx(0.585, rel=0.05)
    ia.open(maps.to_casa(image, "copy.im"))
    ia.modify(result["results"], subtract=True)
    np.testing.assert_allclose(ia.getchunk(), maps.pixels_of("jet.resid"), atol=2e-5)
    with Session() as session:
        components = session.tool("componentlist")
        components.open("jet.cl")
        assert components.length() == 4
        components.close()
        components.fromrecord(result["deconvolved"])
        assert components.length() == 4


@pytest.mark.parametrize("index", range(0, 22, 2))
def test_real_cases_reach_the_best_known_fit(data, index):
    if not (data / "best_fits.json").exists():
        pytest.skip("the best known fits are absent")
    case = json.loads((data / "best_fits.json").read_text())[index]
    image, box = data / "vlbi" / case["image"], case["box"]
    x0, y0, x1, y1 = map(int, box.split(","))
    pixels = fits.getdata(image).squeeze()
    result = cefit(image, box=box, ncomp=case["ncomp"])
    rows = maps.fitted(result)
    rows[:, 3:5] *= result["pixelsperarcsec"][0]
    for sources, tolerance in (case["components"], 1e-3), (rows, 0.01):
        residual = (pixels - maps.draw(sources, pixels.shape[::-1]))[y0 : y1 + 1, x0 : x1 + 1]
        assert np.sum(residual**2) == pytest.approx(case["rss"], rel=tolerance)


def test_signs_are_shared_on_i_and_free_on_q():
    sources = [PAIR[0], (-0.6, *PAIR[1][1:])]
    assert (maps.fitted(cefit(maps.make(sources=sources), ncomp=2))[:, 0] > 0).all()
    for result in (
        cefit("map.fits", ncomp=2, bounds={"peak": [-2, 2]}),
        cefit(maps.make(sources=sources, CRVAL4=2.0), ncomp=2),
    ):
        np.testing.assert_allclose(maps.fitted(result)[:, 0], [1, -0.6], atol=0.03)


def test_noise_alone_is_no_fit_and_the_log_says_why():
    result = cefit(maps.make(sources=[], shape=(128, 128)), logfile="log.txt")
    assert not result["converged"] and result["results"] == {"nelements": 0}
    log = Path("log.txt").read_text()
    assert "noise alone" in log and log.endswith("*** FIT FAILED ***\n")


def test_four_sigma_source_in_a_small_box_is_fitted():
    found = 0
    for seed in range(10):
        pixels = maps.noise((96, 96), 1, seed)
        pixels += maps.draw([(4 - pixels[48, 48], 48, 48, *maps.BEAM)], (96, 96))
        found += cefit(maps.write("map.fits", pixels), box="41,41,55,55")["converged"][0]
    assert found == 10


@pytest.mark.parametrize("options", [{"box": "26,29,34,37"}, {}])
def test_source_that_fills_its_box_is_fitted(options):
    source = (1, 30.3, 33.1, 60, 45, 28) if not options else ONE[0]
    result = cefit(maps.make(sources=[source], rms=0.002), **options)
    np.testing.assert_allclose(maps.fitted(result)[0], source, rtol=0.03)


def test_estimates_seed_a_global_search_and_fixed_values_stay():
    lines = "0.5, 43.5, 41, 8arcsec, 6arcsec, 100deg, xp\n"
    rows = maps.fitted(cefit(maps.make(sources=PAIR), estimates=maps.text(lines), ncomp=2))
    np.testing.assert_allclose(rows[0, [1, 5]], [43.5, 100], rtol=1e-9)
    np.testing.assert_allclose(rows[1], PAIR[0], rtol=0.05)


def test_everything_fixed_is_returned_as_given():
    result = cefit(maps.make(), estimates=maps.text("1, 30, 33, 9arcsec, 6arcsec, 28deg, fxyabp"))
    np.testing.assert_allclose(maps.fitted(result)[0], [1, 30, 33, 9, 6, 28])
    assert not maps.errors(result).any()


@pytest.mark.parametrize(
    "method",
    [{}, {"method": "classic", "niter": 300, "nruns": 1}, {"method": "ce"}],
    ids=["hybrid", "classic", "ce"],
)
@pytest.mark.parametrize(
    ("bounds", "column", "limit"),
    [
        ({"peak": [None, "900mJy/beam"]}, 0, 0.9),
        ({"x": [31, 40]}, 1, 31),
        ({"y": ["20pix", "32pix"]}, 2, 32),
        ({"major": [5, 8] * units.arcsec}, 3, 8),
        ({"minor": [{"value": 6.5, "unit": "arcsec"}, 20]}, 4, 6.5),
        ({"pa": [-30, "10deg"]}, 5, 10),
    ],
    ids=str,
)
def test_bounds_hold_and_are_flagged(bounds, column, limit, method):
    result = cefit(maps.make(), box="15,18,46,49", ncomp=1, bounds=bounds, **method)
    assert maps.fitted(result)[0, column] == pytest.approx(limit, rel=1e-3)
    assert "on_bound" in result["ce"]["flags"][0]


def test_bounded_angle_stays_with_the_major_axis():
    result = cefit(maps.make(sources=PAIR), ncomp=2, bounds={"pa": [100, 130]})
    assert 100 <= maps.fitted(result)[0, 5] <= 130 and result["ce"]["flags"] == [["on_bound"], []]
    np.testing.assert_allclose(
        maps.fitted(result)[1], maps.fitted(cefit("map.fits", ncomp=2))[1], rtol=1e-4
    )


@pytest.mark.parametrize("ncomp", [3, "auto"])
def test_faint_sources_far_from_a_bright_one(ncomp):
    places = [(10, 50, 50), (0.01, 200, 200), (0.008, 400, 100)]
    maps.make(sources=[(*place, *maps.BEAM) for place in places], rms=5e-4, shape=(512, 512))
    np.testing.assert_allclose(
        maps.fitted(cefit("map.fits", ncomp=ncomp))[:, :3], places, rtol=0.15
    )


def test_bounds_choose_the_source():
    result = cefit(maps.make(sources=PAIR), bounds={"x": [35, 60]})
    np.testing.assert_allclose(maps.fitted(result)[0, :3], PAIR[1][:3], atol=0.1)


@pytest.mark.parametrize(
    "method",
    [{}, {"method": "classic", "niter": 300, "nruns": 1}, {"method": "ce"}],
    ids=["hybrid", "classic", "ce"],
)
def test_circles_and_points_are_so_before_the_beam(method):
    maps.make(sources=[(1, 30, 33, 41**0.5, 32**0.5, 20)], rms=0.001)
    own = cefit("map.fits", ncomp=1, comptype="circle", **method)["deconvolved"]["component0"][
        "shape"
    ]
    assert (
        own["majoraxis"]["value"]
        == pytest.approx(own["minoraxis"]["value"])
        == pytest.approx(4, rel=0.01)
    )
    assert own["majoraxiserror"]["value"] > 0
    point = cefit("map.fits", ncomp=1, comptype="point", **method)
    np.testing.assert_allclose(maps.fitted(point)[0, 3:], maps.BEAM, rtol=1e-6)
    assert point["results"]["component0"]["ispoint"]


def test_range_reports_every_count_and_returns_the_best():
    result = cefit(J2.write("jet.fits", 0), ncomp="2~7", logfile="log.txt", residual="r.im")
    scan = result["ce"]["planes"][0]["scan"]
    assert [row["ncomp"] for row in scan] == [2, 3, 4, 5, 6, 7]
    assert (
        min(scan, key=lambda row: row["criterion"])["ncomp"] == result["results"]["nelements"] == 5
    )
    r = maps.pixels_of("r.im")
    sprod = np.mean(r**2) * np.var(r**2)
    expected = {
        "mean": r.mean(),
        "std": r.std(),
        "max": np.abs(r).max(),
        "sprod_sixth_root": sprod ** (1 / 6),
    }
    assert {key: scan[3][key] for key in expected} == pytest.approx(expected, rel=1e-2)
    assert "The scan stopped because" in Path("log.txt").read_text()


def test_reaching_maxcomp_is_a_warning():
    result = cefit(J2.write("jet.fits", 0), ncomp="auto", maxcomp=3)
    assert result["results"]["nelements"] == 3
    assert any("maxcomp=3" in warning for warning in result["ce"]["warnings"])


def test_jet_table_reproduces_the_papers():
    jet = cefit(OJ287_TWIN.write("twin.fits"), ncomp=3)["ce"]["jet"]
    table = np.array([[row[key] for key in ("flux", "r", "eta", "paper_size")] for row in jet])
    paper = [[0.96, 0, 0, 0.06], [0.49, 0.37, -97.4, 0.59], [0.04, 1.38, -92.6, 0.58]]
    # Two decimals in a, e and the beam leave the core's area 3 % open, and so its size too.
    rounding = [[0.03, 0, 0, 0.09], [0.01, 0.006, 0.2, 0.015], [0.005, 0.006, 0.1, 0.015]]
    assert (np.abs(table - paper) <= rounding).all(), table
    assert jet[1]["tb"] == pytest.approx(
        1.222e12 * jet[1]["flux"] / (15.3 * jet[1]["size"]) ** 2, rel=1e-3
    )


def test_unresolved_core_gives_a_lower_limit():
    result = cefit(J2.write("jet.fits", 0), ncomp=5)
    core, knot = result["ce"]["jet"][0], result["ce"]["jet"][2]
    assert core["tb_is_lower_limit"] and not knot["tb_is_lower_limit"]
    assert ["unresolved" in flags for flags in result["ce"]["flags"]][:3:2] == [True, False]
    assert all(knot[f"{name}_error"] > 0 for name in result["ce"]["jet_units"])
