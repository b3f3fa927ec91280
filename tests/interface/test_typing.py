"""A user's script is type-checked against the built wheel, away from this checkout."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT
from hatchling.builders.wheel import WheelBuilder

import cetasks
from cetasks.inputs import spec

MISTAKES = {
    'cefit("a.fits", ncomps=3)': "call-arg",
    'cefit("a.fits", ncomp=[1.5])': "arg-type",
    'ceuvfit("a.uvf", comptype="square")': "arg-type",
    'cetrack("a.csv", minepochs="5")': "arg-type",
    'fit_many(["a.fits"], workers="all")': "arg-type",
    "cetasks.cefitt": "attr-defined",
}


def test_mypy_accepts_the_readme_and_rejects_mistakes():
    wheel = next(WheelBuilder(str(ROOT)).build(directory="dist", versions=["standard"]))
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(next(Path("env").glob("lib/*/site-packages")))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    Path("good.py").write_text("".join(re.findall(r"^```python\n(.*?)^```", readme, re.S | re.M)))
    Path("bad.py").write_text("\n".join(["import cetasks; from cetasks import *", *MISTAKES, ""]))
    check = [sys.executable, "-m", "mypy", "--strict", "--python-executable=env/bin/python"]
    shown = subprocess.run([*check, "good.py", "bad.py"], env={}, text=True, capture_output=True)
    errors = re.findall(r"^(\w+)\.py:(\d+): error: .*\[([\w-]+)\]$", shown.stdout, re.M)
    expected = [("bad", str(line), code) for line, code in enumerate(MISTAKES.values(), 2)]
    assert "cefit(" in Path("good.py").read_text() and errors == expected, shown.stdout


@pytest.mark.parametrize("name", spec.task_names())
def test_help_has_types_results_errors_and_an_example(name):
    text = getattr(cetasks, name).__doc__
    assert "seed = 0  (int)" in text
    assert re.search(r"Returns\n-+\ndict\n    \S.*Raises\n-+\n.*RuntimeError", text, re.S)
    assert f"{name}(" in text.partition("Examples\n")[2]
