"""Opening an image with casatools, and reading its description and pixels.

A CASA image is opened directly. A FITS file goes through `fitsfile` first, and an image in memory
through `source`.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.casa.session import Session, cause
from cetasks.casa.tables import table_type
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, Ellipse, Window
from cetasks.core.model.sky import Direction, ImageInfo
from cetasks.inputs import dates, units
from cetasks.inputs.image import fitsfile, fitsrepair, foreignframes, source
from cetasks.inputs.image.beams import Beams
from cetasks.inputs.image.brightness import read_brightness
from cetasks.inputs.image.sky import HoldsVisibilities, Sky

# Pixels read at once. casatools makes several float64 copies of them, so this bounds the memory.
CHUNK_PIXELS = 1 << 19
LOWEST_FREQUENCY = 1e6  # Hz; nothing is mapped below it, so less is a placeholder, or in MHz or GHz
LIGHT = 299_792.458  # km/s
_VELOCITIES = {1: "VRAD", 2: "VOPT"}  # by casacore's code for the native type of an axis


class Image:
    """An open image. Arrays are indexed [channel, x, y], whatever the order of the axes on disk.

    `given` is a path, an image tool or an HDU. It stays open while `session` lasts. If it cannot be
    used, RuntimeError names `parameter` and the cause.

    `info` describes it for the results, `sky` places its pixels and `beams` has its beams. `shape`
    is in the order on disk, in which `spectral_axis` and `stokes_axis` are indices (or None), and
    `plane_shape` is (nx, ny). `stokes` names the polarisations. `tool` is the open image tool,
    `readable` a name by which casatools can open it again, and `unit` the brightness unit as
    written. `notes` say what was repaired, and `warnings` what was guessed.
    """

    def __init__(self, given: Any, session: Session, parameter: str = "imagename") -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.session = session
        name = source.name_of(given)
        try:
            self._open(source.on_disk(given, session))
            self._read_axes()
            self._describe(name)
        except (ValueError, OSError, RuntimeError, NoFit) as error:
            raise RuntimeError(f"{parameter}: cannot use {name!r}: {cause(error)}") from None

    def _open(self, path: str) -> None:
        self._fits, self.is_table = None, os.path.isdir(path)
        if self.is_table:
            _check_table(path)
        elif not os.path.isfile(path):
            raise ValueError(
                "it is not a regular file" if os.path.exists(path) else "it does not exist"
            )
        else:
            self._fits = fitsfile.prepare(path, self.session.scratch)
            path, header = self._fits.path, self._fits.header
            self.notes += [f"In reading the FITS file, {change}." for change in header.changes]
            self.warnings += header.warnings
        self.readable = self.session.readable(path)
        self.tool = self.session.tool("image")
        if not self.tool.open(self.readable):
            raise ValueError("CASA cannot open it")
        if "complex" in self.tool.pixeltype():
            raise ValueError("its pixels are complex")

    def _read_axes(self) -> None:
        self.shape = self.tool.shape().tolist()
        self.coordinates = self.session.adopt(self.tool.coordsys())
        self.record = self.coordinates.torecord()
        if self._fits and not self.coordinates.findcoordinate("direction")["return"]:
            raise ValueError(fitsrepair.why_unread(self._fits.header))
        self._foreign = self._fits and foreignframes.name_of(self._fits.header, len(self.shape))
        self.sky = Sky(self.coordinates, self._foreign or "")
        self.spectral_axis, self.stokes_axis = self._axis("spectral"), self._axis("stokes")
        self.stokes = list(self.coordinates.stokes()) if self.stokes_axis is not None else [""]
        self.plane_shape = tuple(self.shape[axis] for axis in self.sky.axes)
        self.channel_count = 1 if self.spectral_axis is None else self.shape[self.spectral_axis]
        if min(self.plane_shape) == 1 < self.channel_count:
            raise ValueError(
                "one of its sky axes is a single pixel, so it is a spectrum or a position-velocity "
                "slice, not a map"
            )
        self._frequencies = self._read_frequencies()
        if 0 < (highest := self._frequencies.max()) < LOWEST_FREQUENCY:
            self._frequencies[:] = np.nan
            self.warnings.append(
                f"The frequency, {highest:.6g} Hz, cannot be right, and is left empty. Check the "
                "unit of the spectral axis, and that the rest frequency is in Hz."
            )

    def _describe(self, name: str) -> None:
        self.unit = self._card("BUNIT") or self.tool.brightnessunit()
        brightness, warning = read_brightness(self.unit)
        self.warnings += [warning] if warning else []
        spectral = self.spectral_axis is not None
        self.info = ImageInfo(
            name if name == source.IN_MEMORY else os.path.abspath(os.path.expanduser(name)),
            self._object_name(),
            self._date(),
            self.sky.frame,
            str(self.coordinates.referencecode("spectral")[0]) if spectral else None,
            brightness,
            self.sky.increments,
            self.sky.reference_pixel,
            *self.sky.locate(self.sky.reference_pixel),
        )
        self.beams = Beams(self.tool.restoringbeam(), self.info.pixel_size, max(self.plane_shape))
        if self._foreign:
            self.notes.append(f"The frame is {self._foreign}, which CASA calls J2000.")
            self.warnings += foreignframes.beam_warnings(self._foreign, self.beam(0, 0))

    @cached_property
    def history(self) -> list[str]:
        """The lines of the image's history."""
        return self._fits.header.history if self._fits else list(self.tool.history(list=False))

    @property
    def pointing(self) -> Direction | None:
        """The telescope's pointing (OBSRA and OBSDEC) in radians, if the image has one."""
        pointing = self.record.get("pointingcenter", {})
        return None if pointing.get("initial", True) else tuple(pointing["value"].tolist())

    def beam(self, channel: int, stokes: int) -> Ellipse | None:
        """A plane's restoring beam, in arcseconds and degrees; None if it has no usable one."""
        return self.beams.at(channel, stokes)

    def frequency(self, channel: int) -> float | None:
        """A channel's frequency in Hz, or None if the image does not tell."""
        hertz = float(self._frequencies[channel])
        return hertz if 0 < hertz < np.inf else None

    def velocity(self, channel: int) -> float:
        """A channel's velocity in km/s in the image's spectral frame, or NaN if it does not tell.

        An axis of velocity keeps its convention. One of frequency gives the radio velocity,
        c (1 - frequency / rest frequency).
        """
        if self.spectral_axis is None:
            return np.nan
        if self._velocity_cards():  # casacore then holds the metres per second as hertz
            return float(self._spectral_values[channel]) / 1e3
        rest = self._spectral.get("restfreq", 0) * units.factor(self._spectral["unit"], "Hz")
        ratio = float(self._frequencies[channel]) / rest if rest > 0 else np.nan
        if _VELOCITIES.get(self._spectral.get("nativeType", 0)) == "VOPT":
            return LIGHT * (1 / ratio - 1)
        if self._card(f"CTYPE{self.spectral_axis + 1}") in ("VELO", "VELO-F2V"):
            return LIGHT * (1 - ratio**2) / (1 + ratio**2)  # the FITS standard's, relativistic
        return LIGHT * (1 - ratio)

    def true_cards(self) -> dict[str, Any]:
        """The cards that casacore gets wrong in a FITS copy of this image; None for one to remove.

        It calls a frame that it lacks J2000, and a velocity with no rest frequency Hz.
        """
        cards: dict[str, Any] = self._velocity_cards()
        if self._fits and self._foreign:
            cards |= foreignframes.cards_of(self._fits.header, len(self.shape))
        return cards

    @cached_property
    def _spectral(self) -> dict[str, Any]:
        return next(value for key, value in self.record.items() if key.startswith("spectral"))

    def _velocity_cards(self) -> dict[str, str]:
        if self.spectral_axis is None:
            return {}
        axis = self.spectral_axis + 1
        kind = _VELOCITIES.get(self._spectral.get("nativeType", 0))
        if not kind or self._spectral.get("restfreq", 0) > 0:
            return {}
        return {f"CTYPE{axis}": self._card(f"CTYPE{axis}") or kind, f"CUNIT{axis}": "m/s"}

    def corners(self, place: Sequence[int], window: Window, channels: range) -> list[list[int]]:
        """The first and last pixel (casatools' blc and trc) of a block, in the order on disk.

        `place` has a pixel for every axis, of which those that are neither sky nor spectral are
        used.
        """
        blc, trc = list(place), list(place)
        spans: list[Any] = [*window, channels]
        for axis, span in zip([*self.sky.axes, self.spectral_axis], spans, strict=True):
            if axis is not None:
                blc[axis], trc[axis] = span.start, span.stop - 1
        return [blc, trc]

    def read(self, place: Sequence[int], window: Window, channels: range) -> tuple[Array, Array]:
        """A block of pixels twice, as float32 arrays of shape (channels, nx, ny).

        The first has NaN for any pixel that is not finite. The second has NaN where the image's own
        mask hides a pixel too, and is the same array if it hides none. Arguments are as for
        `corners`.
        """
        xs, ys = window
        values = np.empty((len(channels), xs.stop - xs.start, ys.stop - ys.start), np.float32)
        valid = values
        rows = max(1, CHUNK_PIXELS // (values.shape[0] * values.shape[1]))
        good = None if self._fits else np.empty(values.shape, bool)
        for start in range(ys.start, ys.stop, rows):
            strip = slice(start, min(start + rows, ys.stop))
            corners = self.corners(place, (xs, strip), channels)
            target = np.s_[..., start - ys.start : strip.stop - ys.start]
            values[target] = self.arranged(self.tool.getchunk(*corners))
            if good is not None:
                good[target] = self.arranged(self.tool.getchunk(*corners, getmask=True))
        values[np.isinf(values)] = np.nan
        if good is not None and not good.all():
            valid = np.where(good, values, np.float32(np.nan))
        return values, valid

    def arranged(self, chunk: Array) -> Array:
        """From the image's order of axes to [channel, x, y]; any other axis gives its first."""
        chunk = np.asarray(chunk)[..., None]
        spectral = -1 if self.spectral_axis is None else self.spectral_axis
        moved = np.moveaxis(chunk, [spectral, *self.sky.axes], [0, 1, 2])
        return moved.reshape(*moved.shape[:3], -1)[..., 0]

    def as_chunk(self, plane: Array) -> Array:
        """A plane [x, y] in the image's order of axes."""
        padded = plane.reshape(*plane.shape, *[1] * (len(self.shape) - 2))
        return np.moveaxis(padded, [0, 1], self.sky.axes)

    def _card(self, key: str) -> Any:
        return self._fits.header.as_written(key) if self._fits else None

    def _axis(self, kind: str) -> int | None:
        found = self.coordinates.findcoordinate(kind)
        pixel = found["pixel"] if found["return"] else []
        return int(pixel[0]) if len(pixel) and pixel[0] >= 0 else None

    def _read_frequencies(self) -> Array:
        if self.spectral_axis is None:
            card = self._card("FREQ")  # as eht-imaging writes it
            return np.array([card if isinstance(card, float | int) else np.nan], float)
        if self._velocity_cards():
            self.notes.append("The velocity axis has no rest frequency, so there is no frequency.")
            return np.full(self.channel_count, np.nan)
        return self._spectral_values.copy()

    @cached_property
    def _spectral_values(self) -> Array:
        count, origin = self.channel_count, self.coordinates.referencepixel()["numeric"]
        places = np.repeat(origin[:, None], count + 1, axis=1)  # one column would come back flat
        places[self.spectral_axis, :count] = np.arange(count)
        axis = self.coordinates.findcoordinate("spectral")["world"][0]
        hertz = units.factor(self.coordinates.units("spectral")[0], "Hz") or np.nan
        return self.coordinates.toworldmany(places)["numeric"][axis] * hertz

    def _object_name(self) -> str:
        if not table_type(self.readable):
            return self._card("OBJECT") or ""
        table = self.session.tool("table")
        table.open(self.readable)
        name = table.getkeywords().get("imageinfo", {}).get("objectname", "")
        table.close()
        return name

    def _date(self) -> str:
        days = self.record.get("obsdate", {}).get("m0", {}).get("value", 0)
        date = dates.from_mjd(days)
        if days and not date:
            self.warnings.append(
                f"The date of observation, MJD {days:.6g}, cannot be right, and is left empty. "
                "Set date-obs with imhead."
            )
        return date


def _check_table(path: str) -> None:
    kind = table_type(path)
    if kind == "Measurement Set" or os.path.exists(os.path.join(path, "visdata")):
        raise HoldsVisibilities("a MeasurementSet" if kind else "MIRIAD")
    if kind not in ("Image", None):
        raise ValueError(f"it is a table of type {kind!r}, not an image")
