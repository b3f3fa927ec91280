"""The cores, checked against the tracks: from the true one, an epoch's knots lie on them.

Each epoch is held against what the tracks' other epochs expect.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, Campaign, typical

NEIGHBOURS = 6  # epochs of a track that say where it is: few enough for a line to fit a bend
FEWEST = 3
BEYOND = 2  # epochs past its ends in which a track is still expected
MISFIT = 5.0  # in log odds: the cost of a track that no component is near, and so was missed
FLUX_SPREAD = 0.5  # of a log flux about the line: flux only settles which knot is which
LEAST_PRIOR = 1e-3  # the looks of a core can mislead by this much
CLEAR_GAIN = 2.0  # in log odds, for another component to become the core
UNSEEN_GAIN = 1.5 * MISFIT  # any shift can put one knot on a track, so a second must follow
DISPLACED = 12.0  # in log odds, for a core far off its place: an unresolved new knot drags it
COLD = 0.5  # of the cores' usual brightness temperature: a hotter one is a core, even if displaced
MEDIAN_RADIUS = np.sqrt(2 * np.log(2))  # of a round normal distribution, in deviations
REFINEMENTS = 3  # steps of an origin to the weighted mean of its tracks
NO_CORE = -1


def realigned(campaign: Campaign, labels: Array, prior: Array, movable: Array) -> dict[int, int]:
    """The row of a better core, or NO_CORE, for each epoch that needs one.

    `campaign` counts from the present cores. `prior` is each component's probability, by its
    looks, of being the core; only a `movable` one can become it, or cease to be it.
    """
    expected, epoch_rows = _expectations(campaign, labels), campaign.epoch_rows()
    tried = {
        epoch: _origins(campaign.take(rows), expected[epoch])
        for epoch, rows in enumerate(epoch_rows)
        if len(expected[epoch]) > 1 and movable[rows[labels[rows] == CORE]].any()
    }
    shifts = np.array([abs(origins[np.argmax(fits)]) for origins, fits, _ in tried.values()])
    jitter, better = typical(shifts) / MEDIAN_RADIUS, {}
    heat = campaign.flux / (campaign.size + campaign.point_size) ** 2
    for epoch, (origins, fits, matches) in tried.items():
        rows = epoch_rows[epoch]
        # The core's own error moves all the knots together, and so counts once.
        apart = np.abs(campaign.position[rows, None] - origins) / jitter
        as_core = np.max(fits - np.minimum(apart**2 / 2, DISPLACED), axis=1)
        as_core = np.maximum(as_core, -MISFIT * len(expected[epoch]))
        as_core[~movable[rows]] = -np.inf
        odds = as_core + np.log(np.maximum(prior[rows], LEAST_PRIOR))
        if (
            fits.max() > as_core.max() + UNSEEN_GAIN
            and matches[np.argmax(fits)] > np.sum(labels[rows] > CORE)
            and heat[rows[labels[rows] == CORE]].max() < COLD * np.median(heat[labels == CORE])
        ):
            better[epoch] = NO_CORE
        elif odds.max() > odds[labels[rows] == CORE].max() + CLEAR_GAIN:
            better[epoch] = int(rows[np.argmax(odds)])
    return better


def _origins(seen: Campaign, expected: list[Array]) -> tuple[Array, Array, Array]:
    """The origins that suit the tracks better than any near them, their log odds and matches."""
    place, variance, log_flux = np.array(expected).T
    proposed, variance = seen.position[:, None] - place, variance.real
    unlike = (np.log(seen.flux[:, None]) - log_flux.real) ** 2 / FLUX_SPREAD**2
    origins = np.concatenate([seen.position, proposed[unlike < 2 * MISFIT]])
    for _ in range(REFINEMENTS):
        costs = (np.abs(proposed - origins[:, None, None]) ** 2 / variance + unlike) / 2
        weights = (costs.min(axis=1) < MISFIT) / variance
        shifts = proposed[costs.argmin(axis=1), np.arange(len(place))] - origins[:, None]
        origins = origins + np.sum(weights * shifts, axis=1) / (weights.sum(axis=1) + 1e-300)
    return origins, -np.minimum(costs.min(axis=1), MISFIT).sum(axis=1), np.sum(weights > 0, axis=1)


def _expectations(campaign: Campaign, labels: Array) -> dict[int, list[Array]]:
    """For each epoch, the place, its variance on one axis, and the log flux of each track."""
    found = []
    for label in np.unique(labels[labels > CORE]):
        track = campaign.by_epoch(np.flatnonzero(labels == label))
        if len(track) < FEWEST:
            continue
        times = campaign.times[track.epoch]
        values = np.column_stack([track.position, np.log(track.flux)])
        last = min(track.epoch[-1] + BEYOND, len(campaign.times) - 1)
        for epoch in range(max(track.epoch[0] - BEYOND, 0), last + 1):
            steps = times - campaign.times[epoch]
            near = np.argsort(np.abs(steps), kind="stable")
            near = near[track.epoch[near] != epoch][:NEIGHBOURS]
            if len(near) < FEWEST or not np.ptp(steps[near]):
                continue
            design = np.vander(steps[near], 2, increasing=True)
            solver = np.linalg.pinv(design)
            line = solver @ values[near]
            square = np.sum(np.abs(values[near, 0] - design @ line[:, 0]) ** 2) / 2
            found.append((epoch, *line[0], square, len(near) - 2, 1 + solver[0] @ solver[0]))
    usual = typical(np.array([square / freedom for *_, square, freedom, _ in found]))
    expected = defaultdict(list)
    for epoch, place, log_flux, square, freedom, reach in found:
        # A few residuals are a poor measure, so the jet's usual scatter counts as two more.
        variance = reach * (square + 2 * usual) / (freedom + 2)
        expected[epoch].append(np.array([place, variance, log_flux]))
    return expected
