"""A campaign linked: the core of each epoch, then the tracks, and how sure each is."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.alignment import NO_CORE, realigned
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED, Campaign, typical
from cetasks.core.track.cores import NEAREST, brightest, find_cores
from cetasks.core.track.doubts import Rival, doubts
from cetasks.core.track.points import Points
from cetasks.core.track.search import search

OVERRULED = 0.8  # the probability of a core that the tracks chose against its looks


@dataclass
class Links:
    """`origins` and their errors are the core's in each epoch; NaN where none can be the core."""

    labels: Array
    probability: Array
    origins: Array
    origin_errors: Array
    ambiguous: set[int] = field(default_factory=set)  # tracks that a rival linking breaks up
    rival: Rival | None = None  # of the whole linking


def link(
    campaign: Campaign, given: Array, core: str, fastest: float, seed: int, first_label: int = 1
) -> Links:
    """Labels that are `given` stay, and the OPEN ones are decided. New ones skip the given."""
    first_label = max(first_label, int(given.max()) + 1)
    links, prior = _with_cores(campaign, given, core)
    _link_knots(campaign, links, fastest, seed, first_label)
    counted = campaign.counted_from(links.origins)
    placed = np.where(np.isfinite(counted.position), links.labels, UNLINKED)
    if core == "auto" and (better := realigned(counted, placed, prior, given == OPEN)):
        links = _with_other_cores(campaign, given, links, better)
        _link_knots(campaign, links, fastest, seed, first_label)
    links.labels[links.labels == OPEN] = UNLINKED
    links.probability[given != OPEN] = 1.0
    return links


def _with_cores(campaign: Campaign, given: Array, rule: str) -> tuple[Links, Array]:
    """And each component's probability of being the core."""
    epochs = len(campaign.times)
    links = Links(given.copy(), np.ones(len(given)), np.zeros(epochs, complex), np.zeros(epochs))
    if rule == "origin":
        _mark_cores_at_origin(campaign, links)
        return links, np.zeros(len(given))
    return links, _choose_cores(campaign, links, rule)


def _with_other_cores(
    campaign: Campaign, given: Array, old: Links, better: dict[int, int]
) -> Links:
    labels = given.copy()
    kept = (old.labels == CORE) & ~np.isin(campaign.epoch, list(better))
    labels[kept] = CORE
    for epoch, row in better.items():
        if row == NO_CORE:
            labels[(campaign.epoch == epoch) & (given == OPEN)] = UNLINKED
        else:
            labels[row] = CORE
    links = _with_cores(campaign, labels, "auto")[0]
    links.probability[kept] = old.probability[kept]
    links.probability[[row for row in better.values() if row != NO_CORE]] = OVERRULED
    return links


def _mark_cores_at_origin(campaign: Campaign, links: Links) -> None:
    """The nearest component is the core only if it covers the origin: many tables omit it."""
    distance = np.abs(campaign.position)
    reach = np.maximum(campaign.size / 2, NEAREST * typical(distance))
    for rows in campaign.epoch_rows():
        own = links.labels[rows]
        if len(rows := rows[(own == OPEN) & (distance[rows] <= reach[rows])]) and CORE not in own:
            links.labels[rows[np.argmin(distance[rows])]] = CORE


def _choose_cores(campaign: Campaign, links: Links, rule: str) -> Array:
    labels, epochs, prior = links.labels, len(campaign.times), np.zeros(len(campaign))
    has_core = np.bincount(campaign.epoch, labels == CORE, epochs) > 0
    allowed = np.where(has_core[campaign.epoch], labels == CORE, labels == OPEN)
    usable = np.bincount(campaign.epoch, allowed, epochs) > 0
    if np.any(usable & ~has_core):
        rows = np.flatnonzero(usable[campaign.epoch] & (labels != UNLINKED))
        part = campaign.take(rows)
        part = replace(part, times=part.times[usable], epoch=(np.cumsum(usable) - 1)[part.epoch])
        if rule == "brightest":
            cores = brightest(part, allowed[rows])
        else:
            choice = find_cores(part, allowed[rows])
            cores, prior[rows] = choice.rows, choice.probability
            links.probability[rows[cores]] = choice.probability[cores]
        labels[rows[cores]] = CORE
    links.origins[~usable] = complex(np.nan, np.nan)
    if usable.any():
        merged = campaign.by_epoch(np.flatnonzero(labels == CORE))
        links.origins[usable], links.origin_errors[usable] = merged.position, merged.error
    return prior


def _link_knots(campaign: Campaign, links: Links, fastest: float, seed: int, label: int) -> None:
    placed = np.isfinite(links.origins)[campaign.epoch]
    rows = np.flatnonzero(placed & ((links.labels > 0) | (links.labels == OPEN)))
    knots, labels = campaign.counted_from(links.origins).take(rows), links.labels[rows]
    if not np.any(labels == OPEN) or len(np.unique(knots.epoch)) < 2:
        return
    points = Points(knots, labels)
    searched = search(points, fastest, np.random.default_rng(seed))
    found = doubts(searched)
    links.probability[rows], links.rival = found.probability, found.rival
    # Numbered in the order of birth: those of the first epoch from the outside in.
    for track in sorted(
        searched.best.tracks, key=lambda t: (points.epoch[t[0]], -points.distance[t[0]])
    ):
        own = int(points.label[list(track)].max())
        links.labels[rows[points.rows_of(track)]] = own or label
        if track in found.ambiguous:
            links.ambiguous.add(own or label)
        label += not own
