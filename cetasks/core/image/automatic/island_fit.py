"""One island's search: how many components it needs, and the best fit with so many."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cetasks.core.image.automatic.evidence import MOST_MODEL_ERROR, ImageEvidence
from cetasks.core.image.finding.islands import Island
from cetasks.core.image.fitting.grid import Grids, node_count
from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, bounding_window, shifted
from cetasks.core.model.limits import size_limits
from cetasks.core.model.space import UNGUIDED, Model, Space
from cetasks.core.search import moves, order, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.polish import Pace, polish

NARROWEST_IN_SCAN = 0.95  # of the beam: a slightly wrong beam must not cost components
CLOSE_ALLOWANCE = 0.25  # of the scan's, once N is chosen: the bright parts are fitted closely
SAME_PLACE, SAME_PEAK = 0.9, 0.25  # the overlap, and change of peak, of a component that stays
HIGHEST_PEAK = 3.0  # times the island's: a higher one is a vast source among blanks, seen by a wing
WIDEST = 0.35  # sigma, in diagonals of the island: about as wide at half maximum as all of it
SHARPER_TRIES = 3  # one finds the best place for another component about half of the time
WHOLE_WINDOW_NODES = 300  # up to here, leaving the empty sky out saves nothing
# The tolerance is in one beam's share of the chi-squared: steps of a hundredth of an error.
LAST_POLISH = Pace(1e-4, 60, 1e-4)


class IslandFit:
    """`plane` is the whole plane less the islands fitted before. `most` limits the components."""

    def __init__(
        self,
        image: NormalisedImage,
        background: Background,
        island: Island,
        plane: Array,
        most: int,
        rng: np.random.Generator,
        effort: float,
    ) -> None:
        self.island, self._image = island, image
        self._plane = plane[island.window].copy()
        if island.foreign is not None:
            self._plane[island.foreign] = np.nan
        self._space = self._local(image.no_narrower_than(NARROWEST_IN_SCAN))
        self._evidence = ImageEvidence(image, background, island, self._plane, self._space)
        patches = self._patches(most)
        sigma = background.noise.sigma * float(background.relative(island.window).min())
        self._grids = Grids(self._plane, patches, image.resolution, sigma)
        guesses = image.space.gaussians(image.start.params[island.guess_ids])
        start = Model(self._params(shifted(guesses, -island.corner)), island.guess_ids)
        self._allowance = 0.0
        if not background.is_even:
            self._grids.weights = background.relative(island.window) ** -2.0
            self._grids.weights /= self._grids.weights.max()
        searched = image.for_search(self._space, self._plane.shape)
        self.search = Search(self._grids, searched, rng, effort)
        self.fewest = max(len(start), 1)
        self.most = max(min(most, int(np.isfinite(self._plane).sum()) // COLUMNS), self.fewest)
        self.scan = order.scan(self._fits(start), self._evidence, automatic=True)

    @property
    def is_real(self) -> bool:
        """Whether the island holds anything."""
        earned = sum(step.earned - self._evidence.penalty for step in self.scan.up_to_best())
        return self.island.certain or earned > 0

    def gaussians(self, model: Model) -> Array:
        """In the whole plane's pixels."""
        return shifted(self._space.gaussians(model.params), self.island.corner)

    def finish(self, step: order.Step, offset: float, room: int) -> tuple[Model, float, list[str]]:
        """The step's model as it is to be reported, in the normalised image's own space.

        With it come its model error, and notes. `offset` is the zero level, unless that is fitted.
        `room` is how many components may yet be added.
        """
        self._reweight(step.model)
        self.search.exchange(step.model, 0)
        model, notes = order.prune(self.search, self._evidence, step, self.fewest)
        if not step.is_noise or len(model) > 1:
            model = self._consistent(self.search.exchange(model, 2 * tuning.SCAN_PATIENCE)[0])
        model, count = self._sharpened(model, room), len(model)
        notes += ["Added a component that removed most of the residual."] * (len(model) - count)
        if not self._space.free_offset:
            model = replace(model, offset=offset)
        model_error = self._evidence.model_error(model)
        return self._in_whole_plane(*self._polished(model, step.is_noise)), model_error, notes

    def _polished(self, model: Model, is_noise: bool) -> tuple[Model, Space]:
        """On every pixel, by its noise alone unless that lures a component off to the core."""
        evidence, loose = self._evidence, self._space
        exact, gaussians = (
            self._local(self._image.no_narrower_than(1.0)),
            loose.gaussians(model.params),
        )
        start = replace(model, params=exact.params(gaussians, model.guess_ids))
        pixels = AllPixels(self._plane, evidence.last_weights(model, 0.0))
        beams = pixels.count / (2 * np.pi * np.sqrt(np.linalg.det(self._image.resolution)))
        pace = LAST_POLISH._replace(tolerance=LAST_POLISH.tolerance / max(beams, 1))
        held = polish(pixels, exact, start, pace)
        if is_noise and not np.allclose(exact.gaussians(start.params), gaussians):
            # Where the model is exact, the data may show that the beam is not.
            free = polish(pixels, loose, model, pace)
            freedom = max(beams - COLUMNS * len(model) / 2, beams / 4)
            if (held.rss - free.rss) * freedom > evidence.penalty * free.rss:
                return free, loose
        allowance = CLOSE_ALLOWANCE * evidence.allowance(model)
        if allowance and not _are_same(gaussians, exact.gaussians(held.params)):
            pixels = AllPixels(self._plane, evidence.last_weights(model, allowance))
            held = polish(pixels, exact, start, pace)
        return held, exact

    def _fits(self, start: Model) -> Iterator[Model]:
        model = start
        for count in range(self.fewest, self.most + 1):
            pool = self.search.exchange(self.search.grow(model, count), tuning.SCAN_PATIENCE)
            model = self._consistent(pool[0])
            yield model

    def _consistent(self, model: Model) -> Model:
        """Refitted with the weights that its own residual asks for."""
        if self._allowance != self._reweight(model):
            model = self.search.exchange(model, 0)[0]
        if 0 < self._evidence.model_error(model) < MOST_MODEL_ERROR:
            # The loose weights may be all that keeps it from fitting exactly.
            self._grids.weights = self._evidence.weights(model, 0.0)
            exact = self.search.exchange(model, tuning.SCAN_PATIENCE)[0]
            model = model if self._evidence.model_error(exact) else exact
            self._reweight(model)
            model = self.search.exchange(model, 0)[0]  # the search takes up the weights again
        self._reweight(model)
        return model

    def _sharpened(self, model: Model, room: int) -> Model:
        """With the bright, close components that the allowance for model error has hidden."""
        evidence, search = self._evidence, self.search
        for _ in range(min(room, self.most - len(model))):
            if not (allowance := CLOSE_ALLOWANCE * evidence.allowance(model)):
                break
            plain, close = evidence.weights(model, 0.0), evidence.weights(model, allowance)
            model, closest = self._refitted(model, close), self._refitted(model, plain)
            if not _are_same(*(self._space.gaussians(one.params) for one in (model, closest))):
                closest = model
            if evidence.largest_miss(closest) < allowance:
                break
            start = search.recentre(model)  # with plain weights, which seek the brightest misfit
            tries = (search.grow(start, len(model) + 1) for _ in range(SHARPER_TRIES))
            grown = self._refitted(min(tries, key=lambda one: one.rss), close)
            if not (evidence.is_sharper(grown, closest) and evidence.is_no_worse(grown, model)):
                break
            model = grown
        return model

    def _refitted(self, model: Model, weights: Array) -> Model:
        self._grids.weights = weights
        return self.search.exchange(model, 0)[0]

    def _reweight(self, model: Model) -> float:
        self._allowance = self._evidence.allowance(model)
        self._grids.weights = self._evidence.weights(model, self._allowance)
        return self._allowance

    def _patches(self, most: int) -> list[tuple[Array, Array]]:
        footprint, image = self.island.footprint, self._image
        if footprint is None:
            return image.patches(most)
        if node_count(footprint.size, image.resolution) <= WHOLE_WINDOW_NODES:
            return [(np.zeros(2, int), self._plane)]
        xs, ys = bounding_window(footprint)
        corner = np.array([xs.start, ys.start])
        return [(corner, np.where(footprint, self._plane, np.nan)[xs, ys])]

    def _local(self, space: Space) -> Space:
        """Counted from the island's corner, with the centres kept on it and off its blanks."""
        space = replace(
            space,
            lower=shifted(space.lower, -self.island.corner),
            upper=shifted(space.upper, -self.island.corner),
            free_offset=space.free_offset and self.island.footprint is None,
        )
        if self.island.footprint is not None and not self._image.problem.bounds:
            space = space.narrowed(*self._limits(space, self.island.footprint))
        if "peak" not in self._image.problem.bounds:
            highest = np.full_like(space.upper, np.inf)
            highest[UNGUIDED, PEAK] = HIGHEST_PEAK * np.nanmax(np.abs(self._plane))
            space = space.narrowed(-highest, highest)
        return self._image.with_centres_near(space, self._plane.shape)

    def _limits(self, space: Space, footprint: Array) -> tuple[Array, Array]:
        """Least squares would stretch a faint component along the noise, far out of its island."""
        box = np.array([(side.start, side.stop - 1) for side in bounding_window(footprint)]).T
        widest = WIDEST * float(np.hypot(*np.ptp(box, axis=0)))
        lower, upper = np.full((2, *space.lower.shape), np.inf) * [[[-1]], [[1]]]
        lower[UNGUIDED], upper[UNGUIDED] = size_limits(space.shape, 1e-3, widest, np.inf)
        at_edge = box == np.array([[0, 0], np.array(footprint.shape) - 1])
        lower[UNGUIDED, CENTRE], upper[UNGUIDED, CENTRE] = np.where(
            at_edge, [[-np.inf], [np.inf]], box
        )
        return lower, upper

    def _params(self, guesses: Array) -> Array:
        if self._space.shape is self._image.space.shape:  # a round shape keeps its given angle
            given = self._image.start.params[self.island.guess_ids]
            return shifted(given, -self.island.corner)
        return self._space.params(guesses, self.island.guess_ids)

    def _in_whole_plane(self, model: Model, space: Space) -> Model:
        whole, corner = self._image.space, self.island.corner
        if space.shape is whole.shape:
            return replace(model, params=whole.clip(shifted(model.params, corner), model.guess_ids))
        gaussians = shifted(space.gaussians(model.params), corner)
        return replace(model, params=whole.params(gaussians, model.guess_ids))


def _are_same(before: Array, after: Array) -> bool:
    overlaps = moves.likeness(np.vstack([before, after])).diagonal(len(before))
    changes = np.abs(after[:, PEAK] - before[:, PEAK])
    return bool(
        (overlaps > SAME_PLACE).all() and (changes < SAME_PEAK * np.abs(before[:, PEAK])).all()
    )
