"""One source in one band: its epochs, and the components seen in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array

CORE, UNLINKED, OPEN = 0, -1, -2  # labels; knots count from 1, and OPEN is ours to decide
POINT_SIZE = 0.2  # of the median size, added to all, since points have none; chosen, not measured


@dataclass(frozen=True)
class Campaign:
    """Every array but `times` has an entry for each component, and these are sorted by epoch.

    A position is east + i north, from any origin, and in the same unit as the size (a FWHM).
    """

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

    def without_empty_epochs(self) -> Campaign:
        kept, epoch = np.unique(self.epoch, return_inverse=True)
        return replace(self, times=self.times[kept], epoch=epoch)

    def counted_from(self, origins: Array) -> Campaign:
        """The same components, with positions from the `origins`, one for each epoch."""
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
        """The rows of each epoch."""
        starts = np.searchsorted(self.epoch, np.arange(1, len(self.times)))
        return np.split(np.arange(len(self)), starts)

    def padded_rows(self) -> Array:
        """The rows of each epoch, of shape (epochs, most in an epoch), filled up with -1."""
        counts = np.bincount(self.epoch, minlength=len(self.times))
        filled = np.arange(counts.max()) < counts[:, None]
        return np.where(filled, np.cumsum(filled).reshape(filled.shape) - 1, -1)

    def highest(self, merit: Array) -> Array:
        """The row with the highest merit in each epoch, or -1 if the epoch has none."""
        rows = self.padded_rows()
        return rows[np.arange(len(rows)), np.where(rows < 0, -np.inf, merit[rows]).argmax(axis=1)]

    @property
    def point_size(self) -> float:
        """A small size that stands for zero."""
        return POINT_SIZE * typical(self.size)

    @property
    def log_size(self) -> Array:
        """Relative to the typical size, so that it has no unit."""
        return np.log(self.size / typical(self.size) + POINT_SIZE)

    @property
    def log_flux(self) -> Array:
        """Relative to the typical flux, so that it has no unit."""
        return np.log(self.flux / typical(self.flux))

    @property
    def gap(self) -> float:
        """The usual time between epochs."""
        return typical(np.diff(self.times))


def typical(values: Array) -> float:
    """The median of the positive values, or 1 if there are none."""
    return float(np.median(values[values > 0])) if np.any(values > 0) else 1.0


def unit(vector: Any) -> Any:
    """A complex number, or an array of them, scaled to length one. Zero gives 1."""
    return np.exp(1j * np.angle(vector))
