"""A whole call: parameters, data, search, measurement, report."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cetasks.casa.session import log
from cetasks.core.model.failure import NoFit
from cetasks.core.visibility.problem import FREE_VALUES
from cetasks.core.visibility.refits import with_refits
from cetasks.core.visibility.solution import Solution
from cetasks.core.visibility.solve import solve
from cetasks.core.visibility.verdict import NotDetected
from cetasks.inputs.visibility.read import Reading, read_visibilities
from cetasks.inputs.visibility.request import Request
from cetasks.measure.result import Fit, Measured, PlaneFit
from cetasks.measure.visibility.components import extras, measure
from cetasks.measure.visibility.fluxes import binned, colours, parallactic_warnings
from cetasks.measure.visibility.grid import ImageGrid, describe
from cetasks.measure.visibility.result import Quality, ScanStep, VisibilityFit
from cetasks.measure.visibility.warnings import find_warnings
from cetasks.outputs import plan as outputs
from cetasks.outputs.staging import Staging
from cetasks.outputs.visibility import report
from cetasks.tasks.ceuvfit import writers
from cetasks.tasks.ceuvfit.setup import define_problem
from cetasks.tasks.threads import one_thread


def run(values: dict[str, Any]) -> VisibilityFit:
    """Run ceuvfit with the XML's `values`. What can be refused is refused before the search."""
    request = Request.from_values(values)
    wanted, warnings = outputs.plan(values)
    with Staging(wanted, request.sources()) as staging, one_thread():
        reading = read_visibilities(
            request.vis,
            request.selection,
            request.datacolumn,
            request.stokes,
            request.binning.channels,
        )
        cells = (
            request.binning.cells(reading.visibilities, reading.groups) if request.binning else None
        )
        reading = replace(reading, groups=None)  # large data
        observation = reading.observation
        problem, of_estimates = define_problem(request, reading)
        outputs.check_against(describe(observation), staging)
        plane = PlaneFit(0, observation.frequency, None)
        warnings += reading.warnings + of_estimates
        blank = Fit(
            describe(observation), "I", range(1), values, [], [plane], reading.notes, warnings
        )
        try:
            solution = with_refits(solve(reading.visibilities, problem), request.refits)
            if request.refits and not solution.refits:
                blank = replace(blank, arguments=values | {"errormode": "covariance"})
                solution.record.notes.append("The data are too few to refit in halves.")
            grid = ImageGrid.of(solution, observation)
            result = _measured(blank, reading, solution, grid)
            if cells:
                result = replace(result, bins=binned(reading.visibilities, solution, *cells))
            own = writers.of_fit(result, solution, grid)
        except (NoFit, np.linalg.LinAlgError, ArithmeticError) as reason:
            plane.failure = (
                str(reason) if isinstance(reason, NoFit) else f"the fit is degenerate ({reason})"
            )
            if isinstance(reason, NotDetected):
                plane.noise, plane.beam = reason.noise, reason.beam
            result = VisibilityFit(blank, len(reading.visibilities))
            own = writers.of_failure(result)
        log(report.text(result))
        for warning in result.warnings:
            log(warning, "WARN")
        outputs.write(result.mapped, staging, own)
    return result


def _measured(blank: Fit, reading: Reading, solution: Solution, grid: ImageGrid) -> VisibilityFit:
    record, data = solution.record, reading.visibilities
    plane = PlaneFit(0, reading.observation.frequency, grid.beam, record=record)
    measure(solution, grid, plane)
    if not all(math.isfinite(sum(component.flux)) for component in plane.components):
        raise NoFit("the baselines do not constrain the components")
    each = FREE_VALUES[solution.problem.comptype]
    scan = [
        ScanStep(row.ncomp, solution.reduced(row.rss, each * row.ncomp), row.criterion)
        for row in record.scan
    ]
    mapped = replace(blank, image=grid.image, planes=[plane])
    result = VisibilityFit(
        mapped,
        len(data),
        _quality(solution),
        scan,
        colours(data, solution, plane.components),
        time_scale=reading.observation.time_scale,
        total_flux=Measured(
            *(solution.dataset.normalised.flux * float(x) for x in solution.total_flux)
        ),
        extras=extras(solution, plane.components),
    )
    plane.notes = record.notes
    plane.warnings = find_warnings(result, solution, data, reading.observation) + record.warnings
    plane.warnings += parallactic_warnings(data, solution)
    return result


def _quality(solution: Solution) -> Quality:
    residual, free = solution.dataset.residual, solution.free_values
    thermal = float(residual.thermal) * 2 * len(residual.values)
    return Quality(
        solution.reduced(residual.plain_rss, free),
        solution.reduced(residual.rss, free),
        solution.reduced(thermal, 0) or math.nan,
        residual.noise.amplitude.rms,
        math.degrees(residual.noise.phase.rms),
    )
