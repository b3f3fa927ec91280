"""Model order selection: choosing N, the number of components, on any kind of data.

Models with 1, 2, 3... components are fitted in turn. The one chosen has the lowest

  criterion(N) = chi-squared(N) + N * penalty

This has the form of the Bayesian information criterion (Schwarz 1978). But a component may go
anywhere, so the penalty is the chi-squared that the highest noise peak in the area searched would
rarely reach. An Evidence measures both terms on its kind of data.

`scan` applies the criterion and decides when to stop. For a range of N on a map, and on
visibilities, `prune` then removes components that later ones have made redundant. ncomp='auto' on a
map has steps of its own around the scan: see core/image/automatic.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.model.space import Model
from cetasks.core.search import moves, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import ScanRow

# Chosen on synthetic jets and real maps; the `order` and `jetmaps` benchmarks judge a change.
COINCIDENT = 0.995  # the overlap at which two components are one
NEEDED = 0.25  # of the penalty: linearised costs of removal are rough, so only clear cases go
# A useless component can open the way to a useful one, the more so the more structure is left.
FUTILE_IN_NOISE, FUTILE_IN_ARTEFACTS, FUTILE_IN_EMISSION = 1, 2, 5


@dataclass(frozen=True, eq=False)
class Step:
    """One number of components. `delta_chi2` is the fall in chi-squared from the step before.

    `is_noise` says that the residual is no more than noise, and `unexplained` that it holds
    emission beyond any artefacts. `misfit` is its chi-squared, to set the criterion's zero.
    """

    model: Model
    delta_chi2: float
    is_noise: bool
    unexplained: bool
    misfit: float
    row: ScanRow


class Evidence(Protocol):
    """What the choice of N needs to know of the noise in a map, or in visibilities."""

    @property
    def penalty(self) -> float:
        """The chi-squared that a component must remove."""

    def assess(self, model: Model) -> Step:
        """The Step for a model. It is called for each model of a scan, in rising order."""

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        """The chi-squared that stands for each component's cost of removal, in the search's RSS."""


@dataclass(frozen=True)
class Scan:
    """The outcome of a scan over N: every step, a row of statistics for each, and the best.

    `reason` says why it stopped, and is empty if it ran out of numbers to try.
    """

    best: Step
    rows: list[ScanRow]
    reason: str
    steps: list[Step]

    def up_to_best(self) -> list[Step]:
        """The steps from the first to the chosen one."""
        return self.steps[: self.steps.index(self.best) + 1]


def growing(search: Search, start: Model, counts: range) -> Iterator[Model]:
    """A good model for each number of components, each grown from the one before."""
    model = start
    for count in counts:
        model = search.exchange(search.grow(model, count), tuning.SCAN_PATIENCE)[0]
        yield model


def scan(fits: Iterable[Model], evidence: Evidence, automatic: bool) -> Scan:
    """Choose among `fits`, which come in rising order of N, by the lowest criterion.

    With `automatic`, no more are drawn once a few in a row have failed to lower it.
    """
    steps: list[Step] = []
    criteria: list[float] = []
    reason = ""
    for model in fits:
        steps.append(evidence.assess(model))
        criteria.append(criteria[-1] + evidence.penalty - steps[-1].delta_chi2 if criteria else 0.0)
        futile = len(steps) - 1 - int(np.argmin(criteria))
        if automatic and (reason := _reason_to_stop(steps[-1], futile)):
            break
    best = steps[int(np.argmin(criteria))]
    level = best.misfit + evidence.penalty * len(best.model) - min(criteria)
    rows = [
        replace(step.row, criterion=level + criterion)
        for step, criterion in zip(steps, criteria, strict=True)
    ]
    return Scan(best, rows, reason, steps)


def prune(
    search: Search, evidence: Evidence, step: Step, fewest: int, needed: float = NEEDED
) -> tuple[Model, list[str]]:
    """Backward elimination of components that coincide, or earn under `needed` of the penalty.

    At least `fewest` are kept. Returns the refitted model, and a note for each component dropped.
    """
    model, space, notes = step.model, search.space, []
    while len(model) > fewest:
        gaussians = space.gaussians(model.params)
        costs = moves.removal_costs(search.data, space, model)
        worth = evidence.worth(step, gaussians, costs)
        twins = np.isfinite(costs) & (moves.likeness(gaussians).max(axis=1) > COINCIDENT)
        row = int(np.where(twins, -1 / (1 + worth), worth).argmin())
        if not twins[row] and worth[row] > needed * evidence.penalty:
            break
        why = "coincided with another" if twins[row] else "was consistent with zero"
        notes.append(f"Dropped a component that {why}.")
        model = search.remove(model, row)
    return model, notes


def _reason_to_stop(step: Step, futile: int) -> str:
    if futile >= FUTILE_IN_NOISE and step.is_noise:
        return "the residual is noise, and one more component was not significant"
    if futile >= FUTILE_IN_ARTEFACTS and not step.unexplained:
        return "two more components were not significant above the artefacts"
    return "five more components were not significant" if futile >= FUTILE_IN_EMISSION else ""
