"""Real visibilities: the best known fits, and the automatic choice."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from cetasks.core.model.gaussians import Array
from validation.bench import Bench, share, table
from validation.visibilities import simulate
from validation.visibilities.common import label, real_file, timed

NEAR_BEST = 0.003
UNCALIBRATED = "SR1_3C279_2017_101_hi_hops_netcal_StokesI.uvfits"


def model_rows(path: str) -> Array:
    """The circles of a Difmap model, as a jet."""
    lines = [line for line in Path(path).read_text().splitlines() if not line.startswith("!")]
    flux, radius, theta, size = np.loadtxt([line.replace("v", "") for line in lines], ndmin=2).T[:4]
    theta = np.radians(theta)
    return np.column_stack([flux, radius * np.sin(theta), radius * np.cos(theta), size])


def chi2(data: simulate.Coverage, jet: Array) -> float:
    misfit = data.weights * np.abs(data.values - data.predict(jet)) ** 2
    return float(misfit.sum() / (2 * np.count_nonzero(data.weights) - np.size(jet)))


def uv_best_fits(bench: Bench) -> str:
    rows, near, below = [], [], []
    for case in json.loads(Path(real_file("best_fits.json")).read_text())[bench.pick(0, -3) :]:
        path, best = real_file(case["file"]), case["chi2"]
        data, found, times = simulate.read(path), [], []
        if abs(chi2(data, case["components"]) / best - 1) > 1e-4:
            raise RuntimeError(f"the harness does not reproduce the chi-squared of {path}")
        for seed in range(bench.pick(5, 1)):
            call = {"ncomp": case["ncomp"], "gainerror": 0, "exportfiles": ["fit.mod"]}
            times.append(timed(path, seed=seed, **call)[1])
            found.append(chi2(data, model_rows("fit.mod")))
        near += [value < (1 + NEAR_BEST) * best for value in found]
        published = case.get("published_chi2")
        below += [value < published for value in found] if published else []
        figures = [f"{n:.5g}" if n else "" for n in (published, best, min(found), max(found))]
        rows.append([label(path), case["ncomp"], *figures, f"{np.median(times):.1f}"])
    heading = ["file", "N", "published", "best known", "best seed", "worst seed", "time (s)"]
    return (
        f"{table(heading, rows)}\n\n{sum(near)} of {len(near)} runs ({share(near)}) are within "
        f"{100 * NEAR_BEST:g} % of the best known, and {sum(below)} of {len(below)} are below the "
        "published model."
    )


def uv_automatic(bench: Bench) -> str:
    cases, rows = json.loads(Path(real_file("best_fits.json")).read_text()), []
    names = [*sorted({case["file"] for case in cases}), UNCALIBRATED]
    for name in names[: bench.pick(None, 1)]:
        ce, seconds = timed(real_file(name))
        figures = [f"{ce[key]:.4g}" for key in ("chi2", "chi2_with_gains", "chi2_thermal")]
        gains = f"{100 * ce['gainerror']:.2f}", f"{ce['phaseerror']:.2f}"
        warnings = " ".join(text.split(":")[0].split(". ")[0] + "." for text in ce["warnings"])
        rows.append([label(name)[:22], ce["ncomp"], *figures, *gains, f"{seconds:.1f}", warnings])
    heading = ["file", "N", "chi²", "with gains", "thermal", "gain error (%)", "phase error (deg)"]
    return table([*heading, "time (s)", "warnings"], rows)


EXPERIMENTS = [uv_best_fits, uv_automatic]
