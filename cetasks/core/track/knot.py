"""The likelihood of a knot's history, by a Kalman filter with heavy tails.

Its distance from the core grows with time. Its traits (angle, log flux and log size) change with
its age, so that those of a standing feature stay as they are. Histories lie along the last axis of
every array, and alternative habits along the one before.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import wrapped
from cetasks.core.track.habits import Habits
from cetasks.core.track.histories import Histories, Trend
from cetasks.core.track.points import Points
from cetasks.core.track.population import LEAST_SPREAD, TAILS, log_student

ANY_SPEED = 2.0  # the deviation of an unusual knot's speed, in usual speeds
UNUSUAL = 0.1  # the share of knots that are much faster or slower than the rest, or move inwards
STANDING_DRIFT = 0.04  # in usual speeds
GATE = 5.0  # deviations from the expected distance, beyond which no step is tried
LOOK_BACK = 3  # epochs before its first in which a knot might have been seen
EMERGENCE = 0.3  # of the inner distance: the stretch over which a knot comes clear of the core
_LEAST_NOISE = np.array([0.0, LEAST_SPREAD, LEAST_SPREAD])[:, None, None]


class Knot:
    """Each method's second result, or only one, is a log probability or density."""

    def __init__(self, points: Points, habits: Habits) -> None:
        self.points, self.habits = points, habits
        self.speed = habits.speed * points.scale / points.gap
        self.along = (
            (habits.scatter_floor * points.scale) ** 2
            + (habits.scatter_per_size * points.size) ** 2
            + (habits.scatter_per_distance * points.distance) ** 2
        ) * np.exp(2 * habits.scatter_dimness * points.dimness)
        self.along += (habits.scatter_per_error * points.error) ** 2
        self._noise = (habits.noise**2 + _LEAST_NOISE**2) * np.ones(len(points))
        turn = self.along * (habits.scatter_across / points.distance) ** 2
        self._noise[0] += turn / (1 + turn)  # beside the core, any direction
        self._tails = np.array([habits.position_tails, habits.trait_tails, habits.trait_tails])
        self._lasting = habits.lasting_odds / (1 + habits.lasting_odds)
        halves = np.log(habits.split_odds) + points.log_halves(
            np.arange(len(points)), habits.split_separation
        )
        self._splitting = np.where(points.is_split, halves, 0.0) - np.log1p(habits.split_odds)
        self._powers, self._upset_width = (self._tails + 1) / 2, habits.upset_size**2 * TAILS
        peaks = log_student(np.zeros(1), 1.0, np.array([habits.position_tails, *self._tails]))
        self._calm = peaks.sum(axis=0) - np.log1p(habits.upset_odds)
        share = habits.upset_odds / (1 + habits.upset_odds)
        self._upset = np.log(share * (1 + 2 / TAILS) / (2 * np.pi * habits.upset_size**2) ** 2)
        self._wait = np.diff(points.times, append=points.times[-1])[points.epoch]
        self._ending = np.log(habits.end_odds) + habits.end_fading * points.faint
        self._ending = self._ending + habits.end_distance * np.log(points.distance / points.scale)

    def born(self, at: Array) -> tuple[Histories, Array]:
        points, habits = self.points, self.habits
        zero, zeros = np.zeros_like(self.along[..., at]), np.zeros_like(self._noise[..., at])
        distance = Trend(
            points.distance[at] + zero,
            self.speed + zero,
            self.along[..., at],
            zero,
            (ANY_SPEED * self.speed) ** 2 + zero,
        )
        traits = Trend(
            points.traits[:, None, at] + zeros,
            habits.slope + zeros,
            self._noise[..., at],
            zeros,
            habits.slope_spread**2 + zeros,
        )
        return Histories(distance, traits, at, at), self._splitting[..., at]

    def moved(self, before: Histories, time: Array | float) -> Trend:
        """The distance expected at a later time."""
        step, habits = time - self.points.time[before.last], self.habits
        walk = self.along[..., before.last] * habits.scatter_memory**2 * step / self.points.gap
        change = (habits.speed_change * before.distance.rate) ** 2
        return before.distance.ahead(step, walk, change * self._ageing(before.distance, step))

    def may_reach(self, histories: Histories, source: Array, target: Array) -> Array:
        """A cheap test of each pair, by place alone."""
        points, (level, rate, *spreads) = (
            self.points,
            (part[0, source] for part in histories.distance),
        )
        last = histories.last[source]
        step = points.time[target] - points.time[last]
        variance = spreads[0] + step * (2 * spreads[1] + step * spreads[2]) + self.along[0, target]
        variance += self.along[0, last] * self.habits.scatter_memory[0] ** 2 * step / points.gap
        variance += (self.habits.speed_change[0] * rate * step) ** 2
        near = (points.distance[target] - level - rate * step) ** 2 < GATE**2 * variance
        turn = wrapped(points.looks.angle[target] - points.looks.angle[last])
        return near & (np.abs(turn) < np.pi / 2)

    def extended(self, before: Histories, to: Array) -> tuple[Histories, Array]:
        points, habits = self.points, self.habits
        step = points.time[to] - points.time[before.last]
        expected = self.moved(before, points.time[to])
        distance, miss_along, variance = expected.seen(
            points.distance[to] - expected.level,
            self.along.take(to, axis=-1),
            habits.position_tails,
            self._lasting,
        )
        travel = np.maximum(distance.rate, 0) * step
        age = np.log1p(travel / (np.maximum(distance.level - travel, 0) + points.inner))
        walk = habits.walk_with_age**2 * age + habits.walk_with_time**2 * (step / points.gap)
        expected = before.traits.ahead(age, walk)
        expected = expected._replace(level=expected.level + habits.drift * (travel / points.scale))
        surprise = points.traits[:, None, to] - expected.level
        surprise[0] = wrapped(surprise[0])
        traits, squares, variances = expected.seen(
            surprise, self._noise.take(to, axis=-1), self._tails, self._lasting
        )
        density = (
            self._log_surprise(miss_along, squares) - np.log(variance * variances.prod(axis=0)) / 2
        )
        end, miss, again = self._chances(before)
        missed = points.epoch[to] - points.epoch[before.last] - 1
        gap = np.where(
            missed > 0, miss * again ** np.maximum(missed - 1, 0) * (1 - again), 1 - miss
        )
        density -= points.looks.distance[to]
        chance = np.log((1 - end) * gap + 1e-300) + self._splitting.take(to, axis=-1)
        return Histories(distance, traits, before.first, to), density + chance

    def ended(self, histories: Histories, until: int | None = None) -> Array:
        """That the knot is not seen again up to an epoch, by default the last."""
        end, miss, again = self._chances(histories)
        until = len(self.points.times) - 1 if until is None else until
        left = until - self.points.epoch[histories.last]
        unseen = end + (1 - end) * miss * again ** np.maximum(left - 1, 0)
        return np.where(left > 0, np.log(unseen + 1e-300), 0.0)

    def pace(self, histories: Histories) -> Array:
        """The filter allows any speed. This favours standing still, and the jet's usual speed."""
        wide, trend, habits = (ANY_SPEED * self.speed) ** 2, histories.distance, self.habits
        precision = np.maximum(1 / trend.rate_variance - 1 / wide, 1e-6 / wide)
        measured = self.speed + (trend.rate - self.speed) * (1 + 1 / (precision * wide))

        def log_normal(centre: Array | float, variance: Array) -> Array:
            variance = variance + 1 / precision
            return -((measured - centre) ** 2 / variance + np.log(variance)) / 2

        anything = log_normal(self.speed, wide)
        usual = log_normal(self.speed, (habits.speed_spread * self.speed) ** 2)
        standing = log_normal(0.0, (STANDING_DRIFT * self.speed) ** 2) + np.log(
            habits.standing_odds
        )
        known = np.logaddexp(usual, standing) - np.log1p(habits.standing_odds)
        return np.logaddexp(np.log1p(-UNUSUAL) + known - anything, np.log(UNUSUAL))

    def unseen_before(self, at: Array, speed: Array) -> Array:
        """The chance, no logarithm, that earlier epochs found it still in the core or missed it."""
        points = self.points
        earlier = points.epoch[at] - np.arange(1, LOOK_BACK + 1)[:, None]
        back = points.time[at] - points.times[np.maximum(earlier, 0)]
        clear = expit(((points.distance[at] - speed * back) / points.inner - 1) / EMERGENCE)
        seen = 1 / (1 + self._miss_odds(points.looks.flux[at]))
        return np.prod(1 - seen * clear * (earlier >= 0), axis=0)

    def _log_surprise(self, along: Array, traits: Array) -> Array:
        """Each quantity has its own outliers. And when a fit divides the jet anew, all jump."""
        tails = self.habits.position_tails
        apart = self._calm - (tails + 1) / 2 * np.log1p(along / tails)
        apart -= (self._powers * np.log1p(traits / self._tails)).sum(axis=0)
        square = (along + traits.sum(axis=0)) / self._upset_width
        return np.logaddexp(apart, self._upset - (TAILS / 2 + 2) * np.log1p(square))

    def _ageing(self, distance: Trend, step: Array) -> Array:
        reach = np.maximum(distance.level, 0) + self.points.inner
        return np.log1p(np.maximum(distance.rate, 0) * step / reach)

    def _miss_odds(self, flux: Array) -> Array:
        habits = self.habits
        return habits.miss_odds * np.exp(
            np.minimum(habits.miss_fading * (self.points.faint - flux), 30)
        )

    def _chances(self, histories: Histories) -> tuple[Array, Array, Array]:
        """Of ending before the next epoch, of being missed in it, and of being missed again."""
        habits, last, flux = self.habits, histories.last, histories.traits.level[1]
        ageing = habits.end_ageing * self._ageing(histories.distance, self._wait[last])
        end = expit(self._ending[:, last] - habits.end_fading * flux + ageing)
        once = self._miss_odds(flux)
        again = once * habits.miss_again
        return end, once / (1 + once), again / (1 + again)
