"""Whole task calls against imfit's, and how time and memory grow."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import cefit
from cetasks.casa.worker import Worker
from cetasks.core.model.gaussians import Ellipse, pack, shifted
from validation.synthetic import J2, Jet, random_jet, write_map

from .bench import Bench, Run, as_rows, from_rows, table


def _single(side: int) -> Jet:
    shape = J2.beam + Ellipse(5, 3, 40).covariance
    return Jet(pack(1, (side / 2 + 0.3, side / 2 - 0.4), shape)[None], (side, side), J2.beam, 0.01)


def _cube(name: str, channels: int, side: int) -> str:
    jet = _single(side)
    return write_map(name, np.stack([jet.noisy(seed) for seed in range(channels)], -1), jet.beam)


def speed(bench: Bench) -> str:
    rows = []

    def race(name: str, repeats: int, calls: Callable[[int], tuple[Run, Run]]) -> None:
        times = np.array(
            [[run.time for run in calls(seed)] for seed in range(bench.pick(repeats, 1))]
        )
        ratio = np.median(times[:, 0] / times[:, 1])
        rows.append([name, *(f"{t:.3f}" for t in np.median(times, axis=0)), f"**{ratio:.2f}**"])

    def against_truth(jet: Jet, seed: int) -> tuple[Run, Run]:
        image = jet.write("jet.fits", seed)
        ours = bench.cefit(image, ncomp=len(jet.gaussians))
        return ours, bench.imfit(image, from_rows(as_rows(jet.gaussians)))

    def alike(image: str, box: str = "") -> tuple[Run, Run]:
        return bench.cefit(image, box=box), bench.imfit(image, box=box)

    against_truth(J2, 0)  # both load the rest of their code
    race("J2; imfit from the truth", 15, lambda seed: against_truth(J2, seed))
    race(
        "12 knots; imfit from the truth", 9, lambda seed: against_truth(random_jet(12, seed), seed)
    )
    race(
        "one Gaussian, whole 512 x 512 map",
        5,
        lambda seed: alike(_single(512).write("one.fits", seed)),
    )
    box = "241,241,271,271"
    race(
        "the same in a 31 x 31 box",
        15,
        lambda seed: alike(_single(512).write("one.fits", seed), box),
    )
    channels = bench.pick(200, 20)
    cube = _cube("cube.fits", channels, 64)
    race(f"{channels} channels of 64 x 64", 3, lambda _: alike(cube))
    race("the same in a 31 x 31 box", 3, lambda _: alike(cube, "17,17,47,47"))
    return table(["case", "cefit (s)", "imfit (s)", "ratio"], rows)


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def _cost(image: str, arguments: dict[str, Any]) -> tuple[float, float, float]:
    """Seconds, the peak of extra memory in MB, and the whole peak. Linux only."""
    cefit(J2.write("warm.fits", 0), ncomp=5)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _status("VmRSS"), time.perf_counter()
    assert cefit(image, **arguments)["converged"].all()
    return time.perf_counter() - start, _status("VmHWM") - before, _status("VmHWM")


def cost(image: str, **arguments: Any) -> tuple[float, float, float]:
    with Worker() as fresh:
        return fresh.call(_cost, image, arguments)


def growth(bench: Bench) -> str:
    rows = []
    for side in bench.pick((512, 1024, 2048, 4096), (512, 1024)):
        jet = Jet(shifted(J2.gaussians, side / 2), (side, side), J2.beam, J2.rms)
        seconds, memory, _ = cost(jet.write("wide.fits", 0), ncomp=5)
        planes = memory / (4e-6 * side**2)
        per_pixel = f"{1e9 * seconds / side**2:.0f} ns a pixel"
        rows.append(
            [
                f"J2 in {side} x {side}",
                f"{seconds:.2f} ({per_pixel})",
                f"{memory:.0f} ({planes:.1f} planes)",
            ]
        )
    for channels in bench.pick((25, 100, 400), (10, 40)):
        seconds, memory, _ = cost(_cube("cube.fits", channels, 256))
        rows.append([f"{channels} channels of 256 x 256", f"{seconds:.2f}", f"{memory:.0f}"])
    first = 0.0
    for knots in bench.pick((5, 10, 20, 50), (5, 10)):
        images = (
            random_jet(knots, seed).write("jet.fits", seed) for seed in range(bench.pick(5, 1))
        )
        seconds = float(np.median([bench.cefit(image, ncomp=knots).time for image in images]))
        first = first or seconds
        square = f"{seconds / first:.1f} times; N squared is {(knots / 5) ** 2:.0f}"
        rows.append([f"{knots} knots", f"{seconds:.2f} ({square})", ""])
    return table(["case", "time (s)", "extra memory (MB)"], rows)


EXPERIMENTS = [speed, growth]
