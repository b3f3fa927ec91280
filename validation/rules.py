"""What each rule of ncomp='auto' earns: the benchmarks with one rule at a time switched off."""

from __future__ import annotations

import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from cetasks.core.image.noise.artefacts import Artefacts
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solve import solve
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import CENTRE, Array, render, transform

from .awkward import KINDS
from .bench import Bench, table
from .fields import FIRST_FIELD, Field
from .jetmaps import MAXCOMP, JetMap, jet_maps
from .synthetic import EAST_LEFT

EVIDENCE, ISLAND = "image.automatic.evidence.", "image.automatic.island_fit."
JETS, FIELDS, SKIES = "jets", "fields", "skies"
# For each rule, the maps that it bears on, and the names under cetasks.core that switch it off.
RULES: dict[str, tuple[str, dict[str, Any]]] = {
    "artefacts": (JETS, {"image.noise.artefacts.Artefacts.measure": lambda *_: Artefacts.none()}),
    "their margin": (JETS, {"image.noise.artefacts.MARGIN": 0.0}),
    "their fading": (JETS, {"image.noise.artefacts.FADING": 1.0}),
    "model error": (JETS, {f"{EVIDENCE}CLEAR_MODEL_ERROR": np.inf}),
    "double penalty": (JETS, {f"{EVIDENCE}REFINEMENT": 1.0}),
    "looking ahead": (JETS, {f"search.order.FUTILE_IN_{n}": 1 for n in ("ARTEFACTS", "EMISSION")}),
    "close knots": (JETS, {f"{ISLAND}IslandFit._with_close_knots": lambda _, model, room: model}),
    "weights of the last fit": (JETS, {f"{ISLAND}_has_moved": lambda *_: False}),
    "beam as least size": (
        JETS,
        {"image.normalised.NormalisedImage.no_narrower_than": lambda image, _: image.space},
    ),
    "noise map": (FIELDS, {"image.noise.background.measure_rms_map": lambda *_: None}),
    "staying on the island": (
        FIELDS,
        {"image.automatic.limits._within_footprint": lambda s, _: (s.lower.copy(), s.upper.copy())},
    ),
    "short cut for single sources": (
        FIELDS,
        {"image.automatic.field.take_isolated": lambda *_: []},
    ),
    "shape's share of the penalty": (SKIES, {"image.noise.background.SHAPE_PENALTY": 0.0}),
    "noise of the residual": (SKIES, {f"{EVIDENCE}CROWDED": np.inf}),
    "its corrections in few beams": (
        SKIES,
        {
            f"{EVIDENCE}ImageEvidence._in_few_beams": lambda _, model, rough: rough,
            f"{EVIDENCE}ImageEvidence._against_earlier_noise": lambda *_: 1.0,
        },
    ),
    "refit without model error": (
        SKIES,
        {f"{ISLAND}IslandFit._exact_if_possible": lambda _, model: model},
    ),
    "diffuse islands": (SKIES, {"image.finding.islands.DIFFUSE_SIGMAS": np.inf}),
    "leaving out wings": (SKIES, {"image.automatic.field.ONLY_A_WING": 1.0}),
}
MEASURES = {
    JETS: ["N", "knots missed", "leftover", "sidelobes", "under the beam", "misfit (%)"],
    FIELDS: ["missed", "false"],
    SKIES: ["wrong N on"],
}
SLOWEST = "3C84"  # takes as long as all the other maps together
STRETCHED = 49  # the seed of a field in which noise draws out a faint source
MOST = 25  # components on a jet: twice what these maps need, which bounds the cost of a bad rule


def _fit(plane: Array, beam: Array, most: int = MOST) -> Array:
    try:
        strategy = Strategy(range(1, most + 1), automatic=True)
        return solve(Problem(plane, EAST_LEFT, beam), strategy).gaussians
    except NoFit:
        return np.empty((0, 6))


class Suite:
    """The inputs, which are made once."""

    def __init__(self, bench: Bench) -> None:
        paths = [path for path in jet_maps() if not path.name.startswith(SLOWEST)]
        jets = [JetMap(path) for path in paths[:: bench.pick(2, 13)]]
        self._jets = [(jet, jet.knots(0)) for jet in jets]
        self._fields = [
            Field.of_sources(25, seed, faintest=4).corrected(0.2)
            for seed in (STRETCHED, *range(FIRST_FIELD, FIRST_FIELD + bench.pick(5, 0)))
        ]
        self._skies = [
            (kind, make(seed))
            for kind, (make, count) in KINDS.items()
            for seed in range(bench.pick(count, 1))
        ]

    def scores(self, part: str) -> dict[str, Any]:
        """The measures of one part, by name."""
        start = time.process_time()
        found = {JETS: self._on_jets, FIELDS: self._on_fields, SKIES: self._on_skies}[part]()
        seconds = f"{time.process_time() - start:.0f} s"
        return dict(zip(MEASURES[part], found, strict=True)) | {"CPU": seconds}

    def _on_jets(self) -> list[Any]:
        missed, verdicts = 0, []
        for jet, knots in self._jets:
            plane = jet.plane + render(knots, jet.plane.shape)
            found = _fit(plane, transform(jet.beam.covariance, EAST_LEFT))
            missed += len(knots) - jet.recovered(knots, found)
            verdicts.append(jet.judge(found, plane))
        return [
            sum(verdict.ncomp for verdict in verdicts),
            missed,
            f"{max(verdict.leftover for verdict in verdicts):.1f}",
            sum(verdict.sidelobes for verdict in verdicts),
            sum(verdict.under_beam for verdict in verdicts),
            f"{100 * np.mean([verdict.largest for verdict in verdicts]):.2f}",
        ]

    def _on_fields(self) -> list[int]:
        scores = [
            field.score_places(_fit(field.pixels, field.beam.covariance, MAXCOMP)[:, CENTRE])
            for field in self._fields
        ]
        return [sum(int((~hits).sum()) for hits, _ in scores), sum(false for _, false in scores)]

    def _on_skies(self) -> list[str]:
        wrong = Counter(
            kind for kind, sky in self._skies if not sky.is_matched_by(_fit(sky.plane, sky.beam))
        )
        return [", ".join(f"{kind} {count}" for kind, count in wrong.items()) or "none"]


def without(suite: Suite, part: str, replacements: dict[str, Any]) -> dict[str, Any]:
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(patch(f"cetasks.core.{name}", replacement))
        return suite.scores(part)


def changes(scores: dict[str, Any], usual: dict[str, Any]) -> str:
    """The measures that differ from the `usual` ones, in words."""
    found = [f"{name} {value}" for name, value in scores.items() if value != usual.get(name)]
    return "; ".join(found) or "nothing"


def rules(bench: Bench) -> str:
    suite = Suite(bench)
    usual = {part: suite.scores(part) for part in MEASURES}
    rows = [[f"nothing, on {part}", changes(scores, {})] for part, scores in usual.items()]
    rows += [[name, changes(without(suite, *rule), usual[rule[0]])] for name, rule in RULES.items()]
    return table(["switched off", "what changes"], rows)


EXPERIMENTS = [rules]
