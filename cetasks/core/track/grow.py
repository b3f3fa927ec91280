"""Tracks from nothing: a beam search through all epochs, of which the best results are kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.histories import Histories, joined
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track

BEAM = 5  # histories kept for each point, each from another point before it
LONGEST_GAP = 4  # epochs; tracks across longer gaps are joined later
HOPELESS = 6.0  # how far a history's score may fall below a fresh start's
MOST_PASSES = 4  # the climb that follows finds what little is left
SLIGHT = 5.0  # in log odds: after a pass with no better track, another finds nothing
PASS_SHARE = 0.25  # of a pass's best score: weaker tracks may be mere leftovers, and wait


def grown(jet: Jet, kept: Sequence[Track], prices: Array) -> list[Track]:
    """`kept`, and tracks through the other points. In the first pass each point has its price."""
    points, tracks = jet.points, list(kept)
    taken = np.zeros(len(points.knots), bool)
    taken[points.rows_of(chain.from_iterable(kept))] = True
    for number in range(MOST_PASSES):
        free, best = points.summed(taken) == 0, 0.0
        for score, track in _candidates(jet, free, prices * (number == 0)):
            if score < PASS_SHARE * best:
                break
            if not taken[rows := points.rows_of(track)].any():
                taken[rows], best = True, max(best, score)
                tracks.append(track)
        if number and best < SLIGHT:
            break
    return tracks


def _candidates(jet: Jet, free: Array, prices: Array) -> Iterator[tuple[float, Track]]:
    """For each point the best track that ends there, best first."""
    knot, points, costs = jet.knot, jet.points, jet.spurious + prices
    live, score, node = knot.born(np.zeros(0, int))[0], np.zeros(0), np.zeros(0, int)
    node_points: list[int] = []
    parents: list[int] = []
    totals: list[float] = []
    for epoch, here in enumerate(points.epoch_points):
        if not len(here := here[free[here]]):
            continue
        recent = np.flatnonzero(points.epoch[live.last] >= epoch - 1 - LONGEST_GAP)
        live, score, node = live.take(recent), score[recent], node[recent]
        source, target = within_reach(jet, live, here)
        born, birth = knot.born(here)
        longer, step = knot.extended(live.take(source), target)
        new = joined([born, longer])
        new_score = np.concatenate([birth[0], score[source] + step[0]]) - costs[new.last]
        merit = new_score + jet.opening(new)
        rivals = _strongest(merit[len(here) :], target, live.last[source]) + len(here)
        fresh = merit[np.searchsorted(here, new.last[rivals])]
        keep = np.concatenate([np.arange(len(here)), rivals[merit[rivals] > fresh - HOPELESS]])
        new = new.take(keep)
        parents += np.concatenate([np.full(len(here), -1), node[source]])[keep].tolist()
        node = np.concatenate([node, len(totals) + np.arange(len(keep))])
        totals += (merit[keep] + knot.ended(new)[0]).tolist()
        node_points += new.last.tolist()
        live, score = joined([live, new]), np.concatenate([score, new_score[keep]])
    ends = set()
    for index in np.argsort(-np.array(totals), kind="stable").tolist():
        if (total := totals[index]) <= 0:
            return
        if parents[index] >= 0 and node_points[index] not in ends:
            ends.add(node_points[index])
            track = []
            while index >= 0:
                track.append(node_points[index])
                index = parents[index]
            yield total, tuple(reversed(track))


def within_reach(jet: Jet, live: Histories, here: Array) -> tuple[Array, Array]:
    source, target = np.repeat(np.arange(len(live.last)), len(here)), np.tile(here, len(live.last))
    near = jet.knot.may_reach(live, source, target)
    return source[near], target[near]


def _strongest(merit: Array, target: Array, source: Array) -> Array:
    """The best history for each pair of points, and of those the best few for each target."""
    order = np.argsort(-merit, kind="stable")
    pair = target[order] * (source.max(initial=0) + 1) + source[order]
    order = order[np.sort(np.unique(pair, return_index=True)[1])]
    order = order[np.argsort(target[order], kind="stable")]
    rank = np.arange(len(order)) - np.searchsorted(target[order], target[order])
    return order[rank < BEAM]
