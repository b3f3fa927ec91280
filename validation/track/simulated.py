"""cetrack on campaigns with known truth."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from cetasks import cetrack, fit_many
from validation.bench import Bench, share, table
from validation.track import observed
from validation.track.campaigns import REGIMES, USUAL, Simulated, simulate
from validation.track.plain import simulate_plain
from validation.track.scores import Score, calibration, score_of, scored

FIRST_SEED = 1000  # the tests and the tutorial use lower ones
HEADING = [
    *("", "campaigns", "mean F1", "lowest F1", "core right", "speeds", "scatter / error"),
    *("within 3 errors", "rival warned"),
]
LONG = replace(USUAL, epochs=150, years=25.0, births=2.0, reach=4.0, speed=(0.55, 0.55))


def _joined(scores: Sequence[Score], name: str) -> np.ndarray:
    return np.concatenate([getattr(score, name) for score in scores])


def _rms(values: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(values**2)):.2f}" if len(values) else "-"


def _row(name: str, scores: Sequence[Score]) -> list[object]:
    f1, pulls = [score.f1 for score in scores], _joined(scores, "pulls")
    return [
        *(name, len(scores), f"{np.mean(f1):.3f}", f"{min(f1):.2f}"),
        *(share(_joined(scores, "cores")), len(pulls), _rms(pulls), share(np.abs(pulls) < 3)),
        sum(score.warned for score in scores),
    ]


def _scores(make: Callable[[int], Simulated], count: int) -> list[Score]:
    return [scored(make(FIRST_SEED + index)) for index in range(count)]


def linking(bench: Bench) -> str:
    usual = _scores(lambda seed: simulate(USUAL, seed), bench.pick(100, 3))
    plain = _scores(simulate_plain, bench.pick(30, 2))
    probability, right = (_joined(usual + plain, name) for name in ("probability", "right"))
    return "\n\n".join(
        [
            table(HEADING, [_row("first simulator", usual), _row("second simulator", plain)]),
            f"For ejection epochs, scatter over error is {_rms(_joined(usual, 'ejection_pulls'))} "
            f"and {_rms(_joined(plain, 'ejection_pulls'))}. The links of both simulators:",
            calibration(probability, right),
        ]
    )


def regimes(bench: Bench) -> str:
    rows = [
        _row(name, [scored(simulate(regime, FIRST_SEED + n)) for n in range(bench.pick(5, 1))])
        for name, regime in REGIMES.items()
        if regime is not USUAL
    ]
    return table([HEADING[0], *HEADING[2:]], [[row[0], *row[2:]] for row in rows])


def endtoend(bench: Bench) -> str:
    rows, writers = [], {"cefit": observed.write_maps, "ceuvfit": observed.write_visibilities}
    for name, task in product(sorted(observed.SKIES, reverse=True), writers):
        scores = []
        for seed in range(FIRST_SEED, FIRST_SEED + bench.pick(8, 1)):
            sky = observed.true_sky(seed, observed.SKIES[name])
            files = writers[task](sky, Path(name, f"{task}{seed}"), seed)
            result = cetrack(fit_many(files, task=task, ncomp="auto", workers=1))
            scores.append(score_of(result, observed.identified(sky, result["components"])))
        clear = _joined(scores, "pulls")[~_joined(scores, "blended")]
        rows.append([*_row(f"{name}, `{task}`", scores), f"{_rms(clear)} of {len(clear)}"])
    return table([*HEADING, "scatter / error, not flagged `blended`"], rows)


def tracktime(bench: Bench) -> str:
    rows = []
    for regime, count in (USUAL, 2), (LONG, bench.pick(2, 0)):
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            campaign, start = simulate(regime, seed), time.perf_counter()
            score = scored(campaign)
            each, seconds = len(campaign.table) / regime.epochs, time.perf_counter() - start
            times = f"{seconds:.1f}", f"{score.seconds:.1f}"
            rows.append([regime.epochs, f"{each:.1f}", *times, f"{score.f1:.3f}"])
    return table(["epochs", "components in each", "seconds", "CPU seconds", "F1"], rows)


EXPERIMENTS = [linking, regimes, endtoend, tracktime]
