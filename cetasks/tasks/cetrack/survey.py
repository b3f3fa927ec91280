"""Links many sources and bands, with a progress bar, in this process or in several."""

from __future__ import annotations

import queue
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from cetasks.casa.worker import Worker, WorkerLost
from cetasks.core.paper.population import usable_cores
from cetasks.core.track.link import Links, link
from cetasks.inputs.track.groups import Group
from cetasks.inputs.track.options import Options


def link_all(groups: Sequence[Group], options: Options, workers: int) -> list[Links]:
    """The linking of each group. `workers` is a number of processes, or 0 for one on each core.

    New tracks are numbered through all the groups, on from the highest number that the user gave.
    """
    count = min(workers or usable_cores(), len(groups))
    settings = options.core, options.maxspeed
    if count > 1:
        results = _in_workers(groups, settings, count)
    else:
        results = (_link_one(group, *settings) for group in groups)
    interval = 0.5 if sys.stderr.isatty() else 30  # seconds: seldom, into a file
    bar = tqdm(results, "cetrack", len(groups), False, mininterval=interval, unit="jet", delay=2)
    found, highest = list(bar), max(0, *(group.labels.max() for group in groups))
    for group, links in zip(groups, found, strict=True):
        own = max(group.labels.max(), 0)
        links.labels[links.labels > own] += highest - own
        highest = max(highest, links.labels.max())
    return found


def _link_one(group: Group, core: str, fastest: float) -> Links:
    with threadpool_limits(1, "blas"):  # the matrices are too small to share out
        return link(group.campaign, group.labels, core, fastest)


def _in_workers(
    groups: Sequence[Group], settings: tuple[str, float], count: int
) -> Iterator[Links]:
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def linked(group: Group) -> Links:
        worker = idle.get()
        try:
            return worker.call(_link_one, group, *settings)
        except (WorkerLost, OSError) as error:
            raise RuntimeError(f"workers: {group.name} was not linked: {error}") from None
        finally:
            idle.put(worker)

    # The workers stop first, so that an interruption need not wait for the threads.
    with ThreadPoolExecutor(count) as threads, ExitStack() as stack:
        for _ in range(count):
            idle.put(stack.enter_context(Worker()))
        yield from threads.map(linked, groups)
