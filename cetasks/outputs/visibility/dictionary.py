"""ceuvfit's result dictionary."""

from __future__ import annotations

import math

import numpy as np

from cetasks import __version__
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs.componentlist import Record, component_list
from cetasks.outputs.tables import JET_UNITS, jet_row

MAS = 1000.0  # in an arcsecond
FURTHER_UNITS = {"q": "Jy", "u": "Jy", "v": "Jy", "pol_angle": "deg", "inclination": "deg"}


def as_dictionary(result: VisibilityFit) -> Record:
    """What ceuvfit returns: 'converged', the components in 'results', and the rest in 'ce'."""
    fit, plane, quality, beam = result.mapped, result.plane, result.quality, result.plane.beam
    extras = {
        "version": __version__,
        "comptype": fit.arguments["comptype"],
        "seed": fit.arguments["seed"],
        "failure": plane.failure,
        "warnings": result.warnings + [f"No fit: {plane.failure}."] * bool(plane.failure),
        "flags": [list(component.flags) for component in plane.components],
        "jet": _jet(result),
        "jet_units": {"flux": "Jy", "east": "mas", "north": "mas", **JET_UNITS, **FURTHER_UNITS},
        "frequency": plane.frequency,
        "bins": [
            dict(zip(result.bins, row, strict=True))
            for row in zip(*(column.tolist() for column in result.bins.values()), strict=True)
        ],
        "time_scale": result.time_scale,
        "ncomp": len(plane.components),
        "nvis": result.nvis,
        "chi2": quality.chi2,
        "chi2_with_gains": quality.chi2_with_gains,
        "chi2_thermal": quality.scatter,
        "gainerror": quality.gain_error,
        "phaseerror": quality.phase_error,
        "noise": plane.noise,
        "beam": dict(vars(beam)) if beam else {},
        "scan": [step._asdict() for step in result.scan],
        "stop_reason": plane.record.stop_reason,
        "errormode": fit.arguments["errormode"],
        "total_flux": result.total_flux.value,
        "total_flux_error": result.total_flux.error,
    }
    return {"ce": extras, "converged": bool(plane.components), "results": sky_components(result)}


def sky_components(result: VisibilityFit) -> Record:
    """A component list's record of the shapes on the sky, without a beam."""
    records = component_list(result.mapped, deconvolved=True)
    for number, component in enumerate(result.plane.components):
        record = records[f"component{number}"]
        if not component.intrinsic.major:
            record["shape"] = {"direction": record["shape"]["direction"], "type": "Point"}
        elif result.has_disks:
            record["shape"]["type"] = "Disk"
        colours, flux = result.colours[number], record["flux"]
        for place, name in enumerate("quv", 1):
            flux["value"][place], flux["error"][place] = colours.get(name, (0.0, 0.0))
        if "index" in colours:
            index, error = colours["index"]
            record["spectrum"] |= {"type": "Spectral Index", "index": index, "error": error}
            # CASA 6.7 predicts varying Q and U from a list that lacks the other three indices.
            record["spectrum"]["stokesindex"] = np.array([index, 0, 0, 0])
        for of_a_map in ("sum", "beam"):
            record.pop(of_a_map, None)
    return records


def _jet(result: VisibilityFit) -> list[Record]:
    rows = [jet_row(number, result.plane, row) for number, row in enumerate(result.plane.jet)]
    for row, offset, errors in zip(rows, result.offsets, result.offset_errors, strict=True):
        for name, value, error in zip(("east", "north"), offset, errors, strict=True):
            row |= {name: MAS * float(value), f"{name}_error": MAS * float(error)}
    for row, colours in zip(rows, result.colours, strict=True):
        # An index that was not fitted is the model's zero, of unknown error.
        for name, (value, error) in {"index": (0.0, math.nan), **colours}.items():
            row |= {name: value, f"{name}_error": error}
    for row, (recurrence, tilt) in zip(rows, result.extras, strict=True):
        row["recurrence"] = recurrence
        if tilt:
            row["inclination"], row["inclination_error"] = tilt
    return rows
