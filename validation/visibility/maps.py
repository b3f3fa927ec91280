"""cefit on a map beside ceuvfit on the visibilities that it was made from. Both fit circles."""

from __future__ import annotations

import os
import shutil
from typing import Any

import numpy as np

from cetasks import cefit, ceuvfit
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import tangent_offsets
from validation.bench import DATA, Bench, mended, share, table
from validation.visibility import simulate
from validation.visibility.common import label, nearest, random_jet, real_file

PAIRS = {
    **{
        f"0506+056.u.{date}.uvf": f"vlbi/0506+056.u.{date}.icn.fits"
        for date in ("2009_01_07", "2009_06_03", "2010_07_12")
    },
    "3C111_Q_2014_05_08.uvf": "vlbi/3C111_Q_2014_05_08.fits",
    "3C279MAY13.UVP": "more/3C279MAY13.IMAP",
    "3C84_2010-11-01.UVP": "vlbi/3C84_2010-11-01_BU_clean.fits",
    "J1800+7828_S_2020_11_18_pet_vis.fits": "epochs/J1800+7828_S_2020_11_18_pet_map.fits",
}
COVERAGES = "3C279MAY13.UVP", "M87_mojave.uvfits", "0235+164E_Ku.uvf"
SAME_PLACE = 0.5  # beams
FEW = 4  # components, as in the published models of 0506+056
PIXELS_PER_BEAM = 4  # across its minor axis
SIDE = 512


def rows_of(result: Any, centre: tuple[float, float]) -> tuple[Array, Array]:
    """Flux, east, north and size, in Jy and mas from `centre` (degrees); and their errors."""
    values, errors, (lon, lat) = [], [], np.radians(centre)
    for number, row in enumerate(result["ce"]["jet"]):
        place = result["results"][f"component{number}"]["shape"]["direction"]
        offset = tangent_offsets(lon, lat, place["m0"]["value"], place["m1"]["value"])
        spread = [1e3 * place["error"][axis]["value"] for axis in ("longitude", "latitude")]
        values.append([row["flux"], *np.divide(offset, simulate.MAS), row["size"]])
        errors.append([row["flux_error"], *spread, row["size_error"]])
    return np.array(values), np.array(errors)


def _differences(found: Array, reference: Array, beam: float) -> Array:
    """In flux as a percentage, and in position and size in beams."""
    apart = found - reference
    columns = (
        100 * apart[:, 0] / reference[:, 0],
        np.hypot(*apart.T[1:3]) / beam,
        apart[:, 3] / beam,
    )
    return np.abs(columns).T


def _medians(differences: Array) -> list[str]:
    medians = np.median(differences, axis=0) if len(differences) else [np.nan] * 3
    return [format(value, form) for value, form in zip(medians, (".1f", ".3f", ".3f"), strict=True)]


def _spread(pulls: Array) -> list[str]:
    """The rms in flux, position and size."""
    parts = pulls[:, 0], pulls[:, 1:3], pulls[:, 3]
    return [f"{np.sqrt(np.mean(np.square(part))):.2f}" for part in parts]


def _paired(on_map: Any, on_data: Any, data: simulate.Coverage) -> tuple[Array, Array]:
    """The differences of components that are each other's nearest, and those over the errors."""
    (theirs, their_errors), (ours, our_errors) = (
        rows_of(result, data.centre) for result in (on_map, on_data)
    )
    match = nearest(ours, theirs)
    differences = _differences(theirs[match], ours, data.beam)
    mutual = nearest(theirs, ours)[match] == np.arange(len(ours))
    paired = mutual & (differences[:, 1] < SAME_PLACE)
    pulls = (theirs[match] - ours) / np.hypot(our_errors, their_errors[match])
    return differences[paired], pulls[paired]


def _agreement(pairs: list[tuple[Array, Array]], count: int) -> list[str]:
    differences, pulls = map(np.vstack, zip(*pairs, strict=True))
    return [f"{len(pulls)} of {count}", *_medians(differences), " / ".join(_spread(pulls))]


def uv_real_maps(bench: Bench) -> str:
    totals, rows, few, many, total = [], [], [], [], 0
    for name, image in list(PAIRS.items())[: bench.pick(None, 1)]:
        vis, path = real_file(name), mended(str(DATA / image))
        data, on_data = simulate.read(vis), ceuvfit(vis)
        jets = cefit(path, ncomp="auto", comptype="circle")["ce"]["jet"], on_data["ce"]["jet"]
        fluxes, count = [sum(row["flux"] for row in jet) for jet in jets], len(jets[1])
        totals.append([label(name), *map(len, jets), *(f"{flux:.4g}" for flux in fluxes)])
        on_map = cefit(path, ncomp=FEW, comptype="circle")
        few.append(_paired(on_map, ceuvfit(vis, ncomp=FEW), data))
        many.append(_paired(cefit(path, ncomp=count, comptype="circle"), on_data, data))
        total += count
        rows.append([label(name), *_agreement(few[-1:], FEW)])
        rows.append(["", *_agreement(many[-1:], count)])
    rows.append([f"all, {FEW} components", *_agreement(few, FEW * len(few))])
    rows.append(["all, ceuvfit's N", *_agreement(many, total)])
    first = ["pair", "N, map", "N, visibilities", "total flux (Jy), map", "visibilities"]
    second = ["pair", "paired", "flux (%)", "position (beams)", "size (beams)"]
    return f"{table(first, totals)}\n\n{table([*second, 'difference over error'], rows)}"


def _windows(jet: Array, minor: float, major: float) -> list[str]:
    """What a careful user would draw: a circle around each knot. The beam's axes are in mas."""
    pixels = jet[:, 1:] * [-1, 1, 1] * PIXELS_PER_BEAM / minor + [SIDE // 2, SIDE // 2, 0]
    margin = PIXELS_PER_BEAM * major / minor
    return [f"circle[[{x:.1f}pix,{y:.1f}pix],{size + margin:.1f}pix]" for x, y, size in pixels]


def imaged(path: str, axes: tuple[float, float], jet: Array, noise: float) -> str:
    """Runs in the child: natural weights, and Hogbom's CLEAN in windows, down to the noise."""
    import casatasks

    shutil.rmtree("clean", ignore_errors=True)
    os.mkdir("clean")
    casatasks.importuvfits(path, "clean/jet.ms")
    casatasks.tclean(
        "clean/jet.ms",
        imagename="clean/jet",
        imsize=SIDE,
        cell=f"{axes[0] / PIXELS_PER_BEAM / 1000}arcsec",
        datacolumn="data",
        mask=_windows(jet, *axes),
        niter=3000,
        threshold=f"{noise}Jy",
        pblimit=-0.1,
    )
    return "clean/jet.image"


def uv_simulated_maps(bench: Bench) -> str:
    coverages, rows = [simulate.read(real_file(name)) for name in COVERAGES], []
    for name, gains in ("thermal noise", 0.0), ("3 % gains", 0.03):
        found: dict[str, list[tuple[bool, Array, Array]]] = {"cefit": [], "ceuvfit": []}
        for seed in range(bench.pick(24, 1)):
            coverage = coverages[seed % len(coverages)]
            jet, noise = random_jet(coverage, seed)
            coverage.observe(jet, noise, gains, seed).write("jet.uvf")
            image = bench.worker.call(imaged, "jet.uvf", coverage.beam_axes, jet, noise)
            for task, fit, source in ("cefit", cefit, image), ("ceuvfit", ceuvfit, "jet.uvf"):
                result = fit(source, ncomp="auto", maxcomp=10, comptype="circle")
                if not (right := len(result["ce"]["jet"]) == len(jet)):
                    result = fit(source, ncomp=len(jet), comptype="circle")
                values, errors = rows_of(result, coverage.centre)
                match = nearest(jet, values)
                differences = _differences(values[match], jet, coverage.beam)
                paired = differences[:, 1] < SAME_PLACE
                pulls = (values[match] - jet) / errors[match]
                found[task].append((right, differences, pulls[paired]))
        for task, runs in found.items():
            differences, pulls = (np.vstack([run[part] for run in runs]) for part in (1, 2))
            counts = share([run[0] for run in runs]), f"{len(pulls)} of {len(differences)}"
            rows.append([name, task, *counts, *_medians(differences), " / ".join(_spread(pulls))])
    heading = ["data", "task", "right N", "found", "flux (%)", "position (beams)", "size (beams)"]
    return table([*heading, "scatter over error"], rows)


EXPERIMENTS = [uv_real_maps, uv_simulated_maps]
