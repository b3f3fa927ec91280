"""The `cefit` command. Nothing heavy is imported until the options have been read."""

from __future__ import annotations

import argparse
import ast
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from typing import Any, NoReturn

from cetasks import __version__
from cetasks.interface import spec


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cefit: {message}\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    # A leading space keeps argparse from taking -1e-3 for an option.
    words = [
        re.sub(r"^-(?=\.?\d)", " -", w) for w in (sys.argv[1:] if arguments is None else arguments)
    ]
    options = vars(parser.parse_intermixed_args(words))
    given = {name: options[name] for name in spec.PARAMETERS if options.get(name) is not None}
    for name in ("includepix", "excludepix"):
        if name in given:
            given[name] = [number for group in given[name] for number in group]
    many = len(options["images"]) > 1 or any(
        options[key] is not None for key in ("table", "scheduler", "workers")
    )
    if options["compare"] and many:
        parser.error("--compare takes one image, and no --table, --workers or --scheduler")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _only_our_errors():
        try:
            return _many(options, given) if many else _one(options, given)
        except KeyboardInterrupt:
            _complain("interrupted")
            return 130
        except (RuntimeError, AssertionError, ImportError, OSError, MemoryError) as error:
            _complain(str(error) or type(error).__name__)
            return 1


def _parser() -> _Parser:
    parser = _Parser(prog="cefit", description=f"{spec.TITLE}.", allow_abbrev=False)
    parser.add_argument("images", nargs="+", metavar="IMAGE", help="CASA images or FITS files")
    parser.add_argument("--version", action="version", version=f"cefit {__version__}")
    parser.add_argument("--compare", action="store_true", help="run imfit too, and compare")
    many = parser.add_argument_group("many maps", "In an output's name, {name} is the image's.")
    many.add_argument("--table", help="catalogue of all the maps; a second run resumes it")
    many.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    many.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
    task = parser.add_argument_group("task parameters")
    forms: dict[str, dict[str, Any]] = {
        "bool": {"action": argparse.BooleanOptionalAction},
        "int": {"type": int},
        "double": {"type": float},
        "doubleVec": {"type": numbers, "nargs": "+"},
        "stringVec": {"nargs": "+", "action": "extend"},
        "record": {"type": dictionary},
    }
    for parameter in list(spec.PARAMETERS.values())[1:]:
        form = forms.get(parameter.types[0], {}) if len(parameter.types) == 1 else {"type": _either}
        default = f" Default: {parameter.default}." if parameter.default not in ("", [], {}) else ""
        task.add_argument(f"--{parameter.name}", help=spec.explain(parameter) + default, **form)
    return parser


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


def _one(options: dict[str, Any], given: dict[str, Any]) -> int:
    values = spec.bind(options["images"][0], **given)
    from cetasks.casa.bootstrap import keep_no_log

    keep_no_log()
    if options["compare"]:
        from cetasks.tasks.compare import compare

        result = compare(options["images"][0], **given)["cefit"]["result"]
        return _status(result["results"]["nelements"], result["ce"]["planes"][0]["failure"])
    from cetasks.outputs.tables import overview
    from cetasks.tasks.cefit.run import run

    fit = run(values)
    if fit.components:
        print(overview(fit))
        for warning in fit.all_warnings:
            _complain(f"warning: {warning}")
    return _status(len(fit.components), fit.planes[0].failure)


def _status(components: int, failure: str) -> int:
    if not components:
        _complain(f"no fit: {failure}")
    return int(not components)


def _many(options: dict[str, Any], given: dict[str, Any]) -> int:
    from cetasks.batch.many import fit_many
    from cetasks.outputs.tables import batch_overview

    with ExitStack() as stack:
        executor = (
            stack.enter_context(_dask(options["scheduler"])) if options["scheduler"] else None
        )
        table = fit_many(
            options["images"],
            table=options["table"],
            workers=options["workers"],
            executor=executor,
            **given,
        )
    print(batch_overview(table))
    for name, messages in table.meta["warnings"].items():
        for message in messages:
            _complain(f"warning: {name}: {message}")
    for name, reason in table.meta["failures"].items():
        _complain(f"{name}: {reason}")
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


def _complain(message: str) -> None:
    print("cefit:", " ".join(message.split()), file=sys.stderr, flush=True)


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
