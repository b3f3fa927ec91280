"""The best set of tracks that share no component, out of many candidates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import optimize, sparse

from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track

MOST_DIVES = 6  # each settles the likeliest of the undecided tracks
_WHOLE = 1e-6


def packed(jet: Jet, candidates: Iterable[Track]) -> list[Track]:
    """By linear programming, whose answer is nearly always whole tracks; fractions are rounded."""
    tracks: Sequence[Track] = sorted(set(candidates))
    scores = np.array(jet.scores(tracks))
    tracks = [track for track, score in zip(tracks, scores, strict=True) if score > 0]
    scores = scores[scores > 0]
    if not tracks:
        return []
    rows = [jet.points.rows_of(track) for track in tracks]
    starts = np.cumsum([0, *map(len, rows)])
    shape = len(jet.points.knots), len(tracks)
    uses = sparse.csc_matrix((np.ones(starts[-1]), np.concatenate(rows), starts), shape)
    taken, chosen = np.zeros(shape[0]), []
    for dive in range(MOST_DIVES):
        if not len(free := np.flatnonzero(uses.T @ taken == 0)):
            break
        shares = optimize.linprog(
            -scores[free], uses[:, free], np.ones(shape[0]), method="highs-ds"
        ).x
        if shares is None:
            break
        for index in np.lexsort([-scores[free], -shares.round(6)]):
            if not taken[rows[free[index]]].any():
                taken[rows[free[index]]] = 1
                chosen.append(tracks[free[index]])
                if shares[index] < 1 - _WHOLE and dive < MOST_DIVES - 1:
                    break
    return sorted(chosen)
