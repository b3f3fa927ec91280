"""From a task's arguments to the files that it writes.

A task calls `plan` for the list of outputs, opens a `Staging` with it, calls `check_against` once
it knows its data, and calls `write` after the fit.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cetasks.casa.session import cause, log
from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Fit
from cetasks.outputs import catalogue, formats
from cetasks.outputs.staging import Output, Staging

Writer = Callable[[Output, Path], None]  # writes an output at the temporary path given

IMAGES = ("residual", "model")
PARAMETERS = (
    *IMAGES,
    "logfile",
    "newestimates",
    "complist",
    "summary",
    "plotfile",
    "exportfiles",
    "binfile",
)
FIGURES = (".png", ".pdf", ".svg")


def names(arguments: Mapping[str, Any], parameter: str) -> list[str]:
    """The file names that `parameter` gives, which may be none, one or a list."""
    given = arguments.get(parameter, "")
    return [name for name in (given if isinstance(given, list) else [given]) if name]


def plan(arguments: Mapping[str, Any]) -> tuple[list[Output], list[str]]:
    """The outputs that a task's arguments ask for, and a warning about any that is skipped.

    A task need not have all of PARAMETERS. One without an `append` argument adds to its logfile.
    Raises RuntimeError for a name whose ending is no known format.
    """
    outputs, warnings = [], []
    for parameter in PARAMETERS:
        for name in names(arguments, parameter):
            append = parameter == "logfile" and arguments.get("append", True)
            output = Output(parameter, name, append=append)
            keep = parameter == "complist" and not arguments["overwrite"]
            if keep and os.path.exists(os.path.expanduser(name)):
                warnings.append(
                    f"complist {name!r} exists and overwrite is False, so it is left as it was."
                )
            else:
                _check_suffix(output)
                outputs.append(replace(output, table=_table_type(output)))
    return outputs, warnings


def check_against(image: ImageInfo, staging: Staging) -> None:
    """Raise RuntimeError if an output's format cannot hold these data's units or frame."""
    for output in staging.outputs:
        if (known := _format(output)) and (reason := known.reason_unfit(image)):
            raise output.refusal(reason)


def write(fit: Fit, staging: Staging, own: Mapping[str, Writer]) -> None:
    """Write every output of `staging` at its temporary path.

    `own` holds the task's writers, by parameter ("logfile") or by an export's ending (".mod").
    Exports and `complist` that are not in it are written by `formats.EXPORTS`; any other output
    must be in it. A failure raises RuntimeError with the output's name.
    """
    for output in staging.outputs:
        # As in imfit, a failed fit still writes its log and its images.
        if not fit.components and output.parameter not in ("logfile", *IMAGES):
            log(f"Nothing was fitted, so {output.name!r} is not written.", "WARN")
            continue
        try:
            kind = output.suffix if output.parameter == "exportfiles" else output.parameter
            if kind not in own and (known := _format(output)):
                known.write(fit, staging.aside(output))
            else:
                own[kind](output, staging.aside(output))
        except (OSError, RuntimeError) as error:
            raise output.refusal(cause(error)) from None


def text_writer(make: Callable[[], str]) -> Writer:
    """A writer that saves the text which `make` returns, as UTF-8."""
    return lambda _, path: formats.write_text(path, make())


def _check_suffix(output: Output) -> None:
    endings = {"exportfiles": tuple(formats.EXPORTS), "plotfile": FIGURES}
    endings["binfile"] = tuple(catalogue.FORMATS)
    if (known := endings.get(output.parameter)) and output.suffix not in known:
        raise RuntimeError(
            f"{output.parameter}: {output.name!r} must end in one of {', '.join(known)}"
        )


def _format(output: Output) -> formats.Format | None:
    if output.parameter == "exportfiles":
        return formats.EXPORTS[output.suffix]
    return formats.EXPORTS[".cl"] if output.parameter == "complist" else None


def _table_type(output: Output) -> str | None:
    """The type of CASA table that the output is, or None for a plain file."""
    if known := _format(output):
        return known.table
    return "Image" if output.parameter in IMAGES and output.suffix != ".fits" else None
