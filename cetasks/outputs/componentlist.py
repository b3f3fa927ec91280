"""Fitted components as a CASA component list: the record in a result, and the table on disk.

The record has the keys and units of imfit's 'results' and 'deconvolved', so that
`componentlist.fromrecord` and scripts written for imfit read it. Axes are FWHM in arcseconds,
position angles are degrees from north through east, and directions are radians.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import CENTRE, Ellipse
from cetasks.core.model.sky import ARCSEC
from cetasks.measure.result import Component, Fit, Measured, PlaneFit
from cetasks.outputs.staging import EMPTY_TABLE_BYTES, require_room

Record = dict[str, Any]

# In arcseconds: the size that imfit gives a point source whose size errors are its upper limits.
POINT_SIZE = 1e-60


def component_list(fit: Fit, *, deconvolved: bool) -> Record:
    """The record {'component0': ..., 'nelements': N} of all channels' components, in order.

    Sizes and peaks are as fitted, or with the beam removed if `deconvolved`.
    """
    records: Record = {
        f"component{number}": _component(fit, plane, component, deconvolved)
        for number, (plane, component) in enumerate(fit.components)
    }
    return records | {"nelements": len(records)}


def _component(fit: Fit, plane: PlaneFit, component: Component, deconvolved: bool) -> Record:
    """One component's record. Which keys it has depends on the deconvolution, as in imfit."""
    brightness, own = fit.image.brightness, component.deconvolved
    fluxes = np.zeros((2, 4))
    fluxes[:, {"Q": 1, "U": 2, "V": 3}.get(fit.stokes, 0)] = component.flux
    frequency = 1.0 if plane.frequency is None else plane.frequency / 1e9
    record: Record = {
        "flux": {
            "error": fluxes[1],
            "polarisation": "Stokes",
            "unit": brightness.flux_unit,
            "value": fluxes[0],
        },
        "label": "",
        "shape": {"direction": _direction(fit, component), "type": "Point"},
        "spectrum": {
            "channel": plane.channel,
            "frequency": {
                "m0": _quantity(frequency, "GHz"),
                "refer": fit.image.spectral_frame or "LSRK",
                "type": "frequency",
            },
            "type": "Constant",
        },
        "sum": _quantity(component.pixel_sum, brightness.peak_unit),
    }
    peak: Measured | None = component.peak
    if not deconvolved or own is None:
        record["shape"] |= _axes(component.size, component.size_errors)
    else:
        peak = own.peak
        if own.kind in ("resolved", "limit"):
            size = own.size if own.kind == "resolved" else Ellipse(POINT_SIZE, POINT_SIZE, 0)
            record["shape"] |= _axes(size, own.errors)
    if not deconvolved:
        record["pixelcoords"] = component.gaussian[CENTRE].copy()
    if peak is not None:
        record["peak"] = {"error": float(peak.error), **_quantity(peak.value, brightness.peak_unit)}
    if own is not None and plane.beam is not None:
        record["ispoint"] = own.kind != "resolved"
        if record["shape"]["type"] == "Gaussian":
            record["beam"] = _beam(fit, plane.beam)
    return dict(sorted(record.items()))


def _direction(fit: Fit, component: Component) -> Record:
    east, north = component.direction_errors
    return {
        "error": {"latitude": _quantity(north, "arcsec"), "longitude": _quantity(east, "arcsec")},
        "m0": _quantity(component.direction[0], "rad"),
        "m1": _quantity(component.direction[1], "rad"),
        "refer": fit.image.casa_frame,
        "type": "direction",
    }


def _axes(size: Ellipse, errors: Ellipse) -> Record:
    return {
        "majoraxis": _quantity(size.major, "arcsec"),
        "majoraxiserror": _quantity(errors.major, "arcsec"),
        "minoraxis": _quantity(min(size.minor, size.major), "arcsec"),
        "minoraxiserror": _quantity(errors.minor, "arcsec"),
        "positionangle": _quantity(size.pa, "deg"),
        "positionangleerror": _quantity(errors.pa, "deg"),
        "type": "Gaussian",
    }


def _beam(fit: Fit, beam: Ellipse) -> Record:
    return {
        "beamarcsec": {
            "major": _quantity(beam.major, "arcsec"),
            "minor": _quantity(beam.minor, "arcsec"),
            "positionangle": _quantity(beam.pa, "deg"),
        },
        "beampixels": beam.area / fit.image.pixel_size**2,
        "beamster": beam.area * ARCSEC**2,
    }


def _quantity(value: float, unit: str) -> Record:
    return {"unit": unit, "value": float(value)}


def write_component_list(fit: Fit, path: Path) -> None:
    """Write the components as fitted (convolved with the beam), as imfit's `complist` does."""
    write_record(component_list(fit, deconvolved=False), path)


def write_record(record: Record, path: Path) -> None:
    """Write a record of `component_list` as a CASA table at `path`."""
    # The tool can hold a unit such as Jy.km/s but refuses to be built with it, so the list is
    # built in Jy and its column of units is set afterwards.
    fluxes = [record[f"component{number}"]["flux"] for number in range(record["nelements"])]
    units = [flux["unit"] for flux in fluxes]
    for flux in fluxes:
        flux["unit"] = "Jy"
    with Session() as session:
        target = session.writable(str(path))
        require_room(target, EMPTY_TABLE_BYTES + 1000 * len(units))
        components, table = session.tool("componentlist"), session.tool("table")
        components.fromrecord(record)
        components.rename(target, log=False)
        components.close(log=False)
        if set(units) != {"Jy"}:
            table.open(target, nomodify=False)
            table.putcol("Flux_Unit", units)
