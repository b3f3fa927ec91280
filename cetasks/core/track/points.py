"""What a track may pass through: each component, and each close pair taken as one split knot."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical
from cetasks.core.track.population import Looks, log_student

Track = tuple[int, ...]  # points, in the order of time

NEAREST = 0.02  # of the usual distance: nearer the core than this, a direction means nothing
INNER_PERCENTILE = 10  # of the distances: where knots come clear of the core
FAINT_PERCENTILE = 10  # of the fluxes: where they are lost
SPLIT_REACH = 1.0  # in the sum of their sizes: halves of one knot overlap
SPLIT_FLUX_SPREAD = 0.7  # of the log ratio of the halves' fluxes
SPLIT_SIZE_SPREAD = 0.3  # and of their sizes


class Points:
    """`knots` count from the core, which is not among them. A label above zero is the user's."""

    def __init__(self, knots: Campaign, labels: Array) -> None:
        self.knots, self.times, self._labels = knots, knots.times, labels
        members = sorted(_members(knots, labels), key=lambda rows: (knots.epoch[rows[0]], rows))
        self.rows: list[tuple[int, ...]] = members
        counts = np.array([len(rows) for rows in members])
        self._point, self._row = np.repeat(np.arange(len(members)), counts), np.concatenate(members)
        merged = knots.merged(self._row, self._point)
        self.epoch, self.size, self.error = merged.epoch, merged.size, merged.error
        self.time, self.epoch_points = self.times[self.epoch], merged.epoch_rows()
        self.label = np.maximum(labels[[rows[0] for rows in members]], 0)
        self.scale, self.gap = typical(np.abs(knots.position)), knots.gap
        self.looks, self.row_looks = self._looks(merged), self._looks(knots)
        self.distance = np.exp(self.looks.distance)
        self.traits = np.array([self.looks.angle, self.looks.flux, self.looks.size])
        self.inner = float(np.exp(np.percentile(self.row_looks.distance, INNER_PERCENTILE)))
        self.faint = float(np.percentile(self.row_looks.flux, FAINT_PERCENTILE))
        self.dimness = np.median(self.row_looks.flux) - self.looks.flux
        self.is_split = (counts == 2) & (self.label == 0)
        first, last = (np.array([rows[end] for rows in members]) for end in (0, -1))
        width = (knots.size[first] + knots.size[last]) / 2 + knots.point_size
        self._split_width = width
        self._split_square = np.abs(knots.position[first] - knots.position[last]) ** 2 / width**2
        own = self.row_looks
        self._split_likeness = log_student(
            (own.flux[first] - own.flux[last]) ** 2, SPLIT_FLUX_SPREAD**2
        ) + log_student((own.size[first] - own.size[last]) ** 2, SPLIT_SIZE_SPREAD**2)

    def __len__(self) -> int:
        return len(self.rows)

    def middle(self, components: int, epochs: int) -> Points:
        """The middle epochs, with at least so many of each; all, if that saves under a third."""
        total, epoch = len(self.times), self.knots.epoch
        count = max(epochs, round(total * components / len(epoch)))
        first = min(max(int(np.median(epoch)) - count // 2, 0), total - count)
        if count > total * 2 / 3:
            return self
        rows = np.flatnonzero((epoch >= first) & (epoch < first + count))
        part = self.knots.take(rows)
        part = replace(part, times=self.times[first : first + count], epoch=part.epoch - first)
        middle = Points(part, self._labels[rows])
        middle.scale, middle.gap = self.scale, self.gap  # the habits' units
        return middle

    def _looks(self, components: Campaign) -> Looks:
        return Looks(
            components.epoch,
            np.log(np.maximum(np.abs(components.position), NEAREST * self.scale)),
            np.angle(components.position),
            np.log(components.flux),
            np.log(components.size + self.knots.point_size),
        )

    def summed(self, of_rows: Array) -> Array:
        """For each point, the sum of a value over its components."""
        return np.bincount(self._point, of_rows[self._row])

    def rows_of(self, track: Iterable[int]) -> list[int]:
        return [row for point in track for row in self.rows[point]]

    def pinned(self) -> list[Track]:
        labels = np.unique(self.label[self.label > 0])
        return [tuple(np.flatnonzero(self.label == label).tolist()) for label in labels]

    def log_halves(self, points: Array, separation: Array) -> Array:
        """The density of two halves, in either order, given the knot that they make up."""
        apart = -self._split_square[points] / (2 * separation**2)
        area = np.pi * (separation * self._split_width[points]) ** 2
        return apart - np.log(area) + self._split_likeness[points]


def _members(knots: Campaign, labels: Array) -> set[tuple[int, ...]]:
    found: set[tuple[int, ...]] = set()
    for rows in knots.epoch_rows():
        own = labels[rows]
        found |= {tuple(rows[own == label].tolist()) for label in own[own > 0]}
        free = rows[own <= 0]
        found |= {(row,) for row in free.tolist()}
        if len(free) > 1:
            width = knots.size[free] + knots.point_size
            apart = np.abs(knots.position[free, None] - knots.position[free])
            apart = apart / (width[:, None] + width) + np.diag(np.full(len(free), np.inf))
            for index in np.flatnonzero(apart.min(axis=1) < SPLIT_REACH):
                found.add(tuple(sorted(free[[index, apart[index].argmin()]].tolist())))
    return found
