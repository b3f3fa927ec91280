"""Writing a model or a residual, as a CASA image or as FITS.

casatools writes the pixels and coordinates. For FITS, astropy then adds what casatools leaves out:
the source's name, and for a model the components as an "AIPS CC" table, which AIPS and Difmap read.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import __version__
from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_projection
from cetasks.outputs.staging import EMPTY_TABLE_BYTES, Output, Staging, require_room
from cetasks.outputs.text import ascii_line

Chunk = tuple[Sequence[int], Array]  # its first pixel and its values, in the image's order of axes

# The columns of an AIPS clean-component table of Gaussians, and their units.
CC_COLUMNS = ("FLUX", "DELTAX", "DELTAY", "MAJOR AX", "MINOR AX", "POSANGLE", "TYPE OBJ")
CC_UNITS = ("JY", *["DEGREES"] * 5, "CODE")
LONGEST_CARD_TEXT = 68  # characters, by the FITS standard; casacore cannot read a continued card


def check_room(shape: Sequence[int], staging: Staging) -> None:
    """Raise RuntimeError, before the fit, if a disk has no room for an image of this shape."""
    for output in staging.outputs:
        if output.parameter in ("residual", "model"):
            try:
                require_room(staging.aside(output), _image_bytes(shape))
            except OSError as error:
                raise output.refusal(error.strerror) from None


def write_image(
    fit: Fit,
    template: Any,
    chunks: Iterable[Chunk],
    output: Output,
    path: Path,
    task: str = "cefit",
) -> None:
    """Write an image at `path` with the coordinates, mask and beam of the image tool `template`.

    Its pixels are `chunks`, and zero elsewhere. `output` says whether it is FITS and whether it is
    a model. The call of `task`, with the fit's arguments, goes in its history.
    """
    as_fits = output.table is None
    with Session() as session:
        target = session.writable(str(path))
        require_room(target, _image_bytes(template.shape().tolist()) * (1 + as_fits))
        copy = session.adopt(template.subimage(outfile=target + ".im" * as_fits, list=False))
        copy.set(pixels=0)
        for corner, values in chunks:
            copy.putchunk(np.asfortranarray(values), blc=corner)
        arguments = ", ".join(f"{name}={value!a}" for name, value in fit.arguments.items())
        copy.sethistory(origin=task, history=[f"cetasks {__version__}", f"{task}({arguments})"])
        if as_fits:
            copy.close()
            _to_fits(session, target + ".im", target)
    if as_fits:
        _complete_fits(fit, path, with_components=output.parameter == "model")


def _to_fits(session: Session, source: str, target: str) -> None:
    """Convert the CASA image `source` to the FITS file `target`."""
    # casacore writes a name's quotes and newlines unescaped; it is put back afterwards.
    header, image = session.tool("imagemetadata"), session.tool("image")
    header.open(source)
    header.set("object", "source")
    header.close()
    image.open(source)
    image.setmiscinfo({})
    if not image.tofits(target, stokeslast=False):
        raise RuntimeError("CASA could not convert the image to FITS")


def _image_bytes(shape: Sequence[int]) -> int:
    """An upper estimate of an image's size: 4 bytes a pixel, and 1 for the mask and padding."""
    return 5 * math.prod(shape) + EMPTY_TABLE_BYTES


def _complete_fits(fit: Fit, path: Path, *, with_components: bool) -> None:
    """Put back the source's name, and add a CC table for each channel if asked."""
    with _updating(path) as units:
        name = ascii_line(fit.image.source)
        while len(name.replace("'", "''")) > LONGEST_CARD_TEXT:
            name = name[:-1]
        units[0].header["OBJECT"] = name
        for index in range(len(fit.planes) if with_components else 0):
            units.append(_cc_table(fit, index))


def set_cards(path: Path, cards: dict[str, Any]) -> None:
    """Set keywords in the primary header of the FITS file at `path`. None removes one."""
    with _updating(path) as units:
        for key, value in cards.items():
            if value is None:
                units[0].header.remove(key, ignore_missing=True)
            else:
                units[0].header[key] = value


@contextmanager
def _updating(path: Path) -> Iterator[Any]:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        with fits.open(path, mode="update", output_verify="silentfix") as units:
            yield units


def _cc_table(fit: Fit, index: int) -> Any:
    """The deconvolved components of the fit's plane `index`, as an AIPS CC extension.

    Offsets (east positive, from the reference pixel) and FWHM axes are in degrees. As in AIPS, each
    channel has its own version of the table, counted from one.
    """
    from astropy.io import fits

    plane = fit.planes[index]
    rows = np.zeros((len(plane.components), len(CC_COLUMNS)), np.float32)
    for row, component in zip(rows, plane.components, strict=True):
        offset, shape = in_projection(component, fit.image)
        degrees = np.array([*offset, shape.major, shape.minor]) / 3600
        row[:] = component.flux.value, *degrees, shape.pa, shape.major > 0
    flux_unit = fit.image.brightness.flux_unit.upper()
    columns = [
        fits.Column(name, "1E", unit, array=values)
        for name, unit, values in zip(CC_COLUMNS, (flux_unit, *CC_UNITS[1:]), rows.T, strict=True)
    ]
    return fits.BinTableHDU.from_columns(columns, name="AIPS CC", ver=plane.channel + 1)
