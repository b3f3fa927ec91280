"""cejet on simulated and on real campaigns, beside fitting each epoch and then linking."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from cetasks import cefit, cejet, cetrack, ceuvfit
from validation.bench import DATA, ROOT, Bench, real_map, share, table
from validation.track.joint_ablation import jetablation
from validation.track.joint_skies import (
    OTHER_SKIES,
    PLAIN,
    ROUGH,
    SAME_DATE,
    WRITERS,
    Knot,
    Sky,
    observe,
    score,
)
from validation.track.joint_survey import (
    observe_survey,
    survey_campaigns,
    survey_knots,
    true_components,
)

FIRST_SEED = 3300  # the search was developed on lower ones
HEADING = [
    *("campaigns", "knots", "followed", "false motions", "of those, `robust`", "speeds"),
    *("scatter / error", "CPU seconds each"),
]
SKIES = {"plain": PLAIN, "wander, smooth jet": ROUGH}
Campaign = tuple[list[str], list[Knot]]


def _campaigns(sky: Sky, kind: str, count: int, name: str) -> list[Campaign]:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    return [observe(sky, kind, seed, Path(name, f"{kind}{seed}")) for seed in seeds]


def _fit_then_link(files: list[str]) -> Any:
    """In this process, so that its CPU time is counted."""
    task: Any = partial(ceuvfit, errormode="covariance") if files[0].endswith(".uvf") else cefit
    tables = [f"epoch{index}.ecsv" for index in range(len(files))]
    for name, written in zip(files, tables, strict=True):
        task(name, ncomp="auto", exportfiles=written)
    return cetrack(tables)


def _row(method: Callable[[list[str]], Any], campaigns: Sequence[Campaign]) -> list[object]:
    start = time.process_time()
    scores = [score(method(files), knots) for files, knots in campaigns]
    seconds = (time.process_time() - start) / len(campaigns)
    followed = [track is not None for found in scores for track in found.followers]
    pulls = np.concatenate([found.pulls for found in scores])
    false = [bool(track["robust"]) for found in scores for track in found.false]
    return [
        *(len(scores), len(followed), share(followed) if followed else "-"),
        *(len(false), sum(false), len(pulls)),
        *(f"{np.sqrt(np.mean(pulls**2)):.2f}" if len(pulls) else "-", f"{seconds:.1f}"),
    ]


def _both_methods(name: str, campaigns: Sequence[Campaign]) -> list[list[object]]:
    return [
        [name, "cejet", *_row(cejet, campaigns)],
        ["", "fit, then link", *_row(_fit_then_link, campaigns)],
    ]


def jetcampaigns(bench: Bench) -> str:
    rows = []
    for name, kind in product(SKIES, WRITERS):
        campaigns = _campaigns(SKIES[name], kind, bench.pick(10, 1), name)
        rows += _both_methods(f"{name}, {kind}", campaigns)
    return table(["sky", "method", *HEADING], rows)


def jetregimes(bench: Bench) -> str:
    rows = []
    for name, changes in OTHER_SKIES.items():
        sky = Sky(replace(PLAIN.regime, **changes))  # type: ignore[arg-type]
        rows.append([name, *_row(cejet, _campaigns(sky, "maps", bench.pick(5, 1), name))])
    return table(["sky", *HEADING], rows)


def jetsurvey(bench: Bench) -> str:
    """On all the test jets that make a campaign."""
    real_map("")
    jets = survey_campaigns(test=True)[: bench.pick(None, 1)]
    true = [(true_components(*jet), survey_knots(*jet)) for jet in jets]
    rows = [["the true components", "cetrack", *_survey_row(cetrack, true)]]
    for kind in WRITERS:
        campaigns = [observe_survey(n, kind, Path(f"{kind}{n}"), True) for n in range(len(jets))]
        rows.append([kind, "cejet", *_survey_row(cejet, campaigns)])
        rows.append(["", "fit, then link", *_survey_row(_fit_then_link, campaigns)])
    heading = ["campaigns", "features", "followed", "robust", "of those, wrong", HEADING[-1]]
    return table(["from", "method", *heading], rows)


def _survey_row(method: Callable[[Any], Any], campaigns: Sequence[Any]) -> list[object]:
    start = time.process_time()
    scores = [score(method(given), knots) for given, knots in campaigns]
    seconds = (time.process_time() - start) / len(campaigns)
    followed = [track is not None for found in scores for track in found.followers]
    right = [one for found in scores for one in found.robust]
    counts = len(scores), len(followed), sum(followed), len(right), right.count(False)
    return [*counts, f"{seconds:.1f}"]


_MEASURED_RUN = """
import re, sys, time
from cetasks.casa.bootstrap import keep_no_log, tools
keep_no_log(), tools()
from cetasks import cejet
import cetasks.tasks.cejet
def used():  # getrusage would give the parent's peak
    peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
    return time.process_time(), int(peak) / 1024
before, knots = used(), len(cejet(sys.argv[1:])["tracks"])
print(knots, *(after - first for after, first in zip(used(), before)))
"""


def jetscaling(bench: Bench) -> str:
    """One jet, observed more and more often. Each fit has a process of its own."""
    sky = Sky(replace(PLAIN.regime, epochs=120, even=True))
    every, rows = observe(sky, "visibilities", FIRST_SEED, Path("often"))[0], []
    for epochs in bench.pick((12, 30, 60, 120), (12,)):
        files = every[:: len(every) // epochs]
        command = [sys.executable, "-c", _MEASURED_RUN, *map(str, map(Path.cwd().joinpath, files))]
        knots, seconds, memory = map(float, subprocess.check_output(command, cwd=ROOT).split()[-3:])
        rows.append(
            [epochs, int(knots), f"{seconds:.0f}", f"{seconds / epochs:.2f}", f"{memory:.0f}"]
        )
    return table(["epochs", "knots", "CPU seconds", "for each epoch", "MiB over the imports"], rows)


def _files(*patterns: str) -> list[str]:
    real_map("")
    return [str(path) for pattern in patterns for path in sorted(DATA.glob(pattern))]


def jettxs(bench: Bench) -> str:
    files, rows = _files("uv/0506+056*"), []
    runs: dict[str, Any] = {
        f"cejet, seed {seed}": {"seed": seed} for seed in range(bench.pick(5, 1))
    }
    for name, arguments in [*runs.items(), ("fit, then link", None)]:
        start = time.process_time()
        result = cejet(files, **arguments) if arguments else _fit_then_link(files)
        seconds = time.process_time() - start
        knots = survey_knots("0506+056", np.unique(result["components"]["decimal_year"]))
        found = score(result, knots)
        speeds = [
            "not followed" if t is None else f"{t['mu']:.3f} ± {t['mu_err']:.3f}"
            for t in found.followers
        ]
        rows.append([name, len(result["tracks"]), *speeds, f"{seconds:.1f}"])
    lines = [f"{abs(np.polyfit(knot.years, knot.places, 1)[0]):.3f}" for knot in knots]
    rows.append(["lines through MOJAVE's positions", len(knots), *lines, ""])
    places = [f"mu at {abs(knot.places.mean()):.1f} mas" for knot in knots]
    return table(["", "tracks", *places, "CPU seconds"], rows)


def jetreal(bench: Bench) -> str:
    campaigns = {
        "J1800+7828, 2.3 GHz": _files("epochs/J1800*", "vlbi/J1800+7828_S*"),
        "3C 454.3, 15 GHz": _files("more/2251+158*"),
    }
    rows = []
    for name, files in campaigns.items():
        start, result = time.process_time(), cejet(files)
        tracks, epochs = result["tracks"], result["epochs"]
        moving = np.isfinite(tracks["mu"]) & ["insignificant" not in f for f in tracks["flags"]]
        left = f"{100 * np.median(epochs['residual'] / epochs['peak']):.2f} %"
        seconds = f"{time.process_time() - start:.0f}"
        rows.append(
            [name, len(files), len(tracks), moving.sum(), left, len(result["warnings"]), seconds]
        )
    heading = [
        "",
        "maps",
        "knots",
        "significant motions",
        "residual / peak",
        "warnings",
        "CPU seconds",
    ]
    return table(heading, rows) + "\n\n" + _against_survey(result["components"], "2251+158")


def _against_survey(components: Table, source: str) -> str:
    """Epoch by epoch: a survey's component is found if one of ours is near it, as in `score`."""
    years, rows = np.unique(components["decimal_year"]), []
    knots = survey_knots(source, years)
    for year in years:
        ours = components[(components["decimal_year"] == year) & (components["track"] > 0)]
        places = np.array(ours["offset_east"] + 1j * ours["offset_north"])
        found = [
            np.abs(places - place).min() < 0.1 + knot.size / 4
            for knot in knots
            for place in knot.places[np.abs(knot.years - year) < SAME_DATE]
        ]
        rows.append([ours["date"][0][:10], len(found), len(ours), sum(found)])
    return table(
        ["3C 454.3", "MOJAVE's knots", "cejet's", "MOJAVE's with one of cejet's on it"], rows
    )


def jetfigure(bench: Bench) -> str:
    files = observe(ROUGH, "maps", FIRST_SEED + 1, Path("figure"))[0]
    cejet(files, redshift=0.306, plotfile=bench.figures / "cejet.png")
    return "![A simulated jet's paths, and each epoch's map and residual](../images/cejet.png)"


EXPERIMENTS = [
    jetcampaigns,
    jetregimes,
    jetsurvey,
    jetablation,
    jetscaling,
    jettxs,
    jetreal,
    jetfigure,
]
