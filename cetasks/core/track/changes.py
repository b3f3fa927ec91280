"""Small changes to a linking, and the climb that makes those which raise its score."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cetasks.core.track.campaign import wrapped
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track

REACH = 8  # epochs beyond its ends in which a track looks for more points
GATE = 3.5  # deviations, on the sky
NEAREST = 3  # points tried in each epoch
GUIDING = 6  # points at an end that say where a track leads
LONGEST_EXCHANGE = 3  # epochs in a row that two tracks may swap
MOST_ROUNDS = 200  # a climb takes ten or twenty
_LEAST_GAIN = 1e-6


class Change(NamedTuple):
    old: tuple[Track, ...]
    new: tuple[Track, ...]


def gains(jet: Jet, changes: Sequence[Change]) -> list[float]:
    scores = iter(jet.scores(chain.from_iterable(old + new for old, new in changes)))
    return [
        -sum(next(scores) for _ in old) + sum(next(scores) for _ in new) for old, new in changes
    ]


def worthwhile(jet: Jet, tracks: Iterable[Track]) -> list[Track]:
    tracks = sorted(tracks)
    return [track for track, score in zip(tracks, jet.scores(tracks), strict=True) if score > 0]


def climbed(jet: Jet, start: Iterable[Track], settled: Iterable[Track] = ()) -> list[Track]:
    """The linking that no small change improves. `settled` tracks are known to be at their best."""
    tracks = set(worthwhile(jet, start))
    restless, nearby = tracks - set(settled), Nearby(jet)
    for _ in range(MOST_ROUNDS):
        if not restless:
            break
        changes = nearby.changes(tracks, restless)
        better = [
            (gain, c)
            for gain, c in zip(gains(jet, changes), changes, strict=True)
            if gain > _LEAST_GAIN
        ]
        restless, used = set(), set[int]()
        for _, (old, new) in sorted(better, reverse=True):
            rows = set(jet.points.rows_of(chain(*old, *new)))
            restless.update(old)
            if used.isdisjoint(rows):
                used |= rows
                tracks = tracks.difference(old).union(worthwhile(jet, new))
                restless.update(new)
        restless &= tracks
    return sorted(tracks)


def differences(jet: Jet, first: Sequence[Track], second: Sequence[Track]) -> list[Change]:
    """The independent changes that together turn one linking into another."""
    groups: list[tuple[set[int], list[Track]]] = []
    for track in sorted(set(first) ^ set(second)):
        rows, members = set(jet.points.rows_of(track)), [track]
        for group in [group for group in groups if not rows.isdisjoint(group[0])]:
            groups.remove(group)
            rows, members = rows | group[0], members + group[1]
        groups.append((rows, members))
    return [
        Change(*(tuple(sorted(set(members).intersection(side))) for side in (first, second)))
        for _, members in groups
    ]


def best_of_both(jet: Jet, first: Sequence[Track], second: Sequence[Track]) -> list[Track]:
    tracks, changes = set(first), differences(jet, first, second)
    for gain, (old, new) in zip(gains(jet, changes), changes, strict=True):
        if gain > _LEAST_GAIN:
            tracks = tracks.difference(old).union(new)
    return worthwhile(jet, tracks)


class Nearby:
    """Lists the changes that are worth scoring."""

    def __init__(self, jet: Jet) -> None:
        self._jet, self._rows = jet, jet.points.rows
        self._epoch: list[int] = jet.points.epoch.tolist()
        # Points are sorted by epoch, so those before an epoch are those below its first.
        self._starts = np.searchsorted(
            jet.points.epoch, np.arange(len(jet.points.times) + 1)
        ).tolist()

    def changes(self, tracks: Iterable[Track], of: Iterable[Track]) -> list[Change]:
        owners = {row: (t, point) for t in tracks for point in t for row in self._rows[point]}
        found = chain.from_iterable(self._of_track(track, owners) for track in sorted(of))
        return list(
            dict.fromkeys(Change(tuple(sorted(c.old)), tuple(sorted(c.new))) for c in found)
        )

    def _of_track(self, track: Track, owners: dict[int, tuple[Track, int]]) -> Iterator[Change]:
        yield Change((track,), ())
        for index in range(len(track)):
            yield Change((track,), (track[:index] + track[index + 1 :],))
            if 1 < index < len(track) - 1:
                yield Change((track,), (track[:index], track[index:]))
        met = set()
        for point in self._near(track):
            epoch = self._epoch[point]
            before, own, after = self._cut(track, epoch)
            gained = (*before, point, *after)
            holders = {owners[row] for row in self._rows[point] if row in owners}
            others = sorted(holder for holder in holders if holder[0] is not track)
            left = tuple(tuple(p for p in other if p != held) for other, held in others)
            yield Change((track, *(other for other, _ in others)), (gained, *left))
            if len(others) != 1 or len(holders) != 1:
                continue
            ((other, held),) = others
            if own:
                head, _, tail = self._cut(other, epoch)
                yield Change((track, other), (gained, head + own + tail))
            if held == point:
                yield from self._crossings(track, other, epoch)
                if other not in met:
                    met.add(other)
                    epochs = {self._epoch[p] for p in track}
                    extra = tuple(p for p in other if self._epoch[p] not in epochs)
                    rest = tuple(p for p in other if self._epoch[p] in epochs)
                    yield Change((track, other), (tuple(sorted(track + extra)), rest))

    def _cut(self, track: Track, epoch: int) -> tuple[Track, Track, Track]:
        start, end = (bisect_left(track, self._starts[epoch + more]) for more in (0, 1))
        return track[:start], track[start:end], track[end:]

    def _crossings(self, track: Track, other: Track, epoch: int) -> Iterator[Change]:
        """`track` goes on along `other`, or came along it, with or without a full exchange."""
        before, own, after = self._cut(track, epoch)
        head, held, tail = self._cut(other, epoch)
        old = track, other
        yield Change(old, (before + held + tail, head + own + after))
        yield Change(old, (before + held + tail, head, own + after))
        yield Change(old, (head + held + after, before + own + tail))
        yield Change(old, (head + held + after, before + own, tail))
        for length in range(1, LONGEST_EXCHANGE):
            end = self._starts[min(epoch + length + 1, len(self._starts) - 1)]
            mine, theirs = bisect_left(after, end), bisect_left(tail, end)
            first = before + held + tail[:theirs] + after[mine:]
            yield Change(old, (first, head + own + after[:mine] + tail[theirs:]))

    def _near(self, track: Track) -> list[int]:
        points, own = self._jet.points, np.array(track)
        first = max(self._epoch[track[0]] - REACH, 0)
        last = min(self._epoch[track[-1]] + REACH + 1, len(points.times))
        around = np.setdiff1d(np.arange(self._starts[first], self._starts[last]), own, True)
        time, times = points.time[around], points.time[own]
        variance = self._jet.knot.along[0]
        spread = variance[around] + np.interp(time, times, variance[own])
        distance = np.interp(time, times, points.distance[own])
        for guide, beyond, end in (
            (own[:GUIDING], np.minimum(time - times[0], 0), 0),
            (own[-GUIDING:], np.maximum(time - times[-1], 0), -1),
        ):
            lever = points.time[guide] - points.time[guide].mean()
            doubt = 1 / (lever @ lever / variance[own[end]] + self._jet.knot.speed.item() ** -2)
            speed = doubt * (lever @ points.distance[guide]) / variance[own[end]]
            distance, spread = distance + speed * beyond, spread + doubt * beyond**2
        angle = np.interp(time, times, np.unwrap(points.looks.angle[own]))
        across = wrapped(points.looks.angle[around] - angle) * points.distance[around]
        square = ((points.distance[around] - distance) ** 2 + across**2) / spread
        order = np.lexsort([square, points.epoch[around]])
        rank = np.arange(len(order)) - np.searchsorted(points.epoch[around], points.epoch[around])
        return around[order[(rank < NEAREST) & (square[order] < GATE**2)]].tolist()
