"""Brightness temperatures of circular components, in the observer's frame as in `measure.jet`."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.measure.jet import KELVINS, RESOLVED_SIGMAS


def temperatures(
    flux: Array, flux_err: Array, size: Array, size_err: Array, frequency: Array
) -> tuple[Array, Array, Array]:
    """Tb in K, its error, and whether it is a lower limit; from Jy, FWHM in mas and Hz.

    A size within two errors of zero counts at its upper limit. What is unknown is NaN.
    """
    margin = RESOLVED_SIGMAS * np.nan_to_num(np.abs(size_err))
    is_limit = size <= margin
    with np.errstate(all="ignore"):
        tb = KELVINS * flux / (frequency * (size + margin * is_limit)) ** 2
        error = tb * np.hypot(flux_err / flux, 2 * size_err / size)
    known = np.isfinite(tb) & (tb > 0)
    return np.where(known, tb, np.nan), np.where(known & ~is_limit, error, np.nan), is_limit & known
