"""A module or package for each public call: check, read, search, measure, write.

A task is xml/NAME.xml and tasks/NAME, whose `TASK` is a `Task`. That makes it a function, a CASA
shell task and a command.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, TypeVar

from cetasks.casa.session import logging_as

Values = dict[str, Any]  # every parameter of the XML, with its type checked
Result = TypeVar("Result")


@dataclass(frozen=True)
class Summary:
    """What the command prints. `failure` says why there is no result, and makes the status 1."""

    text: str = ""
    warnings: Sequence[str] = ()
    failure: str = ""


@dataclass(frozen=True)
class Batching(Generic[Result]):
    """What `fit_many` needs.

    `rows` gives the catalogue's rows, in plain Python values. `sources` checks the values without
    opening the data, and gives each existing path that they read, after its parameter's name.
    """

    rows: Callable[[Result], list[dict[str, Any]]]
    sources: Callable[[Values], Sequence[tuple[str, str]]]


@dataclass(frozen=True)
class Task(Generic[Result]):
    """What the function, the shell task and the command need of a task.

    `run` makes the result from the checked parameters. `as_dictionary` turns it into what the
    function returns, and `summary` into what the command prints. `flags` has what the command does
    in place of `run`, for each flag in the XML. A task that reads no image or visibilities clears
    `needs_casa`, and casatools, which is slow to start, is then not loaded for it.
    """

    run: Callable[[Values], Result]
    as_dictionary: Callable[[Result], dict[str, Any]]
    summary: Callable[[Result], Summary]
    batching: Batching[Result] | None = None
    flags: Mapping[str, Callable[[Values], Summary]] = field(default_factory=dict)
    needs_casa: bool = True


def load(name: str) -> Task[Any]:
    """Import the task of this name."""
    return import_module(f"{__name__}.{name}").TASK


def perform(name: str, values: Values) -> Any:
    """The task's own result. Its lines in CASA's log carry its name."""
    with logging_as(name):
        return load(name).run(values)
