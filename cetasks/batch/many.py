"""Many maps into one table."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cetasks import tasks
from cetasks.batch import files
from cetasks.batch.journal import Journal, fingerprint
from cetasks.casa.pool import locally, on_executor
from cetasks.core.paper.population import usable_cores
from cetasks.inputs import spec
from cetasks.inputs.converters import is_image_in_memory
from cetasks.outputs import catalogue
from cetasks.outputs import plan as outputs
from cetasks.outputs.staging import Output, Staging, resolved
from cetasks.tasks import Values

if TYPE_CHECKING:
    from astropy.table import Table

Outcome = dict[str, Any]


def fit_many(
    images: Iterable[str | os.PathLike[str]],
    *,
    table: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    task: str = "cefit",
    **parameters: Any,
) -> Table:
    """Fit every image with the same parameters; return a row for each component.

    Parameters
    ----------
    images
        The images' names.
    table
        A catalogue to write (.ecsv, .csv, .vot or .fits). Progress is kept beside it in
        `<table>.journal`, so that another call redoes only what is unfinished or has changed,
        in its inputs or in its outputs.
    workers
        How many local processes to use; by default one for each core.
    executor
        A `concurrent.futures` executor or a Dask client, in place of local processes.
    task
        The name of the task to run: any that makes a catalogue from one file.
    **parameters
        As for the task. In the name of an output, `{name}` stands for the image's.

    Returns
    -------
    astropy.table.Table
        `meta['failures']` has the reason for each image without rows, and `meta['warnings']`
        the warnings of the others.
    """
    if executor is not None and workers is not None:
        raise RuntimeError("workers and executor cannot both be set")
    if workers is not None and workers < 1:
        raise RuntimeError(f"workers must be at least 1, not {workers}")
    batching = tasks.load(spec.task(task).name).batching
    if batching is None:
        raise RuntimeError(f"task: {task} makes no catalogue of one file, so it has no batches")
    jobs = _jobs(spec.task(task), _names(images), parameters)
    wanted = [Output("table", os.fspath(table))] if table else []
    if wanted and wanted[0].suffix not in catalogue.FORMATS:
        raise wanted[0].refusal(f"it must end in one of {', '.join(catalogue.FORMATS)}")
    shared = batching.sources(next(iter(jobs.values())))
    files.check(jobs, wanted)
    with Staging(wanted, shared):
        pass  # refuses an unwritable table now, without leaving a folder behind if killed later
    journal = Journal(Path(f"{wanted[0].path}.journal") if wanted else None)
    done = _fit_all(task, batching, jobs, journal, workers, executor)
    result = catalogue.as_table([row for name in jobs for row in done[name]["rows"]])
    for key, field in ("failures", "failure"), ("warnings", "warnings"):
        result.meta[key] = {name: done[name][field] for name in jobs if done[name][field]}
    with Staging(wanted, shared) as staging:
        for output in wanted:
            catalogue.write_table(result, staging.aside(output), output.suffix)
    for name, reason in result.meta["failures"].items():
        warnings.warn(f"{name}: {reason}", stacklevel=2)
    return result


def _names(images: Any) -> list[str]:
    single = isinstance(images, str | os.PathLike) or is_image_in_memory(images)
    given = [images] if single else list(images)
    if not given:
        raise RuntimeError("images: there are none")
    if any(map(is_image_in_memory, given)):
        raise RuntimeError("images: a batch takes the names of files, not open images")
    return [os.fspath(name) for name in given]


def _jobs(task: spec.Spec, images: list[str], parameters: Values) -> dict[str, Values]:
    common = task.bind(os.curdir, **parameters)
    jobs = {}
    for image in images:
        stem = re.sub(
            r"(\.(fits?|fts|im|image|uvf|uvfits|ms))?(\.(gz|fz))?$",
            "",
            Path(image).name,
            flags=re.I,
        )
        values = common | {task.first.name: image}
        for key in common.keys() & outputs.PARAMETERS:
            named = [name.replace("{name}", stem) for name in outputs.names(common, key)]
            values[key] = named if key == "exportfiles" else "".join(named)
        jobs[image] = values
    return jobs


def fit_one(task: str, values: Values, folder: str) -> Outcome:
    """Runs in a worker, where relative names must mean what they meant to the caller."""
    os.chdir(folder)
    result, loaded = tasks.perform(task, spec.task(task).bind(**values)), tasks.load(task)
    assert loaded.batching
    summary = loaded.summary(result)
    return {
        "rows": loaded.batching.rows(result),
        "failure": summary.failure,
        "warnings": list(summary.warnings),
    }


def _fit_all(
    task: str,
    batching: tasks.Batching[Any],
    jobs: dict[str, Values],
    journal: Journal,
    workers: int | None,
    executor: Any,
) -> dict[str, Outcome]:
    from tqdm import tqdm

    done, keys, products = {}, {}, {}
    for name, values in jobs.items():
        sources = batching.sources(values)
        products[name] = files.Products(values, sources)
        keys[name] = fingerprint(values, [resolved(path) for _, path in sources])
        old = journal.finished.get(keys[name])
        if old and old.outputs == products[name].digests():
            done[name] = old.outcome
    left = {name: (task, values, os.getcwd()) for name, values in jobs.items() if name not in done}
    count = workers or usable_cores()
    outcomes = (
        locally(fit_one, left, count)
        if executor is None
        else on_executor(fit_one, left, executor, count)
    )
    with (
        closing(outcomes),
        tqdm(total=len(jobs), initial=len(done), unit="map", disable=None) as bar,
    ):
        for name, outcome in outcomes:
            if isinstance(outcome, BaseException):
                reason = str(outcome) or type(outcome).__name__
                reason += products[name].set_aside(even_new=True)
                done[name] = {"rows": [], "failure": reason, "warnings": []}
            else:
                if not outcome["rows"]:
                    outcome["failure"] += products[name].set_aside(even_new=False)
                done[name] = outcome
                journal.add(keys[name], outcome, products[name].digests())
            bar.update()
    return done
