"""ncomp='auto' on fields of separate sources: many of them, and under a primary-beam correction."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from cetasks import cefit
from cetasks.core.model.gaussians import CENTRE, PEAK, Array, Ellipse, pack, render

from . import pybdsf
from .bench import Bench, share, table
from .synthetic import correlated_noise, write_map

SPACING = 7  # beams between the cells, each of which holds at most one source
FIRST_FIELD = 100  # lower seeds served to find faults
CLEAR = 10  # local sigmas


@dataclass(frozen=True)
class Field:
    """`sigmas` are the sources' peaks over the noise at their places."""

    pixels: Array
    beam: Ellipse
    gaussians: Array
    sigmas: Array

    @classmethod
    def of_sources(cls, count: int, seed: int, faintest: float = CLEAR) -> Field:
        """Points and resolved sources up to 300 sigma, in even noise of rms one."""
        rng = np.random.default_rng([count, seed])
        beam = Ellipse(rng.uniform(4.5, 6), 4.0, rng.uniform(0, 180))
        cells, cell = math.ceil(math.sqrt(1.2 * count)), SPACING * beam.minor
        chosen = np.divmod(rng.choice(cells**2, count, replace=False), cells)
        places = (np.column_stack(chosen) + 1 + rng.uniform(-0.2, 0.2, (count, 2))) * cell
        peaks, rows = np.exp(rng.uniform(math.log(faintest), math.log(300), count)), []
        for peak, place in zip(peaks, places, strict=True):
            size = rng.uniform(1, 6) * (rng.random() < 0.4)
            own = Ellipse(size, size * rng.uniform(0.4, 1), rng.uniform(0, 180))
            rows.append(pack(peak, place, beam.covariance + own.covariance))
        shape = (int((cells + 1) * cell),) * 2
        pixels = render(np.array(rows), shape) + correlated_noise(shape, beam.covariance, rng)
        return cls(pixels, beam, np.array(rows), peaks)

    def corrected(self, limit: float) -> Field:
        """Divided by a Gaussian primary beam, and blank where that is below `limit`."""
        middle = len(self.pixels) / 2
        radius = np.hypot(*(np.indices(self.pixels.shape) - middle)) / middle
        pixels = np.where(radius < 1, self.pixels / limit ** (radius**2), np.nan)
        distances = np.hypot(*(self.gaussians[:, CENTRE] - middle).T)
        gaussians = self.gaussians.copy()
        gaussians[:, PEAK] /= limit ** ((distances / middle) ** 2)
        return Field(pixels, self.beam, gaussians, np.where(distances < middle - 1, self.sigmas, 0))

    def write(self, path: str) -> str:
        return write_map(path, 1e-3 * self.pixels, self.beam.covariance)

    def score(self, result: Any) -> tuple[Array, int]:
        """Which clear sources have a component within half a beam, and how many others there are.

        A source that is faint or cut may have one within a beam and a half.
        """
        found = result["results"]
        places = [found[f"component{n}"]["pixelcoords"] for n in range(found["nelements"])]
        return self.score_places(np.array(places))

    def score_places(self, places: Array) -> tuple[Array, int]:
        """`score` for components at these pixels (n, 2)."""
        apart = np.linalg.norm(self.gaussians[:, None, CENTRE] - places, axis=2)
        nearest = apart.min(axis=1) / math.sqrt(self.beam.major * self.beam.minor)
        clear = self.sigmas >= CLEAR
        return nearest[clear] < 0.5, len(places) - int(np.sum(nearest < np.where(clear, 0.5, 1.5)))


def primary_beam(bench: Bench) -> str:
    found, false, warned = list[bool](), list[int](), []
    for seed in range(FIRST_FIELD, FIRST_FIELD + bench.pick(100, 3)):
        field = Field.of_sources(25, seed, faintest=4).corrected((0.1, 0.2, 0.3, 0.5)[seed % 4])
        result = cefit(field.write("field.fits"), ncomp="auto", maxcomp=60)
        hits, extra = field.score(result)
        found, false = [*found, *hits], [*false, extra]
        warned.append(any("Emission is left" in text for text in result["ce"]["warnings"]))
    return (
        f"Of {len(found)} sources above {CLEAR} local sigmas in {len(false)} fields, "
        f"**{share(found)}** are found. **{share(np.equal(false, 0))}** of the fields have no "
        f"false source, and {sum(warned)} warn of emission left."
    )


def fields(bench: Bench) -> str:
    rows, seconds = [], {}
    cefit(Field.of_sources(4, 0).write("field.fits"), ncomp="auto")  # imports are not timed
    for count in bench.pick((25, 40, 100, 400), (25, 40)):
        field = Field.of_sources(count, 0)
        image, start = field.write("field.fits"), time.perf_counter()
        result = cefit(image, ncomp="auto", maxcomp=500)
        seconds[count] = time.perf_counter() - start
        hits, false = field.score(result)
        peer = pybdsf.fit(bench, image) if pybdsf.AVAILABLE else None
        theirs = [peer.ncomp, f"{peer.time:.2f}"] if peer else ["-", "-"]
        rows.append([count, hits.sum(), false, f"{seconds[count]:.2f}", *theirs])
    most = max(seconds)
    return f"{most} sources take **{seconds[most] / seconds[40]:.1f}** times as long as 40.\n\n" + (
        table(["sources", "found", "false", "s", "PyBDSF's Gaussians", "s"], rows)
    )


EXPERIMENTS = [primary_beam, fields]
