"""The 22 real cases, against imfit."""

from __future__ import annotations

import numpy as np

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
        theirs = (f"{number(run.rss / best)} ({run.time:.2f})" for run in (peaks, known))
        rows.append([short(case["image"]), count, f"{max(mine):.3f} ({seconds:.2f})", *theirs])
    found = np.array(ratios)
    heading = ["map", "N", "cefit's worst RSS (s)", "imfit from peaks", "imfit from the answer"]
    return (
        f"cefit is within 1 % of the best known RSS in **{share(found < 1.01)}** of "
        f"{len(found)} runs and within 10 % in {share(found < 1.1)}, in a median "
        f"**{np.median(times):.2f}** of the time of imfit from peaks. That imfit is within 1 % in "
        f"{sum(np.array(peak_ratios) < 1.01)} of {len(rows)} cases.\n\n{table(heading, rows)}"
    )


EXPERIMENTS = [real]
