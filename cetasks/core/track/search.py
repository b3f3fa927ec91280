"""The search for the best linking: link, measure the jet's habits from the links, and repeat."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track import habits
from cetasks.core.track.aliases import shifted
from cetasks.core.track.changes import gains, nearby
from cetasks.core.track.climb import best_of_both, climbed, worthwhile
from cetasks.core.track.grow import grown
from cetasks.core.track.jet import Jet, learned
from cetasks.core.track.march import marched
from cetasks.core.track.packing import packed
from cetasks.core.track.points import Points, Track

# In usual distances for each usual gap. Sparse epochs let a slow linking pass for a fast one, and
# neither leads to the other, so the search starts at each.
FIRST_SPEEDS = (0.02, 0.08, 0.3)
FAR_BEHIND = 0.25  # in evidence for each component: a start this far behind does not catch up
LEAST_BEHIND = 50.0  # in evidence: what any start may catch up, however small the campaign
SAME_SPEED = 1.4  # as a ratio: about the spread between the knots of one jet
MOST_ROUNDS = 8
PATIENCE = 2  # rounds without gain, of which the second is eager to link
LEAST_GAIN = 3.0
NEAR_MISS = 8.0  # in log odds: a change that loses less may gain together with another
PILOT_COMPONENTS, PILOT_EPOCHS = 300, 20  # enough to measure the habits of a longer campaign
LONG_ROUNDS = 2  # of a campaign that starts from its pilot's habits


@dataclass(frozen=True)
class Linking:
    jet: Jet
    tracks: list[Track]
    evidence: float


@dataclass(frozen=True)
class Found:
    """`starts` has where each ended, best first; for a long campaign, on its middle epochs."""

    best: Linking
    starts: list[Linking]
    met: list[list[Track]]  # on the way


def search(points: Points, fastest: float, rng: np.random.Generator) -> Found:
    pilot = points.middle(PILOT_COMPONENTS, PILOT_EPOCHS)
    first = _Search(pilot, fastest, rng)
    starts = first.from_each_speed()
    if pilot is points:
        return Found(starts[0], starts, first.met)
    whole = _Search(points, fastest, rng)
    best = whole.regrown(Jet(points, [], starts[0].jet.vector, fastest), [])
    for _ in range(LONG_ROUNDS - 1):
        best = whole.regrown(best.jet, best.tracks)
    return Found(
        Linking(best.jet, climbed(best.jet, best.tracks), best.evidence), starts, whole.met
    )


def _may_lead(linking: Linking, all_starts: list[Linking], rounds: int) -> bool:
    """Not if it is far behind another start, or behind one that has come to the same speed."""
    return not any(
        (other.evidence - linking.evidence) * (rounds + 1)
        > max(FAR_BEHIND * len(other.jet.points.knots), LEAST_BEHIND)
        or abs(np.log(other.jet.knot.speed / linking.jet.knot.speed)) < np.log(SAME_SPEED)
        for other in all_starts
        if other.evidence > linking.evidence
    )


class _Search:
    def __init__(self, points: Points, fastest: float, rng: np.random.Generator) -> None:
        self._points, self._fastest, self._rng = points, fastest, rng
        self.met: list[list[Track]] = []

    def from_each_speed(self) -> list[Linking]:
        points = self._points
        speeds = np.unique(np.minimum(FIRST_SPEEDS, self._fastest / 2 * points.gap / points.scale))
        jets = (Jet(points, [], habits.starting(speed), self._fastest) for speed in speeds)
        linkings = [self.regrown(jet, []) for jet in jets]
        linkings += self._aliases(max(linkings, key=lambda linking: linking.evidence))
        idle = [0] * len(linkings)
        for number in range(MOST_ROUNDS):
            for index in sorted(range(len(linkings)), key=lambda i: -linkings[i].evidence):
                old = linkings[index]
                if idle[index] < PATIENCE and _may_lead(old, linkings, number):
                    new = self.regrown(
                        old.jet.eager() if idle[index] else old.jet, old.tracks, number % 2 == 1
                    )
                    idle[index] = 0 if new.evidence > old.evidence + LEAST_GAIN else idle[index] + 1
                    linkings[index] = max(new, old, key=lambda linking: linking.evidence)
        best, *others = sorted(linkings, key=lambda linking: -linking.evidence)
        return [Linking(best.jet, climbed(best.jet, best.tracks), best.evidence), *others]

    def _aliases(self, linking: Linking) -> list[Linking]:
        """A start in which each knot goes on to its neighbour's next place, either way."""
        points, found = self._points, []
        for way in (1, -1) if linking.tracks else ():
            tracks, speed = shifted(points, *linking.jet.speeds(linking.tracks), way)
            if tracks and 0 < speed <= self._fastest:
                vector = learned(points, tracks, habits.starting(speed * points.gap / points.scale))
                jet = Jet(points, tracks, vector, self._fastest)
                found.append(self._measured(jet, climbed(jet, [*points.pinned(), *tracks])))
        return found

    def regrown(self, jet: Jet, tracks: list[Track], march: bool = True) -> Linking:
        """New tracks from nothing, and the best of them, the old ones and their near misses."""
        pinned = self._points.pinned()
        start = marched(jet, pinned) if march else grown(jet, pinned, self._prices(jet, tracks))
        if not tracks:
            self.met.append(climbed(jet, start))
            return self._measured(jet, self.met[-1])
        tracks = climbed(jet, tracks)
        self.met.append(climbed(jet, start, tracks))
        tracks = best_of_both(jet, tracks, self.met[-1])
        changes = nearby(jet, tracks, NEAR_MISS / 2)
        ranked = zip(changes, gains(jet, changes), strict=True)
        pool = [change.new for change, gain in ranked if gain > -NEAR_MISS]
        other = climbed(jet, packed(jet, chain(tracks, *self.met, *pool)), tracks)
        return self._measured(jet, best_of_both(jet, tracks, other))

    def _measured(self, jet: Jet, tracks: list[Track]) -> Linking:
        jet = Jet(self._points, tracks, learned(self._points, tracks, jet.vector), self._fastest)
        return Linking(jet, worthwhile(jet, tracks), jet.evidence(tracks))

    def _prices(self, jet: Jet, tracks: list[Track]) -> Array:
        """A random part of what each point earns now, so that new tracks must use it better."""
        prices = np.zeros(len(self._points.knots))
        for track, score in zip(tracks, jet.scores(tracks), strict=True):
            rows = self._points.rows_of(track)
            prices[rows] = self._rng.uniform(0, 1) * score / len(rows)
        return self._points.summed(prices)
