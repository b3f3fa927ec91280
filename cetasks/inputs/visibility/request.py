"""ceuvfit's arguments as named fields, after the checks that need no data."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.visibility.gains import LEAST_RMS, MOST_RMS
from cetasks.core.visibility.problem import Problem
from cetasks.inputs import units
from cetasks.inputs.arguments import check_search, component_counts
from cetasks.inputs.bounds import check_bounds, read_range
from cetasks.inputs.visibility.cells import Binning
from cetasks.inputs.visibility.estimates import UNITS, file_or_list, quantity
from cetasks.inputs.visibility.selection import Selection


@dataclass(frozen=True)
class Request:
    """`problem` still lacks the guesses, whose offsets depend on the data."""

    vis: str
    selection: Selection
    datacolumn: str
    estimates: str | list[Mapping[str, Any]]
    problem: Problem
    stokes: str = "I"
    binning: Binning = Binning()  # noqa: RUF009
    refits: int = 0

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Request:
        check_search(values)
        problem = Problem(
            *component_counts(values),
            values["comptype"],
            bounds=_bounds(values["bounds"], values["comptype"]),
            gain_error=read_gain_error(values["gainerror"]),
            effort=values["effort"],
            seed=values["seed"],
            spectrum=values["spectrum"],
            steady=values.get("steady", False),
        )
        selection = Selection.from_values(values)
        estimates, binning = file_or_list(values["estimates"]), Binning.from_values(values)
        if values["binfile"] and not binning:
            raise RuntimeError("binfile needs timebin or chanbin")
        exports = [name.lower() for name in values["exportfiles"]]
        if values["comptype"] == "disk" and any(name.endswith(".skymodel") for name in exports):
            raise RuntimeError("exportfiles: a .skymodel cannot hold a disk")
        refits = values["nrefits"] * (values["errormode"] == "refit")
        if values["errormode"] == "refit" and refits < 2:
            raise RuntimeError(
                f"nrefits must be 2 or more, not {refits}; or set errormode='covariance'"
            )
        names = values["vis"], selection, values["datacolumn"]
        return cls(*names, estimates, problem, values["stokes"], binning, refits)

    def sources(self) -> list[tuple[str, str]]:
        """Every existing path that the call may read, with its parameter."""
        found = (
            ("vis", self.vis),
            ("estimates", self.estimates if isinstance(self.estimates, str) else ""),
        )
        return [(key, name) for key, name in found if os.path.exists(os.path.expanduser(name))]


def read_gain_error(given: float | str) -> float | None:
    if str(given).strip().lower() == "auto":
        return None
    try:
        value, unit = units.split(given)
    except ValueError:
        value, unit = math.nan, ""
    value *= {"": 1, "%": 0.01}.get(unit, math.nan)
    if not 0 <= value <= MOST_RMS:
        raise RuntimeError(
            f"gainerror must be 'auto' or a fraction from 0 to {MOST_RMS}, not {given!r}"
        )
    return value if value >= LEAST_RMS else 0.0


def _bounds(given: dict[str, Any], comptype: str) -> dict[str, Range]:
    check_bounds(given, UNITS, comptype)
    bounds = {name: _range(name, pair) for name, pair in given.items()}
    major, minor = (bounds.get(name, UNBOUNDED) for name in ("major", "minor"))
    if minor[0] > major[1] or (comptype == "circle" and major[0] > minor[1]):
        raise RuntimeError(f"bounds: no {comptype} lies within those of major and minor")
    return bounds


def _range(name: str, pair: Any) -> Range:
    low, high = read_range(name, pair, lambda value: quantity(name, value))
    if name in ("major", "minor") and high <= 0:
        raise RuntimeError(
            f"bounds: {name}: the upper limit must be positive; for points set comptype"
        )
    return low, high
