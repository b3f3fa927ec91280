"""The warnings of a fit to a map. Each names the cause, the place and what to try."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cetasks.core.image.diagnostics import Peaks
from cetasks.core.image.fitting.point import NOT_THE_BEAM
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    VARIANCES,
    Array,
    columns_of,
    transform,
)
from cetasks.measure.image.components import SIGNIFICANT, Measurer, axis_significance
from cetasks.measure.image.plane import CUT_FRACTION, Checks
from cetasks.measure.result import PlaneFit
from cetasks.measure.warnings import flagged, on_bound_warnings, short_list

# These decide only what is warned of. They were chosen, not measured.
FAR_NARROWER = 0.1  # of the beam's squared minor axis: a smaller shortfall does little harm
FAR_WIDER = 2.0  # times the selection's longer side, as a FWHM
EXCESS = 3.0  # times the noise: even noise hardly ever leaves such a residual under a component
SWOLLEN = 2.4  # times a point's flux: noise does that to about 1 % of seven-sigma points
DISTORTED = 0.05  # of the beam's covariance, by the projection


def find_warnings(
    fit: PlaneFit, solution: Solution, measurer: Measurer, checks: Checks, automatic: bool
) -> list[str]:
    """The warnings about a plane that `measure_plane` has measured and checked."""
    return [
        *_about_errors(fit, checks, measurer.errormode),
        *on_bound_warnings(fit.components),
        *_about_shapes(fit, solution, checks),
        *_about_faint_sources(fit, checks),
        *_about_peaks_left(fit, checks, automatic),
        *_about_zero_level(fit, solution, checks),
        *_about_cut_sources(fit, checks, measurer.errormode),
        *_about_convergence(solution),
        *_about_projection(fit, measurer),
    ]


def find_notes(fit: PlaneFit, checks: Checks) -> list[str]:
    """Lines for the log that are no fault: artefacts, and errors that allow for them."""
    notes = []
    if len(artefacts := checks.diagnostics.artefacts):
        notes.append(
            f"The residual has {_peaks(artefacts, checks.corner)}, where the map's negative side "
            "shows artefacts about as high."
        )
    if (raised := (excess := np.array([row.excess_noise for row in fit.jet])) > 1).any():
        notes.append(
            f"{_components(fit, raised)} on a residual up to {excess.max():.1f} times the noise "
            "around. The errors were raised to allow for that."
        )
    return notes


def _about_errors(fit: PlaneFit, checks: Checks, errormode: str) -> Iterator[str]:
    joint, blended = checks.joint, flagged(fit.components, "blended")
    if joint is not None and blended and errormode == "condon":
        yield (
            f"Components {blended} are blended, which makes their Condon errors up to "
            f"{joint.blending.max():.1f} times too small. Use errormode='covariance'."
        )
    if joint is not None and errormode == "condon" and (large := joint.excess > EXCESS).any():
        yield (
            f"{_components(fit, large)} on a residual up to {joint.excess.max():.1f} times the "
            "noise around, which Condon's errors leave out. Use errormode='covariance'."
        )
    if joint is not None and joint.looks_white and errormode == "covariance":
        yield (
            "The noise looks uncorrelated, but the errors take it to be as wide as the beam. "
            "If it is uncorrelated, set noisefwhm=0."
        )


def _about_shapes(fit: PlaneFit, solution: Solution, checks: Checks) -> Iterator[str]:
    if outside := flagged(fit.components, "outside"):
        yield f"Components {outside} are centred outside the selection."
    for row in flagged(fit.components, "narrower_than_beam"):
        assert fit.beam is not None
        component, matrix = fit.components[row], checks.matrix[columns_of(row), columns_of(row)]
        squares, sigmas = axis_significance(component.size, fit.beam, component.to_sky, matrix)
        # Linear errors shrink with the fitted size, so the likelihood ratio must agree.
        is_clear = (point := checks.points[row]) is None or point.chi_squared > NOT_THE_BEAM
        if is_clear and sigmas[1] < -SIGNIFICANT and squares[1] < -FAR_NARROWER * fit.beam.minor**2:
            yield f"Component {row} is clearly narrower than the beam."
    widths = FWHM_PER_SIGMA * np.sqrt(fit.gaussians[:, VARIANCES]).max(axis=1)
    if wide := np.flatnonzero(widths > FAR_WIDER * max(solution.image.plane.shape)).tolist():
        yield (
            f"Components {wide} are far wider than the selection, so their fluxes mean little. "
            "If they stand for a zero level, set dooff=True."
        )


def _about_faint_sources(fit: PlaneFit, checks: Checks) -> Iterator[str]:
    """A lone source that only just counts as resolved is included; a knot in a blend is not."""
    ratios = np.zeros(len(fit.components))
    doubtful = NOT_THE_BEAM * (2 if len(ratios) == 1 else 1)
    for row, (component, point) in enumerate(zip(fit.components, checks.points, strict=True)):
        is_free = "a" not in component.fixed and "blended" not in component.flags
        if point and fit.beam and is_free and point.chi_squared < doubtful:
            flux = component.peak.value * component.size.area / fit.beam.area
            ratios[row] = abs(flux) / max(abs(point.peak.value), point.peak.error)
    if (swollen := ratios > SWOLLEN).any():
        yield (
            f"{_components(fit, swollen)} too near the noise for a free shape: the flux is up to "
            f"{ratios.max():.1f} times a point source's, which may be only noise. Quote "
            "point_flux, or set comptype='point', unless the source is known to be extended."
        )


def _about_peaks_left(fit: PlaneFit, checks: Checks, automatic: bool) -> Iterator[str]:
    found, corner = checks.diagnostics, checks.corner
    if len(found.emission):
        advice = (
            "Give estimates for it, or a smaller box"
            if automatic
            else "Try ncomp='auto', more components, or a box around one source"
        )
        yield (
            f"Emission is left in the residual: {_peaks(found.emission, corner)}. It can bias the "
            f"components near it. {advice}."
        )
    if found.under_peak.any():
        yield (
            f"{_components(fit, found.under_peak)} under a compact peak that is left, and may have "
            "fitted a pedestal or extended emission, whose flux is then not that source's. Fit a "
            "small box with dooff=True, or use ncomp='auto'."
        )
    if len(found.other_sign):
        yield (
            f"The map has both signs: {_peaks(found.other_sign, corner)}. That was taken for "
            "artefacts, so sources no higher can be missing. If it is real, set "
            "bounds={'peak': [-1e9, 1e9]}."
        )


def _about_zero_level(fit: PlaneFit, solution: Solution, checks: Checks) -> Iterator[str]:
    levels = checks.diagnostics.zero_levels
    smaller = "a smaller box" if solution.image.problem.free_offset else "a small box"
    for sign, cause, effect in (1, "a pedestal", "too high"), (-1, "a negative bowl", "too low"):
        if (chosen := sign * levels > 0).any():
            yield (
                f"{_components(fit, chosen)} on {cause} of up to {np.max(sign * levels):.0%} "
                f"of the peak, which makes a flux {effect}. Fit {smaller} with dooff=True."
            )


def _about_cut_sources(fit: PlaneFit, checks: Checks, errormode: str) -> Iterator[str]:
    if (cut := checks.unseen > CUT_FRACTION).any():
        condon = " errormode='covariance' allows for the cut, and Condon's errors do not."
        yield (
            f"{_components(fit, cut)} partly past the edge of the selection or on blanks, so up to "
            f"{checks.unseen.max():.0%} of a flux is extrapolated. Widen the selection if the map "
            f"allows.{condon * (errormode == 'condon')}"
        )


def _about_convergence(solution: Solution) -> Iterator[str]:
    if not solution.model.settled:
        yield (
            "The last polish was still creeping along a flat valley: some values are poorly "
            "constrained. Try fewer components, or a simpler comptype."
        )


def _about_projection(fit: PlaneFit, measurer: Measurer) -> Iterator[str]:
    if fit.beam is None:
        return
    beam = fit.beam.covariance
    local = fit.components[0].to_sky @ np.linalg.inv(measurer.image.to_plane)
    if np.abs(transform(beam, local) - beam).max() > DISTORTED * np.abs(beam).max():
        yield (
            "Far from the reference pixel the projection turns or stretches the pixel grid. "
            "As in imfit, the header's beam is taken to hold on the sky here; if it was "
            "restored on the grid, fluxes and deconvolved sizes are off."
        )


def _peaks(peaks: Peaks, corner: Array) -> str:
    named = [
        f"{value:.3g} ({sigmas:.0f} sigma) at pixel {_pixel(place + corner)}"
        for place, value, sigmas in zip(peaks.places, peaks.values, peaks.sigmas, strict=True)
    ]
    return ("a peak of " if len(named) == 1 else "peaks of ") + short_list(named)


def _components(fit: PlaneFit, chosen: Array) -> str:
    named = [
        f"{row} at pixel {_pixel(fit.components[row].gaussian[CENTRE])}"
        for row in np.flatnonzero(chosen)
    ]
    return (
        f"Component {named[0]} lies" if len(named) == 1 else f"Components {short_list(named)} lie"
    )


def _pixel(place: Array) -> str:
    return f"({round(place[0])}, {round(place[1])})"
