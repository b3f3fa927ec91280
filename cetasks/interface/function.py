"""The callable that users import."""

from __future__ import annotations

from typing import Any

from cetasks.casa.bootstrap import tools
from cetasks.interface import spec
from cetasks.interface.shell import ShellTask, shell_globals
from cetasks.outputs.dictionary import as_dictionary
from cetasks.tasks.cefit.run import run


def cefit(*args: Any, **kwargs: Any) -> dict[str, Any]:
    return as_dictionary(run(spec.bind(*args, **kwargs)))


cefit.__doc__ = spec.help_text()
cefit.__signature__ = spec.SIGNATURE  # type: ignore[attr-defined]


def make_task() -> Any:
    """A task object inside the CASA shell, and the plain function anywhere else."""
    tools()
    namespace = shell_globals()
    return cefit if namespace is None else ShellTask(cefit, namespace)
