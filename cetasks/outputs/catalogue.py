"""The catalogue: a table with one row for each component of each channel.

It is written as ECSV, CSV, VOTable or FITS, and is what cetrack reads. The manual describes
the columns. To add one, list it at the end of COLUMNS, since released columns keep their names,
meanings and places. Give its value in `_row`; or name it in OPTIONAL too, and let the task that
measures it put it in its rows.
"""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cetasks.core.model.gaussians import Ellipse, X, Y
from cetasks.core.model.sky import HELIOPROJECTIVE
from cetasks.measure.jet import from_reference
from cetasks.measure.result import Component, Fit, JetRow, PlaneFit
from cetasks.outputs.text import ascii_line, one_line
from cetasks.outputs.votable import write_votable

if TYPE_CHECKING:
    from astropy.table import Table

Row = dict[str, Any]

# A file's ending, and astropy's name for its format.
FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".vot": "votable", ".fits": "fits"}
# Each of these has a twin whose name ends in _err. The unit of peak and flux is the image's.
MEASURED = {
    "peak": None,
    "flux": None,
    "x": "pix",
    "y": "pix",
    "lon": "deg",
    "lat": "deg",
    "major": "arcsec",
    "minor": "arcsec",
    "pa": "deg",
    "deconv_major": "arcsec",
    "deconv_minor": "arcsec",
    "deconv_pa": "deg",
    "r": "mas",
    "eta": "deg",
    "size": "mas",
    "resolution_limit": "mas",
    "tb": "K",
}
Forms = dict[str, tuple[type, str | None]]  # each column's type and unit, by its name


def _with_errors(units: dict[str, str | None]) -> Forms:
    return {name + end: (float, unit) for name, unit in units.items() for end in ("", "_err")}


_SPECTRUM = _with_errors(
    {"index": None, "q": "Jy", "u": "Jy", "v": "Jy", "pol_fraction": None, "pol_angle": "deg"}
)
# Every column, in order.
COLUMNS: Forms = {
    "file": (str, None),
    "source": (str, None),
    "date": (str, None),
    "frequency": (float, "Hz"),
    "stokes": (str, None),
    "channel": (int, None),
    "component": (int, None),
    "frame": (str, None),
    **_with_errors(MEASURED),
    "lon_err": (float, "arcsec"),
    "lat_err": (float, "arcsec"),
    "ispoint": (bool, None),
    "tb_is_lower_limit": (bool, None),
    "flags": (str, None),
    "peak_unit": (str, None),
    "flux_unit": (str, None),
    "beam_major": (float, "arcsec"),
    "beam_minor": (float, "arcsec"),
    "beam_pa": (float, "deg"),
    "noise": (float, None),
    "errormode": (str, None),
    "paper_size": (float, "mas"),
    "paper_size_err": (float, "mas"),
    "point_flux": (float, None),
    "point_flux_err": (float, None),
    "size_limit": (float, "mas"),
    "excess_noise": (float, None),
    **_SPECTRUM,
    "shape": (str, None),
    **_with_errors({"east": "mas", "north": "mas"}),
    "velocity": (float, "km/s"),
    **_with_errors({"inclination": "deg"}),
    "recurrence": (float, None),
}
# Columns that a table has only if one of its rows does: what ceuvfit may measure besides.
OPTIONAL = {*_SPECTRUM, "shape", "inclination", "inclination_err", "recurrence"}
_UNKNOWN = Ellipse(math.nan, math.nan, math.nan)


def rows(fit: Fit) -> list[Row]:
    """A fit's rows, with every column that is not OPTIONAL, in plain values that JSON can hold."""
    found = [
        _row(fit, plane, number, component, jet)
        for plane in fit.planes
        for number, (component, jet) in enumerate(zip(plane.components, plane.jet, strict=True))
    ]
    kinds = {name: kind for name, (kind, _) in COLUMNS.items() if name not in OPTIONAL}
    return [{name: kind(row[name]) for name, kind in kinds.items()} for row in found]


def _row(fit: Fit, plane: PlaneFit, number: int, component: Component, jet: JetRow) -> Row:
    """One component's row. `number` counts within its channel, and what is unknown is NaN."""
    image, own, beam = fit.image, component.deconvolved, plane.beam or _UNKNOWN
    lon, lat = map(math.degrees, component.direction)
    measured: dict[str, Any] = {
        "peak": component.peak,
        "x": (component.gaussian[X], component.pixel_errors[0]),
        "y": (component.gaussian[Y], component.pixel_errors[1]),
        "lon": (
            lon if image.frame == HELIOPROJECTIVE else lon % 360,
            component.direction_errors[0],
        ),
        "lat": (lat, component.direction_errors[1]),
        **{name: getattr(jet, name) for name in MEASURED if hasattr(jet, name)},
        "paper_size": jet.paper_size,
        "point_flux": jet.point_flux,
    }
    measured["east"], measured["north"] = from_reference(component, image)
    own_errors = own.errors if own and own.kind in ("resolved", "limit") else _UNKNOWN
    for axis in ("major", "minor", "pa"):
        measured[axis] = getattr(component.size, axis), getattr(component.size_errors, axis)
        size = component.intrinsic if own else _UNKNOWN
        errors = _UNKNOWN if size.major and not size.minor else own_errors
        measured[f"deconv_{axis}"] = getattr(size, axis), getattr(errors, axis)
    return {
        "file": image.path,
        "source": image.source,
        "date": image.date,
        "frequency": plane.frequency or math.nan,
        "stokes": fit.stokes,
        "channel": plane.channel,
        "component": number,
        "frame": image.frame,
        **{name: value for name, (value, _) in measured.items()},
        **{f"{name}_err": abs(error) for name, (_, error) in measured.items()},
        "ispoint": not component.intrinsic.major,
        "tb_is_lower_limit": jet.unresolved,
        "flags": " ".join(component.flags),
        "peak_unit": image.brightness.peak_unit,
        "flux_unit": image.brightness.flux_unit,
        "beam_major": beam.major,
        "beam_minor": beam.minor,
        "beam_pa": beam.pa,
        "noise": plane.noise,
        "size_limit": jet.size_limit,
        "excess_noise": jet.excess_noise,
        "errormode": fit.arguments["errormode"],
        "velocity": plane.velocity,
    }


def as_table(found: list[Row]) -> Table:
    """Rows of one or many fits as an astropy table with units.

    The columns of peak and flux carry a unit only if all rows share it; `peak_unit` and `flux_unit`
    always name each row's own. Rows from an older journal lack the newest columns, which are NaN
    there.
    """
    from astropy import units
    from astropy.table import Column, Table

    absent = OPTIONAL.difference(*found)
    table = Table(
        [
            Column(np.array([row.get(name, math.nan) for row in found], kind), name, unit=unit)
            for name, (kind, unit) in COLUMNS.items()
            if name not in absent
        ]
    )
    fluxes = "flux", "flux_err", "point_flux", "point_flux_err"
    for key, names in ("peak", ("peak", "peak_err", "noise")), ("flux", fluxes):
        if len(shared := set(table[f"{key}_unit"])) == 1:
            # CASA's slash divides by one factor, and astropy's by all that follow.
            spelling = re.sub(r"/([A-Za-z]+)(\d?)", _as_power, str(shared.pop())).replace(".", " ")
            for name in names:
                table[name].unit = units.Unit(spelling, parse_strict="silent")
    return table


def _as_power(divisor: re.Match[str]) -> str:
    """A divisor such as /arcsec2 as a negative power: arcsec-2."""
    return f" {divisor[1]}-{divisor[2] or 1}"


def write_catalogue(fit: Fit, path: Path, suffix: str) -> None:
    """Write one fit's catalogue at `path`, in the format that `suffix` has in FORMATS."""
    write_table(as_table(rows(fit)), path, suffix)


def write_table(table: Table, path: Path, suffix: str) -> None:
    """Write any astropy table at `path`, in the format that `suffix` has in FORMATS.

    Text cells are made safe for that format. The caller's table is not changed.
    """
    table = table.copy()
    for column in [column for column in table.itercols() if column.dtype.kind == "U"]:
        cells = [_as_text(str(text), suffix) for text in np.ma.filled(column, "")]
        table[column.name] = np.array(cells, str)
    if suffix == ".fits":  # its header has no room for them
        table.meta.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # VOTable's list of units lacks the beam
        if suffix == ".vot":
            write_votable(table, path)
        else:
            table.write(str(path), format=FORMATS[suffix], overwrite=True)


def _as_text(text: str, suffix: str) -> str:
    """Text with no line break, which no spreadsheet takes for a formula, and ASCII for FITS."""
    text = ascii_line(text) if suffix == ".fits" else one_line(text)
    if suffix == ".csv" and text.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{text}"
    return text
