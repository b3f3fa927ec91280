"""Small changes to a linking."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.jet import Jet
from cetasks.core.track.junctions import Junctions
from cetasks.core.track.points import Points, Track

LONGEST_EXCHANGE = 3  # epochs in a row that two tracks may swap


class Change(NamedTuple):
    old: tuple[Track, ...]
    new: tuple[Track, ...]


def gains(jet: Jet, changes: Sequence[Change]) -> list[float]:
    scores = iter(jet.scores(chain.from_iterable(old + new for old, new in changes)))
    return [
        -sum(next(scores) for _ in old) + sum(next(scores) for _ in new) for old, new in changes
    ]


def differences(points: Points, first: Sequence[Track], second: Sequence[Track]) -> list[Change]:
    """The independent changes that together turn one linking into another."""
    groups: list[tuple[set[int], list[Track]]] = []
    for track in sorted(set(first) ^ set(second)):
        rows, members = set(points.rows_of(track)), [track]
        for group in [group for group in groups if not rows.isdisjoint(group[0])]:
            groups.remove(group)
            rows, members = rows | group[0], members + group[1]
        groups.append((rows, members))
    return [
        Change(*(tuple(sorted(set(members).intersection(side))) for side in (first, second)))
        for _, members in groups
    ]


def nearby(
    jet: Jet, tracks: Sequence[Track], margin: float, restless: Array | None = None
) -> list[Change]:
    """Changes that may lose less than `margin`, of those that touch a `restless` point."""
    restless = np.ones(len(jet.points), bool) if restless is None else restless
    junctions, edits = Junctions(jet, tracks), _Edits(jet.points, tracks)
    found = chain(
        *(edits.trimmed(track) for track in tracks if restless[track[0]]),
        map(edits.cut_before, junctions.cuts(restless, margin)),
        *(edits.joining(*pair) for pair in junctions.promising(restless, margin)),
    )
    tidy = (Change(*(tuple(sorted(filter(None, side))) for side in change)) for change in found)
    return list(dict.fromkeys(tidy))


class _Edits:
    def __init__(self, points: Points, tracks: Sequence[Track]) -> None:
        self._rows = points.rows
        self._epoch: list[int] = points.epoch.tolist()
        # Points are sorted by epoch, so those before an epoch are those below its first.
        epochs = np.arange(len(points.times) + LONGEST_EXCHANGE + 1)
        self._starts: list[int] = np.searchsorted(points.epoch, epochs).tolist()
        self._track = {point: track for track in tracks for point in track}
        self._holder = {row: point for point in self._track for row in self._rows[point]}

    def trimmed(self, track: Track) -> Iterator[Change]:
        for rest in (), track[1:], track[:-1], track[2:], track[:-2]:
            yield Change((track,), (rest,))

    def cut_before(self, point: int) -> Change:
        track = self._track[point]
        return Change((track,), (track[: track.index(point)], track[track.index(point) :]))

    def joining(self, source: int, target: int) -> Iterator[Change]:
        track, other = self._track.get(source, ()), self._track.get(target, ())
        if not track and not other:
            yield Change((), ((source, target),))
            return
        if track is not other:
            yield from self._taking(track, target) if track else ()
            yield from self._taking(other, source) if other else ()
        if not track or not other:
            return
        head, rest = self._split(track, self._epoch[source] + 1)
        start, tail = self._split(other, self._epoch[target])
        if track is other:
            yield Change((track,), (head + tail,))
            return
        old = track, other
        yield Change(old, (head + tail, start, rest))
        if start and rest:
            early, late = self._split(start, self._epoch[rest[0]])
            yield Change(old, (head + tail, early + rest))
            if late:
                yield Change(
                    old, (head + tail, start + self._split(rest, self._epoch[late[-1]] + 1)[1])
                )
        for length in range(2, LONGEST_EXCHANGE + 1):
            yield self._exchanged(track, other, self._epoch[target], length)
            yield self._exchanged(track, other, max(self._epoch[source] + 1 - length, 0), length)
        for first, second in old, old[::-1]:
            epochs = {self._epoch[point] for point in first}
            extra = tuple(point for point in second if self._epoch[point] not in epochs)
            left = tuple(point for point in second if self._epoch[point] in epochs)
            if len(left) <= len(extra):
                yield Change(old, (tuple(sorted(first + extra)), left))

    def _split(self, track: Track, epoch: int) -> tuple[Track, Track]:
        index = bisect_left(track, self._starts[epoch])
        return track[:index], track[index:]

    def _around(self, track: Track, epoch: int, length: int = 1) -> tuple[Track, Track, Track]:
        before, rest = self._split(track, epoch)
        return before, *self._split(rest, epoch + length)

    def _exchanged(self, track: Track, other: Track, epoch: int, length: int) -> Change:
        before, own, after = self._around(track, epoch, length)
        head, held, tail = self._around(other, epoch, length)
        return Change((track, other), (before + held + after, head + own + tail))

    def _taking(self, track: Track, point: int) -> Iterator[Change]:
        """`track` gains the point. Whoever held its components may get something in return."""
        epoch = self._epoch[point]
        before, own, after = self._around(track, epoch)
        gained = (*before, point, *after)
        held = sorted({self._holder[row] for row in self._rows[point] if row in self._holder})
        others = [self._track[p] for p in held if p not in own]
        left = [self._around(other, epoch) for other in others]
        yield Change((track, *others), (gained, *(head + tail for head, _, tail in left)))
        if len(others) == 1:
            head, (lost,), tail = left[0]
            spare = set(self._rows[lost]).difference(self._rows[point])
            halves = range(self._starts[epoch], self._starts[epoch + 1]) if spare else ()
            gifts = [p for p in halves if set(self._rows[p]) == spare]
            for gift in gifts + [p for p in own if p not in held]:
                yield Change((track, *others), (gained, (*head, gift, *tail)))
