"""Checks of a finished fit against its rivals: noise, a sidelobe, and one simpler shape."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    Array,
    Ellipse,
    covariances,
    pack,
    separations,
    squared_distance,
)
from cetasks.core.model.space import Model
from cetasks.core.search import tuning
from cetasks.core.search.polish import polish
from cetasks.core.visibility.constraints import build_space
from cetasks.core.visibility.detection import SHAPE_PENALTY, Peak
from cetasks.core.visibility.fourier import brightness_at
from cetasks.core.visibility.imaging import FURTHEST
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.residual import BAD_FIT
from cetasks.core.visibility.solution import Solution

# All are conventions.
RIVAL = 2 * math.log(100)  # in chi-squared: a place that is a hundred times less likely is no rival
HIGH_SIDELOBE = 0.7  # of the peak: another source's sidelobes can then lift it above its own
APART = 3.0  # sigmas of their shapes, beyond which two things are separate
DRIFT = 1.5  # beams that a polish may carry a guess, in search of a noise peak


class NotDetected(NoFit):
    """There is no source. For an upper limit, `noise` is in Jy/beam and `beam` in arcseconds."""

    def __init__(self, reason: str, noise: float, beam: Ellipse) -> None:
        super().__init__(reason)
        self.noise, self.beam = noise, beam


def find_warnings(solution: Solution, peaks: list[Peak]) -> list[str]:
    """What the user must know of the fit, given the `peaks` of the data's own dirty map.

    Raises NotDetected if the number of components was to be chosen, and none is significant.
    """
    problem, found = solution.problem, []
    if not solution.model.settled:
        found.append(
            "The fit has not settled: its last step still moved a value by more than its error. "
            "Fit fewer components, fix values in estimates, or set gainerror."
        )
    if not _is_detected(solution):
        if problem.automatic and not problem.guesses:
            raise _not_detected(solution, peaks)
        return [*found, "The components explain no more than noise peaks would."]
    return found + _sidelobes(solution, peaks) + _simpler_shapes(solution)


def _is_detected(solution: Solution) -> bool:
    """Whether the model removes more chi-squared than noise would. A fixed place needs none."""
    dataset, problem = solution.dataset, solution.problem
    normalised, left = dataset.normalised, dataset.residual.rss
    if any("x" in guess.fixed for guess in problem.guesses):
        return True
    if problem.guesses:
        needed = dataset.region.noise_peak(DRIFT)
    else:
        centre = normalised.place(problem.within_bounds(np.zeros(2)))
        places = np.linalg.solve(normalised.per_beam, solution.sources[:, CENTRE].T).T
        needed = dataset.region.threshold(np.hypot(*(places - centre).T).min())
        needed += (len(places) - 1) * dataset.penalty
    needed += SHAPE_PENALTY[problem.comptype]
    return 2 * len(normalised) * (normalised.power - left) > needed * left


def _not_detected(solution: Solution, peaks: list[Peak]) -> NotDetected:
    normalised, region = solution.dataset.normalised, solution.dataset.region
    variance = normalised.power / (2 * len(normalised))
    noise = normalised.flux / math.sqrt(2 * len(normalised))
    where = "the bounds" if math.isfinite(region.east + region.north) else f"{FURTHEST:.0f} beams"
    reason = f"there is no significant emission within {where}. The noise is {noise:.3g} Jy/beam"
    if peaks:
        peak = max(peaks, key=lambda peak: peak.margin(variance))
        east, north = normalised.offset(peak.place)
        needed = math.sqrt(peak.threshold + SHAPE_PENALTY[solution.problem.comptype])
        reason += (
            f". The likeliest peak, {east:.5g} arcsec east and {north:.5g} north, has "
            f"{peak.height / math.sqrt(variance):.1f} sigmas and would need {needed:.1f}; bounds "
            "or a fixed place lower that"
        )
    return NotDetected(reason, noise, normalised.natural_beam)


def _sidelobes(solution: Solution, peaks: list[Peak]) -> list[str]:
    """A high peak of the data's map that has no component, and yet has gone from the residual.

    That is a sidelobe. It matters if it is about as likely as the best peak; or if it may have
    misled a search for several components, which then leave more than thermal noise.
    """
    normalised, left = solution.dataset.normalised, solution.dataset.residual
    sharp, variance = [peak for peak in peaks if not peak.taper], left.noise.variance
    sharp = sorted((p for p in sharp if p.margin(variance) > 0), key=lambda p: -p.margin(variance))
    gaussians = solution.space.gaussians(solution.model.params)
    is_misfit = len(gaussians) > 1 and (
        left.noise.has_gains or variance > BAD_FIT * left.thermal > 0
    )
    for peak in sharp:
        position = normalised.per_beam @ peak.place
        dx, dy = (gaussians[:, CENTRE] - position).T
        is_rival = peak.margin(variance) > sharp[0].margin(variance) - RIVAL * variance
        is_high = abs(peak.height) > HIGH_SIDELOBE * abs(sharp[0].height)
        if not (is_rival or (is_misfit and is_high)):
            continue
        remains = brightness_at(position[None], normalised.uv, left.values * left.weights).item()
        is_gone = remains / math.sqrt(normalised.power) / peak.height < 0.5
        if is_gone and squared_distance(dx, dy, covariances(gaussians)).min() > APART**2:
            east, north = normalised.offset(peak.place)
            return [
                f"The places are ambiguous: a sidelobe {east:.5g} arcsec east and {north:.5g} "
                f"north has {abs(peak.height / sharp[0].height):.0%} of the peak's height. Add "
                "data, set bounds, or give the places in estimates."
            ]
    return []


def _simpler_shapes(solution: Solution) -> list[str]:
    """Whether one ellipse or disk would do for all the components, or for a group that overlaps."""
    if not solution.problem.automatic or len(solution.model) < 2:
        return []
    labels = connected_components(
        separations(solution.space.gaussians(solution.model.params)) < APART
    )[1]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    for rows in [np.arange(len(labels))] * (len(groups) > 1) + groups:
        signs = np.sign(solution.sources[rows, PEAK])
        if len(rows) > 1 and np.ptp(signs) == 0 and (kind := _one_shape(solution, rows)):
            return [
                f"One {kind} fits as well as the components {rows.tolist()} together. Try "
                f"comptype={kind!r}."
            ]
    return []


def _one_shape(solution: Solution, rows: Array) -> str:
    """The type of one component that has a better criterion than these `rows`, if there is one."""
    dataset, model, shape = solution.dataset, solution.model, solution.space.shape
    gaussians = solution.space.gaussians(model.params)
    data = dataset.measurements(gaussians, 0.0).near(gaussians, shape, model.without(rows).params)
    sources, beam = solution.sources[rows], dataset.normalised.beam
    flux = sources[:, PEAK].sum()
    shares = sources[:, PEAK] / flux
    centre = shares @ sources[:, CENTRE]
    apart = sources[:, CENTRE] - centre
    moments = np.tensordot(shares, covariances(sources), 1) + apart.T * shares @ apart
    scores = {}
    for kind in "ellipse", "disk":
        space = build_space(Problem(comptype=kind, either_sign=True), dataset.normalised)[0]
        params = space.params(pack(0, centre, moments + beam))
        params[PEAK] = flux
        trial = replace(data, disk=kind == "disk")
        rss = polish(trial, dataset.confined(space), Model.empty().plus(params), tuning.TRIAL).rss
        scores[kind] = rss - data.evaluate(shape, model.params[rows], 0.0)[0]
    kind = min(scores, key=scores.__getitem__)
    extra = SHAPE_PENALTY[kind] - SHAPE_PENALTY[solution.problem.comptype]
    allowed = (len(rows) - 1) * dataset.penalty - extra
    return kind if scores[kind] < allowed * dataset.residual.noise.variance else ""
