"""The cefit command."""

import os
import re
import subprocess
import sys
from pathlib import Path

import maps
import pytest

from cetasks.inputs import spec

COMMAND = [sys.executable, "-m", "cetasks"]


def test_help_loads_nothing_heavy(child_env):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"],
        env=child_env,
        text=True,
        capture_output=True,
    )
    assert all(f"--{name}" in done.stdout for name in list(spec.task("cefit").parameters)[1:])
    assert not {"casatools", "casaconfig", "numpy"} & set(done.stderr.split())


def test_one_map(command):
    maps.make(sources=maps.PAIR)
    options = "--includepix -1e-1 9 --bounds {'x':[0,60]} --rms 10mJy/beam --dooff"
    options += " --exportfiles a.mod a.reg"
    done = command("map.fits", "--ncomp", "auto", "--plotfile", "fit.png", *options.split())
    assert (done.returncode, done.stderr) == (0, "")
    assert "in 2 component(s)" in done.stdout and len(done.stdout.splitlines()) < 12
    assert sorted(os.listdir()) == ["a.mod", "a.reg", "fit.png", "map.fits"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.fits", "does not exist"),
        ("map.fits --box 0,0,999,999", "box='0,0,999,999'"),
        ("map.fits --box 0,0,15,15", "no fit: noise alone"),
        ("map.fits --co", "unrecognized"),
        ("map.fits --bounds {", "--bounds"),
        ("map.fits --table map.fits", "one of the images"),
    ],
)
def test_failure_is_one_line(command, words, message):
    maps.make()
    done = command(*words.split())
    assert done.returncode and message in done.stderr and done.stderr.count("\n") == 1
    assert os.listdir() == ["map.fits"]


def test_compare(command):
    done = command(maps.make(), "--compare")
    assert done.returncode == 0 and "imfit's flux" in done.stdout and os.listdir() == ["map.fits"]


def test_redirected_streams_are_written_to_and_kept(child_env):
    os.symlink("/dev/stderr", "errors")
    with open("out", "w", buffering=1) as out, open("err", "w", buffering=1) as err:
        out.write("before\n"), err.write("before\n")
        words = maps.make(), "--summary", "/dev/stdout", "--no-append", "--logfile", "errors"
        subprocess.run([*COMMAND, *words], env=child_env, stdout=out, stderr=err, check=True)
        out.write("after\n"), err.write("after\n")
    for name, middle in ("out", "PeakErr.*1 component"), ("err", "Fit performed"):
        assert re.fullmatch(f"before\n.*{middle}.*\nafter\n", Path(name).read_text(), re.S)
