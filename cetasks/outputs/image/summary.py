"""imfit's `summary` file: a fixed-width table with a row for each component of each channel."""

from __future__ import annotations

import math

from cetasks.core.model.gaussians import Ellipse
from cetasks.measure.result import Component, Fit, PlaneFit
from cetasks.outputs.componentlist import POINT_SIZE


def summary_text(fit: Fit) -> str:
    """The table, under two comment lines that give the columns' units and names."""
    has_beam = any(plane.beam for plane, _ in fit.components)
    rows = [_cells(fit, plane, component, has_beam) for plane, component in fit.components]
    widths = [max(map(len, cell)) + 1 for cell in rows[0]]
    lines = []
    for part, start in (1, "#       "), (0, "#  Plane"):
        lines.append(
            start + "".join(c[part].rjust(w) for c, w in zip(rows[0], widths, strict=True))
        )
    for (plane, _), row in zip(fit.components, rows, strict=True):
        cells = (f" {cell[2]}".rjust(width) for cell, width in zip(row, widths, strict=True))
        lines.append(f"{plane.channel:8d}{''.join(cells)}")
    return " \n".join(lines) + " \n"


def _cells(
    fit: Fit, plane: PlaneFit, component: Component, has_beam: bool
) -> list[tuple[str, str, str]]:
    """One row, as the name, the unit and the text of each column after the channel's."""
    brightness, frame = fit.image.brightness, fit.image.casa_frame
    lon, lat = ("RA", "Dec") if frame in ("J2000", "B1950") else ("Long", "Lat")
    east, north = component.direction_errors
    cells = [
        (fit.stokes, brightness.flux_unit, f"{component.flux.value:+.5e}"),
        (f"{fit.stokes}err", brightness.flux_unit, f"{component.flux.error:.6e}"),
        ("Peak", brightness.peak_unit, f"{component.peak.value:+.5e}"),
        ("PeakErr", brightness.peak_unit, f"{component.peak.error:.6e}"),
        (lon + frame, "deg", f"{math.degrees(component.direction[0]):+.13e}"),
        (lat + frame, "deg", f"{math.degrees(component.direction[1]):+.13e}"),
        (f"{lon}{frame}err", "arcsec", f"{east:.10e}"),
        (f"{lat}{frame}err", "arcsec", f"{north:.10e}"),
        *_shape("Con", component.size, component.size_errors),
    ]
    if has_beam:
        own, nothing = component.deconvolved, Ellipse(0, 0, 0)
        size = Ellipse(POINT_SIZE, POINT_SIZE, 0) if own and own.kind == "limit" else nothing
        cells += _shape(
            "Decon", own.size if own and own.size.major else size, own.errors if own else nothing
        )
    if plane.frequency is not None:
        cells.append(("Freq", "GHz", f"{plane.frequency:.9e}"))  # imfit labels its hertz so
    return cells


def _shape(prefix: str, size: Ellipse, errors: Ellipse) -> list[tuple[str, str, str]]:
    """The six cells of an ellipse and its errors, with names that begin with `prefix`."""
    return [
        (f"{prefix}Maj", "arcsec", f"{size.major:.6e}"),
        (f"{prefix}Min", "arcsec", f"{size.minor:.6e}"),
        (f"{prefix}PA", "deg", f"{size.pa:+.5e}"),
        (f"{prefix}MajErr", "arcsec", f"{errors.major:.6e}"),
        (f"{prefix}MinErr", "arcsec", f"{errors.minor:.6e}"),
        (f"{prefix}PAErr", "deg", f"{errors.pa:.6e}"),
    ]
