"""Jets simulated on real uv coverage: do the errors hold, and is the number right?"""

from __future__ import annotations

from typing import Any

import numpy as np

from validation.bench import Bench, share, table
from validation.visibility import simulate
from validation.visibility.common import (
    QUANTITIES,
    label,
    nearest,
    random_jet,
    real_file,
    timed,
    values,
)

COVERAGES = (
    "3C111_U_2014_05_08.uvf",
    "0506+056.u.2009_06_03.uvf",
    "3C279MAY13.UVP",
    "M87_mojave.uvfits",
    "0235+164E_Ku.uvf",
)
# A name, the gains' rms and hours, the fit's gainerror, and the number of jets.
CASES: tuple[tuple[str, float, float, Any, int], ...] = (
    ("thermal noise", 0.0, 1.0, "auto", 50),
    ("3 % gains, new each hour", 0.03, 1.0, "auto", 50),
    ("3 % gains, constant", 0.03, 100.0, "auto", 20),
    ("15 % gains, constant", 0.15, 100.0, "auto", 20),
    ("15 % gains, new each hour", 0.15, 1.0, "auto", 20),
    ("3 % gains, new each hour, fitted with `gainerror=0`", 0.03, 1.0, 0, 10),
)


def uv_errors(bench: Bench) -> str:
    coverages, rows = [simulate.read(real_file(name)) for name in COVERAGES], []
    for name, gains, hours, gainerror, count in CASES:
        right, pulls, measured = [], [], []
        for seed in range(bench.pick(count, 2)):
            coverage = coverages[seed % len(coverages)]
            jet, noise = random_jet(coverage, seed)
            coverage.observe(jet, noise, gains, seed, hours).write("jet.uvf")
            ce = timed("jet.uvf", gainerror=gainerror)[0]
            right.append(ce["ncomp"] == len(jet))
            measured.append(ce["gainerror"])
            if ce["ncomp"] >= len(jet):
                rows_found = nearest(jet, values(ce))
                pulls.append((values(ce)[rows_found] - jet) / values(ce, "_error")[rows_found])
        scatter = np.sqrt(np.mean(np.square(np.vstack(pulls or [[np.nan] * 4])), axis=0))
        gain = f"{100 * np.median(measured):.1f} %"
        rows.append([name, len(right), share(right), *(f"{s:.2f}" for s in scatter), gain])
    return table(["data", "jets", "right N", *QUANTITIES, "median gain error"], rows)


def uv_far_knot(bench: Bench) -> str:
    rows = []
    for seed, name in enumerate(COVERAGES[: bench.pick(None, 1)]):
        coverage = simulate.read(real_file(name))
        beam, angle = coverage.beam, 1.3 * seed + 0.4
        knot = [0.01, 200 * beam * np.sin(angle), 200 * beam * np.cos(angle), 0.5 * beam]
        jet = np.array([[1, 0, 0, 0.2 * beam], [0.2, 1.5 * beam, beam, 0.5 * beam], knot])
        for gains in 0.0, 0.03:
            coverage.observe(jet, 3e-4, gains, seed).write("jet.uvf")
            ce = timed("jet.uvf")[0]
            row = nearest(jet, values(ce))[-1]
            found, errors = values(ce)[row], values(ce, "_error")[row]
            flux = f"{1e3 * found[0]:.1f} ± {1e3 * errors[0]:.1f}"
            miss = np.hypot(*(found - knot)[1:3]) / beam
            rows.append([label(name), f"{100 * gains:.0f} %", ce["ncomp"], flux, f"{miss:.3f}"])
    return table(["coverage", "gains", "N", "flux (mJy)", "off by (beams)"], rows)


EXPERIMENTS = [uv_errors, uv_far_knot]
