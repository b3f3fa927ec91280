"""All the images of a call: their planes, and passes over them here or on workers."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import groupby
from typing import Any

from tqdm import tqdm

from cetasks.casa.pool import Outcomes, locally, on_executor
from cetasks.casa.session import Session
from cetasks.casa.worker import WorkerLost
from cetasks.core.image.photometry.plane import Plane
from cetasks.core.model.gaussians import Array
from cetasks.core.paper.population import usable_cores
from cetasks.inputs import limits
from cetasks.inputs.flux.planes import File, list_planes, stokes_names
from cetasks.inputs.image.reader import Image
from cetasks.measure.warnings import short_list
from cetasks.tasks import Values
from cetasks.tasks.ceflux.jobs import Job

PLANES_IN_A_JOB = 16  # enough to pay for opening the image, and few enough to bound the memory


def progress_bar(doing: str, unit: str, total: int) -> tqdm:
    """Progress on the standard error, once a step has run for a moment; seldom into a file."""
    interval = 0.5 if sys.stderr.isatty() else 30
    return tqdm(None, f"ceflux: {doing}", total, False, mininterval=interval, unit=unit, delay=2)


class Survey:
    """The selected `planes` of the images that can be used, whose fluxes are in `unit`.

    An image that fails, now or in a pass, is named in `warnings` and costs only its own planes.
    RuntimeError is raised if none is left. `frame` is that of the first image.
    """

    def __init__(self, files: list[File], values: Values) -> None:
        self._workers, self._executor = values["workers"] or usable_cores(), values["executor"]
        self.lost: dict[str, str] = {}
        self._said: dict[str, list[str]] = {}
        wanted, read = stokes_names(values["stokes"]), []
        with progress_bar("reading", " image", len(files)) as bar:
            for file in files:
                try:
                    with Session() as session:
                        image = Image(file.path, session, "images")
                        found = list_planes(image, file, values["chans"], wanted)
                        read.append((file, image.info.frame, *found))
                except RuntimeError as error:
                    self._lose(file, error)
                bar.update()
        self._check_left([file for file, *_ in read])
        units = Counter(unit for *_, unit, _ in read)
        self.unit = "Jy" if "Jy" in units else units.most_common(1)[0][0]
        self._first, self.frame = read[0][:2]
        self.planes, self._jobs = list[Plane](), list[Job]()
        for file, _, planes, unit, warnings in read:
            if unit != self.unit:
                self._lose(file, f"its fluxes are in {unit}, and the others' in {self.unit}")
                continue
            for text in warnings:
                self._said.setdefault(text, []).append(os.path.basename(file.name))
            for _, run in groupby(planes, key=lambda plane: plane.stokes):
                self._add_jobs(file, list(run))
        if len(self.planes) > limits.PLANES:
            raise RuntimeError(
                f"images: {len(self.planes):,} planes are past the limit of {limits.PLANES:,}"
            )

    @property
    def warnings(self) -> list[str]:
        """One that several images share is given once."""
        lost = [f"{name} is left out: {reason.rstrip('.')}." for name, reason in self.lost.items()]
        return lost + [f"{short_list(names)}: {text}" for text, names in self._said.items()]

    def of_pixels(self, pixels: Array) -> Array:
        """The directions (n, 2) of pixels of the first image."""
        with Session() as session:
            return Image(self._first.path, session, "images").sky.directions(pixels)

    def each(
        self, doing: str, work: Callable[..., Any], *arguments: Any, only_total: bool = False
    ) -> Iterator[tuple[Job, Any]]:
        """Call `work(job, *arguments)` for every job, and yield the results in any order."""
        jobs = {
            number: (job, *arguments)
            for number, job in enumerate(self._jobs)
            if job.file.name not in self.lost and (job.planes[0].is_total or not only_total)
        }
        count = sum(len(job.planes) for job, *_ in jobs.values())
        with (
            progress_bar(doing, " plane", count) as bar,
            closing(self._run(work, jobs)) as outcomes,
        ):
            for number, outcome in outcomes:
                job = self._jobs[number]
                if isinstance(outcome, RuntimeError | ValueError | OSError | WorkerLost):
                    self._lose(job.file, outcome)
                elif isinstance(outcome, BaseException):
                    raise outcome
                else:
                    yield job, outcome
                bar.update(len(job.planes))
        self._check_left([job.file for job in self._jobs])

    def _run(self, work: Callable[..., Any], jobs: dict[int, tuple[Any, ...]]) -> Outcomes:
        if self._executor != "":
            yield from on_executor(work, jobs, self._executor, usable_cores())
        elif self._workers > 1 and len(jobs) > 1:
            yield from locally(work, jobs, self._workers)
        else:
            for number, arguments in jobs.items():
                try:
                    outcome = work(*arguments)
                except Exception as error:  # judged as a worker's would be
                    outcome = error
                yield number, outcome

    def _add_jobs(self, file: File, planes: list[Plane]) -> None:
        for start in range(0, len(planes), PLANES_IN_A_JOB):
            some, first = planes[start : start + PLANES_IN_A_JOB], len(self.planes)
            self._jobs.append(Job(file, some, list(range(first, first + len(some)))))
            self.planes += some

    def _lose(self, file: File, reason: object) -> None:
        self.lost[file.name] = str(reason).removeprefix(f"images: cannot use {file.path!r}: ")

    def _check_left(self, files: list[File]) -> None:
        if all(file.name in self.lost for file in files):
            reasons = [f"{name!r}: {reason}" for name, reason in self.lost.items()]
            raise RuntimeError(f"images: none can be used. {short_list(reasons, separator='; ')}")
