"""The files that each map of a batch writes, which must always be those of its rows."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cetasks.batch.journal import digest_of
from cetasks.outputs import plan, staging
from cetasks.outputs.staging import Output, resolved
from cetasks.tasks import Values


def check(jobs: dict[str, Values], tables: list[Output]) -> None:
    """No map's output may be another map, another map's output, or a stream."""
    plan.plan(next(iter(jobs.values())))
    written = tables + [output for values in jobs.values() for output in _named_in(values)]
    uses = Counter(_identity(output.name) for output in written)
    images = {_identity(name) for name in jobs}
    for output in written:
        if _identity(output.name) in images:
            raise output.refusal("it is one of the images")
        if output.descriptor is not None:
            raise output.refusal("a batch's workers cannot reach it; name a file, with {name}")
        if uses[_identity(output.name)] > 1:
            raise output.refusal("several would share it; put {name} in it")


class Products:
    """One map's outputs, from before its fit."""

    def __init__(self, values: Values, sources: Sequence[tuple[str, str]]) -> None:
        self._named, self._sources = _named_in(values), sources
        self._planned = [output for output in plan.plan(values)[0] if not output.is_stream]
        self._before = {output.name: _version(output.path) for output in self._planned}

    def digests(self) -> dict[str, str]:
        return {o.name: digest_of(o.path) for o in self._named if o.path.exists()}

    def set_aside(self, *, even_new: bool) -> str:
        """Rename what a map without rows has left from earlier fits; return words that say so."""
        moved, left = [], []
        planned = {output.name: output for output in self._planned}
        for name in (o.name for o in self._named if o.path.exists() and not o.is_stream):
            output = planned.get(name)
            if output is None:  # to be kept, as a complist is without `overwrite`
                left.append(name)
            elif not output.append and (even_new or _version(output.path) == self._before[name]):
                try:
                    staging.check([output], self._sources)  # what a fit may replace, and no more
                    moved.append(f"{name} is now {_renamed(output.path).name}")
                except (RuntimeError, OSError):
                    left.append(name)
        told = moved + [f"{name} is left as it was" for name in left]
        return f" (from before: {', '.join(told)})" if told else ""


def _named_in(values: Values) -> list[Output]:
    named = [Output(key, name) for key in plan.PARAMETERS for name in plan.names(values, key)]
    return [output for output in named if output.name != os.devnull]


def _identity(name: str) -> object:
    path = resolved(name)
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path


def _version(path: Path) -> tuple[int, int] | None:
    """An output is written aside and moved into place, so a new one has another inode."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _renamed(path: Path) -> Path:
    names = (f"{path}.stale{number or ''}" for number in itertools.count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))
