"""cefit: Gaussians fitted to images."""

from __future__ import annotations

from cetasks.inputs.image.request import Request
from cetasks.measure.result import Fit
from cetasks.outputs import catalogue
from cetasks.outputs.image.dictionary import as_dictionary
from cetasks.outputs.image.overview import overview
from cetasks.tasks import Batching, Summary, Task, Values
from cetasks.tasks.cefit.run import run


def _summary(fit: Fit) -> Summary:
    if not fit.components:
        return Summary(failure=fit.planes[0].failure)
    return Summary(overview(fit), fit.all_warnings)


def _sources(values: Values) -> list[tuple[str, str]]:
    return Request.from_values(values).sources()


def _compare(values: Values) -> Summary:
    from cetasks.tasks.compare import compare  # which imports this package

    result = compare(**values)["cefit"]["result"]
    return Summary(
        failure="" if result["results"]["nelements"] else result["ce"]["planes"][0]["failure"]
    )


TASK = Task(run, as_dictionary, _summary, Batching(catalogue.rows, _sources), {"compare": _compare})
