"""ceuvfit as users of ALMA and the VLA call it, on data that casatools predicts."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from cetasks import ceuvfit, fit_many
from cetasks.casa.session import Session
from validation.visibility import connected
from validation.visibility.predicted import direction, predicted
from validation.visibility.simulate import compact

HERE = {"east": "5arcsec", "north": "-3arcsec"}
FORCED = {"estimates": [HERE | {"fixed": ["east", "north"]}], "ncomp": 0, "comptype": "point"}
STOKES = 0.1, -0.05, 0.03


@pytest.fixture
def star():
    return connected.flaring(0, 0)[0].write("star.uvf")


@pytest.mark.parametrize("feeds", ["XX XY YX YY", "RR RL LR LL"])
def test_the_component_list_predicts_the_data_down_to_the_noise(feeds):
    sky = [[1, 5, -3, 12, 6, 30]]
    name = predicted("a.ms", sky, feeds, 4, kind="Disk", index=-0.7, stokes=STOKES)
    call = {"comptype": "disk", "stokes": "IQUV", "ncomp": 1, "exportfiles": ["a.mod", "a.ecsv"]}
    ce = ceuvfit(name, complist="a.cl", **call)["ce"]
    row, angle = ce["jet"][0], np.degrees(np.arctan2(-0.05, 0.1)) / 2
    assert not ce["warnings"] and row["size"] == pytest.approx(1e3 * np.sqrt(72), rel=0.005)
    assert row["flux"] == pytest.approx((ce["frequency"] / 5e9) ** -0.7, rel=0.003)
    assert [row[name] / row["flux"] for name in "quv"] == pytest.approx(STOKES, abs=0.002)
    assert [row["index"], row["pol_angle"] / angle] == pytest.approx([-0.7, 1], rel=0.05)
    solid_angle = np.pi / 4 * 72 / 206265**2
    kelvins = row["flux"] * 1e-26 * (2.998e8 / ce["frequency"]) ** 2 / 2.761e-23 / solid_angle
    assert row["tb"] == pytest.approx(kelvins, rel=0.01)
    with Session() as session:
        imager, table = session.tool("imager"), session.tool("table")
        imager.open(name, usescratch=True)
        imager.ft(complist="a.cl")
        imager.close()
        table.open(name)
        left = table.getcol("DATA") - table.getcol("MODEL_DATA")
    rms = np.sqrt(np.mean(np.abs(left) ** 2, axis=(1, 2)) / 2)
    assert rms == pytest.approx([0.01, 0, 0, 0.01], abs=1e-4)  # the simulator's noise
    listed = Table.read("a.ecsv")[0]
    assert (listed["index"], listed["v_err"], listed["shape"]) == (
        row["index"],
        row["v_error"],
        "disk",
    )
    assert Path("a.mod").read_text().split()[-3::2] == ["2", f"{row['index']:.6g}"]
    again = ceuvfit(name, comptype="disk", estimates="a.mod", ncomp=0)["ce"]["jet"][0]
    assert again["size"] == pytest.approx(row["size"], abs=0.1 * row["size_error"])


def test_an_ellipse_agrees_with_uvmodelfit(worker):
    source = connected.SHAPES[1][3]
    name = predicted(str(Path("a.ms").resolve()), [source], channels=1, noise=0.005)
    result = ceuvfit(name, comptype="ellipse", gainerror=0, ncomp=1)
    ours, errors = connected.described(result["results"]["component0"])
    theirs = connected.described(worker.call(connected.uvmodelfit, name, "G", source))[0]
    assert (np.abs(theirs - ours) < 0.1 * errors).all()


def test_an_inclined_disk_is_offered_for_its_circles():
    name = predicted("a.ms", [[0.1, 0, 0, 12, 5, 30]], channels=1, kind="Disk")
    assert "Try comptype='disk'" in ceuvfit(name, gainerror=0)["ce"]["warnings"][-1]


def test_a_light_curve_reaches_every_output(star):
    files = {"binfile": "a.ecsv", "plotfile": "a.png", "logfile": "a.log"}
    ce = ceuvfit(star, timebin="scan", stokes="IV", exportfiles=["a.skymodel"], **files, **FORCED)[
        "ce"
    ]
    table, curve = Table.read("a.ecsv"), connected.flaring(0, 0)[1]
    assert not ce["warnings"] and ce["gainerror"] == 0
    assert [dict(row) for row in table] == ce["bins"] and table["v"].unit == "Jy"
    assert (np.abs(table["flux"] - curve) < 3 * table["flux_error"]).all()
    assert (np.abs(table["v"] - 0.02 * curve) < 3 * table["v_error"]).all()
    assert np.diff(table["time"]) == pytest.approx(1 / 21) and table["time"][0] // 1 == 58849
    assert all(words in Path("a.log").read_text() for words in ("spectral index", "Fluxes in bins"))
    row = ce["jet"][0]
    assert f"{row['v']:.9g},[{row['index']:.6g}],true" in Path("a.skymodel").read_text()


def test_a_flare_is_named_and_a_batch_keeps_the_index(star):
    assert "vary in time" in ceuvfit(star, **FORCED)["ce"]["warnings"][0]
    table = fit_many([star], task="ceuvfit", workers=1, **FORCED)
    assert table["index"][0] == pytest.approx(-0.7, abs=0.1)


@pytest.mark.parametrize(
    ("call", "times", "frequencies"),
    [
        ({"timebin": "int"}, 24, [5.175]),
        ({"timebin": "1h", "chanbin": "spw"}, 4, [5.175]),
        ({"chanbin": 3, "spw": "0:1~7"}, 1, [5.1, 5.25, 5.35]),
        ({"timebin": "120min", "chanbin": "4", "plotfile": "a.pdf"}, 2, [5.075, 5.275]),
    ],
    ids=str,
)
def test_bins_are_in_order_of_time_and_frequency(call, times, frequencies):
    name = predicted("a.ms", [[1, 5, -3]], index=2.0, stations=5)
    bins = Table(ceuvfit(name, **call, **FORCED)["ce"]["bins"])
    assert bins["frequency"] / 1e9 == pytest.approx(np.tile(frequencies, times))
    assert (np.diff(bins["time"]) >= 0).all() and len(set(bins["time"])) == times
    assert bins["flux"] == pytest.approx((bins["frequency"].data / 5e9) ** 2, abs=0.003)


def test_a_place_is_fixed_however_it_is_written():
    name = predicted("a.ms", [[-0.004, 5, -3]], channels=1)
    with Session() as session:
        measures, quanta = session.tool("measures"), session.tool("quanta")
        lon, lat = (f"{angle!r}rad" for angle in direction(5, -3))
        galactic = measures.measure(measures.direction("J2000", lon, lat), "GALACTIC")
        ra, dec = quanta.time(lon, prec=11)[0], quanta.angle(lat, prec=11)[0]
    places = f"J2000 {ra} {dec}", f"{ra} {dec.replace('.', ':', 2)}", galactic
    lists = [[{"direction": place, "fixed": ["direction"]}] for place in places]
    for estimates in *lists, str(FORCED["estimates"]):
        row = ceuvfit(name, estimates=estimates, ncomp=0, comptype="point")["ce"]["jet"][0]
        assert [row["east"], row["north"], row["east_error"]] == pytest.approx(
            [5e3, -3e3, 0], abs=1
        )
        assert row["flux"] == pytest.approx(-0.004, abs=6e-4)


def test_sizes_of_zero_are_upper_limits():
    name = compact().observe([[0.01, 5000, -3000, 0]], 1e-4, seed=2).write("a.uvf")
    assert ceuvfit(name, ncomp=1, logfile="a.log")["ce"]["jet"][0]["size"] == 0
    assert Path("a.log").read_text().count("< ") == 2


def test_a_non_detection_gives_the_noise_and_narrow_bounds_lower_the_threshold():
    name = compact().observe([[4.4e-4, 60000, 0, 0]], 1e-4).write("a.uvf")
    result = ceuvfit(name, comptype="point", timebin="scan")
    assert not result["converged"] and result["ce"]["beam"] and not result["ce"]["bins"]
    assert result["ce"]["noise"] == pytest.approx(1e-4, rel=0.05)
    bounds = {"east": ["59arcsec", "61arcsec"], "north": ["-1arcsec", "1arcsec"]}
    assert ceuvfit(name, comptype="point", bounds=bounds)["ce"]["ncomp"] == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"estimates": [{"east": 5}]}, "needs a unit"),
        ({"estimates": [{"ra": "5deg"}]}, "'ra' is not one of"),
        ({"estimates": [{"fixed": ["flux"]}]}, "flux is fixed, but not given"),
        ({"estimates": [{"fixed": True}]}, "list of names"),
        ({"estimates": [{"direction": "M87"}]}, "is not like"),
        ({"estimates": [{"direction": "J2000 8h40m -60d"}]}, "beyond the horizon"),
        ({"estimates": [{"major": "1mas", "minor": "2mas"}]}, "between zero and major"),
        ({"estimates": [1, 0, 0]}, "list of dictionaries"),
        ({"timebin": "30"}, "timebin must be"),
        ({"chanbin": 0}, "chanbin must be"),
        ({"binfile": "a.csv"}, "needs timebin"),
        ({"binfile": "a.txt", "timebin": "scan"}, "must end in"),
        ({"stokes": "IQUV"}, "do not give Stokes Q"),
        ({"spectrum": "powerlaw"}, "more than one frequency"),
        ({"comptype": "disk", "exportfiles": ["a.skymodel"]}, "cannot hold a disk"),
    ],
    ids=str,
)
def test_refusals_name_the_cause(call, words):
    with pytest.raises(RuntimeError, match=words):
        ceuvfit(compact(4, bands=1).observe([], 1e-4).write("a.uvf"), **call)
