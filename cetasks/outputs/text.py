"""Formatting of numbers with errors, of sexagesimal angles, and of names that users gave."""

from __future__ import annotations

import math
import re

from cetasks.measure.result import Measured


def one_line(text: str) -> str:
    """Text with control characters spelled out, so that a name cannot start a line of its own."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def ascii_line(text: str) -> str:
    """As `one_line`, with every other character outside ASCII escaped too, for FITS."""
    return one_line(text).encode("ascii", "backslashreplace").decode()


def in_comment(text: str) -> str:
    """Text with all but letters, digits and a few signs replaced by underscores.

    It is for formats whose readers look for keywords and separators even inside a comment.
    """
    return re.sub(r"[^A-Za-z0-9_.+ -]", "_", text)


def decimals(value: float, *errors: float, digits: int = 2) -> int:
    """The decimal places that show `digits` significant digits of the smallest error.

    With no error above zero, they show four digits of the value.
    """
    usable = [abs(error) for error in errors if 0 < abs(error) < math.inf]
    if usable:
        smallest = max(min(usable), 1e-12 * abs(value))
        return max(0, min(digits - 1 - math.floor(math.log10(smallest)), 30))
    return max(0, 3 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < math.inf else 2


def with_error(measured: Measured, places: int | None = None) -> str:
    """A value and its error, as "1.234 +/- 0.056". By default the error has two digits."""
    places = decimals(*measured) if places is None else places
    return f"{measured.value:.{places}f} +/- {abs(measured.error):.{places}f}"


def sexagesimal(value: float, places: int, separator: str, width: int = 2, wrap: int = 0) -> str:
    """The absolute value of hours or degrees, as "05:07:09.250" for the separator ":".

    The seconds have `places` decimals. The first field has `width` digits, and is taken modulo
    `wrap` if that is given. Rounding comes first, so that 60 never shows.
    """
    whole, fraction = divmod(round(abs(value) * 3600 * 10**places), 10**places)
    first = whole // 3600 % wrap if wrap else whole // 3600
    parts = f"{first:0{width}d}", f"{whole // 60 % 60:02d}", f"{whole % 60:02d}"
    return f"{separator.join(parts)}.{fraction:0{places}d}"


def hours(radians: float, places: int) -> str:
    """A right ascension as "hh:mm:ss.s", with `places` decimals."""
    return sexagesimal(math.degrees(radians) % 360 / 15, places, ":", wrap=24)


def signed_degrees(radians: float, places: int, width: int = 2) -> str:
    """A latitude in CASA's dotted form, "+dd.mm.ss.s", with `places` decimals."""
    return ("-" if radians < 0 else "+") + sexagesimal(math.degrees(radians), places, ".", width)
