"""Which files a call of any task writes, and which writer makes each."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cetasks.casa.session import cause, log
from cetasks.core.model.sky import ImageInfo
from cetasks.measure.result import Fit
from cetasks.outputs import formats
from cetasks.outputs.staging import Output, Staging

Writer = Callable[[Output, Path], None]

IMAGES = ("residual", "model")
PARAMETERS = (*IMAGES, "logfile", "newestimates", "complist", "summary", "plotfile", "exportfiles")
FIGURES = (".png", ".pdf", ".svg")


def names(arguments: Mapping[str, Any], parameter: str) -> list[str]:
    given = arguments.get(parameter, "")
    return [name for name in (given if isinstance(given, list) else [given]) if name]


def plan(arguments: Mapping[str, Any]) -> tuple[list[Output], list[str]]:
    """The outputs that a task's arguments ask for, and warnings about any that is skipped.

    A task need not have all of PARAMETERS. Without `append`, its logfile is added to.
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
    """Refuse a format that cannot hold these data's units or frame."""
    for output in staging.outputs:
        if (known := _format(output)) and (objection := known.objection(image)):
            raise output.refusal(objection)


def write(fit: Fit, staging: Staging, own: Mapping[str, Writer]) -> None:
    """`own` has the task's writers, by parameter or by an export's ending.

    Images and the plotfile need one. Any other takes the place of the usual writer.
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


def _check_suffix(output: Output) -> None:
    known = {"exportfiles": tuple(formats.EXPORTS), "plotfile": FIGURES}.get(output.parameter)
    if known and output.suffix not in known:
        raise RuntimeError(
            f"{output.parameter}: {output.name!r} must end in one of {', '.join(known)}"
        )


def _format(output: Output) -> formats.Format | None:
    if output.parameter == "exportfiles":
        return formats.EXPORTS[output.suffix]
    return formats.BY_PARAMETER.get(output.parameter)


def _table_type(output: Output) -> str | None:
    if known := _format(output):
        return known.table
    return "Image" if output.parameter in IMAGES and output.suffix != ".fits" else None
