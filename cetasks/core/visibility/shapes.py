"""The parameters of a component that is fitted to visibilities.

The search describes a component as on a map, by its shape after the beam. Visibilities measure the
flux and the shape before the beam, and those are what users fix and bound. The two are related by

    C_seen = C_source + C_beam,    flux = peak sqrt(det C_seen / det C_beam).

This module converts between them, for the `Shape` protocol of `core/model/shapes.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, SHAPE, Array, covariances, pack
from cetasks.core.model.shapes import Circle, Shape, covariance_of
from cetasks.core.model.space import SECOND_WIDTH, TILT, UNGUIDED, WIDTH, Space

_ROWS, _COLUMNS = [0, 0, 1], [0, 1, 1]  # of xx, xy and yy in a covariance
_ROUND = np.array([1.0, 0.0, 1.0])  # those of a circle of unit variance


@dataclass(frozen=True)
class IntrinsicAxes:
    """An ellipse seen through the beam: two widths, and the first axis's angle in radians.

    As for a Circle, a width is the log of the convolved sigma over the beam's minor one, so that
    zero is a point. With `by_ratio` the second is the square of the axial ratio instead.
    """

    beam: Array
    unit: float  # the variance along the beam's minor axis
    by_ratio: bool

    def root(self, values: Array) -> Array:
        axes = self._axes(values)
        own = np.swapaxes(axes, -1, -2) * self._variances(values)[..., None, :] @ axes
        return np.linalg.inv(np.linalg.cholesky(own + self.beam))

    def slopes(self, values: Array) -> Array:
        first, second = np.moveaxis(self._axes(values) @ self.root(values).swapaxes(1, 2), 1, 0)
        along, across, shear = _form(first, first), _form(second, second), _form(first, second)
        major, minor = self._variances(values).T[..., None]
        by_first, by_second = 2 * (major + self.unit) * along, 2 * (minor + self.unit) * across
        if self.by_ratio:
            by_first = 2 * (major + self.unit) * (along + values[:, 1:2] * across)
            by_second = major * across
        return np.stack([by_first, by_second, 2 * (major - minor) * shear], axis=1)

    def from_covariance(self, covariance: Array) -> Array:
        xx, xy, yy = np.moveaxis((covariance - self.beam)[..., _ROWS, _COLUMNS], -1, 0)
        middle, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        return self.from_axes(middle + spread, middle - spread, np.arctan2(2 * xy, yy - xx) / 2)

    def from_axes(self, major: Any, minor: Any, angle: Any) -> Array:
        """From the variances along the axes. A point counts as round."""
        second = self.from_variance(minor)
        if self.by_ratio:
            second = np.where(major > 0, np.maximum(minor, 0) / np.maximum(major, 1e-300), 1.0)
        return np.stack([self.from_variance(major), second, angle], axis=-1)

    def from_variance(self, intrinsic: Array | float) -> Array:
        return np.log1p(np.maximum(intrinsic, 0) / self.unit) / 2

    def _variances(self, values: Array) -> Array:
        variances = self.unit * np.expm1(2 * values[..., :2])
        if self.by_ratio:
            variances[..., 1] = variances[..., 0] * values[..., 1]
        return variances

    @staticmethod
    def _axes(values: Array) -> Array:
        sin, cos = np.sin(values[..., 2]), np.cos(values[..., 2])
        return np.stack([sin, cos, cos, -sin], axis=-1).reshape(*sin.shape, 2, 2)


def _form(p: Array, q: Array) -> Array:
    """(p . z)(q . z) / 2, as coefficients of z1^2, z1 z2 and z2^2."""
    return (
        np.stack([p[:, 0] * q[:, 0], p[:, 0] * q[:, 1] + p[:, 1] * q[:, 0], p[:, 1] * q[:, 1]], 1)
        / 2
    )


def sources_of(shape: Shape, params: Array, beam: Array) -> Array:
    """The sources (n, 6) of a model's `params`: flux, centre, and covariance before `beam`."""
    if isinstance(shape, Circle):  # the usual case, and many times quicker
        sources = params.copy()
        sources[:, SHAPE] = np.expm1(2 * params[:, WIDTH, None]) * shape.beam_variances[1] * _ROUND
        return sources
    own = covariance_of(shape.root(params[:, SHAPE])) - beam
    return pack(params[:, PEAK], params[:, CENTRE], own)


def spread_slopes(shape: Shape, params: Array) -> Array:
    """The slopes (n, 3, 3) of each source's xx, xy and yy (last axis) by its shape numbers."""
    if isinstance(shape, Circle):
        slopes = np.zeros((len(params), 3, 3))
        slopes[:, 0] = np.exp(2 * params[:, WIDTH, None]) * (2 * shape.beam_variances[1] * _ROUND)
        return slopes
    inverse = np.linalg.inv(shape.root(params[:, SHAPE]))[:, None]
    forms = shape.slopes(params[:, SHAPE])[..., [[0, 1], [1, 2]]] * [[2, 1], [1, 2]]
    return (inverse @ forms @ inverse.swapaxes(-1, -2))[..., _ROWS, _COLUMNS]


def dilution(gaussians: Array, beam: Array) -> Array:
    """Flux over peak, for Gaussians (..., 6) as they are seen through `beam` (2, 2)."""
    return np.sqrt(np.linalg.det(covariances(gaussians)) / np.linalg.det(beam))


@dataclass(frozen=True)
class FluxSpace(Space):
    """A space whose PEAK column is the flux, which is what users fix and bound."""

    beam: Array = field(default_factory=lambda: np.eye(2))

    def clip(self, params: Array, guess_ids: Any = UNGUIDED) -> Array:
        clipped = super().clip(params, guess_ids)
        if self.ordered:
            clipped[..., SECOND_WIDTH] = np.minimum(clipped[..., SECOND_WIDTH], clipped[..., WIDTH])
        return clipped

    def gaussians(self, params: Array) -> Array:
        gaussians = super().gaussians(params)
        gaussians[..., PEAK] /= dilution(gaussians, self.beam)
        return gaussians

    def params(self, gaussians: Array, guess_ids: Any = UNGUIDED) -> Array:
        params = gaussians.copy()
        params[..., PEAK] *= dilution(gaussians, self.beam)
        params[..., SHAPE] = self.shape.from_covariance(covariances(gaussians))
        return self.clip(self.unwrapped(params, guess_ids), guess_ids)

    def unwrapped(self, params: Array, guess_ids: Any) -> Array:
        """With each angle turned by half turns to the middle of its limits."""
        limits = np.nan_to_num(
            [self.lower[guess_ids, TILT], self.upper[guess_ids, TILT]], posinf=0, neginf=0
        )
        params[..., TILT] -= np.pi * np.round((params[..., TILT] - limits.mean(axis=0)) / np.pi)
        return params
