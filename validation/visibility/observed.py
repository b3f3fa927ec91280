"""Real visibilities: the best known fits, and the same fit through a MeasurementSet."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from validation.bench import Bench, table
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
        figures = (
            f"{best:.5g}",
            f"{100 * max(max(found) / best - 1, 0):.2f}",
            f"{np.median(times):.1f}",
        )
        rows.append([label(path), case["ncomp"], *figures])
    heading = ["file", "N", "best known", "worst excess (%)", "time (s)"]
    return (
        f"{table(heading, rows)}\n\n**{sum(near)} of {len(near)}** runs are within "
        f"{100 * NEAR_BEST:g} % of the best known, and {sum(below)} of {len(below)} are below the "
        "published model."
    )


def uv_other_fits(bench: Bench) -> str:
    excesses = []
    for case in list({case["file"]: case for case in _cases()}.values())[bench.pick(0, -1) :]:
        path = real_file(case["file"])
        for comptype, count in ("circle", case["ncomp"] + 2), ("ellipse", case["ncomp"] // 2 + 1):
            call = {"ncomp": count, "comptype": comptype, "uvrange": ">500km", **PLAIN}
            found = [timed(path, seed=seed, **call)[0]["chi2"] for seed in range(bench.pick(3, 1))]
            best = min(*found, timed(path, seed=9, effort=3, **call)[0]["chi2"])
            excesses += [value / best - 1 for value in found]
    return (
        f"{np.less(excesses, NEAR_BEST).sum()} of {len(excesses)} runs are within "
        f"{100 * NEAR_BEST:g} % of the best, and the worst is {100 * max(excesses):.2f} % above it."
    )


def _cases() -> list[dict[str, Any]]:
    return json.loads(Path(real_file("best_fits.json")).read_text())


def _import(path: str, name: str) -> None:
    import casatasks

    casatasks.importuvfits(path, name)


def uv_imported(bench: Bench) -> str:
    files, changes = calibrated_files()[: bench.pick(None, 1)], []
    for number, path in enumerate(files):
        try:
            bench.worker.call(_import, path, f"{number}.ms")
        except RuntimeError:
            continue
        given, imported = (timed(vis, ncomp=3, **PLAIN)[0] for vis in (path, f"{number}.ms"))
        apart = np.abs(values(given) - values(imported)) / values(given, "_error")
        changes.append([given["nvis"] == imported["nvis"], apart.max()])
    same, apart = np.transpose(changes)
    return (
        f"`importuvfits` reads {len(changes)} of {len(files)} files, and {same.sum():.0f} keep "
        f"their number of visibilities. No value changes by over {apart.max():.3f} of its error."
    )


EXPERIMENTS = [uv_best_fits, uv_other_fits, uv_imported]
