"""The 22 real cases, against imfit and against the search without cross-entropy."""

from __future__ import annotations

from typing import Any
from unittest.mock import patch

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.search.hybrid import Search
from cetasks.core.search.propose import Candidates

from .bench import Bench, from_peaks, from_rows, number, real_cases, real_map, share, short, table


def real(bench: Bench) -> str:
    rows, ratios, times, peak_ratios = [], [], [], []
    for case in real_cases()[:: bench.pick(1, 6)]:
        image, box, count, best = real_map(case["image"]), case["box"], case["ncomp"], case["rss"]
        ours = [bench.cefit(image, box=box, ncomp=count, seed=s) for s in range(bench.pick(5, 1))]
        pixel = 1 / ours[0].result["pixelsperarcsec"][0]
        peaks = bench.imfit(image, from_peaks(image, count, box), box)
        known = bench.imfit(image, from_rows(case["components"], pixel), box)
        mine, seconds = [run.rss / best for run in ours], np.median([run.time for run in ours])
        ratios += mine
        times += [run.time / peaks.time for run in ours]
        peak_ratios.append(peaks.rss / best)
        rows.append(
            [
                short(case["image"]),
                count,
                f"{min(mine):.3f} to {max(mine):.3f}",
                f"{seconds:.2f}",
                *(
                    text
                    for run in (peaks, known)
                    for text in (number(run.rss / best), f"{run.time:.2f}")
                ),
            ]
        )
    found = np.array(ratios)
    heading = [
        "map",
        "N",
        "cefit RSS",
        "s",
        "imfit from peaks RSS",
        "s",
        "imfit from the answer RSS",
        "s",
    ]
    return (
        f"cefit is within 1 % of the best known RSS in **{share(found < 1.01)}** of "
        f"{len(found)} runs and within 10 % in {share(found < 1.1)}, in a median "
        f"**{np.median(times):.2f}** of the time of imfit from peaks. That imfit is within 1 % in "
        f"{sum(np.array(peak_ratios) < 1.01)} of {len(rows)} cases.\n\n{table(heading, rows)}"
    )


class FirstPopulation(Candidates):
    """Random candidates, with no cross-entropy rounds to refine them."""

    def _refine(self, best: Array, gains: Array, rng: np.random.Generator) -> Array:
        return best


class ResidualPeak(FirstPopulation):
    """No sampling at all: a beam on the residual's peak."""

    def _first_population(self, rng: np.random.Generator) -> Array:
        return super()._first_population(rng)[:1]


def ablation(bench: Bench) -> str:
    """Each variant's effort is scaled, from a trial pass, to take as long as the full search."""
    cases = real_cases()[:: bench.pick(1, 8)]

    def run_all(variant: Any, effort: float, seeds: range) -> tuple[Array, float]:
        with patch.object(Search, "candidates", variant):
            runs = [
                (
                    bench.cefit(
                        real_map(c["image"]), box=c["box"], ncomp=c["ncomp"], seed=s, effort=effort
                    ),
                    c,
                )
                for c in cases
                for s in seeds
            ]
        return np.array([run.rss / c["rss"] for run, c in runs]), float(
            np.mean([r.time for r, _ in runs])
        )

    rows, seeds = [], range(100, 100 + bench.pick(3, 1))
    variants = {"no sampling": ResidualPeak, "first population only": FirstPopulation}
    for effort in bench.pick((0.1, 1.0), (0.1,)):
        outcomes = {"cross-entropy": run_all(Candidates, effort, seeds)}
        for name, variant in variants.items():
            scale = outcomes["cross-entropy"][1] / run_all(variant, effort, range(1))[1]
            outcomes[name] = run_all(variant, effort * scale, seeds)
        for name, (ratios, seconds) in outcomes.items():
            rows.append([effort, name, share(ratios < 1.01), share(ratios < 1.1), f"{seconds:.2f}"])
    return table(["effort", "newcomers by", "within 1 %", "within 10 %", "mean time (s)"], rows)


EXPERIMENTS = [real, ablation]
