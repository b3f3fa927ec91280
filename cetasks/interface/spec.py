"""The task as xml/cefit.xml defines it: parameters, defaults, types and help."""

from __future__ import annotations

import copy
import inspect
import numbers
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

_HERE = Path(__file__).parent
XML_PATH = _HERE / "cefit.xml" if (_HERE / "cefit.xml").exists() else _HERE / "../../xml/cefit.xml"


@dataclass(frozen=True)
class Condition:
    """A sub-parameter unfolds when its parent equals `value`, or differs from it."""

    parent: str
    value: Any
    equal: bool

    def holds(self, values: Mapping[str, Any]) -> bool:
        return bool(values[self.parent] == self.value) == self.equal


@dataclass(frozen=True)
class Parameter:
    name: str
    types: tuple[str, ...]
    default: Any
    short: str
    description: str
    allowed: tuple[str, ...]
    must_exist: bool
    condition: Condition | None

    def checked(self, value: Any) -> Any:
        """The value as a plain Python one. A wrong type is an AssertionError, as in any task."""
        for kind in self.types:
            try:
                value = _CONVERTERS[kind](value)
            except TypeError:
                continue
            if self.allowed and value.lower() not in self.allowed:
                raise AssertionError(f"{self.name} must be one of {self.allowed}, not {value!r}")
            if self.must_exist and not os.path.exists(os.path.expanduser(value)):
                raise AssertionError(f"{self.name}: {value!r} does not exist")
            return value.lower() if self.allowed else value
        kinds = " or ".join(self.types)
        raise AssertionError(f"{self.name} must be of type {kinds}, not {value!r}")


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


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "bool": _of(bool, bool),
    "int": _of(numbers.Integral, int),
    "double": _of(numbers.Real, float),
    "string": _string,
    "path": _string,
    "record": _of(Mapping, dict),
    "doubleVec": _vector(_of(numbers.Real, float)),
    "stringVec": _vector(_string),
    "variant": _variant,
}


def _literal(kind: str, text: str | None) -> Any:
    text = text or ""
    if kind in ("int", "double"):
        return int(text or 0) if kind == "int" else float(text or 0)
    return {"bool": text == "True", "record": {}, "doubleVec": [], "stringVec": []}.get(kind, text)


def _text(element: ElementTree.Element, tag: str) -> str:
    return element.findtext("{*}" + tag, "").strip()


def read_parameters(path: str | Path) -> dict[str, Parameter]:
    """The parameters of any task's XML file, in order."""
    root = ElementTree.parse(path).getroot()
    conditions = {
        default.attrib["param"]: Condition(
            when.attrib["param"],
            _literal(test.get("type", "string"), test.get("value")),
            not test.tag.endswith("notequals"),
        )
        for when in root.iterfind(".//{*}when")
        for test in when
        for default in test
    }
    parameters = {}
    for element in root.iterfind(".//{*}input/{*}param"):
        name, kind = element.attrib["name"], element.attrib["type"]
        value = element.findall("{*}value")[0]
        if kind == "any":
            types = tuple(str(t.text) for t in element.iterfind("{*}type")) or ("variant",)
            # CASA's task builder ignores an untyped value here, and takes the first type's zero.
            default = _literal(value.get("type", types[0]), value.get("type") and value.text)
        else:
            types, default = (kind,), _literal(kind, value.text)
        parameters[name] = Parameter(
            name,
            types,
            default,
            _text(element, "shortdescription"),
            _text(element, "description"),
            tuple(choice.text or "" for choice in element.iterfind("{*}allowed/{*}value")),
            element.get("mustexist") == "true",
            conditions.get(name),
        )
    return parameters


PARAMETERS = read_parameters(XML_PATH)
_TASK = ElementTree.parse(XML_PATH).getroot()[0]
TITLE = _text(_TASK, "shortdescription")
SIGNATURE = inspect.Signature(
    [
        inspect.Parameter(p.name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=p.default)
        for p in PARAMETERS.values()
    ]
)


def defaults() -> dict[str, Any]:
    return {name: copy.copy(parameter.default) for name, parameter in PARAMETERS.items()}


def bind(*args: Any, **kwargs: Any) -> dict[str, Any]:
    """Every parameter's checked value, from the arguments of a call."""
    given = defaults() | SIGNATURE.bind(*args, **kwargs).arguments
    return {name: PARAMETERS[name].checked(value) for name, value in given.items()}


def explain(parameter: Parameter) -> str:
    choices = ", ".join(repr(choice) for choice in parameter.allowed)
    return f"{parameter.short}. {parameter.description}" + (choices and f" One of {choices}.")


def help_text() -> str:
    lines = [f"{TITLE}.", "", _text(_TASK, "description"), "", "Parameters", "-" * 10]
    for parameter in PARAMETERS.values():
        lines.append(f"{parameter.name} = {parameter.default!r}")
        lines.append(textwrap.indent(textwrap.fill(explain(parameter), 92), "    "))
    return "\n".join([*lines, "", "Examples", "-" * 8, _text(_TASK, "example")])
