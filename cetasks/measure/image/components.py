"""One fitted Gaussian as a component on the sky: its direction, axes and flux, with errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    Array,
    Ellipse,
    covariances,
    transform,
)
from cetasks.core.model.shapes import Axes
from cetasks.core.model.sky import ImageInfo
from cetasks.core.model.space import TILT
from cetasks.measure import propagate
from cetasks.measure.deconvolve import deconvolve, intrinsic_squares, with_corners, with_covariance
from cetasks.measure.image.condon import Errors, condon_errors
from cetasks.measure.result import Component, Measured

# Conventions for flags and warnings.
BLENDED = 1.5  # times larger errors for the neighbours
SIGNIFICANT = 3.0  # sigmas
SHORTEST_LINE = 0.2  # of the beam's minor axis: a shorter line is a point in a sky model

# From a pixel (2,) to its direction in radians, and the Jacobian `to_sky` (2, 2) there.
Locator = Callable[[Array], tuple[tuple[float, float], Array]]


@dataclass(frozen=True)
class Measurer:
    """What is needed to measure the components of one plane.

    `errormode` is 'condon', 'covariance' or 'ce'. `rms` is the noise for Condon's errors, in image
    units. `beam` and the user's `noise_fwhm` are in arcseconds.
    """

    image: ImageInfo
    locate: Locator
    beam: Ellipse | None
    errormode: str
    rms: float
    noise_fwhm: float | None

    @property
    def condon_fwhm(self) -> float | None:
        """The noise's FWHM in arcseconds as imfit takes it; None for uncorrelated noise."""
        fwhm = self.noise_fwhm
        if fwhm is None:
            return math.sqrt(self.beam.major * self.beam.minor) if self.beam else None
        return fwhm if fwhm >= self.image.pixel_size * (1 - 1e-9) else None

    def component(
        self,
        solution: Solution,
        row: int,
        gaussian: Array,
        matrix: Array | None,
        noise: float,
        pixel_sum: float,
    ) -> tuple[Component, Array]:
        """Measure one `row` of a solution, whose `gaussian` (6,) is in the whole image's pixels.

        `matrix` (6, 6) is that Gaussian's covariance, or None for Condon's errors in this `noise`.
        Returns the component, without flags, and the covariance behind its errors.
        """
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
        # Equation 14 of Caproni et al. (2011): the peak times the area in beams.
        flux = peak * self.image.brightness.flux_per_peak(size.area, self.beam, pixel_area)
        by_condon = matrix is None
        if matrix is None:
            errors = condon_errors(peak, size, noise, self.condon_fwhm, pixel_area**0.5, fixed)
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


def _exact_zeros(errors: Errors, fixed: str) -> Errors:
    """Numerical derivatives leave rounding where a value is fixed."""
    size = errors.size
    major = 0.0 if size.major < 1e-6 * size.minor and "a" in fixed else size.major
    return replace(errors, size=Ellipse(major, size.minor, 0.0 if "p" in fixed else size.pa))


def axis_significance(
    size: Ellipse, beam: Ellipse, to_sky: Array, matrix: Array
) -> tuple[Array, Array]:
    """The squares (2,) of the deconvolved axes, and the same over their errors."""
    squares, shape = intrinsic_squares(size, beam)
    errors = [propagate.deviation(s, matrix) for s in propagate.shape_slopes(shape, to_sky)[:2]]
    return squares, squares / np.maximum(errors, 1e-150)


def _intrinsic(size: Ellipse, beam: Ellipse, to_sky: Array, matrix: Array) -> Ellipse:
    """The shape for a sky model: an ellipse, a line if only one axis is resolved, or a point."""
    squares, shape = intrinsic_squares(size, beam)
    if squares[1] > 0:
        return shape
    is_line = axis_significance(size, beam, to_sky, matrix)[1][0] > SIGNIFICANT
    is_line &= squares[0] > (SHORTEST_LINE * beam.minor) ** 2
    return Ellipse(shape.major, 0.0, shape.pa) if is_line else Ellipse(0.0, 0.0, 0.0)
