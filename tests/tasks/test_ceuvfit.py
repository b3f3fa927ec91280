"""ceuvfit finds what is there, keeps what is fixed, and says what it cannot get right."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cetasks import ceuvfit
from cetasks.casa.session import Session
from validation.visibility import observed, simulate
from validation.visibility.common import UNCALIBRATED, nearest, values
from validation.visibility.predicted import direction, predicted
from validation.visibility.simulate import JET, vlba

COVERAGE = vlba(samples=2)


def fit(jet=JET, noise=5e-4, gains=0.0, **arguments):
    return ceuvfit(COVERAGE.observe(jet, noise, gains).write("jet.uvf"), **arguments)


def pulls(ce, jet):
    rows = nearest(np.array(jet), values(ce))
    return np.abs(values(ce)[rows] - jet) / values(ce, "_error")[rows]


def axes(result, number=0):
    shape = result["results"][f"component{number}"]["shape"]
    return [shape[name]["value"] for name in ("majoraxis", "minoraxis", "positionangle")]


@pytest.mark.parametrize("gains", [0, 0.03])
def test_auto_finds_the_jet_and_does_not_chase_gains(gains):
    ce = fit(gains=gains)["ce"]
    assert (ce["ncomp"], ce["warnings"]) == (3, [])
    assert pulls(ce, JET).max() < 3.5
    assert ce["gainerror"] == pytest.approx(gains, rel=0.3)


def test_a_knot_200_beams_away_is_found():
    jet = [[1, 0, 0, 0.2], [0.02, -120 * COVERAGE.beam, 160 * COVERAGE.beam, 0.4]]
    ce = fit(jet, gainerror=0)["ce"]
    assert ce["ncomp"] == 2 and pulls(ce, jet).max() < 3.5


@pytest.mark.parametrize("cores", [0, 1])
def test_a_source_beyond_the_widest_map_is_found(cores):
    coverage = vlba(samples=6, bands=1)
    jet = [[1, 0, 0, 0.2]] * cores + [[0.1, 800 * coverage.beam, -300 * coverage.beam, 0.3]]
    ce = ceuvfit(coverage.observe(jet, 5e-4).write("a.uvf"), gainerror=0)["ce"]
    assert ce["ncomp"] == len(jet) and pulls(ce, jet).max() < 3.5


def test_gains_that_jump_within_a_scan_make_no_distant_components(data):
    coverage = simulate.read(str(data / "uv/3C111_U_2014_05_08.uvf"))
    jet = [[1, 0, 0, 0.15], [0.2, 1.2, 0.8, 0.4], [0.01, 61, 144, 0.4]]
    ce = ceuvfit(coverage.observe(jet, 3e-4, 0.03).write("a.uvf"), maxcomp=5)["ce"]
    assert ce["ncomp"] == 3


@pytest.mark.parametrize("index", [0, -0.7])
def test_a_sloping_spectrum_is_named(index):
    frequencies = np.linspace(4e9, 8e9, 4)
    data = replace(vlba(samples=1, bands=4), frequencies=frequencies).observe([], 5e-4)
    name = replace(data, values=data.values + (frequencies / 6e9) ** index).write("a.uvf")
    text = " ".join(
        ceuvfit(name, ncomp=1, comptype="point", gainerror=0, spectrum="flat")["ce"]["warnings"]
    )
    assert "its index is about -0.7" in text if index else not text


@pytest.mark.parametrize(("feeds", "channels"), [("XX XY YX YY", 8), ("RR LL", 1)])
def test_casatools_prediction_comes_back_in_place(feeds, channels):
    sky = [[1.0, 60, -35, 5, 2, 30], [0.3, 75, -20]]
    name = predicted("a.ms", sky, feeds, channels)
    result = ceuvfit(name, ncomp=2, comptype="ellipse", gainerror=0)
    for number, (flux, east, north, *_) in enumerate(sky):
        component = result["results"][f"component{number}"]
        place = [component["shape"]["direction"][axis]["value"] for axis in ("m0", "m1")]
        assert place == pytest.approx(direction(east, north), abs=np.radians(0.01 / 3600))
        assert component["flux"]["value"][0] == pytest.approx(flux, abs=0.002)
    assert axes(result) == pytest.approx([5, 2, 30], rel=0.01)
    assert result["ce"]["warnings"] == []


def test_points_have_no_size():
    result = fit([[1, 0, 0, 0], [0.2, 1, 2, 0]], comptype="point", ncomp="1~3", gainerror=0)
    assert [row["ncomp"] for row in result["ce"]["scan"]] == [1, 2, 3]
    assert [result["results"][f"component{n}"]["shape"]["type"] for n in (0, 1)] == ["Point"] * 2
    assert result["results"]["nelements"] == 2


def test_fixed_values_and_order_of_estimates_are_kept():
    Path("a.mod").write_text(
        "0.08v 3.1v 61v 1.05 0.9 40 1\n1.0 0 0 0.1v 1 0 1\n0.2v 1.2v 50v 0.3v 1 0 1\n"
    )
    result = fit(estimates="a.mod", ncomp=0, exportfiles=["b.mod"], gainerror=0)
    found, errors = values(result["ce"]), values(result["ce"], "_error")
    assert axes(result) == pytest.approx([1.05e-3, 0.945e-3, 40])
    assert found[1, :3] == pytest.approx([1, 0, 0], abs=1e-9) and not errors[1, :3].any()
    assert found[2] == pytest.approx(JET[1], abs=0.01)
    marks = [line.count("v") for line in Path("b.mod").read_text().splitlines()[-3:]]
    assert marks == [3, 1, 4]


def test_forced_photometry_gives_either_sign():
    Path("a.mod").write_text("0.9v 0 0\n0v 6 0\n")
    ce = fit([[1, 0, 0, 0], [-0.005, 0, 6, 0]], estimates="a.mod", ncomp=0, gainerror=0)["ce"]
    assert values(ce)[:, 0] == pytest.approx([1, -0.005], abs=0.0015)
    assert values(ce, "_error")[:, 0] == pytest.approx([5e-4] * 2, rel=0.1)


def test_outliers_are_named():
    data = COVERAGE.observe(JET, 5e-4)
    data.values[::97, 0] += 3
    assert (
        "Flag outliers" in ceuvfit(data.write("a.uvf"), ncomp=3, gainerror=0)["ce"]["warnings"][0]
    )


def test_auto_adds_to_the_estimates():
    Path("a.mod").write_text("0.1v 3.176476 61.82141 1v 1 0 1\n")
    ce = fit(estimates="a.mod", gainerror=0)["ce"]
    assert ce["ncomp"] == 3 and values(ce)[0] == pytest.approx(JET[2], abs=0.02)


def test_bounds_hold_and_are_flagged():
    bounds = {"east": ["-1mas", "2.5mas"], "major": [0, "0.9mas"], "flux": ["1mJy", None]}
    ce = fit(ncomp=3, bounds=bounds, gainerror=0, effort=0.2)["ce"]
    assert values(ce)[2, [1, 3]] == pytest.approx([2.5, 0.9], rel=1e-4)
    assert "on_bound" in ce["flags"][2] and "ended on a bound" in ce["warnings"][-1]


@pytest.mark.parametrize("hours", [1, 100])
def test_uncalibrated_phases_are_named(hours):
    data, rng = COVERAGE.observe(JET, 5e-4), np.random.default_rng(0)
    slot = ((data.days - data.days.min()) * 24 / hours).astype(int)
    phases = np.exp(2j * np.pi * rng.random((10, 10)))
    turns = phases[slot, data.first] / phases[slot, data.second]
    name = replace(data, values=data.values * turns[:, None]).write("a.uvf")
    assert "phases are not calibrated" in ceuvfit(name, ncomp=1, gainerror=0)["ce"]["warnings"][0]


def test_a_poor_model_is_not_blamed_on_the_phases():
    twins = [[1, 0, 0, 0.1], [0.9, 2, 1, 0.1]]
    first, second = fit(twins, ncomp=1, gainerror=0)["ce"]["warnings"]
    assert "fits badly" in first and "misses emission" in second


def test_a_component_wider_than_the_baselines_see():
    ce = fit([[1, 0, 0, 0.1], [1, 0, 0, 22]], ncomp=2, gainerror=0)["ce"]
    assert "do not constrain components [" in ce["warnings"][0]


def test_smearing_and_the_curvature_of_the_sky():
    predicted("a.ms", [[1, 0, 0], [0.5, 300, 300]], channels=2)
    with Session() as session:
        table = session.tool("table")
        table.open("a.ms/SPECTRAL_WINDOW", nomodify=False)
        table.putcol("CHAN_WIDTH", 500 * table.getcol("CHAN_WIDTH"))
    text = " ".join(ceuvfit("a.ms", ncomp=2, gainerror=0)["ce"]["warnings"])
    assert "Bandwidth smearing" in text and "too wide for a flat sky" in text


def test_reaching_maxcomp_is_a_warning():
    assert "Raise maxcomp" in fit(maxcomp=2, gainerror=0)["ce"]["warnings"][-1]


def test_empty_data_are_no_fit():
    result = ceuvfit(COVERAGE.write("a.uvf"), logfile="a.log", residual="r.fits")
    assert not result["converged"] and "zero" in result["ce"]["failure"]
    assert result["results"] == {"nelements": 0} and not Path("r.fits").exists()
    assert Path("a.log").read_text().endswith("*** FIT FAILED ***\n")


def test_noise_alone_is_not_reported_as_a_source():
    ce = fit([])["ce"]
    assert ce["ncomp"] == 0 and "no significant" in ce["failure"]


def test_real_data_beat_the_published_model(data):
    name = str(data / "uv/3C111_U_2014_05_08.uvf")
    ce = ceuvfit(name, ncomp=11, gainerror=0, exportfiles=["a.mod"])["ce"]
    chi2 = observed.chi2(simulate.read(name), observed.model_rows("a.mod"))
    assert chi2 == pytest.approx(ce["chi2"], rel=1e-5) and chi2 < 1.38877


def test_real_uncalibrated_phases_are_named(data):
    ce = ceuvfit(data / "uv" / UNCALIBRATED)["ce"]
    assert "phases are not calibrated" in ce["warnings"][0]
