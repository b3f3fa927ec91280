"""cefit's `estimates`: starting values from a table, an earlier fit's catalogue or a Difmap model.

`columns` finds what a table's columns mean, `rows` reads their values, and `kinds` has the result.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import Ellipse
from cetasks.inputs import catalogue, difmap, limits, textfile
from cetasks.inputs.image import phasecentre
from cetasks.inputs.image.estimates import columns
from cetasks.inputs.image.estimates.kinds import (
    DifmapEstimate,
    Estimate,
    Estimates,
    IndirectEstimate,
)
from cetasks.inputs.image.estimates.rows import from_sheet
from cetasks.inputs.image.reader import Image
from cetasks.inputs.table.sheet import Sheet, from_text, open_file

__all__ = ["DifmapEstimate", "Estimate", "Estimates", "IndirectEstimate", "read_estimates"]


def read_estimates(name: str, image: Image, beam: Ellipse | None) -> Estimates:
    """Read the file `name` for an image, whose first selected channel has `beam`.

    Raises RuntimeError with the line and the cause.
    """
    try:
        content = open_file(name, catalogue.missing, limits.ESTIMATES_BYTES)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"estimates: cannot read {name!r}: {error}") from None
    try:
        if isinstance(content, Sheet):
            found = from_sheet(content, image, beam)
        elif difmap.is_model(name, content):
            found = _from_difmap(content, image, beam)
        elif "deconv_major_err" in content.lower():  # a catalogue's names may hold a # or a !
            found = from_sheet(from_text(content, columns.missing), image, beam)
        else:
            sheet = columns.read_text_table(content)
            found = from_sheet(sheet, image, beam)
            if len(sheet.places) == len(lines := textfile.numbered_lines(content)):
                found = replace(found, lines=[line for _, line in lines], has_imfits_form=True)
    except ValueError as error:
        raise RuntimeError(f"estimates: {name!r} {error}") from None
    if not 0 < len(found.lines) <= limits.COMPONENTS:
        count = f"more than the limit of {limits.COMPONENTS}" if found.lines else "no"
        raise RuntimeError(f"estimates: {name!r} has {count} components")
    return found


def _from_difmap(text: str, image: Image, beam: Ellipse | None) -> Estimates:
    """Difmap holds a flux and a shape before the beam, so a peak is held only if both are."""
    model, info = difmap.parse_model(text), image.info
    try:
        model.refuse_clean(beam.minor if beam else info.pixel_size)
    except ValueError as error:
        raise ValueError(f"cannot be used: {error}") from None
    if model.from_reference:
        centre = phasecentre.reference_pixel(image)
    else:
        centre = phasecentre.of_model(image, model.centre)
    found = Estimates(warnings=[centre.warning] if centre.warning else [])
    for component in model.components:
        free, size = component.free, component.shape
        shape = not (free.major or (size.major and (free.ratio or free.pa)))
        fixed = "f" * (shape and not free.flux) + "xy" * (not free.position) + "abp" * shape
        offset = np.linalg.solve(info.to_plane, centre.offset + component.offset)
        pixel = info.reference_pixel + offset
        found.components.append(
            DifmapEstimate(component.flux, pixel, size, fixed, True, True, component)
        )
        found.lines.append(component.line)
    if image.frequency(0) is None and any(c.spectral_index for c in model.components):
        found.warnings.append(
            "The image has no frequency, so the model's spectral indices are ignored."
        )
    return found
