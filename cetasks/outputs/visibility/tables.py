"""ceuvfit's tables: the catalogue with its further columns, and the fluxes in bins."""

from __future__ import annotations

from pathlib import Path

from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs import catalogue

BIN_UNITS = {"component": None, "time": "d", "frequency": "Hz"}  # the rest are in Jy


def catalogue_rows(result: VisibilityFit) -> list[catalogue.Row]:
    """The rows of cefit's catalogue, with what only ceuvfit measures."""
    rows = catalogue.rows(result.mapped)
    for row, colours, (recurrence, tilt) in zip(rows, result.colours, result.extras, strict=True):
        row["recurrence"] = recurrence
        if tilt:
            row["inclination"], row["inclination_err"] = tilt
        for name, (value, error) in colours.items():
            row |= {name: value, f"{name}_err": error}
        if result.has_disks:
            row["shape"] = "disk"
    return rows


def write_catalogue(result: VisibilityFit, path: Path, suffix: str) -> None:
    catalogue.write_table(catalogue.as_table(catalogue_rows(result)), path, suffix)


def write_bins(result: VisibilityFit, path: Path, suffix: str) -> None:
    """Write `result.bins` with units, in the catalogue format that `suffix` names."""
    from astropy.table import Table

    table = Table(result.bins, units={name: BIN_UNITS.get(name, "Jy") for name in result.bins})
    table["time"].description = f"MJD ({result.time_scale}) at the telescope"
    catalogue.write_table(table, path, suffix)
