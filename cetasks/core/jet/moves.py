"""Rearrangements of a jet that least squares cannot reach. Each gives the start for a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from cetasks.core.jet.fit import CLEAR, SEEN, Objective
from cetasks.core.jet.model import (
    FLUX,
    PLACE,
    SPACING,
    STRETCH,
    Jet,
    mesh,
    stretches,
)
from cetasks.core.jet.starts import with_linked
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.track.campaign import CORE, OPEN, Campaign
from cetasks.core.track.link import link

# These were chosen, not measured.
FAINTEST, MEETINGS = 2, 4  # knots whose loss is tried, and pairs that are exchanged
INNERMOST = 0.4  # beams from the core to the first piece of the smooth jet
OPENING = 0.25  # the first width of a piece, over its distance


# A change: its name, the knots that it concerns, and what builds the start of its fit.
Change = tuple[str, tuple[int, ...], Callable[[], Jet | None]]


def changes(objective: Objective, jet: Jet) -> Iterator[Change]:
    """All that is worth trying on this jet. The user's knots are left as they are."""
    signal = objective.own_signal(jet)
    strength, clear = signal.sum(axis=0), signal > CLEAR
    own = sorted(np.flatnonzero(jet.labels < 0).tolist(), key=strength.__getitem__)
    yield "smooth", (), partial(with_smooth_jet, objective, jet)
    pairs = [pair for pair in meetings(objective, jet) if set(pair[:2]) <= set(own)]
    for a, b, _, close in pairs:
        # One knot may go on as the other. Two that are clear in the same epochs are two.
        if close and np.sum(clear[:, a] & clear[:, b]) <= 2:
            yield "merge", (a, b), partial(merged, objective, jet, a, b)
    for knot in own[:FAINTEST]:
        yield "drop", (knot,), partial(jet.without, knot)
    if len(own) == len(jet.knots) > 1:
        yield "relink", (), partial(relinked, objective, jet)
    for a, b, epoch, _ in pairs[:MEETINGS]:
        if 0 < epoch < len(jet.times) - 1:
            yield "exchange", (a, b), partial(exchanged, objective, jet, a, b, epoch)
    if len(jet.smooth):
        yield "no smooth", (), partial(replace, jet, smooth=jet.smooth[:0])


def relinked(objective: Objective, jet: Jet) -> Jet | None:
    """The same components, shared out among knots by cetrack's linker; None if it agrees.

    Least squares soon finds what is in each epoch, but cannot make a knot let go of a component
    that is another's.
    """
    seen = objective.signal(jet) > SEEN
    seen[:, 0] = True
    epoch, index = np.nonzero(seen)
    places, errors = jet.placed[seen][:, PLACE] @ [1, 1j], objective.place_errors(jet)[seen]
    found = Campaign(jet.times, epoch, places, jet.flux[seen] + 1e-30, jet.sizes[seen], errors)
    labels = link(found, np.where(index == 0, CORE, OPEN), "auto", objective.fastest).labels
    if len(set(zip(labels, index, strict=True))) == len(set(labels)) == len(set(index)):
        return None
    return with_linked(jet.without(*jet.knots), found, labels, len(labels))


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
    """With a faint cone along the knots; None if it has a smooth jet, or no knot shines."""
    weights = objective.path_weights(jet)[:, 1:].ravel()
    if len(jet.smooth) or not weights.any():
        return None
    east, north = jet.placed[:, 1:, PLACE].reshape(-1, 2).T
    reach = np.hypot(east, north)[weights > 0].max(initial=objective.beam)
    count = 3 + int(np.log(reach / objective.beam / INNERMOST) / (SPACING * STRETCH))
    distance, angle = reach * np.exp(mesh(count)), np.arctan2(weights @ east, weights @ north)
    flux = objective.flux_errors.min() * stretches(count) / STRETCH
    pieces = flux, distance, np.full(count, angle), (OPENING * distance / FWHM_PER_SIGMA) ** 2
    return replace(jet, smooth=np.column_stack(pieces))


def smooth_for_knots(objective: Objective, jet: Jet) -> Jet | None:
    """With the flux of the search's knots spread over a smooth jet; None if there are none.

    A row of knots can mimic a smooth jet, and no one of them can be spared alone.
    """
    own = np.flatnonzero(jet.labels < 0)
    smooth = (with_smooth_jet(objective, jet) or jet).smooth.copy()
    if not (len(own) and len(smooth)):
        return None
    lengths = stretches(len(smooth))
    smooth[:, FLUX] += np.median(jet.flux[:, own].sum(axis=1)) * lengths / lengths.sum()
    return replace(jet.without(*own), smooth=smooth)
