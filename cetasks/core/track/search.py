"""The search for the best linking: link, measure the jet's habits from the links, and repeat."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track import habits
from cetasks.core.track.changes import Nearby, best_of_both, climbed, gains, worthwhile
from cetasks.core.track.grow import grown
from cetasks.core.track.jet import Jet, learned
from cetasks.core.track.packing import packed
from cetasks.core.track.points import Points, Track

# In usual distances for each usual gap. Sparse epochs let a slow linking pass for a fast one, and
# neither leads to the other, so the search starts at each.
FIRST_SPEEDS = (0.02, 0.08, 0.3)
FAR_BEHIND = 0.25  # in evidence for each component: a start this far behind does not catch up
MOST_ROUNDS = 8
PATIENCE = 2  # rounds without gain
LEAST_GAIN = 1.0
NEAR_MISS = 10.0


@dataclass(frozen=True)
class Linking:
    jet: Jet
    tracks: list[Track]
    evidence: float


def measured(points: Points, tracks: list[Track], start: Array, fastest: float) -> Linking:
    jet = Jet(points, tracks, learned(points, tracks, start), fastest)
    return Linking(jet, worthwhile(jet, tracks), jet.evidence(tracks))


def search(
    points: Points, fastest: float, rng: np.random.Generator
) -> tuple[list[Linking], list[list[Track]]]:
    """Where each start ended, best first, and every linking that was met on the way."""
    met: list[list[Track]] = []

    def regrown(jet: Jet, tracks: list[Track]) -> Linking:
        start = grown(jet, points.pinned(), _prices(jet, tracks, rng))
        tracks = climbed(jet, tracks)
        met.append(climbed(jet, start, tracks))
        tracks = recombined(jet, best_of_both(jet, tracks, met[-1]), met)
        return measured(points, tracks, jet.vector, fastest)

    linkings = [
        regrown(Jet(points, [], habits.starting(speed), fastest), []) for speed in FIRST_SPEEDS
    ]
    idle = [0] * len(linkings)
    for number in range(MOST_ROUNDS):
        for index, linking in enumerate(linkings):
            lead = max(other.evidence for other in linkings) - linking.evidence
            if idle[index] >= PATIENCE or lead * (number + 1) > FAR_BEHIND * len(points.knots):
                continue
            linkings[index] = regrown(linking.jet, linking.tracks)
            gained = linkings[index].evidence > linking.evidence + LEAST_GAIN
            idle[index] = 0 if gained else idle[index] + 1
            if any(other.tracks == linkings[index].tracks for other in linkings[:index]):
                idle[index] = PATIENCE
    linkings.sort(key=lambda linking: -linking.evidence)
    jet, tracks = linkings[0].jet, linkings[0].tracks
    for other in met:
        tracks = best_of_both(jet, tracks, other)
    best = measured(points, climbed(jet, tracks), jet.vector, fastest)
    return [best, *linkings[1:]], met


def recombined(jet: Jet, tracks: list[Track], met: list[list[Track]]) -> list[Track]:
    """Several changes at once, which may each lose a little and together gain."""
    changes = Nearby(jet).changes(tracks, tracks)
    pool = [
        c.new for c, gain in zip(changes, gains(jet, changes), strict=True) if gain > -NEAR_MISS
    ]
    other = packed(jet, chain(tracks, *met, *pool))
    return best_of_both(jet, tracks, climbed(jet, other, tracks))


def _prices(jet: Jet, tracks: list[Track], rng: np.random.Generator) -> Array:
    """A random part of what each point earns now, so that new tracks must use it better."""
    points = jet.points
    prices = np.zeros(len(points.knots))
    for track, score in zip(tracks, jet.scores(tracks), strict=True):
        rows = points.rows_of(track)
        prices[rows] = rng.uniform(0, 1) * score / len(rows)
    return points.summed(prices)
