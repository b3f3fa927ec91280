"""Visibilities as the search's Dataset: it keeps the field, the bins and the gains up to date."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, covariances, pack
from cetasks.core.model.space import Space
from cetasks.core.search.protocol import Measurements
from cetasks.core.visibility.binned import Binned
from cetasks.core.visibility.field import AROUND_OUTPOST, WIDEST, Mapper, Peak, noise_peak
from cetasks.core.visibility.fourier import predict
from cetasks.core.visibility.gains import Comparison, Noise, Stations, Whitening
from cetasks.core.visibility.links import Bins, Links
from cetasks.core.visibility.problem import FREE_VALUES, Problem
from cetasks.core.visibility.scaled import Scaled
from cetasks.core.visibility.shapes import dilution

FIRST_RADIUS = 8.0  # beams: the inner jet, and a link is seldom cut for it
MARGIN = 1.4  # the field's radius over the furthest emission's, when it has to grow
NEAR_EDGE = 0.95  # of the radius: a component that has come this far may want to go on
CELLS = 4.0  # bins to a fringe from the field's edge: it then loses a tenth of its amplitude
FINE_CELLS = 32.0  # for the last polish of large data: the loss is 0.2 %, and only in the slopes
MOST_UNBINNED = 200_000  # visibilities on which the last polish is done one by one
MOST_SEARCHED = 60_000  # bins: a population of profiles of more would not fit in memory
BAD_FIT = 2.0  # times the thermal RSS: the model then misses as much as there is noise
UNMOVED = 1e-3  # of the noise's variance: a model that moves less changes it by a few per cent
ROUNDING = 1e-6  # of the rms amplitude: what single precision can tell


@dataclass(frozen=True)
class Residual:
    """All the data against one model.

    `logs` are the links' log gains. `values` and `weights` are those of the data divided by their
    gains, less the model. `thermal` is the variance within links, or zero if they are too short.
    """

    sources: Array
    model: Array
    comparison: Comparison
    logs: Array
    values: Array
    weights: Array
    plain_rss: float
    thermal: float
    noise: Noise

    @cached_property
    def rss(self) -> float:
        return _power(self.values, self.weights)

    @property
    def excess(self) -> float:
        """The RSS over that of thermal noise, or NaN if that is unknown."""
        return self.rss / (2 * len(self.values) * self.thermal or np.nan)


class VisibilityData:
    def __init__(self, scaled: Scaled, links: Links, problem: Problem) -> None:
        self.scaled, self.links, self.stations = scaled, links, Stations(links)
        self.resolution, self.radius = scaled.beam, FIRST_RADIUS
        self._outposts: list[Array] = []
        self._problem, self._box = problem, scaled.box(problem)
        self.gains, self._noise = np.zeros(2 * links.gains), Noise(0.0)
        self._measured = 0, np.zeros(len(links))  # the count and the ratios behind the noise
        self.bins = self._cut(CELLS)
        self.residual = self._compare(np.empty((0, COLUMNS)))

    def measurements(self, gaussians: Array, offset: float) -> Binned:
        self.update(gaussians)
        return self._binned(self.bins, -(-len(self.bins) // MOST_SEARCHED))

    def is_compact(self, measurements: Measurements) -> bool:
        return True

    def is_noise(self, measurements: Measurements, residual: Array) -> bool:
        if self.residual.excess > BAD_FIT:  # the measured noise is then mostly the model's fault
            return False
        highest = np.abs(measurements.residual_map(residual)[1]).max()
        return bool(highest**2 < noise_peak(self.radius) * self.residual.noise.variance)

    def deepest_pit(self, measurements: Measurements, residual: Array) -> float:
        """The chi-squared that a negative component in the field would remove."""
        lowest = measurements.residual_map(residual)[1].min(initial=0)
        return float(lowest**2 / self.residual.noise.variance)

    def update(self, gaussians: Array) -> None:
        """Measure the gains and the noise against a model, and take in its components."""
        beam = self.scaled.beam
        fluxes = gaussians[:, PEAK] * dilution(gaussians, beam)
        sources = pack(fluxes, gaussians[:, CENTRE], covariances(gaussians) - beam)
        if not np.array_equal(sources, self.residual.sources):
            self.residual = self._compare(sources)
        # A component that has faded away drifts anywhere, and is no reason for a wider field.
        seen = gaussians[:, PEAK] ** 2 * self.scaled.power > self.residual.noise.variance
        self.take_in(sources[seen, CENTRE])

    def take_in(self, positions: Array) -> bool:
        """Whether the field had to grow to hold these."""
        places = np.linalg.solve(self.scaled.per_beam, positions.T).T
        for place in places[np.abs(places).max(axis=1) > WIDEST / MARGIN]:
            if all(np.abs(place - known).max() > AROUND_OUTPOST / 2 for known in self._outposts):
                self._outposts.append(place)
        furthest = np.hypot(*places.T).max(initial=0)
        if furthest < NEAR_EDGE * self.radius:
            return False
        self.radius = MARGIN * furthest
        self.bins = self._cut(CELLS)
        return True

    def confined(self, space: Space) -> Space:
        """With centres kept in the field, outside which the bins mean nothing."""
        upper = np.full(COLUMNS, np.inf)
        upper[CENTRE] = self.radius * np.hypot(*self.scaled.per_beam.T)
        return space.narrowed(-upper, upper)

    def finest(self) -> Binned:
        """For the last polish, about the model of the last update."""
        scaled = self.scaled
        if len(scaled) <= MOST_UNBINNED:
            return self._binned(Bins.singly(self.links, scaled.uv, scaled.weights))
        return self._binned(self._cut(FINE_CELLS))

    def highest_peak(self) -> Peak:
        """Of the residual's wide map."""
        residual = self.residual
        weighted = residual.values * residual.weights
        return self.wide_mapper().highest(weighted, residual.noise.variance)

    def wide_mapper(self) -> Mapper:
        """For the residual of all the data."""
        return self._mapper(self.scaled.uv, self.residual.weights)

    def widen(self, worth: float = 0.0) -> bool:
        """Whether the field grew, for a peak that is above the noise and would remove `worth`."""
        peak = self.highest_peak()
        wanted = peak.stands_out(self.residual.noise.variance) and peak.height**2 > worth
        return wanted and self.take_in((self.scaled.per_beam @ peak.place)[None])

    def _cut(self, cells: float) -> Bins:
        scaled = self.scaled
        return Bins.cut(
            self.links, scaled.uv, scaled.weights, cells * self.radius * scaled.per_beam.T
        )

    def _mapper(self, uv: Array, weights: Array) -> Mapper:
        mapper = Mapper.of(uv, weights, self.scaled.per_beam, self._box)
        return replace(mapper, outposts=tuple(self._outposts))

    def _compare(self, sources: Array) -> Residual:
        scaled, links, stations = self.scaled, self.links, self.stations
        model = predict(sources, scaled.uv)
        values, weights = scaled.values - model, scaled.weights
        plain_rss, floor = _power(values, weights), ROUNDING**2 * float(weights.mean())
        power = links.total(weights * np.abs(model) ** 2) + 1e-30
        excess = links.total(weights * values * model.conj()) / power
        comparison = Comparison(power, 1 + excess)
        within = 2 * (len(scaled) - len(links))
        scatter = max(plain_rss - power @ np.abs(excess) ** 2, 0)
        thermal = max(scatter / within, floor) if within > len(links) else 0.0
        if len(sources):
            self._fit_gains(comparison, max(thermal, floor), len(sources))
        noise = self._noise if len(sources) else Noise(plain_rss / (2 * len(scaled)))
        logs = stations.logs(self.gains * noise.has_gains)
        if noise.has_gains:
            values = scaled.values * np.exp(-logs).astype(np.complex64)[links.of] - model
            weights = weights * np.exp(2 * logs.real).astype(np.float32)[links.of]
        return Residual(
            sources, model, comparison, logs, values, weights, plain_rss, thermal, noise
        )

    def _fit_gains(self, comparison: Comparison, floor: float, count: int) -> None:
        """The noise is costly to measure, so it is kept while the model has hardly moved."""
        stations, (measured_count, measured) = self.stations, self._measured
        self.gains = stations.solve(comparison, self._noise, self.gains)
        moved = np.mean(comparison.power * np.abs(comparison.ratio - measured) ** 2) / 2
        if count != measured_count or moved > UNMOVED * self._noise.variance:
            fitted, given = FREE_VALUES[self._problem.comptype] * count, self._problem.gain_error
            self._noise = stations.measure(comparison, self.gains, floor, fitted, given)
            self.gains = stations.solve(comparison, self._noise, self.gains)
            self._measured = count, comparison.ratio

    def _binned(self, bins: Bins, thinning: int = 1) -> Binned:
        """The mean residual in each bin, on top of the model at the bin's middle.

        Averaging then errs only in how far a trial model is from this one. The gains are put
        back in to first order, so that the fit can change them.
        """
        residual, kept = self.residual, slice(None, None, thinning)
        means = bins.mean(residual.values * self.scaled.weights)[kept]
        uv, link = bins.uv[:, kept], bins.link[kept]
        model, logs = predict(residual.sources, uv), residual.logs[link]
        scales = (np.sqrt(bins.weights[kept]) * np.exp(logs.real)).astype(np.float32)
        phases, amplitudes = np.angle(model).astype(float), np.abs(model) * scales
        values = means * np.exp(-1j * phases) * scales + amplitudes * (1 + logs)
        whitening = None
        if residual.noise.has_gains:
            whitening = Whitening(self.stations, residual.noise, link, amplitudes)
        return Binned(
            uv,
            phases / (2 * np.pi),
            scales,
            np.array([values.real, values.imag], np.float32),
            self.scaled.beam,
            whitening,
            self._mapper(uv, scales**2),
            self.radius,
        )


def _power(values: Array, weights: Array) -> float:
    return float((weights * np.abs(values) ** 2).sum(dtype=float))
