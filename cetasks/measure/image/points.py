"""What to quote for a component that is not clearly resolved: a point flux, and a size limit.

The point flux is that of a fit with the beam's shape (`core/image/fitting/point.py`). The upper
limit on the deconvolved major axis a is sqrt(a^2 + 2 sigma(a^2)).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from cetasks.core.image.fitting.point import NOT_THE_BEAM, fit_point
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import PEAK, Array, Ellipse
from cetasks.measure import propagate
from cetasks.measure.deconvolve import intrinsic_squares
from cetasks.measure.image.components import axis_significance
from cetasks.measure.jet import RESOLVED_SIGMAS, least_square_error
from cetasks.measure.result import Component, Measured

SURELY_RESOLVED = 8.0  # sigmas of the squared major axis: twice the root of NOT_THE_BEAM


@dataclass(frozen=True)
class PointSource:
    """`peak` is in image units and `size_limit` in arcseconds; it is NaN for a fixed size.

    `chi_squared` is how much better than a point the component itself fits.
    """

    peak: Measured
    size_limit: float
    chi_squared: float
    is_resolved: bool


def as_point_source(
    solution: Solution,
    row: int,
    component: Component,
    matrix: Array,
    noise: Noise,
    beam: Ellipse,
    blended: bool,
) -> PointSource | None:
    """Refit one `row` with the beam's shape; None if its size alone shows it to be resolved.

    `matrix` (6, 6) is the component's covariance, and `noise` that under it, in normalised units.
    The neighbours are not refitted, so if it is `blended` the errors of `matrix` are a floor.
    """
    squares, sigmas = axis_significance(component.size, beam, component.to_sky, matrix)
    if sigmas[0] > SURELY_RESOLVED:
        return None
    point = fit_point(solution.image, solution.model, row, noise)
    if point is None:
        return None
    peak, error, chi_squared = point.peak, point.error, point.chi_squared
    peak, error = peak * solution.image.scale, error * solution.image.scale
    shape = intrinsic_squares(component.size, beam)[1]
    of_square = propagate.deviation(propagate.shape_slopes(shape, component.to_sky)[0], matrix)
    # A fit that came out narrow has errors that are too small. The floor is the noise's alone:
    # flux that is traded with a neighbour says nothing of the size.
    of_square = max(of_square, least_square_error(Measured(peak, error), beam))
    if blended:
        # To first order the point's peak is the geometric mean of the component's peak and flux.
        slope = propagate.log_area_slope(component.gaussian) * component.peak.value / 2
        slope[PEAK] = 1
        error = max(error, propagate.deviation(slope, matrix))
        # The Wald test knows of the neighbours. For a wide component it is sharpest on log area.
        of_area = propagate.deviation(propagate.log_area_slope(component.gaussian), matrix)
        by_area = math.log(component.size.area / beam.area) / max(of_area, 1e-150)
        chi_squared = min(chi_squared, max(math.hypot(*sigmas), abs(by_area)) ** 2)
    limit = math.sqrt(max(squares[0], 0) + RESOLVED_SIGMAS * of_square)
    is_resolved = chi_squared > NOT_THE_BEAM and squares[0] > max(-squares[1], 0)
    held = "a" in component.fixed
    return PointSource(Measured(peak, error), math.nan if held else limit, chi_squared, is_resolved)
