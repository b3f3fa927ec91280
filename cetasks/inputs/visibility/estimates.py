"""Starting values for visibilities: a Difmap model, or a catalogue from cefit or ceuvfit."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.model.sky import ARCSEC, separation, tangent_offsets
from cetasks.core.visibility.data import Observation
from cetasks.core.visibility.problem import Guess
from cetasks.inputs import catalogue, difmap, limits, textfile
from cetasks.inputs.table.sheet import read_sheet

CATALOGUES = (".ecsv", ".csv", ".vot", ".fits")


def read_guesses(name: str, observation: Observation, beam: float) -> tuple[list[Guess], list[str]]:
    """And warnings. `beam` is the resolution in arcseconds."""
    try:
        if Path(name).suffix.lower() in CATALOGUES:
            guesses, warnings = _from_catalogue(name, observation)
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


def _from_catalogue(name: str, observation: Observation) -> tuple[list[Guess], list[str]]:
    listed, warnings = catalogue.read_components(
        read_sheet(name, catalogue.missing), observation.frame
    )
    if any(component.flux_unit != "Jy" for component in listed):
        raise ValueError("its fluxes are not in Jy")
    guesses = []
    for component in listed:
        offset = np.array(tangent_offsets(*observation.centre, *component.direction)) / ARCSEC
        guesses.append(Guess(component.flux, offset, component.shape or Ellipse(0.0, 0.0, 0.0)))
    return guesses, warnings
