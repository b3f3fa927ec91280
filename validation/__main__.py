"""python -m validation [--quick] [experiment ...]

A module lists its experiments in EXPERIMENTS. A full run rewrites their tables in docs/, between
`<!-- name -->` and `<!-- end -->`. A quick one writes to build/validation. With no names it runs
all but the paper's classic method, which takes hours by itself.
"""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from cetasks.casa.bootstrap import keep_no_log

keep_no_log()

from cetasks.casa.worker import Worker  # noqa: E402

from .bench import DATA, ROOT, Bench, Skipped  # noqa: E402

EXPERIMENTS: dict[str, Callable[[Bench], str]] = {
    experiment.__name__: experiment
    for module in pkgutil.walk_packages([str(ROOT / "validation")], "validation.")
    if module.name != "validation.__main__"
    for experiment in getattr(importlib.import_module(module.name), "EXPERIMENTS", [])
}
ONLY_BY_NAME = {"classic_j2"}


def _record(name: str, text: str, folder: Path) -> None:
    """Put the text between the experiment's markers, on whichever page has them."""
    for page in folder.rglob("*.md"):
        before, marker, rest = page.read_text().partition(f"<!-- {name} -->\n")
        if marker:
            page.write_text(before + marker + text + "\n" + rest[rest.index("<!-- end") :])
            print(f"Written to {page}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few cases and seeds")
    parser.add_argument("names", nargs="*", metavar="experiment", help=", ".join(EXPERIMENTS))
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {', '.join(sorted(unknown))}")
    page = ROOT / ("build/validation" if options.quick else "docs") / "benchmarks.md"
    (page.parent / "images").mkdir(parents=True, exist_ok=True)
    if options.quick:
        page.write_text("".join(f"## {n}\n\n<!-- {n} -->\n<!-- end -->\n\n" for n in EXPERIMENTS))
    usual = [name for name in EXPERIMENTS if options.quick or name not in ONLY_BY_NAME]
    skipped = []
    for name in options.names or usual:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch, Worker() as worker:
            os.chdir(scratch)
            try:
                limit = 10 if options.quick else 60
                text = EXPERIMENTS[name](
                    Bench(options.quick, page.parent / "images", worker, limit)
                )
            except (Skipped, FileNotFoundError) as reason:
                if isinstance(reason, FileNotFoundError) and str(DATA) not in str(reason):
                    raise
                print(f"## {name}\n\nSkipped: {reason}\n", flush=True)
                skipped.append(name)
                continue
            finally:
                os.chdir(ROOT)
        print(f"## {name} ({time.perf_counter() - start:.0f} s)\n\n{text}\n", flush=True)
        _record(name, text, page.parent)
    if skipped:
        print(f"Skipped, so their tables are as they were: {', '.join(skipped)}")


main()
