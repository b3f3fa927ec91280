"""What cetrack and cejet share: `robust`, times, frames, and the outputs for a paper."""

import os
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path

import knots
import maps
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from matplotlib.text import Text

from cetasks import cejet, cetrack
from cetasks.inputs import spec
from cetasks.inputs.track.catalogue import read_catalogue
from cetasks.inputs.track.epochs import _read, read_epochs
from cetasks.inputs.track.groups import groups
from cetasks.outputs.track.figure import draw
from cetasks.tasks import perform
from validation.visibility.simulate import vlba

JET, TRUTH = knots.jet()
POLE = SkyCoord(270.19, 78.47, unit="deg", frame="fk5")
NIGHT = [datetime(2015, 6, 22, 22, 40) + timedelta(minutes=20 * n) for n in range(6)]
PER_STEP = 365 * 72  # steps of twenty minutes in that year


def rows(step):
    """Flux, r, eta and size of a core and of knots that move 0.2 and 0.3 mas a step."""
    return [(1, 0, 0, 0.1), (0.3, 1 + 0.2 * step, 60, 0.3), (0.1, 3 + 0.3 * step, 60, 0.6)]


def table_of(dates=range(2010, 2016), sky=rows):
    found = [(date, *row) for step, date in enumerate(dates) for row in sky(step)]
    return Table(rows=found, names=("date", "flux", "r", "eta", "size"), dtype=[None] + 4 * [float])


def speeds(result, per=1):
    return sorted(result["tracks"]["mu"] / per)


def old_frame(frame):
    """The centre in that frame, and the position angle there of J2000's north."""
    centre = POLE.transform_to(frame)
    above = POLE.directional_offset_by(0 * units.deg, 1 * units.arcsec).transform_to(frame)
    return (centre.spherical.lon.deg, centre.spherical.lat.deg), centre.position_angle(above).deg


@pytest.mark.parametrize(
    "shift", [50j, -2 * np.exp(1j * np.radians(-30)), 2 * np.exp(1j * np.radians(-30))]
)
def test_robust_does_not_depend_on_the_origin(shift):
    table = cetrack(JET)["components"]["date", "flux", "offset_east", "offset_north", "size"]
    table.rename_columns(["offset_east", "offset_north"], ["east", "north"])
    table["east"], table["north"] = table["east"] + shift.real, table["north"] + shift.imag
    result = cetrack(table)
    assert list(result["tracks"]["robust"]) == [True] * 3
    assert abs(shift) < 50 or result["warnings"] == []


@pytest.mark.parametrize("suffix", [".csv", ".ecsv", ".fits", ".vot", ".tex"])
def test_doubts_stay_with_a_table_until_the_user_clears_them(suffix):
    table = JET.copy()
    table["track"], table["why_not_robust"] = TRUTH, np.where(TRUTH == 2, "unconfirmed", "")
    cetrack(table, outfile=f"linked{suffix}")
    again = cetrack(f"linked{suffix}")
    assert list(again["tracks"]["why_not_robust"]) == ["", "unconfirmed", ""]
    assert list(again["tracks"]["robust"]) == [True, False, True]
    again["components"]["why_not_robust"] = ""
    assert all(cetrack(again["components"])["tracks"]["robust"])


def test_a_knot_in_the_place_of_a_faded_core_is_named():
    table = table_of(2010 + np.arange(8), lambda step: rows(step)[step > 4 :])
    result = cetrack(table)
    assert "leaves its place in the table's frame on 2016; 2017" in " ".join(result["warnings"])
    tracks = result["tracks"]
    assert sorted(tracks["mu"][tracks["robust"]]) == pytest.approx([0.2, 0.3])
    result = cetrack(table, core="origin")
    assert speeds(result) == pytest.approx([0.2, 0.3]) and result["warnings"] == []


@pytest.mark.parametrize(
    ("first", "message"), [(0, "at the origin is not"), (1, "No knot moves away")]
)
def test_a_field_source_taken_for_the_core_is_named(first, message):
    result = cetrack(table_of(sky=lambda step: [*rows(step)[first:], (0.65, 39, -30, 0)]))
    assert message in " ".join(result["warnings"])


def mjd(moment):
    return f"{(moment - datetime(1858, 11, 17)) / timedelta(1):.6f}"


TIMES = {
    "Date,MJD": lambda t: f"{t:%Y %b %d},{mjd(t)}",
    "MJD,Date": lambda t: f"{mjd(t)},{t:%Y-%m-%d}",
    "Date,JD-2450000": lambda t: f"{t:%Y-%m-%d},{float(mjd(t)) - 49999.5:.6f}",
    "Date,Time (MJD)": lambda t: f"{t:%Y-%m-%d},{mjd(t)}",
    "date,mjd": lambda t: f"2015.47,{mjd(t)}",
    "Date,UT": lambda t: f"{t:%Y-%m-%d,%H:%M}",
    "Date,Time (UTC)": lambda t: f"{t:%d %b %Y,%H:%M:%S}",
    "DATE-OBS,TIME-OBS": lambda t: f"{t:%Y-%m-%d,%H:%M:%S}",
    "Year,Month,Day,UT": lambda t: f"{t:%Y,%m,%d,%H:%M}",
    "MJD,UT": lambda t: f"{mjd(t)[:5]},{t:%H:%M}",
}


def timed(heading, cells):
    lines = [f"{cells(t)},{str(row)[1:-1]}" for n, t in enumerate(NIGHT) for row in rows(n)]
    Path("t.csv").write_text("\n".join([f"{heading},flux,r,eta,size", *lines]))
    return read_catalogue(["t.csv"])


@pytest.mark.parametrize("heading", TIMES)
def test_a_second_column_gives_the_hour(heading):
    catalogue = timed(heading, TIMES[heading])
    (group,), warnings = groups(catalogue)
    assert group.campaign.times == pytest.approx(
        2015 + (172 * 72 + 68 + np.arange(6)) / PER_STEP, abs=1e-7, rel=0
    )
    assert catalogue.warnings + warnings == []


def test_an_mjd_of_another_day_is_warned_of():
    catalogue = timed("Date,MJD", lambda t: f"{t:%Y-%m-%d},{mjd(t + timedelta(30))}")
    assert "line 2, column 'MJD': '57225.944444' is no time on 2015-06-22" in catalogue.warnings[0]


def test_a_forgotten_time_is_its_dates_or_is_warned_of():
    table = table_of(["2010-01-01", "2011-01-01", "2011-01-01"])
    table["UT"] = ["", "12:00", "12:00", *["10:00"] * 3, *["11:00"] * 3]
    assert set(read_catalogue([table]).texts("date")[:3]) == {"2010-01-01T12:00:00"}
    table["UT"][4] = ""
    assert "row 5, column 'UT': it is empty" in read_catalogue([table]).warnings[0]


def models(name_of, frequency="1.5e10 0", heading=lambda step: "", turn=lambda step: 0):
    for step in range(6):
        lines = (
            f"{s}v {r}v {eta + turn(step)}v {size}v 1 0 1 {frequency}\n"
            for s, r, eta, size in rows(step)
        )
        Path(name_of(step)).write_text(heading(step) + "".join(lines))
    return cetrack(".")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H%M%S", "%Y%m%d_%H%M", "%Y_%m_%d_%Hh%M"])
def test_models_of_one_night(form):
    result = models(lambda step: f"jet_{NIGHT[step]:{form}}.mod")
    assert speeds(result, PER_STEP) == pytest.approx([0.2, 0.3]) and result["warnings"] == []


@pytest.mark.parametrize("frequency", ["1.5e10 0", ""])
@pytest.mark.parametrize("letters", ["ABCDEF", "JKLMNO", "QSUWXY"])
@pytest.mark.parametrize("form", ["jet_{0}_01_01_{1}.mod", "BL149_{1}_{0}-01-01.mod"])
def test_the_letter_of_a_run_is_no_band(form, letters, frequency):
    result = models(lambda step: form.format(2010 + step, letters[step]), frequency)
    assert speeds(result) == pytest.approx([0.2, 0.3])


def test_letters_that_recur_are_bands():
    result = models(lambda step: f"jet_{2010 + step}_01_01_{'UQ'[step % 2]}.mod", "")
    assert set(result["components"]["band"]) == set(result["tracks"]["band"]) == {"U", "Q"}


@pytest.mark.parametrize(("frame", "name"), [("fk4", "B1950"), ("galactic", "GALACTIC")])
def test_tables_in_two_frames_share_one_north(frame, name):
    (lon, lat), turn = old_frame(frame)
    table = table_of()
    old = table["date"] < 2013
    table["eta"][old] += turn
    table["frame"] = np.where(old, name, "ICRS")
    assert "several frames" in cetrack(table)["warnings"][0]
    table["lon"], table["lat"] = np.where(old, lon, POLE.ra.deg), np.where(old, lat, POLE.dec.deg)
    first = cetrack(table)
    for result in first, cetrack(first["components"]):
        assert list(result["tracks"]["direction"]) == pytest.approx([60, 60], abs=0.001)
        assert result["warnings"] == []
    table["source"] = np.where(old, "1803+78", "J1800+7828")
    assert "within an arcsecond" in cetrack(table)["warnings"][0]


def test_models_in_two_equinoxes_share_one_north():
    def heading(step):
        ra, dec = (POLE.fk4 if step < 3 else POLE).to_string("hmsdms", sep=":").split()
        return f"! Center RA: {ra},  Dec: {dec} ({1950 if step < 3 else 2000}.0)\n"

    turn = old_frame("fk4")[1]
    result = models(
        lambda n: f"jet_{2010 + n}.0.mod", heading=heading, turn=lambda n: turn * (n < 3)
    )
    assert list(result["tracks"]["direction"]) == pytest.approx([60, 60], abs=0.001)


def test_snapshots_in_two_frames_give_speeds_and_models():
    """The first three maps are Galactic. A third knot moves inward."""
    centre, turn = old_frame("galactic")
    old = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None, "EQUINOX": None}
    names = []
    for step, moment in enumerate(NIGHT):
        sources = []
        for flux, r, eta, size in [*rows(step), (0.1, 4 - 0.2 * step, -120, 0.3)]:
            angle, axes = np.radians(eta + turn * (step < 3)), np.hypot([5, 4], 10 * size)
            place = 63 - 10 * r * np.sin(angle), 63 + 10 * r * np.cos(angle)
            sources.append((flux * 20 / axes.prod(), *place, *axes, 20))
        cards = {"centre": centre, **old} if step < 3 else {"centre": (POLE.ra.deg, POLE.dec.deg)}
        cards["DATE-OBS"] = moment.isoformat()
        names.append(
            maps.make(f"{step}.fits", sources, 5e-4, step, (128, 128), pixel=1e-4, **cards)
        )
    with pytest.raises(RuntimeError, match=r"modelfiles.*\{date\}"):
        cejet(names, modelfiles="jet.mod")
    result = cejet(names, modelfiles="jet_{date}.mod", plotfile="jet.svg")
    tracks, components = result["tracks"], result["components"]
    tracks.sort("r")
    assert list(tracks["mu"] / PER_STEP) == pytest.approx([0.2, 0.2, 0.3], abs=0.005)
    assert list(tracks["direction"]) == pytest.approx([60] * 3, abs=1)
    assert list(tracks["why_not_robust"]) == ["", "inward", ""]
    assert not any("share the date" in text for text in result["warnings"])
    again = cetrack(components)["tracks"]
    assert sorted(again.iterrows("track", "robust")) == sorted(tracks.iterrows("track", "robust"))
    assert all(text in Path("jet.svg").read_text() for text in ("Hours since", "2015-06-22 23:20"))
    for name, step in ("jet_2015-06-22T224000.mod", 0), ("jet_2015-06-23T002000.mod", 5):
        model = read_catalogue([name]).table
        brightest = model[np.argsort(-model["flux"])[:2]]
        assert list(brightest["r"]) == pytest.approx([0, 1 + 0.2 * step], abs=0.01)
        assert list(brightest["flux"]) == pytest.approx([1, 0.3], abs=0.01)
        assert list(brightest["size"]) == pytest.approx([0.1, 0.3], abs=0.02)
        assert (brightest["eta"][1] - 60 - turn * (step < 3) + 1) % 360 < 2


def test_visibilities_are_turned_with_their_frame():
    name = (
        vlba("2020-01-01", samples=1, bands=1)
        .observe(np.array([[1, 0, 4, 0.1]]), 1e-3, 0, 0)
        .write("a.uvf")
    )
    assert _read(name, None, False, turn=np.pi / 2).data.centre == pytest.approx([4, 0], abs=0.3)


def test_a_map_and_its_visibilities_are_not_two_epochs():
    names = [
        maps.make(f"{n}.fits", seed=n, **{"DATE-OBS": date})
        for n, date in enumerate(["2020-01-02", "2020-01-02T07:00:00", "2021-01-02"])
    ]
    assert "share the date 2020-01-02" in read_epochs(names, None, False, lambda: None)[1][0]
    with pytest.raises(RuntimeError, match="all are of 2020-01-02"):
        read_epochs(names[:2], None, False, lambda: None)


def test_brightness_temperatures():
    """1 Jy in a FWHM of 1 mas at 1 GHz is 1.222e12 K."""
    table = table_of()
    table["frequency"], table["flux_err"], table["size_err"] = 10.0, 0.03, 0.06
    result = cetrack(table)
    core, inner, _ = result["components"][:3]
    assert (core["tb"], core["tb_is_lower_limit"]) == (
        pytest.approx(1.222e10 / 0.22**2, 1e-3),
        True,
    )
    assert (
        inner["tb"] == pytest.approx(1.222e10 * 0.3 / 0.3**2, 1e-3)
        and not inner["tb_is_lower_limit"]
    )
    assert inner["tb_err"] / inner["tb"] == pytest.approx(np.hypot(0.1, 0.4))
    assert max(result["tracks"]["tb"]) == inner["tb"] and not any(
        result["tracks"]["tb_is_lower_limit"]
    )
    table["size"] = [f"<{size}" for size in table["size"]]
    assert all(cetrack(table)["tracks"]["tb_is_lower_limit"])
    table["tb"] = 11.5
    assert set(cetrack(table)["components"]["tb"]) == {11.5}


def test_latex_keeps_text_as_text_and_rounds_to_the_errors():
    table = JET.copy()
    table["source"], table["frequency"] = r"[A] 5% & $x_1$ \input{y}~", 15.0
    tracks = cetrack(table, trackfile="speeds.tex")["tracks"]
    lines = Path("speeds.tex").read_text().splitlines()
    assert lines[5].startswith(
        r"{}[A] 5\% \& \$x\_1\$ \textbackslash{}input\{y\}\textasciitilde{} & "
    )
    assert rf"${tracks['mu'][0]:.4f} \pm {tracks['mu_err'][0]:.4f}$" in lines[5]
    assert r"\times 10^{" in lines[5] and "beta" not in lines[2] and "(mas / yr)" in lines[3]
    assert {line.count(" & ") for line in lines[5:8]} == {lines[2].count(" & ")}


def test_labels_keep_clear_of_each_other_and_points_have_bars():
    table = table_of(
        sky=lambda step: [
            (1, 0, 0, 0.1),
            *((0.1, 1 + 0.2 * step + n / 100, 60, 0.3) for n in range(8)),
        ]
    )
    table["track"], table["r_err"] = ["core", *(f"Knot{n + 1}" for n in range(8))] * 6, 0.05
    figure = draw(perform("cetrack", spec.task("cetrack").bind(table)).jets)
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [Text.get_window_extent(text) for text in axes.texts if text.get_text()]
        assert len(boxes) == 8 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    bars = figure.axes[0].collections[0].get_segments()
    assert np.ptp(bars, axis=1)[:, 1] == pytest.approx([0.1] * 6)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_leaves_no_folder_and_nohup_is_obeyed(number, child_env):
    script = f"""
import os, signal
from cetasks.outputs.staging import Output, Staging
for name, before in ("kept", signal.SIG_IGN), ("lost", signal.SIG_DFL):
    signal.signal({number}, before)
    with Staging([output := Output("outfile", name)], []) as staging:
        staging.aside(output).write_text("")
        os.kill(os.getpid(), {number})
"""
    assert subprocess.run([sys.executable, "-c", script], env=child_env).returncode == 128 + number
    assert os.listdir() == ["kept"]
