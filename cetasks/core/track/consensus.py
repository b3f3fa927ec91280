"""Tracks from the hypotheses' votes, by correlation clustering (Bansal, Blum & Chawla 2004).

The tracks maximise, over the pairs of components that share one and lie k epochs apart,

    sum of (p - 1/2) / k^2

where p is the probability that the two are one knot. They are built by greedy edge contraction
(Keuper et al. 2015): the two tracks that gain most are joined, until no join gains. Here a linking
is an array in which the components of a track share a number, and a lone one has its own.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from itertools import product

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.hypotheses import LONGEST_GAP, Votes
from cetasks.core.track.knots import Knots

# By the number of epochs between a pair. The power of 2 did best of 0, 1 and 2 on MOJAVE's jets.
PAIR_WEIGHTS = {k: 1 / k**2 for k in range(1, LONGEST_GAP + 1)}


def consensus(knots: Knots, votes: Votes) -> Array:
    """A track gets one component in an epoch. The user's tracks may grow, but never join."""
    track = np.arange(len(knots))
    for label in np.unique(knots.labels[knots.labels > 0]):
        track[knots.labels == label] = np.argmax(knots.labels == label)
    given = set(track[knots.labels > 0].tolist())
    members, epoch, first = dict(enumerate(track_rows(track))), knots.epoch.tolist(), track.tolist()
    epochs = {t: {epoch[row] for row in rows} for t, rows in members.items()}
    support: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for (early, late), probability in votes.items():
        if (a := first[early]) != (b := first[late]):
            support[a][b] += probability * PAIR_WEIGHTS.get(epoch[late] - epoch[early], 0)
            support[b][a] = support[a][b]
    queue: list[tuple[float, int, int, int]] = []

    def offer(a: int, b: int) -> None:
        if epochs[a].isdisjoint(epochs[b]) and not {a, b} <= given:
            few, many = sorted((epochs[a], epochs[b]), key=len)
            most = sum(
                weight * ((e - k in many) + (e + k in many))
                for e in few
                for k, weight in PAIR_WEIGHTS.items()
            )
            # Rounded, so that a tie is settled alike on every machine and in every unit.
            if (gain := round(support[a][b] - most / 2, 4)) > 0:
                heapq.heappush(queue, (-gain, a, b, len(members[a]) + len(members[b])))

    for pair in [(a, b) for a in support for b in support[a] if a < b]:
        offer(*pair)
    while queue:
        _, a, b, size = heapq.heappop(queue)
        if not (members[a] and members[b]) or size != len(members[a]) + len(members[b]):
            continue  # one of the two has changed since the offer
        if b in given:
            a, b = b, a
        track[members[b]] = a
        members[a], members[b], epochs[a] = members[a] + members[b], [], epochs[a] | epochs[b]
        for other, shared in support.pop(b).items():
            del support[other][b]
            if other != a:
                support[other][a] = support[a][other] = support[a][other] + shared
        for other in support[a]:
            offer(a, other)
    return track


def track_rows(track: Array) -> list[list[int]]:
    """The rows that have each number, in the order of time."""
    rows: list[list[int]] = [[] for _ in track]
    for row, number in enumerate(track.tolist()):
        rows[number].append(row)
    return rows


def without_fast_tracks(knots: Knots, track: Array, fastest: float, scatter: float) -> Array:
    """Break up each new track whose speed from the core is over `fastest` by more than its error.

    `fastest` is in the units of `knots`, and `scatter` in units of a component's width.
    """
    track = track.copy()
    for rows in track_rows(track):
        if len(rows) > 1 and knots.labels[rows].max() <= 0:
            time = knots.time[rows] - knots.time[rows].mean()
            error = scatter * knots.width[rows].mean() * np.linalg.norm(time)
            if abs(time @ knots.radius[rows]) - error > fastest * (time @ time):
                track[rows] = rows
    return track


def with_split_knots(knots: Knots, track: Array) -> Array:
    """Add to the tracks the lone components that are halves of their knots.

    The other half is in the track, or is alone too while the track lacks that epoch.
    """
    members, track = track_rows(track), track.copy()
    tracks = [rows for rows in members if len(rows) > 1]
    alone = {rows[0] for rows in members if len(rows) == 1 and knots.labels[rows[0]] <= 0}
    for lone in sorted(alone):
        reach = (knots.width + knots.width[lone]) / 2
        overlap = (knots.epoch == knots.epoch[lone]) & (
            abs(knots.place - knots.place[lone]) < reach
        )
        for half, rows in product(map(int, np.flatnonzero(overlap)), tracks):
            here = [row for row in rows if knots.epoch[row] == knots.epoch[lone]]
            free = here == [half] or (not here and half in alone and half != lone)
            if free and lone in alone and _are_halves(knots, half, lone, rows):
                track[[half, lone]] = track[rows[0]]
                rows += {half, lone} - set(rows)
                alone -= {half, lone}
    return track


def _are_halves(knots: Knots, half: int, other: int, rows: list[int]) -> bool:
    """Whether two components together continue the track `rows`, and better than the first alone.

    They are compared with its flux and position, interpolated between the epochs on both sides.
    """
    campaign, rows = knots.campaign, sorted(set(rows) - {half})
    if not rows[0] < half < rows[-1]:
        return False
    whole = campaign.by_epoch(np.array([half, other]))
    place, log_flux = (
        np.interp(knots.time[half], knots.time[rows], values[rows])
        for values in (campaign.position, np.log(campaign.flux))
    )
    places = np.abs(np.r_[whole.position, campaign.position[half]] - place)
    fluxes = np.abs(np.log(np.r_[whole.flux, campaign.flux[half]]) - log_flux)
    return places[0] < min(places[1], whole.size[0] / 2) and fluxes[0] < fluxes[1]
