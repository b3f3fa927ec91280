"""The user's bounds as limits on a model's parameters, for maps and visibilities alike.

A fit has wide limits of its own, which only keep the arithmetic finite. The user's bounds are laid
over them, and win wherever the two disagree.
"""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import Array

Range = tuple[float, float]
UNBOUNDED: Range = (-math.inf, math.inf)

# The least amplitude of a component that must be positive, where the data's is about one. At zero
# its place and shape would have no slope. Chosen to lie far below any noise.
FAINTEST_PEAK = 1e-9


def narrow(lower: Array, upper: Array, column: int, bounds: Range | Array) -> None:
    """Bring one parameter's limits, in `lower` and `upper` (6,), within `bounds`, in place."""
    lower[column], upper[column] = np.clip([lower[column], upper[column]], *bounds)


def axis_bounds(major: Array, minor: Array) -> tuple[Range, Range]:
    """Bounds for an ellipse's first and second axis, from those (low, high) on major and minor.

    The axes may trade places during a fit. The first is therefore kept above the minor's floor too,
    and the second below the major's ceiling, so that the user's bounds hold either way.
    """
    return (max(major[0], minor[0]), major[1]), (minor[0], min(major[1], minor[1]))
