"""From a name and a selection to the visibilities of one field."""

from __future__ import annotations

import datetime
import gzip
import math
import os
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cetasks.casa.session import Session, cause
from cetasks.casa.tables import table_type
from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.data import Observation, Visibilities
from cetasks.inputs.visibility import fields
from cetasks.inputs.visibility.measurementset import MeasurementSet
from cetasks.inputs.visibility.selection import Selection, SelectionError
from cetasks.inputs.visibility.source import Field, Source
from cetasks.inputs.visibility.stokes import Gathered, gather
from cetasks.inputs.visibility.uvfits import UVFits

MJD_START = datetime.datetime(1858, 11, 17)
LONGEST_INTEGRATION = 120.0  # seconds: a longer step between samples is a gap between snapshots
MOST_ZEROS = 1e-3  # share of exact zeros, which lower a flux by as much, that is not named


@dataclass(frozen=True)
class Reading:
    """The selected data, and what to tell of them. `groups` (n,) are bins of channels, if any."""

    visibilities: Visibilities
    observation: Observation
    notes: list[str]
    warnings: list[str]
    groups: Array | None = None


def read_visibilities(
    name: str, selection: Selection, datacolumn: str = "", stokes: str = "I", channels: int = 0
) -> Reading:
    """Read the `selection` of the UVFITS file or MeasurementSet `name`.

    An empty `datacolumn` means the corrected data if there are any. `stokes` and `channels` are as
    for `stokes.gather`. Raises RuntimeError with the cause if there is nothing to fit.
    """
    path = os.path.abspath(os.path.expanduser(name))
    try:
        # Flagged values may be anything, and are dropped after the arithmetic.
        with Session() as session, np.errstate(all="ignore"):
            source = _open(path, selection, datacolumn, session)
            return _read(path, source, selection, stokes, channels)
    except SelectionError as error:
        raise RuntimeError(f"vis: in {name!r} {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        reason = f"its gzip stream is truncated or damaged ({error})"
    except OSError as error:
        reason = error.strerror or str(error)
    except ValueError as error:
        reason = cause(error)
    except RuntimeError as error:
        reason = f"casatools cannot read it, so it may be truncated or damaged ({cause(error)})"
    raise RuntimeError(f"vis: cannot use {name!r}: {reason}")


def _open(path: str, selection: Selection, datacolumn: str, session: Session) -> Source:
    if os.path.isdir(path):
        kind = table_type(path)
        if kind == "Image":
            raise ValueError("it is an image, not visibilities; cefit fits images")
        if kind is None or not os.path.isdir(os.path.join(path, "SPECTRAL_WINDOW")):
            raise ValueError("it is a directory that is not a MeasurementSet")
        return MeasurementSet(path, selection, datacolumn, session)
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError("it is not a regular file")
    if datacolumn not in ("", "data"):
        raise ValueError(f"a UVFITS file has no {datacolumn} column")
    file: Any = session.enter_context(open(path, "rb"))  # noqa: SIM115
    if file.peek(2).startswith(b"\x1f\x8b"):
        file = session.enter_context(gzip.open(file))  # noqa: SIM115
    return UVFits(file, selection, session)


def _read(path: str, source: Source, selection: Selection, stokes: str, channels: int) -> Reading:
    found = gather(source, "", stokes, channels)
    notes, warnings = list(source.notes), list(source.warnings)
    frequency = found.weighted_frequency / found.weight if found.weight else math.inf
    main = fields.only_field(source.fields, found.fields, frequency)
    if not found.hands:
        names = ", ".join(sorted(found.correlations))
        raise ValueError(f"it has neither Stokes I nor a parallel hand, only {names}")
    best = max(found.hands, key=found.hands.__getitem__)
    if not found.hands[best]:
        where = f" in the selection {selection}" if selection else ""
        raise ValueError(f"every visibility{where} is flagged, or is an autocorrelation")
    if not found.pairs:
        found = gather(source, best, stokes, channels)
    if list(found.hands) == [best] != ["I"]:
        notes.append(f"Only {best} has data, and it is taken for Stokes I.")
    elif 2 * found.pairs < found.hands[best]:
        warnings.append(
            f"Only {found.pairs} of {found.hands[best]} visibilities have both parallel hands "
            f"unflagged, and the rest are left out. To use them, split off {best}."
        )
    elif found.pairs < found.hands[best]:
        lost = found.hands[best] - found.pairs
        notes.append(f"Left out {lost} visibilities that have {best} but not the other hand.")
    if source.hands_add_up and best != "I":
        notes.append("The file's polarisation convention is 'sum': I is the sum of the hands.")
    if source.unit.upper().split()[:1] in (["K"], ["MK"]):
        warnings.append(f"The visibilities are in {source.unit!r}, and so are all fluxes, not Jy.")
    if "Q" in stokes and isinstance(source, MeasurementSet) and source.skipped_parang():
        warnings.append(
            "The history shows applycal only with parang=False. Unless another program took out "
            "the parallactic angle, Q and U are not in the sky's frame: apply with parang=True."
        )
    data, of_record, groups = found.joined()
    if absent := [name for name, (_, weights) in data.polarised.items() if not weights.any()]:
        names = ", ".join(sorted(found.correlations))
        raise ValueError(f"its unflagged correlations, of {names}, do not give Stokes {absent[0]}")
    if shift := fields.rephase(data, source.fields, of_record, main):
        notes.append(f"Shifted fields of this name by up to {shift:.3g} arcsec to field {main}.")
    if MOST_ZEROS < (zeros := 1 - np.count_nonzero(data.values) / len(data)) < 1:
        warnings.append(
            f"{zeros:.1%} of the unflagged visibilities are exactly zero, which lowers the fluxes. "
            "Flag them, as flagdata does with clipzeros."
        )
    field, times = source.fields[main], np.unique(data.records.time)
    if field.path:
        lon, lat, frame = field.path(float(data.records.time[of_record == main].min()))
        field = Field(field.name, (lon, lat), frame)
        notes.append("The phase centre follows a moving body. Directions hold for the first time.")
    if not field.frame:
        raise ValueError("its equinox is neither 1950 nor 2000")
    observation = replace(_observation(path, field, found, times), time_scale=source.time_scale)
    return Reading(data, observation, notes, warnings, groups)


def _observation(path: str, field: Field, found: Gathered, times: Array) -> Observation:
    try:
        date = (MJD_START + datetime.timedelta(seconds=round(times[0]))).isoformat()
    except OverflowError:
        date = ""
    # Averaging programs often leave nonsense in INTTIM, but it cannot exceed the step in time.
    step = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
    integration = min(step, found.integration or np.inf)
    return Observation(
        path,
        field.name,
        date,
        field.frame,
        (float(field.centre[0]), float(field.centre[1])),
        found.weighted_frequency / found.weight,
        found.weighted_width / found.weight,
        integration if integration <= LONGEST_INTEGRATION else 0.0,
    )
