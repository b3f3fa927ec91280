"""Short tables about a fit to a map: what the command prints, and the scan over N."""

from __future__ import annotations

import math

from cetasks.core.model.gaussians import CENTRE
from cetasks.measure.result import Fit, Measured, PlaneFit
from cetasks.outputs.tables import aligned, jet_lines
from cetasks.outputs.text import one_line, with_error


def overview(fit: Fit) -> str:
    """What the command prints for one image: each channel's totals, components and jet table."""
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


def scan_lines(plane: PlaneFit) -> list[str]:
    """A table of the fit's quality at each number of components tried; empty without a scan."""
    if not plane.record.scan:
        return []
    rows = [["N", "S_prod^(1/6)", "residual mean", "deviation", "maximum", "criterion"]]
    for step in plane.record.scan:
        numbers = [f"{n:.3e}" for n in (step.sprod_sixth_root, step.mean, step.std, step.max)]
        rows.append([str(step.ncomp), *numbers, f"{step.criterion:.1f}"])
    return ["Scan over the number of components ---", *aligned(rows), ""]
