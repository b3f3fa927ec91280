"""The manual's examples print what it says, its links lead somewhere, and its figures agree."""

import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT
from hatchling.builders.wheel import WheelBuilder

from docs.pages import PAGES, blocks, pictures, run
from validation.examples import README as TRUTH

NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
SIGNED = rf"(-?{NUMBER})"


def name_of(page):
    return page.name


def nearly_the_same(shown, printed):
    """The same words, and numbers within 10 % or three units of the last decimal shown."""
    ours, theirs = (re.split(SIGNED, " ".join(text.split())) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        float(b) == pytest.approx(float(a), rel=0.1, abs=3 * last_decimal(a))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def last_decimal(number):
    return 10.0 ** -len(number.partition(".")[2]) if "." in number and "e" not in number else 0


def test_a_stale_output_is_noticed():
    assert nearly_the_same("2: 0.50 +/- 0.01 Jy", "2:  0.51 +/- 0.02 Jy")
    for other in "3: 0.50 +/- 0.01 Jy", "2: 0.60 +/- 0.01 Jy", "2: 0.50 +/- 0.01 mJy", "2: 0.50":
        assert not nearly_the_same("2: 0.50 +/- 0.01 Jy", other)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name_of)
def test_examples_run_and_print_what_is_shown(page, child_env, tmp_path):
    """`make docs` renews the outputs and the pictures."""
    for block, printed in zip(blocks(page), run(page, tmp_path, child_env), strict=True):
        assert "validation" not in block["code"], "an installed cetasks has no validation/"
        assert block["output"] is None or nearly_the_same(block["output"], printed), printed
    if page.parent.name in ("guides", "start") or page.name == "README.md":
        assert pictures(page) and all(any(tmp_path.rglob(p.name)) for p in pictures(page))


def test_the_wheel_unpacks_the_examples_and_replaces_nothing():
    wheel = next(WheelBuilder(str(ROOT)).build(directory="dist", versions=["standard"]))
    zipfile.ZipFile(wheel).extractall("installed")
    call = [sys.executable, "-m", "cetasks.examples"]
    subprocess.run(call, env={"PYTHONPATH": "installed"}, check=True)
    assert Path("examples/README.txt").read_text() == TRUTH
    assert all(path.name in TRUTH for path in Path("examples").glob("[!R]*"))
    Path("examples/jet.fits").write_text("mine")
    again = subprocess.run(call, env={"PYTHONPATH": "installed"}, capture_output=True, text=True)
    assert again.returncode == 1 and "Name a new folder" in again.stderr
    assert Path("examples/jet.fits").read_text() == "mine"


def sections(page):
    """The text under each heading, its subsections included, by the heading's anchor."""
    text = page.read_text(encoding="utf-8")
    found = re.findall(r"^(?=(#+) ([^\n]*)(.*?)(?:^(?!\1#)#+ |\Z))", text, re.M | re.S)
    return {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-"): body for _, t, body in found}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if not name.startswith("https:"):
            assert (page.parent / name).exists(), name
            assert not anchor or anchor in sections(page.parent / name), (name, anchor)


def test_the_readmes_figures_are_those_of_the_benchmarks():
    """Each figure stands in the section that its line links to."""
    lines = sections(ROOT / "README.md")["how-it-compares"].splitlines()
    quoted = 0
    for line in lines:
        words = re.sub(r"\[Caproni.*?\]|\]\(.*?\)", "", line)
        for figure in re.findall(rf"\b{NUMBER}(?: %)?(?: of \d+)?", words):
            name, anchor = re.findall(r"\]\((docs/method/bench.*?)#(.*?)\)", line)[0]
            section = sections(ROOT / name)[anchor].replace("**", "")
            assert re.search(rf"(?<![\d.]){re.escape(figure)}(?!\.?\d)", section), (figure, anchor)
            quoted += 1
    assert quoted >= 10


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
