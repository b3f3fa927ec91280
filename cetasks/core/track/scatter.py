"""How far components lie from their tracks, measured from all the tracks of a jet together.

A knot wanders by a share of its size, and may remember that for a while; the core's error moves a
whole epoch. Each track then scales this by its own residuals, as far as it has enough of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import gammaln

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign, typical

ACCELERATION_EPOCHS = 10  # the field's convention
MOST_TRACKS, MOST_EPOCHS = 40, 40  # that the pattern is measured from: more would add only time
EXACT = 1e-9  # of the usual distance: the scatter of a table without noise


class Pattern(NamedTuple):
    """Variances are in units of the usual squared residual."""

    floor: float
    per_size: float  # at the usual size
    per_error: float  # a factor on the formal variance
    dimness: float  # one more than the power of the flux by which the variance falls
    across: float  # of the variance along the jet
    memory: float  # the variance of the wander that lasts, over that which does not
    memory_time: float  # in usual gaps
    likeness: float  # of the tracks: how many residuals of its own the pattern is worth to each


_CENTRE = np.log(Pattern(0.2, 0.5, 0.5, 1.0, 1.0, 0.1, 2.0, 6.0))
_WIDTH = np.array(Pattern(2.5, 2.5, 1.5, 0.4, 0.7, 1.8, 0.7, 0.9))  # how far the data may move each


class Path(NamedTuple):
    """A track with a component in each of its epochs, turned so that the real axis is outwards."""

    epoch: Array
    time: Array  # from the middle
    place: Array
    size: Array  # smoothed, as is the flux: their own noise says nothing of the position's
    log_flux: Array
    error: Array
    middle: float
    outwards: complex

    @classmethod
    def of(cls, track: Campaign) -> Path:
        times = track.times[track.epoch]
        middle = (times[0] + times[-1]) / 2
        line = np.vander(times - middle, 2)
        traits = np.column_stack([track.size, np.log(track.flux)])
        size, log_flux = (line @ np.linalg.lstsq(line, traits, rcond=None)[0]).T
        size = np.maximum(size, track.size.mean() / 4)
        outwards = np.exp(1j * np.angle(track.position.mean()))
        place = track.position / outwards
        return cls(
            track.epoch, times - middle, place, size, log_flux, track.error, middle, outwards
        )

    @property
    def dates(self) -> int:
        return len(np.unique(self.time))

    def design(self, terms: int | None = None) -> Array:
        """For the position, the velocity and, by default if it is long enough, the acceleration."""
        terms = terms or 2 + (self.dates >= ACCELERATION_EPOCHS)
        return np.vander(self.time, terms, increasing=True) / [1, 1, 2][:terms]

    def residuals(self) -> Array:
        design = self.design()
        return self.place - design @ np.linalg.lstsq(design, self.place, rcond=None)[0]


@dataclass(frozen=True)
class Scatter:
    unit: float  # the usual squared residual
    size: float
    log_flux: float
    gap: float
    core: Array  # the variance of its position in each epoch
    pattern: Pattern

    def covariance(self, path: Path, pattern: Pattern | None = None) -> Array:
        """Along the jet. The path's arrays may have a leading axis of tracks."""
        p = pattern or self.pattern
        own = self.unit * (p.floor + p.per_size * (path.size / self.size) ** 2)
        own = own * np.exp((p.dimness - 1) * (self.log_flux - path.log_flux)) / (1 + p.memory)
        apart = np.abs(path.time[..., None] - path.time[..., None, :]) / (p.memory_time * self.gap)
        lasting = p.memory * np.sqrt(own[..., None] * own[..., None, :]) * np.exp(-apart)
        fresh = own + p.per_error * path.error**2 + self.core[path.epoch]
        return lasting + fresh[..., None] * np.eye(path.time.shape[-1])


def measure_scatter(paths: Sequence[Path], core_errors: Array, gap: float) -> Scatter:
    """By restricted maximum likelihood, with a Student distribution for each track and axis."""
    paths = sorted((path for path in paths if path.dates > 2), key=lambda path: -path.dates)
    least = (EXACT * typical(np.abs(np.concatenate([path.place for path in paths])))) ** 2
    residuals = [path.residuals() for path in paths]
    unit = max(float(np.median([np.mean(np.abs(r) ** 2) / 2 for r in residuals])), least)
    core = np.maximum(_shared_variance(paths, residuals, least), core_errors**2)
    size = typical(np.concatenate([path.size for path in paths]))
    log_flux = float(np.median(np.concatenate([path.log_flux for path in paths])))
    start = Scatter(unit, size, log_flux, gap, core, Pattern(*np.exp(_CENTRE)))
    stack, design, real = _stacked(paths[:MOST_TRACKS])
    columns = np.concatenate([design, stack.place.real[..., None], stack.place.imag[..., None]], -1)
    fitted = np.abs(design).max(axis=1) > 0
    unused = np.eye(3) * ~fitted[:, None]
    freedom = (real.sum(axis=1) - fitted.sum(axis=1))[:, None]
    both, blank = real[..., None] & real[:, None], np.eye(real.shape[1])

    def cost(vector: Array) -> float:
        pattern = Pattern(*np.exp(vector))
        lower = np.linalg.cholesky(np.where(both, start.covariance(stack, pattern) / unit, blank))
        white = np.linalg.solve(lower, columns * real[..., None])
        terms, values = white[..., :3], white[..., 3:] / np.sqrt(unit)
        normal = terms.swapaxes(1, 2) @ terms + unused
        left = values - terms @ np.linalg.solve(normal, terms.swapaxes(1, 2) @ values)
        axes, prior = np.array([1, pattern.across]), pattern.likeness
        squares = np.sum(left**2, axis=1) / axes
        total = np.sum(
            (prior + freedom) / 2 * np.log1p(squares / prior)
            + freedom / 2 * np.log(prior * axes)
            + gammaln(prior / 2)
            - gammaln((prior + freedom) / 2)
        )
        total += 2 * np.log(np.einsum("kii->ki", lower)).sum() + np.linalg.slogdet(normal)[1].sum()
        return float(total + np.sum(((vector - _CENTRE) / _WIDTH) ** 2) / 2)

    bounds = optimize.Bounds(_CENTRE - 4 * _WIDTH, _CENTRE + 4 * _WIDTH)
    options = {"ftol": 1e-6, "eps": 1e-5, "maxiter": 40}
    best = optimize.minimize(cost, _CENTRE, method="L-BFGS-B", bounds=bounds, options=options).x
    return Scatter(unit, size, log_flux, gap, core, Pattern(*np.exp(best)))


def _shared_variance(paths: Sequence[Path], residuals: Sequence[Array], least: float) -> float:
    """The covariance, on one axis, between the residuals of different tracks in one epoch."""
    epoch = np.concatenate([path.epoch for path in paths])
    sky = np.concatenate([r * path.outwards for r, path in zip(residuals, paths, strict=True)])
    spreads = [np.sum(np.abs(r) ** 2) / (len(r) - 2) + least for r in residuals]
    weight = 1 / np.repeat(spreads, list(map(len, residuals)))

    def over_pairs(values: Array) -> float:
        sums = np.bincount(epoch, values.real) ** 2 + np.bincount(epoch, values.imag) ** 2
        return float(sums.sum() - np.sum(np.abs(values) ** 2))

    if np.bincount(epoch).max() < 2 or (pairs := over_pairs(weight)) <= 0:
        return 0.0
    return max(over_pairs(weight * sky) / pairs / 2, 0.0)


def _stacked(paths: Sequence[Path]) -> tuple[Path, Array, Array]:
    """The paths' residuals side by side, their designs, and which entries are no padding."""
    length = min(max(len(path.time) for path in paths), MOST_EPOCHS)
    real = np.arange(length) < np.array([len(path.time) for path in paths])[:, None]
    design, parts = np.zeros((*real.shape, 3)), []
    for index, path in enumerate(paths):
        rows = np.minimum(np.arange(length), len(path.time) - 1)
        own = path.design()[rows] * real[index, :, None]
        design[index, :, : own.shape[1]] = np.linalg.qr(own)[0]
        parts.append([column[rows] for column in path._replace(place=path.residuals())[:6]])
    epoch, time, place, size, log_flux, error = map(np.array, zip(*parts, strict=True))
    return Path(epoch, time, place, size, log_flux, error, 0.0, 1.0), design, real
