"""Which component is the core, in all epochs together.

Seen from the true core, every epoch shows the same jet: in the same directions, fading and
widening outwards. And the core resembles itself in the epochs around. Several first guesses are
each improved until they stand still, and the likeliest is kept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical
from cetasks.core.track.population import LEAST_SPREAD, Looks, Population, log_student

MOST_CANDIDATES = 10  # in an epoch, by flux over size: a core is never among the dimmest
MOST_ROUNDS = 6  # the choice stands still after two or three
NEIGHBOURS = 4  # epochs whose cores say what this one should look like
CORE_SPREAD = 0.4  # of log flux and log size between epochs, until the epochs say otherwise
NEAREST = 0.02  # of the usual separation: components closer than this are at one place
STRAY_SPREAD = 1.0  # of a stray component's logarithms: it may be almost anything faint
STRAY_ROUNDS = 3
UPSTREAM_ODDS = 100.0  # against a core with as high a brightness temperature straight behind it


@dataclass(frozen=True)
class CoreChoice:
    """`rows` has the core of each epoch; `probability` is each component's of being it."""

    rows: Array
    probability: Array
    fit: float  # a log likelihood


def brightest(campaign: Campaign, allowed: Array) -> Array:
    return _highest(campaign, campaign.flux * allowed)


def find_cores(campaign: Campaign, allowed: Array) -> CoreChoice:
    """Every epoch must have a component that is `allowed`."""
    views = _Views(campaign, allowed)
    guesses = {
        tuple(_highest(campaign, np.where(views.open, merit, -np.inf))) for merit in views.merits()
    }
    found = {}
    for guess in sorted(guesses):
        choice = views.judged(np.array(guess))
        for _ in range(MOST_ROUNDS):
            rows = _highest(campaign, choice.probability)
            if np.array_equal(rows, choice.rows) or tuple(rows) in found:
                break
            choice = views.judged(rows)
        found[tuple(choice.rows)] = choice
    best, *others = sorted(found.values(), key=lambda choice: -choice.fit)
    odds = np.zeros(len(best.rows))
    for other in others:
        odds = np.maximum(odds, np.exp(other.fit - best.fit) * (other.rows != best.rows))
    probability = np.minimum(best.probability, 1 / (1 + odds[campaign.epoch]))
    return CoreChoice(best.rows, probability, best.fit)


def _highest(campaign: Campaign, merit: Array) -> Array:
    return np.array([rows[np.argmax(merit[rows])] for rows in campaign.epoch_rows()])


class _Views:
    """Each epoch's other components, as seen from each of its candidates for the core."""

    def __init__(self, campaign: Campaign, allowed: Array) -> None:
        self._campaign = campaign
        self._flux = np.log(campaign.flux)
        self._size = np.log(campaign.size + campaign.point_size)
        self.open = np.zeros(len(campaign), bool)
        pairs = []
        for rows in campaign.epoch_rows():
            ranked = rows[np.argsort((self._size - self._flux)[rows], kind="stable")]
            candidates = ranked[allowed[ranked]][:MOST_CANDIDATES]
            self.open[candidates] = True
            pairs += [(core, other) for core in candidates for other in rows if other != core]
        self._core, other = np.array(pairs, int).reshape(-1, 2).T
        self._offset = campaign.position[other] - campaign.position[self._core]
        distance = np.hypot(np.abs(self._offset), NEAREST * typical(np.abs(self._offset)))
        self._looks = Looks(
            campaign.epoch[other],
            np.log(distance),
            np.angle(self._offset),
            self._flux[other],
            self._size[other],
        )

    def merits(self) -> list[Array]:
        """First guesses: the brightest, the hottest, and the bright one at each end of the jet."""
        campaign = self._campaign
        weights = np.exp(self._flux[self._core] + self._looks.flux - 2 * self._flux.max())
        axis = np.exp(0.5j * np.angle(np.sum(weights * np.exp(2j * self._looks.angle))))
        along = (campaign.position / axis).real
        bright = self._flux >= np.median(self._flux)
        ends = [sign * along - 2 * np.ptp(along) * ~bright for sign in (1, -1)]
        return [self._flux, self._flux - 2 * self._size, *ends]

    def judged(self, cores: Array) -> CoreChoice:
        campaign = self._campaign
        score = self._resemblance(self._flux, cores) + self._resemblance(self._size, cores)
        seen = np.isin(self._core, cores)
        if seen.any():
            score += np.bincount(self._core, self._log_density(seen), len(campaign))
            score -= self._upstream(seen)
        score[~self.open] = -np.inf
        odds = np.exp(score - score[_highest(campaign, score)][campaign.epoch])
        probability = odds / np.bincount(campaign.epoch, odds)[campaign.epoch]
        return CoreChoice(cores, probability, float(score[cores].sum()))

    def _upstream(self, seen: Array) -> Array:
        """The log odds against each candidate, from what is hot behind it in a one-sided jet."""
        ways = np.exp(1j * self._looks.angle)
        jet = ways[seen].mean()
        heat = self._looks.flux - 2 * self._looks.size - (self._flux - 2 * self._size)[self._core]
        behind = np.maximum(-(ways * jet.conjugate()).real, 0) ** 2
        hot = np.bincount(self._core, behind * np.exp(np.minimum(heat, 0)), len(self._campaign))
        return np.log1p(UPSTREAM_ODDS * hot)

    def _resemblance(self, values: Array, cores: Array) -> Array:
        times = self._campaign.times
        if len(times) == 1:
            return np.zeros(len(values))
        apart = np.abs(times[:, None] - times) + np.diag(np.full(len(times), np.inf))
        nearest = np.argsort(apart, axis=1, kind="stable")[:, : min(NEIGHBOURS, len(times) - 1)]
        expected = np.median(values[cores][nearest], axis=1)
        typical_square = np.median((values[cores] - expected) ** 2) * 2  # as a variance
        variance = (len(times) * typical_square + 3 * CORE_SPREAD**2) / (len(times) + 3)
        return log_student(
            (values - expected[self._campaign.epoch]) ** 2, variance + LEAST_SPREAD**2
        )

    def _log_density(self, seen: Array) -> Array:
        """A mixture of the jet and of faint strays, which lie in any direction."""
        looks, members = self._looks, self._looks.take(seen)
        stray = -np.log(2 * np.pi) - 2 * looks.distance
        for values, centre in (
            (looks.distance, np.median(members.distance)),
            (looks.flux, np.percentile(members.flux, 10)),
            (looks.size, np.median(members.size)),
        ):
            stray = stray + log_student((values - centre) ** 2, STRAY_SPREAD**2)
        in_jet = np.full(len(members.epoch), 0.9)
        for _ in range(STRAY_ROUNDS):
            share = (in_jet.sum() + 1) / (len(in_jet) + 2)
            jet = Population(members, in_jet)
            own = np.log(share) + jet.log_density(members)
            in_jet = np.exp(own - np.logaddexp(own, np.log1p(-share) + stray[seen])) + 1e-6
        return np.logaddexp(np.log(share) + jet.log_density(looks), np.log1p(-share) + stray)
