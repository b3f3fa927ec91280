"""Synthetic jets: reaching the best fit, choosing N, and the race with imfit and PyBDSF."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from validation.synthetic import J1, J2, J3, OJ287_TWIN, Jet, random_jet

from . import pybdsf
from .bench import Bench, as_rows, from_peaks, from_rows, share, table

PAPER_JETS = {"J1": J1, "J2": J2, "J3": J3, "OJ 287 twin": OJ287_TWIN}


def true_rss(jet: Jet, seed: int) -> float:
    return float(np.sum((jet.noisy(seed).astype(np.float32) - jet.clean()) ** 2))


def jets(bench: Bench) -> str:
    bench = replace(bench, limit=min(bench.limit, 20))
    families = {name: lambda _, jet=jet: jet for name, jet in PAPER_JETS.items()}
    for knots in bench.pick((2, 5, 8, 12, 16, 20), (5,)):
        families[f"{knots} knots"] = lambda seed, jet=knots: random_jet(jet, seed)  # type: ignore[misc, arg-type, assignment]
    rows = []
    for name, family in families.items():
        runs: dict[str, list[tuple[bool, float]]] = {
            key: [] for key in ("cefit", "peaks", "truth", "bdsf")
        }
        for seed in range(bench.pick(20, 2)):
            jet = family(seed)
            image, count, limit = (
                jet.write("jet.fits", seed),
                len(jet.gaussians),
                true_rss(jet, seed),
            )
            outcomes = {"cefit": bench.cefit(image, ncomp=count, seed=seed)}
            if seed < bench.pick(3, 1):
                outcomes["peaks"] = bench.imfit(image, from_peaks(image, count))
                outcomes["truth"] = bench.imfit(image, from_rows(as_rows(jet.gaussians)))
                if pybdsf.AVAILABLE:
                    outcomes["bdsf"] = pybdsf.fit(bench, image, jet.rms)
            for key, run in outcomes.items():
                # PyBDSF fits only its islands' pixels, so it is allowed twice the RSS.
                runs[key].append((run.rss <= limit * (2 if key == "bdsf" else 1), run.time))
        cells = [
            f"{share([ok for ok, _ in found])}, {np.median([t for _, t in found]):.2f} s"
            if found
            else "-"
            for found in runs.values()
        ]
        rows.append([name, *cells])
    return table(["jet", "cefit", "imfit from peaks", "imfit from the truth", "PyBDSF"], rows)


def order(bench: Bench) -> str:
    def chosen(jet: Jet, seed: int) -> int:
        return bench.cefit(jet.write("jet.fits", seed), ncomp="auto", seed=seed).ncomp

    rows, count = [], bench.pick(100, 4)
    for name, jet in PAPER_JETS.items():
        right = [chosen(jet, seed) == len(jet.gaussians) for seed in range(count)]
        rows.append([name, len(right), share(right)])
    seeds = range(bench.pick(25, 1))
    right = [
        chosen(random_jet(knots, seed), seed) == knots for knots in range(1, 9) for seed in seeds
    ]
    rows.append(["random jets of 1 to 8 knots", len(right), share(right)])
    empty = [
        Jet(np.empty((0, 6)), shape, J2.beam, 1e-3) for shape in ((50, 60), (128, 128), (256, 256))
    ]
    right = [chosen(jet, seed) == 0 for jet in empty for seed in range(count)]
    rows.append(["pure noise, 50 to 256 pixels wide", len(right), share(right)])
    return table(["map", "runs", "right N"], rows)


EXPERIMENTS = [jets, order]
