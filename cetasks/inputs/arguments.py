"""Checks of the arguments that steer a search, which the fitting tasks share.

`values` is a call's arguments by name, with their types already checked. Each function raises
RuntimeError, with the argument's name, for a value that it refuses.
"""

from __future__ import annotations

import math
import re
from typing import Any

from cetasks.inputs import limits


def check_search(values: dict[str, Any]) -> None:
    """Check `seed` and `effort`."""
    check_within(values, "seed", 0, math.inf)
    check_within(values, "effort", 0, limits.EFFORT, open_below=True)


def component_counts(values: dict[str, Any]) -> tuple[range, bool]:
    """Read `ncomp` and `maxcomp`.

    Returns the numbers of components to try, which is an empty range for ncomp=0 (as many as there
    are estimates), and whether the number is chosen automatically, so that the scan may stop early.
    """
    check_within(values, "maxcomp", 1, limits.COMPONENTS)
    text = str(values["ncomp"]).strip().lower()
    if text == "auto":
        return range(1, values["maxcomp"] + 1), True
    match = re.fullmatch(r"([0-9]{1,30})(?:\s*~\s*([0-9]{1,30}))?", text)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
    if first > last or first == 0 < last:
        raise RuntimeError(
            f"ncomp must be 0, a number of components, 'auto' or a rising range such as '2~7', "
            f"not {values['ncomp']!r}"
        )
    if last > limits.COMPONENTS:
        raise RuntimeError(f"ncomp={text} is past the limit of {limits.COMPONENTS} components")
    return (range(first, last + 1) if first else range(0)), False


def check_within(
    values: dict[str, Any], name: str, low: float, high: float, *, open_below: bool = False
) -> None:
    """Check that the argument `name` lies from `low` to `high`, without `low` if `open_below`."""
    value = values[name]
    if not low <= value <= high or (open_below and value == low):
        lowest = f"above {low:g}" if open_below else f"at least {low:g}"
        highest = f" and at most {high:,}" if math.isfinite(high) else ""
        raise RuntimeError(f"{name} must be {lowest}{highest}, not {value}")
