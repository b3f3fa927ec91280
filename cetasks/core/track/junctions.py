"""Which steps from one point to another, of those that a linking lacks, are worth trying.

Scoring a change takes its whole tracks. One step costs little, and a change that gains has a step
that is about as good as those it replaces.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.histories import joined
from cetasks.core.track.jet import Jet, steps
from cetasks.core.track.points import Track

REACH = 10  # epochs that a step may span
MOST_SKIPPED = 2  # points of the two tracks: beyond that, a shorter step makes the same change


class Junctions:
    def __init__(self, jet: Jet, tracks: Sequence[Track]) -> None:
        self._jet, knot, points = jet, jet.knot, jet.points
        tracks = sorted(tracks, key=len, reverse=True)
        members = np.fromiter(chain.from_iterable(tracks), int)
        self._owner = np.full(len(points), -1)
        self._owner[members] = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
        # Each has a last entry that stands for no point.
        self._next, self._previous = np.full((2, len(points) + 1), -1)
        linked = np.flatnonzero(np.diff(self._owner[members]) == 0)
        before, after = members[linked], members[linked + 1]
        self._next[before], self._previous[after] = after, before
        parts = [knot.born(np.flatnonzero(self._owner < 0)), *steps(knot, tracks)]
        states = joined([histories for histories, _ in parts])
        order = np.argsort(states.last)
        self._states = states.take(order)
        terms = np.concatenate([term[0] for _, term in parts])[order] - jet.spurious
        birth = jet.opening(self._states._replace(first=self._states.last), limited=False)
        end = knot.ended(self._states)[0]
        # What the steps into and out of each point earn now.
        self._into = np.where(self._previous[:-1] < 0, terms + birth, terms)
        self._out = np.where(self._next[:-1] < 0, end, terms[self._next[:-1]])
        self._cut = birth - jet.spurious + end[self._previous[:-1]] - terms
        self._into[self._owner < 0] = self._out[self._owner < 0] = 0
        taken = np.zeros(len(points.knots))
        taken[points.rows_of(members)] = 1
        self._is_free = points.summed(taken) == 0

    def cuts(self, restless: Array, margin: float) -> list[int]:
        """The points at which a new track might start."""
        inside = self._previous[:-1] >= 0
        return np.flatnonzero(restless & inside & (self._cut > -margin)).tolist()

    def promising(self, restless: Array, margin: float) -> list[tuple[int, int]]:
        source, target = self._within_reach(restless)
        step = self._jet.knot.extended(self._states.take(source), target)[1][0]
        replaced = self._out[source] + self._into[target]
        # Two tracks that trade partners make two steps; one that skips a point makes one.
        is_skip = (self._owner[source] == self._owner[target]) & (self._owner[source] >= 0)
        good = step - self._jet.spurious[target] > np.where(is_skip, 1, 0.5) * replaced - margin
        return list(zip(source[good].tolist(), target[good].tolist(), strict=True))

    def _within_reach(self, restless: Array) -> tuple[Array, Array]:
        points = self._jet.points
        epoch = points.epoch
        first, last = (np.searchsorted(epoch, epoch + more, "right") for more in (0, REACH))
        counts = last - first
        source = np.repeat(np.arange(len(points)), counts)
        target = np.arange(len(source)) + np.repeat(first - np.cumsum(counts) + counts, counts)
        in_track, is_free = self._owner >= 0, self._is_free
        keep = is_free[source] & is_free[target] & (epoch[target] - epoch[source] <= MOST_SKIPPED)
        keep |= in_track[source] | in_track[target]
        keep &= (restless[source] | restless[target]) & (self._next[source] != target)
        source, target = source[keep], target[keep]
        ahead, behind, skipped = source, target, np.zeros(len(source), int)
        for _ in range(MOST_SKIPPED + 1):
            ahead, behind = self._next[ahead], self._previous[behind]
            skipped += (ahead >= 0) & (epoch[ahead] < epoch[target])
            skipped += (behind >= 0) & (epoch[behind] > epoch[source])
        source, target = source[skipped <= MOST_SKIPPED], target[skipped <= MOST_SKIPPED]
        near = self._jet.knot.may_reach(self._states, source, target)
        return source[near], target[near]
