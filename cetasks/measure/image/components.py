"""A solution's Gaussians as components on the sky, with errors and flags."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from cetasks.core.image.fitting.covariance import Uncertainty
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    VARIANCES,
    Array,
    Ellipse,
    columns_of,
    covariances,
    shifted,
    transform,
)
from cetasks.core.model.shapes import Axes
from cetasks.core.model.sky import ImageInfo
from cetasks.core.model.space import TILT
from cetasks.measure import propagate
from cetasks.measure.deconvolve import deconvolve, intrinsic_squares, with_corners, with_covariance
from cetasks.measure.image.condon import Errors, condon_errors
from cetasks.measure.image.residual import sum_within_fwhm
from cetasks.measure.jet import jet_table
from cetasks.measure.result import Component, JetRow, Measured, PlaneFit

BLENDED = 1.5  # times larger errors for the neighbours
SIGNIFICANT = 3.0  # sigmas

Locator = Callable[[Array], tuple[tuple[float, float], Array]]


@dataclass(frozen=True)
class Measurer:
    """`rms` is the noise for Condon's errors; `noise_fwhm` is the user's, in arcseconds."""

    image: ImageInfo
    locate: Locator
    beam: Ellipse | None
    errormode: str
    rms: float
    noise_fwhm: float | None

    def measure(self, solution: Solution, values: Array, corner: Array, fit: PlaneFit) -> None:
        """Fill in the components, their covariance, the jet table and the offset."""
        gaussians, by_condon = solution.gaussians, self.errormode == "condon"
        joint = None
        if not by_condon or len(gaussians) > 1:
            joint = solution.uncertainty(self._correlation(solution), self.errormode == "ce")
        used = None if by_condon else joint
        noises = self._condon_noises(solution) if used is None else used.sigmas
        components, blocks = [], []
        for row, gaussian in enumerate(shifted(gaussians, corner)):
            own = columns_of(row)
            pixel_sum = sum_within_fwhm(values, gaussians[row])
            block = None if used is None else used.matrix[own, own]
            component, block = self._component(
                solution, row, gaussian, block, noises[row], pixel_sum
            )
            components.append(component)
            blocks.append(block)
        matrix = block_diag(*blocks) if used is None else used.matrix
        in_jansky = self.image.brightness.flux_unit == "Jy" and self.image.brightness.per == "beam"
        fit.jet = jet_table(
            components, matrix, noises, self.beam, fit.frequency if in_jansky else None
        )
        on_bound = solution.on_bound
        for row, component in enumerate(components):
            blended = joint is not None and joint.blending[row] > BLENDED
            centre = gaussians[row, CENTRE]
            outside = bool((centre < -0.5).any() or (centre > np.array(values.shape) - 0.5).any())
            flags = self._flags(component, fit.jet[row], blended, on_bound[row], outside)
            fit.components.append(replace(component, flags=flags))
        slopes = np.array([propagate.axis_slopes(c.size, c.to_sky) for c in components])
        fit.covariance = _by_blocks(slopes, _by_blocks(slopes, matrix).T)
        fit.noise = float(np.median(noises))
        error = solution.formal_offset_error() if used is None else used.offset_error
        fit.offset = Measured(solution.offset, error)
        fit.warnings += self._warnings(fit.components, blocks, joint)
        widths = FWHM_PER_SIGMA * np.sqrt(gaussians[:, VARIANCES])
        if wide := np.flatnonzero((widths > 2 * max(values.shape)).any(axis=1)).tolist():
            fit.warnings.append(
                f"Components {wide} are far wider than the selection, so their fluxes mean little. "
                "If they stand for a zero level, set dooff=True."
            )

    def _condon_noises(self, solution: Solution) -> Array:
        if solution.background.is_even:
            return np.full(len(solution.model), self.rms)
        places = solution.gaussians[:, CENTRE]
        return solution.background.thermal_at(places) * solution.image.scale

    def _correlation(self, solution: Solution) -> Array | None:
        if self.noise_fwhm is None:
            return None
        to_pixels = np.linalg.inv(solution.image.problem.to_sky)
        variance = 2 * ((self._condon_fwhm() or 0) / FWHM_PER_SIGMA) ** 2
        return transform(variance * np.eye(2), to_pixels)

    def _condon_fwhm(self) -> float | None:
        fwhm = self.noise_fwhm
        if fwhm is None:
            return math.sqrt(self.beam.major * self.beam.minor) if self.beam else None
        return fwhm if fwhm >= self.image.pixel_size * (1 - 1e-9) else None

    def _component(
        self,
        solution: Solution,
        row: int,
        gaussian: Array,
        matrix: Array | None,
        noise: float,
        pixel_sum: float,
    ) -> tuple[Component, Array]:
        problem, guess_id = solution.image.problem, solution.model.guess_ids[row]
        direction, to_sky = self.locate(gaussian[CENTRE])
        fixed = problem.guesses[guess_id].fixed if guess_id >= 0 else ""
        if set(fixed) & set("abp"):  # north turns as the centre moves; keep the value as given
            start = problem.guesses[guess_id].gaussian[CENTRE] - solution.gaussians[row, CENTRE]
            to_sky = self.locate(gaussian[CENTRE] + start)[1]
        if problem.comptype != "ellipse":
            to_sky = problem.to_sky  # in which the beam was added
            held_size = problem.comptype == "point" or "a" in fixed
            fixed = "".join(f for f in fixed if f in "fxy") + ("abp" if held_size else "p")
        size = Ellipse.from_covariance(transform(covariances(gaussian), to_sky))
        if isinstance(solution.image.space.shape, Axes) and size.minor > size.major * (1 - 1e-6):
            angle = math.degrees(solution.model.params[row, TILT]) % 180  # a circle forgets it
            size = Ellipse(size.major, size.minor, angle)
        peak, pixel_area = float(gaussian[PEAK]), abs(float(np.linalg.det(to_sky)))
        flux = peak * self.image.brightness.flux_per_peak(size.area, self.beam, pixel_area)
        by_condon = matrix is None
        if matrix is None:
            errors = condon_errors(peak, size, noise, self._condon_fwhm(), pixel_area**0.5, fixed)
            matrix = propagate.matrix_from_errors(errors, size, to_sky)
            flux_error = errors.flux * flux  # imfit's has the flux's sign
        else:
            errors = _exact_zeros(
                propagate.errors_from_matrix(gaussian, size, to_sky, matrix), fixed
            )
            flux_error = errors.flux * abs(flux)
        measured_peak, deconvolved, intrinsic = Measured(peak, errors.peak), None, size
        if self.beam is not None:
            deconvolved = deconvolve(size, errors.size, measured_peak, self.beam)
            if deconvolved.kind == "resolved" and by_condon:
                deconvolved = with_corners(deconvolved, size, errors.size, self.beam)
            elif deconvolved.kind == "resolved":
                deconvolved = with_covariance(deconvolved, gaussian, to_sky, matrix)
            intrinsic = _intrinsic(size, self.beam, to_sky, matrix)
        component = Component(
            gaussian,
            to_sky,
            fixed,
            measured_peak,
            Measured(flux, flux_error),
            np.sqrt(np.abs(matrix.diagonal()[CENTRE])),
            direction,
            np.sqrt(np.abs(errors.position.diagonal())),
            size,
            errors.size,
            deconvolved,
            intrinsic,
            pixel_sum,
        )
        return component, matrix

    def _flags(
        self, component: Component, row: JetRow, blended: bool, on_bound: bool, outside: bool
    ) -> tuple[str, ...]:
        narrower = self.beam is not None and intrinsic_squares(component.size, self.beam)[0][1] < 0
        flags = {
            "unresolved": row.unresolved,
            "narrower_than_beam": narrower,
            "blended": blended,
            "insignificant": abs(component.peak.value) < SIGNIFICANT * component.peak.error,
            "on_bound": on_bound,
            "outside": outside,
        }
        return tuple(name for name, raised in flags.items() if raised)

    def _warnings(
        self, components: list[Component], blocks: list[Array], joint: Uncertainty | None
    ) -> list[str]:
        warnings = []
        blended = [row for row, c in enumerate(components) if "blended" in c.flags]
        if joint is not None and blended and self.errormode == "condon":
            warnings.append(
                f"Components {blended} are blended, which makes their Condon errors up to "
                f"{joint.blending.max():.1f} times too small. Use errormode='covariance'."
            )
        if joint is not None and joint.looks_white and self.errormode == "covariance":
            warnings.append(
                "The noise looks uncorrelated, but the errors take it to be as wide as the beam. "
                "If it is uncorrelated, set noisefwhm=0."
            )
        if bound := [row for row, c in enumerate(components) if "on_bound" in c.flags]:
            warnings.append(f"Components {bound} ended on a bound, where errors are only a guide.")
        if outside := [row for row, c in enumerate(components) if "outside" in c.flags]:
            warnings.append(f"Components {outside} are centred outside the selection.")
        for row, (component, matrix) in enumerate(zip(components, blocks, strict=True)):
            if self.beam is not None and "narrower_than_beam" in component.flags:
                squares, sigmas = _significance(component.size, self.beam, component.to_sky, matrix)
                if sigmas[1] < -SIGNIFICANT and squares[1] < -0.1 * self.beam.minor**2:
                    warnings.append(f"Component {row} is clearly narrower than the beam.")
        return warnings


def _by_blocks(blocks: Array, matrix: Array) -> Array:
    """A block-diagonal matrix times a full one."""
    return (blocks @ matrix.reshape(*blocks.shape[::2], -1)).reshape(-1, matrix.shape[1])


def _exact_zeros(errors: Errors, fixed: str) -> Errors:
    """Numerical derivatives leave rounding where a value is fixed."""
    size = errors.size
    major = 0.0 if size.major < 1e-6 * size.minor and "a" in fixed else size.major
    return replace(errors, size=Ellipse(major, size.minor, 0.0 if "p" in fixed else size.pa))


def _significance(
    size: Ellipse, beam: Ellipse, to_sky: Array, matrix: Array
) -> tuple[Array, Array]:
    """The squared intrinsic axes, and the same over their errors."""
    squares, shape = intrinsic_squares(size, beam)
    errors = [propagate.deviation(s, matrix) for s in propagate.shape_slopes(shape, to_sky)[:2]]
    return squares, squares / np.maximum(errors, 1e-150)


def _intrinsic(size: Ellipse, beam: Ellipse, to_sky: Array, matrix: Array) -> Ellipse:
    squares, shape = intrinsic_squares(size, beam)
    if squares[1] > 0:
        return shape
    is_line = _significance(size, beam, to_sky, matrix)[1][0] > SIGNIFICANT
    is_line &= squares[0] > (0.2 * beam.minor) ** 2
    return Ellipse(shape.major, 0.0, shape.pa) if is_line else Ellipse(0.0, 0.0, 0.0)
