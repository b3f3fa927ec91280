"""The hybrid search: grow a model by cross-entropy proposals, then exchange its components."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cetasks.core.image.grid import Grids
from cetasks.core.image.noise import robust_deviation, threshold
from cetasks.core.image.pixels import Samples
from cetasks.core.image.scaled import Scene
from cetasks.core.model.gaussians import Array, covariances, pack, squared_distance
from cetasks.core.model.space import UNGUIDED, Model, Space
from cetasks.core.search import moves
from cetasks.core.search.polish import polish
from cetasks.core.search.propose import Newcomers

WHOLE_MODEL = 12  # most components that move together
NEIGHBOURS = 7  # how many move in a larger model
WHOLE_MAP = 3000  # most nodes that are searched as one piece
EXACT_FIT = 1e-11  # mean squared residual that float32 cannot tell from zero
POOL = 6
SAME_MINIMUM = 3e-3  # relative RSS
DOUBT = 6  # a component worth this many times the best newcomer is beyond doubt
ABSORBED = 1.15  # about how much larger the noise is than a residual that it was fitted in


class Search:
    """The state of one search: its grids, its random numbers and its history."""

    newcomers = Newcomers

    def __init__(self, scene: Scene, grids: Grids, rng: np.random.Generator, effort: float) -> None:
        self.space, self.rng, self.effort = scene.search_space(), rng, effort
        self._keep_slots = False
        self.history: list[tuple[int, float]] = []
        self._scene, self._grids = scene, grids
        self.samples = grids.samples(np.empty((0, 6)), 0.0)
        self._centred_rss = float(self.samples.values @ self.samples.values)
        across = np.ptp(self.samples.points[:2], axis=1) / np.sqrt(scene.resolution.diagonal())
        self._compact = len(self.samples) <= WHOLE_MAP and across.max() < 150

    def confine(self, space: Space) -> None:
        """From now on every component keeps its slot, and the slot's limits in `space`."""
        self.space, self._keep_slots = space, True

    def grow(self, model: Model, count: int) -> Model:
        while len(model) < count:
            model = self._add(model)
            if model.rss < 0.03 * self._centred_rss:
                model = self._recentre(model)
            self.history.append((len(model), model.rss))
        return model

    def exchange(self, model: Model, patience: float) -> list[Model]:
        """The best distinct minima, best first. `patience` is in fruitless moves a component."""
        pool = [self._settle(self._recentre(model))]
        idle, (allowed, per_rival) = 0, self._moves_deserved(pool[0], patience)
        # Close rivals mean a landscape of many minima, where a better one may still hide.
        while idle < allowed * (1 + per_rival * sum(m.rss < 1.1 * pool[0].rss for m in pool[1:])):
            best, parent = pool[0].rss, pool[int(len(pool) * self.rng.random() ** 1.3)]
            admission = min(pool[-1].rss if len(pool) == POOL else np.inf, 1.3 * best)
            child = self._move(parent, admission)
            is_contender = child.rss < 1.02 * best and abs(child.rss / best - 1) > 3e-4
            if is_contender and self._is_small(child):
                child = self._settle(child)
            pool, idle = _admit(pool, child), idle + 1
            if pool[0].rss < (1 - SAME_MINIMUM) * best:
                if pool[0].rss < 0.5 * self._centred_rss:
                    pool = [self._settle(self._recentre(pool[0]))]
                idle, (allowed, per_rival) = 0, self._moves_deserved(pool[0], patience)
            self.history.append((len(model), pool[0].rss))
        return pool

    def _is_noise(self, model: Model) -> bool:
        """Whether the residual has no peak that noise could not have made."""
        scales, scene = self.samples.scales, self._scene
        residual = self._residual(model) / np.maximum(scales, np.median(scales))  # edges ring
        sigma = min(scene.noise.sigma or np.inf, ABSORBED * robust_deviation(residual))
        highest = threshold(float(scales @ scales), scene.resolution, 0.01)
        return bool(np.abs(residual).max() < max(highest * sigma, EXACT_FIT**0.5))

    def _moves_deserved(self, model: Model, patience: float) -> tuple[float, float]:
        """How many moves, and what share more for each close rival.

        Effort goes where the residual is structured or the weakest component is in doubt.
        """
        if model.rss < EXACT_FIT * float(self.samples.scales @ self.samples.scales):
            return 0, 0
        # Minima multiply with the components, until the model is large enough to move in parts.
        budget = patience * self.effort * min(0.5 + len(model) ** 2 / 10, len(model), 24)
        if not self._is_noise(model):
            return budget, 0.7
        costs = moves.removal_costs(self.samples, self.space, model)
        samples, near, _ = self._neighbourhood(model, self._focus(model, UNGUIDED, False))
        gain = self._newcomers(samples, near, UNGUIDED).search(2, self.rng)[1].max()
        doubt = np.minimum(1, (DOUBT * gain / (costs + 1e-300)) ** 2)
        # What noise can still give is a small share of a large model's RSS.
        return int(min(budget, 1.5 * patience * self.effort * doubt.sum())), min(
            3 * gain / model.rss, 0.7
        )

    def _move(self, model: Model, target: float) -> Model:
        """A neighbouring minimum with as many components."""
        kinds: list[Callable[[Model], Model]] = [self._shake, self._redraw, self._shake]
        kinds += [self._redraw, self._shake]
        if not (self._keep_slots or self.space.pinned(model.slots).all()):
            kinds += [self._replace_weak, self._drop_then_split, self._split_then_drop]
        moved = kinds[self.rng.integers(len(kinds))](model)
        if not self._is_small(moved):
            return moved
        return polish(self.samples, self.space, moved, tolerance=3e-4, iterations=40, target=target)

    def _shake(self, model: Model) -> Model:
        samples, near, rest = self._neighbourhood(model, self._focus(model, UNGUIDED, True))
        jolt = model.rss * len(samples) / len(self.samples) * 10 ** self.rng.uniform(0.7, 2.5)
        return self._relax(samples, moves.shake(self.space, near, jolt, self.rng), rest)

    def _redraw(self, model: Model) -> Model:
        """Clear two or three neighbours away, and grow them again."""
        point = model.params[self._pick(model), 1:3]
        rows = np.argsort(self._distances(model, point))[: self.rng.integers(2, 4)]
        slots, model = model.slots[rows].tolist(), model.without(rows)
        if len(model):
            model = self._relax(*self._neighbourhood(model, point))
        for number, slot in enumerate(slots):
            model = self._add(model, number == 0, slot, point)
        return model

    def _replace_weak(self, model: Model) -> Model:
        return self._add(self._drop(model, doubt=2.0), self.rng.random() < 0.5)

    def _drop_then_split(self, model: Model) -> Model:
        return self._split(self._drop(model, doubt=2.0)) if len(model) > 1 else self._redraw(model)

    def _split_then_drop(self, model: Model) -> Model:
        return self._drop(self._split(model), doubt=0.7)

    def _split(self, model: Model) -> Model:
        row = self._pick(model)
        halves = moves.split(self.space, model, row, self.rng)
        return self._relax(*self._neighbourhood(halves, model.params[row, 1:3]))

    def _add(
        self, model: Model, explore: bool = False, slot: int = UNGUIDED, at: Array | None = None
    ) -> Model:
        """With one more component: the most promising, or with `explore` any that is promising."""
        focus = self._focus(model, slot, explore) if at is None else at
        samples, near, rest = self._neighbourhood(model, focus)
        candidates, _ = self._newcomers(samples, near, slot).search(5 if explore else 3, self.rng)
        chosen = candidates[self.rng.integers(len(candidates)) if explore else 0]
        return self._relax(samples, near.plus(chosen, slot), rest)

    def _drop(self, model: Model, doubt: float) -> Model:
        costs = moves.removal_costs(self.samples, self.space, model)
        costs *= np.exp(doubt * self.rng.standard_normal(len(costs)))
        return self.remove(model, int(costs.argmin()))

    def remove(self, model: Model, row: int) -> Model:
        smaller = moves.merge_away(self.space, model, row)
        return self._relax(*self._neighbourhood(smaller, model.params[row, 1:3]))

    def _newcomers(self, samples: Samples, near: Model, slot: int) -> Newcomers:
        return self.newcomers(samples, self.space, near, slot, self._scene.resolution)

    def _residual(self, model: Model) -> Array:
        return self.samples.residual(self.space.shape, model.params, model.offset)

    def _is_small(self, model: Model) -> bool:
        return self._compact and len(model) <= WHOLE_MODEL

    def _pick(self, model: Model) -> int:
        """Any component; in a large model, one near structure in the residual."""
        if self._is_small(model):
            return int(self.rng.integers(len(model)))
        nearest = np.argsort(self._distances(model, self._focus(model, UNGUIDED, True)))
        return int(self.rng.choice(nearest[:3]))

    def _focus(self, model: Model, slot: int, explore: bool) -> Array:
        """Where the residual calls for attention; only a large model needs to know."""
        if self._is_small(model):
            return self.samples.origin
        lower, upper = self.space.lower[slot], self.space.upper[slot]
        positions = self.samples.positions
        wanted = self._residual(model).astype(np.float64)
        wanted = np.abs(np.clip(wanted, min(lower[0], 0), max(upper[0], 0)))
        wanted *= ((positions >= lower[1:3] - 2) & (positions <= upper[1:3] + 2)).all(axis=1)
        if not explore:
            return positions[wanted.argmax()]
        chances = np.cumsum(wanted**4 + 1e-300)
        return positions[np.searchsorted(chances, self.rng.random() * chances[-1])]

    def _distances(self, model: Model, point: Array) -> Array:
        gaussians = self.space.gaussians(model.params)
        dx, dy = (gaussians[:, 1:3] - point).T
        return squared_distance(dx, dy, covariances(gaussians) + self._scene.resolution)

    def _neighbourhood(self, model: Model, point: Array) -> tuple[Samples, Model, Model | None]:
        """The pixels and components near `point`, and the other components, subtracted."""
        if self._is_small(model):
            return self.samples, model, None
        distances = self._distances(model, point)
        rows = np.argsort(distances)[:NEIGHBOURS]
        rows = rows[distances[rows] < 10**2]
        near, rest = model.take(rows), model.without(rows)
        centres = np.vstack(
            [self.space.gaussians(near.params), pack(0, point, 9 * self._scene.resolution)]
        )
        x, y = self.samples.positions.T
        reach = squared_distance(
            x - centres[:, 1:2], y - centres[:, 2:3], covariances(centres)[:, None]
        )
        chosen = reach.min(axis=0) < max(4.5**2, 1.01 * reach.min())
        values = self.samples.residual(self.space.shape, rest.params, 0.0)
        return self.samples.subset(chosen, values), near, rest

    def _relax(self, samples: Samples, near: Model, rest: Model | None) -> Model:
        if rest is None:
            return polish(samples, self.space, near, tolerance=3e-3, iterations=12, damping=1e-2)
        space = replace(self.space, free_offset=False)
        near = polish(samples, space, near, tolerance=1e-3, iterations=25, damping=1e-2)
        whole = rest.plus(near.params, near.slots)
        residual = self._residual(whole)
        return replace(whole, rss=float(residual @ residual))

    def _settle(self, model: Model) -> Model:
        return polish(self.samples, self.space, model, tolerance=3e-5, iterations=60, damping=1e-4)

    def _recentre(self, model: Model) -> Model:
        """Rebuild the grids' values around `model`, near which they are most faithful."""
        for _ in range(4):
            self.samples = self._grids.samples(self.space.gaussians(model.params), model.offset)
            before = float(np.square(self._residual(model)).sum())
            model = polish(self.samples, self.space, model, tolerance=1e-2, iterations=3)
            if before < 5 * model.rss:  # otherwise it moved far, and the grid's error is still felt
                break
        self._centred_rss = model.rss
        return model


def _admit(pool: list[Model], newcomer: Model) -> list[Model]:
    distinct: list[Model] = []
    for model in sorted([*pool, newcomer], key=lambda model: model.rss):
        if not distinct or model.rss > (1 + SAME_MINIMUM) * distinct[-1].rss:
            distinct.append(model)
    return distinct[:POOL]
