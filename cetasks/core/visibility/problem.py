"""What is to be fitted to visibilities. Offsets and sizes are in arcseconds, and fluxes in Jy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cetasks.core.model.bounds import UNBOUNDED, Range
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Ellipse

DISK_DIAMETER = 4.0  # in sigmas: a uniform disk's second moment along an axis is radius^2 / 4
FREE_VALUES = {"point": 3, "circle": 4, "ellipse": 6, "disk": 6}


@dataclass(frozen=True)
class Guess:
    """A starting component: `offset` (2,) east and north of the phase centre, and its own `shape`.

    `fixed` has a letter for each value that stays as given: f (flux), x (east), y (north), a (major
    axis), b (axial ratio) and p (position angle).
    """

    flux: float
    offset: Array
    shape: Ellipse
    fixed: str = ""


@dataclass(frozen=True)
class Problem:
    """What to fit, and how hard to search.

    `counts` are the numbers of components to try; with none, the guesses are only polished.
    `automatic` lets the scan over them stop early. `gain_error` is the rms of the stations' gains,
    or None to have it measured. `spectrum` is 'flat', 'powerlaw' or 'auto'. Fluxes are positive,
    unless the bounds or `either_sign` allow more.
    """

    counts: range = range(1, 2)
    automatic: bool = False
    comptype: str = "circle"
    guesses: tuple[Guess, ...] = ()
    bounds: Mapping[str, Range] = field(default_factory=dict)
    gain_error: float | None = None
    effort: float = 1.0
    seed: int = 0
    spectrum: str = "auto"
    either_sign: bool = False
    steady: bool = False  # no flux may vary in time or frequency, as in uvmodelfit

    @property
    def is_disk(self) -> bool:
        return self.comptype == "disk"

    @property
    def is_elliptical(self) -> bool:
        return self.comptype in ("ellipse", "disk")

    @property
    def size_per_sigma(self) -> float:
        """A size is a Gaussian's FWHM, or a disk's diameter."""
        return DISK_DIAMETER if self.is_disk else FWHM_PER_SIGMA

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that the flux of a new component may have."""
        low, high = self.bound("flux")
        negative = low < 0 and (self.either_sign or low > -np.inf or high <= 0)
        return (1,) * (high > 0) + (-1,) * negative

    def within_bounds(self, offset: Array) -> Array:
        """The nearest offset (2,) that the bounds on east and north allow."""
        return np.clip(offset, *np.array([self.bound("east"), self.bound("north")]).T)

    def bound(self, name: str) -> Range:
        return self.bounds.get(name, UNBOUNDED)
