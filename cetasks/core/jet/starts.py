"""Jets that are built afresh: from the brightest points, from tracks, or about another core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from cetasks.core.jet.epochs import Epoch, usual_beam
from cetasks.core.jet.fit import SEEN, Objective
from cetasks.core.jet.model import FLUX, ORIGIN, PLACE, VARIANCE, Jet
from cetasks.core.jet.moves import FEWEST_SLOW, slow_knots
from cetasks.core.jet.prior import POINT
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED, Campaign, typical
from cetasks.core.track.link import link

# These were chosen, not measured.
SAME_EPOCH = 0.01  # of the usual gap: a row of a table this near to an epoch in time belongs to it
COMPACT = 0.3  # beams: smaller sizes and distances are not told apart in choosing the core
# A rival for the core's role has at least this share of its brightness temperature, and at most
# this many times its size.
CORE_BRIGHTNESS, CORE_SIZE = 0.1, 1.2
STRAIGHT = 0.25  # of their sizes: how far the places on a straight path usually lie from it


def first_jet(data: Sequence[Epoch], times: Array, tracks: Mapping[int, Campaign]) -> Jet:
    """A core and the user's `tracks`, with the brightest of them on each epoch's peak."""
    beam, flux = usual_beam(data), np.array([epoch.peak for epoch in data])
    if core := tracks.get(CORE):
        flux = np.interp(times, core.times[core.epoch], core.flux)
    jet = Jet.of_core(times, np.zeros((len(times), 2)), flux, (POINT * beam / FWHM_PER_SIGMA) ** 2)
    jet = with_tracks(jet, [(label, track) for label, track in tracks.items() if label != CORE])
    jet.frames[:, ORIGIN] = -jet.placed[np.arange(len(times)), jet.brightest(beam), PLACE]
    return jet


def with_tracks(jet: Jet, tracks: Sequence[tuple[int, Campaign]]) -> Jet:
    """With a knot for each label and track, whose positions count from the core.

    A track may have other dates than the jet. One with a single date moves out as the others do.
    """
    dated = [(label, track, track.times[track.epoch]) for label, track in tracks]
    rates = [np.polyfit(times, np.abs(t.position), 1)[0] for _, t, times in dated if np.ptp(times)]
    speed, gap = typical(np.array(rates)), typical(np.diff(jet.times))
    for label, track, times in dated:
        velocity = speed * np.exp(1j * np.angle(track.position[0]))
        line = np.array([velocity, track.position[0] - velocity * times[0]])
        if np.ptp(times):
            line = np.polyfit(times, track.position, 1)
        known = np.abs(jet.times[:, None] - times).min(axis=1) < SAME_EPOCH * gap
        within = (jet.times > times[0]) & (jet.times < times[-1])
        wander = np.interp(jet.times, times, track.position - np.polyval(line, times)) * known
        places = np.polyval(line, jet.times) + wander
        flux = np.interp(jet.times, times, track.flux) * (known | within)
        variance = (np.interp(jet.times, times, track.size) / FWHM_PER_SIGMA) ** 2
        rows = np.column_stack([flux, places.real, places.imag, variance])
        jet = jet.with_knot(rows, np.ones(len(rows)), label)
    return jet


def relinked(objective: Objective, jet: Jet) -> Jet | None:
    """The same components, shared out among knots by cetrack's linker; None if it agrees.

    Least squares soon finds what is in each epoch, but cannot make a knot let go of a component
    that is another's. A clear component that the linker leaves alone becomes a knot by itself.
    """
    seen = objective.signal(jet) > SEEN
    seen[:, 0] = True
    campaign, index = _components(objective, jet, seen), np.nonzero(seen)[1]
    given = np.where(index == 0, CORE, OPEN)
    labels = link(campaign, given, "auto", objective.fastest).labels
    alone = (labels == UNLINKED) & (objective.path_weights(jet)[seen] > 1 / 2)
    labels[alone] = labels.max() + 1 + np.arange(alone.sum())
    tracks = [np.flatnonzero(labels == label) for label in np.unique(labels[labels > CORE])]
    if all(len(set(index[rows])) == 1 for rows in tracks) and len(tracks) <= len(jet.knots):
        return None
    return with_tracks(jet.without(*jet.knots), [(0, campaign.by_epoch(rows)) for rows in tracks])


def stepped_on(objective: Objective, jet: Jet) -> Jet | None:
    """The slow knots alone, each moving on to the next one's place from one epoch to the next.

    A fast jet looks slow if a knot is born in each gap. None unless several of the search's knots
    are slow and such paths are straight.
    """
    slow = slow_knots(objective, jet)
    if len(slow) < FEWEST_SLOW or jet.labels.max() > 0:
        return None
    seen = (objective.signal(jet) > SEEN) & np.isin(np.arange(len(jet.paths)), slow)
    campaign, epoch, index = _components(objective, jet, seen), *np.nonzero(seen)
    distances = np.hypot(*jet.on_paths.mean(axis=0).T)
    births = epoch - np.searchsorted(np.sort(distances[slow]), distances[index])
    tracks = [campaign.by_epoch(np.flatnonzero(births == birth)) for birth in np.unique(births)]
    stepped = with_tracks(jet.without(*jet.knots), [(0, track) for track in tracks])
    tested = (stepped.flux[:, 1:] > 0) & [len(track.epoch) > 2 for track in tracks]
    wander = np.linalg.norm(stepped.components[:, 1:, PLACE], axis=2)[tested]
    wander /= np.hypot(stepped.sizes[:, 1:][tested], POINT * objective.beam)
    return stepped if len(wander) and np.median(wander) < STRAIGHT else None


def _components(objective: Objective, jet: Jet, seen: Array) -> Campaign:
    """Those that are `seen` (epochs, n), as cetrack would have them."""
    places, flux = jet.placed[seen][:, PLACE] @ [1, 1j], jet.flux[seen] + 1e-30
    errors = objective.place_errors(jet)[seen]
    return Campaign(jet.times, np.nonzero(seen)[0], places, flux, jet.sizes[seen], errors)


def from_upstream_core(objective: Objective, jet: Jet) -> Jet | None:
    """A new start if a bright, compact knot lies behind the core in some epoch; else None.

    The core is the compact feature at the jet's upstream end, and need not be the brightest. That
    knot becomes the core, and the old core the only knot.
    """
    places, weights = jet.placed[..., PLACE], objective.path_weights(jet)
    widths = np.hypot(jet.sizes, COMPACT * objective.beam)
    brightness = jet.flux / widths**2
    rival = (brightness > CORE_BRIGHTNESS * brightness[:, :1]) & (
        widths < CORE_SIZE * widths[:, :1]
    )
    downstream = np.einsum("ek,ekx->x", weights * ~rival, places) + jet.smooth_places.sum(axis=0)
    along = places @ downstream / max(np.hypot(*downstream), 1e-300)
    epochs, first = np.arange(len(along)), np.where(weights > 0, along, 0).argmin(axis=1)
    moved = rival[epochs, first] & (along[epochs, first] < -COMPACT * objective.beam)
    if not moved.any():
        return None
    core, old = jet.placed[epochs, first * moved], jet.placed[:, 0].copy()
    origins, variance = jet.frames[:, ORIGIN] + core[:, PLACE], float(np.median(core[:, VARIANCE]))
    old[:, PLACE] -= core[:, PLACE]
    old[:, FLUX] *= moved
    return Jet.of_core(jet.times, origins, core[:, FLUX], variance).with_knot(old, moved * 1.0)
