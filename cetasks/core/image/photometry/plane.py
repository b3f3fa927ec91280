"""What identifies a plane, and the fluxes of all the targets in all the planes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse


class Plane(NamedTuple):
    """One channel and Stokes parameter of one image. What is unknown is "", NaN or None.

    `frequency` is in Hz, `velocity` in km/s and `beam` in arcseconds. `is_total` says that it
    measures total intensity: Stokes I, or a parallel hand of an image without that.
    """

    file: str
    date: str
    mjd: float
    frequency: float
    velocity: float
    channel: int
    stokes: str
    is_total: bool
    beam: Ellipse | None


@dataclass(frozen=True)
class Fluxes:
    """Arrays (planes, targets), NaN where nothing was measured. `flags` are sums of `field.Flag`.

    `error` is what each plane's own noise gives. `shared` is the further error from a fitted place
    and shape, which moves all of a target's fluxes together.
    """

    flux: Array
    error: Array
    shared: Array
    noise: Array
    flags: Array

    @classmethod
    def empty(cls, planes: int, targets: int, flag: int) -> Fluxes:
        flux, error, noise = np.full((3, planes, targets), np.nan)
        return cls(flux, error, np.zeros(flux.shape), noise, np.full(flux.shape, flag, np.int16))

    @property
    def total_error(self) -> Array:
        return np.hypot(self.error, self.shared)
