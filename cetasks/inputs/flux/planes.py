"""The images of ceflux: which planes each has, and where the targets fall on it."""

from __future__ import annotations

import glob
import math
import os
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from scipy.constants import Boltzmann, speed_of_light

from cetasks.casa.session import Session
from cetasks.core.image.photometry.field import Placed
from cetasks.core.image.photometry.plane import Plane
from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.core.model.sky import ARCSEC
from cetasks.inputs import dates, spec
from cetasks.inputs.converters import is_image_in_memory
from cetasks.inputs.flux import positions
from cetasks.inputs.flux.targets import Targets
from cetasks.inputs.image import source
from cetasks.inputs.image.noisemap import NoiseMap
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Selection

PARALLEL_HANDS = ("RR", "LL", "XX", "YY")  # the total intensity of an image without Stokes I
JANSKY = 1e-26  # W m^-2 Hz^-1
_STOKES = r"RR|LL|RL|LR|XX|YY|XY|YX|PF?TOTAL|PF?LINEAR|PANGLE|[IQUV]"


@dataclass(frozen=True)
class File:
    """An image: its `name` in the tables, the `path` to open, and its noise map's path or ""."""

    name: str
    path: str
    noise_map: str


def list_files(
    images: Any, noise_maps: list[str], session: Session
) -> tuple[list[File], list[str]]:
    """The images in their order with patterns expanded, and warnings.

    One in memory is saved for as long as `session` lasts, so that workers can open it.
    """
    is_one = isinstance(images, str | os.PathLike) or is_image_in_memory(images)
    try:
        given = [one for item in ([images] if is_one else images) for one in _expanded(item)]
    except TypeError:
        raise AssertionError(
            "images must be names, open images or HDUs, or a list of them"
        ) from None
    if not given:
        raise RuntimeError("images: there are none")
    maps = [os.path.abspath(name) for pattern in noise_maps for name in _expanded(pattern)] or [""]
    if len(maps) not in (1, len(given)):
        raise RuntimeError(
            f"noisemap: there are {len(maps)} for {len(given)} images; give one, or one for each"
        )
    files, warnings = dict[str, File](), []
    for number, image in enumerate(given):
        name = source.name_of(image)
        name = f"(image {number} in memory)" if name == source.IN_MEMORY else os.path.abspath(name)
        try:
            path = source.on_disk(image, session)
        except ValueError as error:
            warnings.append(f"{name} is left out: {error}.")
            continue
        if os.path.realpath(path) in files:
            warnings.append(f"{name} is given twice, and measured once.")
        files.setdefault(os.path.realpath(path), File(name, path, maps[number % len(maps)]))
    return list(files.values()), warnings


def _expanded(image: Any) -> list[Any]:
    if is_image_in_memory(image):
        return [image]
    path = os.path.expanduser(image)
    return (
        [path] * bool(path)
        if os.path.exists(path) or not path
        else sorted(glob.glob(path)) or [path]
    )


def stokes_names(given: Any) -> list[str]:
    """The names in 'IQU', 'RR,LL' or ['I', 'V'], in capitals. Empty means all."""
    text = (" ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)).upper()
    if re.sub(rf"{_STOKES}|[,; ]", "", text):
        raise RuntimeError(f"stokes must name planes such as 'I', 'IQU' or 'RR,LL', not {given!r}")
    return re.findall(_STOKES, text)


def select(image: Image, chans: Any, stokes: str) -> Selection:
    """The whole map in these channels of one polarisation, as cefit would select them."""
    stokes = stokes if image.stokes_axis is not None else ""
    values = spec.task("cefit").bind(os.curdir, chans=chans, stokes=stokes)
    return Selection(image, Request.from_values(values))


def list_planes(
    image: Image, file: File, chans: Any, wanted: list[str]
) -> tuple[list[Plane], str, list[str]]:
    """An image's selected planes, the unit of its fluxes, and warnings. Raises RuntimeError."""
    has = [name or "I" for name in image.stokes]
    chosen = [name for name in has if not wanted or name.upper() in wanted]
    if not chosen:
        raise RuntimeError(f"it has Stokes {', '.join(has)}, and none of {', '.join(wanted)}")
    warnings, planes = list(image.warnings), []
    moment = dates.parse_date(image.info.date)
    mjd = (moment - dates.MJD_ZERO) / timedelta(days=1) if moment else math.nan
    for name in chosen:
        selection = select(image, chans, name)
        warnings += selection.warnings
        if file.noise_map:
            warnings += NoiseMap(file.noise_map, image, selection).warnings
        is_total = name == "I" or (name in PARALLEL_HANDS and "I" not in chosen)
        for channel in selection.channels:
            spectral = image.frequency(channel) or math.nan, image.velocity(channel)
            beam = image.beam(channel, selection.stokes_index)
            when = image.info.date, mjd
            planes.append(Plane(file.name, *when, *spectral, channel, name, is_total, beam))
    beams = [plane.beam for plane in planes if plane.beam]
    if not beams and not image.beams.per_plane:
        raise RuntimeError(image.beams.fault(0, 0) or "it has no beam; set one with imhead")
    if beams:
        sharpest = min(beams, key=lambda beam: beam.minor)
        warnings += image.beams.warnings(sharpest, image.history if image.is_table else [])
    unit = image.info.brightness.flux_unit
    if unit.startswith("K") and any(math.isnan(plane.frequency) for plane in planes):
        raise RuntimeError("it is in kelvin, and has no frequency by which to make that janskys")
    return planes, unit.replace("K.rad.rad", "Jy"), list(dict.fromkeys(warnings))


def janskys_per_unit(image: Image, plane: Plane, pixel_area: float) -> float:
    """The flux of a point whose peak is one of the image's unit. Kelvins are Rayleigh-Jeans."""
    assert plane.beam
    brightness = image.info.brightness
    scale = brightness.flux_per_peak(plane.beam.area, plane.beam, pixel_area)
    if brightness.flux_unit.startswith("K"):
        scale *= 2 * Boltzmann * (plane.frequency / speed_of_light) ** 2 / JANSKY
    return scale


class Grid:
    """Where targets fall on an image. `centres` (n, 2) are pixels, NaN for one that is far off.

    Raises ValueError if the targets' frame cannot be converted to the image's.
    """

    def __init__(self, image: Image, targets: Targets) -> None:
        self._image, self._shapes = image, targets.shapes
        directions, turns = positions.in_frame(targets.directions, targets.frame, image.info.frame)
        self.centres, sides = self._pixels(directions), np.array(image.plane_shape)
        near = np.flatnonzero((np.abs(self.centres - sides / 2) < sides / 2 + 1000).all(axis=1))
        # A SIN projection puts the far side of the sky on the same pixels as the near one.
        back = self._convert("toworldmany", self.centres[near]) * self._radians
        apart = positions.on_sphere(back)[0] - positions.on_sphere(directions[near])[0]
        near = near[np.linalg.norm(apart, axis=1) < image.info.pixel_size]
        self._to_pixels = np.full((len(directions), 2, 2), np.nan)
        for axis, step in enumerate(np.eye(2) * image.info.pixel_size):
            steps = np.tile(step, (len(near), 1))
            ahead, behind = (positions.offset_by(directions[near], s) for s in (steps, -steps))
            self._to_pixels[near, :, axis] = (
                (self._pixels(ahead) - self._pixels(behind)) / step.sum() / 2
            )
        with np.errstate(invalid="ignore"):
            self.centres[~(np.abs(np.linalg.det(self._to_pixels)) > 0)] = np.nan
        self._turns = turns

    def placed(self, which: Array, beam: Ellipse) -> Placed:
        """The targets `which`, seen through a beam whose angle is in the image's own frame."""
        own = self._to_pixels[which]
        beams = own @ beam.covariance @ own.transpose(0, 2, 1)
        return Placed(self.centres[which], self._shapes[which], own @ self._turns[which], beams)

    @property
    def _radians(self) -> Array:
        return (
            self._image.sky.increments
            * ARCSEC
            / self._image.coordinates.increment(type="direction")["numeric"]
        )

    def _pixels(self, directions: Array) -> Array:
        return self._convert("topixelmany", directions / self._radians)

    def _convert(self, method: str, pairs: Array) -> Array:
        """Pairs (n, 2) through one of casatools' conversions, with NaN for any that it refuses."""
        coordinates = self._image.coordinates
        axes = coordinates.findcoordinate("direction")
        to_pixels = method == "topixelmany"
        given, wanted = (axes["world"], axes["pixel"])[:: 1 if to_pixels else -1]
        origin = coordinates.referencevalue() if to_pixels else coordinates.referencepixel()
        places = np.repeat(origin["numeric"][:, None], len(pairs) + 2, axis=1)  # never one column
        places[given, 2:] = pairs.T
        try:
            return getattr(coordinates, method)(places)["numeric"][wanted, 2:].T.copy()
        except RuntimeError:
            if len(pairs) < 2:
                return np.full(pairs.shape, np.nan)
            return np.vstack([self._convert(method, half) for half in np.array_split(pairs, 2)])
