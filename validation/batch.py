"""Many maps on one process and on two."""

from __future__ import annotations

import time
import warnings
from pathlib import Path

from cetasks import fit_many

from .bench import Bench, real_cases, real_map, table


def batch(bench: Bench) -> str:
    names = list(dict.fromkeys(case["image"] for case in real_cases()))[: bench.pick(11, 2)]
    links = [Path(f"{copy}-{name}") for copy in range(bench.pick(6, 1)) for name in names]
    for link in links:
        link.symlink_to(real_map(link.name.partition("-")[2]))
    times, tables = [], []
    for workers in (1, 2):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            tables.append(fit_many(links, workers=workers, ncomp="auto").as_array().tobytes())
        times.append(time.perf_counter() - start)
    row = [
        len(links),
        *(f"{t:.1f}" for t in times),
        f"**{times[0] / times[1]:.2f}**",
        tables[0] == tables[1],
    ]
    return table(["maps", "one process (s)", "two (s)", "speed-up", "same table"], [row])


EXPERIMENTS = [batch]
