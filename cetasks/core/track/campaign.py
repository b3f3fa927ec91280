"""One source in one band: its epochs, and the components seen in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array

CORE, UNLINKED, OPEN = 0, -1, -2  # labels; knots count from 1, and OPEN is ours to decide
POINT_SIZE = 0.2  # of the median size: added before a logarithm, since points have size zero


@dataclass(frozen=True)
class Campaign:
    """Components are sorted by epoch. A position is east + i north, in any unit and origin."""

    times: Array  # of each epoch, in years
    epoch: Array
    position: Array
    flux: Array
    size: Array
    error: Array  # formal, of the position on one axis; zero where unknown

    def __len__(self) -> int:
        return len(self.epoch)

    def take(self, rows: Array) -> Campaign:
        columns = self.epoch, self.position, self.flux, self.size, self.error
        return Campaign(self.times, *(column[rows] for column in columns))

    def counted_from(self, origins: Array) -> Campaign:
        """`origins` has a position for each epoch."""
        return replace(self, position=self.position - origins[self.epoch])

    def merged(self, rows: Array, group: Array) -> Campaign:
        """One component for each `group` of `rows`, with their flux, centroid and width."""
        part = self.take(rows)
        flux = np.bincount(group, part.flux)

        def mean(values: Array) -> Array:
            return np.bincount(group, part.flux * values) / flux

        centroid = mean(part.position.real) + 1j * mean(part.position.imag)
        spread = FWHM_PER_SIGMA**2 / 2 * np.abs(part.position - centroid[group]) ** 2
        size, error = np.sqrt(mean(part.size**2 + spread)), mean(part.error)
        epoch = np.zeros(len(flux), int)
        epoch[group] = part.epoch
        return Campaign(self.times, epoch, centroid, flux, size, error)

    def by_epoch(self, rows: Array) -> Campaign:
        """The given rows, as one component in each epoch that has any."""
        return self.merged(rows, np.unique(self.epoch[rows], return_inverse=True)[1])

    def epoch_rows(self) -> list[Array]:
        starts = np.searchsorted(self.epoch, np.arange(1, len(self.times)))
        return np.split(np.arange(len(self)), starts)

    @property
    def point_size(self) -> float:
        return POINT_SIZE * typical(self.size)

    @property
    def gap(self) -> float:
        """The usual time between epochs."""
        return typical(np.diff(self.times))


def typical(values: Array) -> float:
    """The median of the positive values, or 1 if there are none."""
    return float(np.median(values[values > 0])) if np.any(values > 0) else 1.0


def wrapped(angle: Array) -> Array:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
