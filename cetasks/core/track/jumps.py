"""Epochs in which another component seems to have taken the place of a core that faded.

The linker counts positions from each epoch's core, so it cannot see that. But most tables keep one
frame through their epochs, and in that frame the core stands still. Its step from one epoch to the
next is suspect in two cases:

- a jump that the other components do not share, as they would if the origin had moved;
- a steady drift along the jet, which is how a knot moves.

Only differences of positions are used, so the origin may be anywhere, and may move.
"""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical, unit

# Chosen on the MOJAVE jets that the linker learned from: see the benchmark `missing_cores`.
FAR, STILL = 0.3, 0.1  # of the usual distance from the core to its nearest neighbour
# How much better two epochs must pair off in the table's frame than from their cores. It is more
# if the brightest component stays put, since self-calibration centres a map on that.
BETTER, BETTER_IF_CENTRED = 1.2, 1.5
OUTERMOST = 1.25  # times the next component's distance from the origin
DRIFT_STEPS = 4  # in a row
ALONG = np.cos(np.radians(12))  # a step within this angle of the jet's axis is along it


def core_jumps(campaign: Campaign, origins: Array) -> Array:
    """Whether each epoch's core is away from its usual place.

    `campaign` counts from the core, and `origins` are the core's places in the table, or NaN.
    """
    away, (seen,) = np.zeros(len(origins), bool), np.nonzero(np.isfinite(origins))
    if len(seen) < 3:
        return away
    epochs = [campaign.take(np.flatnonzero(campaign.epoch == index)) for index in seen]
    near = typical(np.array([np.sort(np.abs(e.position))[:2][-1] for e in epochs]))
    steps, gaps = np.diff(origins[seen]), np.diff(campaign.times[seen]) + 1e-9 * campaign.gap
    unexpected = np.abs(steps[1:] - steps[:-1] * gaps[1:] / gaps[:-1])
    if np.quantile(np.minimum(unexpected, np.abs(steps[1:])), 1 / 3) > STILL * near:
        return away  # each epoch has an origin of its own
    brightest = origins[seen] + [e.position[e.flux.argmax()] for e in epochs]
    centred = np.abs(np.diff(brightest)) < np.abs(steps) / 2
    drifts = _drifting(steps * ~centred, np.concatenate([e.position for e in epochs]))
    suspect = drifts.copy()
    for index in np.flatnonzero(np.abs(steps) > FAR * near):
        in_frame, from_cores = (
            _likeness(epochs[index], epochs[index + 1], shift, near) for shift in (steps[index], 0)
        )
        suspect[index] |= in_frame > (BETTER_IF_CENTRED if centred[index] else BETTER) * from_cores
    path = np.cumsum([0, *(steps * suspect)])
    together = np.abs(path[:, None] - path) < FAR * near
    away[seen] = ~together[together.sum(axis=1).argmax()]
    away[seen[1:]] |= drifts
    return away


def _drifting(steps: Array, places: Array) -> Array:
    """Which steps are in a run that goes one way along the jet, whose components have `places`."""
    axis = np.sqrt(np.sum(unit(places[places != 0]) ** 2))
    along = (unit(steps) / unit(axis)).real * (steps != 0)
    found = np.zeros(len(steps), bool)
    for first in range(len(steps) - DRIFT_STEPS + 1):
        run = slice(first, first + DRIFT_STEPS)
        found[run] |= along[run].min() > ALONG or along[run].max() < -ALONG
    return found


def _likeness(old: Campaign, new: Campaign, shift: complex, near: float) -> float:
    """How well two epochs' components pair off in place, flux and size, if the new are shifted."""
    sizes = old.size[:, None] + STILL * near, new.size + STILL * near
    miss = np.abs(new.position + shift - old.position[:, None]) / (sum(sizes) / 2 + FAR * near)
    unlike = np.log(new.flux / old.flux[:, None]) ** 2 + np.log(sizes[0] / sizes[1]) ** 2
    pairs = 1 / (1 + miss**2) / (1 + unlike)
    return float(pairs.max(axis=0).sum() + pairs.max(axis=1).sum())


def passed_over(campaign: Campaign, origins: Array) -> Array:
    """Whether each epoch has a likelier core at the table's own origin. Arguments as above.

    That is a component which covers the origin, while the one taken for the core is twice as
    large, or well outside all the others. It is a hint only: any point may be the origin.
    """
    found, place = np.zeros(len(origins), bool), campaign.position + origins[campaign.epoch]
    for epoch, rows in enumerate(campaign.epoch_rows()):
        if len(rows) < 2 or np.isnan(origins[epoch]):
            continue
        core, first = (rows[np.abs(p[rows]).argmin()] for p in (campaign.position, place))
        covers = abs(place[first]) < (campaign.size[first] + campaign.point_size) / 4
        outermost = (
            len(rows) > 2 and abs(place[core]) > OUTERMOST * np.sort(np.abs(place[rows]))[-2]
        )
        likelier = outermost or campaign.size[first] < campaign.size[core] / 2
        found[epoch] = covers and likelier and first != core
    return found
