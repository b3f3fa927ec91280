"""The errors of Condon (1997, PASP 109, 166), as imfit applies them: each component on its own.

The relative error of a quantity is sqrt(2) / rho. In noise smoothed to a FWHM n, for axes M and m
and a peak of S times the rms (his equation 41),

    rho^2 = S^2 M m / (4 n^2) * (1 + n^2 / M^2)^alpha * (1 + n^2 / m^2)^beta.

(alpha, beta) is (3/2, 3/2) for the peak, (5/2, 1/2) along the major axis, and (1/2, 5/2) across it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Ellipse


@dataclass(frozen=True)
class Errors:
    """One component's errors.

    `peak` is in image units, `position` (2, 2) a covariance east and north in arcseconds squared,
    `size` in arcseconds and degrees, and `flux` a fraction of the flux.
    """

    peak: float
    position: Array
    size: Ellipse
    flux: float


def condon_errors(
    peak: float, size: Ellipse, rms: float, noise_fwhm: float | None, pixel: float, fixed: str
) -> Errors:
    """The errors of a Gaussian of this `peak` and `size` in noise of this `rms`.

    `size`, `noise_fwhm` and the side of a `pixel` are in arcseconds; `noise_fwhm` is None for
    uncorrelated noise. `fixed` holds imfit's letters for the values that were not fitted.
    """
    major, minor, held = size.major, size.minor, set(fixed)
    ratio = max(abs(peak), 1e-150) / max(rms, 1e-150)

    def share(alpha: float, beta: float) -> float:
        """The square root of two over Condon's rho (his equations 20 and 41)."""
        if noise_fwhm is None:
            return (
                math.sqrt(2 / math.pi) * FWHM_PER_SIGMA * pixel / ratio / math.sqrt(major * minor)
            )
        rho = ratio / 2 * math.sqrt(major * minor) / noise_fwhm
        rho *= (1 + (noise_fwhm / major) ** 2) ** (alpha / 2)
        return math.sqrt(2) / (rho * (1 + (noise_fwhm / minor) ** 2) ** (beta / 2))

    along = 0.0 if held >= set("ax") and noise_fwhm else share(2.5, 0.5)
    across = 0.0 if held >= set("abyp") and noise_fwhm else share(0.5, 2.5)
    of_peak = 0.0 if "f" in held else share(1.5, 1.5)
    of_major = 0.0 if "a" in held else along
    of_minor = 0.0 if held >= set("ab") else across
    if "p" in held:
        pa = 0.0
    elif major > minor:
        pa = math.degrees(across * math.sqrt(2) * major * minor / (major**2 - minor**2))
    else:
        pa = 90.0
    if noise_fwhm is None:
        flux = 0.0 if held >= set("fab") else share(0, 0)
    else:
        flux = math.hypot(
            of_peak, noise_fwhm * math.hypot(of_major, of_minor) / (major * minor) ** 0.5
        )
    position = Ellipse(along * major, across * minor, size.pa).covariance
    free = np.array(["x" not in held, "y" not in held])
    return Errors(
        of_peak * max(abs(peak), 1e-150),
        position * np.outer(free, free),
        Ellipse(of_major * major, of_minor * minor, pa),
        flux,
    )
