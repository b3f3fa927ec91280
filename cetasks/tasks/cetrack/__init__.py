"""cetrack: components followed through epochs."""

from __future__ import annotations

from typing import Any

from cetasks.tasks import Summary, Task
from cetasks.tasks.cetrack.run import Tracked, run


def _as_dictionary(result: Tracked) -> dict[str, Any]:
    return {"components": result.components, "tracks": result.tracks, "warnings": result.warnings}


TASK = Task(
    run, _as_dictionary, lambda result: Summary(result.report, result.warnings), needs_casa=False
)
