"""ceuvfit: Gaussians fitted to visibilities."""

from __future__ import annotations

from cetasks.inputs.visibility.request import Request
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs.visibility.dictionary import as_dictionary
from cetasks.outputs.visibility.report import overview
from cetasks.outputs.visibility.tables import catalogue_rows
from cetasks.tasks import Batching, Summary, Task, Values
from cetasks.tasks.ceuvfit.run import run


def _summary(result: VisibilityFit) -> Summary:
    if result.plane.failure:
        return Summary(failure=result.plane.failure)
    return Summary(overview(result), result.warnings)


def _sources(values: Values) -> list[tuple[str, str]]:
    return Request.from_values(values).sources()


TASK = Task(run, as_dictionary, _summary, Batching(catalogue_rows, _sources))
