"""A model of the whole jet, measured from one linking, by which any track can be scored."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track import habits
from cetasks.core.track.habits import Habits
from cetasks.core.track.histories import Histories, joined
from cetasks.core.track.knot import Knot
from cetasks.core.track.points import Points, Track
from cetasks.core.track.population import Population

IMAGINED = 4.0  # average components added to the knots and to the spurious, lest either be empty
FIRST_SPURIOUS_SHARE = 0.2  # before there are tracks
LATE_BIRTHS = 0.005  # knots that appear far from the core, for each component, until measured
LATE_WEIGHT = 200.0  # the number of components that this guess is worth
INDEPENDENT = 3  # a track shows the next knot's looks no better than this many components
EAGERNESS = 1.5  # in log odds for each component
PINNED = 1e6  # added to the score of a user's track, which therefore is never given up
LEARNING_STEPS = 3  # for each linking; the next linking carries on from there
_STRIDES = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.6])[:, None]
_NUDGE = 1e-4
_MOST_CACHED = 5_000_000  # points in the tracks whose scores are remembered


def steps(knot: Knot, tracks: Sequence[Track]) -> Iterator[tuple[Histories, Array]]:
    """The histories that are still going after each step, and its log likelihood.

    Longer tracks must come first.
    """
    if not tracks:
        return
    lengths = np.array([len(track) for track in tracks])
    flat, starts = np.fromiter(chain.from_iterable(tracks), int), np.cumsum(lengths) - lengths
    histories, term = knot.born(flat[starts])
    yield histories, term
    for step in range(1, lengths[0]):
        if (going := np.count_nonzero(lengths > step)) < len(histories.last):
            histories = histories.take(np.arange(going))
        histories, term = knot.extended(histories, flat[starts[:going] + step])
        yield histories, term


def followed(knot: Knot, tracks: Sequence[Track]) -> tuple[Histories, list[Array]]:
    """Whole histories, and the log likelihood of each step."""
    terms, finished, before = [], [], None
    for histories, term in steps(knot, tracks):
        if before and len(histories.last) < len(before.last):
            finished.append(before.take(np.arange(len(histories.last), len(before.last))))
        before = histories
        terms.append(term)
    return joined([histories, *reversed(finished)]), terms


def learned(points: Points, tracks: Sequence[Track], start: Array) -> Array:
    """The habits that make these tracks likeliest, by scoring steps (Berndt et al. 1974)."""
    tracks = sorted((track for track in tracks if len(track) > 1), key=len, reverse=True)

    def terms(vectors: Array) -> Array:
        knot = Knot(points, Habits.of(vectors))
        histories, each = followed(knot, tracks)
        return np.hstack([*each, knot.ended(histories), knot.pace(histories)])

    vector = start
    for _ in range(LEARNING_STEPS if tracks else 0):
        nudged = terms(vector + _NUDGE * np.eye(len(vector) + 1, len(vector), -1))
        slopes = (nudged[1:] - nudged[0]) / _NUDGE
        gradient = slopes.sum(axis=1) - (vector - habits.CENTRE) / habits.WIDTH**2
        step = np.linalg.solve(slopes @ slopes.T + np.diag(habits.WIDTH**-2.0), gradient)
        trials = vector + _STRIDES * step / max(np.abs(step).max(), 1)
        vector = trials[np.argmax(terms(trials).sum(axis=1) + habits.log_prior(trials))]
    return vector


class Jet:
    """A track's score is the log odds that its components are one knot, and not all spurious."""

    def __init__(
        self, points: Points, tracks: Sequence[Track], vector: Array, fastest: float
    ) -> None:
        self.points, self.vector, self._fastest = points, vector, fastest
        self.knot = Knot(points, Habits.of(vector))
        self._scores: dict[Track, float] = {}
        self._cached = 0
        count, epochs = len(points.knots), len(points.times)
        linked = np.full(count, 0.0 if tracks else 1 - FIRST_SPURIOUS_SHARE)
        linked[points.rows_of(chain.from_iterable(tracks))] = 1
        repeats = np.ones(count)
        for track in tracks:
            repeats[points.rows_of(track)] = max(len(track) / INDEPENDENT, 1)
        real, false = linked + IMAGINED / count, 1 - linked + IMAGINED / count
        self._birth = np.log(real.sum() / epochs)
        self._birth += Population(points.row_looks, real / repeats).log_density(points.looks)
        spurious = Population(points.row_looks, false).log_density(points.row_looks)
        spurious += np.log(false.sum() / epochs)
        self.spurious = points.summed(spurious)
        self._eagerness = points.summed(np.full(count, EAGERNESS))
        self._all_spurious = spurious.sum() - false.sum()
        self._late = self._late_births(tracks)

    def eager(self) -> Jet:
        """One that believes less in spurious components.

        Where a linking leaves knots out, it learns that spurious ones are common, and stays so.
        """
        other = copy.copy(self)
        other.spurious, other._scores = self.spurious - self._eagerness, {}
        return other

    def opening(self, histories: Histories, limited: bool = True) -> Array:
        """What a history's birth and speed add to its score."""
        speed = histories.distance.rate[0]
        born = np.log(self.knot.unseen_before(histories.first, speed) + self._late)
        value = self._birth[histories.first] + born + self.knot.pace(histories)[0]
        if not limited or np.isinf(self._fastest):
            return value
        least = np.abs(speed) - 2 * np.sqrt(histories.distance.rate_variance[0])
        return np.where(least > self._fastest, -PINNED / 2, value)

    def scores(self, tracks: Iterable[Track]) -> list[float]:
        """Zero for a track that is better left unlinked."""
        tracks = list(tracks)
        if self._cached > _MOST_CACHED:
            self._scores, self._cached = {}, 0
        new = sorted({t for t in tracks if t and t not in self._scores}, key=len, reverse=True)
        if new:
            self._scores.update(zip(new, self._scored(new).tolist(), strict=True))
            self._cached += sum(map(len, new))
        return [self._scores.get(track, 0.0) for track in tracks]

    def evidence(self, tracks: Sequence[Track]) -> float:
        """A log posterior that can be compared between models of the same components."""
        expected = 0.0
        if tracks:
            ordered, speeds = self.speeds(tracks)
            members = np.concatenate(ordered)
            unseen = self.knot.unseen_before(members, np.repeat(speeds, list(map(len, ordered))))
            expected = np.sum(unseen + self._late)
        prior = habits.log_prior(self.vector)
        return float(sum(self.scores(tracks)) + self._all_spurious - expected + prior)

    def speeds(self, tracks: Sequence[Track]) -> tuple[list[Track], Array]:
        ordered = sorted(tracks, key=len, reverse=True)
        return ordered, followed(self.knot, ordered)[0].distance.rate[0]

    def _late_births(self, tracks: Sequence[Track]) -> float:
        late = LATE_BIRTHS
        if tracks:
            ordered, speeds = self.speeds(tracks)
            unseen = self.knot.unseen_before(np.array([track[0] for track in ordered]), speeds)
            for _ in range(3):
                count = np.sum(late / (late + unseen)) + LATE_BIRTHS * LATE_WEIGHT
                late = float(count / (sum(map(len, tracks)) + LATE_WEIGHT))
        return late

    def _scored(self, tracks: Sequence[Track]) -> Array:
        histories, terms = followed(self.knot, tracks)
        score = self.opening(histories, limited=False) + self.knot.ended(histories)[0]
        for term in terms:
            score[: term.shape[-1]] += term[0]
        lengths = np.array([len(track) for track in tracks])
        flat, starts = np.fromiter(chain.from_iterable(tracks), int), np.cumsum(lengths) - lengths
        score -= np.add.reduceat(self.spurious[flat], starts)
        labels = self.points.label[flat]
        label, held = np.maximum.reduceat(labels, starts), np.add.reduceat(labels > 0, starts)
        same = np.add.reduceat(labels == np.repeat(label, lengths), starts)
        whole = (held == same) & (held == np.bincount(self.points.label)[label])
        slow = np.abs(histories.distance.rate[0]) <= self._fastest
        free = np.where((lengths > 1) & slow, np.maximum(score, 0), 0)
        return np.where(label > 0, np.where(whole, score + PINNED, -PINNED), free)
