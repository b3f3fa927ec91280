"""A batch's files match its table, its journal survives any cut, and its processes end with it."""

import os
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import maps
import pytest
from astropy.io import fits
from astropy.table import Table

from cetasks import fit_many
from cetasks.batch.journal import Journal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def batch():
    """On one executor, whose child then serves every call."""
    with ThreadPoolExecutor(1) as executor:
        yield lambda **given: fit_many(["map.fits"], table="all.ecsv", executor=executor, **given)


def test_outputs_follow_the_table(batch):
    maps.make(sources=maps.PAIR)
    outputs = {"exportfiles": ["{name}.csv"], "model": "{name}.model", "summary": os.devnull}
    for count, peak in (1, 0), (2, 0.6), (1, 0):
        assert len(batch(ncomp=count, **outputs)) == len(Table.read("map.csv")) == count
        assert maps.pixels_of("map.model")[44, 41].item() == pytest.approx(peak, abs=0.05)
    whole, fits_made = Path("map.csv").read_bytes(), Path("all.ecsv.journal").read_bytes()
    batch(ncomp=1, **outputs)
    assert Path("all.ecsv.journal").read_bytes() == fits_made
    os.truncate("map.csv", 50)
    batch(ncomp=1, **outputs)
    assert Path("map.csv").read_bytes() == whole


@pytest.mark.parametrize("becomes", ["noise", "junk"])
def test_outputs_of_a_map_that_now_fails_are_set_aside(batch, becomes):
    outputs = {"exportfiles": ["{name}.mod"], "residual": "{name}.r.fits", "complist": "{name}.cl"}
    maps.make(), maps.text("mine", "map.mod.stale")
    batch(**outputs)
    model = Path("map.mod").read_text()
    maps.make(sources=[]) if becomes == "noise" else maps.text("junk", "map.fits")
    reason = batch(**outputs).meta["failures"]["map.fits"]
    assert "map.mod is now map.mod.stale1" in reason and "map.cl is left as it was" in reason
    assert [path.read_text() for path in sorted(Path().glob("map.mod*"))] == ["mine", model]
    assert os.path.exists("map.r.fits") == (becomes == "noise")


def test_input_that_an_output_names_is_not_set_aside(batch):
    maps.make(), maps.text("1, 30, 33, 9arcsec, 6arcsec, 28deg\n", "map.txt")
    assert batch(estimates="map.txt", newestimates="{name}.txt").meta["failures"]
    assert os.path.exists("map.txt")


def test_what_workers_cannot_reach_is_refused():
    with pytest.raises(RuntimeError, match="workers cannot reach"):
        fit_many([maps.make()], summary="/dev/stdout")
    with fits.open("map.fits") as units:
        for given in units, [units[0]]:
            with pytest.raises(RuntimeError, match="names of files"):
                fit_many(given)


@pytest.mark.parametrize("padding", [b"", b"\0" * 9], ids=["cut", "zeros"])
def test_journal_may_be_cut_anywhere(padding):
    path = Path("journal")
    journal = Journal(path)
    for key in "ab":
        journal.add(key, {"rows": ["\u00e9"]}, {})
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size] + padding)
        Journal(path).add("c", {}, {})
        entries = whole[:size].count(b"{}}\n") + (whole[:size].endswith(b"{}}") and not padding)
        assert list(Journal(path).finished) == [*"ab"[:entries], "c"]


def test_crash_spares_the_executors_own_process(child_env):
    os.mkdir("startup")
    hook = "lambda event, args: event == 'open' and 'fatal' in str(args[0]) and os.abort()"
    code = f"import os, sys\nif 'serve(' in sys.orig_argv[-1]: sys.addaudithook({hook})"
    maps.text(code, "startup/sitecustomize.py")
    maps.make("fatal.fits"), maps.make()
    script = "from cetasks import fit_many; from concurrent.futures import ThreadPoolExecutor as T"
    script += "; fit_many(['fatal.fits', 'map.fits'], table='all.ecsv', executor=T(1))"
    paths = os.pathsep.join([os.path.abspath("startup"), child_env["PYTHONPATH"]])
    subprocess.run(
        [sys.executable, "-c", script], env=child_env | {"PYTHONPATH": paths}, check=True
    )
    table = Table.read("all.ecsv")
    assert len(table) == 1 and "process died" in table.meta["failures"]["fatal.fits"]


def test_map_that_dask_gives_up_with_a_worker_is_still_fitted():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=1, scheduler_kwargs={"allowed_failures": 0}, **settings
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as aside,
    ):
        (pid,) = client.run(os.getpid).values()
        table = aside.submit(fit_many, [maps.make()], executor=client)
        while not children(pid) and not table.done():
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)
        assert len(table.result()) == 1


def children(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += path.read_text().split()
    return found


def status(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def cpu_seconds(pid):
    return int(status(pid)[11]) / os.sysconf("SC_CLK_TCK")


def is_running(pid):
    with suppress(OSError):
        return status(pid)[0] != "Z"
    return False


def test_worker_of_a_killed_batch_ends_and_clears_up(child_env):
    maps.make(sources=maps.PAIR)
    words = "map.fits --workers 1 --ncomp 4 --method classic --nruns 50 --summary {name}.txt"
    with subprocess.Popen([sys.executable, "-m", "cetasks", *words.split()], env=child_env) as run:
        while not list(Path().glob(".cefit-*")):
            assert run.poll() is None
            time.sleep(0.02)
        (worker,) = children(run.pid)
        searching = cpu_seconds(worker) + 1.5  # by then casacore, which hears no signal, is done
        while cpu_seconds(worker) < searching:
            time.sleep(0.02)
        run.kill()
    deadline = time.monotonic() + 30
    while is_running(worker) and time.monotonic() < deadline:
        time.sleep(0.02)
    if is_running(worker):
        os.kill(int(worker), signal.SIGKILL)
        pytest.fail("the worker is still fitting")
    assert os.listdir() == ["map.fits"]


def test_few_open_files_mean_fewer_workers(child_env):
    names = [maps.make(f"{number}.fits") for number in range(8)]
    subprocess.run(
        [sys.executable, "-m", "cetasks", *names, "--workers", "8", "--table", "all.ecsv"],
        env=child_env,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20)),
        check=True,
    )
    assert len(Table.read("all.ecsv")) == 8
