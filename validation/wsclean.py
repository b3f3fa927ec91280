"""Exported sky models, as a real WSClean restores them."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy.ndimage import map_coordinates

from cetasks import cefit
from cetasks.core.model.gaussians import Array, Ellipse, pack, render, transform
from validation.bench import Bench, Skipped, real_cases, real_map, table
from validation.synthetic import EAST_LEFT

SIDE, PIXEL = 96, 10 / 3600  # in pixels and in degrees
TOLERANCE = 0.05
# The ranges of the major axis before the beam and of the axial ratio, and the farthest offset
# from the phase centre along each axis. Lengths are in pixels.
KINDS = {
    "point": ((0, 0), (1, 1), 0),
    "resolved": ((4, 14), (0.3, 1), 0),
    "smaller than the beam": ((0.3, 3), (0.3, 1), 0),
    "thin": ((4, 16), (0, 0), 0),
    "thin, along a row or column": ((4, 16), (0, 0), 0),
    "off-centre": ((6, 16), (0.2, 0.6), 1400),
    "thin and off-centre": ((4, 16), (0, 0), 1400),
    "far off-centre": ((0, 12), (0, 1), 5000),
}


def _draw_map(kind: str, narrow_side: float, rng: np.random.Generator) -> str:
    sizes, ratios, reach = KINDS[kind]
    major = rng.uniform(*sizes)
    pa = rng.choice([0, 90]) + rng.uniform(-5, 5) if "row" in kind else rng.uniform(0, 180)
    beam = Ellipse(narrow_side * rng.uniform(1, 2), narrow_side, rng.uniform(-90, 90))
    shape = Ellipse(major, major * rng.uniform(*ratios), pa).covariance + beam.covariance
    source = pack(1.0, SIDE / 2 + rng.uniform(-5, 5, 2), transform(shape, EAST_LEFT))
    pixels = render(source[None], (SIDE, SIDE), 0.0).T + rng.normal(0, 1e-4, (SIDE, SIDE))
    x, y = SIDE / 2 + 1 + np.round(rng.uniform(-reach, reach, 2))
    axes = [
        ("RA---SIN", rng.uniform(0, 360), -PIXEL, x),
        ("DEC--SIN", rng.uniform(-80, 80), PIXEL, y),
        ("FREQ", 1.5e8, 1e6, 1.0),
        ("STOKES", 1.0, 1.0, 1.0),
    ]
    header = fits.Header({"BUNIT": "JY/BEAM", "EQUINOX": 2000.0, "DATE-OBS": "2020-01-02T00:00:00"})
    header.update(BMAJ=beam.major * PIXEL, BMIN=beam.minor * PIXEL, BPA=beam.pa)
    for number, values in enumerate(axes, 1):
        keys = (f"{key}{number}" for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX"))
        header.update(zip(keys, values, strict=True))
    fits.writeto("map.fits", pixels[None, None].astype("f4"), header, overwrite=True)
    return "map.fits"


def _peak(plane: Array) -> float:
    """Between the pixels, where it may be several per cent above the brightest of them."""
    fine = np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1)
    brightest = np.array(np.unravel_index(plane.argmax(), plane.shape))
    return float(map_coordinates(plane, brightest[:, None] + fine, order=5).max())


def _errors(image: str, **arguments: Any) -> tuple[float, float]:
    """Of the restored peak and of the worst pixel, as shares of the fitted model's peak."""
    cefit(image, model="model.fits", exportfiles="out.skymodel", **arguments)
    model, header = fits.getdata("model.fits", header=True)
    fits.writeto("empty.fits", 0 * model, header, overwrite=True)
    Path("restored.fits").unlink(missing_ok=True)
    command = "wsclean -j 1 -restore-list empty.fits out.skymodel restored.fits"
    subprocess.run(command.split(), check=True, capture_output=True, timeout=60)
    ours, theirs = (a.squeeze().astype(float) for a in (model, fits.getdata("restored.fits")))
    peak = _peak(ours)
    return abs(_peak(theirs) / peak - 1), np.abs(theirs - ours).max() / peak


def _row(name: str, beam: str, found: list[tuple[float, float]]) -> list[object]:
    peaks, pixels = np.array(found).T
    figures = np.median(peaks), peaks.max(), np.median(pixels), pixels.max()
    passed = f"{np.count_nonzero(peaks < TOLERANCE)} of {len(peaks)}"
    return [name, beam, passed, *(f"{100 * figure:.1f} %" for figure in figures)]


def wsclean(bench: Bench) -> str:
    if not shutil.which("wsclean"):
        raise Skipped("WSClean is not installed")
    rows, rng = [], np.random.default_rng(0)
    for kind in KINDS:
        maps = (_draw_map(kind, rng.uniform(4, 6), rng) for _ in range(bench.pick(20, 2)))
        rows.append(_row(kind, "4 to 6", [_errors(name) for name in maps]))
    coarse = (_draw_map("thin", 3, rng) for _ in range(bench.pick(20, 2)))
    rows.append(_row("thin", "3", [_errors(name) for name in coarse]))
    found, beams = [], []
    for case in [case for case in real_cases() if case["ncomp"] == 4][:: bench.pick(1, 6)]:
        found.append(_errors(real_map(case["image"]), box=case["box"], ncomp=4))
        header = fits.getheader("model.fits")
        beams.append(header["BMIN"] / abs(header["CDELT2"]))
    rows.append(_row("real maps, 4 components", f"{min(beams):.1f} to {max(beams):.1f}", found))
    heading = ["source", "beam's minor axis (pixels)", "peak within 5 %", "peak: median", "worst"]
    return table([*heading, "any pixel: median", "worst"], rows)


EXPERIMENTS = [wsclean]
