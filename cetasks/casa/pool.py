"""Jobs on local workers or on an executor. Each has a process, so a crash costs only that job."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from typing import Any

from cetasks.casa.worker import Worker

Jobs = Mapping[Any, tuple[Any, ...]]  # the arguments of each call, by any name for it
Outcomes = Generator[tuple[Any, Any], None, None]

SPARE_FILES = 6  # descriptors kept free for the journal, imports and the outputs' digests
IDLE_SECONDS = 5.0  # after which an executor's child ends: nobody tells it that the batch has

_IDLE: list[tuple[Worker, threading.Timer]] = []
_IDLE_LOCK = threading.Lock()


def locally(function: Callable[..., Any], jobs: Jobs, workers: int) -> Outcomes:
    """Call `function` for each job in `workers` child processes.

    Yields each name with its outcome, or with the exception that ended it, as they finish.
    """
    if not jobs:
        return
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def call(arguments: tuple[Any, ...]) -> Any:
        worker = idle.get()
        try:
            return worker.call(function, *arguments)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        running = stack.enter_context(ExitStack())  # the threads end only once their workers have
        started = _start_workers(min(workers, len(jobs)), stack)
        for worker in started:
            idle.put(worker)
        threads = running.enter_context(ThreadPoolExecutor(len(started)))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = {threads.submit(call, arguments): name for name, arguments in jobs.items()}
        for future in as_completed(futures):
            yield futures.pop(future), future.exception() or future.result()


def _start_workers(count: int, stack: ExitStack) -> list[Worker]:
    """So many, or as many as the limits on open files and processes allow."""
    started: list[Worker] = []
    try:
        with ExitStack() as spare:
            for _ in range(SPARE_FILES):
                spare.callback(os.close, os.open(os.devnull, os.O_RDONLY))
            for _ in range(count):
                worker = stack.enter_context(Worker())
                worker.start()
                started.append(worker)
    except OSError as error:
        if not started:
            raise RuntimeError(f"workers: not one can be started: {error.strerror}") from None
    return started


def on_executor(function: Callable[..., Any], jobs: Jobs, executor: Any, workers: int) -> Outcomes:
    """Like `locally`, on a `concurrent.futures` executor or a Dask client.

    An executor that loses a worker drops other jobs with it. Those then run on local `workers`.
    """
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    futures, dropped = {}, dict(jobs)
    try:
        for name, arguments in jobs.items():
            try:
                futures[executor.submit(_call_in_child, function, arguments)] = name
            except BrokenExecutor:
                break
        for future in as_completed(futures):
            if not _was_dropped(future):
                del dropped[futures[future]]
                yield futures.pop(future), future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
    yield from locally(function, dropped, workers)


def _was_dropped(future: Future[Any]) -> bool:
    if future.cancelled():
        return True
    error = future.exception()
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


def _call_in_child(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """An executor's process may hold other work, and threads, for which casatools is not safe."""
    with _IDLE_LOCK:
        worker, timer = _IDLE.pop() if _IDLE else (Worker(), None)
    if timer:
        timer.cancel()
    try:
        return worker.call(function, *arguments)
    finally:
        _keep_for_a_while(worker)


def _keep_for_a_while(worker: Worker) -> None:
    def retire() -> None:
        with _IDLE_LOCK:
            if (worker, timer) not in _IDLE:
                return
            _IDLE.remove((worker, timer))
        worker.stop()

    timer = threading.Timer(IDLE_SECONDS, retire)
    timer.daemon = True
    with _IDLE_LOCK:
        _IDLE.append((worker, timer))
    timer.start()


os.register_at_fork(after_in_child=_IDLE.clear)  # a forked pool must not share its parent's pipes
