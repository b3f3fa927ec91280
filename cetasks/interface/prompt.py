"""The CASA shell's variables, and the names under which its commands find a task."""

from __future__ import annotations

import inspect
import sys
from typing import Any

MARK = "__casashell_state__"  # at the prompt, and in the copy of its variables that a script gets


def namespaces() -> list[dict[str, Any]]:
    """The variables of each running script, innermost first, then the prompt's. None outside CASA.

    They are looked up each time: a script's are dead once it has ended.
    """
    found, frame = [], inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "<module>":
            found.append(frame.f_globals)
        frame = frame.f_back
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    found.append(getattr(shell, "user_ns", {}))
    return [namespace for namespace in found if MARK in namespace]


def answer_to(name: str, task: Any) -> None:
    """Make `inp(name)` and its like find the task; they evaluate a string where they were made."""
    go = namespaces()[-1].get("go")
    if inspect.isfunction(go):  # a user may have reused the word
        go.__globals__[name] = task


def replace_active_task(name: str, task: Any) -> None:
    """If a bare `go()` would run CASA's task of this name, it now runs `task`."""
    state = getattr(namespaces()[-1].get("go"), "state", {})
    if type(state.get("last")).__name__ == f"_{name}":
        state["last"] = task
