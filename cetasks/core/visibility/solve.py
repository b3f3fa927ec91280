"""From visibilities and a problem to the best model.

1. The phase centre is moved to the strongest guess, or to the dirty map's likeliest peak.
2. The guesses' fluxes are solved linearly (`refine.start`).
3. Components are added, exchanged and counted by the shared search (`search.py`).
4. The model is polished on all the data (`refine.finish`).
5. If the residual shows a source that the search could not have had, because it is very far out
   or negative, the fit starts again with room for it.
6. The result is checked against noise peaks, sidelobes and simpler shapes (`verdict.py`).

Throughout steps 3 and 4, `VisibilityData.update` solves for the stations' gains again whenever the
model has moved, and the search sees data from which they are marginalised (`gains.py`).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import CENTRE, Array
from cetasks.core.search import moves, order
from cetasks.core.search.record import SearchRecord
from cetasks.core.visibility import refine, verdict
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.constraints import build_space
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.detection import Peak, likeliest
from cetasks.core.visibility.distant import distant_peak, has_fringes
from cetasks.core.visibility.fourier import brightness_at
from cetasks.core.visibility.imaging import Imager
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.search import FieldSearch, scan
from cetasks.core.visibility.solution import Solution

# Chosen, not measured.
CENTRED = 2.0  # beams: a source this near the phase centre keeps it as the origin
SIDELOBE = 0.25  # of the data's power: a peak that explains more is no distant source's sidelobe
MOST_OUTLIER_FIELDS = 3  # distant sources, for each of which the search starts again


def solve(data: Visibilities, problem: Problem) -> Solution:
    """The best model of `data`. Raises NoFit where they hold nothing to fit.

    If that is because no source is detected, the exception is a `verdict.NotDetected`.
    """
    normalised, peaks, problem = _centred(data, problem)
    segments, outlier_fields = Segments.find(data), list[Array]()
    while True:
        solution, distant = _fit(normalised, segments, problem, outlier_fields), None
        if not problem.counts:
            break
        if (
            problem.signs == (1,)
            and problem.bound("flux")[0] < 0
            and _misses_a_negative_source(solution)
        ):
            problem = replace(problem, either_sign=True)
        elif (distant := _distant(solution)) is None or len(outlier_fields) == MOST_OUTLIER_FIELDS:
            break
        else:
            outlier_fields.append(distant)
        del solution  # large data are not held twice
    warnings = solution.record.warnings
    if distant is not None:
        east, north = normalised.offset(distant)
        warnings.append(
            f"The field is too wide: there is more emission far out, as at {east:.5g} arcsec "
            f"east and {north:.5g} north. Its sidelobes may be among the components. Give "
            "such sources in estimates, or subtract them first."
        )
    warnings += verdict.find_warnings(solution, peaks)
    return solution


def _centred(data: Visibilities, problem: Problem) -> tuple[Normalised, list[Peak], Problem]:
    """The data about their main source, their map's peaks, and the problem with that sign allowed.

    The peaks' places count from the new origin. There are none if the problem has guesses.
    """
    first, peaks = Normalised.about(data, problem.within_bounds(np.zeros(2))), list[Peak]()
    weighted = first.values * first.weights
    if problem.guesses:
        places = first.place(np.array([guess.offset for guess in problem.guesses]))
        heights = brightness_at(places @ first.per_beam.T, first.uv, weighted)
        place = places[np.abs(heights).argmax()]
    else:
        imager = Imager.of(first.uv, first.weights, first.per_beam, first.box(problem))
        low, high = problem.bound("flux")
        peaks = imager.peaks(weighted, (1,) * (high > 0) + (-1,) * (low < 0))
        noise = first.power / (2 * len(first))  # no noise is stronger than the data
        if likeliest(peaks, noise, noise).height ** 2 < SIDELOBE * first.power:
            peaks.append(imager.beyond(weighted))
        peak = likeliest(peaks, noise, noise)
        place = peak.place * (peak.margin(noise) > 0)
        if peak.margin(noise) > 0 > peak.height:
            problem = replace(problem, either_sign=True)
        del imager
    if np.hypot(*place) < CENTRED:
        return first, peaks, problem
    origin = problem.within_bounds(first.offset(place))
    peaks = [peak._replace(place=peak.place - first.place(origin)) for peak in peaks]
    del first, weighted  # large data are not held twice
    return Normalised.about(data, origin), peaks, problem


def _fit(
    normalised: Normalised, segments: Segments, problem: Problem, outlier_fields: list[Array]
) -> Solution:
    dataset, record = VisibilityData(normalised, segments, problem), SearchRecord()
    space, model = build_space(problem, normalised)
    dataset.take_in(model.params[:, CENTRE])
    dataset.take_in(np.reshape(outlier_fields, (-1, 2)) @ normalised.per_beam.T)
    space, model = refine.start(dataset, space, model, problem)
    if not problem.counts:
        model = refine.alternate(dataset, space, model, refine.ROUNDS)[0]
        model = refine.admit_gains(dataset, space, model) or model
    else:
        search = FieldSearch(dataset, space, problem.seed, problem.effort)
        if len(model):
            model = search.recentre(model)
        if len(problem.counts) == 1 and not problem.automatic:
            model = search.best(model, problem.counts[0])
            if calibrated := refine.admit_gains(dataset, space, model):
                model = search.best(calibrated, 0)
        else:
            model = scan(search, model, problem, record)
    model, curvature = refine.finish(dataset, space, model)
    return Solution(problem, dataset, space, model, curvature, record)


def _misses_a_negative_source(solution: Solution) -> bool:
    """Whether one negative source is most of what the model leaves."""
    trough, peak = (solution.dataset.highest_peak((sign,)) for sign in (-1, 1))
    return -trough.height > peak.height and solution.dataset.dominates(trough)


def _distant(solution: Solution) -> Array | None:
    """The place in beams of a source beyond the field, for which it pays to start again."""
    dataset, problem, worth = solution.dataset, solution.problem, 0.0
    if dataset.residual.noise.is_at_limit or not has_fringes(dataset):
        return None
    if len(solution.model) == problem.counts[-1]:
        data = dataset.measurements(solution.space.gaussians(solution.model.params), 0.0)
        worth = order.NEEDED * moves.removal_costs(data, solution.space, solution.model).min()
    peak = distant_peak(dataset, worth)
    return None if peak is None else peak.place
