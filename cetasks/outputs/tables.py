"""The jet table, as text and as dictionary entries, and other aligned tables for people to read.

A jet table describes each component as VLBI papers do: flux, distance r and position angle eta from
the core, deconvolved size, resolution limit and brightness temperature. `measure.jet` computes it.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

from cetasks.measure.result import Fit, JetRow, Measured, PlaneFit
from cetasks.outputs.componentlist import Record
from cetasks.outputs.text import one_line, with_error

# The entries of a jet table after the flux, each of which has a twin `NAME_error`.
JET_UNITS = {
    "r": "mas",
    "eta": "deg",
    "size": "mas",
    "resolution_limit": "mas",
    "tb": "K",
    "paper_size": "mas",
}


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines of text, in left-aligned columns two spaces apart."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def jet_lines(fit: Fit, plane: PlaneFit) -> list[str]:
    """One channel's jet table as lines of text: a title, the headings, and a row a component.

    Lengths are in milliarcseconds or arcseconds, whichever suits the pixels.
    """
    unit, per_arcsec = fit.image.length_unit
    scale = per_arcsec / 1e3  # the rows are in milliarcseconds

    def shown(measured: Measured, scale: float = 1.0) -> str:
        if not math.isfinite(measured.value):
            return "-"
        scaled = Measured(measured.value * scale, measured.error * scale)
        return with_error(scaled) if measured.error else f"{scaled.value:.4g}"

    flux = f"flux ({fit.image.brightness.flux_unit})"
    rows = [["#", flux, f"r ({unit})", "eta (deg)", f"size ({unit})", "limit", "Tb (K)", "flags"]]
    for number, (row, component) in enumerate(zip(plane.jet, plane.components, strict=True)):
        tb = (
            f"> {row.tb.value:.1e}"
            if row.unresolved
            else f"{row.tb.value:.2e} +/- {row.tb.error:.0e}"
        )
        rows.append(
            [
                str(number),
                shown(row.flux),
                shown(row.r, scale),
                shown(row.eta) if row.r.value else "-",
                shown(row.size, scale)
                if row.size.value or not row.size.error > 0
                else f"< {row.size.error * scale:.2g}",
                f"{row.resolution_limit.value * scale:.2g}".replace("nan", "-"),
                tb if math.isfinite(row.tb.value) else "-",
                ",".join(component.flags),
            ]
        )
    if any(math.isfinite(row.point_flux.value) for row in plane.jet):
        rows[0][-1:-1] = ["point flux", "major axis"]
        for cells, row in zip(rows[1:], plane.jet, strict=True):
            limit = f"< {row.size_limit * scale:.2g}" if math.isfinite(row.size_limit) else "-"
            cells[-1:-1] = [shown(row.point_flux), limit]
    return [f"Jet table for channel {plane.channel}, from the highest peak ---", *aligned(rows)]


def batch_overview(table: Any) -> str:
    """What the command prints for many files: a line for each, from their joint catalogue."""
    by_file: dict[str, list[Any]] = {}
    for row in table:
        by_file.setdefault(row["file"], []).append(row)
    rows = [["file", "source", "date", "components", "total flux"]]
    for path, found in by_file.items():
        names = map(one_line, (os.path.basename(path), found[0]["source"], found[0]["date"][:10]))
        total = f"{sum(row['flux'] for row in found):.4g} {found[0]['flux_unit']}"
        rows.append([*names, str(len(found)), total])
    return "\n".join(aligned(rows))


def jet_row(number: int, plane: PlaneFit, row: JetRow) -> Record:
    """One entry of a result's ['ce']['jet'], in JET_UNITS. `number` counts through all channels."""
    record: Record = {"component": number, "channel": plane.channel}
    for name in ("flux", *JET_UNITS):
        value, error = getattr(row, name)
        record |= {name: float(value), f"{name}_error": abs(float(error))}
    return record | {
        "tb_is_lower_limit": row.unresolved,
        "point_flux": float(row.point_flux.value),
        "point_flux_error": float(row.point_flux.error),
        "size_limit": float(row.size_limit),
        "excess_noise": float(row.excess_noise),
    }
