"""How often method='ce' finds the best fit, and what it and the kernels cost in CPU time."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from astropy.io import fits

from cetasks import cefit
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.problem import ClassicSettings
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
from cetasks.core.paper.classic import BATCH_SAMPLES, paper_settings
from cetasks.core.paper.population import Population

from .bench import Bench, real_cases, real_map, table
from .paper import JETS
from .synthetic import EAST_LEFT, J2, Jet, random_jet

# The real maps on which the search's settings were chosen.
TUNED_ON = ("0506+056.u.2009_01", "3C111", "3C84", "J0738", "J1800+7828_S", "NGC1052")


class Outcome(NamedTuple):
    """One call. `rss` and `sprod` are the fit's over the reference model's."""

    rss: float
    sprod: float
    seconds: float
    warning: str


def _outcome(image: str, reference: Array, box: str = "", seed: int = 0) -> Outcome:
    start = time.process_time()
    result = cefit(image, box=box, ncomp=len(reference), method="ce", seed=seed)
    seconds = time.process_time() - start
    plane = np.squeeze(fits.getdata(image)).T
    x0, y0, x1, y1 = map(int, box.split(",")) if box else (0, 0, *plane.shape)
    ours, theirs = (
        Moments.of((plane - render(gaussians, plane.shape))[x0 : x1 + 1, y0 : y1 + 1]).row(0, 1.0)
        for gaussians in (_fitted(result, image), reference)
    )
    text = " ".join(result["ce"]["warnings"])
    signs = {"No two": "runs disagree", "Emission is left": "emission left"}
    warning = ", ".join(name for words, name in signs.items() if words in text) or "none"
    sprod = (ours.sprod_sixth_root / theirs.sprod_sixth_root) ** 6
    return Outcome(ours.rss / theirs.rss, sprod, seconds, warning)


def _gaussian(peak: float, x: float, y: float, major: float, minor: float, pa: float) -> Array:
    return pack(peak, (x, y), transform(Ellipse(major, minor, pa).covariance, EAST_LEFT))


def _fitted(result: Any, image: str) -> Array:
    pixel, rows = 3600 * abs(fits.getval(image, "CDELT2")), []
    for number in range(result["results"]["nelements"]):
        part = result["results"][f"component{number}"]
        major, minor, pa = (
            part["shape"][key]["value"] for key in ("majoraxis", "minoraxis", "positionangle")
        )
        x, y = part["pixelcoords"]
        rows.append(_gaussian(part["peak"]["value"], x, y, major / pixel, minor / pixel, pa))
    return np.array(rows)


@contextmanager
def _without_numba() -> Iterator[None]:
    with mock.patch.dict(sys.modules, {"cetasks.core.paper.kernel_numba": None}):
        yield


def _seconds_a_model(jet: Jet) -> float:
    """To score a model near the truth, as the classic method does for most of its time."""
    rows = jet.gaussians
    one = pack(rows[:, PEAK], rows[:, CENTRE], np.linalg.inv(covariances(rows))).T[..., None]
    scatter = np.random.default_rng(0).normal(1, 1e-3, (*one.shape[:2], BATCH_SAMPLES))
    models = (one * scatter).astype(np.float32), np.zeros(BATCH_SAMPLES, np.float32)
    population, times = Population(jet.noisy(0), "sprod"), []
    for _ in range(7):
        start = time.process_time()
        population.scores(*models)
        times.append(time.process_time() - start)
    return float(np.median(times)) / BATCH_SAMPLES


def _speed(jet: Jet, outcomes: list[Outcome]) -> str:
    """The calls' median time, and how many times longer classic takes for its scoring alone."""
    paper = paper_settings(ClassicSettings(), len(jet.gaussians))
    classic = paper.runs * paper.iterations * paper.samples * _seconds_a_model(jet)
    seconds = np.median([outcome.seconds for outcome in outcomes])
    return f"{seconds:.1f} (1/{classic / seconds:.0f})"


def kernels(bench: Bench) -> str:
    compiled = _seconds_a_model(J2)
    with _without_numba():
        plain = _seconds_a_model(J2)
    values = len(J2.gaussians) * np.prod(J2.shape)
    rows = [
        [name, f"{1e9 * t / values:.2g}"] for name, t in [("NumPy", plain), ("numba", compiled)]
    ]
    return table(["kernel", "CPU ns for each Gaussian and pixel"], rows)


def ce_jets(bench: Bench) -> str:
    families = {name: [jet] * bench.pick(20, 1) for name, jet in JETS.items()}
    for knots in bench.pick((3, 4, 5, 6), (3,)):
        families[f"random, N = {knots}"] = [random_jet(knots, s) for s in range(bench.pick(6, 1))]
    rows, misses = [], []

    def fit(jet: Jet, seed: int) -> Outcome:
        return _outcome(jet.write("jet.fits", seed), jet.gaussians, seed=seed)

    for name, jets in families.items():
        outcomes = [fit(jet, seed) for seed, jet in enumerate(jets)]
        with _without_numba():
            plain = _speed(jets[0], [fit(jets[0], 0)])
        missed = [(seed, o) for seed, o in enumerate(outcomes) if o.rss > 1.05]
        misses += [[name, seed, f"{o.rss:.3g}", o.warning] for seed, o in missed]
        needless = sum("disagree" in o.warning for o in outcomes if o.rss <= 1.05)
        found = f"{len(jets) - len(missed)} of {len(jets)}"
        rows.append([name, found, needless, _speed(jets[0], outcomes), plain])
    heading = ["jet", "found", "of those, runs disagreed", "seconds, numba", "seconds, NumPy alone"]
    listed = table(["miss", "seed", "RSS / truth's", "warning"], misses)
    return f"{table(heading, rows)}\n\n{listed if misses else 'There was no miss.'}"


def ce_real(bench: Bench) -> str:
    rows, good = [], 0
    for case in [case for case in real_cases() if case["ncomp"] == 4][: bench.pick(None, 1)]:
        best = np.array([_gaussian(*row) for row in case["components"]])
        found = _outcome(real_map(case["image"]), best, case["box"])
        good += found.rss <= 1.1 or found.sprod < 1
        tuned, agreed = case["image"].startswith(TUNED_ON), "disagree" not in found.warning
        rows.append([found.rss, found.sprod, found.seconds, agreed, tuned])
    return summarised(np.array(rows), good)


def summarised(rows: np.ndarray, good: int) -> str:
    rss, sprod, seconds, agreed, tuned = rows.T
    return (
        f"**{good} of {len(rows)}** are within 10 % of the best known RSS, or have a lower S_prod "
        f"than that fit. RSS is {rss.min():.2f} to {rss.max():.2f} times the best, and S_prod "
        f"{sprod.min():.2f} to {sprod.max():.2f} times, in a median {np.median(seconds):.1f} s. "
        f"Runs agreed on {agreed.sum():.0f}. The settings were chosen on {tuned.sum():.0f} of them."
    )


EXPERIMENTS = [kernels, ce_jets, ce_real]
