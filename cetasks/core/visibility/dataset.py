"""All the visibilities against the current model: the residual, the gains and the noise.

This is the search's `Dataset`. Each time that the search has moved far, `update` predicts the model
for every visibility, solves for the gains and measures the noise (see `gains.py`). `measurements`
then averages the residual into bins, on which the search goes on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, covariances, pack
from cetasks.core.model.space import Space
from cetasks.core.search.protocol import Measurements
from cetasks.core.visibility.averaging import Bins, Segments
from cetasks.core.visibility.binned import Binned
from cetasks.core.visibility.fourier import predict
from cetasks.core.visibility.gains import GainModel, NoiseModel, SegmentRatios, Whitening
from cetasks.core.visibility.imaging import OUTLIER_FIELD, WIDEST, Imager, Peak, noise_peak
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import FREE_VALUES, Problem
from cetasks.core.visibility.shapes import dilution

# The field and its bins. Chosen for speed; the `uv_best_fits` benchmark judges a change.
FIRST_RADIUS = 8.0  # beams: the inner jet, and a segment is seldom cut for it
MARGIN = 1.4  # the field's radius over the furthest emission's, when it has to grow
NEAR_EDGE = 0.95  # of the radius: a component that has come this far may want to go on
CELLS = 4.0  # bins to a fringe from the field's edge: it then loses a tenth of its amplitude
FINE_CELLS = 32.0  # for the last polish of large data: the loss is 0.2 %, and only in the slopes
MOST_UNBINNED = 200_000  # visibilities on which the last polish is done one by one
MOST_SEARCHED = 60_000  # bins: a population of profiles of more would not fit in memory

# The noise. Conventions, but for the last.
BAD_FIT = 2.0  # times the thermal RSS: the model then misses as much as there is noise
UNMOVED = 1e-3  # of the noise's variance: a model that moves less changes it by a few per cent
ROUNDING = 1e-6  # of the rms amplitude: what single precision can tell


@dataclass(frozen=True)
class Residual:
    """All the data against one model, in the units of `Normalised`.

    `model` (n,) holds the visibilities of `sources`. `values` (n,) are the data divided by their
    gains, less the model, and `weights` go with them. `logs` are the segments' complex log gains.
    `plain_rss` is the residual sum of squares without gains. `thermal` is the variance from the
    scatter within segments, or zero if they are too short to tell.
    """

    sources: Array
    model: Array
    ratios: SegmentRatios
    logs: Array
    values: Array
    weights: Array
    plain_rss: float
    thermal: float
    noise: NoiseModel

    @cached_property
    def rss(self) -> float:
        return _power(self.values, self.weights)

    @property
    def excess(self) -> float:
        """The RSS over that of thermal noise, or NaN if that is unknown."""
        return self.rss / (2 * len(self.values) * self.thermal or np.nan)


class VisibilityData:
    """The state of a fit. `radius` is the field in beams, and `gains` is g of `gains.py`."""

    def __init__(self, normalised: Normalised, segments: Segments, problem: Problem) -> None:
        self.normalised, self.segments, self.gain_model = normalised, segments, GainModel(segments)
        self.resolution, self.radius = normalised.beam, FIRST_RADIUS
        self._outlier_fields: list[Array] = []
        self._problem, self._box = problem, normalised.box(problem)
        self.gains, self._noise = np.zeros(2 * segments.gains), NoiseModel(0.0)
        self._measured = 0, np.zeros(len(segments))  # the count and the ratios behind the noise
        self.bins = self._cut(CELLS)
        self.residual = self._compare(np.empty((0, COLUMNS)))

    def measurements(self, gaussians: Array, offset: float) -> Binned:
        """The binned data, about the model of these Gaussians as seen through the beam."""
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
        beam = self.normalised.beam
        fluxes = gaussians[:, PEAK] * dilution(gaussians, beam)
        sources = pack(fluxes, gaussians[:, CENTRE], covariances(gaussians) - beam)
        if not np.array_equal(sources, self.residual.sources):
            self.residual = self._compare(sources)
        # A component that has faded away drifts anywhere, and is no reason for a wider field.
        seen = gaussians[:, PEAK] ** 2 * self.normalised.power > self.residual.noise.variance
        self.take_in(sources[seen, CENTRE])

    def take_in(self, positions: Array) -> bool:
        """Grow the field to hold `positions` (n, 2), in pixels. Returns whether it had to."""
        places = np.linalg.solve(self.normalised.per_beam, positions.T).T
        for place in places[np.abs(places).max(axis=1) > WIDEST / MARGIN]:
            if all(
                np.abs(place - known).max() > OUTLIER_FIELD / 2 for known in self._outlier_fields
            ):
                self._outlier_fields.append(place)
        furthest = np.hypot(*places.T).max(initial=0)
        if furthest < NEAR_EDGE * self.radius:
            return False
        self.radius = MARGIN * furthest
        self.bins = self._cut(CELLS)
        return True

    def confined(self, space: Space) -> Space:
        """`space` with the centres kept in the field, outside which the bins mean nothing."""
        upper = np.full(COLUMNS, np.inf)
        upper[CENTRE] = self.radius * np.hypot(*self.normalised.per_beam.T)
        return space.narrowed(-upper, upper)

    def finest(self) -> Binned:
        """The data for the last polish, unbinned if they are few, about the current model."""
        normalised = self.normalised
        if len(normalised) <= MOST_UNBINNED:
            return self._binned(Bins.singly(self.segments, normalised.uv, normalised.weights))
        return self._binned(self._cut(FINE_CELLS))

    def highest_peak(self) -> Peak:
        """The most significant peak of the residual's wide map."""
        residual = self.residual
        weighted = residual.values * residual.weights
        return self.wide_imager().highest(weighted, residual.noise.variance)

    def wide_imager(self) -> Imager:
        """An imager for the residual of all the data."""
        return self._imager(self.normalised.uv, self.residual.weights)

    def widen(self, worth: float = 0.0) -> bool:
        """Grow the field to a significant peak that would remove `worth` of the RSS, if any."""
        peak = self.highest_peak()
        wanted = peak.stands_out(self.residual.noise.variance) and peak.height**2 > worth
        return wanted and self.take_in((self.normalised.per_beam @ peak.place)[None])

    def _cut(self, cells: float) -> Bins:
        normalised = self.normalised
        return Bins.cut(
            self.segments,
            normalised.uv,
            normalised.weights,
            cells * self.radius * normalised.per_beam.T,
        )

    def _imager(self, uv: Array, weights: Array) -> Imager:
        imager = Imager.of(uv, weights, self.normalised.per_beam, self._box)
        return replace(imager, outlier_fields=tuple(self._outlier_fields))

    def _compare(self, sources: Array) -> Residual:
        """Predict `sources`, fit the gains to them, and measure the noise."""
        normalised, segments, gain_model = self.normalised, self.segments, self.gain_model
        model = predict(sources, normalised.uv)
        values, weights = normalised.values - model, normalised.weights
        plain_rss, floor = _power(values, weights), ROUNDING**2 * float(weights.mean())
        power = segments.total(weights * np.abs(model) ** 2) + 1e-30
        excess = segments.total(weights * values * model.conj()) / power
        ratios = SegmentRatios(power, 1 + excess)
        within = 2 * (len(normalised) - len(segments))
        scatter = max(plain_rss - power @ np.abs(excess) ** 2, 0)
        thermal = max(scatter / within, floor) if within > len(segments) else 0.0
        if len(sources):
            self._fit_gains(ratios, max(thermal, floor), len(sources))
        noise = self._noise if len(sources) else NoiseModel(plain_rss / (2 * len(normalised)))
        logs = gain_model.logs(self.gains * noise.has_gains)
        if noise.has_gains:
            values = normalised.values * np.exp(-logs).astype(np.complex64)[segments.of] - model
            weights = weights * np.exp(2 * logs.real).astype(np.float32)[segments.of]
        return Residual(sources, model, ratios, logs, values, weights, plain_rss, thermal, noise)

    def _fit_gains(self, ratios: SegmentRatios, floor: float, count: int) -> None:
        """The noise is costly to measure, so it is kept while the model has hardly moved."""
        gain_model, (measured_count, measured) = self.gain_model, self._measured
        self.gains = gain_model.solve(ratios, self._noise, self.gains)
        moved = np.mean(ratios.power * np.abs(ratios.ratio - measured) ** 2) / 2
        if count != measured_count or moved > UNMOVED * self._noise.variance:
            fitted, given = FREE_VALUES[self._problem.comptype] * count, self._problem.gain_error
            self._noise = gain_model.measure(ratios, self.gains, floor, fitted, given)
            self.gains = gain_model.solve(ratios, self._noise, self.gains)
            self._measured = count, ratios.ratio

    def _binned(self, bins: Bins, thinning: int = 1) -> Binned:
        """The mean residual in each bin, on top of the model at the bin's middle.

        Averaging then errs only in how far a trial model is from this one. The gains are put
        back in to first order, so that the fit can change them.
        """
        residual, kept = self.residual, slice(None, None, thinning)
        means = bins.mean(residual.values * self.normalised.weights)[kept]
        uv, segment = bins.uv[:, kept], bins.segment[kept]
        model, logs = predict(residual.sources, uv), residual.logs[segment]
        scales = (np.sqrt(bins.weights[kept]) * np.exp(logs.real)).astype(np.float32)
        phases, amplitudes = np.angle(model).astype(float), np.abs(model) * scales
        values = means * np.exp(-1j * phases) * scales + amplitudes * (1 + logs)
        whitening = None
        if residual.noise.has_gains:
            whitening = Whitening(self.gain_model, residual.noise, segment, amplitudes)
        return Binned(
            uv,
            phases / (2 * np.pi),
            scales,
            np.array([values.real, values.imag], np.float32),
            self.normalised.beam,
            whitening,
            self._imager(uv, scales**2),
            self.radius,
        )


def _power(values: Array, weights: Array) -> float:
    return float((weights * np.abs(values) ** 2).sum(dtype=float))
