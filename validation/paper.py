"""The experiments of Caproni et al. (2011), with the paper's figures beside ours."""

from __future__ import annotations

import numpy as np
from astropy.io import fits
from matplotlib.figure import Figure

from cetasks import cefit
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, angle_between
from validation.synthetic import J1, J2, J3, OJ287_TWIN, Jet, from_paper, write_map

from .bench import Bench, as_rows, measured, real_map, table

NAMES = "I0", "x", "y", "a", "e", "theta"
# The paper's largest relative error over the components, in per cent, from its tables.
PAPER_WORST = {
    ("J1", False): (0.0, 0.0, 0.0, 0.0, 0.0, 0.02),
    ("J2", False): (0.0, 0.13, 0.05, 0.25, 0.0, 0.6),
    ("J1", True): (0.0, 0.15, 0.07, 0.31, 0.0, 0.47),
    ("J2", True): (2.8, 0.30, 0.30, 3.8, 4.6, 37),
    ("J3", True): (1.2, 0.15, 0.13, 1.25, 1.5, 6.8),
}
JETS = {"J1": J1, "J2": J2, "J3": J3, "OJ 287 twin": OJ287_TWIN}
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
    rows = []
    for name, noisy in [*PAPER_WORST, ("OJ 287 twin", True)]:
        jet = JETS[name]
        image = with_real_noise(jet) if noisy else jet.write("jet.fits")
        difference, truth = offsets(cefit(image, ncomp=len(jet.gaussians), method="ce"), jet)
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
        result = cefit(with_real_noise(jet), ncomp=bench.pick("2~7", "2~3"), method="ce")
        plane = result["ce"]["planes"][0]
        counts = [step["ncomp"] for step in plane["scan"]]
        for key, label in ("max", "largest residual"), ("sprod_sixth_root", "$S_{prod}^{1/6}$"):
            axes.semilogy(counts, [step[key] for step in plane["scan"]], "o-", label=label)
        axes.set(title=name, xlabel="Number of components", ylabel="Jy/beam")
        axes.legend(frameon=False)
        rows.append([name, len(jet.gaussians), plane["ncomp"]])
    figure.savefig(bench.figures / "scan.png", dpi=90)
    return (
        table(["jet", "true N, which the paper finds", "cefit's N"], rows)
        + "\n\n![Scans](../images/scan.png)"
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


EXPERIMENTS = [recovery, scan, sweep]
