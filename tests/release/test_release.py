"""Release 8b44d16 keeps working: its calls, its results and the files that it stored.

Everything in stored/ was written by that release. These tests use the public API alone, so that
they run on the release too.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import maps
import numpy as np
import pytest
import surface
from astropy.table import Table

from cetasks import cefit, fit_many

STORED = Path(__file__).parent / "stored"
RELEASED = json.loads((STORED / "surface.json").read_text())


def test_signatures_only_grow():
    for name, now in surface.signatures().items():
        then = RELEASED["signatures"][name]
        positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional
        assert [parameter for parameter in then if parameter not in now] == []
        assert all("_empty" not in parameter[2] for parameter in now if parameter not in then)


def test_results_and_catalogues_keep_their_keys_and_types():
    results = surface.results()
    for name, now in results.items():
        assert {path: now.get(path) for path in RELEASED[name]} == RELEASED[name], name
    assert list(results["columns"])[: len(RELEASED["columns"])] == list(RELEASED["columns"])
    assert {path for path in results["imfit"] if not path.startswith("/ce")} <= set(
        RELEASED["imfit"]
    )


def test_command_keeps_its_options(child_env):
    assert set(RELEASED["options"]) <= set(surface.options(child_env))


@pytest.mark.parametrize("name", ["estimates.txt", "model.mod"])
def test_stored_starts_give_their_fit(name):
    image = maps.make(sources=maps.PAIR)
    stored = Table.read(STORED / "catalogue.ecsv")["peak", "x", "y", "major", "minor", "pa"]
    found = maps.fitted(cefit(image, estimates=STORED / name))
    np.testing.assert_allclose(found, [list(row) for row in stored], rtol=1e-4)


@pytest.mark.parametrize("end", ["ecsv", "csv", "vot", "fit-table"])
def test_stored_catalogue_opens_and_matches_todays(end):
    today = "today.fits" if end == "fit-table" else f"today.{end}"
    cefit(maps.make(sources=maps.PAIR), ncomp=2, exportfiles=[today])
    form = "fits" if end == "fit-table" else None
    then, now = Table.read(STORED / f"catalogue.{end}", format=form), Table.read(today)
    assert then.colnames == list(RELEASED["columns"]) == now.colnames[: len(then.colnames)]
    for name in ("flux", "x", "y", "lon", "lat", "major", "deconv_major", "r", "eta"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-4)
        assert now[name].unit == then[name].unit


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stored_journal_is_resumed_whole():
    """Its keys hash the maps' paths, so they are swapped for those of the maps here."""
    images = [maps.make(sources=maps.PAIR), maps.make("noise.fits", sources=[])]
    fit_many(images, table="all.ecsv", workers=1, ncomp=2)
    journal = Path("all.ecsv.journal")
    keys = [json.loads(line)["key"] for line in journal.read_text().splitlines()[1:]]
    heading, *lines = (STORED / journal.name).read_text().splitlines()
    entries = [json.loads(line) | {"key": key} for line, key in zip(lines, keys, strict=True)]
    journal.write_text("".join(f"{line}\n" for line in [heading, *map(json.dumps, entries)]))
    table = fit_many(images, table="all.ecsv", workers=1, ncomp=2)
    rows = entries[0]["outcome"]["rows"]
    assert {name: table[name].tolist() for name in rows[0]} == {
        name: [row[name] for row in rows] for name in rows[0]
    }
    assert table.meta["failures"] == {"noise.fits": entries[1]["outcome"]["failure"]}


def test_stored_last_file_runs_in_the_casa_shell(child_env):
    import casadata

    maps.make(sources=maps.PAIR)
    os.mkdir(".casa")
    shutil.copy(STORED / "cefit.last.txt", "cefit.last")
    Path("site.py").write_text(
        f"measurespath = {casadata.datapath!r}\nmeasures_auto_update = data_auto_update = False\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "casashell", "--nologger", "--nogui", "--agg"],
        input="from cetasks import cefit\ntget(cefit)\nr = go()\nprint('got', box, bounds)\nexit\n",
        env=child_env | {"HOME": os.getcwd(), "CASASITECONFIG": os.path.abspath("site.py")},
        text=True,
        capture_output=True,
        timeout=300,
    )
    assert "got 5,5,58,58 {'major': [None, '20arcsec']}" in done.stdout
    assert len(Table.read("a.csv")) == 2
