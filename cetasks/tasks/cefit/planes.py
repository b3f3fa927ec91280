"""Fit one channel: from its pixels to its measured components and their warnings."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cetasks.core.image.noise.background import ROUNDING
from cetasks.core.image.noise.edges import padding
from cetasks.core.image.solution import Solution
from cetasks.core.image.solve import solve
from cetasks.core.model.failure import NoDetection, NoFit
from cetasks.core.model.gaussians import CENTRE, COLUMNS, Array, shifted
from cetasks.core.paper.solve import solve_by_paper
from cetasks.core.search.record import Progress
from cetasks.inputs.image.selection import Cut, Selection
from cetasks.measure.image.components import Measurer
from cetasks.measure.image.plane import measure_plane
from cetasks.measure.image.residual import Sums
from cetasks.measure.image.warnings import find_notes, find_warnings
from cetasks.measure.result import PlaneFit
from cetasks.tasks.cefit.setup import Setup

NO_GAUSSIANS = np.empty((0, COLUMNS))
OTHER_RMS = 1.5  # a factor in the errors that is worth a warning; a convention


def fit_plane(setup: Setup, selection: Selection, cut: Cut) -> PlaneFit:
    """Fit the pixels of one channel, `cut`.

    1. `setup.problem` puts the pixels and the constraints in the core's units.
    2. `solve` (or `solve_by_paper`) measures the noise and searches for the best model.
    3. `measure_plane` turns that into components on the sky, and `find_warnings` judges them.

    A channel that cannot be fitted comes back with the reason, and does not end the call.
    """
    image = setup.image
    channel, beam = cut.channel, image.beam(cut.channel, selection.stokes_index)
    fit = PlaneFit(channel, image.frequency(channel), beam, velocity=image.velocity(channel))
    try:
        if cut.failure or min(cut.values.shape) < 2:
            raise NoFit(cut.failure or "the selection is only one pixel wide")
        strategy = setup.request.strategy
        cut, about_zeros = _blank_padding(cut, as_imfit=not strategy.counts)
        problem = setup.problem(cut, beam)
        search = solve if strategy.method == "hybrid" else solve_by_paper
        with _progress() as progress:
            solution = search(problem, strategy, progress)
        _measure(setup, selection, cut, solution, fit)
        (fit.notes if strategy.counts else fit.warnings).extend(about_zeros)
    except (NoFit, np.linalg.LinAlgError, ArithmeticError) as reason:
        failure = str(reason) if isinstance(reason, NoFit) else f"the fit is degenerate ({reason})"
        pixels = 0 if cut.failure else int(np.count_nonzero(np.isfinite(cut.values)))
        noise = reason.noise if isinstance(reason, NoDetection) else math.nan
        return PlaneFit(
            channel, fit.frequency, beam, pixels, failure, noise=noise, velocity=fit.velocity
        )
    return fit


def _blank_padding(cut: Cut, as_imfit: bool) -> tuple[Cut, list[str]]:
    """Padding was not observed. imfit fits it, so with imfit's arguments it stays."""
    around = cut.unmasked if cut.surroundings is None else cut.surroundings
    zeros = padding(around)
    if zeros is None:
        return cut, []
    x, y = (0, 0) if cut.surroundings is None else cut.inset
    inside = zeros[x : x + cut.values.shape[0], y : y + cut.values.shape[1]]
    count = np.count_nonzero(inside & np.isfinite(cut.values))
    said = f"{count} selected pixels lie in areas of exact zeros or rounding errors"
    if as_imfit:
        advice = "as in imfit, they are fitted and lower the noise. Set ncomp, or give rms"
        return cut, [f"{said}; {advice}."] * bool(count)
    values, in_region, unmasked = (
        np.where(inside, np.nan, plane) for plane in (cut.values, cut.in_region, cut.unmasked)
    )
    wider = None if cut.surroundings is None else np.where(zeros, np.nan, around)
    cut = replace(cut, values=values, in_region=in_region, unmasked=unmasked, surroundings=wider)
    return cut, [f"{said}, and count as blanks."] * bool(count)


def _measure(
    setup: Setup, selection: Selection, cut: Cut, solution: Solution, fit: PlaneFit
) -> None:
    image, record = setup.image, solution.record
    fitted = Sums.of_residual(cut.values, solution.gaussians, solution.offset)
    fit.pixels, fit.rss = fitted.count, fitted.squares
    fit.notes, fit.warnings, fit.record = record.notes, record.warnings, record
    if record.classic is not None:
        record.classic.values[:, CENTRE] += cut.corner
    fit.statistics = Sums.of_residual(cut.values, NO_GAUSSIANS, 0.0).statistics, fitted.statistics
    rms = setup.rms or fitted.rms
    if setup.request.errormode == "condon" and not setup.rms:
        rms = _imfit_rms(setup, selection, cut, solution, fitted)
        differs = not fitted.rms / OTHER_RMS < rms < fitted.rms * OTHER_RMS
        if fitted.rms > ROUNDING * solution.image.scale and differs:
            fit.warnings.append(
                f"As in imfit, the errors use a residual rms ({rms:.3g}) that takes in pixels "
                f"outside the fit; over the fitted ones it is {fitted.rms:.3g}. Set rms."
            )
    measurer = Measurer(
        image.info, image.sky.locate, fit.beam, setup.request.errormode, rms, setup.noise_fwhm
    )
    automatic = setup.request.strategy.automatic
    checks = measure_plane(fit, solution, measurer, cut.in_region, cut.corner, automatic)
    fit.warnings += find_warnings(fit, solution, measurer, checks, automatic)
    fit.notes += find_notes(fit, checks)
    if not all(math.isfinite(c.flux.value + c.flux.error) for c in fit.components):
        raise NoFit("the selected pixels do not constrain the components")


def _imfit_rms(
    setup: Setup, selection: Selection, cut: Cut, solution: Solution, fitted: Sums
) -> float:
    """Which pixels give imfit its noise depends on the images that it is asked to write."""
    if setup.request.residual:
        return fitted.rms
    pixels: Array = cut.unmasked
    gaussians = solution.gaussians
    if setup.request.model:
        pixels, gaussians = selection.whole_plane(cut.channel)[1], shifted(gaussians, cut.corner)
    elif np.count_nonzero(np.isfinite(pixels)) == fitted.count:
        return fitted.rms
    return Sums.of_residual(pixels, gaussians, solution.offset).rms


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar with a time estimate, once a search has run for a moment."""
    bars: list[Any] = []

    def advance(done: int, total: int) -> None:
        if not bars or bars[-1].n >= bars[-1].total:
            from tqdm import tqdm

            if bars:
                bars.pop().close()
            bars.append(tqdm(desc="cefit", total=total, delay=2, miniters=0, leave=False))
        if bars[-1].update(done) and not sys.stderr.isatty():
            bars[-1].mininterval = 30  # seconds: a log file keeps every line

    try:
        yield advance
    finally:
        for bar in bars:
            bar.close()
