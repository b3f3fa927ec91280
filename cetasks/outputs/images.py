"""Writing a model or a residual, as a CASA image or as FITS."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import __version__
from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.measure.result import Fit
from cetasks.outputs import fitsimage
from cetasks.outputs.casatables import SMALL_TABLE, require_room
from cetasks.outputs.staging import Output, Staging

Chunk = tuple[Sequence[int], Array]  # its first pixel and its values, in the image's order of axes


def check_room(shape: Sequence[int], staging: Staging) -> None:
    """Refuse, before the fit, an image that its disk has no room for."""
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
    """A copy of the image in the tool `template`, with these chunks, and zero elsewhere."""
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
        fitsimage.complete(fit, path, with_components=output.parameter == "model")


def _to_fits(session: Session, source: str, target: str) -> None:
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
    """Generously, with its mask, its tiles' padding and its tables."""
    return 5 * math.prod(shape) + SMALL_TABLE
