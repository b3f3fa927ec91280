"""The `bounds` argument: for each name a pair [low, high], in which None leaves a side open."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

from cetasks.core.model.bounds import UNBOUNDED, Range

# What each type of component has no freedom in.
NOT_FREE = {"circle": ("pa",), "point": ("major", "minor", "pa")}


def check_bounds(bounds: Mapping[str, Any], names: Collection[str], comptype: str) -> None:
    """Raise RuntimeError unless each entry is a pair, for one of `names` that `comptype` has."""
    for name, pair in bounds.items():
        if name not in names:
            raise RuntimeError(f"bounds: {name!r} is not one of {', '.join(names)}")
        if isinstance(pair, str | dict) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise RuntimeError(f"bounds: {name} needs [low, high], not {pair!r}")
        if name in NOT_FREE.get(comptype, ()):
            raise RuntimeError(f"bounds: a {comptype} has no {name} to fit; set comptype")


def read_range(name: str, pair: Any, convert: Callable[[Any], float]) -> Range:
    """One pair as numbers. `convert` gives a limit in the fit's unit, or raises ValueError.

    Raises RuntimeError, with the bound's name, if the pair is no range.
    """
    try:
        low, high = (
            open_end if value is None else convert(value)
            for value, open_end in zip(pair, UNBOUNDED, strict=True)
        )
        if not low < high:
            raise ValueError(f"{list(pair)} must rise; to hold a value, fix it in estimates")
        if name == "pa" and not high - low <= 180:
            raise ValueError("it needs two limits, at most 180 degrees apart")
    except ValueError as error:
        raise RuntimeError(f"bounds: {name}: {error}") from None
    return low, high
