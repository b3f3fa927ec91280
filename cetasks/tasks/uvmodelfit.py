"""uvmodelfit's call, answered by ceuvfit: one component, a flat spectrum, plain least squares."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from cetasks.casa.bootstrap import standard_tasks
from cetasks.casa.session import log, logging_as
from cetasks.inputs import spec
from cetasks.measure.visibility.result import VisibilityFit
from cetasks.outputs.componentlist import write_record
from cetasks.outputs.staging import Output, Staging
from cetasks.outputs.visibility.dictionary import sky_components
from cetasks.outputs.visibility.report import overview
from cetasks.tasks import Values
from cetasks.tasks.ceuvfit.run import run as ceuvfit

SHAPES = {"P": "point", "G": "ellipse", "D": "disk"}
NAMES = ("flux", "east", "north", "major", "ratio", "pa")  # of sourcepar: Jy, arcsec and degrees
PRINTED = {"I": "", "x": " arcsec", "y": " arcsec", "a": " arcsec", "r": "", "p": " deg"}
SELECTDATA = ("timerange", "uvrange", "antenna", "scan", "msselect")
DETECTED = 3.7  # errors: ceuvfit's threshold for a source within one beam of a given place
# A source keeps its flux to this share when the brightest is fitted too, and a sidelobe loses it.
OWN_FLUX = 0.25
THINNEST = 1e-9  # arcseconds, since a component list refuses an axis of zero

Source = dict[str, float]  # by NAMES


def definition() -> spec.Spec:
    """The task, with the parameters of the installed uvmodelfit."""
    folder = Path(str(standard_tasks().__file__)).parent
    found = spec.read_parameters(folder / "__xml__" / "uvmodelfit.xml")
    for name, default in ("sourcepar", [1.0, 0.0, 0.0]), ("varypar", []):
        found[name] = replace(found[name], default=default)
    return spec.Spec(
        "uvmodelfit",
        "Fit one component to visibilities with ceuvfit",
        "sourcepar is flux (Jy), east and north (arcsec), and for 'G' and 'D' also the major axis\n"
        "(arcsec), the axial ratio and the angle (degrees). Its free values may be far off.",
        "Nothing: the fit is printed, logged, and written to outfile.",
        "uvmodelfit('disk.ms', comptype='G', sourcepar=[1, 0, 0, 1, 1, 0], outfile='disk.cl')",
        found,
        {},
    )


def run(values: Values) -> None:
    """Fit, print the values as uvmodelfit does, and write `outfile`. Raises RuntimeError."""
    start, fixed = _start(values)
    selection = {name: values[name] for name in ("vis", "field", "spw")}
    for name in SELECTDATA if values["selectdata"] else ():
        selection[name] = ",".join(text) if isinstance(text := values[name], list) else text
    call = spec.task("ceuvfit").defaults() | selection | {"comptype": SHAPES[values["comptype"]]}
    call |= {"gainerror": 0, "errormode": "covariance", "spectrum": "flat"}
    call |= {"by_row": True, "steady": True}  # uvmodelfit's weights, and no search for flares
    outputs = [Output("outfile", values["outfile"], "Component List")] * bool(values["outfile"])
    with Staging(outputs, [("vis", values["vis"])]) as staging:
        with logging_as(""):
            result, warnings = _best(call, start, fixed)
        if result.plane.failure:
            raise RuntimeError(f"vis: nothing can be fitted: {result.plane.failure}")
        source = _source(result) | {name: start[name] for name in fixed}
        errors = _errors(result) | dict.fromkeys(fixed, 0.0)
        lines = [
            f"{letter} = {source[name]:g} +/- {errors[name]:g}{unit}"
            for name, (letter, unit) in zip(start, PRINTED.items(), strict=False)
        ]
        print("\n".join(lines))
        with logging_as("uvmodelfit"):
            log("\n".join([overview(result), *lines]))
            for warning in dict.fromkeys(warnings + result.warnings):
                log(warning, "WARN")
        for output in outputs:
            write_record(_record(result, source), staging.aside(output))


def _start(values: Values) -> tuple[Source, list[str]]:
    """sourcepar by name, and the names that are fixed."""
    given, varies = values["sourcepar"], values["varypar"]
    count = 3 if values["comptype"] == "P" else 6
    if len(given) != count or not all(map(math.isfinite, given)):
        raise RuntimeError(
            f"sourcepar must be {count} numbers for comptype={values['comptype']!r} "
            f"({', '.join(NAMES[:count])}), not {given}"
        )
    if not all(varies[count:]):
        raise RuntimeError(f"varypar fixes values beyond the {count} of sourcepar")
    start = dict(zip(NAMES, given, strict=False))
    fixed = [name for name, free in zip(start, varies, strict=False) if not free]
    fixed = fixed if values["niter"] > 0 else list(start)
    for name, most in ("major", math.inf), ("ratio", 1):
        if name in fixed and not 0 < start[name] <= most:
            raise RuntimeError(f"sourcepar: a fixed {name} cannot be {start[name]:g}")
    return start, fixed


def _best(call: Values, start: Source, fixed: list[str]) -> tuple[VisibilityFit, list[str]]:
    """The better of the minima nearest to a blind fit and to `start`, with warnings.

    Where `start` lies on a second source it means that one, as it does to uvmodelfit.
    """
    held = {name: start[name] for name in fixed}
    bounds = {
        name: [f"{held[name] + side}arcsec" for side in (-1e-7, 1e-7)]
        for name in held.keys() & {"east", "north"}
    }
    blind = ceuvfit(call | {"ncomp": 1, "bounds": bounds})
    if blind.plane.failure or blind.plane.beam is None:
        return blind, []
    beam = blind.plane.beam.major

    def polished(source: Source) -> VisibilityFit:
        return ceuvfit(call | {"ncomp": 0, "estimates": [_estimate(source, fixed, beam)]})

    best, local = polished(_source(blind) | held) if fixed else blind, polished(start)
    if local.plane.failure or best.plane.failure:
        return (best if local.plane.failure else local), []
    if local.quality.chi2 < best.quality.chi2 * (1 - 0.01 / best.nvis):
        return local, []
    here, there = _source(local), _source(best)
    reach, apart = math.hypot(beam, here.get("major", 0)), _distance(here, there)
    if not _distance(here, start) < reach < apart:
        return best, []
    pair = [_estimate(here, [n for n in fixed if n != "flux"], beam), _estimate(there, [], beam)]
    both = ceuvfit(call | {"ncomp": 0, "estimates": pair})
    if both.plane.failure or _distance(here, _source(both)) > reach:
        return best, []
    flux, error = both.plane.components[0].flux
    if not abs(flux) > DETECTED * error:
        return best, []
    if abs(flux - here["flux"]) < OWN_FLUX * abs(flux):
        return local, [f"The source at sourcepar is kept. A better fit is {apart:.4g} arcsec away."]
    return best, [
        f"There is emission at sourcepar, but the best fit, {apart:.4g} arcsec away, confuses it "
        "and is returned in its place. Fit both with ceuvfit."
    ]


def _distance(one: Source, other: Source) -> float:
    return math.hypot(one["east"] - other["east"], one["north"] - other["north"])


def _estimate(source: Source, fixed: list[str], beam: float) -> dict[str, Any]:
    """An entry of ceuvfit's `estimates`. A free size of zero would lose the ratio and the angle."""
    estimate: dict[str, Any] = {"flux": source["flux"], "fixed": fixed}
    lengths = {name: source[name] for name in ("east", "north")}
    if "major" in source:
        major = source["major"] if source["major"] > 0 else beam / 10
        lengths |= {"major": major, "minor": major * min(abs(source["ratio"]), 1)}
        estimate["pa"] = source["pa"]
    return estimate | {name: f"{length!r}arcsec" for name, length in lengths.items()}


def _source(result: VisibilityFit) -> Source:
    component, (east, north) = result.plane.components[0], result.offsets[0].tolist()
    shape, numbers = component.intrinsic, [component.flux.value, east, north]
    if result.mapped.arguments["comptype"] != "point":
        numbers += [shape.major, shape.minor / shape.major if shape.major else 1.0]
        numbers += [(shape.pa + 90) % 180 - 90]
    return dict(zip(NAMES, map(float, numbers), strict=False))


def _errors(result: VisibilityFit) -> Source:
    """That of the ratio takes the two axes' errors as independent."""
    component = result.plane.components[0]
    assert component.deconvolved is not None
    shape, errors = component.intrinsic, component.deconvolved.errors
    ratio = math.hypot(errors.minor, errors.major * _source(result).get("ratio", 0))
    numbers = [component.flux.error, *result.offset_errors[0], errors.major]
    numbers += [ratio / shape.major if shape.major else math.inf, errors.pa]
    return dict(zip(NAMES, numbers, strict=True))


def _record(result: VisibilityFit, source: Source) -> dict[str, Any]:
    """The component list as uvmodelfit has it: always of the shape asked for, in arcminutes."""
    record, own = sky_components(result), result.plane.components[0].deconvolved
    shape = record["component0"]["shape"]
    if own is not None and "major" in source:
        shape["type"] = "Disk" if result.has_disks else "Gaussian"
        major, minor = (max(source["major"] * by, THINNEST) for by in (1, source["ratio"]))
        for name, value, error, unit, scale in (
            ("majoraxis", major, own.errors.major, "arcmin", 60),
            ("minoraxis", minor, own.errors.minor, "arcmin", 60),
            ("positionangle", source["pa"], own.errors.pa, "deg", 1),
        ):
            shape[name] = {"value": value / scale, "unit": unit}
            shape[f"{name}error"] = {"value": error / scale, "unit": unit}
    return record
