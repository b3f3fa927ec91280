"""Measure a fitted plane: its components on the sky, their errors and flags, and the jet table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from cetasks.core.image.diagnostics import Diagnostics
from cetasks.core.image.fitting.covariance import Uncertainty
from cetasks.core.image.fitting.footprint import unseen_fractions
from cetasks.core.image.noise.background import ROUNDING
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    Array,
    columns_of,
    shifted,
    transform,
)
from cetasks.measure import propagate
from cetasks.measure.deconvolve import intrinsic_squares
from cetasks.measure.image.components import BLENDED, SIGNIFICANT, Measurer
from cetasks.measure.image.points import PointSource, as_point_source
from cetasks.measure.image.residual import sum_within_fwhm
from cetasks.measure.jet import MAS, jet_table, temperature
from cetasks.measure.result import Measured, PlaneFit

# These were chosen, not measured.
CUT_FRACTION = 0.15  # of a flux: with more unseen, Condon's errors are clearly too small
FELT = 1.1  # times larger errors for the neighbours, from which a point flux allows for them


@dataclass(frozen=True)
class Checks:
    """What the flags and the warnings of a plane with n components rest on.

    `matrix` (6n, 6n) is the covariance behind the reported errors, and `joint` the sandwich
    covariance if that was worked out. `unseen` (n,) is the fraction of each flux that lies off the
    selection, whose first pixel is `corner` (2,). `points` are the components refitted as points.
    """

    diagnostics: Diagnostics
    matrix: Array
    joint: Uncertainty | None
    unseen: Array
    corner: Array
    points: list[PointSource | None]


def measure_plane(
    fit: PlaneFit,
    solution: Solution,
    measurer: Measurer,
    values: Array,
    corner: Array,
    automatic: bool,
) -> Checks:
    """Fill `fit` with the components, their covariance, the jet table, the noise and the offset.

    `values` are the region's pixels, the first of which is at `corner` (2,) in the image.
    `automatic` says that the number of components was chosen by `ncomp='auto'`.
    """
    gaussians, by_condon = solution.gaussians, measurer.errormode == "condon"
    joint, correlation = None, _correlation(solution, measurer)
    if not by_condon or len(gaussians) > 1:
        joint = solution.uncertainty(correlation, measurer.errormode == "ce")
    used = None if by_condon else joint
    noises = _condon_noises(solution, measurer.rms) if used is None else used.sigmas
    blocks = []
    for row, gaussian in enumerate(shifted(gaussians, corner)):
        block = None if used is None else used.matrix[columns_of(row), columns_of(row)]
        pixel_sum = sum_within_fwhm(values, gaussians[row])
        component, block = measurer.component(
            solution, row, gaussian, block, noises[row], pixel_sum
        )
        fit.components.append(component)
        blocks.append(block)
    matrix = block_diag(*blocks) if used is None else used.matrix
    brightness = measurer.image.brightness
    in_jansky = brightness.flux_unit == "Jy" and brightness.per == "beam"
    frequency = fit.frequency if in_jansky else None
    fit.jet = jet_table(fit.components, matrix, noises, fit.beam, frequency)
    slopes = np.array([propagate.axis_slopes(c.size, c.to_sky) for c in fit.components])
    fit.covariance = _by_blocks(slopes, _by_blocks(slopes, matrix).T)
    error = solution.formal_offset_error() if used is None else used.offset_error
    fit.offset = Measured(solution.offset, error)
    diagnostics = Diagnostics(solution, automatic)
    fit.noise, fit.noise_map = float(np.median(noises)), diagnostics.background.as_map(corner)
    fit.emission_left = diagnostics.emission.places + corner
    checks = Checks(diagnostics, matrix, joint, unseen_fractions(gaussians, values), corner, [])
    for row in range(len(gaussians)):
        if used is not None:
            fit.jet[row] = replace(fit.jet[row], excess_noise=float(used.excess[row]))
        noise = _noise_under(solution, checks, row, noises[row], correlation)
        checks.points.append(_add_point_flux(fit, solution, measurer, checks, row, noise))
    _add_flags(fit, solution, checks)
    return checks


def _add_point_flux(
    fit: PlaneFit, solution: Solution, measurer: Measurer, checks: Checks, row: int, noise: Noise
) -> PointSource | None:
    """Refit a row as a point, and put that in the jet table unless it is clearly resolved."""
    component, joint, beam = fit.components[row], checks.joint, fit.beam
    if beam is None:
        return None
    matrix = (joint.matrix if joint else checks.matrix)[columns_of(row), columns_of(row)]
    blended = joint is not None and joint.blending[row] > FELT
    point = as_point_source(solution, row, component, matrix, noise, beam, blended)
    if point is not None and not point.is_resolved:
        pixel_area = abs(np.linalg.det(component.to_sky))
        factor = measurer.image.brightness.flux_per_peak(beam.area, beam, pixel_area)
        flux = Measured(point.peak.value * factor, point.peak.error * factor)
        jet, limit = fit.jet[row], point.size_limit * MAS
        if jet.unresolved and fit.frequency and limit > 0 and jet.tb.value:
            # The limit on Tb must not contradict the limit on the size beside it.
            share = min(temperature(jet.flux.value, limit**2, fit.frequency) / jet.tb.value, 1)
            jet = replace(jet, tb=Measured(share * jet.tb.value, share * jet.tb.error))
        fit.jet[row] = replace(jet, point_flux=flux, size_limit=limit)
    return point


def _noise_under(
    solution: Solution, checks: Checks, row: int, reported: float, correlation: Array | None
) -> Noise:
    """The noise for a point fit, normalised. `reported` is that behind the component's errors."""
    image, background, joint = solution.image, checks.diagnostics.background, checks.joint
    # A small box has too few beams to give its own noise well, so its surroundings do.
    sigma = background.thermal_at(solution.model.params[[row], CENTRE])[0]
    if joint is not None and (joint.excess[row] > 1 or image.problem.surroundings is None):
        sigma = joint.sigmas[row] * joint.excess[row] / image.scale
    elif image.problem.surroundings is None and background.is_even:
        sigma = min(sigma, reported / image.scale)  # this source raises one, and others the other
    correlation = background.noise.correlation if correlation is None else correlation
    return Noise(max(sigma, ROUNDING), correlation)


def _add_flags(fit: PlaneFit, solution: Solution, checks: Checks) -> None:
    diagnostics, beam, on_bound = checks.diagnostics, fit.beam, solution.on_bound
    centres, sides = solution.gaussians[:, CENTRE], np.array(solution.image.plane.shape)
    for row, component in enumerate(fit.components):
        flags = {
            "unresolved": fit.jet[row].is_pointlike,
            "narrower_than_beam": beam and intrinsic_squares(component.size, beam)[0][1] < 0,
            "blended": checks.joint and checks.joint.blending[row] > BLENDED,
            "insignificant": abs(component.peak.value) < SIGNIFICANT * component.peak.error,
            "on_bound": on_bound[row],
            "outside": (centres[row] < -0.5).any() or (centres[row] > sides - 0.5).any(),
            "background": diagnostics.under_peak[row] or diagnostics.zero_levels[row],
            "cut": checks.unseen[row] > CUT_FRACTION,
        }
        raised = tuple(name for name, is_raised in flags.items() if is_raised)
        fit.components[row] = replace(component, flags=raised)


def _condon_noises(solution: Solution, rms: float) -> Array:
    if solution.background.is_even:
        return np.full(len(solution.model), rms)
    return solution.background.thermal_at(solution.gaussians[:, CENTRE]) * solution.image.scale


def _correlation(solution: Solution, measurer: Measurer) -> Array | None:
    """That of white noise smoothed to the user's `noisefwhm`, in pixels squared."""
    if measurer.noise_fwhm is None:
        return None
    variance = 2 * ((measurer.condon_fwhm or 0) / FWHM_PER_SIGMA) ** 2
    return transform(variance * np.eye(2), np.linalg.inv(solution.image.problem.to_sky))


def _by_blocks(blocks: Array, matrix: Array) -> Array:
    """A block-diagonal matrix times a full one."""
    return (blocks @ matrix.reshape(*blocks.shape[::2], -1)).reshape(-1, matrix.shape[1])
