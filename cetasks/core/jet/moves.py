"""Rearrangements of a jet that least squares cannot reach. Each gives the start for a fit."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from cetasks.core.jet.fit import Objective
from cetasks.core.jet.model import (
    ANGLE,
    DISTANCE,
    FLUX,
    PLACE,
    SPACING,
    STRETCH,
    VARIANCE,
    Jet,
    mesh,
    stretches,
)
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array

# These were chosen, not measured.
INNERMOST = 0.4  # beams from the core to the first piece of the smooth jet
FEWEST_SLOW = 3  # knots that can mimic a smooth jet
LONGER = 1.2  # a smooth jet is continued once knots are seen so much further out
OPENING = 0.25  # the first width of a piece, over its distance


def meetings(objective: Objective, jet: Jet) -> list[tuple[int, int, int, bool]]:
    """Pairs of knots whose paths meet while one shines, nearest first.

    Each has the epoch of the meeting, and whether the two stay close whenever both shine.
    """
    weights, found = objective.path_weights(jet), []
    widths = np.hypot(jet.sizes, objective.beam)
    for a, b in combinations(jet.knots, 2):
        apart = np.hypot(*(jet.on_paths[:, a] - jet.on_paths[:, b]).T)
        apart = apart / np.maximum(widths[:, a], widths[:, b])
        close = weights[:, a] * weights[:, b] @ (apart > 1) < 1
        apart[weights[:, a] + weights[:, b] == 0] = np.inf
        if apart.min() < 1:
            found.append((apart.min(), a, b, int(apart.argmin()), bool(close)))
    return [pair[1:] for pair in sorted(found)]


def merged(objective: Objective, jet: Jet, a: int, b: int) -> Jet:
    """Two knots as one, with their flux, centroid and width."""
    pair = jet.placed[:, [a, b]]
    shares = pair[..., FLUX] + 1e-30
    shares /= shares.sum(axis=1, keepdims=True)
    rows = np.einsum("ek,ekc->ec", shares, pair)
    rows[:, FLUX] = pair[..., FLUX].sum(axis=1)
    weights = objective.path_weights(jet)[:, [a, b]].max(axis=1)
    return jet.without(a, b).with_knot(rows, weights)


def exchanged(objective: Objective, jet: Jet, a: int, b: int, epoch: int) -> Jet:
    """Two knots take each other's components from `epoch` on: they pass instead of bouncing."""
    weights, later = objective.path_weights(jet), np.arange(len(jet.times)) >= epoch
    changed = jet.without(a, b)
    for first, second in (a, b), (b, a):
        chosen = np.arange(len(later)), np.where(later, second, first)
        changed = changed.with_knot(jet.placed[chosen], weights[chosen])
    return changed


def split(objective: Objective, jet: Jet, knot: int) -> Jet:
    """One knot as two that move with the rest of the jet: one from its start, one to its end.

    Knots that follow each other through one place can pass for a slow one.
    """
    weights, rows = objective.path_weights(jet), jet.placed[:, knot]
    others = [k for k in jet.knots if k != knot] or [knot]
    speeds = np.hypot(*jet.paths[others, 1].T)
    speed = np.average(speeds, weights=weights[:, others].sum(axis=0) ** 2 + 1e-30)
    seen = np.flatnonzero(weights[:, knot] >= weights[:, knot].max() / 4)
    changed = jet.without(knot)
    for end in seen[[0, -1]]:
        half, place = rows.copy(), rows[end, PLACE]
        half[:, PLACE] = (
            place
            * (1 + speed * (jet.times - jet.times[end]) / max(np.hypot(*place), 1e-30))[:, None]
        )
        widths = np.hypot(jet.sizes[:, knot], objective.beam / 2)
        near = np.exp(-4 * np.sum((half - rows)[:, PLACE] ** 2, axis=1) / widths**2)
        half[:, FLUX] *= near * (1 - near[seen[[0, -1]]].min() / 2)
        changed = changed.with_knot(half, np.ones(len(half)))
    return changed


def with_curves(objective: Objective, jet: Jet, curved: Array) -> Jet:
    """The same sky, with accelerations free for the `curved` components (n,) and for no others."""
    paths, components = jet.paths.copy(), jet.components.copy()
    roots = np.sqrt(objective.path_weights(jet))
    for knot in np.flatnonzero(jet.curved & ~curved):
        root, places = roots[:, knot, None], jet.on_paths[:, knot]
        line = np.linalg.lstsq(jet.powers[:, :2] * root, places * root, rcond=None)[0]
        paths[knot] = [*line, (0, 0)]
        components[:, knot, PLACE] += (places - jet.powers @ paths[knot]) * (root > 0)
    return replace(jet, paths=paths, components=components, curved=curved)


def with_smooth_jet(objective: Objective, jet: Jet) -> Jet | None:
    """With a faint smooth jet along the knots, or the present one continued as far; else None."""
    weights = objective.path_weights(jet)[:, 1:].ravel()
    east, north = jet.placed[:, 1:, PLACE].reshape(-1, 2).T
    reach = np.hypot(east, north)[weights > 0].max(initial=objective.beam)
    if not weights.any() or reach < LONGER * jet.smooth[:, DISTANCE].max(initial=0):
        return None
    count = 3 + int(np.log(reach / objective.beam / INNERMOST) / (SPACING * STRETCH))
    distance = reach * np.exp(mesh(count))
    # Flux over length, angle, and variance over squared distance: a cone keeps these as it goes on.
    if len(old := jet.smooth):
        along = old[:, DISTANCE]
        known = old[:, FLUX] / stretches(len(old)), old[:, ANGLE], old[:, VARIANCE] / along**2
        density, angle, opening = (np.interp(distance, along, values) for values in known)
        density *= np.minimum(along[-1] / distance, 1) ** 2
    else:
        density, opening = objective.flux_errors.min() / STRETCH, (OPENING / FWHM_PER_SIGMA) ** 2
        angle = np.full(count, np.arctan2(weights @ east, weights @ north))
    pieces = density * stretches(count), distance, angle, opening * distance**2
    return replace(jet, smooth=np.column_stack(pieces))


def slow_knots(objective: Objective, jet: Jet) -> list[int]:
    """Those that go less far in the whole campaign than they are wide on a map."""
    travel = np.hypot(*jet.paths[:, 1].T) * np.ptp(jet.times)
    widths = np.hypot(np.median(jet.sizes, axis=0), objective.beam)
    return [knot for knot in jet.knots if travel[knot] < widths[knot]]


def smooth_for_slow(objective: Objective, jet: Jet) -> Jet | None:
    """With the flux of the slow knots spread over a smooth jet; else None.

    A row of knots that hardly move can mimic a smooth jet, and no one of them can be spared alone.
    One is enough to stand in for a part of a smooth jet that is there.
    """
    slow = [knot for knot in slow_knots(objective, jet) if jet.labels[knot] <= 0]
    smooth = (with_smooth_jet(objective, jet) or jet).smooth.copy()
    if len(slow) < (1 if len(jet.smooth) else FEWEST_SLOW) or not len(smooth):
        return None
    lengths = stretches(len(smooth))
    smooth[:, FLUX] += np.median(jet.flux[:, slow], axis=0).sum() * lengths / lengths.sum()
    return replace(jet.without(*slow), smooth=smooth)
