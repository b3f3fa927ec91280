"""The climb that makes every small change which raises a linking's score."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

import numpy as np

from cetasks.core.track.changes import Change, differences, gains, nearby
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Points, Track

MARGIN = 2.0  # in log odds, by which a step may fall short and its change still gain
APART = 4  # epochs between two changes to one track, for their gains to add up
MOST_ROUNDS = 30  # a climb takes five or ten
_LEAST_GAIN = 1e-6


def worthwhile(jet: Jet, tracks: Iterable[Track]) -> list[Track]:
    tracks = sorted(tracks)
    return [track for track, score in zip(tracks, jet.scores(tracks), strict=True) if score > 0]


def climbed(
    jet: Jet, start: Iterable[Track], settled: Iterable[Track] | None = None
) -> list[Track]:
    """The linking that no small change improves. The linking `settled` is known to be one."""
    points, tracks = jet.points, worthwhile(jet, start)
    for _ in range(MOST_ROUNDS):
        restless = None
        if settled is not None:
            rows = np.zeros(len(points.knots))
            rows[points.rows_of(chain.from_iterable(set(tracks).symmetric_difference(settled)))] = 1
            if not np.any(restless := points.summed(rows) > 0):
                break
        changes = nearby(jet, tracks, MARGIN, restless)
        ranked = zip(gains(jet, changes), changes, strict=True)
        better = [
            Change(old, tuple(worthwhile(jet, new)))
            for _, (old, new) in sorted((p for p in ranked if p[0] > _LEAST_GAIN), reverse=True)
        ]
        settled, tracks = tracks, _one_for_each_track(points, tracks, better)
        if (bold := _all_far_apart(points, settled, better)) != tracks:
            tracks = best_of_both(jet, tracks, bold)
    return tracks


def best_of_both(jet: Jet, first: Sequence[Track], second: Sequence[Track]) -> list[Track]:
    tracks, changes = set(first), differences(jet.points, first, second)
    for gain, (old, new) in zip(gains(jet, changes), changes, strict=True):
        if gain > _LEAST_GAIN:
            tracks = tracks.difference(old).union(new)
    return worthwhile(jet, tracks)


def _one_for_each_track(points: Points, tracks: list[Track], changes: list[Change]) -> list[Track]:
    result, used = set(tracks), set[int]()
    for old, new in changes:
        if used.isdisjoint(rows := points.rows_of(chain(*old, *new))):
            used.update(rows)
            result = result.difference(old).union(new)
    return sorted(result)


def _all_far_apart(points: Points, tracks: list[Track], changes: list[Change]) -> list[Track]:
    """Long tracks need many changes, and those far apart in time can be made at once."""

    def links(some: Iterable[Track]) -> set[tuple[int, int]]:
        return {pair for track in some for pair in pairwise((-1, *track, -1))}

    result, used, busy = links(tracks), set[int](), set[tuple[Track, int]]()
    for old, new in changes:
        before, after = links(old), links(new)
        touched = sorted(set(chain.from_iterable(before ^ after)) - {-1})
        if not touched or not used.isdisjoint(rows := points.rows_of(touched)):
            continue
        first, last = points.epoch[[touched[0], touched[-1]]]
        if busy.isdisjoint((track, epoch) for track in old for epoch in range(first, last + 1)):
            used.update(rows)
            busy.update((t, epoch) for t in old for epoch in range(first - APART, last + APART))
            result = (result - (before - after)) | (after - before)
    following, found = dict(result), []
    for track in ([point] for before, point in result if before < 0):
        while following[track[-1]] >= 0:
            track.append(following[track[-1]])
        found.append(tuple(track))
    return sorted(found)
