"""Fits in which each component stays with the source that its guess points at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.image import emission
from cetasks.core.image.constraints import size_limits
from cetasks.core.image.problem import Report
from cetasks.core.image.scaled import Scene
from cetasks.core.model.gaussians import (
    FWHM_PER_SIGMA,
    Array,
    covariances,
    pack,
    squared_distance,
    window_between,
)
from cetasks.core.model.space import Model, Space
from cetasks.core.search.hybrid import Search

REACH = 2 * FWHM_PER_SIGMA  # how far a guess may be from its source, in sigmas
SOURCE_SIGMAS = 4.0


@dataclass(frozen=True)
class Anchor:
    """A guess, the source it points at if any, and whether no other guess points there too."""

    guess: Array
    source: Array | None
    alone: bool = True


class Anchors:
    def __init__(self, scene: Scene, guesses: Array, sources: list[Array | None]) -> None:
        self._scene = scene
        places = [None if source is None else tuple(source[1:3]) for source in sources]
        self._anchors = [
            Anchor(guess, source, place is None or places.count(place) == 1)
            for guess, source, place in zip(guesses, sources, places, strict=True)
        ]

    @classmethod
    def from_guesses(cls, scene: Scene) -> Anchors:
        guesses = scene.space.gaussians(scene.start.params)
        return cls(scene, guesses, [_source_of(scene, guess) for guess in guesses])

    def fit(self, start: Model, search: Callable[[], Search] | None, report: Report) -> Model:
        """The best fit that keeps every component home. `search` may look beyond local fits."""
        scene = self._scene
        fits = [self._relabel(scene.finish(start))]
        if self._strays(fits[0]) or not scene.is_noise_under(fits[0]):
            reseeded = self._reseeded(start)
            fits.append(self._relabel(scene.finish(reseeded)))
            if search is not None:
                fits += self._rescue(search(), min(fits, key=lambda fit: fit.rss), reseeded)
        home = [fit for fit in fits if not self._strays(fit)]
        if not home:
            strays = self._strays(fits[0])
            held = scene.finish(self._reseeded(start), self._confined(scene.space, start, strays))
            report.warnings.append(
                f"Component {', '.join(map(str, strays))} would have left its source, and was held "
                "near it. Add estimates for its neighbours, or choose a tighter box."
            )
            report.record["held"] = strays
            return held
        # A rival must be really better: otherwise the fit from the user's own start stands.
        best = min(home, key=lambda fit: fit.rss)
        return home[0] if home[0].rss <= best.rss * (1 + 1e-7) else best

    def _rescue(self, search: Search, best: Model, reseeded: Model) -> list[Model]:
        guessed = np.array([np.sign(anchor.guess[0]) for anchor in self._anchors])
        signs = np.where(guessed, guessed, np.sign(reseeded.params[:, 0]))
        search.confine(self._confined(search.space, reseeded, [], signs))
        pool = search.exchange(reseeded if self._strays(best) else best, patience=2)
        pool = [model.take(np.argsort(model.slots)) for model in pool[:2]]
        return [self._relabel(self._scene.finish(model)) for model in pool]

    def _reseeded(self, start: Model) -> Model:
        """Each component compact, on its source, and as high as the map is there."""
        scene, rows = self._scene, []
        for anchor in self._anchors:
            on_source = anchor.source is not None and anchor.alone
            centre = anchor.source[1:3] if on_source else anchor.guess[1:3]  # type: ignore[index]
            height = np.nan_to_num(scene.plane[_pixel(centre, scene.plane)])
            rows.append(pack(height * (1 if anchor.alone else 0.7), centre, scene.resolution))
        return replace(start, params=scene.space.params(np.array(rows), start.slots))

    def _strays(self, model: Model) -> list[int]:
        fitted = self._scene.space.gaussians(model.params)
        movable = self._scene.space.free(model.slots)[:, 1:3]
        return [
            row
            for row, anchor in enumerate(self._anchors)
            if movable[row].any() and self._has_strayed(anchor, fitted[row, 1:3])
        ]

    def _has_strayed(self, anchor: Anchor, centre: Array) -> bool:
        scene = self._scene
        homes = [anchor.guess] if anchor.source is None else [anchor.guess, anchor.source]
        if all(self._distance(centre, home) > REACH for home in homes):
            return True
        if not anchor.alone:
            return False
        own = homes[-1]
        summit = _climb(scene, centre, np.sign(scene.plane[_pixel(centre, scene.plane)]))
        height = abs(own[0]) if anchor.source is not None else SOURCE_SIGMAS * scene.noise.sigma
        closer = np.hypot(*(centre - summit)) < np.hypot(*(centre - own[1:3]))
        return bool(closer and abs(scene.plane[summit]) > 1.5 * height)

    def _distance(self, centre: Array, home: Array) -> float:
        dx, dy = centre - home[1:3]
        shapes = np.array([covariances(home), self._scene.resolution])
        return float(np.sqrt(squared_distance(dx, dy, shapes).min()))

    def _relabel(self, model: Model) -> Model:
        """Undo swaps among components that are interchangeable."""
        if len(model) == 1:
            return model
        space, guesses = self._scene.space, np.array([anchor.guess for anchor in self._anchors])
        dx, dy = (guesses[:, None, 1:3] - model.params[None, :, 1:3]).transpose(2, 0, 1)
        costs = squared_distance(dx, dy, self._scene.resolution)
        # Concentric guesses differ only in size.
        sizes = [
            np.log(np.linalg.det(covariances(g))) for g in (guesses, space.gaussians(model.params))
        ]
        costs += 0.1 * (sizes[0][:, None] - sizes[1]) ** 2
        limits = np.hstack([space.lower[model.slots], space.upper[model.slots]])
        costs[~(limits[:, None] == limits).all(axis=2)] = np.inf
        return replace(model, params=model.params[linear_sum_assignment(costs)[1]])

    def _confined(
        self, space: Space, model: Model, tight: list[int], signs: Array | None = None
    ) -> Space:
        """Limits around each guess and its source; a beam wide for the rows in `tight`."""
        lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
        beam = np.sqrt(self._scene.resolution.diagonal())
        for row, (slot, anchor) in enumerate(zip(model.slots, self._anchors, strict=True)):
            homes = np.array([anchor.guess] + ([] if anchor.source is None else [anchor.source]))
            reach = REACH / 2 * np.maximum(np.sqrt(homes[:, [3, 5]]), beam)
            if row in tight:
                homes, reach = homes[-1:] if anchor.alone else homes[:1], beam
                widest = np.sqrt(max(*np.linalg.eigvalsh(covariances(homes[0])), *beam**2))
                widest = min(widest, 2 * beam.max()) if anchor.source is None else widest
                lower[slot], upper[slot] = size_limits(space.shape, 0.1, 1.2 * widest, 3)
            lower[slot, 1:3] = (homes[:, 1:3] - reach).min(axis=0)
            upper[slot, 1:3] = (homes[:, 1:3] + reach).max(axis=0)
            if row in tight:
                last = np.array(self._scene.plane.shape) - 1
                lower[slot, 1:3], upper[slot, 1:3] = np.clip(
                    [lower[slot, 1:3], upper[slot, 1:3]], 0, last
                )
            if signs is not None and signs[row]:
                (lower if signs[row] > 0 else upper)[slot, 0] = 1e-9 * signs[row]
        return space.narrowed(lower, upper)


def _source_of(scene: Scene, guess: Array) -> Array | None:
    """The significant peak that the guess stands on or, failing that, is nearest to."""
    plane, limit = scene.plane, SOURCE_SIGMAS * scene.noise.sigma
    limit = min(limit, 0.5) if scene.problem.surroundings is None else limit
    width = max(
        np.linalg.eigvalsh(covariances(guess))[0] / np.linalg.eigvalsh(scene.resolution)[0], 1
    )
    shape = scene.resolution * min(width, 1.5)
    reach = REACH * np.sqrt(shape.diagonal())
    window = window_between(guess[1:3] - reach, guess[1:3] + reach, plane.shape)
    x, y = np.nonzero(np.abs(plane[window]) > limit)
    if not len(x):
        return None
    x, y = x + window[0].start, y + window[1].start
    nearest = squared_distance(x - guess[1], y - guess[2], shape).argmin()
    pixel = np.array([x[nearest], y[nearest]])
    source = emission.source_at(plane, _climb(scene, pixel, np.sign(plane[tuple(pixel)])))
    shapes = np.array([shape, covariances(source)])
    dx, dy = guess[1:3] - source[1:3]
    return source if squared_distance(dx, dy, shapes).min() < REACH**2 else None


def _climb(scene: Scene, start: Array, sign: float) -> tuple[int, int]:
    """Uphill in strides of a beam sigma, which step over ripples but not over to another source."""
    reach = np.maximum(1 / np.sqrt(np.linalg.inv(scene.resolution).diagonal()), 1)
    pixel = _pixel(start, scene.plane)
    while True:
        window = window_between(pixel - reach, pixel + reach, scene.plane.shape)
        heights = np.nan_to_num(scene.plane[window] * sign, nan=-np.inf)
        x, y = np.unravel_index(heights.argmax(), heights.shape)
        if heights[x, y] <= heights[pixel[0] - window[0].start, pixel[1] - window[1].start]:
            return pixel
        pixel = int(x) + window[0].start, int(y) + window[1].start


def _pixel(point: Array, plane: Array) -> tuple[int, int]:
    x, y = np.clip(np.round(point), 0, np.array(plane.shape) - 1)
    return int(x), int(y)
