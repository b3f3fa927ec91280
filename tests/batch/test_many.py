"""Many maps at once."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import maps
import pytest
from astropy.table import Table

from cetasks import fit_many

COMMAND = [sys.executable, "-m", "cetasks"]


def images(count):
    return [
        maps.make(f"map{n}.fits", maps.PAIR, seed=n, OBJECT=f"source {n}") for n in range(count)
    ]


def finished(table):
    journal = Path(f"{table}.journal")
    return journal.read_text().count('{"key"') if journal.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_bad_file_costs_only_itself(command):
    done = command(
        *images(2),
        maps.text("junk", "bad.fits"),
        "--ncomp",
        2,
        "--table",
        "all.ecsv",
        "--plotfile",
        "{name}.png",
    )
    table = Table.read("all.ecsv")
    assert done.returncode == 1 and done.stderr.startswith("cefit: bad.fits: ")
    assert list(table["source"]) == ["source 0"] * 2 + ["source 1"] * 2 and list(
        table.meta["failures"]
    ) == ["bad.fits"]
    assert (table["date"][0], table["frequency"][0]) == ("2020-01-02", 1.4e9)
    assert sorted(map(str, Path().glob("*.[pl][no]g"))) == ["map0.png", "map1.png"]


def test_outputs_may_not_collide():
    for output in ({"summary": "same.txt"}, {"model": "map1.fits"}, {"model": "{name}.fits"}):
        with pytest.raises(RuntimeError, match="cannot write"):
            fit_many(images(2), **output)


def test_any_executor_gives_the_same_table():
    names = images(3)
    expected = fit_many(names, ncomp=2, workers=1).as_array().tobytes()
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn"))):
        with executor:
            assert fit_many(names, ncomp=2, executor=executor).as_array().tobytes() == expected
    with ProcessPoolExecutor(1, get_context("spawn")) as broken:
        assert broken.submit(os._exit, 1).exception()
        assert fit_many(names, ncomp=2, executor=broken).as_array().tobytes() == expected


def test_only_changed_maps_are_redone():
    names = images(3)
    first = fit_many(names, table="all.ecsv", workers=1)
    Path(names[0]).touch()
    assert fit_many(names, table="all.ecsv").as_array().tobytes() == first.as_array().tobytes()
    assert finished("all.ecsv") == 3
    maps.make(names[1], seed=9)
    second = fit_many(names, table="all.ecsv", workers=1)
    assert finished("all.ecsv") == 4 and list(second["flux"] == first["flux"]) == [
        True,
        False,
        True,
    ]
    fit_many(names, table="all.ecsv", workers=1, rms=0.02)
    assert finished("all.ecsv") == 7


def test_foreign_file_is_not_taken_for_a_journal():
    maps.text("my notes\n", "all.ecsv.journal")
    with pytest.raises(RuntimeError, match="not a cefit journal"):
        fit_many(images(1), table="all.ecsv")


def test_dead_worker_costs_one_map(child_env):
    words = [*images(8), "--ncomp", "6", "--table", "all.ecsv", "--workers", "1"]
    with subprocess.Popen(
        [*COMMAND, *words], env=child_env, stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(lambda: finished("all.ecsv"))
        (child,) = " ".join(
            p.read_text() for p in Path(f"/proc/{process.pid}/task").glob("*/children")
        ).split()
        os.kill(int(child), signal.SIGKILL)
        assert "process died" in process.stderr.read() and process.wait() == 1
    assert len(set(Table.read("all.ecsv")["file"])) == 7


def test_real_maps_give_one_table_however_they_are_run(data, command, child_env):
    from distributed import LocalCluster

    words = [*map(str, sorted(data.glob("vlbi/*.fits"))), "--ncomp", "2", "--table"]
    assert command(*words, "one.ecsv", "--workers", 1).returncode == 0
    assert command(*words, "two.ecsv", "--workers", 2).returncode == 0
    with LocalCluster(host="127.0.0.1", n_workers=2, dashboard_address=None) as cluster:
        assert (
            command(*words, "dask.ecsv", "--scheduler", cluster.scheduler_address).returncode == 0
        )
    with subprocess.Popen(
        [*COMMAND, *words, "killed.ecsv"], env=child_env, start_new_session=True
    ) as process:
        wait_for(lambda: finished("killed.ecsv") >= 4)
        os.killpg(process.pid, signal.SIGKILL)
    assert not os.path.exists("killed.ecsv")
    assert command(*words, "killed.ecsv").returncode == 0 and finished("killed.ecsv") == 11
    assert len({Path(f"{name}.ecsv").read_text() for name in ("one", "two", "dask", "killed")}) == 1
    assert len(Table.read("one.ecsv")) == 22 and not list(Path().glob("casa-*"))
