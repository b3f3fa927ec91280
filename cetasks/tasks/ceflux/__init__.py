"""ceflux: the same sources, measured in many images, channels and Stokes planes."""

from __future__ import annotations

from typing import Any

from cetasks.tasks import Summary, Task
from cetasks.tasks.ceflux.run import Tables, run


def _as_dictionary(result: Tables) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("fluxes", "sources", "warnings")}


TASK = Task(run, _as_dictionary, lambda result: Summary(result.report, result.warnings))
