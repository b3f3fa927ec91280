"""Tracks whose components hold a second knot, which the fit did not tell from the first.

Such a track follows the two knots' centre of flux, so its speed is neither's. It is found where its
components cover the straight path of another track, in epochs that lack that one.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cetasks.core.track.campaign import Campaign

# All are chosen, not measured.
FEWEST = 3  # epochs that say where a knot is going
BEYOND = 4  # epochs past a track's ends for which that holds
LEAST_SHARE = 0.1  # of a component's flux: a fainter knot shifts it by less than its usual scatter
LEAST_EPOCHS = 2  # one is a knot gone missing


def blended(tracks: Mapping[int, Campaign]) -> set[int]:
    """The labels of such tracks. Each of `tracks` has one component in each of its epochs."""
    if not tracks:
        return set()
    parts = tracks.values()
    label = np.repeat(list(tracks), list(map(len, parts)))
    epoch, position, flux, size = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("epoch", "position", "flux", "size")
    )
    found = set()
    for track in parts:
        times = track.times[track.epoch]
        if len(np.unique(times)) < FEWEST:
            continue
        near = (epoch >= track.epoch[0] - BEYOND) & (epoch <= track.epoch[-1] + BEYOND)
        rows = np.flatnonzero(near & ~np.isin(epoch, track.epoch))
        line = np.polyfit(times - times[0], track.position, 1)
        when = track.times[epoch[rows]]
        covers = np.abs(np.polyval(line, when - times[0]) - position[rows]) < size[rows] / 2
        covers &= np.interp(when, times, track.flux) > LEAST_SHARE * flux[rows]
        hosts, counts = np.unique(label[rows[covers]], return_counts=True)
        found.update(hosts[counts >= LEAST_EPOCHS].tolist())
    return found
