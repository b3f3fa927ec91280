"""cejet: one moving model of a jet, fitted to all its epochs at once."""

from __future__ import annotations

from typing import Any

from cetasks.tasks import Summary, Task
from cetasks.tasks.cejet.run import Fitted, run


def _as_dictionary(result: Fitted) -> dict[str, Any]:
    return {
        name: getattr(result, name)
        for name in ("components", "tracks", "epochs", "warnings", "score")
    }


TASK = Task(run, _as_dictionary, lambda result: Summary(result.report, result.warnings))
