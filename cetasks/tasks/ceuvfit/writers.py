"""The outputs that differ from a map's, or that need the data."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from cetasks.casa.session import log
from cetasks.core.visibility.solution import Solution
from cetasks.measure.visibility.curves import curves
from cetasks.measure.visibility.grid import ImageGrid
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs import catalogue, componentlist, difmap, skymodel
from cetasks.outputs.plan import Writer
from cetasks.outputs.staging import Output
from cetasks.outputs.visibility import dictionary, report, tables
from cetasks.outputs.visibility.residual import write_residual


def of_failure(result: VisibilityFit) -> dict[str, Writer]:
    """The writers for a call that fitted nothing, by parameter."""

    def write_log(_: Output, path: Path) -> None:
        path.write_text(report.logfile_text(result), encoding="utf-8", errors="replace")

    def skip(output: Output, _: Path) -> None:
        log(f"Nothing was fitted, so {output.name!r} is not written.", "WARN")

    return {"logfile": write_log, "residual": skip}


def of_fit(result: VisibilityFit, solution: Solution, grid: ImageGrid) -> dict[str, Writer]:
    """The writers for a fit, by parameter or by an export's ending.

    What an export cannot hold is added to the result's warnings.
    """
    fit, pixels = result.mapped, cache(lambda: grid.residual(solution))
    result.plane.warnings += skymodel.losses(fit, result.colours, solution.dataset.normalised.band)

    def write_plot(output: Output, path: Path) -> None:
        from cetasks.outputs.visibility.figure import write_figure  # matplotlib is slow to load

        write_figure(result, curves(solution), pixels(), path, output.suffix[1:])

    def write_catalogue(output: Output, path: Path) -> None:
        tables.write_catalogue(result, path, output.suffix)

    def write_list(_: Output, path: Path) -> None:
        componentlist.write_record(dictionary.sky_components(result), path)

    def write_mod(_: Output, path: Path) -> None:
        indices = [own["index"].value for own in result.colours if "index" in own]
        path.write_text(difmap.model_text(fit, keep_held=True, indices=indices))

    def write_sky_model(_: Output, path: Path) -> None:
        path.write_text(skymodel.skymodel_text(fit, from_pixels=False, colours=result.colours))

    return of_failure(result) | {
        "residual": lambda output, path: write_residual(fit, pixels(), output, path),
        "plotfile": write_plot,
        "binfile": lambda output, path: tables.write_bins(result, path, output.suffix),
        **dict.fromkeys(catalogue.FORMATS, write_catalogue),
        "complist": write_list,
        ".cl": write_list,
        ".mod": write_mod,
        ".skymodel": write_sky_model,
    }
