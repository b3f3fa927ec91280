"""The residual's dirty map, as a CASA image or as FITS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.core.model.sky import ARCSEC
from cetasks.measure.result import Fit
from cetasks.outputs.images import write_image
from cetasks.outputs.staging import Output


def write_residual(fit: Fit, pixels: Array, output: Output, path: Path) -> None:
    """Write `pixels` [x, y], in Jy/beam, to `path` with the fit's coordinates and beam."""
    beam, values = fit.planes[0].beam, pixels[:, :, None, None].astype(np.float32)
    assert beam is not None
    with Session() as session:
        template = session.tool("image")
        template.fromshape("", list(values.shape), _coordinates(fit, session), log=False)
        template.setbrightnessunit(fit.image.brightness.image_unit)
        axes = f"{beam.major}arcsec", f"{beam.minor}arcsec", f"{beam.pa}deg"
        template.setrestoringbeam(*axes, log=False)
        write_image(fit, template, [([0] * values.ndim, values)], output, path, "ceuvfit")


def _coordinates(fit: Fit, session: Session) -> dict[str, Any]:
    image, frequency = fit.image, fit.planes[0].frequency
    maker = session.tool("coordsys")
    system = session.adopt(maker.newcoordsys(direction=True, stokes=["I"], spectral=True))
    system.setreferencecode(image.frame, "direction", adjust=False)
    system.setunits(["rad", "rad"], "direction")
    system.setreferencevalue(list(image.reference), "direction")
    system.setreferencepixel(image.reference_pixel.tolist(), "direction")
    system.setincrement((image.increments * ARCSEC).tolist(), "direction")
    system.setreferencevalue([frequency], "spectral")
    if image.date:
        system.setepoch(session.tool("measures").epoch("UTC", image.date))
    return system.torecord()
