"""Multiple hypothesis tracking (Reid 1979, IEEE Trans. Automatic Control 24, 843).

The epochs are taken in turn. A hypothesis is a linking of those so far, and its score is the sum of
the log odds of its links. Its children are the assignments of the new epoch's components to
its tracks, which Murty's (1968) method yields from the best down. Only the best few are kept. Once
an epoch lies LAG behind, the hypotheses vote on its links, and those that agree since are merged.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from cetasks.core.model.gaussians import Array
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.network import Network, log_odds
from cetasks.core.track.prediction import HISTORY, Prediction

LONGEST_GAP = 6  # epochs from one component of a track to its next; chosen, not measured
LAG = LONGEST_GAP + 1  # epochs that have a say in a link: all in which its track is surely live
BEAM = 20  # hypotheses kept; the benchmark `mojave` shows what they gain over one
HOPELESS = 7.0  # in log odds behind the best hypothesis: about one in a thousand
TEMPERATURE = 2.0  # divides the scores in a vote, since real misses are correlated; tuned on MOJAVE
CERTAIN, FORBIDDEN = 30.0, -1e3  # log odds beyond any that a network gives

Track = tuple[int, ...]  # its latest rows, the newest first
Votes = dict[tuple[int, int], float]  # the probability that an earlier and a later row are one knot


class Hypothesis(NamedTuple):
    score: float
    tracks: list[Track]


@dataclass(frozen=True)
class Tracker:
    """The `network` gives the log odds of a link. `way` is 1 or -1, in time.

    No track moves outwards or inwards faster than `fastest`, in the units of `knots`, by more than
    the width of a component.
    """

    knots: Knots
    trends: Trends
    network: Network
    way: int = 1
    beam: int = BEAM
    fastest: float = np.inf

    def run(self) -> tuple[Votes, float]:
        """One pass through all the epochs: the votes, and the score of the best hypothesis."""
        votes: Votes = defaultdict(float)
        hypotheses, undecided = [Hypothesis(0.0, [])], []
        for epoch in range(len(self.knots.times))[:: self.way]:
            hypotheses = self._advanced(hypotheses, epoch)
            undecided.append(epoch)
            if len(undecided) == LAG:
                self._vote(hypotheses, [undecided.pop(0)], votes)
        self._vote(hypotheses, undecided, votes)
        return votes, max(hypothesis.score for hypothesis in hypotheses)

    def _vote(self, hypotheses: list[Hypothesis], epochs: list[int], votes: Votes) -> None:
        shares: dict[Track, float] = defaultdict(float)
        weights = softmax([hypothesis.score / TEMPERATURE for hypothesis in hypotheses])
        for hypothesis, weight in zip(hypotheses, weights.tolist(), strict=True):
            for track in hypothesis.tracks:
                shares[track] += weight
        rows = set(self.knots.epoch_rows[epochs].ravel().tolist())
        for track, share in shares.items():
            for index, row in enumerate(track):
                for other in track[index + 1 :] if row in rows else ():
                    votes[min(row, other), max(row, other)] += share

    def _advanced(self, parents: list[Hypothesis], epoch: int) -> list[Hypothesis]:
        """The best hypotheses that include this epoch."""
        rows = [row for row in self.knots.epoch_rows[epoch].tolist() if row >= 0]
        age = np.abs(self.knots.epoch - epoch).tolist()
        live = [[t for t in parent.tracks if age[t[0]] <= LONGEST_GAP] for parent in parents]
        distinct: dict[Track, int] = {}
        indices = [[distinct.setdefault(t, len(distinct)) for t in tracks] for tracks in live]
        odds = self._log_odds(list(distinct), rows, epoch)
        births = np.where(np.eye(len(rows)), 0, FORBIDDEN)  # each component may start a track
        problems = [
            (parent.score, np.vstack([odds[own], births]))
            for parent, own in zip(parents, indices, strict=True)
        ]
        children: dict[frozenset[Track], Hypothesis] = {}
        for score, parent, links in islice(best_assignments(problems), 2 * self.beam):
            tracks = live[parent] + [()] * len(rows)
            for index, column in links:
                tracks[index] = (rows[column], *tracks[index][: HISTORY - 1])
            tracks = list(filter(None, tracks))
            recent = frozenset(
                link for t in tracks for link in pairwise((*t[: LAG + 1], -1)) if age[link[0]] < LAG
            )
            if twin := children.get(recent):
                score, tracks = np.logaddexp(score, twin.score), twin.tracks
            children[recent] = Hypothesis(score, tracks)
            if len(children) == self.beam:
                break
        return list(children.values())

    def _log_odds(self, tracks: list[Track], rows: list[int], epoch: int) -> Array:
        """Of each link, of shape (tracks, rows)."""
        knots, odds = self.knots, np.full((len(tracks), len(rows)), FORBIDDEN)
        if not odds.size:
            return odds
        history = np.array([track + (-1,) * (HISTORY - len(track)) for track in tracks])
        prediction = Prediction(knots, self.trends, history, np.full(len(tracks), epoch), self.way)
        links = prediction.candidates()
        odds[links.track, links.row - rows[0]] = log_odds(self.network, links.features)
        if np.isfinite(self.fastest):
            travel = np.abs(knots.radius[history, None] - knots.radius[rows]) - knots.width[rows]
            span = np.abs(knots.time[history, None] - knots.times[epoch])
            odds[np.any((travel > self.fastest * span) & (history >= 0)[..., None], 1)] = FORBIDDEN
        theirs = np.max(knots.labels[history] * (history >= 0), axis=1, keepdims=True)
        given = np.where(theirs == knots.labels[rows], CERTAIN, FORBIDDEN)
        return np.where((theirs > 0) & (knots.labels[rows] > 0), given, odds)


def best_assignments(
    problems: list[tuple[float, Array]],
) -> Iterator[tuple[float, int, list[tuple[int, int]]]]:
    """The assignments of several problems, from the best down to HOPELESS below it.

    A problem is a score and a matrix of gains, in which every column gets a row of its own.
    Yields the score plus the gains, the index of the problem, and the pairs of row and column.
    """
    queue: list[tuple[float, int, int, Array, list[tuple[int, int]]]] = []
    order, least = count(), -np.inf

    def solve(index: int, gains: Array) -> None:
        rows, columns = linear_sum_assignment(gains, maximize=True)
        if (score := problems[index][0] + gains[rows, columns].sum()) > least:
            links = list(zip(rows.tolist(), columns.tolist(), strict=True))
            heapq.heappush(queue, (-score, next(order), index, gains.copy(), links))

    for index, (_, gains) in enumerate(problems):
        solve(index, gains)
    least = -queue[0][0] - HOPELESS
    while queue and -queue[0][0] > least:
        cost, _, index, gains, links = heapq.heappop(queue)
        yield -cost, index, links
        # Every other assignment keeps the first few of these links and lacks the next.
        for row, column in links:
            gain, gains[row, column] = gains[row, column], FORBIDDEN
            solve(index, gains)
            gains[:, column] = FORBIDDEN
            gains[row, column] = gain
