"""Small aligned tables for people to read."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

from cetasks.core.model.gaussians import CENTRE
from cetasks.measure.result import Fit, Measured, PlaneFit
from cetasks.outputs.text import one_line, with_error


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def scan_lines(plane: PlaneFit) -> list[str]:
    if not plane.record.scan:
        return []
    rows = [["N", "S_prod^(1/6)", "residual mean", "deviation", "maximum", "criterion"]]
    for step in plane.record.scan:
        numbers = [f"{n:.3e}" for n in (step.sprod_sixth_root, step.mean, step.std, step.max)]
        rows.append([str(step.ncomp), *numbers, f"{step.criterion:.1f}"])
    return ["Scan over the number of components ---", *aligned(rows), ""]


def jet_lines(fit: Fit, plane: PlaneFit) -> list[str]:
    """Lengths are in milliarcseconds or arcseconds, whichever suits the pixels."""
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
                shown(row.size, scale),
                f"{row.resolution_limit.value * scale:.2g}".replace("nan", "-"),
                tb if math.isfinite(row.tb.value) else "-",
                ",".join(component.flags),
            ]
        )
    return [f"Jet table for channel {plane.channel}, from the highest peak ---", *aligned(rows)]


def overview(fit: Fit) -> str:
    """What the command prints for one image."""
    unit, lines = fit.image.brightness.peak_unit, []
    length, scale = fit.image.length_unit
    for plane in (plane for plane in fit.planes if plane.components):
        rows = [["#", f"peak ({unit})", "x (pixel)", "y (pixel)", f"FWHM ({length})", "PA (deg)"]]
        for number, component in enumerate(plane.components):
            x, y = map(Measured, component.gaussian[CENTRE], component.pixel_errors)
            size = component.size.scaled(scale)
            axes = f"{size.major:.4g} x {size.minor:.4g}"
            rows.append(
                [str(number), *map(with_error, (component.peak, x, y)), axes, f"{size.pa:.1f}"]
            )
        total = sum(component.flux.value for component in plane.components)
        lines += [
            f"{one_line(fit.image.source or fit.image.path)}, channel {plane.channel}: "
            f"{total:.4g} {fit.image.brightness.flux_unit} in {len(plane.components)} "
            f"component(s), residual rms {math.sqrt(plane.rss / plane.pixels):.3g} {unit}",
            *[f"Zero level: {with_error(plane.offset)} {unit}"] * fit.arguments["dooff"],
            *plane.notes,
            *aligned(rows),
            *jet_lines(fit, plane),
        ]
    return "\n".join(lines)


def batch_overview(table: Any) -> str:
    """What the command prints for many images."""
    by_file: dict[str, list[Any]] = {}
    for row in table:
        by_file.setdefault(row["file"], []).append(row)
    rows = [["file", "source", "date", "components", "total flux"]]
    for path, found in by_file.items():
        names = map(one_line, (os.path.basename(path), found[0]["source"], found[0]["date"][:10]))
        total = f"{sum(row['flux'] for row in found):.4g} {found[0]['flux_unit']}"
        rows.append([*names, str(len(found)), total])
    return "\n".join(aligned(rows))
