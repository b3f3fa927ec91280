"""cetrack as its users call it."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import knots
import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM, Planck18
from astropy.table import Table, vstack
from knots import tracks_of

from cetasks import cetrack, fit_many
from validation.track import observed
from validation.track.campaigns import REGIMES, USUAL, pair_f1, simulate
from validation.track.real import txs_table
from validation.track.scores import score_of, scored

JET, TRUTH = knots.jet()


def labelled():
    table = JET.copy()
    table["track"] = TRUTH
    return table


def assert_same_tracks(first, second):
    assert first["flags"].tolist() == second["flags"].tolist()
    for name in "track", "nepochs", "mu", "mu_err", "t0":
        np.testing.assert_allclose(first[name], second[name], rtol=1e-5)


def test_speeds_and_ejections():
    result = cetrack(JET)
    assert np.array_equal(tracks_of(result), TRUTH) and result["warnings"] == []
    assert np.array_equal(result["components"]["flux"], JET["flux"])
    assert np.median(result["components"]["link_probability"]) > 0.99
    for track in result["tracks"]:
        born, speed = knots.KNOTS[track["track"]]
        for name, value in ("mu", speed), ("t0", born), ("direction", knots.HEADING):
            assert abs(track[name] - value) < 3 * track[f"{name}_err"]
        assert track["mu_err"] < 0.01 and np.isnan(track["beta_app"]) and track["robust"]


@pytest.mark.parametrize(
    ("given", "cosmology"), [("Planck18", Planck18), ("71,0.27", FlatLambdaCDM(71, 0.27))]
)
def test_apparent_speeds(given, cosmology):
    tracks = cetrack(labelled(), redshift=0.5, cosmology=given)["tracks"]
    factor = cosmology.luminosity_distance(0.5) / constants.c / 1.5 / units.rad
    for end in "", "_err":
        expected = (tracks[f"mu{end}"].quantity * factor).to_value("")
        np.testing.assert_allclose(tracks[f"beta_app{end}"], expected, rtol=1e-6)


def test_simulated_campaigns():
    scores = [scored(simulate(USUAL, seed)) for seed in (0, 4, 11)]
    assert np.mean([score.f1 for score in scores]) > 0.95
    assert all(score.cores.all() and not score.warned for score in scores)


def test_a_stroboscopic_jet_is_right_or_warned_of():
    scores = [scored(simulate(REGIMES["stroboscopic"], seed)) for seed in range(4)]
    assert all(score.f1 > 0.8 or score.warned for score in scores)
    assert any(score.f1 > 0.8 for score in scores)


def test_a_real_jet(data):
    table, published = txs_table(data)
    found = tracks_of(cetrack(table))
    assert pair_f1(published, found) > 0.8 and np.all(found[published == 0] == 0)


@pytest.mark.parametrize(
    ("task", "write"), [("cefit", observed.write_maps), ("ceuvfit", observed.write_visibilities)]
)
def test_from_observations(task, write):
    sky = observed.true_sky(observed.TUTORIAL_SEED)
    files = write(sky, Path("epochs"), 0)[:6]
    fit_many(files, task=task, table="all.csv", ncomp="auto", workers=1)
    result = cetrack("all.csv")
    score = score_of(result, observed.identified(sky, result["components"]))
    assert len(score.pulls) >= 2 and np.abs(score.pulls).max() < 3


@pytest.mark.parametrize("suffix", [".csv", ".ecsv", ".vot", ".fits"])
def test_an_output_reads_back(suffix):
    table = JET.copy()
    table["note"] = "=1+1"
    first = cetrack(table, outfile=f"linked{suffix}", trackfile=f"speeds{suffix}")
    second = cetrack(f"linked{suffix}")
    assert np.array_equal(tracks_of(second), TRUTH) and set(second["components"]["note"]) == {
        "=1+1"
    }
    assert_same_tracks(first["tracks"], second["tracks"])
    np.testing.assert_allclose(Table.read(f"speeds{suffix}")["mu"], first["tracks"]["mu"])


def test_edits_are_kept_and_empty_cells_linked():
    table, wanted = labelled(), np.where(TRUTH == 1, 7, TRUTH)
    swapped, dropped = np.flatnonzero(TRUTH == 2)[[2, 5]]
    wanted[dropped], wanted[[swapped - 1, swapped]] = -1, [2, 7]
    table["track"] = np.ma.array(wanted, mask=(TRUTH == 3) | (TRUTH == 0))
    table["track"].mask[np.flatnonzero(TRUTH == 1)[-1]] = True
    table.write("edited.csv")
    found = tracks_of(cetrack("edited.csv"))
    assert np.array_equal(found[TRUTH < 3], wanted[TRUTH < 3]) and set(found[TRUTH == 3]) == {8}


def test_the_order_of_rows_changes_nothing():
    table = simulate(REGIMES["12 epochs"], 1).table
    order = np.random.default_rng(0).permutation(len(table))
    first, second = cetrack(table), cetrack([table[order[:20]], table[order[20:]]])
    assert np.array_equal(tracks_of(first)[order], tracks_of(second))
    assert_same_tracks(first["tracks"], second["tracks"])


def test_each_source_has_its_tracks_and_redshift():
    table = vstack([JET, JET])
    table["source"] = np.repeat(["A", "$B^$"], len(JET))
    tracks = cetrack(table, redshift={"A": 0.1, "$B^$": 1}, plotfile="both.svg")["tracks"]
    assert tracks["redshift"].tolist() == [1] * 3 + [0.1] * 3 and len(set(tracks["track"])) == 6
    np.testing.assert_allclose(tracks["mu"][:3], tracks["mu"][3:])


def survey(count):
    table = vstack([JET] * count)
    table["source"] = np.repeat([f"J/{n:02}" for n in range(count)], len(JET))
    return table


def test_workers_change_nothing():
    table = survey(3)
    table["track"] = np.ma.array(np.tile(TRUTH, 3), mask=table["source"] != "J/01")
    first, second = cetrack(table), cetrack(table, workers=2)
    assert first["tracks"]["track"].tolist() == [4, 5, 6, 1, 2, 3, 7, 8, 9]
    assert_same_tracks(first["tracks"], second["tracks"])


def test_every_source_can_have_a_figure(monkeypatch):
    monkeypatch.setattr(import_module("cetasks.tasks.cetrack.run"), "MOST_DRAWN", 1)
    assert "first 1 of 2" in cetrack(survey(2), plotfile="first.svg")["warnings"][0]
    for name in "all.pdf", "{name}.svg":
        assert cetrack(survey(2), plotfile=name)["warnings"] == []
    assert b"/Count 2" in Path("all.pdf").read_bytes()
    assert ["J/01" in Path(f"J_{n:02}.svg").read_text() for n in range(2)] == [False, True]


def test_names_of_tracks_are_kept():
    table, names = JET.copy(), np.array(["C", "K1", "$K2", "K3"])[TRUTH]
    table["track"] = np.where(JET["date"] < 2012, names, "")
    result = cetrack(table, logfile="log.txt", plotfile="jet.svg")
    assert result["components"]["track_name"].tolist() == names.tolist()
    assert sorted(result["tracks"]["track_name"]) == ["$K2", "K1", "K3"]
    assert "K3" in Path("log.txt").read_text()


def test_a_table_without_cores_is_warned_of():
    counted = cetrack(labelled())["components"][TRUTH > 0]
    names = "date", "flux", "offset_r", "offset_eta", "size"
    result = cetrack(Table([counted[n] for n in names], names=JET.colnames))
    assert "no rows for the core" in result["warnings"][0] and not any(result["tracks"]["robust"])


def test_rules_for_the_core():
    table = JET.copy()
    table["flux"][TRUTH == 2] = 3
    assert np.array_equal(tracks_of(cetrack(table)) == 0, TRUTH == 0)
    result = cetrack(table, core="brightest")
    assert np.array_equal(tracks_of(result) == 0, TRUTH == 2)
    counted = cetrack(labelled())["components"][TRUTH > 0]
    table = Table(
        [counted[n] for n in ("date", "flux", "offset_r", "offset_eta", "size")], names=JET.colnames
    )
    assert np.array_equal(tracks_of(cetrack(table, core="origin")), TRUTH[TRUTH > 0])


def test_an_epoch_without_its_core_is_left_out():
    table = JET.copy()
    table.remove_row(np.flatnonzero(TRUTH == 0)[4])
    result = cetrack(table)
    assert "core on 2011.6" in result["warnings"][0]
    assert set(tracks_of(result)[table["date"] == 2011.6]) == {-1}


def test_an_idle_maxspeed_is_warned_of():
    assert "maxspeed can change nothing" in cetrack(labelled(), maxspeed=0.1)["warnings"][0]


def test_inward_motion_is_warned_of():
    table = labelled()
    table["date"] = 4023 - table["date"]
    assert "inward in tracks 1, 2, 3" in cetrack(table)["warnings"][0]


@pytest.mark.parametrize("rows", [slice(1), slice(3), slice(6), TRUTH == 0])
def test_too_little_for_a_speed(rows):
    result = cetrack(JET[rows], plotfile="little.png", trackfile="speeds.csv")
    assert "No track has the 5 epochs" in result["warnings"][0]
    assert np.array_equal(tracks_of(result) == 0, TRUTH[rows] == 0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"redshift": -1},
        {"cosmology": "0.27,71"},
        {"minepochs": 2},
        {"workers": -1},
        {"maxspeed": "3 Jy"},
        {"outfile": "jet.csv"},
        {"trackfile": "speeds.xlsx"},
        {"plotfile": "absent/tracks.png"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_refusals_write_nothing(arguments):
    JET.write("jet.csv")
    before = Path("jet.csv").read_bytes()
    with pytest.raises(RuntimeError, match=next(iter(arguments))):
        cetrack("jet.csv", logfile="log.txt", **arguments)
    assert os.listdir() == ["jet.csv"] and Path("jet.csv").read_bytes() == before


def test_the_command(child_env):
    JET.write("jet.csv")
    program = [Path(sys.executable).with_name("cetrack"), "jet.csv"]
    done = subprocess.run(
        [*program, "--redshift", "0.5"], env=child_env, text=True, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "in 3 tracks" in done.stdout and "beta_app" in done.stdout
    done = subprocess.run([*program, "absent.csv"], env=child_env, text=True, capture_output=True)
    assert done.returncode and done.stderr.count("\n") == 1 and "absent.csv" in done.stderr


def test_the_casa_shell(prompt):
    JET.write("jet.csv")
    shown = prompt(
        "from cetasks import cetrack",
        "default(cetrack)",
        "catalogue = 'jet.csv'; redshift = 0.5; trackfile = 'speeds.ecsv'",
        "inp(cetrack)",
        "go(cetrack)",
    )
    assert "Fewest epochs" in shown and Table.read("speeds.ecsv")["redshift"].tolist() == [0.5] * 3
