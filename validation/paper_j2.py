"""The paper's main experiment: the classic method on noisy J2, at the paper's settings.

It takes most of an hour with numba, and many hours without. An interrupted run continues from the
checkpoint in build/; delete that to measure afresh.
"""

from __future__ import annotations

import time

import numpy as np
from astropy.io import fits

from cetasks import cefit
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.model.gaussians import FWHM_PER_SIGMA

from .bench import ROOT, Bench, table
from .paper import NAMES, offsets, with_real_noise
from .synthetic import J2

CHECKPOINT = ROOT / "build" / "classic_j2"
BOUNDS = {  # the paper's section 3.1.2
    "peak": [1e-4, 1.2],
    "x": [0, J2.shape[0] - 1],
    "y": [0, J2.shape[1] - 1],
    "major": [2.5 * FWHM_PER_SIGMA, 40 * FWHM_PER_SIGMA],
}
# The paper's fit and its 3 sigma errors, in the order of NAMES.
PAPER_FIT = (
    ((0.981, 0.016), (24.99, 0.01), (52.08, 0.06), (2.97, 0.02), (0.59, 0.01), (-69.26, 1.02)),
    ((0.514, 0.010), (26.92, 0.06), (46.14, 0.11), (3.32, 0.10), (0.68, 0.02), (-52.07, 1.24)),
    ((0.100, 0.002), (33.09, 0.11), (37.92, 0.09), (3.90, 0.11), (0.69, 0.03), (-6.34, 5.58)),
    ((0.300, 0.002), (36.00, 0.03), (28.03, 0.07), (5.01, 0.04), (0.75, 0.01), (70.07, 0.91)),
    ((0.050, 0.002), (22.95, 0.36), (19.98, 0.20), (8.00, 0.34), (0.80, 0.02), (18.85, 2.67)),
)


def _iterations_saved() -> int:
    return sum(len(np.load(path)["scores"]) for path in CHECKPOINT.glob("*.npz"))


def classic_j2(bench: Bench) -> str:
    image, before, start = with_real_noise(J2), _iterations_saved(), time.process_time()
    settings = bench.pick({"checkpoint": str(CHECKPOINT)}, {"niter": 5, "nsamples": 2000})
    result = cefit(image, ncomp=5, method="classic", bounds=BOUNDS, **settings)
    seconds, made = time.process_time() - start, _iterations_saved() - before
    difference, truth = offsets(result, J2)
    rows: list[list[object]] = []
    for number, (theirs, true) in enumerate(zip(PAPER_FIT, truth, strict=True)):
        rows += [
            [number + 1, "truth", *(f"{value:.4g}" for value in true)],
            ["", "paper", *(f"{value:g} ± {error:g}" for value, error in theirs)],
            ["", "classic", *(f"{value:.5g}" for value in true + difference[number])],
        ]
    values, errors = np.array(PAPER_FIT).transpose(2, 0, 1)
    within, published = (np.sum(np.abs(d) <= errors + 1e-9) for d in (difference, values - truth))
    noise = Moments.of(fits.getdata(image)[0, 0].T - J2.clean()).row(5, 1.0)
    runs = [
        [number, f"{len(scores):,}", f"{scores.min() / noise.sprod_sixth_root:.2f}"]
        for number, scores in enumerate(result["ce"]["planes"][0]["history"]["runs"], 1)
    ]
    pace = f" An iteration takes {seconds / made:.2f} s." if made else ""
    return "\n\n".join(
        [
            f"**{within} of 30** parameters are within the paper's 3 sigma errors of the truth; of "
            f"the paper's own fit, {published} are.{pace}",
            table(["run", "iterations", "sixth root of S_prod / the truth's"], runs),
            table(["#", "", *NAMES], rows),
        ]
    )


EXPERIMENTS = [classic_j2]
