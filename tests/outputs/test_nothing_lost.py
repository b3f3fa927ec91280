"""Outputs never replace what they should not, and a call leaves nothing behind."""

import gc
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import maps
import pytest

from cetasks import cefit
from cetasks.casa.bootstrap import tools
from cetasks.outputs import formats

ALL = {
    "residual": "r.im",
    "model": "m.fits",
    "complist": "c.cl",
    "overwrite": True,
    "logfile": "log.txt",
    "summary": "s.txt",
    "newestimates": "n.txt",
    "exportfiles": ["e.mod", "e.ecsv"],
}


def snapshot():
    return {p: p.is_file() and p.read_bytes() for p in Path().rglob("*") if p.name != "table.lock"}


@pytest.mark.parametrize(
    "arguments",
    [
        {"residual": "./folder/../map.im/"},
        {"residual": "link.im"},
        {"model": "here/map.im"},
        {"model": "."},
        {"summary": "map.im/table.dat"},
        {"summary": "mask.im/table.dat"},
        {"imagename": "map.fits", "model": "hard.fits"},
        {"imagename": "map.fits", "exportfiles": ["map.fits"]},
        {"imagename": "map.fits", "logfile": "map.fits"},
        {"mask": "mask.im>0", "residual": "mask.im"},
        {"mask": "'mask.im'>0 && map.im>0", "model": "here/mask.im"},
        {"region": "mask.im:saved", "model": "mask.im"},
        {"region": "r.crtf", "exportfiles": ["r.crtf"]},
        {"estimates": "estimates.txt", "newestimates": "here/estimates.txt"},
        {"residual": "same.im", "model": "here/same.im"},
        {"exportfiles": ["a.csv", "./a.csv"]},
        {"residual": "folder"},
        {"summary": "folder"},
        {"complist": "mask.im", "overwrite": True},
        {"residual": "estimates.txt"},
    ],
    ids=str,
)
def test_refused_destinations(arguments):
    maps.to_casa(maps.make(), "map.im"), maps.to_casa("map.fits", "mask.im")
    (
        maps.text("1, 30, 33, 9arcsec, 6arcsec, 28deg"),
        maps.text("#CRTFv0\nbox[[0pix,0pix],[50pix,50pix]]", "r.crtf"),
    )
    (
        os.mkdir("folder"),
        os.symlink("map.im", "link.im"),
        os.symlink(".", "here"),
        os.link("map.fits", "hard.fits"),
    )
    maps.text("notes", "folder/notes.txt")
    before = snapshot()
    with pytest.raises(RuntimeError, match="cannot write"):
        cefit(**{"imagename": "map.im", **arguments})
    assert snapshot() == before


def test_output_that_is_open_in_a_tool_is_refused(ia):
    cefit(maps.make(), residual="r.im")
    ia.open("r.im")
    with pytest.raises(RuntimeError, match="open in a tool"):
        cefit("map.fits", residual="r.im")


def test_links_and_devices_are_written_through():
    os.symlink("real.txt", "link.txt")
    cefit(maps.make(), summary="link.txt", logfile=os.devnull, append=False)
    assert os.path.islink("link.txt") and "Plane" in Path("real.txt").read_text()
    assert Path(os.devnull).is_char_device()


@pytest.mark.parametrize("step", range(7))
def test_ctrl_c_while_moving_into_place_restores_the_old(monkeypatch, step):
    cefit(maps.make(), **ALL)
    maps.make(seed=2)
    before, calls, replace = snapshot(), iter(range(99)), os.replace

    def interrupted(*paths):
        if next(calls) == step:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cefit("map.fits", **ALL)
    assert snapshot() == before


def test_error_in_the_last_writer_leaves_the_old(monkeypatch):
    cefit(maps.make(), **ALL)
    maps.make(seed=2)
    before = snapshot()
    full = formats.Format(lambda *_: Path("/dev/full").write_text("x"))
    monkeypatch.setitem(formats.EXPORTS, ".ecsv", full)
    with pytest.raises(RuntimeError, match=r"exportfiles: cannot write 'e.ecsv'.*No space"):
        cefit("map.fits", **ALL)
    assert snapshot() == before


@pytest.mark.parametrize("room", [500, 5000, 20_000])
def test_full_disk_leaves_the_old(child_env, room):
    cefit(maps.make(shape=(90, 90)), **ALL)
    before = snapshot()

    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [
        sys.executable,
        "-B",
        "-m",
        "cetasks",
        "map.fits",
        "--residual",
        "r.im",
        "--model",
        "m.fits",
        "--summary",
        "s.txt",
    ]
    done = subprocess.run(
        command, env=child_env, preexec_fn=limit_files, capture_output=True, text=True
    )
    assert done.returncode == 1 and "cannot write" in done.stderr
    assert snapshot() == before


def test_thousand_calls_leave_nothing_behind(monkeypatch, tmp_path):
    os.mkdir("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    (
        maps.to_casa(maps.make(shape=(44, 44)), "map.im"),
        maps.make("odd.fits", shape=(44, 44), CRVAL4=-9.0),
    )
    calls = [
        {"imagename": "map.im"},
        {"imagename": "odd.fits"},
        {"imagename": "map.fits", "box": "0,0,99,99"},
    ] * 6
    calls += [
        {"imagename": "map.im", "mask": "map.im>0.01", "ncomp": 1},
        {"imagename": "map.im", "append": False, **ALL},
    ]

    def state(rounds):
        for arguments in calls * rounds:
            try:
                cefit(**arguments)
            except RuntimeError:
                assert "box" in arguments
        gc.collect()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return pages * resource.getpagesize(), len(os.listdir("/proc/self/fd"))

    (memory, files), (memory_after, files_after) = state(5), state(50)
    assert files_after == files and memory_after - memory < 10e6
    assert tools().table().showcache(False) == [] and os.listdir("scratch") == []
    assert not list(Path().glob(".cefit*"))
