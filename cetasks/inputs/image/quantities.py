"""The arguments whose units depend on the image: `rms`, `noisefwhm` and `bounds`.

Each may be a number, a string with a unit, or a CASA or astropy quantity. A value that cannot be
converted raises RuntimeError with the argument's name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cetasks.core.model.bounds import Range
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import units
from cetasks.inputs.bounds import read_range
from cetasks.inputs.image.brightness import in_unit_of

# Both are in pixels, and chosen to catch a wrong unit, not to limit real use.
WIDEST_NOISE = 1e5  # the largest `noisefwhm`
NARROWEST_BOUND = 0.3  # the least upper bound on an axis: a narrower Gaussian falls between pixels


def rms(given: Any, image: ImageInfo) -> float | None:
    """The noise in the image's unit, or None if it is to be measured.

    As in imfit, a value that is not positive, NaN included, counts as not given.
    """
    if given in ("", {}) or _is_nan(given):
        return None
    with _naming("rms"):
        value = _brightness(given, image)
        if math.isinf(value):
            raise ValueError("it must be finite")
    return value if value > 0 else None


def noise_fwhm(given: Any, image: ImageInfo) -> float | None:
    """The noise's correlation length in arcseconds, or None if it is not given.

    As in imfit, a plain number is in pixels, and NaN means uncorrelated noise, which is returned as
    0.
    """
    if given in ("", {}):
        return None
    if _is_nan(given):
        return 0.0
    own = {"bare": image.pixel_size} if isinstance(given, int | float) else {}
    with _naming("noisefwhm"):
        value = units.convert(given, "arcsec", **own)
        if value > WIDEST_NOISE * image.pixel_size:
            raise ValueError(f"{given!r} is wider than any image")
    return value


def bound(name: str, pair: Any, image: ImageInfo) -> Range:
    """One entry of `bounds` as (low, high).

    A peak is in the image's unit, x and y in pixels, axes in arcseconds and the angle in degrees.
    """
    low, high = read_range(name, pair, lambda value: _limit(name, value, image))
    if name in ("major", "minor") and high < NARROWEST_BOUND * image.pixel_size:
        raise RuntimeError(f"bounds: {name}: the upper limit is far below one pixel")
    return low, high


def _limit(name: str, value: Any, image: ImageInfo) -> float:
    if name == "peak":
        return _brightness(value, image)
    if name in ("major", "minor"):
        return units.convert(value, "arcsec", bare=image.pixel_size, pix=image.pixel_size)
    return units.convert(value, "deg" if name == "pa" else "pix", bare=1.0)


def _brightness(given: Any, image: ImageInfo) -> float:
    value, unit = units.split(given)
    if scale := in_unit_of(unit, image.brightness) if unit else 1.0:
        return value * scale
    return units.convert(given, image.brightness.peak_unit)


def _is_nan(given: Any) -> bool:
    """Whether a number, a CASA quantity or the text of a quantity is NaN."""
    value = given.get("value") if isinstance(given, dict) else given
    return str(value).strip().lower().startswith("nan")


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise RuntimeError(f"{name}: {error}") from None
