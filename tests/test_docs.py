"""The manual's examples run, its links lead somewhere, and its generated page is current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

from validation.synthetic import J1, J2
from validation.visibility.simulate import JET, vlba

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, child_env):
    os.mkdir("epochs")
    J2.write("jet.fits", 0), J1.write("epochs/a.fits", 1), J1.write("epochs/b.fits", 2)
    vlba().observe(JET, 3e-4, gains=0.02).write("jet.uvf")
    env = child_env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, command in ("python", [sys.executable, "-c"]), ("sh", ["sh", "-ec"]):
        code = "".join(text for kind, text in blocks(page) if kind == language)
        done = subprocess.run([*command, code], env=env, text=True, capture_output=True)
        assert done.returncode == 0 and "No fit" not in done.stderr, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / name).exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", (page.parent / name).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_generated_files_are_current():
    """`make docs` mends a failure."""
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, path.name


def test_demo(child_env):
    for words in (
        "validation.demo map demo/j2.fits",
        "cetasks demo/j2.fits --ncomp auto --plotfile demo/j2.png --exportfiles demo/j2.ecsv",
        "validation.demo truth demo/j2.ecsv",
    ):
        assert words.partition(" ")[2] in (ROOT / "Makefile").read_text()
        shown = subprocess.check_output(
            [sys.executable, "-m", *words.split()], env=child_env, text=True
        )
    assert sorted(re.findall(r"^fit (\d)", shown, re.M)) == list("01234")
