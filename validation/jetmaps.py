"""ncomp='auto' on 27 whole maps of real jets, by measures that need no true model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy.stats import median_abs_deviation

from cetasks import cefit
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    Array,
    Ellipse,
    covariances,
    pack,
    render,
    transform,
)

from .bench import DATA, Bench, mended, real_map, short, table
from .synthetic import EAST_LEFT

HELD_OUT = "J1800+7828", "3C111", "NGC1052"  # objects that the rule was not designed on
PLANTED_BEAMS = 4, 6, 9  # from the peak
MAXCOMP = 40


def jet_maps() -> list[Path]:
    real_map("")
    found = [path for folder in ("vlbi", "more", "epochs") for path in (DATA / folder).iterdir()]
    return sorted((path for path in found if path.suffix != ".csv"), key=lambda path: path.name)


@dataclass(frozen=True)
class Verdict:
    ncomp: int
    leftover: float
    sidelobes: int
    under_beam: int
    largest: float


class JetMap:
    """Lengths are in pixels. `depth` is the size of the deepest negative pixel."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, self._header = fits.getdata(mended(str(path)), header=True)
        self.plane = data.squeeze().T.astype(float)
        self._pixel = abs(self._header["CDELT1"])
        major, minor, pa = (self._header[key] for key in ("BMAJ", "BMIN", "BPA"))
        self.beam = Ellipse(major / self._pixel, minor / self._pixel, pa)
        self.width = (self.beam.major * self.beam.minor) ** 0.5
        self.sigma = float(median_abs_deviation(self.plane, axis=None, scale="normal"))
        self.depth = -float(self.plane.min())

    def fit(self, path: str | Path, **options: Any) -> Array:
        """The Gaussians (n, 6) of ncomp='auto'."""
        result = cefit(path, ncomp="auto", maxcomp=MAXCOMP, **options)
        rows = []
        for number in range(result["results"]["nelements"]):
            found = result["results"][f"component{number}"]
            axes = (
                found["shape"][key]["value"] for key in ("majoraxis", "minoraxis", "positionangle")
            )
            shape = transform(Ellipse(*axes).scaled(1 / 3600 / self._pixel).covariance, EAST_LEFT)
            rows.append(pack(found["peak"]["value"], found["pixelcoords"], shape))
        return np.array(rows)

    def judge(self, gaussians: Array, plane: Array) -> Verdict:
        """Of a fit to `plane`, which is the map with or without planted knots."""
        sizes = [Ellipse.from_covariance(shape) for shape in covariances(gaussians)]
        residual = plane - render(gaussians, plane.shape)
        highest = residual[residual > 0.3 * plane].max()
        apart = np.linalg.norm(gaussians[:, None, CENTRE] - gaussians[:, CENTRE], axis=2)
        np.fill_diagonal(apart, np.inf)
        areas = np.array([size.area / self.beam.area for size in sizes])
        minors = np.array([size.minor / self.beam.minor for size in sizes])
        lone = (areas < 2) & (gaussians[:, PEAK] < self.depth) & (apart.min(1) > 3 * self.width)
        return Verdict(
            len(gaussians),
            highest / max(6 * self.sigma, 1.5 * self.depth),
            int(lone.sum()),
            int(np.sum((areas < 0.8) | (minors < 0.8))),
            np.abs(residual).max() / plane.max(),
        )

    def knots(self, seed: int) -> Array:
        """Three point sources (3, 6) to plant on empty sky."""
        rng, beam = np.random.default_rng(seed), transform(self.beam.covariance, EAST_LEFT)
        top = np.array(np.unravel_index(self.plane.argmax(), self.plane.shape))
        peak, knots = max(10 * self.sigma, 2.5 * self.depth), []
        for beams in PLANTED_BEAMS:
            angles = rng.uniform(0, 2 * np.pi, 200)
            places = top + beams * self.width * np.column_stack([np.cos(angles), np.sin(angles)])
            inside = (places > 2 * self.width) & (
                places < np.array(self.plane.shape) - 2 * self.width
            )
            places = places[inside.all(axis=1)]
            # The first place that is empty, or else the emptiest.
            fullness = [max(self._highest_near(place), 3 * self.sigma) for place in places]
            knots.append(pack(peak * (2 if beams == 4 else 1), places[np.argmin(fullness)], beam))
        return np.array(knots)

    def planted(self, seed: int) -> int:
        """How many of the planted knots cefit finds."""
        knots = self.knots(seed)
        data = (self.plane + render(knots, self.plane.shape)).T[None, None]
        fits.writeto("planted.fits", data.astype("f4"), self._header, "silentfix", overwrite=True)
        return self.recovered(knots, self.fit("planted.fits"))

    def recovered(self, knots: Array, found: Array) -> int:
        return sum(
            any(
                np.linalg.norm(row[CENTRE] - knot[CENTRE]) < self.width / 2
                and abs(row[PEAK] / knot[PEAK] - 1) < 0.4
                for row in found
            )
            for knot in knots
        )

    def _highest_near(self, place: Array) -> float:
        (x0, y0), (x1, y1) = (place + np.array([[-0.5], [0.5]]) * self.width).astype(int)
        return float(np.abs(self.plane[x0 : x1 + 1, y0 : y1 + 1]).max())


def jetmaps(bench: Bench) -> str:
    worst, varying, halves = 0.0, list[str](), {False: list[Any](), True: list[Any]()}
    for path in jet_maps()[:: bench.pick(1, 14)]:
        jet, held_out = JetMap(path), path.name.startswith(HELD_OUT)
        fitted = [jet.fit(path, seed=seed) for seed in range(bench.pick(5, 1))]
        runs = [jet.judge(gaussians, jet.plane) for gaussians in fitted]
        counts, first, found = sorted(run.ncomp for run in runs), runs[0], jet.planted(0)
        agree = counts[-1] - counts[0] <= 1
        halves[held_out].append(
            [found, first.leftover <= 2, first.sidelobes, first.under_beam, agree]
        )
        worst = max(worst, *(run.leftover for run in runs))
        varying += [f"{short(path.name)} ({counts[0]} to {counts[-1]})"] * (not agree)
    summary = []
    for held_out, half in halves.items():
        planted, clean, sidelobes, under, agree = np.sum(half or [[0] * 5], axis=0)
        maps = len(half)
        shares = (
            f"{planted} of {3 * maps}",
            f"{clean} of {maps}",
            sidelobes,
            under,
            f"{agree} of {maps}",
        )
        summary.append(["held out" if held_out else "design", *shares])
    heading = ["half", "planted knots found", "leftover at most 2", "sidelobes", "under the beam"]
    return "\n\n".join(
        [
            table([*heading, "five seeds within one in N"], summary),
            f"The worst leftover of any seed is {worst:.1f}. N varies by more than one on "
            f"{', '.join(varying) or 'no map'}.",
        ]
    )


EXPERIMENTS = [jetmaps]
