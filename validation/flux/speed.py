"""ceflux beside a loop of imfit and Aegean's priorized fit, and how its cost grows."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from cetasks import ceflux
from cetasks.core.model.gaussians import Array
from validation.bench import Bench, Skipped, table
from validation.flux import campaign
from validation.flux.campaign import BEAM, RMS, Map

BOX = 10  # pixels on each side of a target for imfit; imstat has three times that
# Aegean runs in its own Python. Its start is not timed, as CASA's is not.
AEGEAN = """
import json, sys, time
from AegeanTools.source_finder import SourceFinder
start, fluxes = time.process_time(), []
for name in sys.argv[2:]:
    found = SourceFinder().priorized_fit_islands(
        name, name + ".csv", rms=float(sys.argv[1]), bkg=0.0, stage=1, ratio=1, cores=1,
        cube_index=0
    )
    by_name = {source.uuid: source.peak_flux for source in found}
    fluxes.append([by_name.get(f"s{n}", float("nan")) for n in range(40)])
json.dump([time.process_time() - start, fluxes], open("aegean.json", "w"))
"""


def _timed(call: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = call(*arguments, **named)
    return time.process_time() - start, result


def imfit_loop(
    maps: dict[str, Map], offsets: Array, with_noise: bool = True
) -> tuple[float, Array]:
    """The CPU time and the fluxes (maps, targets) of the usual script: imstat, then `xyabp`."""
    from casatasks import imfit, imstat

    start, fluxes = time.process_time(), []
    for name, grid in maps.items():
        for x, y in grid.pixels(offsets):
            inner, outer = (
                ",".join(
                    str(int(at)) for at in np.clip([x - r, y - r, x + r, y + r], 0, grid.side - 1)
                )
                for r in (BOX, 3 * BOX)
            )
            major, minor, pa = grid.beam
            Path("point.txt").write_text(
                f"{RMS}, {x}, {y}, {major}arcsec, {minor}arcsec, {pa}deg, xyabp\n"
            )
            rms = imstat(name, box=outer)["medabsdevmed"][0] * 1.4826 if with_noise else RMS
            result = imfit(name, box=inner, estimates="point.txt", rms=rms)
            fluxes.append(result["results"]["component0"]["flux"]["value"][0])
    return time.process_time() - start, np.reshape(fluxes, (len(maps), -1))


def _aegean(maps: dict[str, Map], offsets: Array) -> tuple[float, Array] | None:
    command = shutil.which("aegean")
    if command is None:
        return None
    for name, grid in maps.items():
        listed, (major, minor, pa) = campaign.as_targets(offsets), grid.beam
        listed.rename_column("name", "uuid")
        listed["island"], listed["source"], listed["peak_flux"] = np.arange(len(listed)), 0, RMS
        for key, value in ("a", major), ("b", minor), ("pa", pa):
            listed[key] = listed[f"psf_{key}"] = value
        listed.write(f"{name}.csv", overwrite=True)
    python = [str(Path(command).with_name("python")), "-c", AEGEAN, str(RMS), *maps]
    subprocess.run(python, check=True, capture_output=True, env=os.environ | {"PYTHONPATH": ""})
    seconds, fluxes = json.loads(Path("aegean.json").read_text())
    return seconds, np.array(fluxes)


def flux_speed(bench: Bench) -> str:
    """40 isolated points in maps of 512 x 512 pixels."""
    rng = np.random.default_rng(0)
    offsets, truth = campaign.lattice(40, 15 * BEAM, rng), RMS * rng.uniform(5, 50, 40)
    maps = {}
    for number in range(bench.pick(10, 1)):
        grid = Map(512, beam=(BEAM * rng.uniform(1.1, 1.4), BEAM, rng.uniform(-90, 90)))
        plane = grid.draw(grid.pixels(offsets), truth) + grid.noisy(rng)
        maps[grid.write(f"map{number}.fits", plane, number)] = grid
    targets = campaign.as_targets(offsets)
    ceflux(next(iter(maps)), targets)  # loads the modules, as each rival's are loaded
    seconds, result = _timed(ceflux, list(maps), targets)
    ours, errors = (
        result["fluxes"][key].value.data.reshape(40, -1).T for key in ("flux", "flux_err")
    )
    moved, fitted = _timed(ceflux, list(maps), targets, "fit")
    runs = {
        "imstat and imfit": bench.worker.call(imfit_loop, maps, offsets),
        "imfit alone": bench.worker.call(imfit_loop, maps, offsets, False),
        "Aegean, told the noise": _aegean(maps, offsets),
        "ceflux": (seconds, ours),
        "ceflux, `position='fit'`": (moved, fitted["fluxes"]["flux"].value.data.reshape(40, -1).T),
    }
    rows = [
        [
            title,
            f"{run[0]:.2f}",
            f"{seconds / run[0]:.3f}",
            f"{np.sqrt(np.nanmean((run[1] - truth) ** 2)) / RMS:.2f}",
            f"{np.nanmax(np.abs(run[1] - ours) / errors):.3f}",
        ]
        if run
        else [title, "skipped: no `aegean` on the PATH", "", "", ""]
        for title, run in runs.items()
    ]
    heading = "", "CPU (s)", "ceflux / this", "scatter / rms", "furthest from ceflux (errors)"
    return table(heading, rows)


def _sized(targets: int, planes: int) -> tuple[str, Table]:
    rng = np.random.default_rng(0)
    offsets = campaign.lattice(targets, 5 * BEAM, rng)
    grid = Map(int(2 * np.abs(offsets).max() + 12 * BEAM))
    sky = grid.draw(grid.pixels(offsets), np.full(targets, 20 * RMS))
    cube = [np.float32(sky + grid.noisy(rng)) for _ in range(planes)]
    return grid.write("sized.fits", cube, step=1e5), campaign.as_targets(offsets)


def flux_scaling(bench: Bench) -> str:
    """Memory is Python's and NumPy's peak, less the tables that are returned."""
    ceflux(*_sized(1, 1))
    rows = []
    sizes = [(100, 1), (1000, 1), (10_000, 1), (10, 10), (10, 100), (10, 1000)]
    for targets, planes in bench.pick(sizes, [(100, 1), (10, 10)]):
        arguments = _sized(targets, planes)
        seconds = _timed(ceflux, *arguments)[0]
        tracemalloc.start()
        result = ceflux(*arguments)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        each = f"{1e3 * seconds / len(result['fluxes']):.2f}"
        rows.append(
            [f"{targets:,}", f"{planes:,}", f"{seconds:.2f}", each, f"{(peak - kept) / 1e6:.1f}"]
        )
    return table(["targets", "planes", "CPU (s)", "for a row (ms)", "working memory (MB)"], rows)


def flux_workers(bench: Bench) -> str:
    """With fitted places, which takes two passes over the images."""
    try:
        from distributed import Client
    except ImportError:
        raise Skipped("Dask is not installed") from None
    rng = np.random.default_rng(0)
    offsets = campaign.lattice(9, 6 * BEAM, rng)
    images = campaign.epochs(offsets, np.full((6, 9), 20 * RMS), rng)
    arguments: tuple[Any, Any, Any] = images, campaign.as_targets(offsets), "fit"
    alone = ceflux(*arguments)
    with Client(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None
    ) as client:
        runs = {
            "two workers": ceflux(*arguments, workers=2),
            "a Dask client": ceflux(*arguments, executor=client),
        }

    def same(result: Any) -> bool:
        return all(
            result[key][name].tolist() == alone[key][name].tolist()
            for key in ("fluxes", "sources")
            for name in alone[key].colnames
        )

    return table(
        ["", "every cell as from one process"],
        [[k, "yes" if same(r) else "no"] for k, r in runs.items()],
    )


EXPERIMENTS = [flux_speed, flux_scaling, flux_workers]
