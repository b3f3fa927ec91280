"""python docs/pages.py [PAGE ...] runs pages' code, and renews their outputs and pictures.

A page's `python` and `sh` blocks run in order, among a fresh copy of the example files. A `text`
block that follows one holds what it prints. A picture that the code writes, and that the page
shows under the same name, goes to docs/images. tests/test_docs.py runs the pages in the same way.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from PIL import Image

from cetasks.examples import ARCHIVE

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(\n```text\n(?P<output>.*?)^```\n)?",
    re.S | re.M,
)
WIDTH, README_WIDTH = 1200, 720  # of pictures, in pixels; the README's must leave room for commands
# One Python runs all of a page, so that its blocks share their variables.
RUNNER = """\
import subprocess, sys
variables = {"__name__": "__main__"}
for language, code in zip(sys.argv[1::2], sys.argv[2::2]):
    exec(code, variables) if language == "python" else subprocess.check_call(["sh", "-ec", code])
    print(end="\\0", flush=True)
"""


def blocks(page: Path) -> list[re.Match[str]]:
    return list(BLOCK.finditer(page.read_text(encoding="utf-8")))


def pictures(page: Path) -> list[Path]:
    names = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"))
    return [page.parent / name for name in names]


def run(page: Path, folder: Path, env: Mapping[str, str]) -> list[str]:
    """What each block prints, with the warnings of a command. Raises if a block fails."""
    shutil.unpack_archive(ARCHIVE, folder)
    words = []
    for block in blocks(page):
        language, code = block["language"], block["code"]
        words += [language, f"exec 2>&1\n{code}" if language == "sh" else code]
    env = {**env, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"}
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *words], cwd=folder, env=env, text=True, capture_output=True
    )
    checks_for_a_fit = any('["converged"]' in word for word in words)
    if done.returncode or ("No fit" in done.stderr and not checks_for_a_fit):
        raise RuntimeError(f"{page.name} fails:\n{done.stdout}\n{done.stderr}")
    return [re.sub(r" +$", "", text, flags=re.M) for text in done.stdout.split("\0")[:-1]]


def renew(page: Path, folder: Path) -> None:
    text = page.read_text(encoding="utf-8")
    printed = list(zip(blocks(page), run(page, folder, os.environ), strict=True))
    for block, output in reversed(printed):
        if block["output"] is not None:
            text = text[: block.start("output")] + output + text[block.end("output") :]
    page.write_text(text, encoding="utf-8")
    for picture in pictures(page):
        for drawn in folder.rglob(picture.name):
            image = Image.open(drawn).convert("RGB")
            width = README_WIDTH if page.name == "README.md" else WIDTH
            image.thumbnail((width, image.height), Image.Resampling.LANCZOS)
            image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2).save(picture, optimize=True)


if __name__ == "__main__":
    for named in filter(blocks, list(map(Path, sys.argv[1:])) or PAGES):
        print(named, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            renew(named, Path(scratch))
