"""The hybrid search: cross-entropy proposals, local least squares and basin hopping.

1. Grow. Components are added one at a time, as in matching pursuit (Mallat and Zhang 1993).
   Cross-entropy sampling places each (propose.py), and Levenberg-Marquardt then refits them all.
2. Exchange. Growing is greedy, so basin hopping follows (Wales and Doye 1997): a random move
   changes the model, a local fit finds the nearest minimum, and a small pool keeps the best.
   The search stops after a number of moves without a gain.

It works on a coarse stand-in for the data, which is rebuilt as the model improves. The caller makes
the last fit on all the data. The constants are in tuning.py.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import CENTRE, PEAK, Array, covariances, pack, squared_distance
from cetasks.core.model.space import UNGUIDED, Model, Space
from cetasks.core.search import moves, tuning
from cetasks.core.search.polish import polish
from cetasks.core.search.propose import Candidates
from cetasks.core.search.protocol import Dataset, Measurements
from cetasks.core.search.record import History


class Search:
    """One search of `dataset`, within the limits of `space`.

    `effort` multiplies the number of moves. `data` is the present stand-in for the dataset, and
    every RSS here is measured on it, in the normalised units of protocol.py.
    """

    candidates = Candidates

    def __init__(
        self, dataset: Dataset, space: Space, rng: np.random.Generator, effort: float
    ) -> None:
        self.space, self.rng, self.effort = space, rng, effort
        self._dataset, self._keep_guess_ids = dataset, False
        self.on_step: Callable[[], None] = lambda: None  # for a progress bar
        self._history: list[tuple[int, float]] = []
        self.data = dataset.measurements(Model.empty().params, 0.0)
        values = self._residual(Model.empty())
        self._centred_rss = float(values @ values)
        self._compact = dataset.is_compact(self.data)

    def history(self, rss_unit: float = 1.0) -> History:
        """The best RSS after each step so far, multiplied by `rss_unit`."""
        ncomp, rss = np.array(self._history).reshape(-1, 2).T
        return History(ncomp.astype(int), rss * rss_unit)

    def confine(self, space: Space) -> None:
        """From now on every component stays with its guess, and that guess's limits in `space`."""
        self.space, self._keep_guess_ids = space, True

    def grow(self, model: Model, count: int) -> Model:
        """The model with components added, each where it helps most, until it has `count`."""
        while len(model) < count:
            model = self._add(model)
            if model.rss < tuning.STALE_WHILE_GROWING * self._centred_rss:
                model = self.recentre(model)
            self._history.append((len(model), model.rss))
            self.on_step()
        return model

    def exchange(self, model: Model, patience: float) -> list[Model]:
        """Basin hopping from `model`. Returns the best distinct minima found, best first.

        `patience` sets how many moves in a row may fail before the search stops, as a multiple of
        `tuning.moves_for`. With zero the model is only refitted.
        """
        pool = [self._settle(self.recentre(model))]
        idle, (allowed, per_rival) = 0, self._moves_deserved(pool[0], patience)
        # Close rivals mean a landscape of many minima, where a better one may still hide.
        while idle < allowed * (1 + per_rival * _rivals(pool)):
            best, parent = (
                pool[0].rss,
                pool[int(len(pool) * self.rng.random() ** tuning.PARENT_BIAS)],
            )
            admission = min(
                pool[-1].rss if len(pool) == tuning.POOL else np.inf, tuning.ADMISSION * best
            )
            child = self._move(parent, admission)
            is_contender = (
                child.rss < tuning.CONTENDER * best
                and abs(child.rss / best - 1) > tuning.TRIAL.tolerance
            )
            if is_contender and self._is_small(child):
                child = self._settle(child)
            pool, idle = _admit(pool, child), idle + 1
            if pool[0].rss < (1 - tuning.SAME_MINIMUM) * best:
                if pool[0].rss < tuning.STALE * self._centred_rss:
                    pool = [self._settle(self.recentre(pool[0]))]
                idle, (allowed, per_rival) = 0, self._moves_deserved(pool[0], patience)
            self._history.append((len(model), pool[0].rss))
            self.on_step()
        return pool

    def _moves_deserved(self, model: Model, patience: float) -> tuple[float, float]:
        """How many moves may fail in a row, and what share more for each close rival.

        A structured residual gets the full number. If the residual is noise, the model can only be
        wrong in components that a noise peak could rival, so only those are given moves.
        """
        if model.rss < tuning.EXACT_FIT * self.data.weight:
            return 0, 0
        budget = patience * self.effort * tuning.moves_for(len(model))
        if not self._dataset.is_noise(self.data, self._residual(model)):
            return budget, tuning.PER_RIVAL
        costs = moves.removal_costs(self.data, self.space, model)
        data, near, _ = self._neighbourhood(model, self._focus(model, UNGUIDED, False))
        gain = (
            self._candidates(data, near, UNGUIDED)
            .search(tuning.CANDIDATES_TO_JUDGE, self.rng)[1]
            .max()
        )
        doubt = np.minimum(1, (tuning.BEYOND_DOUBT * gain / (costs + 1e-300)) ** 2)
        # What noise can still give is a small share of a large model's RSS.
        per_rival = min(tuning.PER_RIVAL_IN_NOISE * gain / model.rss, tuning.PER_RIVAL)
        doubted = tuning.MOVES_PER_DOUBT * patience * self.effort * doubt.sum()
        return int(min(budget, doubted)), per_rival

    def _move(self, model: Model, target: float) -> Model:
        """A minimum one random move away. Its fit is abandoned if it cannot reach `target`."""
        kinds: list[Callable[[Model], Model]] = [self._shake, self._redraw, self._shake]
        kinds += [self._redraw, self._shake]
        if not (self._keep_guess_ids or self.space.pinned(model.guess_ids).all()):
            kinds += [self._replace_weak, self._drop_then_split, self._split_then_drop]
        moved = kinds[self.rng.integers(len(kinds))](model)
        if not self._is_small(moved):
            return moved
        return polish(self.data, self.space, moved, tuning.TRIAL, target)

    def _shake(self, model: Model) -> Model:
        """Displace the components at random, and refit."""
        data, near, rest = self._neighbourhood(model, self._focus(model, UNGUIDED, True))
        jolt = model.rss * len(data) / len(self.data) * 10 ** self.rng.uniform(*tuning.LOG_JOLT)
        return self._relax(data, moves.shake(self.space, near, jolt, self.rng), rest)

    def _redraw(self, model: Model) -> Model:
        """Clear two or three neighbours away, and grow them again."""
        point = model.params[self._pick(model), CENTRE]
        rows = np.argsort(self._distances(model, point))[: self.rng.integers(*tuning.REDRAWN)]
        guess_ids, model = model.guess_ids[rows].tolist(), model.without(rows)
        if len(model):
            model = self._relax(*self._neighbourhood(model, point))
        for number, guess_id in enumerate(guess_ids):
            model = self._add(model, number == 0, guess_id, point)
        return model

    def _replace_weak(self, model: Model) -> Model:
        """Remove a weak component, and add one anywhere."""
        return self._add(
            self._drop(model, tuning.LOOSE_DROP), self.rng.random() < tuning.EXPLORING_SHARE
        )

    def _drop_then_split(self, model: Model) -> Model:
        return (
            self._split(self._drop(model, tuning.LOOSE_DROP))
            if len(model) > 1
            else self._redraw(model)
        )

    def _split_then_drop(self, model: Model) -> Model:
        return self._drop(self._split(model), tuning.CAREFUL_DROP)

    def _split(self, model: Model) -> Model:
        row = self._pick(model)
        halves = moves.split(self.space, model, row, self.rng)
        return self._relax(*self._neighbourhood(halves, model.params[row, CENTRE]))

    def _add(
        self, model: Model, explore: bool = False, guess_id: int = UNGUIDED, at: Array | None = None
    ) -> Model:
        """With one more component: the most promising, or with `explore` any that is promising."""
        focus = self._focus(model, guess_id, explore) if at is None else at
        data, near, rest = self._neighbourhood(model, focus)
        count = tuning.CANDIDATES_TO_EXPLORE if explore else tuning.CANDIDATES
        candidates, _ = self._candidates(data, near, guess_id).search(count, self.rng)
        chosen = candidates[self.rng.integers(len(candidates)) if explore else 0]
        return self._relax(data, near.plus(chosen, guess_id), rest)

    def _drop(self, model: Model, doubt: float) -> Model:
        """Remove the least useful component, with a scatter of `doubt` in the log costs."""
        costs = moves.removal_costs(self.data, self.space, model)
        costs *= np.exp(doubt * self.rng.standard_normal(len(costs)))
        return self.remove(model, int(costs.argmin()))

    def remove(self, model: Model, row: int) -> Model:
        """The model without one row, refitted."""
        smaller = moves.merge_away(self.space, model, row)
        return self._relax(*self._neighbourhood(smaller, model.params[row, CENTRE]))

    def _candidates(self, data: Measurements, near: Model, guess_id: int) -> Candidates:
        return self.candidates(data, self.space, near, guess_id, self._dataset.resolution)

    def _residual(self, model: Model) -> Array:
        return self.data.residual(self.space.shape, model.params, model.offset)

    def _is_small(self, model: Model) -> bool:
        """Whether moves refit the whole model, rather than a neighbourhood."""
        return self._compact and len(model) <= tuning.WHOLE_MODEL

    def _pick(self, model: Model) -> int:
        """Any component; in a large model, one near structure in the residual."""
        if self._is_small(model):
            return int(self.rng.integers(len(model)))
        nearest = np.argsort(self._distances(model, self._focus(model, UNGUIDED, True)))
        return int(self.rng.choice(nearest[: tuning.SUSPECTS]))

    def _focus(self, model: Model, guess_id: int, explore: bool) -> Array:
        """Where the residual calls for attention; only a large model needs to know."""
        if self._is_small(model):
            return np.zeros(2)
        lower, upper = self.space.lower[guess_id], self.space.upper[guess_id]
        positions, heights = self.data.residual_map(self._residual(model))
        wanted = np.abs(np.clip(heights.astype(float), min(lower[PEAK], 0), max(upper[PEAK], 0)))
        beyond = np.maximum(lower[CENTRE] - positions, positions - upper[CENTRE])
        wanted *= (beyond <= tuning.FOCUS_MARGIN).all(axis=1)
        if not explore:
            return positions[wanted.argmax()]
        chances = np.cumsum(wanted**tuning.FOCUS_POWER + 1e-300)
        return positions[np.searchsorted(chances, self.rng.random() * chances[-1])]

    def _distances(self, model: Model, point: Array) -> Array:
        """Each component's squared distance from a point, in its sigmas widened by the beam."""
        gaussians = self.space.gaussians(model.params)
        dx, dy = (gaussians[:, CENTRE] - point).T
        return squared_distance(dx, dy, covariances(gaussians) + self._dataset.resolution)

    def _neighbourhood(
        self, model: Model, point: Array
    ) -> tuple[Measurements, Model, Model | None]:
        """The data and components near `point`, and the other components, subtracted."""
        if self._is_small(model):
            return self.data, model, None
        distances = self._distances(model, point)
        rows = np.argsort(distances)[: tuning.NEIGHBOURS]
        rows = rows[distances[rows] < tuning.NEIGHBOUR_SIGMAS**2]
        near, rest = model.take(rows), model.without(rows)
        spot = pack(0, point, tuning.FOCUS_WIDTH**2 * self._dataset.resolution)
        gaussians = np.vstack([self.space.gaussians(near.params), spot])
        return self.data.near(gaussians, self.space.shape, rest.params), near, rest

    def _relax(self, data: Measurements, near: Model, rest: Model | None) -> Model:
        """Refit the components `near`, and join them to the `rest`, if there is one."""
        if rest is None:
            return polish(data, self.space, near, tuning.RELAX)
        space = replace(self.space, free_offset=False)
        near = polish(data, space, near, tuning.RELAX_LOCALLY)
        whole = rest.plus(near.params, near.guess_ids)
        residual = self._residual(whole)
        return replace(whole, rss=float(residual @ residual))

    def _settle(self, model: Model) -> Model:
        return polish(self.data, self.space, model, tuning.SETTLE)

    def recentre(self, model: Model) -> Model:
        """Rebuild the stand-in for the data around `model`, near which it is most faithful."""
        for _ in range(tuning.RECENTRINGS):
            self.data = self._dataset.measurements(self.space.gaussians(model.params), model.offset)
            before = float(np.square(self._residual(model)).sum())
            model = polish(self.data, self.space, model, tuning.RECENTRE)
            if before < tuning.MOVED_FAR * model.rss:
                break
        self._centred_rss = model.rss
        return model


def _rivals(pool: list[Model]) -> int:
    """How many other minima are nearly as good as the best."""
    return sum(model.rss < tuning.RIVAL * pool[0].rss for model in pool[1:])


def _admit(pool: list[Model], child: Model) -> list[Model]:
    """The best of the pool and the child. Two minima of one RSS count as one."""
    distinct: list[Model] = []
    for model in sorted([*pool, child], key=lambda model: model.rss):
        if not distinct or model.rss > (1 + tuning.SAME_MINIMUM) * distinct[-1].rss:
            distinct.append(model)
    return distinct[: tuning.POOL]
