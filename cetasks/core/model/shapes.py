"""Four parametrisations of a Gaussian's shape, each by three numbers.

A fit needs numbers that always make a valid ellipse, and in which the user's limits are plain
intervals. No one choice serves every fit:

  Cholesky   any ellipse, when nothing about it is fixed or bounded
  Axes       any ellipse, when an axis, the axial ratio or the angle is fixed or bounded
  Circle     a circle on the sky, convolved with the beam
  Convolved  an ellipse on the sky, convolved with the beam

Each gives a matrix R with R'R = C^-1, the inverse covariance. With z = R (p - centre), the
Gaussian's exponent is -(z1^2 + z2^2) / 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cetasks.core.model.gaussians import Array


class Shape(Protocol):
    """What a parametrisation provides. `values` are its three numbers, on the last axis."""

    def root(self, values: Array) -> Array:
        """The matrices R (..., 2, 2), in inverse pixels, for values (..., 3)."""

    def slopes(self, values: Array) -> Array:
        """The exponent's derivatives (n, 3, 3), for values (n, 3).

        Entry [i, k] is the derivative by number k, as coefficients of (z1^2, z1 z2, z2^2).
        """

    def from_covariance(self, covariance: Array) -> Array:
        """The values (..., 3) that best describe covariances (..., 2, 2), in square pixels."""


def covariance_of(root: Array) -> Array:
    """The covariances (R'R)^-1, of shape (..., 2, 2), of matrices R."""
    inverse = np.linalg.inv(root)
    return inverse @ np.swapaxes(inverse, -1, -2)


@dataclass(frozen=True)
class Cholesky:
    """Two log widths and a shear: the log-Cholesky form (Pinheiro and Bates 1996).

    `whitening` (2, 2) maps pixel offsets to the frame where the beam is a unit circle, so three
    zeros are the beam. There is no angle to wrap, or to lose when a shape is round.
    """

    whitening: Array

    def root(self, values: Array) -> Array:
        rows = np.empty((*values.shape[:-1], 2, 2))
        rows[..., 0, :] = self.whitening[0] + values[..., 2:] * self.whitening[1]
        rows[..., 1, :] = self.whitening[1]
        return rows * np.exp(-values[..., :2, None])

    def slopes(self, values: Array) -> Array:
        slopes = np.zeros((len(values), 3, 3))
        slopes[:, 0, 0] = slopes[:, 1, 2] = 1
        slopes[:, 2, 1] = -np.exp(values[:, 1] - values[:, 0])
        return slopes

    def from_covariance(self, covariance: Array) -> Array:
        white = self.whitening @ covariance @ self.whitening.T
        xx, xy, yy = white[..., 0, 0], white[..., 0, 1], white[..., 1, 1]
        return np.stack([np.log(xx - xy**2 / yy) / 2, np.log(yy) / 2, -xy / yy], axis=-1)


@dataclass(frozen=True)
class Axes:
    """Log major sigma, log minor sigma, and the position angle in radians.

    `to_sky` (2, 2) maps pixel offsets to east and north, and sets the sigmas' unit. With `by_ratio`
    the second number is the log of minor over major.
    """

    to_sky: Array
    by_ratio: bool

    def root(self, values: Array) -> Array:
        sin, cos = np.sin(values[..., 2:]), np.cos(values[..., 2:])
        east, north = self.to_sky
        rows = np.stack([sin * east + cos * north, cos * east - sin * north], axis=-2)
        return rows * np.exp(-self._log_widths(values)[..., None])

    def slopes(self, values: Array) -> Array:
        widths = self._log_widths(values)
        slopes = np.zeros((len(values), 3, 3))
        slopes[:, 0, 0] = slopes[:, 1, 2] = 1
        slopes[:, 0, 2] = self.by_ratio
        slopes[:, 2, 1] = 2 * np.sinh(widths[:, 0] - widths[:, 1])
        return slopes

    def from_covariance(self, covariance: Array) -> Array:
        sky = self.to_sky @ covariance @ self.to_sky.T
        xx, xy, yy = sky[..., 0, 0], sky[..., 0, 1], sky[..., 1, 1]
        middle, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        major, minor = np.log(middle + spread) / 2, np.log(middle - spread) / 2
        angle = np.arctan2(2 * xy, yy - xx) / 2
        return np.stack([major, minor - self.by_ratio * major, angle], axis=-1)

    def _log_widths(self, values: Array) -> Array:
        widths = values[..., :2].copy()
        widths[..., 1] += self.by_ratio * values[..., 0]
        return widths


@dataclass(frozen=True)
class Circle:
    """A circle on the sky seen through the beam; only the first number is used.

    It is the log of the convolved minor sigma over the beam's, so zero is a point source.
    `to_beam` maps pixel offsets onto the beam's major and minor axes.
    """

    to_beam: Array
    beam_variances: Array

    def root(self, values: Array) -> Array:
        return self.to_beam / np.sqrt(self._variances(values))[..., None]

    def slopes(self, values: Array) -> Array:
        variances = self._variances(values)
        slopes = np.zeros((len(values), 3, 3))
        slopes[:, 0, 0] = variances[:, 1] / variances[:, 0]
        slopes[:, 0, 2] = 1
        return slopes

    def from_covariance(self, covariance: Array) -> Array:
        seen = self.to_beam @ covariance @ self.to_beam.T
        excess = (seen[..., 0, 0] + seen[..., 1, 1] - self.beam_variances.sum()) / 2
        values = np.zeros((*covariance.shape[:-2], 3))
        values[..., 0] = self.from_variance(excess)
        return values

    def from_variance(self, intrinsic: Array | float) -> Array:
        """The first number, for the circle's own variance in the unit of `beam_variances`."""
        return np.log1p(np.maximum(intrinsic, 0) / self.beam_variances[1]) / 2

    def _variances(self, values: Array) -> Array:
        return self.beam_variances + self.beam_variances[1] * np.expm1(2 * values[..., :1])


@dataclass(frozen=True)
class Convolved:
    """Any ellipse on the sky seen through the beam, and so never narrower than the beam.

    The numbers are those of Axes in the frame where the beam is a unit circle, which `whitening`
    leads to. A log width of zero is the beam's own, so the beam is an ordinary lower limit.
    """

    whitening: Array

    @classmethod
    def by(cls, beam: Array) -> Convolved:
        """The parametrisation for a beam of covariance (2, 2), in square pixels."""
        return cls(np.linalg.inv(np.linalg.cholesky(beam)))

    def root(self, values: Array) -> Array:
        return Axes(self.whitening, False).root(values)

    def slopes(self, values: Array) -> Array:
        return Axes(self.whitening, False).slopes(values)

    def from_covariance(self, covariance: Array) -> Array:
        return Axes(self.whitening, False).from_covariance(covariance)
