"""What a fit to visibilities found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.measure.result import Fit, Measured, PlaneFit


class ScanStep(NamedTuple):
    """One number of components: its reduced chi-squared after the gains, and the criterion."""

    ncomp: int
    chi2: float
    criterion: float


class Extras(NamedTuple):
    """Of one component: the share of refits in which it came back, and its inclination in degrees.

    The first is NaN without refits, and the second is None unless ellipses or disks are fitted.
    """

    recurrence: float
    inclination: Measured | None


@dataclass(frozen=True)
class Quality:
    """Reduced chi-squared by the file's weights: of the model alone, and after the fitted gains.

    `scatter` is what thermal noise alone would give, or NaN if the data cannot tell. `gain_error`
    is the rms of a station's amplitude as a fraction, and `phase_error` is in degrees.
    """

    chi2: float = math.nan
    chi2_with_gains: float = math.nan
    scatter: float = math.nan
    gain_error: float = math.nan
    phase_error: float = math.nan


@dataclass(frozen=True)
class VisibilityFit:
    """A fit to `nvis` visibilities.

    `mapped` is the fit as it would be seen on the residual's map, in the form that cefit's writers
    read. `colours` and `bins` are as `fluxes.py` gives them, and `time_scale` is that of the file's
    times.
    """

    mapped: Fit
    nvis: int
    quality: Quality = Quality()
    scan: list[ScanStep] = field(default_factory=list)
    colours: list[dict[str, Measured]] = field(default_factory=list)
    bins: dict[str, Array] = field(default_factory=dict)
    time_scale: str = "UTC"
    total_flux: Measured = Measured(math.nan, math.nan)  # noqa: RUF009
    extras: list[Extras] = field(default_factory=list)

    @property
    def has_disks(self) -> bool:
        return bool(self.mapped.arguments["comptype"] == "disk")

    @property
    def plane(self) -> PlaneFit:
        return self.mapped.planes[0]

    @property
    def warnings(self) -> list[str]:
        return self.mapped.warnings + self.plane.warnings

    @property
    def offsets(self) -> Array:
        """Rows of arcseconds east and north of the phase centre."""
        image = self.mapped.image
        return (self.plane.gaussians[:, CENTRE] - image.reference_pixel) @ image.to_plane.T

    @property
    def offset_errors(self) -> Array:
        errors = np.array([component.pixel_errors for component in self.plane.components])
        return errors * self.mapped.image.pixel_size
