"""Writing CASA images and component lists."""

from __future__ import annotations

import errno
import math
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import __version__
from cetasks.casa.session import Session
from cetasks.core.model.gaussians import render, shifted
from cetasks.inputs.image import CHUNK_PIXELS, Image
from cetasks.inputs.selection import Selection
from cetasks.measure.result import Fit

SMALL_TABLE = 1 << 19  # bytes


def image_bytes(image: Image) -> int:
    """Generously, with its mask, its tiles' padding and its tables."""
    return 5 * math.prod(image.shape) + SMALL_TABLE


def require_room(path: str | Path, size: int) -> None:
    """casacore ends the process if a write fails, so the room is tried first. Raises OSError."""
    with tempfile.TemporaryFile(dir=os.path.dirname(path)) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        elif shutil.disk_usage(os.path.dirname(path)).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def write_component_list(record: dict[str, Any], path: Path) -> None:
    """A list can hold Jy.km/s but cannot be built with it, so the unit is put in afterwards."""
    fluxes = [record[f"component{number}"]["flux"] for number in range(record["nelements"])]
    units = [flux["unit"] for flux in fluxes]
    for flux in fluxes:
        flux["unit"] = "Jy"
    with Session() as session:
        target = session.writable(str(path))
        require_room(target, SMALL_TABLE + 1000 * len(units))
        components, table = session.tool("componentlist"), session.tool("table")
        components.fromrecord(record)
        components.rename(target, log=False)
        components.close(log=False)
        if set(units) != {"Jy"}:
            table.open(target, nomodify=False)
            table.putcol("Flux_Unit", units)


def write_image(
    fit: Fit, image: Image, selection: Selection, path: Path, kind: str, *, as_fits: bool
) -> None:
    """A copy of the image with the model or residual in the fitted planes, and zero elsewhere."""
    with Session() as session:
        target = session.writable(str(path))
        require_room(target, image_bytes(image) * (1 + as_fits))
        copy = session.adopt(image.tool.subimage(outfile=target + ".im" * as_fits, list=False))
        copy.set(pixels=0)
        nx, ny = image.plane_shape
        rows = max(1, CHUNK_PIXELS // nx)
        for plane in (plane for plane in fit.planes if plane.components):
            channels = range(plane.channel, plane.channel + 1)
            for start in range(0, ny, rows):
                window = slice(0, nx), slice(start, min(start + rows, ny))
                gaussians = shifted(plane.gaussians, [0, -start])
                values = render(gaussians, (nx, window[1].stop - start), plane.offset.value)
                if kind == "residual":
                    values = image.read(selection.place, window, channels)[0][0] - values
                corner = image.corners(selection.place, window, channels)[0]
                copy.putchunk(np.asfortranarray(image.as_chunk(values)), blc=corner)
        arguments = ", ".join(f"{name}={value!a}" for name, value in fit.arguments.items())
        copy.sethistory(origin="cefit", history=[f"cetasks {__version__}", f"cefit({arguments})"])
        if as_fits:
            # casacore writes a name's quotes and newlines unescaped; it is put back afterwards.
            copy.close()
            header = session.tool("imagemetadata")
            header.open(target + ".im")
            header.set("object", "source")
            header.close()
            copy.open(target + ".im")
            copy.setmiscinfo({})
            if not copy.tofits(target, stokeslast=False):
                raise RuntimeError("CASA could not convert the image to FITS")
