"""cefit under imfit's name."""

from __future__ import annotations

import sys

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
    task = cetasks.cefit
    # A script hands all its variables back to the prompt as it ends, so each needs the new one.
    for namespace in sys._getframe(1).f_globals, vars(standard_tasks()), *namespaces():
        namespace["imfit"] = task
    if isinstance(task, ShellTask):
        task.take_over("imfit")
        replace_active_task("imfit", task)
