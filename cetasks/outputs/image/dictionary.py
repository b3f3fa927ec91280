"""imfit's result dictionary, with all that imfit lacks under the key 'ce'."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from cetasks import __version__
from cetasks.core.model.gaussians import CENTRE, Ellipse
from cetasks.core.model.sky import ARCSEC
from cetasks.core.search.record import SearchRecord
from cetasks.measure.result import Component, Fit, JetRow, Measured, PlaneFit

Record = dict[str, Any]

VANISHING = 1e-60  # imfit's size for a point source whose errors are its upper limits
JET_UNITS = {
    "r": "mas",
    "eta": "deg",
    "size": "mas",
    "resolution_limit": "mas",
    "tb": "K",
    "paper_size": "mas",
}
COVARIANCE_ORDER = ["peak", "x", "y", "major", "minor", "pa"]


def as_dictionary(fit: Fit) -> Record:
    result: Record = {
        "converged": np.array([bool(plane.components) for plane in fit.planes]),
        "pixelsperarcsec": 1 / np.abs(fit.image.increments),
        "results": component_list(fit, deconvolved=False),
    }
    if any(plane.beam for plane, _ in fit.components):
        result["deconvolved"] = component_list(fit, deconvolved=True)
    if fit.arguments["dooff"]:
        offsets = np.array([plane.offset for plane in fit.planes])
        for key, values in zip(("zerooff", "zeroofferr"), offsets.T, strict=True):
            result[key] = {"unit": fit.image.brightness.peak_unit, "value": values.copy()}
    result["ce"] = _extras(fit)
    return dict(sorted(result.items()))


def component_list(fit: Fit, *, deconvolved: bool) -> Record:
    records: Record = {
        f"component{number}": _component(fit, plane, component, deconvolved)
        for number, (plane, component) in enumerate(fit.components)
    }
    return records | {"nelements": len(records)}


def _quantity(value: float, unit: str) -> Record:
    return {"unit": unit, "value": float(value)}


def _component(fit: Fit, plane: PlaneFit, component: Component, deconvolved: bool) -> Record:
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
            size = own.size if own.kind == "resolved" else Ellipse(VANISHING, VANISHING, 0)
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
        "refer": fit.image.frame,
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


def _extras(fit: Fit) -> Record:
    settings = ("method", "objective", "errormode", "comptype", "seed")
    rows = [(plane, row) for plane in fit.planes for row in plane.jet]
    return {
        "version": __version__,
        **{name: fit.arguments[name] for name in settings},
        "warnings": fit.all_warnings,
        "flags": [list(component.flags) for _, component in fit.components],
        "jet": [jet_row(number, *pair) for number, pair in enumerate(rows)],
        "jet_units": {"flux": fit.image.brightness.flux_unit, **JET_UNITS},
        "covariance_order": list(COVARIANCE_ORDER),
        "planes": [_plane(plane) for plane in fit.planes],
    }


def jet_row(number: int, plane: PlaneFit, row: JetRow) -> Record:
    record: Record = {"component": number, "channel": plane.channel}
    for name in ("flux", *JET_UNITS):
        value, error = getattr(row, name)
        record |= {name: float(value), f"{name}_error": abs(float(error))}
    return record | {"tb_is_lower_limit": row.unresolved}


def _plane(plane: PlaneFit) -> Record:
    return {
        "channel": plane.channel,
        "ncomp": len(plane.components),
        "failure": plane.failure,
        "npixels": plane.pixels,
        "rss": plane.rss,
        "noise": plane.noise,
        "covariance": np.empty((0, 0)) if plane.covariance is None else plane.covariance,
        **search_entries(plane.record),
    }


def search_entries(record: SearchRecord) -> Record:
    entries: Record = {}
    if record.scan:
        entries |= {"scan": list(map(asdict, record.scan)), "stop_reason": record.stop_reason}
    if record.history is not None:
        entries["history"] = asdict(record.history)
    if record.classic is not None:
        entries["classic"] = asdict(record.classic)
        entries["history"] = {"runs": entries["classic"].pop("runs")}
    return entries
