"""What people read off ceuvfit's result: errors, flags, offsets, inclinations and limits."""

import tarfile

import numpy as np
import pytest
from astropy.table import Table

from cetasks import ceuvfit
from cetasks.core.model.gaussians import Ellipse
from cetasks.measure.visibility.components import inclination
from validation.visibility.common import values
from validation.visibility.repeats import differences, write_half
from validation.visibility.simulate import JET, compact, vlba


def test_refits_are_the_default_and_covariance_has_none():
    name = vlba().observe(JET + np.array([0, 2, -1, 0]), 3e-4).write("jet.uvf")
    ce = ceuvfit(name, exportfiles=["a.ecsv"])["ce"]
    plain, table = ceuvfit(name, errormode="covariance")["ce"], Table.read("a.ecsv")
    assert (ce["errormode"], plain["errormode"], ce["warnings"]) == ("refit", "covariance", [])
    assert values(ce) == pytest.approx(values(plain))
    assert (values(ce, "_error") >= 0.999 * values(plain, "_error")).all()
    assert list(table["recurrence"]) == [1, 1, 1] and np.isnan(plain["jet"][0]["recurrence"])
    assert ce["total_flux"] == pytest.approx(1.4, abs=3 * ce["total_flux_error"])
    assert ce["total_flux_error"] < 0.005 and ce["flags"] == [[], [], []]
    for axis, column in ("east", 1), ("north", 2):
        assert list(table[axis]) == pytest.approx(JET[:, column] + [2, -1][column - 1], abs=0.02)
        assert list(table[f"{axis}_err"]) == pytest.approx(values(ce, "_error")[:, column], 1e-3)
    with pytest.raises(RuntimeError, match="nrefits"):
        ceuvfit(name, nrefits=1)


def test_a_component_that_half_the_data_do_not_need_is_unstable():
    sky = [[1, 0, 0, 0], [0.0017, 3, 2, 0]]
    ce = ceuvfit(vlba().observe(sky, 3e-4, seed=1).write("a.uvf"), comptype="point")["ce"]
    assert ["unstable" in flags for flags in ce["flags"]] == [False, True]
    assert ce["jet"][1]["recurrence"] < 0.5


def test_flags_mean_what_they_say():
    sky = [[1, 0, 0, 0], [0.5, 0.25, 0.2, 0.3], [0.05, 6, 5, 5]]
    flags = ceuvfit(vlba().observe(sky, 2e-4).write("a.uvf"), ncomp=3)["ce"]["flags"]
    assert flags == [["unresolved", "blended"], ["blended"], []]


def test_a_disk_has_its_inclination():
    sky = [[0.1, 0, 0, 12000, 6000, 40]]
    ce = ceuvfit(
        compact().observe(sky, 1e-4).write("a.uvf"),
        ncomp=1,
        comptype="ellipse",
        exportfiles=["a.csv"],
    )["ce"]
    (row,), (listed,) = ce["jet"], Table.read("a.csv")
    assert row["inclination"] == pytest.approx(60, abs=3 * row["inclination_error"])
    assert 0 < row["inclination_error"] == listed["inclination_err"] < 1


def test_the_error_of_an_inclination_is_the_scatter_of_draws():
    shape, rng = Ellipse(10, 7, 25).covariance, np.random.default_rng(0)
    root = 0.2 * rng.standard_normal((3, 3))
    draws = shape + (rng.standard_normal((4000, 3)) @ root.T)[:, [[0, 1], [1, 2]]]
    minor, major = np.linalg.eigvalsh(draws).T
    expected = np.degrees(np.arccos(0.7)), np.degrees(np.arccos(np.sqrt(minor / major))).std()
    assert inclination(shape, root @ root.T) == pytest.approx(expected, rel=0.05)
    assert 0 < inclination(np.eye(2), 1e-4 * np.eye(3)).error < 10  # face-on


@pytest.mark.parametrize(
    "sources", [[[3e-3, 40000, -30000, 0]], [[3e-3, 9000, 3000, 0], [1e-3, -20000, 0, 0]]]
)
def test_field_sources_that_the_model_lacks_are_no_fault_of_calibration(sources):
    name = compact().observe([[2e-4, 0, 0, 0], *sources], 2e-5).write("a.uvf")
    ce = ceuvfit(name, ncomp=0, comptype="point", estimates=[{"fixed": ["east", "north"]}])["ce"]
    assert "not calibrated" not in str(ce["warnings"]) and "misses emission" in str(ce["warnings"])
    assert ce["gainerror"] == 0


@pytest.mark.parametrize(
    ("name", "seed", "flux"),
    [("3C111_Q_2014_05_08.uvf", 3, 2.68), ("3C111_C_2014_05_08.uvf", 0, 2.93)],
)
def test_real_jets_have_one_flux(data, name, seed, flux):
    ce = ceuvfit(data / "uv" / name, seed=seed, errormode="covariance")["ce"]
    assert ce["total_flux"] == pytest.approx(flux, rel=0.02) and ce["gainerror"] < 0.02


def test_a_real_lopsided_disk_keeps_its_flux(data):
    with tarfile.open(data / "alma/hd142527_band9.ms.tar.gz") as archive:
        archive.extractall(filter="data")
    ce = ceuvfit("hd142527_band9.ms", errormode="covariance")["ce"]
    assert ce["total_flux"] == pytest.approx(6, rel=0.05) and ce["gainerror"] == 0


def test_the_halves_of_a_real_observation_agree(data):
    path = data / "uv/0506+056.u.2010_07_12.uvf"
    found = [ceuvfit(write_half(path, half, f"{half}.uvf"))["ce"] for half in (0, 1)]
    assert (differences([(values(ce), values(ce, "_error")) for ce in found]) < 3).mean() > 0.9
