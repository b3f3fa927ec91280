"""Numbers, angles and names as text."""

from __future__ import annotations

import math
import re

from cetasks.measure.result import Measured


def one_line(text: str) -> str:
    """With control characters spelled out, so that a name cannot start a line of its own."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def ascii_line(text: str) -> str:
    return one_line(text).encode("ascii", "backslashreplace").decode()


def in_comment(text: str) -> str:
    """For formats whose readers look for keywords and separators even inside a comment."""
    return re.sub(r"[^A-Za-z0-9_.+ -]", "_", text)


def decimals(value: float, *errors: float, digits: int = 2) -> int:
    """Enough to show `digits` of the smallest error, or four of a value that has none."""
    usable = [abs(error) for error in errors if 0 < abs(error) < math.inf]
    if usable:
        smallest = max(min(usable), 1e-12 * abs(value))
        return max(0, min(digits - 1 - math.floor(math.log10(smallest)), 30))
    return max(0, 3 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < math.inf else 2


def with_error(measured: Measured, places: int | None = None) -> str:
    places = decimals(*measured) if places is None else places
    return f"{measured.value:.{places}f} +/- {abs(measured.error):.{places}f}"


def sexagesimal(value: float, places: int, separator: str, width: int = 2, wrap: int = 0) -> str:
    """Hours or degrees, without a sign. Rounding comes first, so that 60 never shows."""
    whole, fraction = divmod(round(abs(value) * 3600 * 10**places), 10**places)
    first = whole // 3600 % wrap if wrap else whole // 3600
    parts = f"{first:0{width}d}", f"{whole // 60 % 60:02d}", f"{whole % 60:02d}"
    return f"{separator.join(parts)}.{fraction:0{places}d}"


def hours(radians: float, places: int) -> str:
    return sexagesimal(math.degrees(radians) % 360 / 15, places, ":", wrap=24)


def signed_degrees(radians: float, places: int, width: int = 2) -> str:
    return ("-" if radians < 0 else "+") + sexagesimal(math.degrees(radians), places, ".", width)
