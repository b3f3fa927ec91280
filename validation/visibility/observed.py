"""Real visibilities: the best known fits, and the same fit through a MeasurementSet."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from validation.bench import Bench, share, table
from validation.visibility import simulate
from validation.visibility.common import calibrated_files, label, real_file, timed, values

NEAR_BEST = 0.003
PLAIN = {"gainerror": 0, "errormode": "covariance"}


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
    for case in _cases()[bench.pick(0, -3) :]:
        path, best = real_file(case["file"]), case["chi2"]
        data, found, times = simulate.read(path), [], []
        if abs(chi2(data, case["components"]) / best - 1) > 1e-4:
            raise RuntimeError(f"the harness does not reproduce the chi-squared of {path}")
        for seed in range(bench.pick(5, 1)):
            call = {"ncomp": case["ncomp"], "exportfiles": ["fit.mod"], **PLAIN}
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


def uv_other_fits(bench: Bench) -> str:
    rows, near = [], []
    for case in list({case["file"]: case for case in _cases()}.values())[bench.pick(0, -1) :]:
        path, row = real_file(case["file"]), [label(case["file"])]
        for comptype, count in ("circle", case["ncomp"] + 2), ("ellipse", case["ncomp"] // 2 + 1):
            call = {"ncomp": count, "comptype": comptype, "uvrange": ">500km", **PLAIN}
            found = [timed(path, seed=seed, **call)[0]["chi2"] for seed in range(bench.pick(3, 1))]
            best = min(*found, timed(path, seed=9, effort=3, **call)[0]["chi2"])
            near += [value < (1 + NEAR_BEST) * best for value in found]
            row += [count, f"{100 * (max(found) / best - 1):.2f}"]
        rows.append(row)
    heading = ["file", "circles", "worst excess (%)", "ellipses", "worst excess (%)"]
    return (
        f"{table(heading, rows)}\n\n{sum(near)} of {len(near)} runs ({share(near)}) are within "
        f"{100 * NEAR_BEST:g} % of the best."
    )


def _cases() -> list[dict[str, Any]]:
    return json.loads(Path(real_file("best_fits.json")).read_text())


def _import(path: str, name: str) -> None:
    import casatasks

    casatasks.importuvfits(path, name)


def uv_imported(bench: Bench) -> str:
    rows = []
    for number, name in enumerate(calibrated_files()[: bench.pick(None, 1)]):
        try:
            bench.worker.call(_import, real_file(name), f"{number}.ms")
        except RuntimeError:
            rows.append([label(name), "", "`importuvfits` fails", "", ""])
            continue
        given, imported = (timed(vis, ncomp=3)[0] for vis in (real_file(name), f"{number}.ms"))
        apart = np.abs(values(given) - values(imported)) / values(given, "_error")
        change = abs(imported["chi2"] / given["chi2"] - 1)
        counts = given["nvis"], imported["nvis"]
        rows.append([label(name), *counts, f"{change:.0e}", f"{apart.max():.3f}"])
    heading = ["file", "visibilities", "after import", "relative change of chi²"]
    return table([*heading, "largest change of a value, in errors"], rows)


EXPERIMENTS = [uv_best_fits, uv_other_fits, uv_imported]
