"""A whole call: list the planes, get the targets, fit what is free, measure, write."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from astropy.table import Table

from cetasks.casa.session import Session, cause, log
from cetasks.core.image.photometry.field import Cutout, Flag
from cetasks.core.image.photometry.plane import Fluxes
from cetasks.core.image.photometry.stamp import as_geometry
from cetasks.inputs import limits
from cetasks.inputs.flux.planes import list_files
from cetasks.inputs.flux.targets import read_targets
from cetasks.measure.flux.result import Photometry, find_warnings
from cetasks.outputs import catalogue, formats, plan
from cetasks.outputs.flux import tables
from cetasks.outputs.staging import Output, Staging
from cetasks.outputs.text import one_line
from cetasks.tasks import Values
from cetasks.tasks.ceflux import jobs
from cetasks.tasks.ceflux.places import Fitted, find_targets, fit_targets
from cetasks.tasks.ceflux.survey import Survey, progress_bar

MOST_IN_A_PICTURE, MOST_DRAWN = 12, 500  # sources in one PNG or SVG, and in all; each takes 0.1 s

Cutouts = dict[int, tuple[int, Cutout]]  # by target: the row of a plane, and the pixels there


@dataclass(frozen=True)
class Tables:
    fluxes: Table
    sources: Table
    warnings: list[str]
    report: str


def run(values: Values) -> Tables:
    """All that can be refused is refused before the first plane is measured."""
    _check(values)
    given, outputs = values["targets"], _planned(values)
    with Session() as session:
        files, warnings = list_files(values["images"], values["noisemap"], session)
        inputs = [("images", file.name) for file in files] + [("targets", given)]
        inputs += [("noisemap", name) for name in {file.noise_map for file in files}]
        inputs = [
            (k, n)
            for k, n in inputs
            if isinstance(n, str) and os.path.exists(os.path.expanduser(n))
        ]
        with Staging([output for output in outputs if "{name}" not in output.name], inputs):
            survey = Survey(files, values)
        if isinstance(given, str) and not given:
            targets = find_targets(survey, values)
        else:
            targets = read_targets(given, survey.frame, survey.of_pixels)
        if (rows := len(targets.names) * len(survey.planes)) > limits.FLUX_ROWS:
            raise RuntimeError(
                f"targets: {len(targets.names):,} in {len(survey.planes):,} planes make {rows:,} "
                f"rows, past the limit of {limits.FLUX_ROWS:,}. Measure them in parts"
            )
        figures = _figures(outputs, targets.names, warnings)
        outputs = [output for output in outputs if output.parameter != "plotfile"] + list(figures)
        with Staging(outputs, inputs) as staging:
            drawn = sum(map(len, figures.values()))
            found, cutouts = _measure(survey, fit_targets(survey, targets, values), values, drawn)
            warnings = survey.warnings + targets.warnings + find_warnings(found) + warnings
            sources = tables.source_table(found)
            report = tables.report(found, sources)
            result = Tables(
                tables.flux_table(found), sources, list(map(one_line, warnings)), report
            )
            _write(result, found, cutouts, figures, staging)
    log(result.report)
    for warning in result.warnings:
        log(warning, "WARN")
    return result


def _check(values: Values) -> None:
    if not 0 < values["threshold"] < math.inf:
        raise RuntimeError(f"threshold must be a positive number, not {values['threshold']}")
    for name in "workers", "seed":
        if values[name] < 0:
            raise RuntimeError(f"{name} must not be negative, as {values[name]} is")
    if (executor := values["executor"]) != "" and not hasattr(executor, "submit"):
        raise RuntimeError("executor must be a concurrent.futures executor or a Dask client")
    if executor != "" and values["workers"] != 1:
        raise RuntimeError("workers and executor cannot both be set")


def _planned(values: Values) -> list[Output]:
    wanted = [Output(name, values[name]) for name in ("outfile", "sourcefile") if values[name]]
    for output in wanted:
        if output.suffix not in catalogue.FORMATS:
            raise output.refusal(f"it must end in one of {', '.join(catalogue.FORMATS)}")
    return wanted + plan.plan(values)[0]


def _figures(outputs: list[Output], names: list[str], warnings: list[str]) -> dict[Output, range]:
    """Each figure's file, and the targets that it shows. Adds a warning if some are left out."""
    output = next((output for output in outputs if output.parameter == "plotfile"), None)
    if output is None or not names:
        return {}
    is_each = "{name}" in output.name
    count = min(len(names), MOST_DRAWN if is_each or output.suffix == ".pdf" else MOST_IN_A_PICTURE)
    if count < len(names):
        advice = f" For up to {MOST_DRAWN}, end plotfile in .pdf, or put {{name}} in it."
        said = f"The figure has the first {count} of {len(names)} sources."
        warnings.append(said + advice * (count < MOST_DRAWN))
    if not is_each:
        return {output: range(count)}
    figures = {}
    for target, name in enumerate(names[:count]):
        own = Output("plotfile", output.name.replace("{name}", re.sub(r"[^\w+.-]|^\.", "_", name)))
        if own in figures:
            raise output.refusal(f"two sources would share the file {own.name!r}")
        figures[own] = range(target, target + 1)
    return figures


def _measure(survey: Survey, fit: Fitted, values: Values, drawn: int) -> tuple[Photometry, Cutouts]:
    """Every target in every plane, and the cut-outs of the first `drawn`."""
    targets, planes, cutouts = fit.targets, survey.planes, Cutouts()
    fluxes = Fluxes.empty(len(planes), len(targets.names), Flag.OFF_MAP)

    def clearness(row: int, target: int) -> tuple[bool, float, int]:
        sigmas, is_total = (
            fluxes.flux[row, target] / fluxes.error[row, target],
            planes[row].is_total,
        )
        return is_total, sigmas if is_total else abs(sigmas), -row

    passes = survey.each("measuring", jobs.measure, targets, drawn) if targets.names else iter(())
    for job, (part, pictures) in passes:
        for name, array in vars(part).items():
            getattr(fluxes, name)[job.rows] = array
        for target, (row, cutout) in pictures.items():
            if target not in cutouts or clearness(row, target) > clearness(
                cutouts[target][0], target
            ):
                cutouts[target] = row, cutout
    fluxes.shared[:] = fit.shared
    rows = [row for row, plane in enumerate(planes) if plane.file not in survey.lost]
    if len(rows) < len(planes):
        fluxes = Fluxes(*(array[rows] for array in vars(fluxes).values()))
        cutouts = {t: (rows.index(row), c) for t, (row, c) in cutouts.items() if row in rows}
    return Photometry(
        targets.names,
        [planes[row] for row in rows],
        fluxes,
        survey.unit,
        values["threshold"],
        targets.directions,
        as_geometry(targets.shapes),
        fit.covariance,
        fit.kept,
        fit.on_bound,
    ), cutouts


def _write(
    result: Tables,
    found: Photometry,
    cutouts: Cutouts,
    figures: dict[Output, range],
    staging: Staging,
) -> None:
    def write(output: Output, path: Path) -> None:
        if output.parameter == "logfile":
            lines = [result.report, *(f"Warning: {text}" for text in result.warnings)]
            formats.write_text(path, "\n".join(lines) + "\n")
        elif output.parameter == "plotfile":
            from cetasks.outputs.flux.figure import write_figure  # matplotlib takes a while to load

            write_figure(found, cutouts, figures[output], path, output.suffix, bar.update)
        else:
            table = result.fluxes if output.parameter == "outfile" else result.sources
            catalogue.write_table(table, path, output.suffix)

    with progress_bar("drawing", " source", sum(map(len, figures.values()))) as bar:
        for output in staging.outputs:
            try:
                write(output, staging.aside(output))
            except (OSError, RuntimeError) as error:
                raise output.refusal(cause(error)) from None
