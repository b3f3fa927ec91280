"""Choose the number of components of one island, and fit them.

The model grows by one component at a time, each placed by the hybrid search with the pixels
weighted as in `evidence.py`, until `core/search/order.py` ends the scan. `finish` then adds any
close knot that the model error has hidden, and makes the final fit on the pixels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cetasks.core.image.automatic.evidence import MOST_MODEL_ERROR, ImageEvidence, Residual
from cetasks.core.image.automatic.limits import island_space
from cetasks.core.image.finding.islands import Emission, Island
from cetasks.core.image.fitting.grid import Grids
from cetasks.core.image.fitting.spacing import Patch, node_count
from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import COLUMNS, PEAK, Array, bounding_window, shifted
from cetasks.core.model.space import Model, Space
from cetasks.core.search import moves, order, tuning
from cetasks.core.search.hybrid import Search
from cetasks.core.search.polish import StopRule, polish

# These were set on the `jetmaps` and `order` benchmarks; `rules` shows what each earns.
NARROWEST_IN_SCAN = 0.95  # of the beam: a slightly wrong beam must not cost components
CLOSE_ERROR = MOST_MODEL_ERROR / 4  # once N is chosen, the bright parts are fitted this closely
SAME_PLACE, SAME_PEAK = 0.9, 0.25  # the overlap, and change of peak, of a component that stays
# A knot within a beam of the core accounts for most of what is left, whereas one more term for a
# shape that is no Gaussian accounts for a part.
KNOT_GAIN = 2.0  # the fall in the residual's power that shows a knot
KNOT_TRIES = 3  # one finds the best place for another component about half of the time

# These only limit the cost, which the `crowded` and `fields` benchmarks measure.
WHOLE_WINDOW_NODES = 300  # up to here, leaving the empty sky out saves nothing
FULL_SCAN_NODES = 3000  # a larger grid gets fewer moves at each N, so that a step costs no more
LAST_POLISH = StopRule(
    1e-2, 60, 1e-4
)  # in one beam's share of the RSS: steps of a tenth of an error


class IslandFit:
    """The scan over the number of components of an island, up to `most`; the result is `scan`.

    `plane` is the whole plane less the islands fitted before. `on_step` is called after each
    number. Models count their positions from the island's corner.
    """

    def __init__(
        self,
        image: NormalisedImage,
        background: Background,
        island: Island,
        plane: Array,
        most: int,
        rng: np.random.Generator,
        effort: float,
        on_step: Callable[[], None],
    ) -> None:
        self.island, self._image = island, image
        self._plane = plane[island.window].copy()
        if island.foreign is not None:
            self._plane[island.foreign] = np.nan
        self._space = island_space(image, island, NARROWEST_IN_SCAN)
        self._evidence = ImageEvidence(image, background, island, self._plane, self._space)
        relative = background.relative(island.window)
        sigma = background.noise.sigma * float(relative.min())
        self._grids = Grids(self._plane, self._patches(background, most), image.resolution, sigma)
        if not background.is_even:
            self._grids.weights = (relative.min() / relative) ** 2
        self._assumed_error = 0.0
        searched = image.for_search(self._space, self._plane.shape)
        self.search = Search(self._grids, searched, rng, effort)
        fewest = max(len(island.guess_ids), 1)
        self.most = max(min(most, int(np.isfinite(self._plane).sum()) // COLUMNS), fewest)
        fits = self._fits(range(fewest, self.most + 1), on_step)
        self.scan = order.scan(fits, self._evidence, automatic=True)

    @property
    def is_real(self) -> bool:
        """Whether the island has a significant peak, or its components outweigh their penalties."""
        surplus = sum(step.delta_chi2 - self._evidence.penalty for step in self.scan.up_to_best())
        return self.island.certain or surplus > 0

    def gaussians(self, model: Model) -> Array:
        """A model's Gaussians (n, 6) in the whole plane's pixels."""
        return shifted(self._space.gaussians(model.params), self.island.corner)

    def finish(self, step: order.Step, offset: float, room: int) -> Model:
        """The step's model as it is to be reported, in the image's own space.

        `offset` is the zero level, unless that is fitted. `room` is how many close knots may yet
        be added.
        """
        model = self._with_close_knots(step.model, room)
        if not self._space.free_offset:
            model = replace(model, offset=offset)
        return self._in_whole_plane(*self._on_pixels(model, step.is_noise))

    def _fits(self, counts: range, on_step: Callable[[], None]) -> Iterator[Model]:
        model = self._estimates()
        patience = tuning.SCAN_PATIENCE * min(FULL_SCAN_NODES / len(self.search.data), 1)
        for count in counts:
            model = self.search.exchange(self.search.grow(model, count), patience)[0]
            model = self._self_consistent(model)
            on_step()
            yield model

    def _self_consistent(self, model: Model) -> Model:
        """The model refitted with the weights that its own residual asks for."""
        if self._assumed_error != self._reweight(model):
            model = self.search.exchange(model, 0)[0]
        if 0 < self._evidence.residual(model).model_error < MOST_MODEL_ERROR:
            model = self._exact_if_possible(model)
        self._reweight(model)
        return model

    def _exact_if_possible(self, model: Model) -> Model:
        """Weights that allow for a model error may be all that keeps a model from being exact."""
        self._grids.weights = self._evidence.weights(model, 0.0)
        exact = self.search.exchange(model, tuning.SCAN_PATIENCE)[0]
        model = model if self._evidence.residual(exact).model_error else exact
        self._reweight(model)
        return self.search.exchange(model, 0)[0]

    def _with_close_knots(self, model: Model, room: int) -> Model:
        """Add components while each halves the residual's power and fits faint parts no worse."""
        evidence = self._evidence
        for _ in range(min(room, self.most - len(model))):
            if not evidence.residual(model).model_error:
                break
            plain, close = evidence.weights(model, 0.0), evidence.weights(model, CLOSE_ERROR)
            model, closest = self._refitted(model, close), self._refitted(model, plain)
            if not _are_same(*(self._space.gaussians(one.params) for one in (model, closest))):
                closest = model
            miss = np.nanmax(np.abs(evidence.residual(closest).values))
            if miss < CLOSE_ERROR * np.nanmax(np.abs(self._plane)):
                break
            start = self.search.recentre(model)  # plain weights seek the brightest misfit
            tries = (self.search.grow(start, len(model) + 1) for _ in range(KNOT_TRIES))
            grown = self._refitted(min(tries, key=lambda one: one.rss), close)
            had, left = self._chi_squareds(closest, grown, 0.0)
            if had < max(KNOT_GAIN * left, left + evidence.penalty):
                break
            had, left = self._chi_squareds(model, grown, evidence.residual(model).assumed_error)
            if left > had:
                break
            model = grown
        return model

    def _chi_squareds(self, model: Model, grown: Model, model_error: float) -> list[float]:
        variance = self._evidence.variance(model, model_error)
        before, after = self._evidence.residual(model), self._evidence.residual(grown)
        area = after.noise.area_under(self._image.resolution)
        return [float(np.nansum(r.values**2.0 / variance)) / area for r in (before, after)]

    def _on_pixels(self, model: Model, is_exact: bool) -> tuple[Model, Space]:
        """The final fit, no narrower than the beam, and its space.

        Pixels weigh by their noise alone, since artefacts are sparse. With such weights a faint
        component may leave its source to fit the core's larger residual. If one moves, the fit is
        repeated with a little of the model error in the weights. A model that leaves only noise
        (`is_exact`) may stay as narrow as in the scan, if that fits significantly better.
        """
        space = island_space(self._image, self.island, 1.0)
        gaussians = self._space.gaussians(model.params)
        start = replace(model, params=space.params(gaussians, model.guess_ids))
        beam_area = 2 * np.pi * np.sqrt(np.linalg.det(self._image.resolution))
        beams = max(np.count_nonzero(np.isfinite(self._plane)) / beam_area, 1)
        stop = LAST_POLISH._replace(tolerance=LAST_POLISH.tolerance / beams)

        def pixels(model_error: float) -> AllPixels:
            weights = self._evidence.weights(model, model_error, artefacts=False)
            return AllPixels(self._plane, weights)

        plain = pixels(0.0)
        best = polish(plain, space, start, stop)
        if is_exact and not np.allclose(space.gaussians(start.params), gaussians):
            narrower = polish(plain, self._space, model, stop)
            freedom = max(beams - COLUMNS * len(model) / 2, beams / 4)
            if (best.rss - narrower.rss) * freedom > self._evidence.penalty * narrower.rss:
                return narrower, self._space
        if _has_moved(gaussians, space.gaussians(best.params), self._evidence.residual(model)):
            best = polish(pixels(CLOSE_ERROR), space, start, stop)
        return best, space

    def _refitted(self, model: Model, weights: Array) -> Model:
        self._grids.weights = weights
        return self.search.exchange(model, 0)[0]

    def _reweight(self, model: Model) -> float:
        """Give the search the weights that `model` asks for; returns the model error in them."""
        self._assumed_error = self._evidence.residual(model).assumed_error
        self._grids.weights = self._evidence.weights(model, self._assumed_error)
        return self._assumed_error

    def _patches(self, background: Background, most: int) -> list[Patch]:
        footprint, image = self.island.footprint, self._image
        if footprint is None:
            return Emission(image, background, image.plane).patches(image.strongest, most)
        if node_count(footprint.size, image.resolution) <= WHOLE_WINDOW_NODES:
            return [(np.zeros(2, int), self._plane)]
        xs, ys = bounding_window(footprint)
        corner = np.array([xs.start, ys.start])
        return [(corner, np.where(footprint, self._plane, np.nan)[xs, ys])]

    def _estimates(self) -> Model:
        whole, guess_ids = self._image.space, self.island.guess_ids
        params = shifted(self._image.start.params[guess_ids], -self.island.corner)
        if self._space.shape is not whole.shape:  # otherwise a round shape keeps its given angle
            params = self._space.params(whole.gaussians(params), guess_ids)
        return Model(params, guess_ids)

    def _in_whole_plane(self, model: Model, space: Space) -> Model:
        whole, corner = self._image.space, self.island.corner
        if space.shape is whole.shape:
            return replace(model, params=whole.clip(shifted(model.params, corner), model.guess_ids))
        gaussians = shifted(space.gaussians(model.params), corner)
        return replace(model, params=whole.params(gaussians, model.guess_ids))


def _has_moved(before: Array, after: Array, residual: Residual) -> bool:
    """Whether a refit with plain weights has moved a component of an imperfect model."""
    return bool(residual.model_error) and not _are_same(before, after)


def _are_same(before: Array, after: Array) -> bool:
    """Whether every Gaussian has kept its place, its shape and its peak."""
    overlaps = moves.likeness(np.vstack([before, after])).diagonal(len(before))
    changes = np.abs(after[:, PEAK] - before[:, PEAK])
    return bool(
        (overlaps > SAME_PLACE).all() and (changes < SAME_PEAK * np.abs(before[:, PEAK])).all()
    )
