"""A whole call: read the tables, link each source and band, measure the motions, write."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from astropy.table import Table
from threadpoolctl import threadpool_limits

from cetasks import __version__
from cetasks.casa.session import log
from cetasks.core.track.link import link
from cetasks.inputs.track.catalogue import listed, read_catalogue
from cetasks.inputs.track.groups import Group, groups
from cetasks.inputs.track.options import Options
from cetasks.measure.track.kinematics import Distance, Kinematics, measure_tracks
from cetasks.outputs import catalogue as tables
from cetasks.outputs import plan
from cetasks.outputs.staging import Output, Staging
from cetasks.outputs.text import one_line
from cetasks.outputs.track import tables as tracks
from cetasks.tasks import Values
from cetasks.tasks.cetrack import warnings as cautions

MOST_DRAWN = 12  # sources and bands in one figure, a row each


@dataclass(frozen=True)
class Tracked:
    jets: list[Kinematics]
    components: Table
    tracks: Table
    report: str
    warnings: list[str]


def run(values: Values) -> Tracked:
    """Everything that can be refused is refused before the first jet is linked."""
    options, items = Options.from_values(values), listed(values["catalogue"])
    sources = [("catalogue", item) for item in items if isinstance(item, str)]
    with Staging(planned_outputs(values), sources) as staging, threadpool_limits(1, "blas"):
        catalogue = read_catalogue(items)
        found, warnings = groups(catalogue)
        warnings = catalogue.warnings + warnings + cautions.about_redshifts(found, options)
        if values["plotfile"] and len(found) > MOST_DRAWN:
            warnings.append(
                f"The figure has the first {MOST_DRAWN} of {len(found)} sources and bands."
            )
        jets, highest = [], max(int(catalogue.table["track"].max()), 0)
        for group in found:
            jets.append(jet := _followed(group, options, highest + 1))
            highest = max(highest, int(jet.links.labels.max()))
            warnings += cautions.about_jet(jet, group, options)
        result = Tracked(
            jets,
            tracks.component_table(catalogue.table, jets, [group.rows for group in found]),
            tracks.track_table(jets),
            "\n\n".join([*map(tracks.report, jets), *cosmology_line(options)]),
            list(map(one_line, warnings)),
        )
        publish("cetrack", result, staging, partial(_draw, jets))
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


def _followed(group: Group, options: Options, first_label: int) -> Kinematics:
    links = link(
        group.campaign, group.labels, options.core, options.maxspeed, options.seed, first_label
    )
    campaign, redshift = group.campaign.counted_from(links.origins), options.redshift(group.source)
    distance = Distance(redshift, options.parsecs_in_mas(redshift))
    found, core_error = measure_tracks(campaign, links, options.minepochs, distance)
    return Kinematics(group.source, group.band, distance, campaign, links, found, core_error)


def cosmology_line(options: Options) -> list[str]:
    if not options.redshifts:
        return []
    used = options.cosmology
    return [f"Cosmology: {used.name or 'flat'}, H0 = {used.H0.value:g}, Omega_m = {used.Om0:g}"]


def planned_outputs(values: Values) -> list[Output]:
    wanted = [Output(name, values[name]) for name in ("outfile", "trackfile") if values[name]]
    for output in wanted:
        if output.suffix not in tables.FORMATS:
            raise output.refusal(f"it must end in one of {', '.join(tables.FORMATS)}")
    return wanted + plan.plan(values)[0]


def _draw(jets: list[Kinematics], path: Path, kind: str) -> None:
    from cetasks.outputs.track.figure import write_figure  # matplotlib takes a while to load

    write_figure(jets[:MOST_DRAWN], path, kind)


def _write(
    task: str, result: Tracked, output: Output, path: Path, draw: Callable[[Path, str], None]
) -> None:
    if output.parameter == "plotfile":
        draw(path, output.suffix[1:])
    elif output.parameter == "logfile":
        warnings = (f"Warning: {warning}" for warning in result.warnings)
        lines = f"{task} {__version__}", result.report, *warnings, ""
        path.write_text("\n".join(lines), encoding="utf-8")
    else:
        table = result.components if output.parameter == "outfile" else result.tracks
        tables.write_table(table, path, output.suffix)
