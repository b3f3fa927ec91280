"""An open image: its axes, beams and pixels."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from cetasks.casa.session import Session, cause
from cetasks.casa.tables import table_type
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, Ellipse, Window
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import fitsfile, units
from cetasks.inputs.sky import Sky

CHUNK_PIXELS = 1 << 19  # casatools hands pixels over as several float64 copies


class Image:
    """Arrays are indexed [channel, x, y], whatever the order of the axes on disk."""

    def __init__(self, name: str, session: Session) -> None:
        self.notes: list[str] = []
        self.session = session
        try:
            self._open(os.path.abspath(os.path.expanduser(name)))
        except (ValueError, OSError, RuntimeError, NoFit) as error:
            raise RuntimeError(f"imagename: cannot use {name!r}: {cause(error)}") from None

    def _open(self, path: str) -> None:
        session, readable, source = self.session, path, ""
        self._is_fits = not os.path.isdir(path)
        if self._is_fits:
            if not os.path.isfile(path):
                raise ValueError("it is not a regular file")
            prepared = fitsfile.prepare(path, session.scratch)
            readable, source = prepared.path, prepared.source
            self.notes += [f"In reading the FITS file, {change}." for change in prepared.changes]
        elif table_type(path) not in ("Image", None):
            raise ValueError(f"it is a table of type {table_type(path)!r}, not an image")
        readable = session.readable(readable)
        self.tool = session.tool("image")
        if not self.tool.open(readable):
            raise ValueError("CASA cannot open it")
        if "complex" in self.tool.pixeltype():
            raise ValueError("its pixels are complex")
        if table_type(path):
            table = session.tool("table")
            table.open(readable)
            source = table.getkeywords().get("imageinfo", {}).get("objectname", "")
            table.close()
        self.shape = self.tool.shape().tolist()
        self.coordinates = session.adopt(self.tool.coordsys())
        self.record = self.coordinates.torecord()
        self.sky = Sky(self.coordinates)
        self.spectral_axis, self.stokes_axis = self._axis("spectral"), self._axis("stokes")
        self.stokes = list(self.coordinates.stokes()) if self.stokes_axis is not None else [""]
        self.plane_shape = tuple(self.shape[axis] for axis in self.sky.axes)
        self._beams = self.tool.restoringbeam()
        self._frequencies = self._read_frequencies()
        spectral = self._frequencies is not None
        self.info = ImageInfo(
            path,
            source,
            self._date(),
            self.sky.frame,
            str(self.coordinates.referencecode("spectral")[0]) if spectral else None,
            units.brightness(self.tool.brightnessunit()),
            self.sky.increments,
            self.sky.reference_pixel,
            *self.sky.locate(self.sky.reference_pixel),
        )

    def beam(self, channel: int, stokes: int) -> Ellipse | None:
        beam = self._beams
        if "beams" in beam:
            channels = beam["beams"][f"*{min(channel, beam['nChannels'] - 1)}"]
            beam = channels[f"*{min(stokes, beam['nStokes'] - 1)}"]
        if not beam or not beam["minor"]["value"] > 0:
            return None
        major, minor = (units.convert(beam[axis], "arcsec") for axis in ("major", "minor"))
        return Ellipse(major, minor, units.convert(beam["positionangle"], "deg"))

    def frequency(self, channel: int) -> float | None:
        return None if self._frequencies is None else float(self._frequencies[channel])

    def corners(self, place: Sequence[int], window: Window, channels: range) -> list[list[int]]:
        """blc and trc. `place` gives the pixel on the axes that are neither sky nor spectral."""
        blc, trc = list(place), list(place)
        spans: list[Any] = [*window, channels]
        for axis, span in zip([*self.sky.axes, self.spectral_axis], spans, strict=True):
            if axis is not None:
                blc[axis], trc[axis] = span.start, span.stop - 1
        return [blc, trc]

    def read(self, place: Sequence[int], window: Window, channels: range) -> tuple[Array, Array]:
        """Pixels, with NaN for any that is not finite; then the same with NaN where masked too."""
        xs, ys = window
        values = np.empty((len(channels), xs.stop - xs.start, ys.stop - ys.start), np.float32)
        valid = values
        rows = max(1, CHUNK_PIXELS // (values.shape[0] * values.shape[1]))
        good = None if self._is_fits else np.empty(values.shape, bool)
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

    def _axis(self, kind: str) -> int | None:
        found = self.coordinates.findcoordinate(kind)
        pixel = found["pixel"] if found["return"] else []
        return int(pixel[0]) if len(pixel) and pixel[0] >= 0 else None

    def _read_frequencies(self) -> Array | None:
        if self.spectral_axis is None:
            return None
        count, origin = self.shape[self.spectral_axis], self.coordinates.referencepixel()["numeric"]
        places = np.repeat(origin[:, None], count + 1, axis=1)  # one column would come back flat
        places[self.spectral_axis, :count] = np.arange(count)
        axis = self.coordinates.findcoordinate("spectral")["world"][0]
        hertz = units.factor(self.coordinates.units("spectral")[0], "Hz") or np.nan
        return self.coordinates.toworldmany(places)["numeric"][axis] * hertz

    def _date(self) -> str:
        days = self.record.get("obsdate", {}).get("m0", {}).get("value", 0)
        if not 0 < days < 1e6:
            return ""
        moment = datetime.datetime(1858, 11, 17) + datetime.timedelta(seconds=round(days * 86400))
        return moment.isoformat().removesuffix("T00:00:00")
