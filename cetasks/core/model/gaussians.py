"""Geometry of elliptical Gaussians.

A set of Gaussians is an (n, 6) array whose rows are peak, x, y and the covariance entries
xx, xy, yy, all in pixels. Planes are indexed [x, y]. On the sky the axes are (east, north).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Window = tuple[slice, slice]

# The columns of a Gaussian's row. A model's parameters have the same, with their own SHAPE.
COLUMNS = 6
PEAK, X, Y, XX, XY, YY = range(COLUMNS)
CENTRE, SHAPE, VARIANCES = slice(X, Y + 1), slice(XX, YY + 1), slice(XX, YY + 1, 2)

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
NEGLIGIBLE_SIGMAS = 6.5  # a Gaussian is below 1e-9 of its peak beyond this


@dataclass(frozen=True)
class Ellipse:
    """FWHM axes, and the major axis's angle in degrees from the second axis to the first."""

    major: float
    minor: float
    pa: float

    @classmethod
    def from_covariance(cls, covariance: Array) -> Ellipse:
        """The ellipse of a 2 x 2 covariance; an axis of negative variance has length zero."""
        (xx, xy), (_, yy) = covariance.tolist()
        middle, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        return cls(
            FWHM_PER_SIGMA * math.sqrt(max(middle + spread, 0.0)),
            FWHM_PER_SIGMA * math.sqrt(max(middle - spread, 0.0)),
            math.degrees(math.atan2(2 * xy, yy - xx) / 2) % 180 % 180,
        )

    @property
    def directions(self) -> Array:
        """Unit vectors along the major and the minor axis, as rows."""
        sin, cos = math.sin(math.radians(self.pa)), math.cos(math.radians(self.pa))
        return np.array([[sin, cos], [cos, -sin]])

    @property
    def covariance(self) -> Array:
        scaled = self.directions * (np.array([[self.major], [self.minor]]) / FWHM_PER_SIGMA)
        return scaled.T @ scaled

    @property
    def area(self) -> float:
        """The integral of a Gaussian of this shape and unit peak."""
        return 2 * math.pi * self.major * self.minor / FWHM_PER_SIGMA**2

    def scaled(self, factor: float) -> Ellipse:
        return Ellipse(self.major * factor, self.minor * factor, self.pa)


def angle_between(first: Any, second: Any) -> Any:
    """Signed difference of two axis directions, in degrees from -90 to 90."""
    return (first - second + 90) % 180 - 90


def covariances(gaussians: Array) -> Array:
    return gaussians[..., [3, 4, 4, 5]].reshape(*gaussians.shape[:-1], 2, 2)


def pack(peak: Any, centre: Any, covariance: Array) -> Array:
    rows = np.empty((*covariance.shape[:-2], 6))
    rows[..., 0], rows[..., 1:3] = peak, centre
    rows[..., 3:5], rows[..., 5] = covariance[..., 0, :], covariance[..., 1, 1]
    return rows


def peaks_scaled(gaussians: Array, factor: float) -> Array:
    scaled = gaussians.copy()
    scaled[..., PEAK] *= factor
    return scaled


def sigmas_along_axes(gaussians: Array) -> Array:
    return np.sqrt(gaussians[..., VARIANCES])


def columns_of(row: int) -> slice:
    """Where one component lies in a flattened model, or in its covariance."""
    return slice(COLUMNS * row, COLUMNS * (row + 1))


def transform(covariance: Array, matrix: Array) -> Array:
    return matrix @ covariance @ matrix.T


def squared_distance(dx: Any, dy: Any, covariance: Array) -> Any:
    """Squared length of offsets, in standard deviations of `covariance`."""
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    return (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (xx * yy - xy**2)


def separations(gaussians: Array) -> Array:
    """(n, n) distances between centres, in standard deviations of each pair's summed shapes."""
    offsets = gaussians[:, None, 1:3] - gaussians[None, :, 1:3]
    shapes = covariances(gaussians)
    return np.sqrt(squared_distance(offsets[..., 0], offsets[..., 1], shapes[:, None] + shapes))


def extents(gaussians: Array, sigmas: float) -> tuple[Array, Array]:
    """Lower and upper corners of the boxes that hold each Gaussian out to `sigmas`."""
    reach = sigmas * np.sqrt(gaussians[:, [3, 5]])
    return gaussians[:, 1:3] - reach, gaussians[:, 1:3] + reach


def window_between(low: Array, high: Array, shape: tuple[int, ...]) -> Window:
    """The pixels of a plane that lie between two corners."""
    start, stop = (
        np.minimum(np.maximum([np.ceil(low), np.floor(high) + 1], 0), shape[:2])
        .astype(int)
        .tolist()
    )
    return slice(start[0], stop[0]), slice(start[1], stop[1])


def bounding_window(mask: Array) -> Window:
    """The smallest window that holds every true pixel; there must be one."""
    xs, ys = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return slice(int(xs[0]), int(xs[-1]) + 1), slice(int(ys[0]), int(ys[-1]) + 1)


def shifted(gaussians: Array, offset: Any) -> Array:
    moved = gaussians.copy()
    moved[:, 1:3] += offset
    return moved


def render(
    gaussians: Array, shape: tuple[int, ...], offset: float = 0.0, dtype: Any = np.float64
) -> Array:
    """The sum of the Gaussians and a constant, on a plane."""
    plane = np.full(shape, offset, dtype)
    _add(plane, gaussians)
    return plane


def subtract(plane: Array, gaussians: Array) -> None:
    _add(plane, peaks_scaled(gaussians, -1))


def _add(plane: Array, gaussians: Array) -> None:
    lows, highs = extents(gaussians, NEGLIGIBLE_SIGMAS)
    near = ((highs >= 0) & (lows < plane.shape)).all(axis=1)
    for row, covariance, low, high in zip(
        gaussians[near], covariances(gaussians[near]), lows[near], highs[near], strict=True
    ):
        xs, ys = window_between(low, high, plane.shape)
        dy = np.arange(ys.start, ys.stop) - row[2]
        for start in range(xs.start, xs.stop, 256):  # strips keep temporaries small
            stop = min(start + 256, xs.stop)
            dx = np.arange(start, stop)[:, None] - row[1]
            distance = np.minimum(squared_distance(dx, dy, covariance), 150)
            plane[start:stop, ys] += row[0] * np.exp(-0.5 * distance)
