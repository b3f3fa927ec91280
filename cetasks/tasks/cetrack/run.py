"""A whole call: read the tables, link each source and band, measure the motions, write."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table
from threadpoolctl import threadpool_limits

from cetasks import __version__
from cetasks.casa.session import log
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN
from cetasks.core.track.jumps import core_jumps
from cetasks.core.track.link import Links
from cetasks.inputs.track.catalogue import listed, read_catalogue
from cetasks.inputs.track.conventions import why_no_core
from cetasks.inputs.track.groups import Group, groups
from cetasks.inputs.track.options import Options
from cetasks.measure.track.kinematics import Distance, Kinematics, measure_tracks
from cetasks.measure.track.robust import FEW_EPOCHS, SURE, judge
from cetasks.measure.track.warnings import find_warnings
from cetasks.outputs import catalogue as tables
from cetasks.outputs import plan
from cetasks.outputs.latex import latex_text
from cetasks.outputs.staging import Output, Staging
from cetasks.outputs.text import one_line
from cetasks.outputs.track import tables as tracks
from cetasks.tasks import Values
from cetasks.tasks.cetrack.survey import link_all

MOST_DRAWN = 12  # sources and bands in one picture, a row each; more would be too tall to read


@dataclass(frozen=True)
class Tracked:
    """What a call found: each source and band, the two tables, and the text for the log."""

    jets: list[Kinematics]
    components: Table
    tracks: Table
    report: str
    warnings: list[str]


def run(values: Values) -> Tracked:
    """Everything that can be refused is refused before the first jet is linked."""
    options, items = Options.from_values(values), listed(values["catalogue"])
    if values["workers"] < 0:
        raise RuntimeError(f"workers must not be negative, not {values['workers']}")
    outputs, catalogue = planned_outputs(values), read_catalogue(items)
    found, warnings = groups(catalogue)
    warnings = catalogue.warnings + warnings + options.redshift_warnings([g.source for g in found])
    figures = _figures(outputs, found, warnings)
    outputs = [output for output in outputs if output.parameter != "plotfile"] + list(figures)
    sources = [("catalogue", item) for item in items if isinstance(item, str)]
    with Staging(outputs, sources) as staging, threadpool_limits(1, "blas"):
        jets = []
        for group, links in zip(found, link_all(found, options, values["workers"]), strict=True):
            jets.append(_measured(group, links, options))
            warnings += _warnings(jets[-1], group, options)
        components = tracks.component_table(catalogue.table, jets, [g.rows for g in found])
        result = Tracked(
            jets,
            components,
            tracks.track_table(jets, [components[group.rows] for group in found]),
            "\n\n".join([*map(tracks.report, jets), *cosmology_line(options)]),
            list(map(one_line, warnings)),
        )
        drawn = {staging.aside(output): jets[shown] for output, shown in figures.items()}
        publish("cetrack", result, staging, partial(_draw, drawn))
    return result


def publish(
    task: str, result: Tracked, staging: Staging, draw: Callable[[Path, str], None]
) -> None:
    """Log a result and write its files. `draw` writes the figure to a path, in a format."""
    log(result.report)
    for warning in result.warnings:
        log(warning, "WARN")
    for output in staging.outputs:
        try:
            _write(task, result, output, staging.aside(output), draw)
        except (OSError, ValueError, TypeError) as error:
            raise output.refusal(error) from None


def _measured(group: Group, links: Links, options: Options) -> Kinematics:
    campaign, redshift = group.campaign.counted_from(links.origins), options.redshift(group.source)
    distance = Distance(redshift, options.parsecs_in_mas(redshift))
    found, core_error = measure_tracks(campaign, links, options.minepochs, distance)
    for track in found:
        track.name = group.names.get(track.label, "")
    jet = Kinematics(group.source, group.band, distance, campaign, links, found, core_error)
    away = core_jumps(campaign, links.origins) & _chosen(group)
    # The epochs are counted afresh, since rows may have been added.
    doubts = {
        track.label: [word for word in group.doubts.get(track.label, []) if word != FEW_EPOCHS]
        + ["core_jumps"] * bool(np.mean(~away[track.seen.epoch]) < SURE)
        for track in found
    }
    judge(jet, doubts)
    return jet


def _chosen(group: Group) -> Array:
    """Whether the user has left each epoch's core to cetrack."""
    return np.bincount(group.campaign.epoch, group.labels == CORE) == 0


def _warnings(jet: Kinematics, group: Group, options: Options) -> list[str]:
    no_cores = "" if options.core == "origin" else why_no_core(group.campaign, group.labels)
    found = options.idle_warnings(OPEN in group.labels)
    chosen = _chosen(group) & (options.core != "origin")
    found += find_warnings(jet, group.dates, options.minepochs, no_cores, chosen)
    return [f"{jet.name}: {text}" if jet.name else text for text in found]


def cosmology_line(options: Options) -> list[str]:
    """The report's last line, if a redshift was given."""
    if not options.redshifts:
        return []
    used = options.cosmology
    return [f"Cosmology: {used.name or 'flat'}, H0 = {used.H0.value:g}, Omega_m = {used.Om0:g}"]


def planned_outputs(values: Values) -> list[Output]:
    """The files that the arguments ask for. Raises RuntimeError for an unknown ending."""
    wanted = [Output(name, values[name]) for name in ("outfile", "trackfile") if values[name]]
    for output in wanted:
        if output.suffix not in (endings := [*tables.FORMATS, ".tex"]):
            raise output.refusal(f"it must end in one of {', '.join(endings)}")
    return wanted + plan.plan(values)[0]


def _figures(outputs: list[Output], found: list[Group], warnings: list[str]) -> dict[Output, slice]:
    """Each figure's file, and the groups that it shows. Adds a warning if some are left out."""
    figures = {}
    for output in (output for output in outputs if output.parameter == "plotfile"):
        if "{name}" in output.name:
            for index, group in enumerate(found):
                name = output.name.replace("{name}", re.sub(r"[^\w+.-]", "_", group.name) or "jet")
                if Output("plotfile", name) in figures:
                    raise output.refusal(f"two sources would share the file {name!r}")
                figures[Output("plotfile", name)] = slice(index, index + 1)
        elif output.suffix == ".pdf" or len(found) <= MOST_DRAWN:
            figures[output] = slice(None)
        else:
            figures[output] = slice(MOST_DRAWN)
            warnings.append(
                f"The figure has the first {MOST_DRAWN} of {len(found)} sources and bands. For all "
                "of them, end plotfile in .pdf, or put {name} in it."
            )
    return figures


def _draw(drawn: dict[Path, list[Kinematics]], path: Path, kind: str) -> None:
    from cetasks.outputs.track.figure import write_figure  # matplotlib takes a while to load

    write_figure(drawn[path], path, kind)


def _write(
    task: str, result: Tracked, output: Output, path: Path, draw: Callable[[Path, str], None]
) -> None:
    if output.parameter == "plotfile":
        draw(path, output.suffix[1:])
    elif output.parameter == "logfile":
        warnings = (f"Warning: {warning}" for warning in result.warnings)
        lines = f"{task} {__version__}", result.report, *warnings, ""
        path.write_text("\n".join(lines), encoding="utf-8")
    elif output.parameter in ("outfile", "trackfile"):
        table = result.components if output.parameter == "outfile" else result.tracks
        if output.suffix == ".tex":
            path.write_text(latex_text(table), encoding="utf-8")
        else:
            tables.write_table(table, path, output.suffix)
