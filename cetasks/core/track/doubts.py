"""How sure a linking is: the odds of the other linkings that were tried, against its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.changes import Change, Nearby, differences, gains
from cetasks.core.track.jet import Jet
from cetasks.core.track.points import Track
from cetasks.core.track.search import Linking

NEGLIGIBLE = 9.0  # in log odds: less than one in a thousand, even ten times over
ABOUT_AS_WELL = np.log(10)  # for a rival to one track
# Each whole linking has habits fitted to itself, so their scores compare less sharply.
WHOLE_ABOUT_AS_WELL = 10.0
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


def doubts(linkings: Sequence[Linking], met: Sequence[Sequence[Track]]) -> Doubts:
    best, *others = linkings
    jet, tracks = best.jet, best.tracks
    distant = (differences(jet, tracks, other) for other in met)
    changes = list(dict.fromkeys(chain(Nearby(jet).changes(tracks, tracks), *distant)))
    outcomes: dict[Change, float] = {}
    for (old, new), gain in zip(changes, gains(jet, changes), strict=True):
        if gain > -NEGLIGIBLE:
            kept = (track for track, score in zip(new, jet.scores(new), strict=True) if score > 0)
            outcomes[Change(old, tuple(kept))] = min(gain, 0.0)
    odds, ambiguous = np.zeros(len(jet.points.knots)), set()
    for change, gain in outcomes.items():
        for track, rows in _moved(jet, change):
            odds[rows] += np.exp(gain)
            if track and gain > -ABOUT_AS_WELL and len(rows) >= BROKEN * len(track):
                ambiguous.add(track)
    rival = None
    for other in others:
        if (gain := min(other.evidence - best.evidence, 0.0)) < -WHOLE_ABOUT_AS_WELL:
            continue
        changed = differences(jet, tracks, other.tracks)
        moved = list(chain.from_iterable(_moved(jet, change) for change in changed))
        rows = [row for _, rows in moved for row in rows]
        share = len(rows) / len({*rows, *jet.points.rows_of(chain(*tracks))} or {0})
        if share >= BROKEN and tracks and other.tracks:
            odds[rows] = np.maximum(odds[rows], np.exp(gain))
            ambiguous |= {t for t, rows in moved if t and len(rows) >= BROKEN * len(t)}
            rival = rival or Rival(share, _usual_speed(other), _usual_speed(best))
    return Doubts(1 / (1 + odds), ambiguous, rival)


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
