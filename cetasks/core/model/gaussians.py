"""Geometry of elliptical Gaussians.

  G(p) = peak * exp(-(p - centre)' C^-1 (p - centre) / 2)

A set of Gaussians is an (n, 6) array. Each row holds the peak, the centre's x and y, and the
entries xx, xy and yy of the covariance matrix C. Lengths are in pixels, and planes are indexed [x,
y]. On the sky the axes are (east, north). Convolution adds covariances, which is why C is kept
rather than axes and an angle.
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
FURTHEST_SQUARED = 150  # squared sigmas: exp(-75) still fits float32, whose denormals are slow
STRIP = 256  # columns drawn at once, which keeps temporary arrays small


@dataclass(frozen=True)
class Ellipse:
    """A Gaussian's outline at half maximum.

    `major` and `minor` are full widths (FWHM), in any one unit. `pa` is the major axis's angle in
    degrees, from the second coordinate axis towards the first: on the sky, north through east.
    """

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
        """The (2, 2) covariance matrix, in the square of the axes' unit."""
        sin, cos = math.sin(math.radians(self.pa)), math.cos(math.radians(self.pa))
        along, across = (self.major / FWHM_PER_SIGMA) ** 2, (self.minor / FWHM_PER_SIGMA) ** 2
        xy = (along - across) * sin * cos
        return np.array(
            [[along * sin**2 + across * cos**2, xy], [xy, along * cos**2 + across * sin**2]]
        )

    @property
    def area(self) -> float:
        """The integral of a Gaussian of this shape and unit peak."""
        return 2 * math.pi * self.major * self.minor / FWHM_PER_SIGMA**2

    def scaled(self, factor: float) -> Ellipse:
        """The same ellipse with both axes multiplied by `factor`, as for a change of unit."""
        return Ellipse(self.major * factor, self.minor * factor, self.pa)


def angle_between(first: Any, second: Any) -> Any:
    """Signed difference of two axis directions, in degrees from -90 to 90."""
    return (first - second + 90) % 180 - 90


def covariances(gaussians: Array) -> Array:
    """The covariance matrices (..., 2, 2) of Gaussians (..., 6)."""
    return gaussians[..., [XX, XY, XY, YY]].reshape(*gaussians.shape[:-1], 2, 2)


def pack(peak: Any, centre: Any, covariance: Array) -> Array:
    """Gaussians (..., 6) from peaks (...), centres (..., 2) and covariances (..., 2, 2)."""
    rows = np.empty((*covariance.shape[:-2], COLUMNS))
    rows[..., PEAK], rows[..., CENTRE] = peak, centre
    rows[..., XX:YY], rows[..., YY] = covariance[..., 0, :], covariance[..., 1, 1]
    return rows


def peaks_scaled(gaussians: Array, factor: float) -> Array:
    """A copy of Gaussians (..., 6) with the peaks multiplied by `factor`."""
    scaled = gaussians.copy()
    scaled[..., PEAK] *= factor
    return scaled


def sigmas_along_axes(gaussians: Array) -> Array:
    """The standard deviations (..., 2) in x and y, in pixels, of Gaussians (..., 6)."""
    return np.sqrt(gaussians[..., VARIANCES])


def columns_of(row: int) -> slice:
    """Where one component lies in a flattened model, or in its covariance."""
    return slice(COLUMNS * row, COLUMNS * (row + 1))


def transform(covariance: Array, matrix: Array) -> Array:
    """A covariance (..., 2, 2) in the coordinates p' = matrix @ p."""
    return matrix @ covariance @ matrix.T


def squared_distance(dx: Any, dy: Any, covariance: Array) -> Any:
    """The squared Mahalanobis length of offsets (dx, dy), for a covariance (..., 2, 2)."""
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    return (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (xx * yy - xy**2)


def separations(gaussians: Array) -> Array:
    """(n, n) distances between centres, in standard deviations of each pair's summed shapes."""
    offsets = gaussians[:, None, CENTRE] - gaussians[None, :, CENTRE]
    shapes = covariances(gaussians)
    return np.sqrt(squared_distance(offsets[..., 0], offsets[..., 1], shapes[:, None] + shapes))


def extents(gaussians: Array, sigmas: float) -> tuple[Array, Array]:
    """Lower and upper corners of the boxes that hold each Gaussian out to `sigmas`."""
    reach = sigmas * sigmas_along_axes(gaussians)
    return gaussians[:, CENTRE] - reach, gaussians[:, CENTRE] + reach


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
    """A copy of Gaussians (n, 6) moved by `offset`, an x and a y in pixels."""
    moved = gaussians.copy()
    moved[:, CENTRE] += offset
    return moved


def render(
    gaussians: Array, shape: tuple[int, ...], offset: float = 0.0, dtype: Any = np.float64
) -> Array:
    """A plane [x, y] of `shape` that holds the sum of Gaussians (n, 6) and a constant."""
    plane = np.full(shape, offset, dtype)
    _add(plane, gaussians)
    return plane


def subtract(plane: Array, gaussians: Array) -> None:
    """Take Gaussians (n, 6) away from a plane [x, y], in place."""
    _add(plane, peaks_scaled(gaussians, -1))


def _add(plane: Array, gaussians: Array) -> None:
    lows, highs = extents(gaussians, NEGLIGIBLE_SIGMAS)
    near = ((highs >= 0) & (lows < plane.shape)).all(axis=1)
    for row, covariance, low, high in zip(
        gaussians[near], covariances(gaussians[near]), lows[near], highs[near], strict=True
    ):
        xs, ys = window_between(low, high, plane.shape)
        dy = np.arange(ys.start, ys.stop) - row[Y]
        for start in range(xs.start, xs.stop, STRIP):
            stop = min(start + STRIP, xs.stop)
            dx = np.arange(start, stop)[:, None] - row[X]
            distance = np.minimum(squared_distance(dx, dy, covariance), FURTHEST_SQUARED)
            plane[start:stop, ys] += row[PEAK] * np.exp(-0.5 * distance)
