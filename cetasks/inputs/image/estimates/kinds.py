"""Starting values for a fit to a map, and how each kind becomes a Gaussian as the map shows it.

That is a peak in the image's unit, at a pixel, with a shape that includes the beam. A flux or a
deconvolved shape is converted with each channel's own beam.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse, pack, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import difmap

FLAGS = "fxyabp"  # imfit's letters for holding the peak, x, y, major axis, axial ratio and angle


@dataclass(frozen=True)
class Estimate:
    """A starting Gaussian, as imfit takes it.

    `peak` is in the image's unit and `pixel` is (x, y) in the whole image. `size` is the FWHM on
    the sky with the beam, in arcseconds and degrees. `fixed` has the FLAGS of the values to hold.
    """

    peak: float
    pixel: Array
    size: Ellipse
    fixed: str

    def at(self, frequency: float | None) -> Estimate:
        """The estimate for a channel at this frequency, in Hz."""
        return self

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        """It as a plain `Estimate` under this beam. `jacobian` is `Sky.locate`'s at its pixel."""
        return self

    def gaussian(self, jacobian: Array) -> Array:
        """A plain estimate as a row of `core.model.gaussians`, in pixels."""
        return pack(self.peak, self.pixel, transform(self.size.covariance, np.linalg.inv(jacobian)))


@dataclass(frozen=True)
class IndirectEstimate(Estimate):
    """`peak` is the integrated flux if `is_flux`, and `size` lacks the beam if `is_deconvolved`."""

    is_flux: bool
    is_deconvolved: bool

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        size = self.size
        if self.is_deconvolved:
            assert beam is not None
            size = Ellipse.from_covariance(self._own_covariance(image, jacobian) + beam.covariance)
        per_peak = image.brightness.flux_per_peak(size.area, beam, image.pixel_size**2)
        peak = self.peak / per_peak if self.is_flux else self.peak
        return Estimate(peak, self.pixel, size, self.fixed)

    def _own_covariance(self, image: ImageInfo, jacobian: Array) -> Array:
        return self.size.covariance


@dataclass(frozen=True)
class DifmapEstimate(IndirectEstimate):
    """A flux with a spectrum, and a shape before the beam that lies in the projection's plane."""

    written: difmap.DifmapComponent

    def at(self, frequency: float | None) -> Estimate:
        return replace(self, peak=self.written.flux_at(frequency))

    def _own_covariance(self, image: ImageInfo, jacobian: Array) -> Array:
        return transform(self.size.covariance, jacobian @ np.linalg.inv(image.to_plane))


@dataclass(frozen=True)
class Estimates:
    """A file's estimates, with a line of text about each for the report."""

    components: list[Estimate] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    has_imfits_form: bool = False  # plain lines, with no header
