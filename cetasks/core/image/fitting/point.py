"""Refit a component as a point source: with the beam's shape, and a free peak and position.

A free ellipse follows the noise around a faint source, and overstates its flux. The point fit does
not. The fall in chi-squared from the point to the free ellipse is the likelihood-ratio test of
whether the source differs from the beam at all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.image.fitting.group import safe_inverse
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.noise.thermal import Noise, area_of_pattern
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    extents,
    render,
    shifted,
    window_between,
)
from cetasks.core.model.shapes import Cholesky
from cetasks.core.model.space import Model, Space
from cetasks.core.search.polish import StopRule, polish

NOT_THE_BEAM = 16.3  # chi-squared: with three degrees of freedom, noise passes it once in 1000

# These were chosen, not measured.
REACH = 3.5  # sigmas of the component and of the beam, over which the two fits are compared
OFFSET_REACH = 9.0  # beam sigmas, over which a free zero level is fitted too
POINT_FIT = StopRule(1e-4, 15)


@dataclass(frozen=True)
class PointFit:
    """The `peak` and its `error` in normalised units, and by how much `chi_squared` is higher
    than that of the component itself."""

    peak: float
    error: float
    chi_squared: float


def fit_point(image: NormalisedImage, model: Model, row: int, noise: Noise) -> PointFit | None:
    """Replace one row of a model by a point source, with the other rows as they are.

    A position that the user fixed stays. Returns None if too few pixels lie under the component.
    """
    beam = image.resolution if image.problem.beam is None else image.problem.beam
    gaussians, free_offset = image.space.gaussians(model.params), image.space.free_offset
    (low,), (high,) = extents(gaussians[[row]], REACH)
    centre, widths = gaussians[row, CENTRE], np.sqrt(beam.diagonal())
    reach = (OFFSET_REACH if free_offset else REACH) * widths
    low, high = np.minimum(low, centre - reach), np.maximum(high, centre + reach)
    window = window_between(low, high, image.plane.shape)
    cut, corner = image.plane[window], np.array([window[0].start, window[1].start])
    if np.count_nonzero(valid := np.isfinite(cut)) <= COLUMNS:
        return None
    gaussians = shifted(gaussians, -corner)
    residual = cut - render(gaussians, cut.shape, model.offset)
    own = render(gaussians[[row]], cut.shape)
    values, places = (residual + own)[valid], np.argwhere(valid)
    pixels = Pixels.at(places[:, 0], places[:, 1], values)

    # A wide component need not be centred on the peak that it covers.
    movable = image.space.free(model.guess_ids)[row, CENTRE]
    highest = int((values * own[valid]).argmax())
    start = np.zeros((1, COLUMNS))  # zeros are the beam's own shape
    start[0, PEAK] = values[highest]
    start[0, CENTRE] = np.where(movable, places[highest], gaussians[row, CENTRE])
    play = np.array([np.inf, *(movable * FWHM_PER_SIGMA / 2 * widths), 0, 0, 0])
    shape = Cholesky(np.linalg.inv(np.linalg.cholesky(beam)))
    space = Space(shape, start - play, start + play, free_offset)
    point = polish(pixels, space, Model.empty().plus(start), POINT_FIT)

    def area(weights: Array) -> float:
        pattern = np.zeros(cut.shape)
        pattern[valid] = weights
        return area_of_pattern(pattern, noise, image.resolution)

    *slopes, left = pixels.jacobian(shape, point.params, point.offset)
    jacobian = np.array(slopes)[np.append(play > 0, free_offset)]
    estimator = safe_inverse(jacobian @ jacobian.T)[PEAK] @ jacobian  # the peak's weights
    rise = point.rss - residual[valid] @ residual[valid]
    return PointFit(
        float(point.params[0, PEAK]),
        noise.sigma * math.sqrt(estimator @ estimator * area(estimator)),
        float(rise / noise.sigma**2 / area(left - residual[valid])),
    )
