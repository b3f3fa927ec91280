"""Do the errors hold? Their coverage over many draws of the noise."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from cetasks import cefit
from cetasks.core.model.gaussians import pack
from validation.synthetic import J2, OJ287_TWIN, Jet

from .bench import Bench, as_rows, measured, table

COLUMNS = {"peak": 0, "flux": 6, "x": 1, "y": 2, "major": 3, "minor": 4}


def pulls(jet: Jet, draws: int, errormode: str) -> np.ndarray:
    """Fit less truth, over the error: (draws, components, COLUMNS)."""
    truth = as_rows(jet.gaussians)
    fluxes = (
        truth[:, 0]
        * truth[:, 3]
        * truth[:, 4]
        / np.prod(as_rows(pack(1, 0, jet.beam)[None])[0, 3:5])
    )
    truth = np.column_stack([truth, fluxes])
    found = []
    for seed in range(draws):
        result = cefit(
            jet.write("jet.fits", seed), ncomp=len(truth), errormode=cast(Any, errormode)
        )
        values, errors = measured(result, truth)
        found.append((values - truth) / errors)
    return np.array(found)[..., list(COLUMNS.values())]


def coverage(bench: Bench) -> str:
    wide = J2.beam * 25
    jets = {"J2": J2, "OJ 287 twin": OJ287_TWIN}
    jets["one source five beams wide"] = Jet(
        pack(1, (64, 64), wide)[None], (128, 128), J2.beam, 0.02
    )
    rows = []
    for name, jet in jets.items():
        for mode in ("covariance", "condon"):
            found = pulls(jet, bench.pick(300, 10), mode)
            shares = np.round(100 * np.mean(np.abs(found) < 1, axis=0)).astype(int).T
            spans = [" to ".join(map(str, sorted({min(s), max(s)}))) for s in shares]
            rms = np.sqrt(np.mean(found**2, axis=(0, 1)))
            rows.append([name, mode, *spans, f"{rms.min():.2f} to {rms.max():.2f}"])
    return table(["jet", "errormode", *COLUMNS, "scatter over error"], rows)


EXPERIMENTS = [coverage]
