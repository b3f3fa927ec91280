"""Limits on a component's size, in the numbers of each kind of shape."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import COLUMNS, SHAPE, Array
from cetasks.core.model.shapes import Axes, Cholesky, Circle, Convolved, Shape
from cetasks.core.model.space import SECOND_WIDTH, TILT, WIDTH, WIDTHS


def size_limits(shape: Shape, narrowest: float, widest: float, shear: float) -> tuple[Array, Array]:
    """Lower and upper limits (6,) of a component's parameters, from limits on its size.

    They keep its sigmas roughly between `narrowest` and `widest` pixels. `shear` limits its
    elongation: it is the largest Cholesky shear, or half the largest axial ratio. The peak and the
    centre are left unlimited.
    """
    lower, upper = np.full(COLUMNS, -np.inf), np.full(COLUMNS, np.inf)
    if isinstance(shape, Cholesky):
        scale = math.sqrt(abs(np.linalg.det(shape.whitening)))
        lower[WIDTHS], upper[WIDTHS] = math.log(narrowest * scale), math.log(widest * scale)
        lower[TILT], upper[TILT] = -shear, shear
    elif isinstance(shape, Axes):
        scale = math.sqrt(abs(np.linalg.det(shape.to_sky)))
        lower[WIDTHS], upper[WIDTHS] = math.log(narrowest * scale), math.log(widest * scale)
        if shape.by_ratio:
            lower[SECOND_WIDTH], upper[SECOND_WIDTH] = -math.log(2 * shear), math.log(2 * shear)
    elif isinstance(shape, Convolved):
        scale = math.sqrt(abs(np.linalg.det(shape.whitening)))
        lower[WIDTHS], upper[WIDTHS] = 0, math.log(max(widest * scale, 2))
    elif isinstance(shape, Circle):
        lower[SHAPE] = upper[SHAPE] = 0
        upper[WIDTH] = shape.from_variance(widest**2 * abs(np.linalg.det(shape.to_beam)))
    return lower, upper
