"""How sure a linking is: the odds of the other linkings that were tried, against its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.changes import Change, differences, gains, nearby
from cetasks.core.track.climb import worthwhile
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track
from cetasks.core.track.search import Found, Linking

NEGLIGIBLE = 9.0  # in log odds: less than one in a thousand, even ten times over
ABOUT_AS_WELL = np.log(10)  # for a rival to one track
# Each whole linking has habits fitted to itself, so their scores compare less sharply.
WHOLE_ABOUT_AS_WELL = 20.0
BROKEN = 0.3  # the share of its components that a track loses in a rival worth the name


class Rival(NamedTuple):
    """Another linking of the whole jet. The speeds are medians, outwards."""

    share: float  # of the linked components, which it links otherwise
    speed: float
    own_speed: float


class Doubts(NamedTuple):
    probability: Array  # for each component: that it is in this track, or in none
    ambiguous: set[Track]
    rival: Rival | None


def doubts(found: Found) -> Doubts:
    jet, tracks = found.best.jet, found.best.tracks
    distant = (differences(jet.points, tracks, other) for other in found.met)
    changes = list(dict.fromkeys(chain(nearby(jet, tracks, NEGLIGIBLE / 2), *distant)))
    outcomes: dict[Change, float] = {}
    for (old, new), gain in zip(changes, gains(jet, changes), strict=True):
        if gain > -NEGLIGIBLE:
            outcomes[Change(old, tuple(worthwhile(jet, new)))] = min(gain, 0.0)
    odds, ambiguous = np.zeros(len(jet.points.knots)), set()
    for change, gain in outcomes.items():
        for track, rows in _moved(jet, change):
            odds[rows] += np.exp(gain)
            if track and gain > -ABOUT_AS_WELL and len(rows) >= BROKEN * len(track):
                ambiguous.add(track)
    best, *others = found.starts
    for other in others:
        gain = min(other.evidence - best.evidence, 0.0)
        if gain < -WHOLE_ABOUT_AS_WELL or not (best.tracks and other.tracks):
            continue
        changed = differences(best.jet.points, best.tracks, other.tracks)
        moved = list(chain.from_iterable(_moved(best.jet, change) for change in changed))
        rows = [row for _, rows in moved for row in rows]
        share = len(rows) / len({*rows, *best.jet.points.rows_of(chain(*best.tracks))})
        if share >= BROKEN:
            # A pilot's rival was not followed through the other epochs, so it casts doubt on all.
            affected = rows if best is found.best else slice(None)
            own = np.exp(gain * ABOUT_AS_WELL / WHOLE_ABOUT_AS_WELL)
            odds[affected] = np.maximum(odds[affected], own)
            ambiguous |= {t for t, rows in moved if t and len(rows) >= BROKEN * len(t)}
            rival = Rival(share, _usual_speed(other), _usual_speed(best))
            return Doubts(1 / (1 + odds), ambiguous if best is found.best else set(tracks), rival)
    return Doubts(1 / (1 + odds), ambiguous, None)


def _moved(jet: Jet, change: Change) -> Iterator[tuple[Track, list[int]]]:
    """The components that leave the bulk of each track, and then those that were in none."""
    after = {row: n for n, track in enumerate(change.new) for row in jet.points.rows_of(track)}
    for track in change.old:
        homes = {row: after.pop(row, None) for row in jet.points.rows_of(track)}
        counts = Counter(home for home in homes.values() if home is not None)
        heir = counts.most_common(1)[0][0] if counts else -1
        yield track, [row for row, home in homes.items() if home != heir]
    yield (), list(after)


def _usual_speed(linking: Linking) -> float:
    ordered, speeds = linking.jet.speeds(linking.tracks)
    return float(np.median(np.repeat(speeds, list(map(len, ordered)))))
