"""Fit one component for each estimate, and keep it on the source that the estimate points at.

A local least-squares fit comes first, as in imfit. If it leaves structure, or a component has
strayed, the fit is restarted from the sources' peaks and the hybrid search is run near each
estimate. The lowest RSS among the fits without strays wins. If there is none, the strays are held
near their sources, with a warning.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.image.finding.emission import extreme, source_at
from cetasks.core.image.guided import limits
from cetasks.core.image.guided.association import (
    Association,
    associate,
    cancelling,
    check_in_sight,
    covers,
    height_at,
    significant,
)
from cetasks.core.image.guided.single import StrongestEmission
from cetasks.core.image.guided.wings import is_wing
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    covariances,
    pack,
    separations,
    squared_distance,
)
from cetasks.core.model.space import Model, Space
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import SearchRecord

# These were chosen, not measured. The `meaning` benchmark and the tests against imfit check them.
RESCUE_PATIENCE = 2  # half a blind search's: the guesses already say where to look
SHARED_HEIGHT = 0.7  # of the map, as the start for each of several guesses on one source
SIZE_WEIGHT = 0.1  # in matching components to guesses, size only breaks ties in position
REALLY_BETTER = 1 - 1e-7  # in RSS; short of that, the fit from the user's own start stands
RIVAL_SIGN = 0.3  # of a dip's depth: a lower peak is no other way to read the same emission
BLENDED_SIGMAS = 3.5  # of two summed shapes: further apart, neither moves the other's minimum
COLLAPSED = 0.5  # of the beam's variance: a narrower component has caught a ripple, not a source


def fit_as_imfit(
    image: NormalisedImage,
    background: Background,
    source: Array | None,
    search: Callable[[], Search],
    record: SearchRecord,
) -> Model:
    """One component for each estimate or, without estimates, one around the detected `source` (6,).

    `search` builds the hybrid search, and is called only if that is needed. Warnings go into
    `record`.
    """
    if source is None:
        associations = associate(image, image.space.gaussians(image.start.params))
        model = GuidedFit(image, associations, image.start, record).from_guesses(search)
        check_in_sight(image, model)
        return model
    sources = [source]
    if image.problem.free_offset and source[PEAK] < 0 and not image.bounded_sign:
        # Where emission fills the selection, the sky beside it is further from the median.
        sources.append(source_at(image.plane, extreme(image.searchable, 1)))
    attempts = []
    for peak in filter(lambda peak: abs(peak[PEAK]) >= RIVAL_SIGN * abs(source[PEAK]), sources):
        image.use_sign(float(np.sign(peak[PEAK])))
        start, said = Model.empty().plus(image.space.params(peak)), SearchRecord()
        guided = GuidedFit(image, [Association(peak, peak)], start, said)
        attempts.append((guided.on_emission(StrongestEmission(image, background, peak)), said))
    model, said = min(attempts, key=lambda attempt: attempt[0].rss)
    image.use_sign(float(np.sign(model.params[0, PEAK])))
    record.warnings += said.warnings
    record.held = said.held
    return model


def held_warning(rows: list[int]) -> str:
    """What to tell the user of components that were confined to their sources."""
    return (
        f"Component {', '.join(map(str, rows))} would have left its source, and was held near "
        "it. If it is faint, quote point_flux. Otherwise add components or estimates for its "
        "neighbours, or choose a box that holds this source alone and whole."
    )


class GuidedFit:
    """A fit from `start`, whose rows stay with their `associations`."""

    def __init__(
        self,
        image: NormalisedImage,
        associations: list[Association],
        start: Model,
        record: SearchRecord,
    ) -> None:
        self._image, self._associations = image, associations
        self._start, self._record = start, record
        self._guesses = np.array([association.guess for association in associations])

    def on_emission(self, emission: StrongestEmission) -> Model:
        """The best single Gaussian that lies on the emission around the strongest peak."""
        image = self._image
        fits = [image.finish(self._start)]
        if emission.is_explained_by(fits[0]) and not self._strays(fits[0]):
            return fits[0]
        if self._strays(fits[0]) or not image.is_noise_under(fits[0]):
            fits.append(image.finish(self._reseeded()))

        def own(fit: Model) -> bool:
            return not self._strays(fit) or (emission.holds(fit) and not self._runaways(fit))

        on_source = list(filter(own, fits))
        wider = list(emission.wider_fits(min((fit.rss for fit in on_source), default=np.inf)))
        on_source += filter(own, wider)
        if not on_source:
            return self._held([0])
        best = _best(on_source)
        elsewhere = [fit for fit in fits + wider if fit.rss < best.rss and not emission.holds(fit)]
        elsewhere = [fit for fit in elsewhere if not is_wing(image, fit, 0)]
        if (rival := _best([best, *elsewhere])) is not best:
            self._record.warnings += emission.warnings_about(rival, best)
        return best

    def from_guesses(self, search: Callable[[], Search]) -> Model:
        """The descent from the guesses, unless a search finds better for those that need one."""
        image = self._image
        local = self._descend(self._start)
        kept = sorted(set(self._at_own_optimum(local)) - set(self._runaways(local)))
        strays = [row for row in self._strays(local) if row not in kept]
        if not strays and (len(kept) == len(local) or image.is_noise_under(local)):
            return local
        reseeded = self._reseeded()
        reseeded.params[kept] = local.params[kept]
        fits = [local, self._descend(reseeded)]
        best = min(fits, key=lambda fit: fit.rss)
        start = reseeded if set(self._strays(best)) - set(kept) else best
        fits += self._rescue(search(), start, reseeded, kept)
        anchor = [fit for fit in fits if set(self._strays(fit)) <= set(kept)]
        return _best(anchor) if anchor else self._held(strays)

    def _descend(self, start: Model, confined: Space | None = None) -> Model:
        """To the nearest minimum in which no component cancels its neighbours."""
        image, guessed = self._image, np.sign(self._guesses[:, PEAK])
        space, signs = confined or image.space, np.zeros(len(start))
        fit = image.finish(start, space)
        fit = fit if confined else self._relabel(fit)
        while (found := cancelling(image, fit, guessed) & (signs == 0)).any():
            signs[found] = guessed[found]
            fit = image.finish(start, limits.signed(space, start, signs))
        return fit if confined else self._relabel(fit)

    def _at_own_optimum(self, local: Model) -> list[int]:
        """The rows that no search may move: forced fits on noise, and good fits of lone sources."""
        image = self._image
        fitted = image.space.gaussians(local.params)
        apart = np.minimum(separations(fitted), separations(self._guesses))
        blended = (apart < BLENDED_SIGMAS).sum(axis=1) > 1
        narrowest = np.linalg.eigvals(np.linalg.solve(image.resolution, covariances(fitted)))
        rows = []
        for row, (association, gaussian) in enumerate(zip(self._associations, fitted, strict=True)):
            guess = association.guess
            if max(abs(height_at(image, g)) for g in (guess, gaussian)) < significant(image):
                stays = association.distance(image, gaussian)[0] < FWHM_PER_SIGMA
                stays = stays and (association.source is None or not blended[row])
            else:
                sound = narrowest[row].real.min() > COLLAPSED and gaussian[PEAK] * guess[PEAK] >= 0
                stays = sound and not blended[row] and covers(gaussian, guess[CENTRE])
            rows += [row] * bool(stays)
        return rows

    def _rescue(
        self, search: Search, start: Model, reseeded: Model, kept: list[int]
    ) -> list[Model]:
        """The two best minima of a search near the estimates, with the rows in `kept` fixed."""
        guessed = np.sign(self._guesses[:, PEAK])
        signs = np.where(guessed, guessed, np.sign(reseeded.params[:, PEAK]))
        space = limits.signed(self._confined(search.space, []), reseeded, signs)
        space.lower[kept] = space.upper[kept] = reseeded.params[kept]
        search.confine(space)
        pool = search.exchange(start, RESCUE_PATIENCE)
        return [self._descend(model.take(np.argsort(model.guess_ids))) for model in pool[:2]]

    def _held(self, strays: list[int]) -> Model:
        """The fit with the rows in `strays` confined to their sources."""
        self._record.held = strays
        return self._descend(self._reseeded(), self._confined(self._image.space, strays))

    def _reseeded(self) -> Model:
        """A new start: each component has the beam's shape and the map's height, on its source."""
        image, rows = self._image, []
        for association in self._associations:
            anchor = association.anchors[-1 if association.alone else 0]
            height = height_at(image, anchor) * (1 if association.alone else SHARED_HEIGHT)
            rows.append(pack(height, anchor[CENTRE], image.resolution))
        params = image.space.params(np.array(rows), self._start.guess_ids)
        return replace(self._start, params=params)

    def _strays(self, model: Model) -> list[int]:
        """The rows that have left their sources."""
        fitted = self._image.space.gaussians(model.params)
        movable = self._image.space.free(model.guess_ids)[:, CENTRE]
        moved = {
            row
            for row, association in enumerate(self._associations)
            if movable[row].any() and association.is_left_by(self._image, fitted[row])
        }
        return sorted(moved | set(self._runaways(model)))

    def _runaways(self, model: Model) -> list[int]:
        """The rows that fit no source: a patch of noise, or the wing of something unseen."""
        image, shapes = self._image, self._image.space.free(model.guess_ids)[:, SHAPE]
        return [
            row
            for row, association in enumerate(self._associations)
            if (shapes[row].any() and association.has_run_away(image, model, row))
            or (association.source is not None and is_wing(image, model, row))
        ]

    def _relabel(self, model: Model) -> Model:
        """Undo swaps among components that are interchangeable."""
        if len(model) == 1:
            return model
        space, guesses = self._image.space, self._guesses
        dx, dy = (guesses[:, None, CENTRE] - model.params[None, :, CENTRE]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, self._image.resolution)
        # Concentric guesses differ only in size.
        sizes = [
            np.log(np.linalg.det(covariances(g))) for g in (guesses, space.gaussians(model.params))
        ]
        costs += SIZE_WEIGHT * (sizes[0][:, None] - sizes[1]) ** 2
        ranges = np.hstack([space.lower[model.guess_ids], space.upper[model.guess_ids]])
        costs[~(ranges[:, None] == ranges).all(axis=2)] = np.inf
        return replace(model, params=model.params[linear_sum_assignment(costs)[1]])

    def _confined(self, space: Space, held: list[int]) -> Space:
        return limits.confined(self._image, space, self._start.guess_ids, self._associations, held)


def _best(fits: list[Model]) -> Model:
    best = min(fits, key=lambda fit: fit.rss)
    return best if best.rss < REALLY_BETTER * fits[0].rss else fits[0]
