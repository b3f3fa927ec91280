"""Starting values for visibilities: a Difmap model, or a catalogue from cefit or ceuvfit."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.model.sky import ARCSEC, separation, tangent_offsets
from cetasks.core.visibility.data import Observation
from cetasks.core.visibility.problem import Guess
from cetasks.inputs import difmap, limits, textfile

CATALOGUES = (".ecsv", ".csv", ".vot", ".fits")
NUMBERS = ("flux", "lon", "lat", "deconv_major", "deconv_minor", "deconv_pa")
ALIKE = {"ICRS": "J2000"}  # as CASA treats them


def read_guesses(name: str, observation: Observation, beam: float) -> tuple[list[Guess], list[str]]:
    """And warnings. `beam` is the resolution in arcseconds."""
    try:
        if Path(name).suffix.lower() in CATALOGUES:
            guesses, warnings = _from_catalogue(name, observation), list[str]()
        else:
            guesses, warnings = _from_difmap(name, observation, beam)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"estimates: cannot use {name!r}: {error}") from None
    if not 0 < len(guesses) <= limits.COMPONENTS:
        count = f"more than the limit of {limits.COMPONENTS}" if guesses else "no"
        raise RuntimeError(f"estimates: {name!r} has {count} components")
    return guesses, warnings


def _from_difmap(name: str, observation: Observation, beam: float) -> tuple[list[Guess], list[str]]:
    model = difmap.parse_model(textfile.read_text(name, limits.ESTIMATES_BYTES))
    model.refuse_clean(beam)
    guesses, warnings = [], []
    for component in model.components:
        free = component.free
        marks = zip(("f", "xy", "a", "b", "p"), free, strict=True)
        fixed = "".join(flags for flags, is_free in marks if not is_free)
        shape = component.shape
        if shape.minor > shape.major:
            shape = Ellipse(shape.minor, shape.major, shape.pa + 90)
        guesses.append(
            Guess(component.flux_at(observation.frequency), component.offset, shape, fixed)
        )
    if (
        model.centre
        and (apart := separation(model.centre, observation.centre)) > difmap.CENTRE_PRECISION
    ):
        warnings.append(
            f"The model names a phase centre {1000 * apart:.4g} mas from that of the data. It is "
            "taken for a model of other data, and counts from the data's own."
        )
    return guesses, warnings


def _from_catalogue(name: str, observation: Observation) -> list[Guess]:
    from cetasks.inputs.track import (
        cells,  # astropy's tables take a while to load
        sheet,  # astropy's tables take a while to load
    )

    table = sheet.read_sheet(name).table
    if missing := [name for name in NUMBERS if name not in table.colnames]:
        raise ValueError(f"it is no catalogue of cefit or ceuvfit: it lacks {', '.join(missing)}")

    def kinds(name: str) -> set[str]:
        return set(cells.texts(table[name])) if name in table.colnames else set()

    if len(kinds("file")) > 1 or len(kinds("channel")) > 1:
        raise ValueError("it holds several fits; keep the rows of one")
    if kinds("flux_unit") - {"Jy"}:
        raise ValueError("its fluxes are not in Jy")
    if {ALIKE.get(f, f) for f in kinds("frame")} - {
        ALIKE.get(observation.frame, observation.frame)
    }:
        raise ValueError(f"its frame is not that of the data, {observation.frame}")
    texts = [cells.texts(table[name]) for name in NUMBERS]
    marks = cells.decimal_marks(text for column in texts for text in column)
    columns = [[cells.number(text, marks)[0] for text in column] for column in texts]
    guesses = []
    for number, (flux, lon, lat, *shape) in enumerate(np.transpose(columns).tolist()):
        if not math.isfinite(flux + lon + lat):
            raise ValueError(f"row {number} lacks its flux or its position")
        offset = np.array(tangent_offsets(*observation.centre, *np.radians([lon, lat]))) / ARCSEC
        guesses.append(Guess(flux, offset, Ellipse(*np.nan_to_num(shape).tolist())))
    return guesses
