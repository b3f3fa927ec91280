"""Links a campaign: the core of each epoch, then the tracks, and how sure each label is.

1. `cores` picks the core of each epoch, and positions are counted from it.
2. `speeds` makes rough tracks, and measures from them how the jet's knots move and scatter.
3. With that, `hypotheses` follows many linkings at once, forwards in time and then backwards.
4. `consensus` makes the tracks that most of them agree on, and `confidence` rates each component.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED, Campaign, typical
from cetasks.core.track.confidence import confidence_features
from cetasks.core.track.consensus import (
    consensus,
    track_rows,
    with_split_knots,
    without_fast_tracks,
)
from cetasks.core.track.cores import core_probabilities
from cetasks.core.track.hypotheses import BEAM, Tracker
from cetasks.core.track.knots import Knots
from cetasks.core.track.network import Model, Network, load_model, log_odds
from cetasks.core.track.speeds import forward_passes

# Both are chosen, not measured.
LEAST_CORE = 0.1  # the probability below which an epoch's best candidate does not pass for its core
AT_ORIGIN = 0.02  # of the median distance: a point this near the origin lies on it


class Rival(NamedTuple):
    """A linking at another speed that fits about as well. Speeds are medians, outwards."""

    speed: float
    own_speed: float


@dataclass
class Links:
    """A linking. `labels` and their `probability` have an entry for each component.

    `origins` and their formal errors are the core's position in each epoch, or NaN if it has none.
    """

    labels: Array
    probability: Array
    origins: Array
    origin_errors: Array
    rival: Rival | None = None

    def core_probability(self, campaign: Campaign) -> Array:
        """That of each epoch's core, and one where no component is the core."""
        found, is_core = np.ones(len(campaign.times)), self.labels == CORE
        found[campaign.epoch[is_core]] = self.probability[is_core]
        return found


class Linked(NamedTuple):
    """The knots' `rows` in the campaign, their `track` as in `consensus`, and its `features`."""

    rows: Array
    track: Array
    features: Array
    rival: Rival | None


def link(
    campaign: Campaign,
    given: Array,
    core: str = "auto",
    fastest: float = np.inf,
    model: Model | None = None,
    beam: int = BEAM,
) -> Links:
    """Decide the labels that are OPEN in `given`, and keep the others.

    `core` is 'auto', 'brightest' or 'origin'. `fastest` limits the speed from or to the core, in
    the campaign's units of length in a year. New tracks are numbered on from the highest given,
    in the order of birth, and those of one epoch from the outside in.
    """
    model = model or load_model()
    links = find_cores(campaign, given, core, model.cores)
    if linked := link_knots(campaign, links, model, fastest, beam):
        links.rival = linked.rival
        links.probability[linked.rows] = expit(log_odds(model.confidence[0], linked.features))
        radius = np.abs(campaign.counted_from(links.origins).position)
        tracks = [linked.rows[rows] for rows in track_rows(linked.track) if len(rows) > 1]
        for rows in sorted(tracks, key=lambda rows: (campaign.epoch[rows[0]], -radius[rows[0]])):
            own = given[rows].max()
            links.labels[rows] = own if own > 0 else max(links.labels.max(), 0) + 1
    links.labels[links.labels == OPEN] = UNLINKED
    links.probability[given != OPEN] = 1.0
    return links


def find_cores(campaign: Campaign, given: Array, rule: str, networks: list[Network]) -> Links:
    """A linking in which only the cores have been added to the `given` labels."""
    epochs = len(campaign.times)
    links = Links(given.copy(), np.ones(len(given)), np.zeros(epochs, complex), np.zeros(epochs))
    marked = np.isin(campaign.epoch, campaign.epoch[given == CORE])
    free = (given == OPEN) & ~marked
    merit = campaign.flux
    if rule == "origin":
        # The nearest component is the core only if it covers the origin: many tables omit it.
        distance = np.abs(campaign.position)
        free &= distance <= np.maximum(campaign.size / 2, AT_ORIGIN * typical(distance))
        merit = -distance
    elif rule == "auto" and free.any():
        merit, rows = np.zeros(len(given)), np.flatnonzero(given != UNLINKED)
        part = campaign.take(rows).without_empty_epochs()
        merit[rows] = core_probabilities(part, given[rows], networks)
        # With no core, the other components of the epoch are rightly in no track only so often.
        links.probability[free] = 1 - np.bincount(campaign.epoch, merit)[campaign.epoch[free]]
        free &= merit >= LEAST_CORE
    best = campaign.highest(np.where(free, merit, -np.inf))
    cores = best[free[best]]
    links.labels[cores] = CORE
    links.probability[cores] = merit[cores] if rule == "auto" else 1.0
    if rule != "origin":
        found = campaign.by_epoch(np.flatnonzero(links.labels == CORE))
        links.origins[:] = complex(np.nan, np.nan)
        links.origins[found.epoch], links.origin_errors[found.epoch] = found.position, found.error
    return links


def link_knots(
    campaign: Campaign, cores: Links, model: Model, fastest: float = np.inf, beam: int = BEAM
) -> Linked | None:
    """The tracks of the components other than the `cores`, or None if there is nothing to link."""
    counted = campaign.counted_from(cores.origins)
    rows = np.flatnonzero(np.isfinite(counted.position) & ~np.isin(cores.labels, (CORE, UNLINKED)))
    if OPEN not in cores.labels[rows]:
        return None
    knots = Knots(counted.take(rows), cores.labels[rows])
    fastest *= campaign.gap / knots.scale
    (trends, forwards, _, speed, _), *others = forward_passes(knots, model.links, fastest, beam)
    unit = knots.scale / campaign.gap
    rival = Rival(others[0].speed * unit, speed * unit) if others else None
    backwards, _ = Tracker(knots, trends, model.links[1], -1, beam, fastest).run()
    votes = {
        pair: (forwards.get(pair, 0) + backwards.get(pair, 0)) / 2 for pair in forwards | backwards
    }
    track = consensus(knots, votes)
    if np.isfinite(fastest):
        track = without_fast_tracks(knots, track, fastest, trends.scatter[0])
    track = with_split_knots(knots, track)
    features = confidence_features(
        knots, votes, track, cores.core_probability(campaign), bool(rival)
    )
    return Linked(rows, track, features, rival)
