"""A task as the CASA shell's inp, go, default, tget and tput expect it to be."""

from __future__ import annotations

import os
import runpy
import shutil
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from cetasks.inputs.converters import is_image_in_memory
from cetasks.inputs.spec import Parameter, Spec
from cetasks.interface.prompt import answer_to, namespaces

_BOLD, _GREEN, _BLUE, _RED, _PLAIN = (f"\x1b[{code}m" for code in (1, 92, 94, 91, 0))


class ShellTask:
    """A task's function, with the methods that the CASA shell looks for on a task.

    `inp` lists the parameters, `set_global_defaults` serves `default`, and `tget` and `tput` read
    and write NAME.last. Called without arguments, as by `go`, it takes them from the shell's
    variables.
    """

    def __init__(self, spec: Spec, function: Callable[..., Any]) -> None:
        self._spec, self._function, self._names = spec, function, [spec.name]
        self._last_file = f"{spec.name}.last"
        self.__name__, self.__signature__ = spec.name, spec.signature
        # help() shows the text of an object's class.
        self.__class__ = type(spec.name, (ShellTask,), {"__doc__": spec.help_text()})
        answer_to(spec.name, self)

    def take_over(self, name: str) -> None:
        """Stand in for CASA's task of this name, and read what that has saved."""
        self._names.append(name)
        answer_to(name, self)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """With arguments the shell's variables are ignored; without, they are the arguments."""
        given = self._spec.signature.bind(*args, **kwargs).arguments
        given = {name: value for name, value in given.items() if value is not None}
        values = self._spec.defaults() | given if given else self._values()
        self._save(values, self._last_file, quietly=True)
        return self._function(**values)

    def __repr__(self) -> str:
        return f"{self.__name__} -- {self._spec.title}"

    def inp(self) -> None:
        values = self._values()
        print(f"# {self!r}")
        for parameter in self._spec.parameters.values():
            if parameter.condition is None:
                children = [
                    child
                    for child in self._spec.parameters.values()
                    if child.condition and child.condition.parent == parameter.name
                ]
                _show(parameter, values[parameter.name], _BOLD if children else "", "")
                for child in children:
                    if child.condition and child.condition.holds(values):
                        _show(child, values[child.name], _GREEN, "   ")

    def set_global_defaults(self) -> None:
        for namespace in namespaces():
            for name in self._spec.parameters:
                namespace.pop(name, None)

    def tget(self, savefile: str | None = None) -> None:
        path = savefile or self._newest("last") or self._newest("saved") or self._last_file
        if not os.path.isfile(path):
            print(f"There is no file {path}, so the defaults are set.")
            self.set_global_defaults()
            return
        saved = runpy.run_path(path, {"inf": np.inf, "nan": np.nan, "array": np.array, "np": np})
        if not savefile:  # imfit's file lacks our own parameters, and its call had none of them
            self.set_global_defaults()
        for namespace in namespaces():
            namespace.update({name: saved[name] for name in self._spec.parameters if name in saved})

    def _newest(self, ending: str) -> str | None:
        paths = filter(os.path.isfile, (f"{name}.{ending}" for name in self._names))
        return max(paths, key=os.path.getmtime, default=None)

    def tput(self, outfile: str | None = None) -> None:
        self._save(self._values(), outfile or self._last_file, quietly=False)

    def _values(self) -> dict[str, Any]:
        """A folded sub-parameter keeps its default, whatever another task left in its variable."""
        values, variables = self._spec.defaults(), namespaces()[0]
        for name, parameter in sorted(
            self._spec.parameters.items(), key=lambda p: bool(p[1].condition)
        ):
            unfolded = parameter.condition is None or parameter.condition.holds(values)
            if unfolded and variables.get(name) is not None:
                values[name] = variables[name]
        return values

    def _save(self, values: dict[str, Any], path: str, *, quietly: bool) -> None:
        literals = {name: repr(_literal(value)) for name, value in values.items()}
        lines = [f"{name:<14} = {literal}" for name, literal in literals.items()]
        call = ",".join(f"{name}={literal}" for name, literal in literals.items())
        try:
            with open(path, "w", encoding="utf-8") as file:
                file.write("\n".join([*lines, f"#{self.__name__}( {call} )\n"]))
        except OSError:
            if not quietly:  # a fit from a read-only folder needs no record to go on
                raise


def _literal(value: Any) -> Any:
    """A value whose repr can be read back without imports. Data in memory become ''."""
    if is_image_in_memory(value):
        return ""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if hasattr(value, "unit"):
        return str(value) if value.isscalar else [str(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float | None) else ""


def _show(parameter: Parameter, value: Any, style: str, indent: str) -> None:
    literal = _literal(value)
    is_data = literal == "" and not isinstance(value, str)
    text = f"<{type(value).__name__}>" if is_data else repr(literal)
    try:
        parameter.checked(value)
        colour = "" if text == repr(parameter.default) else _BLUE
    except AssertionError:
        colour = _RED
    name, shown = f"{indent}{parameter.name}".ljust(15), text.ljust(23)
    room = max(shutil.get_terminal_size().columns - 44, 30)
    comment = f"\n{' ' * 41}# ".join(textwrap.wrap(parameter.short, room))
    print(f"{style}{name}{style and _PLAIN}= {colour}{shown}{colour and _PLAIN} # {comment}")
