"""The releases keep working: their calls, their results and the files that they stored.

stored/0.1.0 was written by commit 8b44d16, 0.2.0 by a118c25 and 0.3.0 by c075a13, with store.py.
These tests use the public API alone, so that they run on a release too.
"""

import json
import shutil
from pathlib import Path

import maps
import numpy as np
import pytest
import surface
from astropy.table import Table
from store import CLASSIC, type_into_casa
from surface import STORED

from cetasks import cefit, cejet, cetrack, ceuvfit, fit_many

RELEASED = {
    path.parent.name: json.loads(path.read_text()) for path in STORED.glob("*/surface.json")
}
THIRD = STORED / "0.3.0"
each_release = pytest.mark.parametrize("release", sorted(RELEASED))
since_second = pytest.mark.parametrize("release", sorted(RELEASED)[1:])
each_ending = pytest.mark.parametrize("end", ["ecsv", "csv", "vot", "fits"])


def fetched(folder, name):
    """A copy of a stored file, under the name that it was written with."""
    kept = name.replace(".fits", ".fit-table").replace(".last", ".last.txt")
    return str(shutil.copy(folder / kept, name))


def assert_grown_from(then, now, close, rtol):
    assert then.colnames == now.colnames[: len(then.colnames)]
    for name in close:
        np.testing.assert_allclose(now[name], then[name], rtol=rtol, atol=1e-9, err_msg=name)
        assert now[name].unit == then[name].unit


@each_release
def test_signatures_only_grow(release):
    signatures = surface.signatures()
    for name, then in RELEASED[release]["signatures"].items():
        now = signatures[name]
        positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional
        assert [parameter for parameter in then if parameter not in now] == []
        assert all("_empty" not in parameter[2] for parameter in now if parameter not in then)


def test_results_and_catalogues_keep_their_keys_and_types():
    results = surface.results()
    for released in RELEASED.values():
        for name in released.keys() - {"signatures", "options"}:
            then, now = released[name], results[name]
            assert {path: now.get(path) for path in then} == then, name
            if name.endswith("columns"):
                assert list(now)[: len(then)] == list(then), name
        assert {p for p in results["imfit"] if not p.startswith("/ce")} <= set(released["imfit"])


def test_commands_keep_their_options(child_env):
    assert set(RELEASED["0.1.0"]["options"]) <= set(RELEASED["0.2.0"]["options"]["cefit"])
    now = {task: set(surface.options(task, child_env)) for task in surface.TASKS}
    for release in sorted(RELEASED)[1:]:
        for task, then in RELEASED[release]["options"].items():
            assert set(then) <= now[task]


@each_release
@pytest.mark.parametrize("name", ["estimates.txt", "model.mod"])
def test_stored_starts_give_their_fit(release, name):
    image, folder = maps.make(sources=maps.PAIR), STORED / release
    stored = Table.read(folder / "catalogue.ecsv")["peak", "x", "y", "major", "minor", "pa"]
    found = maps.fitted(cefit(image, estimates=folder / name))
    np.testing.assert_allclose(found, [list(row) for row in stored], rtol=1e-4)


@each_release
@each_ending
def test_stored_catalogue_opens_and_matches_todays(release, end):
    cefit(maps.make(sources=maps.PAIR), ncomp=2, exportfiles=[f"today.{end}"])
    then = Table.read(fetched(STORED / release, f"catalogue.{end}"))
    assert then.colnames == list(RELEASED[release]["columns"])
    close = "flux", "x", "y", "lon", "lat", "major", "deconv_major", "r", "eta"
    assert_grown_from(then, Table.read(f"today.{end}"), close, 1e-4)


@since_second
@pytest.mark.parametrize(
    "start", ["model.mod", "catalogue.ecsv", "catalogue.csv", "catalogue.vot", "catalogue.fits"]
)
def test_stored_fit_to_visibilities_starts_the_same_fit(release, start):
    surface.copy_inputs()
    folder = STORED / release
    end = start.partition(".")[2].replace("mod", "ecsv")
    ceuvfit(
        "jet.uvf", estimates=fetched(folder, f"uv-{start}"), ncomp=0, exportfiles=[f"now.{end}"]
    )
    then = Table.read(fetched(folder, f"uv-catalogue.{end}"))
    assert len(then) == 3
    assert_grown_from(then, Table.read(f"now.{end}"), ("flux", "r", "eta", "size"), 1e-3)


@since_second
@each_ending
def test_stored_links_are_kept_and_give_their_speeds(release, end):
    folder = STORED / release
    components = fetched(folder, f"components.{end}")
    cetrack(components, redshift=0.5, outfile=f"rows.{end}", trackfile=f"now.{end}")
    assert_grown_from(Table.read(components), Table.read(f"rows.{end}"), ("track", "flux"), 1e-6)
    then, now = Table.read(fetched(folder, f"tracks.{end}")), Table.read(f"now.{end}")
    assert len(then) == 3
    assert_grown_from(then, now, ("track", "nepochs"), 0)
    for name in "mu", "beta_app", "t0":
        assert (abs(now[name] - then[name]) < then[f"{name}_err"]).all()
        assert now[name].unit == then[name].unit


@each_ending
def test_stored_knots_start_cejet_and_give_their_speeds(end):
    knots = fetched(THIRD, f"jet-components.{end}")
    outputs = {"outfile": f"rows.{end}", "trackfile": f"now.{end}"}
    cejet(surface.epoch_maps(), estimates=knots, nknots=2, redshift=0.5, **outputs)
    then = Table.read(fetched(THIRD, f"jet-tracks.{end}"))
    assert sorted(then["mu"]) == pytest.approx([0.4, 0.6], abs=0.01)
    assert_grown_from(Table.read(knots), Table.read(f"rows.{end}"), ("track", "flux"), 0.02)
    assert_grown_from(then, Table.read(f"now.{end}"), ("track", "nepochs", "mu", "beta_app"), 0.01)
    np.testing.assert_allclose(cetrack(knots)["tracks"]["mu"], then["mu"], rtol=0.01)


@each_ending
def test_stored_light_curve_opens_and_matches_todays(end):
    surface.copy_inputs()
    ceuvfit("jet.uvf", ncomp=3, timebin="scan", binfile=f"now.{end}")
    then, now = Table.read(fetched(THIRD, f"bins.{end}")), Table.read(f"now.{end}")
    assert_grown_from(then, now, ("component",), 0)
    assert (abs(now["flux"] - then["flux"]) < then["flux_error"]).all()


def test_stored_checkpoint_is_continued():
    """The run goes on in the stored file, and its first twenty iterations are the stored ones."""
    (stored,) = THIRD.glob("run-*.npz")
    Path("saved").mkdir()
    shutil.copy(stored, "saved")
    cefit(maps.make("one.fits"), niter=25, **CLASSIC)
    (continued,) = Path("saved").iterdir()
    then, now = np.load(stored)["scores"], np.load(continued)["scores"]
    assert continued.name == stored.name and (len(then), len(now)) == (20, 25)
    np.testing.assert_array_equal(now[:20], then)


@each_release
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stored_journal_is_resumed_whole(release):
    """Its keys hash the maps' paths, so they are swapped for those of the maps here."""
    images = [maps.make(sources=maps.PAIR), maps.make("noise.fits", sources=[])]
    fit_many(images, table="all.ecsv", workers=1, ncomp=2)
    journal = Path("all.ecsv.journal")
    keys = [json.loads(line)["key"] for line in journal.read_text().splitlines()[1:]]
    heading, *lines = (STORED / release / journal.name).read_text().splitlines()
    entries = [json.loads(line) | {"key": key} for line, key in zip(lines, keys, strict=True)]
    journal.write_text("".join(f"{line}\n" for line in [heading, *map(json.dumps, entries)]))
    table = fit_many(images, table="all.ecsv", workers=1, ncomp=2)
    rows = entries[0]["outcome"]["rows"]
    np.testing.assert_equal(
        {name: table[name].tolist() for name in rows[0]},
        {name: [row[name] for row in rows] for name in rows[0]},
    )
    assert table.meta["failures"] == {"noise.fits": entries[1]["outcome"]["failure"]}


@each_release
def test_stored_last_files_run_in_the_casa_shell(release, child_env):
    maps.make(sources=maps.PAIR)
    surface.copy_inputs()
    surface.epoch_maps()
    expected = {
        "cefit": ("box, bounds", "5,5,58,58 {'major': [None, '20arcsec']}", "a.csv", 2),
        "ceuvfit": ("antenna, gainerror", "!SC 0.01", "b.csv", 3),
        "cetrack": ("redshift, cosmology", "0.5 71,0.27", "c.csv", 3),
        "cejet": ("nknots, maxspeed", "2 3.0", "d.csv", 2),
    }
    tasks = [path.name.partition(".")[0] for path in (STORED / release).glob("*.last.txt")]
    lines = []
    for task in tasks:
        fetched(STORED / release, f"{task}.last")
        lines += [f"tget({task})", "r = go()", f"print('got', {expected[task][0]})"]
    shown = type_into_casa(lines, child_env)
    assert "cefit" in tasks
    for _, values, table, rows in map(expected.get, tasks):
        assert f"got {values}" in shown and len(Table.read(table)) == rows
