"""The callable that users import."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cetasks import tasks
from cetasks.casa.bootstrap import tools
from cetasks.inputs import spec
from cetasks.interface.prompt import namespaces
from cetasks.interface.shell import ShellTask


def make_task(name: str) -> Callable[..., Any]:
    """A task object inside the CASA shell, and the plain function anywhere else."""
    definition, task = spec.task(name), tasks.load(name)

    def function(*args: Any, **kwargs: Any) -> dict[str, Any]:
        return task.as_dictionary(tasks.perform(name, definition.bind(*args, **kwargs)))

    function.__module__, function.__name__, function.__qualname__ = "cetasks", name, name  # pickle
    function.__doc__ = definition.help_text()
    function.__signature__ = definition.signature  # type: ignore[attr-defined]
    if task.needs_casa:
        tools()
    return ShellTask(definition, function) if namespaces() else function
