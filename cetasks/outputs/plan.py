"""Which files a request reads and writes, and which writer makes each."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cetasks.casa.session import cause, log
from cetasks.inputs.image import Image
from cetasks.inputs.request import Request
from cetasks.inputs.selection import Selection
from cetasks.measure.result import Fit
from cetasks.outputs import casatables as tables
from cetasks.outputs import (
    catalogue,
    difmap,
    estimates,
    fitsimage,
    frames,
    overlays,
    report,
    skymodel,
    summary,
)
from cetasks.outputs.dictionary import component_list
from cetasks.outputs.staging import Output, Staging

TEXT_WRITERS: dict[str, Callable[[Fit], str]] = {
    "logfile": report.logfile_text,
    "summary": summary.summary_text,
    "newestimates": estimates.estimates_text,
    ".mod": difmap.model_text,
    ".crtf": overlays.crtf_text,
    ".reg": overlays.ds9_text,
    ".skymodel": skymodel.skymodel_text,
}
EXPORTS = (".mod", ".crtf", ".reg", ".skymodel", ".cl", *catalogue.FORMATS)
FIGURES = (".png", ".pdf", ".svg")
COMPONENT_LIST = "Component List"
PARAMETERS = (
    "residual",
    "model",
    "logfile",
    "newestimates",
    "complist",
    "summary",
    "plotfile",
    "exportfiles",
)


def names(values: dict[str, Any], parameter: str) -> list[str]:
    given = values[parameter]
    return [name for name in (given if isinstance(given, list) else [given]) if name]


def plan(request: Request) -> tuple[list[Output], list[str]]:
    """The outputs to write, and warnings about any that is skipped."""
    outputs = []
    for parameter in PARAMETERS:
        for name in names(request.values, parameter):
            suffix, table = Path(name).suffix.lower(), None
            known = {"exportfiles": EXPORTS, "plotfile": FIGURES}.get(parameter, (suffix,))
            if suffix not in known:
                raise RuntimeError(f"{parameter}: {name!r} must end in one of {', '.join(known)}")
            if parameter in ("residual", "model") and suffix != ".fits":
                table = "Image"
            elif parameter == "complist" or (parameter, suffix) == ("exportfiles", ".cl"):
                table = COMPONENT_LIST
            outputs.append(
                Output(parameter, name, table, parameter == "logfile" and request["append"])
            )
    kept = request["complist"]
    if kept and not request["overwrite"] and os.path.exists(os.path.expanduser(kept)):
        outputs = [output for output in outputs if output.parameter != "complist"]
        return outputs, [
            f"complist {kept!r} exists and overwrite is False, so it is left as it was."
        ]
    return outputs, []


def inputs(request: Request) -> list[tuple[str, str]]:
    """Every existing path that the request may read, with its parameter."""
    region = request["region"] if isinstance(request["region"], str) else ""
    quoted = re.findall(r'"([^"]+)"|\'([^\']+)\'', request["mask"])
    bare = re.findall(r"(?:\\.|[\w.~$/+-])+", request["mask"])
    in_mask = [request["mask"], *(a or b for a, b in quoted), *(w.replace("\\", "") for w in bare)]
    in_mask += [part for word in bare for part in re.split(r"[/+-]", word)]
    found = [("imagename", request["imagename"]), ("estimates", request["estimates"])]
    found += [("region", name) for name in (region, region.rpartition(":")[0])]
    found += [("mask", name) for name in in_mask if not _is_plain_folder(name)]
    return [(key, name) for key, name in found if name and os.path.exists(os.path.expanduser(name))]


def _is_plain_folder(name: str) -> bool:
    return os.path.isdir(name) and not os.path.exists(os.path.join(name, "table.dat"))


def check_against(image: Image, staging: Staging) -> None:
    """Refuse a format that cannot hold this image's units or frame, or a disk that has no room."""
    brightness = image.info.brightness
    for output in staging.outputs:
        if output.parameter in ("residual", "model"):
            try:
                tables.require_room(staging.aside(output), tables.image_bytes(image))
            except OSError as error:
                raise output.refusal(error.strerror) from None
        if output.parameter != "exportfiles":
            continue
        if output.suffix in (".mod", ".skymodel") and brightness.flux_unit != "Jy":
            raise output.refusal(f"it holds Jy, and this image's fluxes are {brightness.flux_unit}")
        if output.suffix in (".skymodel", ".reg", ".crtf") and image.info.frame not in frames.KNOWN:
            raise output.refusal(f"it cannot hold the frame {image.info.frame}")


def write(fit: Fit, image: Image, selection: Selection, staging: Staging) -> None:
    for output in staging.outputs:
        # As in imfit, a failed fit still writes its log and its images.
        if not fit.components and output.parameter not in ("logfile", "residual", "model"):
            log(f"Nothing was fitted, so {output.name!r} is not written.", "WARN")
            continue
        try:
            _write(output, staging.aside(output), fit, image, selection)
        except (OSError, RuntimeError) as error:
            raise output.refusal(cause(error)) from None


def _write(output: Output, path: Path, fit: Fit, image: Image, selection: Selection) -> None:
    kind = output.suffix if output.parameter == "exportfiles" else output.parameter
    if kind in TEXT_WRITERS:
        path.write_text(TEXT_WRITERS[kind](fit), encoding="utf-8", errors="replace")
    elif output.table == COMPONENT_LIST:
        tables.write_component_list(component_list(fit, deconvolved=False), path)
    elif kind in ("residual", "model"):
        tables.write_image(fit, image, selection, path, kind, as_fits=output.table is None)
        if output.table is None:
            fitsimage.complete(fit, path, with_components=kind == "model")
    elif kind == "plotfile":
        from cetasks.outputs.figure import write_figure  # matplotlib takes a while to load

        pixels = selection.whole_plane(fit.brightest_plane.channel)[1]
        write_figure(fit, pixels, selection.window, path, output.suffix[1:])
    else:
        catalogue.write_table(catalogue.as_table(catalogue.rows(fit)), path, kind)
