"""A task is one XML file and one module: a copy of the package gets two more, and no other edit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import maps
import pytest
from astropy.table import Table
from conftest import ROOT

XML = """<casaxml xmlns="http://casa.nrao.edu/schema/psetTypes.html"><task name="{name}">
<shortdescription>Count things</shortdescription>
<input>
  <param {first} name="source"><shortdescription>What to count</shortdescription><value/></param>
  <param type="int" name="scale"><shortdescription>In %</shortdescription><value>1</value></param>
</input></task></casaxml>
"""
COUNT = """
from cetasks.casa.session import log
from cetasks.tasks import Summary, Task

def run(values):
    log("counting")
    return values["scale"] * len(values["source"])

TASK = Task(run, lambda count: {"count": count}, lambda count: Summary(f"{count} things"))
"""
REFIT = """
from dataclasses import replace
from cetasks.inputs import spec
from cetasks.tasks import cefit

def run(values):
    return cefit.run(spec.task("cefit").bind(values["source"], ncomp=values["scale"]))

batching = replace(cefit.TASK.batching, sources=lambda values: [("source", values["source"])])
TASK = replace(cefit.TASK, run=run, batching=batching)
"""


@pytest.fixture(scope="module")
def env(tmp_path_factory, child_env):
    root = tmp_path_factory.mktemp("copy")
    for folder in "cetasks", "xml":
        shutil.copytree(ROOT / folder, root / folder)
    for name, first, code in ("cecount", 'type="any"', COUNT), ("cerefit", 'type="path"', REFIT):
        (root / f"xml/{name}.xml").write_text(XML.format(name=name, first=first))
        (root / f"cetasks/tasks/{name}.py").write_text(code)
    return child_env | {"PYTHONPATH": str(root)}


def python(env, *words):
    return subprocess.run([sys.executable, *words], env=env, text=True, capture_output=True)


def test_several_files_are_one_call_unless_the_task_takes_one_file(env):
    assert python(env, "-m", "cetasks", "cecount", "a", "b", "--scale", "3").stdout == "6 things\n"
    usage = python(env, "-m", "cetasks", "cecount", "--help").stdout
    assert "In %" in usage and "--table" not in usage and "--compare" not in usage
    names = [maps.make(name, maps.PAIR) for name in ("a.fits", "b.fits")]
    python(env, "-m", "cetasks", "cerefit", *names, "--scale=2", "--table=t.csv", "--workers=1")
    assert [Path(name).name for name in Table.read("t.csv")["file"]] == sorted(names * 2)


def test_task_without_rows_has_no_batches(env):
    done = python(env, "-c", "from cetasks import *; fit_many(['a'], task='cecount')")
    assert "cecount makes no catalogue" in done.stderr


def test_shell_task_has_its_own_last_file_and_log_lines(env, prompt):
    shown = prompt(
        "from cetasks import cecount, cefit",
        "from astropy.table import Table",
        "print('table', cecount(Table({'a': [1, 2, 3]}), 2))",
        "tget('cecount')",
        "source = 'ab'",
        "print('go', go())",
        env=env,
    )
    assert "table {'count': 6}" in shown and "go {'count': 4}" in shown
    assert os.path.exists("cecount.last") and not os.path.exists("cefit.last")
    lines = [line for line in Path("casa.log").read_text().splitlines() if "counting" in line]
    assert len(lines) == 2 and all("cecount" in line and "cefit" not in line for line in lines)
