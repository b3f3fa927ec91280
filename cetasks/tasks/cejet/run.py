"""A whole call: read every epoch, search for the knots, measure their motions, write."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table
from tqdm import tqdm

from cetasks.core.jet.edits import Edits
from cetasks.core.jet.separate import EpochFit, fit_epoch
from cetasks.core.jet.solution import JetProblem, JetSolution, solve
from cetasks.inputs.arguments import check_search
from cetasks.inputs.track.epochs import Observed, file_names, read_epochs
from cetasks.inputs.track.options import Options
from cetasks.inputs.track.starts import knot_counts, read_tracks
from cetasks.inputs.visibility.request import read_gain_error
from cetasks.measure.track.kinematics import Distance, Kinematics
from cetasks.measure.track.paths import kinematics
from cetasks.measure.track.quality import Quality, find_warnings
from cetasks.outputs.staging import Staging
from cetasks.outputs.text import one_line
from cetasks.outputs.track import tables
from cetasks.outputs.track.models import model_outputs, model_text
from cetasks.outputs.track.paths import epoch_table, fitted_components, fitted_sky
from cetasks.tasks import Values
from cetasks.tasks.cetrack.run import Tracked, cosmology_line, planned_outputs, publish
from cetasks.tasks.threads import one_thread


@dataclass(frozen=True)
class Fitted(Tracked):
    epochs: Table
    score: float


def run(values: Values) -> Fitted:
    """Every file is read, and all that can be refused is refused, before the search begins."""
    check_search(values)
    options, names = Options.from_values(values), file_names(values["files"])
    gain_error, estimates = read_gain_error(values["gainerror"]), values["estimates"]
    given, labels, track_names, warnings = read_tracks(estimates)
    counts, aligned = knot_counts(values, len(set(labels[labels > 0]))), options.core == "origin"
    sources = [("files", name) for name in names]
    if isinstance(estimates, str) and os.path.exists(os.path.expanduser(estimates)):
        sources.append(("estimates", estimates))
    model_outputs(values["modelfiles"], [])
    with Staging(planned_outputs(values), sources) as staging, one_thread():
        with _bar("reading", "file", len(names)) as bar:
            epochs, of_files = read_epochs(names, gain_error, aligned, bar.update)
        staging.add(models := model_outputs(values["modelfiles"], [e.date for e in epochs]))
        years = np.array([epoch.year for epoch in epochs])
        middle = years[[0, -1]].mean()
        times, edits = years - middle, Edits()
        if given:
            edits = Edits.on_epochs(replace(given, times=given.times - middle), labels, times)
        settings = counts, edits, options.maxspeed, aligned, values["effort"], options.seed
        solution = _solved(epochs, lambda fits: JetProblem(fits, times, *settings))
        jet, quality = _kinematics(solution, epochs, options), Quality.measure(solution)
        for track in jet.tracks:
            track.name = track_names.get(track.label, "")
        if options.redshifts and np.isnan(jet.distance.redshift):
            warnings.append(f"redshift has no entry for {jet.source!r}.")
        warnings += of_files + find_warnings(
            counts, solution, jet, quality, [e.name for e in epochs]
        )
        files = {
            "file": [os.path.abspath(os.path.expanduser(epoch.name)) for epoch in epochs],
            "date": [epoch.date for epoch in epochs],
            "decimal_year": years,
            "frequency": [epoch.frequency for epoch in epochs],
        }
        fits = epoch_table(files, solution, jet, quality)
        components = fitted_components(fits, solution, jet)
        result = Fitted(
            [jet],
            components,
            tables.track_table([jet], [components]),
            "\n\n".join(
                [
                    tables.report(jet),
                    f"Score: {solution.score:.0f} (lower is better)",
                    *cosmology_line(options),
                ]
            ),
            list(map(one_line, warnings)),
            fits,
            solution.score,
        )
        for index, (output, epoch) in enumerate(zip(models, epochs, strict=False)):
            about = epoch.turn, epoch.centre, epoch.frame, epoch.frequency
            staging.aside(output).write_text(model_text(fitted_sky(solution, index), *about))
        publish("cejet", result, staging, partial(_draw, solution, jet, quality, epochs))
    return result


def _bar(doing: str, unit: str, total: int | None = None) -> tqdm:
    """Progress on the standard error, once a step has run for a moment; seldom into a file."""
    interval = 0.5 if sys.stderr.isatty() else 30
    return tqdm(
        None, f"cejet: {doing}", total, False, mininterval=interval, unit=f" {unit}", delay=2
    )


def _solved(epochs: list[Observed], problem: Callable[[list[EpochFit]], JetProblem]) -> JetSolution:
    with _bar("searching", "steps") as bar:

        def progress(knots: int) -> None:
            bar.set_postfix(knots=knots, refresh=False)
            bar.update()

        try:
            fits = []
            for epoch in epochs:
                fits.append(fit_epoch(epoch.data))
                progress(len(fits[-1].components) - 1)
            return solve(problem(fits), progress)
        except (np.linalg.LinAlgError, ArithmeticError) as reason:
            raise RuntimeError(f"files: the data do not constrain a jet ({reason})") from None


def _kinematics(solution: JetSolution, epochs: list[Observed], options: Options) -> Kinematics:
    source = Counter(epoch.source for epoch in epochs).most_common(1)[0][0]
    frequencies = [epoch.frequency for epoch in epochs if epoch.frequency > 0]
    band = f"{np.median(frequencies) / 1e9:.3g} GHz" if frequencies else ""
    distance = Distance(redshift := options.redshift(source), options.parsecs_in_mas(redshift))
    years = np.array([epoch.year for epoch in epochs])
    return kinematics(solution, years, options.minepochs, distance, source, band)


def _draw(
    solution: JetSolution,
    jet: Kinematics,
    quality: Quality,
    epochs: list[Observed],
    path: Path,
    kind: str,
) -> None:
    from cetasks.outputs.track.epochs import write_figure  # matplotlib takes a while to load

    write_figure(
        solution, jet, quality, [e.date for e in epochs], [e.sky_map for e in epochs], path, kind
    )
