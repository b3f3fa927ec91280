"""Fits in which each component stays with the source that its guess points at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.image import emission
from cetasks.core.image.scaled import ScaledImage
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    X,
    Y,
    covariances,
    pack,
    sigmas_along_axes,
    squared_distance,
    window_between,
)
from cetasks.core.model.limits import size_limits
from cetasks.core.model.space import Model, Space
from cetasks.core.search.hybrid import Search
from cetasks.core.search.record import SearchRecord

REACH = 2 * FWHM_PER_SIGMA  # how far a guess may be from its source, in sigmas
SOURCE_SIGMAS = 4.0  # a peak near a guess that noise would rarely make
RESCUE_PATIENCE = 2  # half a blind search's: the guesses already say where to look
SHARED_HEIGHT = 0.7  # of the map, as the start for each of several guesses on one source
BRIGHTER = 1.5  # times its own source: a peak that a component has clearly left it for
SIZE_WEIGHT = 0.1  # in matching components to guesses, size only breaks ties in position


@dataclass(frozen=True)
class Counterpart:
    """A guess, the source it points at if any, and whether no other guess points there too."""

    guess: Array
    source: Array | None
    alone: bool = True


def fit_as_imfit(
    scaled: ScaledImage, source: Array | None, search: Callable[[], Search], record: SearchRecord
) -> Model:
    """A component for each guess; or, with no guesses, one on the strongest `source`."""
    if source is None:
        return GuidedFit.from_guesses(scaled).fit(scaled.start, search, record)
    start = Model.empty().plus(scaled.space.params(source))
    return GuidedFit(scaled, source[None], [source]).fit(start, None, record)


class GuidedFit:
    def __init__(self, scaled: ScaledImage, guesses: Array, sources: list[Array | None]) -> None:
        self._scaled = scaled
        places = [None if source is None else tuple(source[CENTRE]) for source in sources]
        self._counterparts = [
            Counterpart(guess, source, place is None or places.count(place) == 1)
            for guess, source, place in zip(guesses, sources, places, strict=True)
        ]

    @classmethod
    def from_guesses(cls, scaled: ScaledImage) -> GuidedFit:
        guesses = scaled.space.gaussians(scaled.start.params)
        return cls(scaled, guesses, [_source_of(scaled, guess) for guess in guesses])

    def fit(self, start: Model, search: Callable[[], Search] | None, record: SearchRecord) -> Model:
        """The best fit that keeps every component home. `search` may look beyond local fits."""
        scaled = self._scaled
        fits = [self._relabel(scaled.finish(start))]
        if self._strays(fits[0]) or not scaled.is_noise_under(fits[0]):
            reseeded = self._reseeded(start)
            fits.append(self._relabel(scaled.finish(reseeded)))
            if search is not None:
                fits += self._rescue(search(), min(fits, key=lambda fit: fit.rss), reseeded)
        home = [fit for fit in fits if not self._strays(fit)]
        if not home:
            strays = self._strays(fits[0])
            held = scaled.finish(self._reseeded(start), self._confined(scaled.space, start, strays))
            record.warnings.append(
                f"Component {', '.join(map(str, strays))} would have left its source, and was held "
                "near it. Add estimates for its neighbours, or choose a tighter box."
            )
            record.held = strays
            return held
        # A rival must be really better: otherwise the fit from the user's own start stands.
        best = min(home, key=lambda fit: fit.rss)
        return home[0] if home[0].rss <= best.rss * (1 + 1e-7) else best

    def _rescue(self, search: Search, best: Model, reseeded: Model) -> list[Model]:
        guessed = np.array([np.sign(counterpart.guess[PEAK]) for counterpart in self._counterparts])
        signs = np.where(guessed, guessed, np.sign(reseeded.params[:, PEAK]))
        search.confine(self._confined(search.space, reseeded, [], signs))
        pool = search.exchange(reseeded if self._strays(best) else best, RESCUE_PATIENCE)
        pool = [model.take(np.argsort(model.guess_ids)) for model in pool[:2]]
        return [self._relabel(self._scaled.finish(model)) for model in pool]

    def _reseeded(self, start: Model) -> Model:
        """Each component compact, on its source, and as high as the map is there."""
        scaled, rows = self._scaled, []
        for counterpart in self._counterparts:
            on_source = counterpart.source is not None and counterpart.alone
            centre = counterpart.source[CENTRE] if on_source else counterpart.guess[CENTRE]  # type: ignore[index]
            height = np.nan_to_num(scaled.plane[_pixel(centre, scaled.plane)])
            rows.append(
                pack(
                    height * (1 if counterpart.alone else SHARED_HEIGHT), centre, scaled.resolution
                )
            )
        return replace(start, params=scaled.space.params(np.array(rows), start.guess_ids))

    def _strays(self, model: Model) -> list[int]:
        fitted = self._scaled.space.gaussians(model.params)
        movable = self._scaled.space.free(model.guess_ids)[:, CENTRE]
        return [
            row
            for row, counterpart in enumerate(self._counterparts)
            if movable[row].any() and self._has_strayed(counterpart, fitted[row, CENTRE])
        ]

    def _has_strayed(self, counterpart: Counterpart, centre: Array) -> bool:
        scaled = self._scaled
        homes = (
            [counterpart.guess]
            if counterpart.source is None
            else [counterpart.guess, counterpart.source]
        )
        if all(self._distance(centre, home) > REACH for home in homes):
            return True
        if not counterpart.alone:
            return False
        own = homes[-1]
        summit = _climb(scaled, centre, np.sign(scaled.plane[_pixel(centre, scaled.plane)]))
        height = (
            abs(own[PEAK]) if counterpart.source is not None else SOURCE_SIGMAS * scaled.noise.sigma
        )
        closer = np.hypot(*(centre - summit)) < np.hypot(*(centre - own[CENTRE]))
        return bool(closer and abs(scaled.plane[summit]) > BRIGHTER * height)

    def _distance(self, centre: Array, home: Array) -> float:
        dx, dy = centre - home[CENTRE]
        shapes = np.array([covariances(home), self._scaled.resolution])
        return float(np.sqrt(squared_distance(dx, dy, shapes).min()))

    def _relabel(self, model: Model) -> Model:
        """Undo swaps among components that are interchangeable."""
        if len(model) == 1:
            return model
        space, guesses = (
            self._scaled.space,
            np.array([counterpart.guess for counterpart in self._counterparts]),
        )
        dx, dy = (guesses[:, None, CENTRE] - model.params[None, :, CENTRE]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, self._scaled.resolution)
        # Concentric guesses differ only in size.
        sizes = [
            np.log(np.linalg.det(covariances(g))) for g in (guesses, space.gaussians(model.params))
        ]
        costs += SIZE_WEIGHT * (sizes[0][:, None] - sizes[1]) ** 2
        limits = np.hstack([space.lower[model.guess_ids], space.upper[model.guess_ids]])
        costs[~(limits[:, None] == limits).all(axis=2)] = np.inf
        return replace(model, params=model.params[linear_sum_assignment(costs)[1]])

    def _confined(
        self, space: Space, model: Model, tight: list[int], signs: Array | None = None
    ) -> Space:
        """Limits around each guess and its source; a beam wide for the rows in `tight`."""
        lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
        beam = np.sqrt(self._scaled.resolution.diagonal())
        for row, (guess_id, counterpart) in enumerate(
            zip(model.guess_ids, self._counterparts, strict=True)
        ):
            homes = np.array(
                [counterpart.guess] + ([] if counterpart.source is None else [counterpart.source])
            )
            reach = REACH / 2 * np.maximum(sigmas_along_axes(homes), beam)
            if row in tight:
                homes, reach = homes[-1:] if counterpart.alone else homes[:1], beam
                widest = np.sqrt(max(*np.linalg.eigvalsh(covariances(homes[0])), *beam**2))
                widest = min(widest, 2 * beam.max()) if counterpart.source is None else widest
                lower[guess_id], upper[guess_id] = size_limits(space.shape, 0.1, 1.2 * widest, 3)
            lower[guess_id, CENTRE] = (homes[:, CENTRE] - reach).min(axis=0)
            upper[guess_id, CENTRE] = (homes[:, CENTRE] + reach).max(axis=0)
            if row in tight:
                last = np.array(self._scaled.plane.shape) - 1
                lower[guess_id, CENTRE], upper[guess_id, CENTRE] = np.clip(
                    [lower[guess_id, CENTRE], upper[guess_id, CENTRE]], 0, last
                )
            if signs is not None and signs[row]:
                (lower if signs[row] > 0 else upper)[guess_id, PEAK] = 1e-9 * signs[row]
        return space.narrowed(lower, upper)


def _source_of(scaled: ScaledImage, guess: Array) -> Array | None:
    """The significant peak that the guess stands on or, failing that, is nearest to."""
    plane, limit = scaled.plane, SOURCE_SIGMAS * scaled.noise.sigma
    limit = min(limit, 0.5) if scaled.problem.surroundings is None else limit
    width = max(
        np.linalg.eigvalsh(covariances(guess))[0] / np.linalg.eigvalsh(scaled.resolution)[0], 1
    )
    shape = scaled.resolution * min(width, 1.5)
    reach = REACH * np.sqrt(shape.diagonal())
    window = window_between(guess[CENTRE] - reach, guess[CENTRE] + reach, plane.shape)
    x, y = np.nonzero(np.abs(plane[window]) > limit)
    if not len(x):
        return None
    x, y = x + window[0].start, y + window[1].start
    nearest = squared_distance(x - guess[X], y - guess[Y], shape).argmin()
    pixel = np.array([x[nearest], y[nearest]])
    source = emission.source_at(plane, _climb(scaled, pixel, np.sign(plane[tuple(pixel)])))
    shapes = np.array([shape, covariances(source)])
    dx, dy = guess[CENTRE] - source[CENTRE]
    return source if squared_distance(dx, dy, shapes).min() < REACH**2 else None


def _climb(scaled: ScaledImage, start: Array, sign: float) -> tuple[int, int]:
    """Uphill in strides of a beam sigma, which step over ripples but not over to another source."""
    reach = np.maximum(1 / np.sqrt(np.linalg.inv(scaled.resolution).diagonal()), 1)
    pixel = _pixel(start, scaled.plane)
    while True:
        window = window_between(pixel - reach, pixel + reach, scaled.plane.shape)
        heights = np.nan_to_num(scaled.plane[window] * sign, nan=-np.inf)
        x, y = np.unravel_index(heights.argmax(), heights.shape)
        if heights[x, y] <= heights[pixel[0] - window[0].start, pixel[1] - window[1].start]:
            return pixel
        pixel = int(x) + window[0].start, int(y) + window[1].start


def _pixel(point: Array, plane: Array) -> tuple[int, int]:
    x, y = np.clip(np.round(point), 0, np.array(plane.shape) - 1)
    return int(x), int(y)
