"""What each part of cejet's search earns: it is switched off, on skies that it was developed on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from cetasks import cejet
from cetasks.core.jet import moves, search, solution, starts
from validation.bench import DATA, Bench, real_map, table
from validation.track.joint_skies import OTHER_SKIES, PLAIN, ROUGH, Knot, Sky, observe, score
from validation.track.joint_survey import observe_survey, survey_knots

SEED = 100
MOVES = "merge", "drop", "exchange", "relink", "smooth", "no smooth"
GROUPS = "survey", "plain", "smooth jet", "TXS"
SURVEY = 1, 4, 6, 9, 17, 18, 19, 22  # training jets on which the search changes the linked start
_CHANGES = moves.changes


def _skies(count: int | None) -> list[tuple[str, list[str], list[Knot]]]:
    """Each campaign's group, files and knots. `count` limits those of a group."""
    found = []
    for number in SURVEY[:count]:
        found.append(("survey", *observe_survey(number, "visibilities", Path(f"s{number}"), False)))
    for number, changes in enumerate([*OTHER_SKIES.values(), {}][:count]):
        sky = Sky(replace(PLAIN.regime, **changes))  # type: ignore[arg-type]
        found.append(("plain", *observe(sky, "maps", SEED + 3 * (not changes), Path(f"p{number}"))))
    for number in (0, 1, 3)[:count]:
        found.append(("smooth jet", *observe(ROUGH, "maps", SEED + number, Path(f"r{number}"))))
    files = sorted(map(str, DATA.glob("uv/0506+056*")))
    years = np.array(cejet(files, maxknots=0)["epochs"]["decimal_year"])
    return [*found, ("TXS", files, survey_knots("0506+056", years))]


def _without(move: str, kept: set[str]) -> AbstractContextManager[Any]:
    """Leaves out one of MOVES, and notes in `kept` those that the search keeps."""

    def changes(*about: Any) -> Iterator[moves.Change]:
        for change in (change for change in _CHANGES(*about) if change[0] != move):
            try:
                yield change
            except GeneratorExit:  # the search stops reading the list when it keeps a change
                kept.add(change[0])
                raise

    return patch.object(moves, "changes", changes)


def _switches() -> dict[str, AbstractContextManager[Any]]:
    return {
        "the linked start": patch.object(starts, "with_linked", lambda jet, *_: jet),
        "new paths": patch.object(search, "new_knots", lambda *_: []),
        "the search from a smooth jet": patch.object(moves, "smooth_for_knots", lambda *_: None),
        "higher prices if rough": patch.object(solution, "_markup", lambda _: 1.0),
        "doubt of small shifts": patch.object(solution, "LEAST_TRAVEL", 0.0),
        **{move: _without(move, set()) for move in MOVES},
    }


def jetablation(bench: Bench) -> str:
    real_map("")
    skies, rows = _skies(bench.pick(None, 1)), []
    run = import_module("cetasks.tasks.cejet.run")
    kept: list[set[str]] = [set() for _ in skies]

    def measured(index: int, switch: AbstractContextManager[Any]) -> list[float]:
        # The survey's skies have no smooth jet, and looking for one would take most of the time.
        quick = patch.object(moves, "smooth_for_knots", lambda *_: None)
        with switch, quick if skies[index][0] == "survey" else nullcontext():
            result = cejet(skies[index][1])
        found = score(result, skies[index][2])
        followed = sum(track is not None for track in found.followers)
        counts = followed, len(found.false), len(result["tracks"])
        return [*counts, result["score"]]

    with (
        patch.object(run, "read_epochs", _once(run.read_epochs)),
        patch.object(run, "fit_epoch", cache(run.fit_epoch)),
    ):
        whole = [measured(index, _without("", kept[index])) for index in range(len(skies))]
        outcomes = {"nothing": whole}
        for name, switch in list(_switches().items())[: bench.pick(None, 1)]:
            # A move that was never kept changed nothing.
            again = [name not in MOVES or name in own for own in kept]
            outcomes[name] = [
                measured(n, switch) if again[n] else whole[n] for n in range(len(skies))
            ]
    groups = np.array([sky[0] for sky in skies])
    for name, values in outcomes.items():
        sums = [np.sum(values, axis=0, where=(groups == group)[:, None]) for group in GROUPS]
        cells = ["{:.0f}/{:.0f}/{:.0f}".format(*total[:3]) for total in sums]
        rows.append([name, *cells, f"{np.sum(np.subtract(values, whole)[:, 3]):+.0f}"])
    return table(["switched off", *GROUPS, "score"], rows)


def _once(read: Any) -> Any:
    remembered = cache(lambda names, *how: read(list(names), *how, lambda: None))
    return lambda names, gain_error, aligned, _: remembered(tuple(names), gain_error, aligned)
