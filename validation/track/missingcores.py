"""How often a table with no rows for the core is noticed, and a whole one wrongly suspected."""

from __future__ import annotations

import numpy as np
from astropy.table import Table

from cetasks.inputs.track.catalogue import read_catalogue
from cetasks.inputs.track.conventions import why_no_core
from cetasks.inputs.track.groups import groups

from ..bench import DATA, Bench, real_map, table


def _warned(rows: Table) -> list[bool]:
    """For each jet, in order of name."""
    found, _ = groups(read_catalogue([rows["source", "date", "flux", "east", "north", "size"]]))
    return [bool(why_no_core(group.campaign, group.labels)) for group in found]


def missing_cores(bench: Bench) -> str:
    real_map("")
    whole = Table.read(DATA / "mojave" / "components.csv")
    cores = {(row["source"], row["date"]): row for row in whole[whole["feature"] == 0]}
    knots = whole[[row["feature"] != 0 and (row["source"], row["date"]) in cores for row in whole]]
    for axis in ("east", "north"):
        knots[axis] -= np.array([cores[row["source"], row["date"]][axis] for row in knots])
    lines = []
    for name, rows in ("as published", whole), ("knots alone, counted from the core", knots):
        warned = _warned(rows)
        lines.append([name, *(f"{sum(warned[k::2])} of {len(warned[k::2])}" for k in (0, 1))])
    return table(["table", "warned, in the half that set the rule", "in the other half"], lines)


EXPERIMENTS = [missing_cores]
