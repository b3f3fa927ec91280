"""Do the errors hold? Coverage over many draws of the noise, and the bias of a faint peak."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from cetasks import cefit
from cetasks.core.model.gaussians import Ellipse, pack
from validation.synthetic import J2, OJ287_TWIN, Jet

from .bench import Bench, as_rows, measured, table

COLUMNS = {"peak": 0, "flux": 6, "x": 1, "y": 2, "major": 3, "minor": 4}


def covered(jet: Jet, draws: int, errormode: str) -> np.ndarray:
    """For each component and column, the share of draws within one sigma of the truth."""
    truth = as_rows(jet.gaussians)
    fluxes = (
        truth[:, 0]
        * truth[:, 3]
        * truth[:, 4]
        / np.prod(as_rows(pack(1, 0, jet.beam)[None])[0, 3:5])
    )
    truth = np.column_stack([truth, fluxes])
    inside = []
    for seed in range(draws):
        result = cefit(
            jet.write("jet.fits", seed), ncomp=len(truth), errormode=cast(Any, errormode)
        )
        values, errors = measured(result, truth)
        inside.append(np.abs(values - truth) < errors)
    return np.mean(inside, axis=0)[:, list(COLUMNS.values())]


def coverage(bench: Bench) -> str:
    wide = J2.beam * 25
    jets = {"J2": J2, "OJ 287 twin": OJ287_TWIN}
    jets["one source five beams wide"] = Jet(
        pack(1, (64, 64), wide)[None], (128, 128), J2.beam, 0.02
    )
    rows = []
    for name, jet in jets.items():
        for mode in ("covariance", "condon"):
            shares = np.round(100 * covered(jet, bench.pick(300, 10), mode)).astype(int).T
            rows.append(
                [name, mode, *(" to ".join(map(str, sorted({min(s), max(s)}))) for s in shares)]
            )
    return table(["jet", "errormode", *COLUMNS], rows)


def bias(bench: Bench) -> str:
    rows = []
    for sigmas in (5, 10):
        beam = Ellipse(5, 4, 20).covariance
        jet = Jet(pack(1, (48.3, 47.6), beam)[None], (96, 96), beam, 1 / sigmas)
        for comptype in ("ellipse", "point"):
            found = []
            for seed in range(bench.pick(500, 10)):
                result = cefit(jet.write("faint.fits", seed), box="38,38,58,58", comptype=comptype)
                found += (
                    [measured(result, jet.gaussians)[0][0, [0, 6]]] if result["converged"] else []
                )
            peaks, fluxes = 100 * (np.array(found).T - 1)
            mean = f"{peaks.mean():+.1f} ± {peaks.std() / len(peaks) ** 0.5:.1f}"
            rows.append(
                [
                    sigmas,
                    comptype,
                    f"{len(found)} of {bench.pick(500, 10)}",
                    mean,
                    f"{np.median(fluxes):+.1f}",
                ]
            )
    return table(
        ["peak / noise", "comptype", "fitted", "mean peak bias (%)", "median flux bias (%)"], rows
    )


EXPERIMENTS = [coverage, bias]
