"""What the experiments on visibilities share."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import ceuvfit
from cetasks.core.model.gaussians import Array
from validation.bench import DATA, Skipped
from validation.visibility.simulate import Coverage

QUANTITIES = ("flux", "east", "north", "size")
UNCALIBRATED = "SR1_3C279_2017_101_hi_hops_netcal_StokesI.uvfits"
FAINTEST_PEAK = 12.0  # sigmas


def real_file(name: str) -> str:
    if not (DATA / "uv").is_dir():
        raise Skipped("the real visibilities are absent: set CETASKS_DATA")
    return str(DATA / "uv" / name)


def calibrated_files() -> list[str]:
    """Every real file whose phases are calibrated."""
    paths = sorted(Path(real_file("")).iterdir())
    return [str(path) for path in paths if path.suffix != ".json" and path.name != UNCALIBRATED]


def label(name: str) -> str:
    return Path(name).stem.removesuffix("_pet_vis")


def timed(vis: str, **arguments: Any) -> tuple[Any, float]:
    """The result's 'ce', and the seconds of processor time."""
    start = time.process_time()
    result = ceuvfit(vis, **arguments)
    return result["ce"], time.process_time() - start


def values(ce: Any, end: str = "") -> Array:
    """Rows of QUANTITIES, or with `end` their errors."""
    return np.array([[row[name + end] for name in QUANTITIES] for row in ce["jet"]])


def nearest(truth: Array, found: Array) -> Array:
    """For each true component, the row of the nearest found."""
    return np.linalg.norm(truth[:, None, 1:3] - found[:, 1:3], axis=2).argmin(axis=1)


def random_jet(coverage: Coverage, seed: int) -> tuple[Array, float]:
    """A core of 1 Jy and two to five knots, one to three beams apart; and the noise in Jy/beam."""
    rng, beam = np.random.default_rng([seed, 1]), coverage.beam
    knots, noise = rng.integers(2, 6), 10 ** rng.uniform(-3.7, -3)
    distances = np.append(0, np.cumsum(rng.uniform(1, 3, knots)))
    angles = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.12, knots + 1))
    sizes = (0.2 + 0.12 * distances) * rng.uniform(0.7, 1.4, knots + 1)
    peaks = np.sort(np.exp(rng.uniform(np.log(FAINTEST_PEAK * noise), np.log(0.3), knots)))[::-1]
    fluxes = np.append(1, peaks * (1 + sizes[1:] ** 2))
    lengths = np.column_stack([distances * np.sin(angles), distances * np.cos(angles), sizes])
    return np.column_stack([fluxes, beam * lengths]), noise
