"""A short cut for single, isolated sources, as most are in a survey field.

A Gaussian is fitted to each peak. Its residual is projected on low-order shapelets (Gauss-Hermite
functions; Refregier 2003) and a halo, where a companion would show. If that part is too small to
pay the penalty, a search has nothing to find there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.automatic.evidence import UNEXPLAINED
from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.noise.artefacts import peaks_above
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import area_of_pattern
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    SHAPE,
    Array,
    X,
    Y,
    covariances,
    extents,
    peaks_scaled,
    squared_distance,
    subtract,
    window_between,
)
from cetasks.core.model.space import Model, Space
from cetasks.core.search.polish import StopRule, polish

# These decide only which sources skip the search. They were chosen, not measured, and the `fields`
# benchmark checks the outcome.
REACH = 4.5  # a source's own sigmas, within which it is fitted and tested
MOST_PIXELS = 20_000  # a larger source is searched for on a grid, which is then quicker
APART, UNFELT = 3.0, 5.0  # sigmas of two together: nearer is a blend, and further needs no refit
MOST_GROWTH = 2.0  # in area, from the start: the pixels were chosen for that
QUIET = 4.0  # sigmas: the highest residual that needs no search
UNPROMISING = 0.7  # of the penalty: a component that is fitted can remove more than its estimate
HALO = 2.0  # times a source's width
# Powers of the offsets in a source's own sigmas. A blend shows in the third and fourth degree.
POWERS = np.array([(degree - k, k) for degree in range(5) for k in range(degree + 1)]).T
TOLERANCE, ITERATIONS = 1e-3, 25  # in chi-squared: steps of a thirtieth of an error


@dataclass(frozen=True)
class Isolated:
    """One source in the normalised image's own space, and the chi-squared that it removes."""

    model: Model
    chi_squared: float


def take_isolated(
    image: NormalisedImage, background: Background, residual: Array, most: int
) -> list[Isolated]:
    """Up to `most` such sources, which are subtracted from the plane `residual`.

    The highest peak is always left for the search, so that the result has a scan to report.
    """
    sigmas = background.in_sigmas(residual)
    heights = sigmas if image.sign else np.abs(sigmas)
    places, tops = (found[1:] for found in peaks_above(heights, background.penalty**0.5, most + 1))
    wanted = tops > UNEXPLAINED * background.artefacts.at(*places.T)
    wanted &= np.isfinite(image.searchable[tuple(places.T)])
    space = replace(image.no_narrower_than(1.0), free_offset=False)
    sources = [_Source(image, background, space, residual, place) for place in places[wanted]]
    sources = [source for source in sources if source.fit()]
    if not sources:
        return []
    guesses = image.space.gaussians(image.start.params)
    gaussians = np.vstack([*(source.gaussian for source in sources), guesses])
    shapes, (dx, dy) = covariances(gaussians), (gaussians[:, None, CENTRE] - gaussians[:, CENTRE]).T
    apart = squared_distance(dx, dy, shapes[:, None] + shapes)
    np.fill_diagonal(apart, np.inf)
    nearest = np.sqrt(apart.min(axis=1))[: len(sources)]
    for row in np.flatnonzero(nearest < UNFELT):
        sources[row].fit()
    single = [
        far > APART and source.is_single() for source, far in zip(sources, nearest, strict=True)
    ]
    found = []
    for source, is_single in zip(sources, single, strict=True):
        if is_single:
            found.append(source.result())
        else:
            subtract(residual, peaks_scaled(source.gaussian, -1))
    return found


class _Source:
    """Once fitted, it stays subtracted from `residual`."""

    def __init__(
        self,
        image: NormalisedImage,
        background: Background,
        space: Space,
        residual: Array,
        place: Array,
    ) -> None:
        self._image, self._background, self._residual = image, background, residual
        self._space = space
        seen = emission.source_at(residual, (int(place[0]), int(place[1])))
        self._model = Model.empty().plus(self._space.params(seen))
        self._start = start = self._space.gaussians(self._model.params)
        (low,), (high,) = extents(start, REACH)
        self._window = window_between(low, high, residual.shape)
        self.gaussian = start[:0]

    def fit(self) -> bool:
        """Fit or refit the source. False if it has too few or too many pixels for the short cut."""
        residual, window, start = self._residual, self._window, self._start[0]
        if residual[window].size > MOST_PIXELS:
            return False
        x, y = np.ogrid[window]
        self._inside = squared_distance(x - start[X], y - start[Y], covariances(start)) < REACH**2
        self._inside &= np.isfinite(residual[window])
        if np.count_nonzero(self._inside) <= len(POWERS.T):
            return False
        if len(self.gaussian):
            subtract(residual, peaks_scaled(self.gaussian, -1))
        x, y = np.nonzero(self._inside)
        self._thermal = self._background.thermal(window)[self._inside]
        x, y, values = x + window[0].start, y + window[1].start, residual[window][self._inside]
        self._pixels = Pixels.at(x, y, values, weights=self._thermal**-2.0)
        area = self._background.noise.area_under(self._image.resolution)
        stop = StopRule(TOLERANCE * area / len(values), ITERATIONS)
        self._model = polish(self._pixels, self._space, self._model, stop)
        self._chi_squared = (
            float(self._pixels.values @ self._pixels.values) - self._model.rss
        ) / area
        self.gaussian = self._space.gaussians(self._model.params)
        subtract(residual, self.gaussian)
        return True

    def is_single(self) -> bool:
        """Whether one Gaussian is significant here, and a second could not be."""
        background, pattern = self._background, np.zeros(self._inside.shape)
        sigmas = self._residual[self._window][self._inside] / self._thermal
        growth = np.linalg.det(covariances(self.gaussian[0])) / np.linalg.det(
            covariances(self._start[0])
        )
        if not self._model.settled or growth > MOST_GROWTH**2 or np.abs(sigmas).max() > QUIET:
            return False
        pattern[self._inside] = self._shapelet_part(sigmas)
        area = area_of_pattern(pattern, background.noise, self._image.resolution)
        return bool(
            np.square(pattern).sum() / area < UNPROMISING * background.penalty < self._chi_squared
        )

    def result(self) -> Isolated:
        params = self._image.space.params(self.gaussian, self._model.guess_ids)
        return Isolated(replace(self._model, params=params), self._chi_squared)

    def _shapelet_part(self, residual: Array) -> Array:
        """The part of the residual that a companion or a halo could explain."""
        params = self._model.params[0]
        root = self._space.shape.root(params[SHAPE])
        offsets = root @ (self._pixels.positions - params[CENTRE]).T
        squares, powers = (
            np.square(offsets).sum(axis=0),
            np.ones((POWERS.max() + 1, *offsets.shape)),
        )
        for degree in range(1, len(powers)):
            powers[degree] = powers[degree - 1] * offsets
        basis = powers[POWERS[0], 0] * powers[POWERS[1], 1] * np.exp(-np.minimum(squares, 150) / 2)
        basis = np.vstack([basis, np.exp(-np.minimum(squares / HALO**2, 150) / 2)])
        gram = basis @ basis.T
        gram += (1e-9 * gram[0, 0] + 1e-300) * np.eye(len(gram))
        return np.linalg.solve(gram, basis @ residual) @ basis
