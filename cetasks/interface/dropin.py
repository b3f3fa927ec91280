"""cefit under imfit's name, and ceuvfit under uvmodelfit's."""

from __future__ import annotations

import sys
from typing import Any

import cetasks
from cetasks.casa.bootstrap import standard_tasks
from cetasks.interface.prompt import namespaces, replace_active_task
from cetasks.interface.shell import ShellTask


def use_as_imfit() -> None:
    """Make `imfit` mean cefit from now on, in this process.

    That holds in the calling script, in any later `from casatasks import imfit`, and at the CASA
    prompt, where `inp`, `go`, `default`, `tget` and `tput` follow. CASA's own task stays within
    reach as `from casatasks.imfit import imfit as casa_imfit`.
    """
    _replace("imfit", cetasks.cefit)


def use_as_uvmodelfit() -> None:
    """Make `uvmodelfit` fit with ceuvfit from now on, wherever `use_as_imfit` would hold.

    It keeps uvmodelfit's arguments and component list, but needs no good `sourcepar`. CASA's own
    task stays within reach as `from casatasks.uvmodelfit import uvmodelfit as casa_uvmodelfit`.
    """
    from cetasks.tasks import uvmodelfit as layer

    definition = layer.definition()

    def uvmodelfit(*args: Any, **kwargs: Any) -> None:
        layer.run(definition.bind(*args, **kwargs))

    uvmodelfit.__doc__ = definition.help_text()
    uvmodelfit.__signature__ = definition.signature  # type: ignore[attr-defined]
    _replace("uvmodelfit", ShellTask(definition, uvmodelfit) if namespaces() else uvmodelfit)


def _replace(name: str, task: Any) -> None:
    # A script hands all its variables back to the prompt as it ends, so each needs the new one.
    for namespace in sys._getframe(2).f_globals, vars(standard_tasks()), *namespaces():
        namespace[name] = task
    if isinstance(task, ShellTask):
        task.take_over(name)
        replace_active_task(name, task)
