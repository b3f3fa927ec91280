"""The experiments of Caproni et al. (2011), with the paper's figures beside ours."""

from __future__ import annotations

import time
import timeit

import numpy as np
from astropy.io import fits
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from cetasks import cefit
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, angle_between
from cetasks.core.paper.population import Population
from validation.synthetic import J1, J2, J3, OJ287_TWIN, Jet, from_paper, write_map

from .bench import Bench, as_rows, measured, real_map, table
from .speed import cost

NAMES = "I0", "x", "y", "a", "e", "theta"
# The paper's largest relative error over the components, in per cent, from its tables.
PAPER_WORST = {
    ("J1", False): (0.0, 0.0, 0.0, 0.0, 0.0, 0.02),
    ("J2", False): (0.0, 0.13, 0.05, 0.25, 0.0, 0.6),
    ("J1", True): (0.0, 0.15, 0.07, 0.31, 0.0, 0.47),
    ("J2", True): (2.8, 0.30, 0.30, 3.8, 4.6, 37),
    ("J3", True): (1.2, 0.15, 0.13, 1.25, 1.5, 6.8),
}
# Its errors for noisy J1; a printed 0.00 is taken as 0.005.
J1_ERRORS = np.array(
    [
        [0.003, 0.005, 0.01, 0.01, 0.005, 0.08],
        [0.004, 0.04, 0.08, 0.06, 0.01, 0.74],
        [0.003, 0.10, 0.12, 0.08, 0.01, 1.35],
    ]
)
TEN_PER_CENT_FROM = (30, 10, 10, 50, 20, 20)  # the signal-to-noise ratios that the paper needed


def in_paper_terms(rows: Array) -> Array:
    eccentricity = np.sqrt(1 - (rows[:, 4] / rows[:, 3]) ** 2)
    theta = angle_between(rows[:, 5], 90)
    return np.column_stack([rows[:, :3], rows[:, 3] / FWHM_PER_SIGMA, eccentricity, theta])


def offsets(result: object, jet: Jet) -> tuple[Array, Array]:
    """Fit less truth, and the truth, in the paper's parameters."""
    truth = in_paper_terms(as_rows(jet.gaussians))
    difference = in_paper_terms(measured(result, truth)[0]) - truth
    difference[:, 5] = angle_between(difference[:, 5], 0)
    return difference, truth


def with_real_noise(jet: Jet, patch: int = 0) -> str:
    """The noise is cut from the empty edge of a MOJAVE map, and scaled to the paper's level."""
    sky = fits.getdata(real_map("0506+056.u.2009_06_03.icn.fits"))[0, 0].T
    corner = 20 + 45 * (patch % 9), (20, 400)[patch // 9 % 2]
    noise = sky[corner[0] :, corner[1] :][: jet.shape[0], : jet.shape[1]]
    return write_map("jet.fits", jet.clean() + noise * jet.rms / noise.std(), jet.beam)


def recovery(bench: Bench) -> str:
    jets = {"J1": J1, "J2": J2, "J3": J3, "OJ 287 twin": OJ287_TWIN}
    rows = []
    for name, noisy in [*PAPER_WORST, ("OJ 287 twin", True)]:
        jet = jets[name]
        image = with_real_noise(jet) if noisy else jet.write("jet.fits")
        difference, truth = offsets(cefit(image, ncomp=len(jet.gaussians)), jet)
        worst = 100 * np.abs(difference / truth).max(axis=0)
        theirs = [f" ({value:g})" for value in PAPER_WORST.get((name, noisy), ())] or [""] * 6
        cells = [f"{ours:.2g}{text}" for ours, text in zip(worst, theirs, strict=True)]
        rows.append([name, "real" if noisy else "none", *cells])
    return table(["jet", "noise", *NAMES], rows)


def scan(bench: Bench) -> str:
    figure = Figure((10, 2.8), layout="constrained")
    jets = {"J1": J1, "J2": J2, "OJ 287 twin": OJ287_TWIN}
    rows = []
    for axes, (name, jet) in zip(figure.subplots(1, 3), jets.items(), strict=True):
        plane = cefit(with_real_noise(jet), ncomp="2~7")["ce"]["planes"][0]
        counts = [step["ncomp"] for step in plane["scan"]]
        for key, label in ("max", "largest residual"), ("sprod_sixth_root", "$S_{prod}^{1/6}$"):
            axes.semilogy(counts, [step[key] for step in plane["scan"]], "o-", label=label)
        axes.set(title=name, xlabel="Number of components", ylabel="Jy/beam")
        axes.legend(frameon=False)
        rows.append([name, len(jet.gaussians), plane["ncomp"]])
    figure.savefig(bench.figures / "scan.png", dpi=90)
    return (
        table(["jet", "true N, which the paper finds", "cefit's N"], rows)
        + "\n\n![Scans](images/scan.png)"
    )


def sweep(bench: Bench) -> str:
    ratios, medians = (2, 5, 10, 20, 30, 50, 100), []
    for ratio in ratios:
        source = from_paper([(17.2, 48.1, 4.8, 0.85, 67.3, ratio * J1.rms)])
        jet, found = Jet(source, J1.shape, source[0, [3, 4, 4, 5]].reshape(2, 2), J1.rms), []
        for patch in range(bench.pick(18, 3)):
            result = cefit(with_real_noise(jet, patch), ncomp=1)
            if result["converged"]:
                difference, truth = offsets(result, jet)
                found.append(100 * np.abs(difference / truth)[0])
        medians.append((len(found), np.median(found, axis=0) if found else np.full(6, np.nan)))
    rows = [
        [ratio, count, *(f"{value:.2g}".replace("nan", "-") for value in errors)]
        for ratio, (count, errors) in zip(ratios, medians, strict=True)
    ]
    rows.append(["the paper is under 10 % from", "", *TEN_PER_CENT_FROM])
    return table(["peak / noise", f"fitted, of {bench.pick(18, 3)}", *NAMES], rows)


def classic(bench: Bench) -> str:
    x, y = np.indices(J2.shape).reshape(2, -1)
    rng, shape = np.random.default_rng(0), (45_000, 5)
    models = (
        rng.random(shape),
        rng.uniform(0, 50, (*shape, 2)),
        np.eye(2) / rng.uniform(3, 20, (*shape, 1, 1)),
    )
    with (
        Population(Pixels.at(x, y, J2.clean().ravel()), "sprod") as population,
        threadpool_limits(1),
    ):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            population.scores(*models, np.zeros(shape[0]))
            times.append(time.perf_counter() - start)
    exponents = -10 * rng.random((30, len(x)), np.float32)
    plain = min(timeit.repeat(lambda: np.exp(exponents), number=100)) / 100 / exponents.size
    each = np.median(times) / np.prod(shape) / len(x)
    memory = cost(J2.write("jet.fits", 0), ncomp=5, method="classic", niter=3, nruns=1)[2]
    text = (
        f"The kernel takes **{1e9 * each:.2f} ns** of wall time for each Gaussian and pixel, "
        f"{each / plain:.2f} of a bare float32 `exp` on one core. With J2's 45,000 samples the "
        f"whole process peaks at {memory:.0f} MB."
    )
    if bench.quick:
        return text
    bounds = {"peak": [2e-4, 2.1], "major": [2.5 * FWHM_PER_SIGMA, 40 * FWHM_PER_SIGMA]}
    run = bench.cefit(J1.write("jet.fits", 0), ncomp=3, method="classic", bounds=bounds)
    difference, truth = offsets(run.result, J1)
    iterations = [len(scores) for scores in run.result["ce"]["planes"][0]["history"]["runs"]]
    allowed = np.maximum(3 * J1_ERRORS, 0.01 * np.abs(truth))
    rows = [
        [number, *(f"{d:+.2g} ({e:g})" for d, e in zip(*pair, strict=True))]
        for number, pair in enumerate(zip(difference, J1_ERRORS, strict=True), 1)
    ]
    return (
        f"{text} Noisy J1 at the paper's settings and ranges ran for {iterations} iterations; "
        f"{np.sum(np.abs(difference) <= allowed)} of 18 parameters are within the paper's 3 sigma "
        f"or 1 %. Fit less truth, with the paper's 1 sigma:\n\n{table(['#', *NAMES], rows)}"
    )


EXPERIMENTS = [recovery, scan, sweep, classic]
