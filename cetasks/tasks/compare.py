"""`compare`: imfit and cefit side by side, on the same pixels of a user's image.

Both residual sums of squares are recomputed here from the returned dictionaries, so that neither
fitter's own bookkeeping is trusted. Components are paired by the Hungarian method.
"""

from __future__ import annotations

import math
import os
import time
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.casa.bootstrap import tools
from cetasks.casa.session import Session, cause
from cetasks.casa.worker import Worker, WorkerLost
from cetasks.core.image.finding import emission
from cetasks.core.model.gaussians import (
    Array,
    Ellipse,
    angle_between,
    covariances,
    pack,
    render,
    separations,
    shifted,
    transform,
)
from cetasks.inputs import spec
from cetasks.inputs.image.estimates import Estimate, read_estimates
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Cut, Selection
from cetasks.measure.image.residual import Sums
from cetasks.outputs.image.dictionary import as_dictionary
from cetasks.outputs.image.estimates import estimate_line
from cetasks.outputs.tables import aligned
from cetasks.tasks import perform
from cetasks.tasks.cefit.setup import Setup

Record = dict[str, Any]

# cefit's arguments that imfit gets too: all that choose the pixels, the start and the noise.
SHARED = (
    *("box", "region", "chans", "stokes", "mask", "includepix", "excludepix", "estimates"),
    *("dooff", "offset", "fixoffset", "stretch", "rms", "noisefwhm"),
)
QUANTITIES = ("peak", "flux", "x", "y", "major", "minor", "pa")
# Two components can be a pair if they are closer than this, in units of their Gaussian widths. In
# pairing them, a factor of e between their peaks counts as PEAK_WEIGHT of those units. Both are
# chosen, not measured, and affect only which components are printed side by side.
MATCH_SIGMAS = 2.0
PEAK_WEIGHT = 0.3


def compare(
    imagename: str | os.PathLike[str], *, timeout: float = 300, **parameters: Any
) -> Record:
    """Fit an image with cefit and with imfit, print how they differ, and return it.

    Parameters
    ----------
    imagename
        The image.
    timeout
        Seconds after which imfit, which runs in a child process, is given up.
    **parameters
        As for cefit. imfit gets the same selection, noise and estimates, and writes no files.
        With `ncomp` it gets as many components as cefit found, started on successive residual
        peaks with the beam's shape.

    Returns
    -------
    dict
        'cefit' and 'imfit' each hold 'result', 'status', 'ncomp', 'rss' and 'time'. 'matches' has
        for each pair of components their numbers, their 'values', and 'sigma': imfit's value less
        cefit's, over cefit's error.
    """
    if not timeout > 0:
        raise RuntimeError(f"timeout must be a positive number of seconds, not {timeout}")
    values = spec.task("cefit").bind(imagename, **parameters)
    tools()
    start = time.perf_counter()
    ours = as_dictionary(perform("cefit", values))
    seconds = time.perf_counter() - start
    with Session() as session, Worker() as worker:
        image, request = Image(values["imagename"], session), Request.from_values(values)
        selection = Selection(image, request)
        setup = Setup.read(request, image, selection)
        arguments = {name: values[name] for name in SHARED}
        count = max(plane["ncomp"] for plane in ours["ce"]["planes"])
        if count > max(len(setup.estimates), 1) or not _imfit_reads(request, image, selection):
            arguments["estimates"] = session.scratch("estimates.txt")
            with open(arguments["estimates"], "w") as file:
                file.write(peak_estimates(setup, selection, count))
        theirs = timed_imfit(worker, {"imagename": image.info.path, **arguments}, timeout)
        status = "converged" if ours["converged"].all() else "did not converge"
        sides = {"cefit": {"result": ours, "status": status, "time": seconds}, "imfit": theirs}
        for side in sides.values():
            side["ncomp"] = len(_components(side["result"]))
            side["rss"] = recomputed_rss(side["result"], image, selection)
        comparison = {**sides, "matches": _matches(ours, theirs["result"], image)}
    print(_describe(comparison))
    return comparison


def _imfit_reads(request: Request, image: Image, selection: Selection) -> bool:
    """Whether imfit can be given the user's estimates as they are."""
    name = request.estimates
    return not name or read_estimates(name, image, selection.first_beam).has_imfits_form


def timed_imfit(worker: Worker, arguments: Record, timeout: float) -> Record:
    """Run imfit with `arguments` in the child process `worker`, for at most `timeout` seconds.

    Returns its 'result' (None if it failed), a 'status' in words, and its 'time' in seconds without
    the import of casatasks.
    """
    worker.call(_import_imfit)
    start = time.perf_counter()
    try:
        result, seconds = worker.call(_imfit, arguments, timeout=timeout)
    except (WorkerLost, RuntimeError, AssertionError) as error:
        status = f"failed: {cause(error)}"
        return {"result": None, "status": status, "time": time.perf_counter() - start}
    status = "converged" if np.all(result["converged"]) else "did not converge"
    return {"result": result, "status": status, "time": seconds}


def _import_imfit() -> None:
    import casatasks  # noqa: F401


def _imfit(arguments: Record) -> tuple[Record, float]:
    from casatasks import imfit

    start = time.perf_counter()
    return imfit(**arguments), time.perf_counter() - start


def peak_estimates(setup: Setup, selection: Selection, count: int) -> str:
    """The text of an estimates file with `count` components, with which imfit can start.

    The user's estimates come first. Each further one is the beam, placed on the highest peak that
    the earlier ones leave in the first channel.
    """
    image = setup.image
    cut: Cut = next(selection.cuts())
    beam, to_sky = image.beam(cut.channel, selection.stokes_index), image.info.to_plane
    estimates = [estimate.convolved(image.info, beam, to_sky) for estimate in setup.estimates]
    left = cut.values.astype(float)
    sign = np.sign(left[emission.extreme(left, 0)]) if setup.one_sign else 0
    if beam is None:
        seen = covariances(emission.source_at(left, emission.extreme(left, 0)))
        beam = Ellipse.from_covariance(transform(seen, to_sky))
    for number in range(count):
        if number == len(estimates):
            pixel = emission.extreme(left, sign)
            estimates.append(Estimate(left[pixel], cut.corner + pixel, beam, ""))
        left -= render(shifted(estimates[number].gaussian(to_sky)[None], -cut.corner), left.shape)
    return "".join(estimate_line(e.peak, e.pixel, e.size, e.fixed) for e in estimates)


def _components(result: Record | None) -> list[Record]:
    found: Record = result["results"] if result else {"nelements": 0}
    return [found[f"component{number}"] for number in range(found["nelements"])]


def _gaussian(component: Record, image: Image) -> Array:
    """A component of a result dictionary as a row of `core.model.gaussians`, in pixels."""
    shape, pixel = component["shape"], component["pixelcoords"]
    size = Ellipse(*(shape[key]["value"] for key in ("majoraxis", "minoraxis", "positionangle")))
    to_pixels = np.linalg.inv(image.sky.locate(pixel)[1])
    return pack(component["peak"]["value"], pixel, transform(size.covariance, to_pixels))


def recomputed_rss(result: Record | None, image: Image, selection: Selection) -> float:
    """A result's residual sum of squares over the selected pixels of every channel.

    It is in the image's unit squared, and NaN if nothing was fitted.
    """
    components, total = _components(result), 0.0
    if result is None or not components:
        return math.nan
    for index, cut in enumerate(selection.cuts()):
        rows = [_gaussian(c, image) for c in components if c["spectrum"]["channel"] == cut.channel]
        offset = result["zerooff"]["value"][index] if rows and "zerooff" in result else 0.0
        gaussians = shifted(np.reshape(rows, (-1, 6)), -cut.corner)
        total += Sums.of_residual(cut.values, gaussians, offset).squares
    return total


def _measured(component: Record, image: Image) -> tuple[Array, Array]:
    """A component's QUANTITIES and their errors, each of shape (7,)."""
    shape, flux = component["shape"], component["flux"]
    stokes = int(np.abs(flux["value"]).argmax())
    on_sky = [shape["direction"]["error"][axis]["value"] for axis in ("longitude", "latitude")]
    in_pixels = np.sqrt(np.linalg.inv(image.info.to_plane) ** 2 @ np.square(on_sky))
    keys = "majoraxis", "minoraxis", "positionangle"
    values = [component["peak"]["value"], flux["value"][stokes], *component["pixelcoords"]]
    errors = [component["peak"]["error"], abs(flux["error"][stokes]), *in_pixels]
    values += [shape[key]["value"] for key in keys]
    return np.array(values), np.array(errors + [shape[f"{key}error"]["value"] for key in keys])


def _matches(ours: Record, theirs: Record | None, image: Image) -> list[Record]:
    """Pair the two results' components one to one, channel by channel."""
    sides = _components(ours), _components(theirs)
    matches = []
    for channel in sorted({component["spectrum"]["channel"] for component in sides[0]}):
        mine, other = (
            [number for number, c in enumerate(side) if c["spectrum"]["channel"] == channel]
            for side in sides
        )
        rows = np.array(
            [_gaussian(sides[0][n], image) for n in mine]
            + [_gaussian(sides[1][n], image) for n in other]
        )
        apart = separations(rows)[: len(mine), len(mine) :]
        heights = np.log(np.abs(rows[:, 0]) + 1e-300)
        costs = np.minimum(apart, 2 * MATCH_SIGMAS) + PEAK_WEIGHT * np.abs(
            heights[: len(mine), None] - heights[len(mine) :]
        )
        for i, j in zip(*linear_sum_assignment(costs), strict=True):
            if apart[i, j] < MATCH_SIGMAS:
                matches.append(_match(channel, mine[i], other[j], sides, image))
    return matches


def _match(channel: int, mine: int, other: int, sides: Any, image: Image) -> Record:
    """One pair's entry in 'matches'. `mine` and `other` index cefit's and imfit's components."""
    (first, errors), (second, _) = (
        _measured(sides[0][mine], image),
        _measured(sides[1][other], image),
    )
    differences = second - first
    differences[-1] = angle_between(second[-1], first[-1])
    sigmas = differences / np.where(errors > 0, errors, np.nan)
    return {
        "channel": channel,
        "cefit": mine,
        "imfit": other,
        "values": dict(
            zip(QUANTITIES, zip(first.tolist(), second.tolist(), strict=True), strict=True)
        ),
        "sigma": dict(zip(QUANTITIES, sigmas.tolist(), strict=True)),
    }


def _describe(comparison: Record) -> str:
    """The comparison as text."""
    rows = [["", "components", "RSS", "time (s)", "status"]]
    for name in ("cefit", "imfit"):
        side = comparison[name]
        rows.append(
            [name, str(side["ncomp"]), f"{side['rss']:.6g}", f"{side['time']:.3f}", side["status"]]
        )
    pairs = [["cefit", "imfit", "cefit's flux", "imfit's flux", *QUANTITIES]]
    for match in comparison["matches"]:
        fluxes = [f"{flux:.5g}" for flux in match["values"]["flux"]]
        sigmas = ["-" if math.isnan(s) else f"{s:+.2f}" for s in match["sigma"].values()]
        pairs.append([str(match["cefit"]), str(match["imfit"]), *fluxes, *sigmas])
    lines = aligned(rows)
    if comparison["matches"]:
        lines += [
            "",
            "Matched components, with imfit less cefit in cefit's sigmas:",
            *aligned(pairs),
        ]
    for name in ("cefit", "imfit"):
        alone = set(range(comparison[name]["ncomp"])) - {
            match[name] for match in comparison["matches"]
        }
        lines += [f"Only in {name}: components {sorted(alone)}"] if alone else []
    return "\n".join(lines)
