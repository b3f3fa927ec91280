"""Starting values: dictionaries in the call, a Difmap model, or a catalogue of cefit or ceuvfit."""

from __future__ import annotations

import ast
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.core.model.sky import ARCSEC, separation, tangent_offsets
from cetasks.core.visibility.data import Observation
from cetasks.core.visibility.problem import Guess
from cetasks.inputs import catalogue, difmap, limits, textfile, units
from cetasks.inputs.table.sheet import read_sheet
from cetasks.inputs.visibility.source import ALIKE

CATALOGUES = (".ecsv", ".csv", ".vot", ".fits")
# The unit of each value in estimates and bounds, and whether a plain number has it.
UNITS = {"flux": ("Jy", True), "pa": ("deg", True)}
UNITS |= dict.fromkeys(("east", "north", "major", "minor"), ("arcsec", False))
# The flags of `Guess.fixed` for each name. A minor axis is fixed as its ratio to the major.
FLAGS = {"flux": "f", "east": "x", "north": "y", "direction": "xy"}
FLAGS |= {"major": "a", "minor": "b", "ratio": "b", "pa": "p"}


def quantity(name: str, value: Any) -> float:
    """One of UNITS as a number. Zero and infinity need no unit. Raises ValueError."""
    unit, is_default = UNITS[name]
    needs_no_unit = is_default or abs(units.split(value)[0]) in (0, math.inf)
    return units.convert(value, unit, **({"bare": 1.0} if needs_no_unit else {}))


def file_or_list(given: Any) -> str | list[Mapping[str, Any]]:
    """The argument as a file's name, or as dictionaries, which a command gives as text."""
    if isinstance(given, str) and given.lstrip()[:1] in ("[", "{") and not os.path.exists(given):
        try:
            given = ast.literal_eval(given.strip())
        except (SyntaxError, ValueError):
            raise RuntimeError(f"estimates: {given!r} is no file, and no valid list") from None
    if isinstance(given, str):
        return given
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(entry, Mapping) for entry in entries):
        raise RuntimeError(f"estimates must be a file or a list of dictionaries, not {given!r}")
    return entries


def read_guesses(
    given: str | list[Mapping[str, Any]], observation: Observation, beam: float, disks: bool = False
) -> tuple[list[Guess], list[str]]:
    """The guesses from `file_or_list`'s result, and warnings. Raises RuntimeError with the cause.

    `beam` is the resolution in arcseconds. With `disks`, a Difmap model may hold those.
    """
    name, warnings = repr(given) if isinstance(given, str) else "the list", list[str]()
    try:
        if not isinstance(given, str):
            guesses = [_from_entry(n, entry, observation) for n, entry in enumerate(given)]
        elif Path(given).suffix.lower() in CATALOGUES:
            guesses, warnings = _from_catalogue(given, observation)
        else:
            guesses, warnings = _from_difmap(given, observation, beam, disks)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"estimates: cannot use {name}: {error}") from None
    if not 0 < len(guesses) <= limits.COMPONENTS:
        count = f"more than the limit of {limits.COMPONENTS}" if guesses else "no"
        raise RuntimeError(f"estimates: {name} has {count} components")
    return guesses, warnings


def _from_entry(number: int, entry: Mapping[str, Any], observation: Observation) -> Guess:
    """What is not given is zero, but for a minor axis, which is then the major."""
    fixed = entry.get("fixed", ())
    try:
        fixed = fixed.replace(",", " ").split() if isinstance(fixed, str) else list(fixed)
        if "ratio" in entry:
            raise ValueError("ratio can only be named in fixed; give it as major and minor")
        if unknown := [key for key in (*entry, *fixed) if key not in (*FLAGS, "fixed")]:
            raise ValueError(f"{unknown[0]!r} is not one of {', '.join(FLAGS)} and fixed")
        flags = "".join(FLAGS[name] for name in fixed)
        if absent := sorted({"flux", "major", "minor", "pa"}.intersection(fixed) - entry.keys()):
            raise ValueError(f"{absent[0]} is fixed, but not given")
        values = {name: quantity(name, entry[name]) for name in UNITS if name in entry}
        if not all(map(math.isfinite, values.values())):
            raise ValueError("its values must be finite")
        offset = np.array([values.get("east", 0.0), values.get("north", 0.0)])
        if "direction" in entry:
            if values.keys() & {"east", "north"}:
                raise ValueError("give either direction, or east and north")
            offset = _offset_of(entry["direction"], observation)
        major = values.get("major", values.get("minor", 0.0))
        shape = Ellipse(major, values.get("minor", major), values.get("pa", 0.0))
        if not 0 <= shape.minor <= shape.major:
            raise ValueError("minor must lie between zero and major")
        if "minor" in fixed and "major" not in fixed:
            raise ValueError("minor can be fixed only together with major; or fix their ratio")
    except (TypeError, KeyError):
        raise ValueError(f"component {number}: fixed must be a list of names") from None
    except ValueError as error:
        raise ValueError(f"component {number}: {error}") from None
    return Guess(values.get("flux", 0.0), offset, shape, "".join(sorted(set(flags))))


def _offset_of(direction: Any, observation: Observation) -> Array:
    """Arcseconds east and north, of a direction as CASA writes one or as its measures tool has it.

    Text without a frame is in that of the data.
    """
    with Session() as session:
        measures, quanta = session.tool("measures"), session.tool("quanta")
        if not isinstance(direction, Mapping):
            is_list = isinstance(direction, list | tuple)
            words = direction if is_list else str(direction).replace(",", " ").split()
            frame, *angles = map(str, words if len(words) == 3 else [observation.frame, *words])
            known = measures.listcodes(measures.direction())["normal"].tolist()
            if frame.upper() not in known or list(map(quanta.isangle, angles)) != [True, True]:
                raise ValueError(f"{direction!r} is not like 'J2000 12h30m49.42 +12d23m28.0'")
            if ":" in angles[1]:  # CASA would read it as hours, which nobody means
                angles[1] = angles[1].replace(":", "d", 1).replace(":", "m", 1)
            direction = measures.direction(frame.upper(), *angles)
        if not measures.ismeasure(dict(direction)) or direction.get("type") != "direction":
            raise ValueError("direction is a dictionary, but not one from the measures tool")
        frames = direction["refer"], observation.frame
        if len({ALIKE.get(frame, frame) for frame in frames}) > 1:
            measures.doframe(measures.epoch("UTC", observation.date))
            direction = measures.measure(dict(direction), observation.frame)
        lon, lat = (quanta.convert(direction[axis], "rad")["value"] for axis in ("m0", "m1"))
    if not separation((lon, lat), observation.centre) < 90 * 3600:
        raise ValueError("its direction lies beyond the horizon of the phase centre")
    return np.array(tangent_offsets(*observation.centre, lon, lat)) / ARCSEC


def _from_difmap(
    name: str, observation: Observation, beam: float, disks: bool
) -> tuple[list[Guess], list[str]]:
    model = difmap.parse_model(textfile.read_text(name, limits.ESTIMATES_BYTES), disks)
    model.refuse_clean(beam)
    guesses, warnings = [], []
    for component in model.components:
        marks = zip(("f", "xy", "a", "b", "p"), component.free, strict=True)
        fixed = "".join(flags for flags, is_free in marks if not is_free)
        shape = component.shape
        if shape.minor > shape.major:
            shape = Ellipse(shape.minor, shape.major, shape.pa + 90)
        guesses.append(
            Guess(component.flux_at(observation.frequency), component.offset, shape, fixed)
        )
    apart = separation(model.centre, observation.centre) if model.centre else 0.0
    if apart > difmap.CENTRE_PRECISION:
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
