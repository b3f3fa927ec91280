"""A fit to visibilities as text, for the command, the CASA log and the logfile."""

from __future__ import annotations

import math
import time

from cetasks.measure.result import Component, Measured
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs.tables import aligned, jet_lines
from cetasks.outputs.text import hours, one_line, signed_degrees, with_error

MOST_BINS = 50  # rows of the report
UNSEEN = 1e-4  # an axial ratio below this is what rounding leaves of a minor axis of zero
HEADINGS = {
    "flux": "flux (Jy)",
    "index": "spectral index",
    "q": "Q (Jy)",
    "u": "U (Jy)",
    "v": "V (Jy)",
}
HEADINGS |= {"pol_fraction": "polarised fraction", "pol_angle": "angle (deg)"}


def logfile_text(result: VisibilityFit) -> str:
    """The report under a time stamp and the warnings."""
    parts = [f"****** Fit performed at {time.ctime()}******\n"]
    parts += [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join([*parts, text(result)]) + "\n"


def text(result: VisibilityFit) -> str:
    """The whole report: the call, the scan over the number of components, and the overview."""
    fit = result.mapped
    given = [f"{name}={value!r}" for name, value in fit.arguments.items()]
    lon, lat = fit.image.reference
    lines = [
        one_line(f"ceuvfit({', '.join(given)})"),
        f"Phase centre: {hours(lon, 7)} {signed_degrees(lat, 6)} ({fit.image.frame})",
    ]
    if result.plane.failure:
        return "\n".join(
            [*lines, *fit.notes, f"No fit: {result.plane.failure}.", "*** FIT FAILED ***"]
        )
    if result.scan:
        rows = [[str(n), f"{chi2:.5g}", f"{criterion:.1f}"] for n, chi2, criterion in result.scan]
        lines += ["Scan over the number of components ---"]
        lines += aligned([["N", "chi2 with gains", "criterion"], *rows])
    return "\n".join([*lines, overview(result)])


def overview(result: VisibilityFit) -> str:
    """What the command prints."""
    fit, plane, quality = result.mapped, result.plane, result.quality
    unit, scale = fit.image.length_unit
    goodness = f"Reduced chi-squared {quality.chi2:.5g}"
    if quality.gain_error:
        goodness += (
            f", or {quality.chi2_with_gains:.5g} with station gains of {quality.gain_error:.2%} "
            f"and {quality.phase_error:.2g} deg rms"
        )
    if math.isfinite(quality.scatter):
        goodness += f"; the data's own scatter gives {quality.scatter:.4g}"
    size = "diameter" if result.has_disks else "FWHM"
    rows = [["#", "flux (Jy)", f"east ({unit})", f"north ({unit})", f"{size} ({unit})"]]
    for number, component in enumerate(plane.components):
        place = map(Measured, scale * result.offsets[number], scale * result.offset_errors[number])
        rows.append([str(number), *map(_shown, (component.flux, *place)), _shape(component, scale)])
    if result.extras[0].inclination:
        _add_column(rows, "inclination (deg)", [_shown(tilt) for _, tilt in result.extras if tilt])
    if fit.arguments["errormode"] == "refit":
        _add_column(rows, "recurrence", [f"{share:.0%}" for share, _ in result.extras])
    return "\n".join(
        [
            f"{one_line(fit.image.source or fit.image.path)}: {_shown(result.total_flux)} Jy in "
            f"{len(plane.components)} component(s), from {result.nvis} visibilities",
            f"{goodness}.",
            *fit.notes,
            *plane.notes,
            *aligned(rows),
            *_colour_lines(result),
            "Jet table, from the highest peak ---",
            *jet_lines(fit, plane)[1:],
            *_bin_lines(result),
        ]
    )


def _add_column(rows: list[list[str]], heading: str, cells: list[str]) -> None:
    for row, cell in zip(rows, [heading, *cells], strict=True):
        row.append(cell)


def _colour_lines(result: VisibilityFit) -> list[str]:
    if not (names := list(result.colours[0])):
        return []
    rows = [
        [str(n), *(_shown(own[name]) for name in names)] for n, own in enumerate(result.colours)
    ]
    title = f"Fluxes are at {(result.plane.frequency or 0) / 1e9:.6g} GHz ---"
    return [title, *aligned([["#", *(HEADINGS[name] for name in names)], *rows])]


def _bin_lines(result: VisibilityFit) -> list[str]:
    if not (bins := result.bins):
        return []
    names = [name for name in HEADINGS if name in bins]
    rows = [["#", f"MJD ({result.time_scale})", "GHz", *(HEADINGS[name] for name in names)]]
    for row, number in enumerate(bins["component"][:MOST_BINS]):
        fluxes = (_shown(Measured(bins[name][row], bins[f"{name}_error"][row])) for name in names)
        rows.append(
            [
                str(number),
                f"{bins['time'][row]:.6f}",
                f"{bins['frequency'][row] / 1e9:.10g}",
                *fluxes,
            ]
        )
    more = len(bins["component"]) - MOST_BINS
    rest = [f"and {more} more rows, which binfile would hold"] * (more > 0)
    return ["Fluxes in bins ---", *aligned(rows), *rest]


def _shown(measured: Measured) -> str:
    if math.isnan(measured.value):
        return "-"
    return with_error(measured) if measured.error else f"{measured.value:.5g} (fixed)"


def _shape(component: Component, scale: float) -> str:
    own = component.deconvolved
    assert own is not None
    size, errors = component.intrinsic.scaled(scale), own.errors.scaled(scale)
    if not size.major:
        return f"< {errors.major:.2g}" if errors.major else "point"
    major = _shown(Measured(size.major, errors.major))
    if size.minor == size.major:
        return major
    minor, pa = Measured(size.minor, errors.minor), Measured(size.pa, errors.pa)
    shown = (
        _shown(minor)
        if size.minor > UNSEEN * size.major or not minor.error
        else f"< {minor.error:.2g}"
    )
    return f"{major} x {shown} at {_shown(pa)} deg"
