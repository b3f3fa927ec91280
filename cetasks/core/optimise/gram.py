"""Jacobi scaling of a Gram matrix, before it is factorised or inverted.

Parameters in unlike units make J'J ill-conditioned. Dividing each row and column by the root of its
diagonal element leaves a correlation matrix, whose condition number is near the least that any
diagonal scaling gives (van der Sluis 1969).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

TINY = 1e-30  # keeps a parameter that moves nothing from dividing by zero, in float32 too


def unit_diagonal(
    gram: NDArray[Any], free: NDArray[np.bool_] | bool = True
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Scale a Gram matrix (n, n) to a diagonal of ones.

    Returns the scaled matrix and the factors s (n,), with scaled = s s' * gram. A step found in
    scaled parameters is multiplied by s. Where `free` (n,) is False, s and that row are zero.
    """
    scale = np.where(free, 1 / np.sqrt(np.abs(gram.diagonal()) + TINY), 0)
    return gram * scale * scale[:, None], scale
