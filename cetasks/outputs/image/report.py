"""cefit's report, for the CASA log and the logfile.

Scripts parse imfit's logfile, so its labels, spacing and choice of units are kept. What cefit adds
(warnings, the scan over N and the jet table) stands on lines of its own.
"""

from __future__ import annotations

import math
import time

from scipy import constants

from cetasks.core.model.gaussians import CENTRE, Ellipse
from cetasks.core.model.sky import HELIOPROJECTIVE
from cetasks.measure.result import Component, Fit, Measured, PlaneFit
from cetasks.outputs import text
from cetasks.outputs.frames import EQUATORIAL
from cetasks.outputs.image.overview import scan_lines
from cetasks.outputs.tables import jet_lines

ITEM = "       --- "  # how imfit begins each value's line


def logfile_text(fit: Fit) -> str:
    """The whole logfile: the date, the heading, and each channel's report.

    Warnings come before the channels' details, because a failed fit's file must end as imfit's
    does, with "*** FIT FAILED ***".
    """
    parts = [f"****** Fit performed at {time.ctime()}******\n", heading(fit)]
    parts += fit.notes + [f"Warning: {warning}" for warning in fit.all_warnings]
    parts += [plane_text(fit, plane) for plane in fit.planes]
    return "\n".join(parts) + "\n"


def heading(fit: Fit) -> str:
    """The "Input parameters" block, and a line with the settings that imfit does not have."""
    given = fit.arguments
    first, last = fit.channels[0], fit.channels[-1]
    items = {
        "imagename:": fit.image.path,
        "region:": given["box"] or (given["region"] if isinstance(given["region"], str) else ""),
        "channel:": str(given["chans"]) or (first if first == last else f"{first}~{last}"),
        "stokes:": fit.stokes,
        "mask:": given["mask"],
        "include pixel range:": _range(given["includepix"]),
        "exclude pixel range:": _range(given["excludepix"]),
    }
    lines = ["Input parameters ---"]
    lines += [f"{ITEM}{name:<20} {text.one_line(str(value))}" for name, value in items.items()]
    if fit.estimates:
        lines += [f"{ITEM}initial estimates:   Peak, X, Y, a, b, PA"]
        lines += [" " * 32 + text.one_line(line) for line in fit.estimates]
    names = ("ncomp", "comptype", "method", "objective", "errormode", "seed")
    return "\n".join([*lines, "cefit: " + ", ".join(f"{n}={given[n]!r}" for n in names), ""])


def plane_text(fit: Fit, plane: PlaneFit) -> str:
    """One channel's report: statistics, then each component's position, sizes and flux.

    The jet table is left out of a plain fit of one unflagged component, as imfit would make it.
    """
    lines = [f"*** Details of fit for channel number {plane.channel}"]
    lines.append(f"Number of pixels used in fit: {plane.pixels}")
    unit = fit.image.brightness.image_unit
    if plane.statistics is None:
        if math.isfinite(plane.noise):
            lines.append(f"No detection. Local noise, for an upper limit: {plane.noise:g} {unit}")
        return "\n".join([*lines, "*** FIT FAILED ***"])
    lines.append("Input and residual image statistics (a rough guide to the goodness of fit)")
    for label, field in ("Standard deviation", "deviation"), ("RMS", "rms"):
        for image, statistics in zip(("input", "residual"), plane.statistics, strict=True):
            lines.append(f"{ITEM}{label} of {image} image: {getattr(statistics, field):g} {unit}")
    lines.append("")
    if fit.arguments["dooff"]:
        lines.append(
            f"Zero level offset fit: {plane.offset.value:g} +/- {plane.offset.error:g} {unit}"
        )
    name = text.one_line(fit.image.path.rpartition("/")[2])
    for number, component in enumerate(plane.components):
        lines.append(f"Fit on {name} component {number}")
        lines += _position(fit, component) + _sizes(plane, component) + _flux(fit, plane, component)
        lines += _spectrum(plane.frequency or 1e9)  # imfit's stand-in, as in the dictionary
    lines += plane.notes + scan_lines(plane)
    if (
        len(plane.components) > 1
        or any(component.flags for component in plane.components)
        or any(math.isfinite(row.point_flux.value) for row in plane.jet)
        or str(fit.arguments["ncomp"]) != "0"
    ):
        lines += [*jet_lines(fit, plane), ""]
    return "\n".join(lines)


def _spectrum(hertz: float) -> list[str]:
    wavelength = _scaled(constants.c / hertz, {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6})
    frequency = _scaled(hertz, {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1})
    return ["Spectrum ---", f"      --- frequency:        {frequency} ({wavelength})", ""]


def _range(values: list[float]) -> str:
    return f"[<{','.join(f'{value:g}' for value in values)}>]" if values else "[]"


def _unit_for(value: float, units: dict[str, float]) -> tuple[str, float]:
    """The name and size of the first of `units` that the value reaches, or else of the last."""
    fitting = (item for item in units.items() if abs(value) >= item[1])
    return next(fitting, list(units.items())[-1])


def _scaled(value: float, units: dict[str, float]) -> str:
    unit, size = _unit_for(value, units)
    return f"{value / size:#.7g} {unit}"


def _position(fit: Fit, component: Component) -> list[str]:
    """The "Position" block: world coordinates and pixels, to the precision of their errors."""
    (lon, lat), (east, north) = component.direction, component.direction_errors
    equatorial = fit.image.frame in EQUATORIAL
    finest = 1e-3 * fit.image.pixel_size
    errors = [e for e in (east, north) if e > 1e-6 * finest] or [finest]
    along = east / max(math.cos(lat), 1e-9) / (15 if equatorial else 1)
    places = max(text.decimals(0, *errors), 1)
    fine = max(text.decimals(0, min(errors) / 15), 1) if equatorial else places
    if equatorial:
        names, first = ("ra:   ", "dec:"), text.hours(lon, fine)
    elif fit.image.frame == HELIOPROJECTIVE:  # an offset from the Sun's centre, with its sign
        names, first = ("long:", "lat:"), text.signed_degrees(lon, fine, 3)
    else:
        degrees = text.sexagesimal(math.degrees(lon) % 360, fine, ".", 3, 360)
        names, first = ("long:", "lat:"), f"+{degrees}"
    unit = "s" if equatorial else "arcsec"
    spreads = (
        f"+/- {along:.{fine}f} {unit} ({east:.{fine}f} arcsec along great circle)",
        f"+/- {north:.{fine}f} arcsec",
    )
    fixed = ["x" in component.fixed, "y" in component.fixed]
    values = first, text.signed_degrees(lat, fine, 3)
    lines = ["Position ---"]
    for name, value, spread, held in zip(names, values, spreads, fixed, strict=True):
        lines.append(f"{ITEM}{name} {value} {'(fixed)' if held else spread}")
    places = max(min(text.decimals(0, *component.pixel_errors), 8), 2)
    pixels = zip(component.gaussian[CENTRE], component.pixel_errors, strict=True)
    for name, pixel, held in zip(names, pixels, fixed, strict=True):
        value = (
            f"{pixel[0]:.2f} (fixed)"
            if held
            else f"{text.with_error(Measured(*pixel), places)} pixels"
        )
        lines.append(f"{ITEM}{name.strip():<4} {value}")
    return [*lines, ""]


def _axes(size: Ellipse, errors: Ellipse) -> list[str]:
    """The lines of an ellipse's axes and position angle. A value with no error is "fixed"."""
    units = {"deg": 3600, "arcmin": 60, "arcsec": 1, "marcsec": 1e-3, "uarcsec": 1e-6}
    unit, scale = _unit_for(size.major, units)
    places = text.decimals(size.major / scale, errors.major / scale, errors.minor / scale)
    lines = []
    for name, value, error in (
        ("major", size.major, errors.major),
        ("minor", size.minor, errors.minor),
    ):
        shown = f"{text.with_error(Measured(value / scale, error / scale), places)} {unit}"
        shown = shown if error else f"{value / scale:.{places}f} {unit} (fixed)"
        lines.append(f"{ITEM}{name} axis FWHM:     {shown}")
    angle = f"{text.with_error(Measured(size.pa, errors.pa))} deg"
    return [*lines, f"{ITEM}position angle: {angle if errors.pa else f'{size.pa:.1f}deg (fixed)'}"]


def _sizes(plane: PlaneFit, component: Component) -> list[str]:
    """The blocks on the fitted size, the beam and the deconvolved size."""
    beam, own = plane.beam, component.deconvolved
    lines = [f"Image component size{' (convolved with beam)' if beam else ''} ---"]
    lines += _axes(component.size, component.size_errors)
    if set(component.fixed) & {"a", "b"} == {"b"}:
        lines.append("AXIAL RATIO WAS HELD FIXED DURING THE FIT")
    lines.append("")
    if beam is None or own is None:
        return lines
    places = max(2, text.decimals(0, beam.minor, digits=3))
    lines += [
        "Clean beam size ---",
        f"{ITEM}major axis FWHM: {beam.major:.{places}f} arcsec",
        f"{ITEM}minor axis FWHM: {beam.minor:.{places}f} arcsec",
        f"{ITEM}position angle: {beam.pa - 180 * round(beam.pa / 180):.2f} deg",
        "Image component size (deconvolved from beam) ---",
    ]
    if own.kind == "resolved":
        return [*lines, *_axes(own.size, own.errors), ""]
    if own.kind == "failed":
        lines.append("    Could not deconvolve source from beam. It is narrower in some direction.")
    else:
        limit = (
            f"It may be as large as {own.errors.major:.2g} arcsec x {own.errors.minor:.2g} arcsec"
        )
        none = "An upper limit on its size cannot be determined"
        lines += [
            "    Component is a point source",
            f"    {limit if own.kind == 'limit' else none}",
        ]
    if line := component.intrinsic.major:
        lines.append(
            f"    It is resolved one way: {line:.3g} arcsec at {component.intrinsic.pa:.1f} deg"
        )
    return [*lines, ""]


def _prefixed(measured: Measured, unit: str) -> str:
    """A flux or a peak with its error, with an SI prefix that suits it: "12.3 +/- 1.1 mJy"."""
    prefix, scale = "", 1.0
    if unit in ("Jy.km/s", "Jy/beam.km/s"):  # imfit's spelling
        measured = Measured(1e3 * measured.value, 1e3 * measured.error)
        unit = "Jy.m.s-1" + "/beam" * ("beam" in unit)
    if unit.startswith(("Jy", "K")):
        prefixes = {"M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
        prefix, scale = _unit_for(max(abs(measured.value), abs(measured.error)) or 1, prefixes)
    scaled = Measured(measured.value / scale, measured.error / scale)
    if not measured.error:
        return f"{scaled.value:.{text.decimals(scaled.value)}f} {prefix}{unit} (fixed)"
    return f"{text.with_error(scaled)} {prefix}{unit}"


def _flux(fit: Fit, plane: PlaneFit, component: Component) -> list[str]:
    """The "Flux" block. A map in Jy/beam with no beam has no integrated flux."""
    brightness = fit.image.brightness
    lines = ["Flux ---"]
    if plane.beam or brightness.per != "beam":
        lines.append(f"{ITEM}Integrated:   {_prefixed(component.flux, brightness.flux_unit)}")
    lines.append(f"{ITEM}Peak:         {_prefixed(component.peak, brightness.peak_unit)}")
    return [*lines, f"{ITEM}Polarization: {fit.stokes}", ""]
