"""Time beside uvmodelfit, and time and memory for large data."""

from __future__ import annotations

import os
import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from cetasks.casa.worker import Worker
from validation.bench import Bench, table
from validation.visibility import simulate
from validation.visibility.common import real_file, timed

REPEATS = 3


def _beside_uvmodelfit(path: str, repeats: int) -> dict[str, list[float]]:
    """Runs in the child, since uvmodelfit prints."""
    import casatasks

    casatasks.importuvfits(path, "data.ms")
    times: dict[str, list[float]] = {}
    for seed in range(repeats):
        start = time.process_time()
        casatasks.uvmodelfit("data.ms", niter=20, comptype="G", sourcepar=[3, 0, 0, 5e-4, 0.9, 0])
        times.setdefault("uvmodelfit, one ellipse from a guess", []).append(
            time.process_time() - start
        )
        for count, comptype, name in (1, "ellipse", "one ellipse"), (11, "circle", "11 circles"):
            for gainerror in "auto", 0:
                seconds = timed(
                    "data.ms", ncomp=count, comptype=comptype, gainerror=gainerror, seed=seed
                )[1]
                times.setdefault(f"ceuvfit, {name}, `gainerror={gainerror!r}`", []).append(seconds)
    return times


def uv_speed(bench: Bench) -> str:
    path = real_file("3C111_U_2014_05_08.uvf")
    times = bench.worker.call(_beside_uvmodelfit, path, bench.pick(REPEATS, 1))
    medians = {name: float(np.median(seconds)) for name, seconds in times.items()}
    unit = next(iter(medians.values()))
    rows = [[name, f"{seconds:.2f}", f"{seconds / unit:.2f}"] for name, seconds in medians.items()]
    return table(["call", "time (s)", "ratio"], rows)


def _large(path: str, call: dict[str, str]) -> tuple[int, int, float, float]:
    """Runs in a child of its own, whose peak memory is the last figure, in bytes."""
    ce, seconds = timed(path, residual="residual.fits", **call)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return ce["nvis"], ce["ncomp"], seconds, 1024 * float(peak[1] if peak else "nan")


def uv_large(bench: Bench) -> str:
    rows = []
    everything = {"timebin": "30s", "stokes": "IQUV"}
    for samples, call in bench.pick(((24, {}), (240, {}), (240, everything)), ((2, everything),)):
        coverage = simulate.vlba(scans=30, samples=samples, bands=32)
        coverage = coverage.observe(simulate.JET, 1e-4, 0.03)
        hands = coverage.values.astype("c8")[..., None] * np.array([1, 1, 0.1, 0.1], "f4")
        replace(coverage, hands=hands if call else None).write("large.uvf")
        del coverage, hands
        with Worker() as worker:
            count, found, seconds, memory = worker.call(_large, "large.uvf", call)
        os.remove("large.uvf")
        each = f"{1e6 * seconds / count:.1f}"
        asked = ", ".join(f"`{name}={value!r}`" for name, value in call.items())
        rows.append([f"{count:,}", asked, found, f"{seconds:.1f}", each, f"{memory / 1e9:.2f}"])
    return table(
        ["visibilities", "with", "N", "time (s)", "for a million (s)", "peak memory (GB)"], rows
    )


EXPERIMENTS = [uv_speed, uv_large]
