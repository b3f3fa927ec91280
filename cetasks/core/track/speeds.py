"""Finds how fast a jet's knots move, which the linking needs and only a linking can show.

Greedy passes through the epochs alternate with measuring the `Trends` of their tracks, starting
from rest. But if knots travel about one spacing between epochs, each takes its neighbour's place,
and as under a stroboscope the jet seems slow. So there is a second start, at that aliased speed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cetasks.core.track.consensus import consensus
from cetasks.core.track.hypotheses import Tracker, Votes
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.network import Network

# Chosen on simulated stroboscopic jets, of other seeds than the benchmark's, and on MOJAVE's.
ALIAS_HOLDS = 0.4  # of the aliased speed: tracks from that start that are slower have left it
DISTINCT = 0.1  # of the aliased speed: two linkings whose speeds differ by less are one
ABOUT_AS_WELL = 0.75  # the lower of two scores, over the higher


class Pass(NamedTuple):
    """A forward pass: its `trends` and `votes`, and the `speed` and `links` of their consensus."""

    trends: Trends
    votes: Votes
    score: float
    speed: float
    links: int


def rough_trends(knots: Knots, start: Trends, network: Network, fastest: float = np.inf) -> Trends:
    """The jet's trends, from a greedy pass that takes them to be `start`."""
    votes, _ = Tracker(knots, start, network, beam=1, fastest=fastest).run()
    return Trends.measured(knots, consensus(knots, votes))


def forward_passes(knots: Knots, networks: list[Network], fastest: float, beam: int) -> list[Pass]:
    """The best pass, and after it one at another speed if that fits about as well."""

    def forwards(trends: Trends) -> Pass:
        votes, score = Tracker(knots, trends, networks[1], 1, beam, fastest).run()
        track = consensus(knots, votes)
        speed = Trends.measured(knots, track).speed
        return Pass(trends, votes, score, speed, len(track) - len(set(track)))

    rough = rough_trends(knots, Trends.unknown(knots), networks[0], fastest)
    slow, alias = forwards(rough_trends(knots, rough, networks[1], fastest)), rough.aliased(knots)
    trends = rough_trends(knots, alias, networks[1], fastest)
    if not trends.speed > ALIAS_HOLDS * alias.speed > 0:
        return [slow]
    worse, better = sorted((slow, forwards(trends)), key=lambda found: found.score)
    distinct = abs(better.speed - worse.speed) > DISTINCT * alias.speed
    if not (distinct and worse.score > ABOUT_AS_WELL * better.score):
        return [better]
    # A slow linking makes more links, since no knot leaves it, so the mean odds of a link decide.
    return sorted((better, worse), key=lambda found: -found.score / max(found.links, 1))
