"""A jet's components without units, and the trends that its tracks share.

Lengths are divided by the median distance from the core, times by the median gap between epochs,
and fluxes and sizes by their medians. So the linking is the same for a jet of any size or speed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical, unit

# Trends along the jet are smoothed over Gaussian bumps at these values of log distance, which
# span 0.14 to 20 times the median. Chosen, not measured.
BUMPS = np.linspace(-2, 3, 11)


class Knots:
    """The components other than the core, in `campaign`, whose positions count from the core.

    `labels` above zero are tracks that the user gave. Each array has an entry for each component.
    """

    def __init__(self, campaign: Campaign, labels: Array) -> None:
        self.campaign, self.labels, self.epoch = campaign, labels, campaign.epoch
        self.scale = typical(np.abs(campaign.position))
        self.place = campaign.position / self.scale
        self.radius = np.abs(self.place)
        self.width = (campaign.size + campaign.point_size) / self.scale
        self.log_flux, self.log_size = campaign.log_flux, campaign.log_size
        self.times = (campaign.times - campaign.times[0]) / campaign.gap  # of each epoch
        self.time = self.times[self.epoch]
        self.epoch_rows = campaign.padded_rows()

        # Its place among the others of its epoch: how many lie outside and inside, and how near.
        rows = self.epoch_rows[self.epoch]
        others = (rows >= 0) & (rows != np.arange(len(rows))[:, None])
        self.outer = np.sum(others & (self.radius[rows] > self.radius[:, None]), axis=1)
        self.inner = others.sum(axis=1) - self.outer
        apart = np.where(others, np.abs(self.place[rows] - self.place[:, None]), np.inf)
        self.spacing = np.minimum(apart.min(axis=1), self.radius) + self.width / 10

        # How it differs from the others at its distance.
        self._bumps = np.exp(-2 * (np.log(self.radius + 0.1)[:, None] - BUMPS) ** 2) + 0.01
        self.excess_flux = self.log_flux - self.along_jet(self.log_flux)
        self.excess_size = self.log_size - self.along_jet(self.log_size)
        self.off_axis = np.abs(unit(self.place) - unit(self.along_jet(unit(self.place))))

    def __len__(self) -> int:
        return len(self.epoch)

    def along_jet(self, values: Array, weights: Array | None = None) -> Array:
        """For each component, the mean of `values` (on their last axis) at about its distance."""
        weights = np.ones(len(self)) if weights is None else weights
        means = (values * weights) @ self._bumps / (weights @ self._bumps + 0.05)
        return means @ self._bumps.T / self._bumps.sum(axis=1)


class Trends(NamedTuple):
    """What a jet's tracks have in common, in the units of `Knots`.

    Each has a row for the distance from the core, for the log flux and for the log size.
    """

    rates: Array  # of change, usual at each component's distance: shape (3, components)
    spread: Array  # of the tracks' rates about those
    scatter: Array  # of the components about their tracks; that of position in units of width

    @classmethod
    def unknown(cls, knots: Knots) -> Trends:
        """For the first pass. Round numbers: its network is trained with the same ones."""
        return cls(
            np.zeros((3, len(knots))), np.array([0.1, 0.1, 0.05]), np.array([0.25, 0.3, 0.3])
        )

    @classmethod
    def measured(cls, knots: Knots, track: Array) -> Trends:
        """From a linking, in which the components of a track share a number in `track`.

        With few tracks, the spread and the scatter stay near those of `unknown`.
        """
        prior = cls.unknown(knots)

        def summed(values: Array) -> Array:
            return np.bincount(track, values)[track]

        count = summed(np.ones(len(knots)))
        time = knots.time - summed(knots.time) / count
        baseline = summed(time**2)
        values = knots.radius, knots.log_flux, knots.log_size
        slopes = np.array([summed(value * time) for value in values]) / (baseline + 0.5)
        weights = (count > 2) * baseline / (baseline + 5) / np.sqrt(count)
        rates = knots.along_jet(slopes, weights)
        spread = (np.abs(slopes - rates) @ weights + prior.spread / 2) / (weights.sum() + 0.5)

        # The scatter is a geometric mean, which wrong links hardly move.
        misses = _interpolation_misses(knots, track)
        logs = np.log(misses + 0.01).sum(axis=1) + 2 * np.log(prior.scatter / 2)
        return cls(rates, spread, 1.5 * np.exp(logs / (misses.shape[1] + 2)))

    @property
    def speed(self) -> float:
        """The median speed away from the core."""
        return float(np.median(self.rates[0]))

    def aliased(self, knots: Knots) -> Trends:
        """The trends if, in each usual gap, every knot took its outer neighbour's place.

        That needs knots of nearly one speed, so the spread is small.
        """
        order = np.lexsort((knots.radius, knots.epoch))
        values = np.array([knots.radius, knots.log_flux, knots.log_size])
        steps = np.zeros_like(values)
        steps[:, order[:-1]] = np.diff(values[:, order])
        rates = knots.along_jet(steps, 1.0 * (knots.outer > 0))
        return Trends(rates, self.unknown(knots).spread / 2, self.scatter)


def _interpolation_misses(knots: Knots, track: Array) -> Array:
    """Of each component from the line between its track's neighbours: shape (3, triples)."""
    order = np.argsort(track, kind="stable")
    triples = np.array([order[:-2], order[1:-1], order[2:]])
    first, middle, last = triples[:, track[triples[0]] == track[triples[2]]]
    time = knots.time
    share = (time[middle] - time[first] + 1e-3) / (time[last] - time[first] + 2e-3)
    place, flux, size = (
        np.abs(value[middle] - (1 - share) * value[first] - share * value[last])
        for value in (knots.place, knots.log_flux, knots.log_size)
    )
    on_one_axis = place / np.sqrt(2) / knots.width[middle]
    return np.array([on_one_axis, flux, size]) / np.sqrt(1 + share**2 + (1 - share) ** 2)
