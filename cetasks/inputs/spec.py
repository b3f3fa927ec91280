"""Each task as its file in xml/ defines it: parameters, defaults, types and help.

The files follow CASA's task schema. Two processing instructions, which CASA's own tools skip, add
what that schema cannot say:

    <?flag NAME HELP?>          an option that only the command has
    <?type NAME ANNOTATION?>    a parameter's Python type, where its CASA type is too loose
"""

from __future__ import annotations

import copy
import inspect
import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cetasks.inputs.converters import ANNOTATIONS, CONVERTERS, is_image_in_memory

_PACKAGE = Path(__file__).parent.parent
# The wheel has it inside the package, and a checkout beside it.
XML_FOLDER = _PACKAGE / "xml" if (_PACKAGE / "xml").is_dir() else _PACKAGE.parent / "xml"
RAISES = """\
TypeError
    If an argument has a name that the task does not know.
AssertionError
    If an argument has the wrong type or is not one of its choices, as in CASA's own tasks.
RuntimeError
    If a value cannot be used, or a file cannot be read or written. The message names the
    cause. No output has been changed."""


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
    """One parameter of a task.

    `types` are the CASA types that it takes, tried in order, and `annotation` is the same as a
    Python type. `allowed` lists its choices, if it has any. `condition` says when the CASA shell
    shows it. `is_image` lets an image in memory stand for a name, and `is_optional` lets None
    stand for the default.
    """

    name: str
    types: tuple[str, ...]
    default: Any
    short: str
    description: str
    allowed: tuple[str, ...]
    must_exist: bool
    condition: Condition | None
    is_image: bool
    is_optional: bool
    annotation: str

    @property
    def explanation(self) -> str:
        choices = ", ".join(repr(choice) for choice in self.allowed)
        return f"{self.short}. {self.description}" + (choices and f" One of {choices}.")

    def checked(self, value: Any) -> Any:
        """The value as a plain Python one. A wrong type is an AssertionError, as in any task."""
        if self.is_image and is_image_in_memory(value):
            return value
        if self.is_optional and value is None:
            return self.default
        for kind in self.types:
            try:
                value = CONVERTERS[kind](value)
            except TypeError:
                continue
            choices = {choice.lower(): choice for choice in self.allowed}
            if choices and value.lower() not in choices:
                raise AssertionError(f"{self.name} must be one of {self.allowed}, not {value!r}")
            if self.must_exist and not os.path.exists(os.path.expanduser(value)):
                raise AssertionError(f"{self.name}: {value!r} does not exist")
            return choices[value.lower()] if choices else value
        kinds = " or ".join(self.types)
        raise AssertionError(f"{self.name} must be of type {kinds}, not {value!r}")


def _literal(kind: str, text: str | None) -> Any:
    text = text or ""
    if kind in ("int", "double"):
        return int(text or 0) if kind == "int" else float(text or 0)
    return {"bool": text == "True", "record": {}, "doubleVec": [], "stringVec": []}.get(kind, text)


def _text(element: ElementTree.Element, tag: str) -> str:
    return element.findtext("{*}" + tag, "").strip()


def _instructions(path: str | Path, target: str) -> dict[str, str]:
    """The text of each `<?target NAME TEXT?>` in a file, by name."""
    return dict(re.findall(rf"<\?{target} (\w+) (.*?)\?>", Path(path).read_text(encoding="utf-8")))


def _annotation(types: tuple[str, ...], allowed: tuple[str, ...]) -> str:
    if allowed:
        return f"Literal[{', '.join(map(repr, allowed))}]"
    return " | ".join(dict.fromkeys(part for kind in types for part in ANNOTATIONS[kind]))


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
    parameters, annotations = {}, _instructions(path, "type")
    for element in root.iterfind(".//{*}input/{*}param"):
        name, kind = element.attrib["name"], element.attrib["type"]
        value = element.findall("{*}value")[0]
        if kind == "any":
            types = tuple(str(t.text) for t in element.iterfind("{*}type")) or ("variant",)
            # CASA's task builder ignores an untyped value here, and takes the first type's zero.
            default = _literal(value.get("type", types[0]), value.get("type") and value.text)
        else:
            types, default = (kind,), _literal(kind, value.text)
        takes_anything = types == ("variant",) and element.find("{*}any[@limittype]") is None
        allowed = tuple(choice.text or "" for choice in element.iterfind("{*}allowed/{*}value"))
        parameters[name] = Parameter(
            name,
            types,
            default,
            _text(element, "shortdescription"),
            _text(element, "description"),
            allowed,
            element.get("mustexist") == "true",
            conditions.get(name),
            is_image=element.get("kind") == "image",
            is_optional=takes_anything and default == "",
            annotation=annotations.get(name) or _annotation(types, allowed),
        )
    return parameters


@dataclass(frozen=True)
class Spec:
    """One task: its help texts, its parameters in order, and the flags of its command."""

    name: str
    title: str
    description: str
    returns: str
    example: str
    parameters: dict[str, Parameter]
    flags: dict[str, str]

    @property
    def first(self) -> Parameter:
        return next(iter(self.parameters.values()))

    @property
    def takes_one_file(self) -> bool:
        """Then several files make a batch. Any other task takes them all in one call."""
        return self.first.types == ("path",)

    @cached_property
    def signature(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature(
            [inspect.Parameter(p.name, kind, default=p.default) for p in self.parameters.values()]
        )

    def defaults(self) -> dict[str, Any]:
        return {name: copy.copy(parameter.default) for name, parameter in self.parameters.items()}

    def bind(self, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Every parameter's checked value, from the arguments of a call."""
        given = self.defaults() | self.signature.bind(*args, **kwargs).arguments
        return {name: self.parameters[name].checked(value) for name, value in given.items()}

    def help_text(self) -> str:
        """The docstring of the task, in NumPy's style."""
        lines = [f"{self.title}.", "", self.description, "", "Parameters", "-" * 10]
        for parameter in self.parameters.values():
            lines.append(f"{parameter.name} = {parameter.default!r}  ({parameter.annotation})")
            lines.append(textwrap.indent(textwrap.fill(parameter.explanation, 92), "    "))
        returns = "dict\n" + textwrap.indent(self.returns, "    ")
        for title, text in ("Returns", returns), ("Raises", RAISES), ("Examples", self.example):
            lines += ["", title, "-" * len(title), text]
        return "\n".join(lines)


def task_names() -> list[str]:
    return sorted(path.stem for path in XML_FOLDER.glob("*.xml"))


@cache
def task(name: str) -> Spec:
    """The definition of the task of this name. Raises RuntimeError if there is none."""
    if name not in task_names():
        raise RuntimeError(f"task must be one of {', '.join(task_names())}, not {name!r}")
    path = XML_FOLDER / f"{name}.xml"
    element = ElementTree.parse(path).getroot()[0]
    tags = "shortdescription", "description", "returns/{*}description", "example"
    title, description, returns, example = (_text(element, tag) for tag in tags)
    flags = _instructions(path, "flag")
    return Spec(name, title, description, returns, example, read_parameters(path), flags)
