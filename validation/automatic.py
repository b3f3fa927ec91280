"""ncomp='auto' on whole real maps, beside Difmap's models and PyBDSF."""

from __future__ import annotations

import time

import numpy as np
from astropy.io import fits

from cetasks import cefit
from cetasks.casa.bootstrap import tools

from . import pybdsf
from .bench import DATA, Bench, Run, Skipped, mended, real_cases, real_map, short, table

# Components, total flux in Jy, and largest residual over the peak.
DIFMAP = {
    "0506+056.u.2009_01_07.icn.fits": (4, 0.534, 0.009),
    "0506+056.u.2009_06_03.icn.fits": (4, 0.585, 0.009),
    "0506+056.u.2010_07_12.icn.fits": (4, 0.422, 0.020),
    "3C111_Q_2014_05_08.fits": (9, 2.652, 0.020),
    "NGC1052_U_map.fits": (13, 0.839, 0.023),
}


def _span(values: list[float], form: str) -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def _largest_residual(image: str, run: Run) -> float:
    tool = tools().image()
    tool.open(mended(image))
    copy = tool.subimage()
    peak = copy.getchunk().max()
    copy.modify(run.result["results"], subtract=True, list=False)
    largest = np.abs(copy.getchunk()).max() / peak
    copy.done(), tool.done()
    return float(largest)


def difmap(bench: Bench) -> str:
    rows = []
    for name, (count, flux, residual) in list(DIFMAP.items())[: bench.pick(5, 1)]:
        image = real_map(name)
        runs = [bench.cefit(image, ncomp="auto", seed=seed) for seed in range(bench.pick(5, 1))]
        fluxes = [sum(row["flux"] for row in run.result["ce"]["jet"]) for run in runs]
        residuals = [100 * _largest_residual(image, run) for run in runs]
        ours = (
            _span([run.ncomp for run in runs], "d"),
            _span(fluxes, ".3f"),
            _span(residuals, ".1f"),
        )
        rows.append([short(name), ours[0], count, ours[1], flux, ours[2], f"{100 * residual:.1f}"])
    heading = [
        "map",
        "N",
        "Difmap",
        "flux (Jy)",
        "Difmap",
        "largest residual (% of peak)",
        "Difmap",
    ]
    return table(heading, rows)


def circles(bench: Bench) -> str:
    image = real_map("0506+056.u.2009_06_03.icn.fits")
    result = bench.cefit(image, ncomp=4, comptype="circle").result
    model = fits.getdata(DATA / "difmap" / "0506+056.u.2009_06_03.modelfit.fits", "AIPS CC")
    places = 3.6e6 * np.column_stack([model["DELTAX"], model["DELTAY"]])
    places -= places[model["FLUX"].argmax()]
    rows = []
    ours = sorted(result["ce"]["jet"], key=lambda row: row["r"])
    for row, index in zip(ours, np.argsort(np.hypot(*places.T)), strict=True):
        size = result["deconvolved"][f"component{row['component']}"]["shape"].get("majoraxis")
        mine = row["flux"], row["r"], row["eta"], 1000 * size["value"] if size else 0
        polar = np.hypot(*places[index]), np.degrees(np.arctan2(*places[index]))
        theirs = model["FLUX"][index], *polar, 3.6e6 * model["MAJOR AX"][index]
        forms = ".3f", ".2f", ".0f", ".2f"
        rows.append(
            [format(v, f) for *pair, f in zip(mine, theirs, forms, strict=True) for v in pair]
        )
    names = "flux (Jy)", "r (mas)", "eta (deg)", "FWHM (mas)"
    return table([text for name in names for text in (name, "Difmap")], rows)


def peer(bench: Bench) -> str:
    if not pybdsf.AVAILABLE:
        raise Skipped("PyBDSF is not installed: pip install '.[bdsf]'")
    rows, ratios = [], []
    for name in list(dict.fromkeys(case["image"] for case in real_cases()))[: bench.pick(11, 1)]:
        ours, theirs = bench.cefit(real_map(name), ncomp="auto"), pybdsf.fit(bench, real_map(name))
        ratios += [ours.time / theirs.time] if theirs.result or theirs.time > bench.limit else []
        cells = [
            (run.ncomp or "-", f"{run.rss:.3g}".replace("nan", "-"), f"{run.time:.2f}")
            for run in (ours, theirs)
        ]
        rows.append([short(name), *cells[0], *cells[1]])
    heading = ["map", "cefit N", "RSS", "s", "PyBDSF N", "RSS", "s"]
    verdict = f"cefit takes a median **{np.median(ratios):.3f}** of PyBDSF's time."
    return f"{verdict}\n\n{table(heading, rows)}"


def crowded(bench: Bench) -> str:
    """A Galactic field whose diffuse emission joins everything into one island."""
    real_map("")
    start = time.process_time()
    result = cefit(
        DATA / "survey" / "magpis_galactic.fits", ncomp="auto", maxcomp=bench.pick(20, 3)
    )
    seconds, (plane,) = time.process_time() - start, result["ce"]["planes"]
    rms = 1e3 * (plane["rss"] / plane["npixels"]) ** 0.5
    left = f"{plane['ncomp']} components leave {rms:.3f} mJy/beam rms"
    return f"{left}, in **{seconds:.1f} s** of CPU time."


EXPERIMENTS = [difmap, peer, circles, crowded]
