"""The user's tracks, which bind the fit in the epochs that their table covers.

There a knot shines if and only if it has a row, and stays with that row's emission: it moves freely
within a leeway of the row's place, beyond which a steep wall is added to chi-squared.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cetasks.core.jet.model import PLACE, Jet
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, UNLINKED, Campaign, typical

LEEWAY = 0.25  # of the row's width on a map: about how far two fits of one feature differ
SAME_DATE = 0.015  # years: tables round their dates to a hundredth
WALL = 0.002  # beams beyond the leeway that cost one in chi-squared


@dataclass(frozen=True)
class Edits:
    """`tracks` count from the core, and are keyed by their numbers. They may have any dates.

    `epoch_of` has the campaign's epoch for each of the table's, or -1. Each row that the user took
    out of the tracks is a track of its own, with a number in `unlinked`.
    """

    tracks: Mapping[int, Campaign] = field(default_factory=dict)
    epoch_of: Array = field(default_factory=lambda: np.empty(0, int))
    unlinked: frozenset[int] = frozenset()

    @classmethod
    def on_epochs(cls, table: Campaign, labels: Array, times: Array) -> Edits:
        """From a table that counts from the core, with NaN where none is marked, and its labels."""
        apart, placed = np.abs(table.times[:, None] - times), np.isfinite(table.position)
        covered = apart.min(axis=1) < min(SAME_DATE, typical(np.diff(times)) / 4)
        covered &= np.isin(np.arange(len(covered)), table.epoch[placed])
        loose = (labels == UNLINKED) & covered[table.epoch]
        labels = np.where(loose, labels.max() + np.cumsum(loose), labels)
        numbers = np.unique(labels[placed & (labels >= CORE)]).tolist()
        tracks = {n: table.by_epoch(np.flatnonzero(placed & (labels == n))) for n in numbers}
        epoch_of = np.where(covered, apart.argmin(axis=1), -1)
        return cls(tracks, epoch_of, frozenset(labels[loose].tolist()))

    def rows(self, jet: Jet) -> tuple[Array, Array]:
        """The table's places and sizes (epochs, components), with NaN where a knot has no row."""
        places, sizes = np.full(jet.flux.shape, np.nan, complex), np.full(jet.flux.shape, np.nan)
        for knot in np.flatnonzero(np.isin(jet.labels, list(self.tracks.keys() - {CORE}))):
            track = self.tracks[jet.labels[knot]]
            track = track.take(self.epoch_of[track.epoch] >= 0)
            own = self.epoch_of[track.epoch], knot
            places[own], sizes[own] = track.position, track.size
        return places, sizes

    def imposed(self, jet: Jet, shines: Array, beam: float) -> Array:
        """`shines` (epochs, components), overruled wherever the table has a say.

        The search's own knots are dark within the leeway of a row, whose emission is not theirs.
        """
        if not self.tracks:
            return shines
        places, sizes = self.rows(jet)
        apart = np.abs((jet.placed[..., PLACE] @ [1, 1j])[..., None] - places[:, None])
        taken = np.any(apart < LEEWAY * np.hypot(sizes, beam)[:, None], axis=2) & (jet.labels < 0)
        return np.where(self.bound(jet), np.isfinite(sizes), shines & ~taken)

    def bound(self, jet: Jet) -> Array:
        """Where the table says whether a component shines: (epochs, components)."""
        covered = np.isin(np.arange(len(jet.times)), self.epoch_of)[:, None]
        return (covered & (jet.labels > CORE)) | np.isin(jet.labels, list(self.unlinked))

    def walls(self, jet: Jet, beam: float, aligned: bool) -> dict[tuple[int, int], Array]:
        """A term of chi-squared for each epoch and component that lies beyond its leeway.

        It is a row (5,) of the slopes by the core's place and the component's, and the residual.
        Places count from the core, or from the origin if the epochs are `aligned`.
        """
        if not self.tracks:
            return {}
        (given, sizes), places = self.rows(jet), jet.placed[..., PLACE] @ [1, 1j]
        apart = places - places[:, :1] * (not aligned) - given
        beyond, way = np.abs(apart) - LEEWAY * np.hypot(sizes, beam), np.angle(apart)
        slopes = np.stack([np.cos(way), np.sin(way)], axis=2)
        rows = np.dstack([-slopes * (not aligned), slopes, -beyond]) / (WALL * beam)
        return {(epoch, knot): rows[epoch, knot] for epoch, knot in np.argwhere(beyond > 0)}
