"""Does cefit fit a source? Boxes that cut through real jets, and primary-beam-corrected rims."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from cetasks import cefit
from cetasks.core.model.gaussians import Ellipse, pack, render

from .bench import DATA, Bench, Run, real_map, table
from .synthetic import correlated_noise, write_map

HALF_SIDES = 7, 11, 16  # pixels; the beams are about five wide
BEAM, LIMIT = Ellipse(5.5, 4, 20).covariance, 0.2


def _boxes() -> Iterator[tuple[str, str, float]]:
    """Each published source's map, a box around it, and its published flux."""
    real_map("")
    with open(DATA / "vla" / "published.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["RA"] != "-"]
    for row in rows:
        image = str(DATA / "vla" / f"{row['Object'][:9]}.fits")
        wcs = WCS(fits.getheader(image), fix=False).celestial
        place = np.array(wcs.world_to_pixel(SkyCoord(row["RA"], row["Dec"], unit=("hour", "deg"))))
        for half in HALF_SIDES:
            corners = np.clip([place - half, place + half], 0, np.array(wcs.pixel_shape) - 1)
            yield image, ",".join(f"{c:.0f}" for c in corners.ravel()), float(row["Flux"])


def _judged(run: Run, box: str, published: float) -> list[bool]:
    """Whether there is a fit, it lies outside the box, and it has about the published flux."""
    if not run.ncomp:
        return [False] * 3
    found, corners = run.result["results"]["component0"], np.array(box.split(","), int)
    outside = np.abs(found["pixelcoords"].clip(corners[:2], corners[2:]) - found["pixelcoords"])
    return [True, outside.max() > 0.5, abs(found["flux"]["value"][0] / published - 1) < 0.3]


def _corrected(side: int, seed: int, peak: float) -> Any:
    """cefit's defaults on a corrected field, with a source of `peak` sigmas at its centre."""
    radius = np.hypot(*(np.indices((side, side)) - side // 2)) / (0.47 * side)
    noise = correlated_noise(radius.shape, BEAM / 2, np.random.default_rng([side, seed]))
    sky = render(pack(peak, (side // 2,) * 2, BEAM)[None], radius.shape)
    pixels = np.where(radius < 1, sky + noise / LIMIT ** (radius**2), np.nan)
    return cefit(write_map("field.fits", pixels, BEAM))["results"].get("component0")


def edges(bench: Bench) -> str:
    boxes, rims = list(_boxes())[:: bench.pick(1, 20)], []
    counts, seeds = np.zeros((2, 3), int), range(bench.pick(20, 2))
    for image, box, published in boxes:
        runs = bench.cefit(image, box=box), bench.imfit(image, box=box)
        counts += [_judged(run, box, published) for run in runs]
    for side in 80, 128, 200:
        false = sum(_corrected(side, seed, 0) is not None for seed in seeds)
        targets = filter(None, (_corrected(side, seed, 15) for seed in seeds))
        found = sum(np.abs(target["pixelcoords"] - side // 2).max() < 1 for target in targets)
        rims.append([side, f"{false} of {len(seeds)}", f"{found} of {len(seeds)}"])
    heading = [f"{len(boxes)} boxes", "fits", "centred outside", "published flux, to 30 %"]
    return "\n\n".join(
        [
            table(heading, [["cefit", *counts[0]], ["imfit", *counts[1]]]),
            table(["pixels across", "empty field fitted", "15-sigma target chosen"], rims),
        ]
    )


EXPERIMENTS = [edges]
