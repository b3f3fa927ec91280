"""The pixels around a group of sources in one plane, and the linear problem of their fluxes.

With the profiles of unit flux as the rows of G, and pixels y, both divided by the local noise,

    flux = E y,    E = (G G')^-1 G,    cov(flux) = E C E',

where C is the noise's correlation. This is imfit's estimator, with errors by the sandwich formula.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.image.photometry.noise import Correlation
from cetasks.core.model.gaussians import FURTHEST_SQUARED, Array
from cetasks.core.optimise.gram import unit_diagonal

GEOMETRY = 5
PLACE, SIZE = slice(0, 2), slice(2, 5)  # in a geometry
RIDGE = 1e-11  # keeps the inverse finite when a source is not seen, or two are the same


def as_matrices(geometry: Array) -> Array:
    """The covariances (..., 2, 2) in geometries (..., 5)."""
    return geometry[..., [2, 3, 3, 4]].reshape(*geometry.shape[:-1], 2, 2)


def as_geometry(shapes: Array) -> Array:
    """Geometries (..., 5) with no offset, from covariances (..., 2, 2)."""
    geometry = np.zeros((*shapes.shape[:-2], GEOMETRY))
    geometry[..., SIZE] = shapes[..., [0, 0, 1], [0, 1, 1]]
    return geometry


def inverse(gram: Array) -> Array:
    """The inverse of a Gram matrix, which is huge along whatever the data do not constrain."""
    if len(gram) == 1:
        return 1 / (gram + 1e-300)
    unit, scale = unit_diagonal(gram)
    return np.linalg.inv(unit + RIDGE * np.eye(len(unit))) * scale * scale[:, None]


def estimator(rows: Array) -> Array:
    """E, for the rows (k, m) of a linear model."""
    return inverse(rows @ rows.T) @ rows


@dataclass(frozen=True)
class Stamp:
    """A cut-out with k sources.

    `weights` (nx, ny) are one over the noise, and zero on blanks. `values` (nx ny,) are the pixels
    times their weights. `centres` (k, 2) are the given places in the cut-out's pixels, `to_pixels`
    (2, 2) turns arcseconds east and north into pixels, and `beam` (2, 2) is a covariance in pixels.
    """

    values: Array
    weights: Array
    centres: Array
    to_pixels: Array
    beam: Array
    noise: Correlation

    def profiles(self, geometry: Array, which: Array | slice = slice(None)) -> Array:
        """The weighted images (k, nx ny) of unit fluxes with these geometries (k, 5).

        `which` chooses the sources that the geometries are of.
        """
        return self._draw(geometry, which)[0]

    def slopes(self, geometry: Array) -> tuple[Array, Array]:
        """`profiles`, and their derivatives (k, 5, nx ny) by the geometries."""
        profiles, dx, dy, curvature = self._draw(geometry, slice(None))
        offsets = np.stack(np.broadcast_arrays(dx, dy), 1).reshape(len(geometry), 2, -1)
        turned = self.to_pixels.T @ curvature
        east, north = (turned @ offsets).transpose(1, 0, 2)
        ee, en, _, nn = (turned @ self.to_pixels).reshape(-1, 4, 1).transpose(1, 0, 2)
        factors = [east, north, (east**2 - ee) / 2, east * north - en, (north**2 - nn) / 2]
        return profiles, np.stack(factors, 1) * profiles[:, None]

    def covariance(self, rows: Array) -> Array:
        """The covariance (k, k) of the noise in `rows @ values`."""
        return self.noise.covariance(rows.reshape(-1, *self.weights.shape))

    def _draw(self, geometry: Array, which: Array | slice) -> tuple[Array, Array, Array, Array]:
        shapes = self.beam + self.to_pixels @ as_matrices(geometry) @ self.to_pixels.T
        centres = self.centres[which] + geometry[:, PLACE] @ self.to_pixels.T
        dx = np.arange(len(self.weights))[:, None] - centres[:, 0, None, None]
        dy = np.arange(self.weights.shape[1]) - centres[:, 1, None, None]
        curvature = np.linalg.inv(shapes)
        xx, xy, _, yy = curvature.reshape(-1, 4, 1, 1).transpose(1, 0, 2, 3)
        peaks = np.sqrt((xx * yy - xy**2) * np.linalg.det(self.beam))
        squares = np.minimum(xx * dx**2 + (2 * xy * dx + yy * dy) * dy, FURTHEST_SQUARED)
        profiles = peaks * np.exp(-0.5 * squares) * self.weights
        return profiles.reshape(len(geometry), -1), dx, dy, curvature
