"""A task as a command. Nothing heavy is imported until the options have been read."""

from __future__ import annotations

import argparse
import ast
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from functools import partial
from typing import Any, NoReturn

from cetasks import __version__
from cetasks.inputs import spec


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")

    def complain(self, message: str) -> None:
        print(f"{self.prog}:", " ".join(message.split()), file=sys.stderr, flush=True)


def __getattr__(name: str) -> Any:
    """Each task's console script."""
    if name not in spec.task_names():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return partial(main, name)


def main(name: str, arguments: Sequence[str] | None = None) -> int:
    """Run a task with the words of a command line, and return the exit status."""
    task = spec.task(name)
    parser = _parser(task)
    # A leading space keeps argparse from taking -1e-3 for an option.
    words = [
        re.sub(r"^-(?=\.?\d)", " -", w) for w in (sys.argv[1:] if arguments is None else arguments)
    ]
    options = vars(parser.parse_intermixed_args(words))
    given = {key: options[key] for key in task.parameters if options.get(key) is not None}
    for key in given:
        if task.parameters[key].types == ("doubleVec",):
            given[key] = [number for group in given[key] for number in group]
    files, flag = options["FILE"], next(filter(options.get, task.flags), None)
    many = task.takes_one_file and (
        len(files) > 1 or any(options[key] is not None for key in ("table", "scheduler", "workers"))
    )
    if flag and many:
        parser.error(f"--{flag} takes one file, and no --table, --workers or --scheduler")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _only_our_errors():
        try:
            if many:
                return _many(parser, options, given)
            with ExitStack() as stack:
                if options.get("scheduler"):
                    given["executor"] = stack.enter_context(_dask(options["scheduler"]))
                return _one(parser, task.bind(files if len(files) > 1 else files[0], **given), flag)
        except KeyboardInterrupt:
            parser.complain("interrupted")
            return 130
        except (RuntimeError, AssertionError, ImportError, OSError, MemoryError) as error:
            parser.complain(str(error) or type(error).__name__)
            return 1


def _parser(task: spec.Spec) -> _Parser:
    parser = _Parser(prog=task.name, description=f"{task.title}.", allow_abbrev=False)
    parser.add_argument("FILE", nargs="+", help=_help(task.first))
    parser.add_argument("--version", action="version", version=f"{task.name} {__version__}")
    for flag, text in task.flags.items():
        parser.add_argument(f"--{flag}", action="store_true", help=text)
    if task.takes_one_file:
        many = parser.add_argument_group("many files", "In an output's name, {name} is the file's.")
        many.add_argument("--table", help="catalogue of all the files; a second run resumes it")
        many.add_argument(
            "--workers", type=int, help="local processes (default: one for each core)"
        )
        many.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
    group = parser.add_argument_group("task parameters")
    forms: dict[str, dict[str, Any]] = {
        "bool": {"action": argparse.BooleanOptionalAction},
        "int": {"type": int},
        "double": {"type": float},
        "doubleVec": {"type": numbers, "nargs": "+"},
        "stringVec": {"nargs": "+", "action": "extend"},
        "record": {"type": dictionary},
    }
    for parameter in list(task.parameters.values())[1:]:
        if parameter.name == "executor":  # an object, for which a command has an address
            group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
            continue
        form = forms.get(parameter.types[0], {}) if len(parameter.types) == 1 else {"type": _either}
        group.add_argument(f"--{parameter.name}", help=_help(parameter), **form)
    return parser


def _help(parameter: spec.Parameter) -> str:
    default = f" Default: {parameter.default}." if parameter.default not in ("", [], {}) else ""
    return (parameter.explanation + default).replace("%", "%%")


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[] ").split(",")]


def dictionary(text: str) -> dict[str, Any]:
    try:
        return dict(ast.literal_eval(text.replace("null", "None")))
    except SyntaxError:
        raise ValueError(text) from None


def _either(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _one(parser: _Parser, values: dict[str, Any], flag: str | None) -> int:
    from cetasks import tasks
    from cetasks.casa.bootstrap import keep_no_log

    task = tasks.load(parser.prog)
    if task.needs_casa:
        keep_no_log()
    logging.getLogger("cetasks").addHandler(logging.NullHandler())  # warnings are printed below
    summary = task.flags[flag](values) if flag else task.summary(tasks.perform(parser.prog, values))
    if summary.text:
        encoding = sys.stdout.encoding or "utf-8"  # which may not hold a source's name
        print(summary.text.encode(encoding, "backslashreplace").decode(encoding))
    for warning in summary.warnings:
        parser.complain(f"warning: {warning}")
    if summary.failure:
        parser.complain(f"no fit: {summary.failure}")
    return int(bool(summary.failure))


def _many(parser: _Parser, options: dict[str, Any], given: dict[str, Any]) -> int:
    from cetasks.batch.many import fit_many
    from cetasks.outputs.tables import batch_overview

    with ExitStack() as stack:
        executor = (
            stack.enter_context(_dask(options["scheduler"])) if options["scheduler"] else None
        )
        table = fit_many(
            options["FILE"],
            table=options["table"],
            workers=options["workers"],
            executor=executor,
            task=parser.prog,
            **given,
        )
    print(batch_overview(table))
    for name, messages in table.meta["warnings"].items():
        for message in messages:
            parser.complain(f"warning: {name}: {message}")
    for name, reason in table.meta["failures"].items():
        parser.complain(f"{name}: {reason}")
    return int(bool(table.meta["failures"]))


def _dask(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"--scheduler: cannot use {address!r}: {error}") from None


@contextmanager
def _only_our_errors() -> Iterator[None]:
    """casacore writes straight to the standard error; Python gets a private copy of it."""
    with (
        os.fdopen(os.dup(2), "w", errors="backslashreplace") as ours,
        open(os.devnull, "w") as void,
    ):
        os.dup2(void.fileno(), 2)
        try:
            with redirect_stderr(ours), warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                yield
        finally:
            os.dup2(ours.fileno(), 2)
