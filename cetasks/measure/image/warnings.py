"""What the pixels say against a fit, in words: the cause, the place, and what to try."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.image.diagnostics import Diagnostics, Peaks, unseen_fractions
from cetasks.core.image.problem import Strategy
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.measure.result import PlaneFit

CUT_SHARE = 0.15  # of a flux: with more unseen, Condon's errors are clearly too small
MOST_NAMED = 3  # places in one sentence


def add_cautions(
    solution: Solution,
    values: Array,
    corner: Array,
    strategy: Strategy,
    errormode: str,
    fit: PlaneFit,
) -> None:
    """`values` are the region's pixels, the first of which is at `corner`."""
    diagnostics = Diagnostics(solution)
    emission, artefacts = diagnostics.peaks_left()
    fit.emission_left = emission.places + corner
    if len(emission):
        advice = (
            "Give estimates for it, or a smaller box"
            if strategy.automatic
            else "Try ncomp='auto', more components, or a box around one source"
        )
        fit.warnings.append(
            f"Emission is left in the residual: {_peaks(emission, corner)}. It can bias the "
            f"components near it. {advice}."
        )
    beneath = diagnostics.beneath(emission) & (not strategy.automatic)
    if beneath.any():
        fit.warnings.append(
            f"{_components(fit, beneath)} under a compact peak that is left, and may have fitted a "
            "pedestal or extended emission, whose flux is then not that source's. Fit a small box "
            "with dooff=True, or use ncomp='auto'."
        )
    if strategy.automatic and len(troughs := diagnostics.other_sign()):
        fit.warnings.append(
            f"The map has both signs: {_peaks(troughs, corner)}. That was taken for artefacts, so "
            "sources no higher can be missing. If it is real, set bounds={'peak': [-1e9, 1e9]}."
        )
    if len(artefacts):
        fit.notes.append(
            f"The residual has {_peaks(artefacts, corner)}, where the map's negative side shows "
            "artefacts about as high."
        )
    levels = diagnostics.zero_levels()
    for sign, cause, effect in (1, "a pedestal", "too high"), (-1, "a negative bowl", "too low"):
        if (chosen := sign * levels > 0).any():
            highest = np.abs(levels[chosen]).max()
            smaller = "a smaller box" if solution.image.problem.free_offset else "a small box"
            fit.warnings.append(
                f"{_components(fit, chosen)} on {cause} of up to {highest:.0%} "
                f"of the peak, which makes a flux {effect}. Fit {smaller} with dooff=True."
            )
    unseen = unseen_fractions(solution.gaussians, values)
    if (cut := unseen > CUT_SHARE).any():
        condon = " errormode='covariance' allows for the cut, and Condon's errors do not."
        fit.warnings.append(
            f"{_components(fit, cut)} partly past the edge of the selection or on blanks, so up to "
            f"{unseen.max():.0%} of a flux is extrapolated. Widen the selection if the map "
            f"allows.{condon * (errormode == 'condon')}"
        )
    for flag, raised in ("background", beneath | (levels != 0)), ("cut", cut):
        for row in np.flatnonzero(raised):
            flags = (*fit.components[row].flags, flag)
            fit.components[row] = replace(fit.components[row], flags=flags)


def _peaks(peaks: Peaks, corner: Array) -> str:
    named = [
        f"{value:.3g} ({sigmas:.0f} sigma) at pixel {_pixel(place + corner)}"
        for place, value, sigmas in zip(peaks.places, peaks.values, peaks.sigmas, strict=True)
    ]
    return ("a peak of " if len(named) == 1 else "peaks of ") + _some(named)


def _components(fit: PlaneFit, chosen: Array) -> str:
    named = [
        f"{row} at pixel {_pixel(fit.components[row].gaussian[CENTRE])}"
        for row in np.flatnonzero(chosen)
    ]
    return f"Component {named[0]} lies" if len(named) == 1 else f"Components {_some(named)} lie"


def _pixel(place: Array) -> str:
    return f"({round(place[0])}, {round(place[1])})"


def _some(named: list[str]) -> str:
    more = len(named) - MOST_NAMED
    return ", ".join(named[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
