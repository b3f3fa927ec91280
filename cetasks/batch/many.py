"""Many maps into one table."""

from __future__ import annotations

import os
import queue
import re
import threading
import warnings
from collections import Counter
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cetasks import tasks
from cetasks.batch.journal import Journal, fingerprint
from cetasks.casa.bootstrap import keep_no_log
from cetasks.casa.worker import Worker
from cetasks.core.classic.population import usable_cores
from cetasks.inputs import spec
from cetasks.outputs import catalogue
from cetasks.outputs import plan as outputs
from cetasks.outputs.staging import Output, Staging, resolved

if TYPE_CHECKING:
    from astropy.table import Table

Values = dict[str, Any]
Outcome = dict[str, Any]
Outcomes = Generator[tuple[str, Outcome | BaseException], None, None]

_CASA_LOCK = threading.Lock()  # casatools is not safe for threads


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
        `<table>.journal`, so that another call redoes only what is unfinished or has changed.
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
    names = [images] if isinstance(images, str | os.PathLike) else images
    jobs = _jobs(spec.task(task), [os.fspath(name) for name in names], parameters)
    wanted = [Output("table", os.fspath(table))] if table else []
    if wanted and wanted[0].suffix not in catalogue.FORMATS:
        raise wanted[0].refusal(f"it must end in one of {', '.join(catalogue.FORMATS)}")
    shared = batching.sources(next(iter(jobs.values())))
    _check_outputs(jobs, wanted)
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


def _jobs(task: spec.Spec, images: list[str], parameters: Values) -> dict[str, Values]:
    if not images:
        raise RuntimeError("images: there are none")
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


def _written(values: Values) -> list[tuple[str, str]]:
    return [
        (key, name)
        for key in outputs.PARAMETERS
        if key in values
        for name in outputs.names(values, key)
    ]


def _check_outputs(jobs: dict[str, Values], wanted: list[Output]) -> None:
    """No map's output may be another map, or another map's output."""
    outputs.plan(next(iter(jobs.values())))
    written = [("table", output.name) for output in wanted]
    written += [pair for values in jobs.values() for pair in _written(values)]
    uses = Counter(_identity(name) for _, name in written)
    images = {_identity(name) for name in jobs}
    for key, name in written:
        if _identity(name) in images:
            raise Output(key, name).refusal("it is one of the images")
        if uses[_identity(name)] > 1:
            raise Output(key, name).refusal("several would share it; put {name} in it")


def _identity(name: str) -> object:
    path = resolved(name)
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path


def _fit_all(
    task: str,
    batching: tasks.Batching[Any],
    jobs: dict[str, Values],
    journal: Journal,
    workers: int | None,
    executor: Any,
) -> dict[str, Outcome]:
    from tqdm import tqdm

    done, keys = {}, {}
    for name, values in jobs.items():
        sources = [resolved(path) for _, path in batching.sources(values)]
        keys[name] = fingerprint(values, sources)
        old = journal.finished.get(keys[name])
        if old and (
            not old["rows"] or all(resolved(path).exists() for _, path in _written(values))
        ):
            done[name] = old
    left = {name: values for name, values in jobs.items() if name not in done}
    outcomes = (
        _locally(task, left, workers) if executor is None else _on_executor(task, left, executor)
    )
    with (
        closing(outcomes),
        tqdm(total=len(jobs), initial=len(done), unit="map", disable=None) as bar,
    ):
        for name, outcome in outcomes:
            if isinstance(outcome, BaseException):
                reason = str(outcome) or type(outcome).__name__
                done[name] = {"rows": [], "failure": reason, "warnings": []}
            else:
                done[name] = outcome
                journal.add(keys[name], outcome)
            bar.update()
    return done


def _locally(task: str, jobs: dict[str, Values], workers: int | None) -> Outcomes:
    """Each process has one map at a time, so that its death costs only that one."""
    count = workers or usable_cores()
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def fit(values: Values) -> Outcome:
        worker = idle.get()
        try:
            return worker.call(fit_one, task, values, os.getcwd(), os.getpid())
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(count))
        for _ in range(count):
            idle.put(stack.enter_context(Worker()))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = {threads.submit(fit, values): name for name, values in jobs.items()}
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()


def _on_executor(task: str, jobs: dict[str, Values], executor: Any) -> Outcomes:
    """A process pool breaks whole when one worker dies; what it drops is fitted locally."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    futures, dropped = {}, dict(jobs)
    try:
        for name, values in jobs.items():
            try:
                futures[executor.submit(fit_one, task, values, os.getcwd(), os.getpid())] = name
            except BrokenExecutor:
                break
        for future in as_completed(futures):
            if not future.cancelled() and not isinstance(future.exception(), BrokenExecutor):
                del dropped[futures[future]]
                yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
    yield from _locally(task, dropped, None)


def fit_one(task: str, values: Values, folder: str, caller: int) -> Outcome:
    """Runs in a worker, where relative names must mean what they meant to the caller."""
    with _CASA_LOCK, ExitStack() as stack:
        if os.getpid() != caller:
            keep_no_log()
            stack.callback(os.chdir, os.getcwd())
            os.chdir(folder)
        result = tasks.perform(task, spec.task(task).bind(**values))
    loaded = tasks.load(task)
    assert loaded.batching
    summary = loaded.summary(result)
    return {
        "rows": loaded.batching.rows(result),
        "failure": summary.failure,
        "warnings": list(summary.warnings),
    }
