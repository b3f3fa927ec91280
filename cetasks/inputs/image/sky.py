"""Where an image's pixels lie on the sky, from its casatools coordinate system.

Pixel x runs along longitude and y along latitude, whatever the order of the axes on disk. Pixels
count from zero, as in CASA.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC, Direction, separation, tangent_offsets
from cetasks.inputs.units import factor

# In radians: the step of the central differences that give the projection's Jacobian. Their error
# is about STEP^2 from curvature and 1e-16 / STEP from rounding, both under 1e-9.
STEP = 2e-5
_SPECTRAL = re.compile("FREQ|VELO|VRAD|VOPT|FELO|WAVE|AWAV", re.IGNORECASE)


class HoldsVisibilities(ValueError):
    """A file that was given as an image is one of visibilities, in the format `kind`."""

    def __init__(self, kind: str) -> None:
        super().__init__(f"it holds visibilities ({kind}), not an image. Fit them with ceuvfit")


class Sky:
    """The direction coordinate of the coordsys tool `coordinates`. Raises ValueError without one.

    `axes` are the image's axes of x and y, and `frame` is CASA's name for the frame,
    or else `foreign_frame`.
    `reference_pixel` and `increments` (arcseconds per pixel, with their signs) have shape (2,).
    """

    def __init__(self, coordinates: Any, foreign_frame: str = "") -> None:
        found = coordinates.findcoordinate("direction")
        if not found["return"] or len(found["pixel"]) != 2 or min(found["pixel"]) < 0:
            raise ValueError(without_sky(coordinates.names()))
        self._coordinates = coordinates
        self.axes, self._world_axes = found["pixel"].tolist(), found["world"].tolist()
        native = str(coordinates.referencecode("direction")[0])
        if coordinates.conversiontype("direction") != native:
            coordinates.setconversiontype(direction=native)
        self.frame = foreign_frame or native
        units = coordinates.units("direction")
        self._radians = np.array([factor(unit, "rad") for unit in units], float)
        self._origin = coordinates.referencepixel()["numeric"]
        self.reference_pixel = self._origin[self.axes]
        steps = coordinates.increment(type="direction")["numeric"]
        self.increments = steps * self._radians / ARCSEC
        linear = self.increments[:, None] * coordinates.lineartransform("direction")
        self._pixel_area = abs(np.linalg.det(linear))
        self._step = max(STEP / ARCSEC / np.abs(linear).max(), 0.01)

    def directions(self, pixels: Array) -> Array:
        """Longitude (-pi to pi) and latitude in radians, shape (N, 2), of pixels of shape (N, 2).

        Raises NoFit if one is not on the sky.
        """
        places = np.repeat(self._origin[:, None], len(pixels), axis=1)
        places[self.axes] = pixels.T
        try:
            world = self._coordinates.toworldmany(places)["numeric"]
        except RuntimeError:
            world = np.full_like(places, np.nan)
        angles = world[self._world_axes].T * self._radians
        if not np.isfinite(angles).all():
            raise NoFit(f"pixel {pixels[0].round(1).tolist()} is not on the sky")
        angles[:, 0] -= 2 * np.pi * np.round(angles[:, 0] / (2 * np.pi))
        return angles

    def pixel(self, direction: Direction) -> Array:
        """The pixel (x, y) of a direction in radians; NaN if the projection does not reach it."""
        world = self._coordinates.referencevalue()["numeric"].copy()
        world[self._world_axes] = np.array(direction) / self._radians
        with suppress(RuntimeError, NoFit):
            pixel = self._coordinates.topixel(world)["numeric"][self.axes]
            # A SIN projection puts the far side of the sky on the same pixels as the near one.
            if separation(self.locate(pixel)[0], direction) < math.sqrt(self._pixel_area):
                return pixel
        return np.full(2, np.nan)

    def locate(self, pixel: Array) -> tuple[Direction, Array]:
        """The direction of the pixel (x, y), and the projection's Jacobian there.

        The Jacobian, shape (2, 2), turns small offsets in pixels into arcseconds east and north.
        Raises NoFit if the pixel is not on the sky.
        """
        steps = self._step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        lon, lat = self.directions(pixel + steps).T
        offsets = np.array(tangent_offsets(lon[0], lat[0], lon[1:], lat[1:]))
        jacobian = (offsets[:, :2] - offsets[:, 2:]) / (2 * self._step * ARCSEC)
        # Beyond a projection's edge casatools may give nonsense instead of an error.
        if not 1e-4 < abs(np.linalg.det(jacobian)) / self._pixel_area < 1e4:
            raise NoFit(f"pixel {pixel.round(1).tolist()} is not on the sky")
        return (float(lon[0]), float(lat[0])), jacobian


def without_sky(axes: list[str]) -> str:
    """The reason to refuse an image with these axes, which says what it seems to be instead."""
    reason = f"it has no pair of sky axes: its axes are {axes}"
    if any(axis.startswith("UU") for axis in axes):
        return f"{reason}, as for gridded visibilities"
    if sum(bool(_SPECTRAL.match(axis)) for axis in axes[:2]) == 1:
        return f"{reason}, as for a position-velocity slice"
    return reason
