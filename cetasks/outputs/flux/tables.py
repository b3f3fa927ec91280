"""The two tables of ceflux, and its report. The manual describes the columns."""

from __future__ import annotations

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from cetasks.core.image.photometry.field import Flag
from cetasks.core.model.gaussians import Array
from cetasks.measure.flux.result import Photometry
from cetasks.measure.flux.sources import summarise
from cetasks.measure.result import Measured
from cetasks.outputs.text import one_line, with_error

MOST_REPORTED = 50  # sources; the rest are in the table
_UNITS = {"ra": "deg", "dec": "deg", "pa": "deg", "pol_angle": "deg", "velocity": "km/s"}
_UNITS |= dict.fromkeys(("ra_err", "dec_err", "major", "minor"), "arcsec")


def flux_table(found: Photometry) -> Table:
    """A row for each target in each plane, target after target."""
    fluxes, count = found.fluxes, len(found.names)
    columns = {"name": np.repeat(np.array(found.names, str), len(found.planes))}
    for key in "file", "date", "mjd", "frequency", "velocity", "channel", "stokes":
        columns[key] = np.tile([getattr(plane, key) for plane in found.planes], count)
    measured = {
        "flux": fluxes.flux,
        "flux_err": fluxes.total_error,
        "noise": fluxes.noise,
        "detected": found.detected,
        "limit": found.limits,
        "flags": _words(fluxes.flags),
    }
    return _table(columns | {key: value.T.ravel() for key, value in measured.items()}, found.unit)


def source_table(found: Photometry) -> Table:
    """A row for each target."""
    lon, lat = np.degrees(found.directions.T)
    errors = np.sqrt(found.covariance[:, [0, 1], [0, 1]].T)
    errors[errors == 0] = np.nan
    columns = {"name": np.array(found.names, str), "ra": lon % 360, "dec": lat}
    columns |= {"ra_err": errors[0], "dec_err": errors[1]}
    shapes, shape_errors = found.shapes()
    for axis, key in enumerate(("major", "minor", "pa")):
        columns |= {key: shapes[:, axis], f"{key}_err": shape_errors[:, axis]}
    summary, flags = summarise(found.planes, found.fluxes, found.threshold)
    columns |= summary | {"detections": found.detected.sum(axis=0)}
    flags |= {"not_fitted": found.kept, "on_bound": found.on_bound}
    words = [
        " ".join([*of_planes.split(), *(name for name in flags if flags[name][row])])
        for row, of_planes in enumerate(_words(np.bitwise_or.reduce(found.fluxes.flags)))
    ]
    return _table(columns | {"flags": np.array(words, str)}, found.unit)


def _words(flags: Array) -> Array:
    codes, which = np.unique(flags, return_inverse=True)
    words = [" ".join(str(flag.name).lower() for flag in Flag if code & flag) for code in codes]
    return np.array(words, str)[which].reshape(flags.shape)


def _table(columns: dict[str, Array], flux_unit: str) -> Table:
    """Numbers that are not finite become masked cells."""
    flux_unit = flux_unit.replace(".", " ")
    units = _UNITS | {
        "flux": flux_unit,
        "limit": flux_unit,
        "noise": f"{flux_unit} beam-1".replace("/s", " s-1"),
    }
    made = []
    for name, values in columns.items():
        unit = (
            "Hz" if "frequency" in name else units.get(name, units.get(name.removesuffix("_err")))
        )
        if values.dtype.kind == "f":
            unknown = ~np.isfinite(values)
            values = np.where(unknown, np.nan, values)
            made.append(MaskedColumn(values, name, unknown, np.nan, unit=unit, copy=False))
        else:
            made.append(Column(values, name, copy=False))
    return Table(made, copy=False)


def report(found: Photometry, sources: Table) -> str:
    """A line for each source, with fluxes in thousandths of their unit."""
    images = len({plane.file for plane in found.planes})
    heading = f"{len(sources)} target(s) in {len(found.planes)} plane(s) of {images} image(s)"
    shown = {name: np.asarray(sources[name])[:MOST_REPORTED] for name in sources.colnames}
    text = {"name": [one_line(name) for name in shown["name"]]}
    for key, title, scale in (
        ("flux", f"weighted mean (m{found.unit})", 1e3),
        ("index", "index", 1),
        ("pol_fraction", "polarised (%)", 100),
        ("pol_angle", "angle (deg)", 1),
    ):
        if key in shown:
            pairs = zip(scale * shown[key], scale * shown[f"{key}_err"], strict=True)
            text[title] = [with_error(Measured(*p)) if np.isfinite(p).all() else "-" for p in pairs]
    if shown["major"].any():
        pairs = zip(shown["major"], shown["minor"], strict=True)
        text["size (arcsec)"] = [f"{a:.3g} x {b:.3g}" if a else "-" for a, b in pairs]
    if "chi2" in shown:
        pairs = zip(shown["chi2"], shown["chi2_dof"], strict=True)
        text["chi2/dof"] = [f"{chi2:.1f}/{dof}" if dof else "-" for chi2, dof in pairs]
    text |= {"detections": list(map(str, shown["detections"])), "flags": list(shown["flags"])}
    cells = [[title, *column] for title, column in text.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)] * bool(len(sources))
    rest = max(len(sources) - MOST_REPORTED, 0)
    return "\n".join([heading, *lines, *[f"and {rest} more"] * bool(rest)])
