"""Jets that are built from tracks: the linker's, or the user's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cetasks.core.jet.edits import Edits
from cetasks.core.jet.model import ORIGIN, PLACE, Jet
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.track.campaign import CORE, UNLINKED, Campaign, typical
from cetasks.core.track.link import Links


def core_alone(found: Campaign, links: Links) -> Jet:
    """The cores of linked components. An epoch without one takes the origin of its neighbours."""
    cores, known = found.by_epoch(np.flatnonzero(links.labels == CORE)), np.isfinite(links.origins)
    origins = np.zeros(len(known), complex)
    if known.any():
        origins = np.interp(found.times, found.times[known], links.origins[known])
    flux = np.bincount(cores.epoch, cores.flux, len(found.times))
    variance = np.bincount(cores.epoch, (cores.size / FWHM_PER_SIGMA) ** 2, len(flux))
    return Jet.of_core(found.times, np.column_stack([origins.real, origins.imag]), flux, variance)


def with_linked(jet: Jet, found: Campaign, labels: Array, most: int) -> Jet:
    """With a knot for each track and each unlinked component of `found`, counted from the core.

    If they are more than `most`, those with the least flux over the epochs are left out.
    """
    labels = np.where(labels == UNLINKED, labels.max() + 1 + np.arange(len(labels)), labels)
    tracks = [found.by_epoch(np.flatnonzero(labels == n)) for n in np.unique(labels[labels > CORE])]
    tracks.sort(key=lambda track: -track.flux.sum())
    return with_tracks(jet, [(0, track) for track in tracks[:most]], np.arange(len(jet.times)))


def from_edits(edits: Edits, found: Campaign, beam: float, origins: Array | None) -> Jet:
    """The user's tracks. Unless the `origins` (epochs, 2) are known, each epoch is shifted to where
    it overlaps most with the components `found` in it.
    """
    times = found.times
    flux = found.flux[found.highest(found.flux)]
    if core := edits.tracks.get(CORE):
        flux = np.interp(times, core.times[core.epoch], core.flux)
    jet = Jet.of_core(times, np.zeros((len(times), 2)) if origins is None else origins, flux, 0.0)
    jet = with_tracks(jet, [pair for pair in edits.tracks.items() if pair[0]], edits.epoch_of)
    frames = jet.frames.copy()
    for epoch, rows in enumerate(found.epoch_rows() if origins is None else []):
        shifts = found.position[rows, None] - jet.placed[epoch, :, PLACE] @ [1, 1j]
        widths = found.size[rows, None] ** 2 + jet.sizes[epoch] ** 2 + beam**2
        heights = np.outer(found.flux[rows], jet.flux[epoch]) / widths
        apart = np.abs(shifts - shifts.reshape(-1, 1, 1)) * FWHM_PER_SIGMA
        best = shifts.flat[np.sum(heights * np.exp(-(apart**2) / widths / 2), axis=(1, 2)).argmax()]
        frames[epoch, ORIGIN] = best.real, best.imag
    return replace(jet, frames=frames)


def with_tracks(jet: Jet, tracks: Iterable[tuple[int, Campaign]], epoch_of: Array) -> Jet:
    """With a knot for each label and track, whose positions count from the core.

    `epoch_of` has the jet's epoch for each of the tracks' dates, or -1. In its other epochs a knot
    starts with the nearest flux. A track with a single date moves out as the others do.
    """
    dated = [(label, track, track.times[track.epoch]) for label, track in tracks]
    rates = [np.polyfit(times, np.abs(t.position), 1)[0] for _, t, times in dated if np.ptp(times)]
    speed = typical(np.array(rates)) * np.any(np.array(rates) > 0)
    for label, track, times in dated:
        velocity = speed * np.exp(1j * np.angle(track.position[0]))
        line = np.array([velocity, track.position[0] - velocity * times[0]])
        if np.ptp(times):
            line = np.polyfit(times, track.position, 1)
        places, own = np.polyval(line, jet.times), epoch_of[track.epoch]
        flux = np.interp(jet.times, times, track.flux) * ~np.isin(np.arange(len(places)), epoch_of)
        places[own[own >= 0]], flux[own[own >= 0]] = track.position[own >= 0], track.flux[own >= 0]
        variance = (np.interp(jet.times, times, track.size) / FWHM_PER_SIGMA) ** 2
        rows = np.column_stack([flux, places.real, places.imag, variance])
        jet = jet.with_knot(rows, np.ones(len(rows)), label)
    return jet
