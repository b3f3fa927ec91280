"""cefit's result: imfit's dictionary, with everything that imfit lacks under the key 'ce'.

Nothing new goes under 'results' or 'deconvolved', so that scripts written for imfit read them
unchanged.
"""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from cetasks import __version__
from cetasks.core.search.record import SearchRecord
from cetasks.measure.result import Fit, PlaneFit
from cetasks.outputs.componentlist import Record, component_list
from cetasks.outputs.tables import JET_UNITS, jet_row

COVARIANCE_ORDER = ["peak", "x", "y", "major", "minor", "pa"]


def as_dictionary(fit: Fit) -> Record:
    """What `cefit` returns for one image.

    As in imfit, 'converged' has an entry for each channel, 'deconvolved' is there only if a fitted
    channel has a beam, and 'zerooff' and 'zeroofferr' only with `dooff`.
    """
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


def _extras(fit: Fit) -> Record:
    """The entry 'ce': the settings, warnings, flags, jet table and details of each channel."""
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


def _plane(plane: PlaneFit) -> Record:
    """One channel's entry in ['ce']['planes']."""
    return {
        "channel": plane.channel,
        "ncomp": len(plane.components),
        "failure": plane.failure,
        "warnings": list(plane.warnings),
        "npixels": plane.pixels,
        "rss": plane.rss,
        "noise": plane.noise,
        "covariance": np.empty((0, 0)) if plane.covariance is None else plane.covariance,
        **search_entries(plane.record),
    }


def search_entries(record: SearchRecord) -> Record:
    """How the search went: the scan over N, the objective's history and the classic runs."""
    entries: Record = {}
    if record.scan:
        entries |= {"scan": list(map(asdict, record.scan)), "stop_reason": record.stop_reason}
    if record.history is not None:
        entries["history"] = asdict(record.history)
    if record.classic is not None:
        entries["classic"] = asdict(record.classic)
        entries["history"] = {"runs": entries["classic"].pop("runs")}
    return entries
