"""The jets of the MOJAVE survey, and the measures of a linking against the team's.

The components, identifications and speeds are the MOJAVE team's: Lister et al. 2021, ApJ 923, 30.
A published feature is one with a published speed, and its rows are those that the team's fit used.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from cetasks.core.model.gaussians import Array
from validation.track.campaigns import pair_f1

HELD = 0.6  # of a feature's rows, in the track that matches it


@dataclass(frozen=True)
class SurveyJet:
    """`table` has date, flux, east, north and size, shuffled; the arrays go with its rows."""

    name: str
    table: Table
    feature: Array
    used: Array
    speeds: dict[int, tuple[float, float]]  # mu and its error, by feature

    @property
    def published(self) -> Array:
        return self.used & np.isin(self.feature, list(self.speeds))

    def f1(self, labels: Array) -> float:
        return pair_f1(self.feature[self.published], labels[self.published])

    def matches(self, labels: Array, tracks: Table) -> dict[int, Any]:
        """The row of `tracks` that matches each published feature, if any does."""
        found = {}
        for feature in self.speeds:
            own = labels[self.published & (self.feature == feature)]
            for track in tracks:
                if len(own) and np.mean(own == track["track"]) >= HELD:
                    found[feature] = track
        return found

    def has_speed(self, feature: int, measured: float) -> bool:
        """Within two published errors, or 10 %."""
        mu, error = self.speeds[feature]
        return bool(abs(measured - mu) <= max(2 * error, 0.1 * mu))


def survey(data: Path, test: bool = False) -> list[SurveyJet]:
    """The jets that the linker learned from, or the `test` jets, in the order of their names."""
    folder = data / "mojave" / ("test" * test)
    components, speeds = (Table.read(folder / f"{n}.csv") for n in ("components", "speeds"))
    jets, rng = [], np.random.default_rng(0)
    for rows in components.group_by("source").groups:
        name, rows = str(rows["source"][0]), rows[rng.permutation(len(rows))]
        own = {int(s["feature"]): (s["mu"], s["mu_err"]) for s in speeds[speeds["source"] == name]}
        table = rows["date", "flux", "east", "north", "size"]
        jets.append(
            SurveyJet(name, table, np.array(rows["feature"]), np.array(rows["used"]) > 0, own)
        )
    return jets
