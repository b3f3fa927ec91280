"""The linking that a stroboscope would confuse with a given one.

If a knot travels about as far between two epochs as it lies from its neighbour, then the
neighbour's next place suits it as well as its own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from cetasks.core.model.gaussians import Array
from cetasks.core.track.points import Points, Track

TOLERANCE = 0.35  # of the spacing of the knots: well short of halfway to the next
LEAST_LINKED = 0.5  # of the components: an alias that links fewer is no rival


def shifted(
    points: Points, tracks: Sequence[Track], speeds: Array, way: int
) -> tuple[list[Track], float]:
    """Tracks that gain one spacing in each usual gap, outwards if `way` is 1, and their speed."""
    linked = np.isin(np.arange(len(points)), np.concatenate(tracks))
    spacings = [np.diff(np.sort(points.distance[at[linked[at]]])) for at in points.epoch_points]
    if not len(apart := np.concatenate(spacings)):
        return [], 0.0
    spacing = float(np.median(apart))
    speed = float(np.median(np.repeat(speeds, list(map(len, tracks))))) + way * spacing / points.gap
    free = ~points.is_split & (points.label == 0)
    place = points.distance * np.exp(1j * points.looks.angle)
    found: list[list[int]] = []
    for epoch, here in enumerate(points.epoch_points):
        here = here[free[here]]
        live = [track for track in found if points.epoch[track[-1]] >= epoch - 2]
        last = np.array([track[-1] for track in live], int)
        travel = speed * (points.times[epoch] - points.time[last])
        expected = place[last] * (1 + travel / points.distance[last])
        miss = np.abs(expected[:, None] - place[here]) - TOLERANCE * spacing
        rows, columns = linear_sum_assignment(np.minimum(miss, 0))
        near = miss[rows, columns] < 0
        for row, point in zip(rows[near], here[columns[near]].tolist(), strict=True):
            live[row].append(point)
        found += [[point] for point in np.delete(here, columns[near]).tolist()]
    long = [tuple(track) for track in found if len(track) > 2]
    return (long if sum(map(len, long)) >= LEAST_LINKED * free.sum() > 0 else []), speed
