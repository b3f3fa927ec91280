"""Where data lie on the sky, and how their brightness becomes a flux."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse

ARCSEC = math.pi / 648_000  # in radians
# CASA's name for a frame, and astropy's and DS9's.
ASTROPY_FRAMES = {"J2000": "fk5", "ICRS": "icrs", "B1950": "fk4", "GALACTIC": "galactic"}
HELIOPROJECTIVE = "HPLN/HPLT"  # offsets west and north of the Sun's centre, as the observer sees it

Direction = tuple[float, float]  # longitude and latitude, in radians


@dataclass(frozen=True)
class Brightness:
    """An image's unit of brightness, and the unit of flux that it sums to.

    `per` is 'beam' or 'pixel' for a brightness per beam or per pixel; otherwise it is per
    steradian. `scale` takes the sum to `flux_unit`.
    """

    image_unit: str
    peak_unit: str
    flux_unit: str
    per: str
    scale: float

    def flux_per_peak(self, area: float, beam: Ellipse | None, pixel_area: float) -> float:
        """The flux of a Gaussian of unit peak and this `area`.

        `area` and `pixel_area` are in square arcseconds, and `beam` in arcseconds. Without a beam,
        one of a pixel's FWHM stands in.
        """
        if self.per == "beam":
            pixel = math.sqrt(pixel_area)
            return self.scale * area / (beam or Ellipse(pixel, pixel, 0)).area
        return self.scale * area * (1 / pixel_area if self.per == "pixel" else ARCSEC**2)


@dataclass(frozen=True)
class ImageInfo:
    """What the writers need to know of an image: its names, units and place on the sky.

    `to_plane` (2, 2) turns pixel offsets from `reference_pixel` into arcseconds east and north in
    the projection's plane. `reference` is that pixel's longitude and latitude in radians.

    `frame` is CASA's name for the frame, or for one that CASA lacks the FITS names of its axes,
    such as HELIOPROJECTIVE. In every frame "east" means the direction of rising longitude.
    """

    path: str
    source: str
    date: str
    frame: str
    spectral_frame: str | None
    brightness: Brightness
    increments: Array
    reference_pixel: Array
    reference: tuple[float, float]
    to_plane: Array

    @property
    def casa_frame(self) -> str:
        """The frame that CASA takes the image to have: J2000, for any that it lacks."""
        return "J2000" if "/" in self.frame else self.frame

    @cached_property
    def pixel_size(self) -> float:
        """The side of a square with the area of a pixel, in arcseconds."""
        return math.sqrt(abs(np.linalg.det(self.to_plane)))

    @property
    def length_unit(self) -> tuple[str, float]:
        """The unit that suits the pixels, and how many of it make an arcsecond."""
        return ("mas", 1e3) if self.pixel_size < 0.02 else ("arcsec", 1.0)


def tangent_offsets(lon0: float, lat0: float, lon: Any, lat: Any) -> tuple[Any, Any]:
    """The direction cosines east and north of (lon, lat), about (lon0, lat0); all in radians.

    This is the SIN projection, written so that microarcsecond offsets lose no digits.
    """
    bend = 2 * np.sin(lat0) * np.cos(lat) * np.sin((lon - lon0) / 2) ** 2
    return np.cos(lat) * np.sin(lon - lon0), np.sin(lat - lat0) + bend


def separation(first: Direction, second: Direction) -> float:
    """The angle between two directions in arcseconds, by the haversine formula."""
    (lon0, lat0), (lon, lat) = first, second
    across = math.cos(lat0) * math.cos(lat) * math.sin((lon - lon0) / 2) ** 2
    return 2 * math.asin(min(abs(math.sin((lat - lat0) / 2) ** 2 + across) ** 0.5, 1)) / ARCSEC
