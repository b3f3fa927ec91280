"""Warnings of what a fit to visibilities cannot get right."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, Array
from cetasks.core.visibility import smearing
from cetasks.core.visibility.data import Observation, Visibilities
from cetasks.core.visibility.fourier import Transform
from cetasks.core.visibility.gains import MOST_RMS
from cetasks.core.visibility.imaging import FURTHEST
from cetasks.core.visibility.phases import UNCALIBRATED, station_phases
from cetasks.core.visibility.residual import BAD_FIT
from cetasks.core.visibility.solution import Solution
from cetasks.measure.image.components import SIGNIFICANT
from cetasks.measure.result import Component
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.measure.warnings import on_bound_warnings

# When to warn. All are conventions, for the reasons given.
OUTLIERS = 0.01  # of the visibilities; in Gaussian noise the worst carry 6 % of the chi-squared
MOSTLY_UNSEEN = 0.25  # of a flux, on the baseline that sees most: the rest is extrapolated
SMEARED = 0.02  # of the amplitude, or in radians: as large as a usual error of calibration


def find_warnings(
    result: VisibilityFit, solution: Solution, data: Visibilities, observation: Observation
) -> list[str]:
    """A sentence for each cause that applies. Uncalibrated phases make the others moot."""
    if (phases := station_phases(data, solution.dataset)) > UNCALIBRATED:
        return [
            f"The phases are not calibrated: each station's are off by {math.degrees(phases):.0f} "
            "degrees rms or more, so this fit means nothing. Calibrate or self-calibrate first. "
            f"A source over {FURTHEST:.0f} beams out looks the same: set bounds around it."
        ]
    found = _sloping(solution) + _varying(result, solution)
    found += _misfit(result, solution) + _unconstrained(result, solution)
    return found + _too_wide(result, solution, data, observation)


def _sloping(solution: Solution) -> list[str]:
    """A spectrum that the user has set flat, and is not."""
    dataset, left = solution.dataset, solution.dataset.residual
    if solution.problem.spectrum != "flat" or not left.sky.is_plain:
        return []
    indices = dataset.demanded(left.sky, left.values, "auto").indices
    if indices is None:
        return []
    index = np.average(indices, weights=solution.sources[:, PEAK] ** 2)
    return [
        f"The spectrum is not flat: its index is about {index:.2g} across the band, which the "
        "model takes for sizes or for further components. Set spectrum='powerlaw'."
    ]


def _varying(result: VisibilityFit, solution: Solution) -> list[str]:
    varying = sorted(solution.dataset.residual.sky.varying.tolist())
    if not varying or result.mapped.arguments["timebin"]:
        return []
    return [
        f"Components {varying} vary in time, and their fluxes are means. Set timebin for a light "
        "curve. A gain error that all stations share, such as from opacity, looks the same."
    ]


def _misfit(result: VisibilityFit, solution: Solution) -> list[str]:
    dataset, found = solution.dataset, []
    normalised, noise = dataset.normalised, dataset.residual.noise
    other = "disk" if solution.problem.comptype == "ellipse" else "ellipse"
    more = "a higher maxcomp or effort" if solution.problem.automatic else "ceuvfit's ncomp='auto'"
    advice = f"Try {more}, or comptype={other!r}"
    if (excess := dataset.residual.excess) > BAD_FIT:
        found.append(
            f"The model fits badly: its chi-squared is {excess:.3g} times what the data's own "
            f"scatter allows, and the errors are enlarged for that. {advice}. Flag any bad data."
        )
    peak, trough = dataset.highest_peak(), dataset.highest_peak((-1,))
    if -trough.height > peak.height and dataset.dominates(trough):
        peak, advice = trough, "For a negative source, give it in estimates"
    if peak.stands_out(noise.variance) or peak is trough:
        unit, scale = result.mapped.image.length_unit
        east, north = scale * normalised.offset(peak.place)
        sigmas = peak.height / math.sqrt(max(noise.variance, peak.variance))
        found.append(
            f"The model misses emission: the residual has a peak of {sigmas:.0f} sigmas at "
            f"{east:.4g} {unit} east and {north:.4g} {unit} north. The fit may hold "
            f"only part of the source. {advice}."
        )
    misfits = dataset.residual.weights * np.abs(dataset.residual.values) ** 2
    if count := int(OUTLIERS * len(misfits)):
        misfits.partition(-count)
        if (share := misfits[-count:].sum(dtype=float) / dataset.residual.rss) > 1 / BAD_FIT:
            found.append(
                f"The worst {OUTLIERS:.0%} of the visibilities carry {share:.0%} of the "
                "chi-squared, and pull the fit. Flag outliers, or check the weights."
            )
    if solution.problem.gain_error is None and noise.is_at_limit:
        found.append(
            f"The stations' amplitudes or phases are off by over {MOST_RMS:.0%}, more than the "
            "fit can allow for. Calibrate the data, or leave out a bad station with antenna."
        )
    return found


def _unconstrained(result: VisibilityFit, solution: Solution) -> list[str]:
    transform = Transform(solution.dataset.bins.uv, solution.problem.is_disk)
    seen = transform.envelopes(solution.sources).max(axis=1)
    widening = solution.refits.widening if solution.refits else np.ones_like(solution.sources)
    loose = np.flatnonzero(list(map(_is_loose, result.plane.components, widening))).tolist()
    found = []
    if wide := np.flatnonzero(seen < MOSTLY_UNSEEN).tolist():
        found.append(
            f"The baselines do not constrain components {wide}: even the shortest sees only "
            f"{seen[wide].max():.0%} of their flux. Set a bound on major."
        )
    if loose:
        found.append(
            f"The baselines do not constrain components {loose}: their fluxes or places are "
            "open. Fit fewer components, or fix values in estimates."
        )
    return found + on_bound_warnings(result.plane.components)


def _is_loose(component: Component, widening: Array) -> bool:
    """By the formal errors. At a fixed place, a flux below its error is an upper limit."""
    flux, error = component.flux
    is_open = error / widening[PEAK] > abs(flux) and "x" not in component.fixed
    return (
        is_open or (component.direction_errors / widening[CENTRE]).max() > component.size.major / 2
    )


def _too_wide(
    result: VisibilityFit, solution: Solution, data: Visibilities, observation: Observation
) -> list[str]:
    found, losses = [], smearing.losses(data, observation, result.offsets)
    for cause, loss in zip(("Bandwidth", "Time"), losses.T, strict=True):
        if smeared := np.flatnonzero(loss > SMEARED).tolist():
            found.append(
                f"{cause} smearing takes up to {loss.max():.0%} from the amplitudes of components "
                f"{smeared}, and widens them. Average less, or shift the phase centre to them."
            )
    apart = solution.sources[:, CENTRE] * solution.dataset.normalised.pixel
    phases = smearing.curvature_phases(data, apart)
    sigmas = phases * np.abs(result.plane.gaussians[:, PEAK]) / result.plane.noise
    if curved := np.flatnonzero((phases > SMEARED) & (sigmas > SIGNIFICANT)).tolist():
        found.append(
            f"The field is too wide for a flat sky: the w term turns components {curved} by up "
            f"to {math.degrees(phases.max()):.0f} degrees. Fit them on their own, with bounds."
        )
    return found
