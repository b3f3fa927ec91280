"""The inputs from which a network judges whether each component is in the right track.

The hypotheses' votes alone are too sure: they know only the linkings that were kept, and not that
a track may be two knots in turn. So they are calibrated, on jets that the linker had not seen,
against whether a component belongs to the knot that most of its track belongs to.
"""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.consensus import track_rows
from cetasks.core.track.hypotheses import LONGEST_GAP, Votes
from cetasks.core.track.knots import Knots
from cetasks.core.track.network import feature_matrix

LEAST_DOUBT = 1e-3  # added before a logarithm: the beam holds no odds that are longer


def confidence_features(
    knots: Knots, votes: Votes, track: Array, core_probability: Array, rival: bool
) -> Array:
    """A row for each component.

    `core_probability` is that of each epoch's core. `rival` says whether a linking at another
    speed fits about as well.
    """
    pairs = np.array(list(votes), int).reshape(-1, 2)
    near = np.diff(knots.epoch[pairs])[:, 0] <= LONGEST_GAP
    astray = np.array(list(votes.values())) * near * (track[pairs[:, 0]] != track[pairs[:, 1]])
    elsewhere = np.bincount(pairs.ravel(), astray.repeat(2), len(knots))
    own = np.zeros((12, len(knots)))
    for rows in filter(None, track_rows(track)):
        own[:, rows] = _along_track(knots, votes, rows)
    core_doubt = 1 - core_probability[knots.epoch]
    doubts = np.array([own[0], elsewhere, core_doubt])
    of_track = np.array([np.bincount(track, doubt)[track] for doubt in doubts]) / own[1]
    return feature_matrix(
        log_doubts_of_link_rivals_and_core=np.log(doubts + LEAST_DOUBT),
        log_mean_doubts_of_track=np.log(of_track + LEAST_DOUBT),
        log_doubts_to_middle_and_at_worst=np.log(own[2:4] + LEAST_DOUBT),
        log_count=np.log(own[1]),
        is_alone=own[1] == 1,
        shape_of_track=own[4:],
        has_rival=rival,
        log_crowding=np.log(knots.width / knots.spacing),
        excess_flux=knots.excess_flux,
        knots_inside=knots.inner,
        knots_outside=knots.outer,
    )


def _along_track(knots: Knots, votes: Votes, rows: list[int]) -> Array:
    """Of shape (12, rows): mostly, the weak points on the way from each to the track's middle."""
    count, index = len(rows), np.arange(len(rows))
    middle, time = (count - 1) / 2, knots.time[rows] - knots.time[rows].mean()
    doubt = np.zeros((count, count))  # that two components, up to three places apart, are one knot
    near = (index[:, None] < index) & (index <= index[:, None] + 3)
    doubt[near] = [max(1 - votes.get((rows[i], rows[j]), 0), 0) for i, j in np.argwhere(near)]

    # Step n leads from component n to the next. Its doubt is the mean of the pairs across it.
    def across(values: Array) -> Array:
        return np.cumsum(values.sum(axis=1) - values.sum(axis=0))[:-1]

    steps = np.maximum(across(doubt), 0) / across(near)
    between = (index[:-1] + 0.5 - index[:, None]) * (index[:-1] + 0.5 - middle) <= 0
    line = np.vander(time, 2)
    place = knots.place[rows]
    miss = np.abs(place - line @ np.linalg.lstsq(line, place, rcond=1e-9)[0])
    miss /= knots.width[rows].mean()
    back = -np.diff(knots.radius[rows]) / knots.width[rows].mean()
    columns = (
        (doubt + doubt.T).sum(axis=1) / np.maximum((near | near.T).sum(axis=1), 1),
        count,
        between @ steps,
        steps.max(initial=0),
        np.abs(index - middle) / count,
        miss,
        miss.mean(),
        *(
            np.max(between * jump, axis=1, initial=0)
            for jump in (np.diff(time), back, np.diff(knots.log_flux[rows]))
        ),
        np.abs(time) / (time.std() + 0.05),
        np.ptp(knots.radius[rows]) / (knots.radius[rows] + knots.width[rows]).mean(),
    )
    return np.array(np.broadcast_arrays(*columns))
