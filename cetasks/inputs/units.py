"""Quantities that users type, such as "3arcsec", in the units that CASA knows.

The conversions are those of casatools' `quanta`, so that whatever imfit accepts is accepted here.
"""

from __future__ import annotations

import math
import numbers
import re
from functools import lru_cache
from typing import Any

from cetasks.casa.bootstrap import tools

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_SPELLINGS = {"uas": "uarcsec", "pixel": "pix", "pixels": "pix", "px": "pix", "degrees": "deg"}


def split(quantity: Any) -> tuple[float, str]:
    """The value and the unit's name of a number, a string, or a CASA or astropy quantity.

    The unit is "" for a bare number. Raises ValueError for anything else.
    """
    if isinstance(quantity, dict) and {"value", "unit"} <= set(quantity):
        quantity = f"{quantity['value']} {quantity['unit']}"
    elif hasattr(quantity, "unit"):
        quantity = f"{quantity.value} {quantity.unit}".replace(" / ", "/")
    if isinstance(quantity, numbers.Real) and not math.isnan(quantity):
        return float(quantity), ""
    match = re.fullmatch(rf"\s*({NUMBER})\s*([^\s0-9.,+-].*?)?\s*", str(quantity))
    if not match:
        raise ValueError(f"{quantity!r} is not a number or a quantity")
    unit = match[2] or ""
    return float(match[1].lower().replace("d", "e")), _SPELLINGS.get(unit.lower(), unit)


@lru_cache(maxsize=256)
def factor(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`; None if they measure different things."""
    if unit == target:
        return 1.0
    # To casacore a beam and a pixel are the same thing.
    if not (unit and target and unit.isascii()) or ("beam" in unit) != ("beam" in target):
        return None
    quanta = tools().quanta()
    if not (quanta.check(f"1 {unit}") and quanta.check(f"1 {target}")):
        return None
    one = {"value": 1.0, "unit": unit}
    try:
        if quanta.compare(one, {"value": 1.0, "unit": target}):
            return float(quanta.convert(one, target)["value"])
    except RuntimeError:
        pass
    return None


def convert(quantity: Any, target: str, **own_units: float) -> float:
    """A quantity as a number in the unit `target`. Raises ValueError if it cannot be.

    `own_units` give the size in `target` of units that CASA cannot know: `pix` for a pixel, and
    `bare` for a number with no unit, which is otherwise refused.
    """
    value, unit = split(quantity)
    scale = own_units.get(unit or "bare") or factor(unit, target) or factor(unit.lower(), target)
    if scale is None:
        wrong = f"is not in a unit like {target!r}" if unit else f"needs a unit such as {target}"
        raise ValueError(f"{quantity!r} {wrong}")
    return value * scale
