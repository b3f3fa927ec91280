"""Tracks from nothing, by sharing out each epoch's components among the tracks so far.

It cannot take a link back, but no track can pick the best points of all the others either.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.track.grow import LONGEST_GAP, within_reach
from cetasks.core.track.histories import joined
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track


def marched(jet: Jet, kept: Sequence[Track]) -> list[Track]:
    """`kept`, and tracks through the other components. Some are not worth keeping."""
    knot, points = jet.knot, jet.points
    free = ~points.is_split
    free[list(chain.from_iterable(kept))] = False
    tracks: list[list[int]] = []
    live, score, number = knot.born(np.zeros(0, int))[0], np.zeros(0), np.zeros(0, int)
    for epoch, here in enumerate(points.epoch_points):
        if not len(here := here[free[here]]):
            continue
        recent = np.flatnonzero(points.epoch[live.last] >= epoch - 1 - LONGEST_GAP)
        live, score, number = live.take(recent), score[recent], number[recent]
        source, target = within_reach(jet, live, here)
        born, birth = knot.born(here)
        longer, step = knot.extended(live.take(source), target)
        options = joined([live, born, longer])
        scores = np.concatenate([score, birth[0], score[source] + step[0]])
        scores[len(score) :] -= jet.spurious[options.last[len(score) :]]
        # Any of them may be spurious after all, which scores zero.
        merit = np.logaddexp(scores + jet.opening(options) + knot.ended(options, epoch)[0], 0)
        first, column = len(score) + len(here), np.searchsorted(here, target)
        benefit, option = np.zeros((2, len(score), len(here)))
        benefit[source, column] = merit[first:] - merit[source] - merit[len(score) + column]
        option[source, column] = first + np.arange(len(source))
        rows, columns = linear_sum_assignment(np.maximum(benefit, 0), maximize=True)
        rows, columns = (part[benefit[rows, columns] > 0] for part in (rows, columns))
        for row, point in zip(number[rows], here[columns].tolist(), strict=True):
            tracks[row].append(point)
        chosen, new = np.arange(len(score)), np.setdiff1d(np.arange(len(here)), columns)
        chosen[rows] = option[rows, columns]
        chosen = np.concatenate([chosen, len(score) + new])
        number = np.concatenate([number, len(tracks) + np.arange(len(new))])
        live, score = options.take(chosen), scores[chosen]
        tracks += [[point] for point in here[new].tolist()]
    return [*kept, *map(tuple, tracks)]
