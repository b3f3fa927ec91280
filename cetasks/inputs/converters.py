"""The XML's types. Each converter gives a plain Python value, or raises TypeError."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any


def is_image_in_memory(value: Any) -> bool:
    """An image tool, an astropy HDU or a list of HDUs, told without importing their packages."""
    return any(
        kind.__module__.startswith("astropy.io.fits.hdu")
        or (kind.__name__ == "image" and "casa" in kind.__module__)
        for kind in type(value).__mro__
    )


def _of(kind: Any, convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def converter(value: Any) -> Any:
        if getattr(value, "shape", None) == () and not hasattr(value, "unit"):
            value = value.item()  # a NumPy scalar
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise TypeError
        return convert(value)

    return converter


def _string(value: Any) -> str:
    if hasattr(value, "unit") and getattr(value, "isscalar", False):  # an astropy quantity
        return f"{float(value.value)!r}{str(value.unit).replace(' / ', '/')}"
    return _of((str, os.PathLike), lambda text: str(os.fspath(text)))(value)


def _vector(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def converter(value: Any) -> Any:
        many = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        return [convert(item) for item in (value if many else [value])]

    return converter


def _variant(value: Any) -> Any:
    if value is None:
        raise TypeError
    return os.fspath(value) if isinstance(value, os.PathLike) else value


CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "bool": _of(bool, bool),
    "int": _of(numbers.Integral, int),
    "double": _of(numbers.Real, float),
    "string": _string,
    "path": _string,
    "record": _of(Mapping, dict),
    "boolVec": _vector(_of(bool, bool)),
    "doubleVec": _vector(_of(numbers.Real, float)),
    "stringVec": _vector(_string),
    "variant": _variant,
}
# The Python types that each converter takes, for help() and the typed signatures.
ANNOTATIONS: dict[str, tuple[str, ...]] = {
    "bool": ("bool",),
    "int": ("int",),
    "double": ("float",),
    "string": ("str", "PathLike[str]"),
    "path": ("str", "PathLike[str]"),
    "record": ("Mapping[str, Any]",),
    "boolVec": ("ArrayLike",),
    "doubleVec": ("ArrayLike",),
    "stringVec": ("str", "PathLike[str]", "Sequence[str | PathLike[str]]"),
    "variant": ("Any",),
}
