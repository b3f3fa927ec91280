"""Connected arrays: agreement with uvmodelfit, light curves, spectra, polarisation, detection."""

from __future__ import annotations

import shutil
import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.constants import c as LIGHT
from scipy.special import j1

from cetasks import ceuvfit
from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC, tangent_offsets
from validation.bench import Bench, share, table
from validation.visibility import simulate
from validation.visibility.common import timed
from validation.visibility.predicted import CENTRE, predicted

# Our type, casatools' and uvmodelfit's, and the source: flux, east, north, major, minor and pa.
SHAPES = (
    ("point", "point", "P", [0.01, 5, -3]),
    ("ellipse", "Gaussian", "G", [0.01, 5, -3, 6, 3, 30]),
    ("disk", "Disk", "D", [0.01, 5, -3, 12, 6, 30]),
)
SIGMA = 0.005  # Jy, in one correlation
PLACED = {"east": "5arcsec", "north": "-3arcsec", "fixed": ["east", "north"]}
STARTS = 0.001, 0.1, 10, 1000  # times the true flux
NOISE, PLACE, INDEX, STOKES = 5e-5, (5000, -3000), -0.7, (0.05, -0.03, 0.02)  # Jy/beam, and mas


def described(component: Any) -> tuple[Array, Array]:
    """Flux, east, north and any major, minor and pa of a component's record; and their errors."""
    shape, flux = component["shape"], component["flux"]
    place = shape["direction"]
    offsets = np.array(tangent_offsets(*CENTRE, place["m0"]["value"], place["m1"]["value"]))
    values = [flux["value"][0], *offsets / ARCSEC]
    errors = [flux["error"][0], *(place["error"][k]["value"] for k in ("longitude", "latitude"))]
    with Session() as session:
        quanta = session.tool("quanta")
        for key, unit in ("majoraxis", "arcsec"), ("minoraxis", "arcsec"), ("positionangle", "deg"):
            if key in shape:
                values.append(quanta.convert(shape[key], unit)["value"] % 180)
                errors.append(quanta.convert(shape[key + "error"], unit)["value"])
    return np.array(values), np.array(errors)


def chi2(vis: str, values: Array, disk: bool) -> float:
    """Of one component as `described` gives it, in one channel and units of the noise."""
    with Session() as session:
        main = session.tool("table")
        main.open(vis)
        (u, v, w), data = main.getcol("UVW") * 5e9 / LIGHT * ARCSEC, main.getcol("DATA")[[0, 3], 0]
    flux, east, north, major, minor, pa = np.append(values, [0, 0, 0])[:6]
    sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
    z = np.pi * np.hypot(major * (u * sin + v * cos), minor * (u * cos - v * sin))
    turns = u * east + v * north - w * (east**2 + north**2) * ARCSEC / 2
    model = (
        flux
        * np.exp(2j * np.pi * turns)
        * (2 * j1(z) / z if disk else np.exp(-(z**2) / np.log(16)))
    )
    return float(np.sum(np.abs(data - model) ** 2) / SIGMA**2)


def uvmodelfit(vis: str, kind: str, source: list[float]) -> Any:
    """Runs in the child, since it prints. Its component's record, from a start at `source`."""
    import casatasks

    start = [*source[:4], source[4] / source[3], source[5]] if kind != "P" else source
    listing = f"{vis}.cl"
    shutil.rmtree(listing, ignore_errors=True)
    casatasks.uvmodelfit(vis, niter=20, comptype=kind, sourcepar=start, outfile=listing)
    with Session() as session:
        listed = session.tool("componentlist")
        listed.open(listing)
        return listed.getcomponent(0)


def uv_uvmodelfit(bench: Bench) -> str:
    rows = []
    for comptype, kind, letter, source in SHAPES[bench.pick(0, 2) :]:
        vis = predicted(f"{comptype}.ms", [source], channels=1, noise=SIGMA, kind=kind)
        call: dict[str, Any] = {"comptype": comptype, "gainerror": 0}
        ours, errors = described(ceuvfit(vis, **call)["results"]["component0"])
        theirs, restarted = (
            described(bench.worker.call(uvmodelfit, vis, letter, start))[0]
            for start in (source, ours.tolist())
        )
        worse = chi2(vis, theirs, letter == "D") - chi2(vis, ours, letter == "D")
        start = {"east": f"{source[1]}arcsec", "north": f"{source[2]}arcsec"}
        started = np.array(
            [
                described(fit["results"]["component0"])
                for factor in STARTS
                for fit in [
                    ceuvfit(vis, estimates=[start | {"flux": factor * source[0]}], ncomp=0, **call)
                ]
            ]
        )
        apart = theirs - ours, restarted - ours, started[:, 0] - ours, started[:, 1] - errors
        rows.append([comptype, *(f"{np.abs(x / errors).max():.3f}" for x in apart), f"{worse:.3f}"])
    heading = ["shape", "uvmodelfit from the truth", "from our fit", "our starts, values"]
    heading += ["our starts, errors", "its chi² less ours, from the truth"]
    return table(heading, rows)


def flaring(gains: float, seed: int, flare: float = 1.0) -> tuple[simulate.Coverage, Array]:
    """A polarised point of 10 mJy at 4 to 8 GHz that flares in one scan; and each scan's flux."""
    coverage = replace(simulate.compact(samples=2, bands=4), frequencies=np.linspace(4e9, 8e9, 4))
    curve = 0.01 * (1 + flare * (np.arange(8) == 3))
    fluxes = curve[coverage.scan, None] * (coverage.frequencies / 6e9) ** INDEX
    return coverage.polarise([[fluxes, *PLACE, 0]], STOKES, NOISE, gains, seed), curve


def uv_spectra(bench: Bench) -> str:
    rows, names = [], ["index", "q", "u", "v", "pol_fraction", "pol_angle"]
    for gains in 0.0, 0.03:
        pulls, measured = [], []
        for seed in range(bench.pick(100, 2)):
            coverage, curve = flaring(gains, seed)
            start = [{"east": f"{PLACE[0]}mas", "north": f"{PLACE[1]}mas"}]
            call = {"estimates": start, "ncomp": 0, "comptype": "point", "stokes": "IQUV"}
            ce = timed(coverage.write("star.uvf"), timebin="scan", **call)[0]
            row, (q, u, _) = ce["jet"][0], STOKES
            truth = [
                INDEX,
                *curve.mean() * np.array(STOKES),
                np.hypot(q, u),
                np.degrees(np.arctan2(u, q)) / 2,
            ]
            own = [
                (row[name] - true) / row[f"{name}_error"]
                for name, true in zip(names, truth, strict=True)
            ]
            bins = [
                (b["flux"] - true) / b["flux_error"]
                for b, true in zip(ce["bins"], curve, strict=True)
            ]
            pulls.append(bins + own)
            measured.append(ce["gainerror"])
        squares = np.square(pulls).mean(axis=0)
        scatter = np.sqrt([np.delete(squares[:8], 3).mean(), squares[3], *squares[8:]])
        gain = f"{100 * np.median(measured):.1f} %"
        rows.append([f"{100 * gains:.0f} %", len(pulls), *(f"{s:.2f}" for s in scatter), gain])
    heading = [
        "gains",
        "draws",
        "quiet scans",
        "flare",
        "index",
        "Q",
        "U",
        "V",
        "fraction",
        "angle",
    ]
    return table([*heading, "median gain error"], rows)


def uv_detection(bench: Bench) -> str:
    coverage, rows = simulate.compact(samples=2, bands=1), []
    beam, box = coverage.beam, {"east": ["-2arcsec", "2arcsec"], "north": ["-2arcsec", "2arcsec"]}
    cases: list[tuple[str, float, float, int, dict[str, Any]]] = [
        ("noise alone", 0, 0, 100, {}),
        ("noise alone, points within 2 arcsec", 0, 0, 100, {"bounds": box, "comptype": "point"}),
        ("7 sigmas, 30 beams out", 7, 30, 20, {}),
        ("-7 sigmas, 30 beams out", -7, 30, 20, {}),
    ]
    for name, sigmas, beams, draws, call in cases:
        found, right = [], []
        for seed in range(bench.pick(draws, 1)):
            place = beams * beam * np.array([np.sin(seed), np.cos(seed)])
            coverage.observe([[sigmas * NOISE, *place, 0]], NOISE, 0, seed).write("sky.uvf")
            jet = timed("sky.uvf", **call)[0]["jet"]
            found.append(bool(jet))
            near = [np.hypot(*(place - [row["east"], row["north"]])) < beam for row in jet]
            right.append(near == [True] and jet[0]["flux"] * sigmas > 0)
        rows.append([name, len(found), share(found), share(right) if sigmas else ""])
    return table(["sky", "draws", "something found", "the source alone"], rows)


def _light_curve(steps: int, repeats: int) -> tuple[int, dict[str, float]]:
    """Runs in the child, since uvmodelfit prints."""
    import casatasks

    vis = predicted("star.ms", [[0.01, 5, -3]], stations=27, steps=steps)
    times = {}
    for name, call in (
        ("blind", {"ncomp": 1}),
        ("at a fixed place", {"ncomp": 0, "estimates": [PLACED]}),
    ):
        for kind, timebin in ("one fit", ""), ("light curve", "int"):
            runs = [timed(vis, comptype="point", timebin=timebin, **call) for _ in range(repeats)]
            times[f"ceuvfit {name}, {kind}"] = float(np.median([seconds for _, seconds in runs]))
    ce, start = runs[0][0], time.process_time()
    with Session() as session:
        quanta = session.tool("quanta")
        for row in ce["bins"]:
            ends = (quanta.time(f"{row['time'] + d / 86400!r}d", form="ymd")[0] for d in (-5, 5))
            casatasks.uvmodelfit(
                vis, timerange="~".join(ends), sourcepar=[0.01, 5, -3], varypar=[True, False, False]
            )
    return ce["nvis"], times | {
        "uvmodelfit at a fixed place, in a loop": time.process_time() - start
    }


def uv_light_curve(bench: Bench) -> str:
    steps = bench.pick(100, 4)
    count, times = bench.worker.call(_light_curve, steps, bench.pick(3, 1))
    loop = list(times.values())[-1]
    rows = [[name, f"{seconds:.2f}", f"{seconds / loop:.3f}"] for name, seconds in times.items()]
    return f"{steps} bins, {count:,} visibilities.\n\n{table(['call', 'time (s)', 'ratio'], rows)}"


EXPERIMENTS = [uv_uvmodelfit, uv_spectra, uv_detection, uv_light_curve]
