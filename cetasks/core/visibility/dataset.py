"""All the visibilities against the current model: the residual, the gains and the noise.

This is the search's `Dataset`. Each time that the search has moved far, `update` predicts the model
for every visibility, solves for the gains and measures the noise (see `gains.py`). `measurements`
then averages the residual into bins, on which the search goes on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, covariances, pack
from cetasks.core.model.space import Space
from cetasks.core.search.protocol import Measurements
from cetasks.core.visibility.averaging import Bins, Segments
from cetasks.core.visibility.binned import Binned, Spectra
from cetasks.core.visibility.data import chunks
from cetasks.core.visibility.detection import INDEX_PENALTY, SHAPE_PENALTY, Peak, Region, likeliest
from cetasks.core.visibility.fourier import predict
from cetasks.core.visibility.gains import (
    DETECTED,
    GainModel,
    NoiseModel,
    SegmentRatios,
    Whitening,
    compare,
)
from cetasks.core.visibility.imaging import OUTLIER_FIELD, WIDEST, Imager
from cetasks.core.visibility.linear import Gains
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import FREE_VALUES, Problem
from cetasks.core.visibility.shapes import dilution
from cetasks.core.visibility.sky import Samples, Sky
from cetasks.core.visibility.variation import NARROW_BAND, VariationTests

# The field and its bins. Chosen for speed; the `uv_best_fits` benchmark judges a change.
FIRST_RADIUS = 8.0  # beams: the inner jet, and a segment is seldom cut for it
MARGIN = 1.4  # the field's radius over the furthest emission's, when it has to grow
NEAR_EDGE = 0.95  # of the radius: a component that has come this far may want to go on
BINS_PER_FRINGE = 4.0  # of a source at the field's edge: it then loses a tenth of its amplitude
FINE_BINS_PER_FRINGE = 32.0  # for the last polish of large data: its slopes lose 0.2 %
MOST_UNBINNED = 200_000  # visibilities on which the last polish is done one by one
MOST_SEARCHED = 60_000  # bins: a population of profiles of more would not fit in memory
SUBBAND, MOST_SUBBANDS = 0.1, 8  # a wide band's bins are this wide in log frequency, and this many
FINE_SUBBANDS = 16  # for the last polish of large data: an index's error is then 0.2 % too large
WIDE_BAND = 0.025  # rms of log frequency from which the search needs indices, and so more bins

# The noise. Conventions, but for the last.
BAD_FIT = 2.0  # times the thermal RSS: the model then misses as much as there is noise
UNMOVED = 1e-3  # of the noise's variance: a model that moves less changes it by a few per cent
ROUNDING = 1e-6  # of the rms amplitude: what single precision can tell


@dataclass(frozen=True)
class Residual:
    """All the data against one model, in the units of `Normalised`.

    `model` (n,) holds the visibilities of `sky`. `values` (n,) are the data divided by their
    gains, less the model, and `weights` go with them. `logs` are the segments' complex log gains.
    `plain_rss` is the residual sum of squares without gains. `thermal` is the variance from the
    scatter within segments, or zero if they are too short to tell.
    """

    sky: Sky
    model: Array
    ratios: SegmentRatios
    logs: Array
    values: Array
    weights: Array
    plain_rss: float
    thermal: float
    noise: NoiseModel

    @property
    def sources(self) -> Array:
        return self.sky.sources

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
        self._measured = 0, np.zeros(len(segments))  # the free values and ratios behind the noise
        self.region = Region.of(self._box, normalised.per_beam)
        self.least_variance = ROUNDING**2 * float(normalised.weights.mean())
        one_cell = np.broadcast_to(np.int32(0), len(normalised))
        self.samples = Samples(normalised.uv, normalised.frequencies, segments.of, one_cell)
        self._sampled: tuple[Any, Any] = None, None  # the last bins, and their samples
        self._in_frequency = normalised.band >= WIDE_BAND  # whether indices are looked for
        self._peaks: list[Peak] | None = None
        self.bins = self._cut(BINS_PER_FRINGE)
        nothing = Sky(np.empty((0, COLUMNS)), problem.is_disk, normalised.frequency)
        self.residual = self.compare(nothing)

    @property
    def noise_peak(self) -> float:
        """The chi-squared that the field's highest noise peak seldom removes."""
        return self.region.noise_peak(self.radius)

    @property
    def penalty(self) -> float:
        """The chi-squared that one more component must remove."""
        freedom = INDEX_PENALTY * (self.residual.sky.indices is not None)
        return self.noise_peak + SHAPE_PENALTY[self._problem.comptype] + freedom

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
        return bool(highest**2 < self.noise_peak * self.residual.noise.variance)

    def deepest_trough(self, measurements: Measurements, residual: Array) -> float:
        """The chi-squared that a negative component in the field would remove, if none may be."""
        if -1 in self._problem.signs:
            return 0.0
        lowest = measurements.residual_map(residual)[1].min(initial=0)
        return float(lowest**2 / self.residual.noise.variance)

    def update(self, gaussians: Array, sky: Sky | None = None) -> None:
        """Measure the gains and the noise against a model, and take in its components.

        Their indices and changes are those of `sky`. Without one, they are tested for afresh.
        """
        beam = self.normalised.beam
        fluxes = gaussians[:, PEAK] * dilution(gaussians, beam)
        sources = pack(fluxes, gaussians[:, CENTRE], covariances(gaussians) - beam)
        if sky or not np.array_equal(sources, self.residual.sources):
            before, self._peaks = self.residual.sky, None
            del self.residual  # large data are not held twice
            if sky:
                self.residual = self.compare(replace(sky, sources=sources))
            else:
                self._compare_afresh(Sky(sources, before.disk, before.reference))
        # A component that has faded away drifts anywhere, and is no reason for a wider field.
        seen = gaussians[:, PEAK] ** 2 * self.normalised.power > self.residual.noise.variance
        self.take_in(sources[seen, CENTRE])

    def resolve_band(self) -> None:
        """After the search, look for indices in a band too narrow to have misled it."""
        wanted = self._problem.spectrum == "powerlaw" or self.normalised.band >= NARROW_BAND
        if wanted and not self._in_frequency:
            self._in_frequency, self._peaks = True, None
            self.bins = self._cut(BINS_PER_FRINGE)
            self._compare_afresh(self.residual.sky.with_fluxes(self.residual.sources[:, PEAK]))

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
        self.bins = self._cut(BINS_PER_FRINGE)
        return True

    def confined(self, space: Space) -> Space:
        """`space` with the centres kept in the field, outside which the bins mean nothing."""
        upper = np.full(COLUMNS, np.inf)
        upper[CENTRE] = self.radius * np.hypot(*self.normalised.per_beam.T)
        return space.narrowed(-upper, upper)

    def finest(self) -> Binned:
        """The data for the last polish, about the current model."""
        return self._binned(self.finest_bins())

    def finest_bins(self) -> Bins:
        """A bin for each visibility if they are few, and else bins that lose almost nothing."""
        normalised = self.normalised
        if len(normalised) <= MOST_UNBINNED:
            return Bins.singly(self.segments, normalised.uv, normalised.weights)
        return self._cut(
            FINE_BINS_PER_FRINGE, 0 if self.residual.sky.indices is None else FINE_SUBBANDS
        )

    def averaged(self, bins: Bins) -> tuple[Samples, Array, Array]:
        """The bins' samples, their mean residual after the gains, and its weights."""
        weights = bins.weights * np.exp(2 * self.residual.logs.real)[bins.segment]
        return (
            self._samples(bins),
            bins.mean(self.residual.values * self.normalised.weights),
            weights,
        )

    def free_gains(self, model: Array) -> Gains | None:
        """The gains for a `LinearFit` whose samples have this `model`, if the fit has any."""
        noise = self.residual.noise
        return Gains(self.gain_model, noise, self.gains, model) if noise.has_gains else None

    def calibrate(self, values: Array, weights: Array, logs: Array) -> None:
        """Divide `values` (n,) by the segments' gains, and scale `weights` to match, in place."""
        factors, powers = np.exp(-logs).astype("c8"), np.exp(2 * logs.real).astype("f4")
        for part in chunks(len(values)):
            values[part] *= factors[self.segments.of[part]]
            weights[part] *= powers[self.segments.of[part]]

    def highest_peak(self, signs: tuple[int, ...] = ()) -> Peak:
        """The residual's likeliest peak with one of these signs, or else of the problem's."""
        residual, signs = self.residual, signs or self._problem.signs
        if self._peaks is None:
            self._peaks = self.wide_imager().peaks(residual.values * residual.weights, (1, -1))
        variance, peaks = residual.noise.variance, self._peaks
        both_signs = len({peak.height > 0 for peak in peaks if peak.stands_out(variance)}) == 2
        if both_signs or residual.excess > BAD_FIT:
            # These mean artefacts, which crowd near the source, so being near earns nothing.
            least = self.region.noise_peak(WIDEST)
            peaks = [peak._replace(threshold=max(peak.threshold, least)) for peak in peaks]
        wanted = [peak for peak in peaks if np.sign(peak.height) in signs]
        return likeliest(wanted, residual.thermal or variance, variance)

    def dominates(self, peak: Peak) -> bool:
        """Whether a peak is significant, and is over half of the residual beyond thermal noise.

        On few baselines a source cannot stand out, as its own sidelobes fill its map. It is then
        enough that it is over half of all that the segments' means hold.
        """
        variance, thermal = self.residual.noise.variance, self.residual.thermal
        if peak.stands_out(variance):
            return peak.height**2 > len(self.segments) * (variance - thermal)
        return (
            peak.margin(thermal or variance) > 0 and peak.height**2 > len(self.segments) * variance
        )

    def wide_imager(self) -> Imager:
        """An imager for the residual of all the data."""
        return self._imager(self.normalised.uv, self.residual.weights)

    def widen(self, worth: float = 0.0) -> bool:
        """Grow the field to a significant peak that would remove `worth` of the RSS, if any."""
        peak = self.highest_peak()
        is_real = peak.stands_out(self.residual.noise.variance) or self.dominates(peak)
        wanted = is_real and peak.height**2 > worth
        return wanted and self.take_in((self.normalised.per_beam @ peak.place)[None])

    def _cut(self, per_fringe: float, subbands: int = 0) -> Bins:
        """Bins for the field. Where an index may be fitted, they are cut in frequency too."""
        normalised, subband = self.normalised, None
        if self._in_frequency:
            logs = np.log(normalised.frequencies / normalised.frequencies.min())
            count = subbands or np.clip(np.ceil(logs.max() / SUBBAND), 2, MOST_SUBBANDS)
            subband = (logs * np.float32(0.999 * count / (logs.max() + 1e-9))).astype(np.uint8)
        to_grid = per_fringe * self.radius * normalised.per_beam.T
        return Bins.cut(self.segments, normalised.uv, normalised.weights, to_grid, subband)

    def _samples(self, bins: Bins) -> Samples:
        """The bins as samples, whose cells are the solution intervals."""
        if self._sampled[0] is not bins:
            frequencies = bins.mean(self.normalised.frequencies * self.normalised.weights)
            cells = self.segments.interval[bins.segment]
            self._sampled = bins, Samples(bins.uv, frequencies, bins.segment, cells)
        return self._sampled[1]

    def _imager(self, uv: Array, weights: Array) -> Imager:
        imager = Imager.of(uv, weights, self.normalised.per_beam, self._box)
        return replace(imager, outlier_fields=tuple(self._outlier_fields))

    def compare(self, sky: Sky, model: Array | None = None, for_bins: bool = False) -> Residual:
        """Fit the gains to `sky`, and measure the noise. `model` is its prediction, if that is
        known.

        `for_bins` keeps gains that are too weak to detect, since a bright bin's error depends on
        them all the same.
        """
        normalised, segments, count = self.normalised, self.segments, len(sky.sources)
        model = sky.predict(self.samples) if model is None else model
        values, weights = normalised.values - model, normalised.weights
        cells = 0 if sky.cell_changes is None else sky.cell_changes.size
        ratios, rss, thermal = compare(segments, values, weights, model, cells)
        thermal = thermal and max(thermal, self.least_variance)
        if count:
            fitted = FREE_VALUES[self._problem.comptype] * count
            fitted += max(
                len(sky.varying) * len(segments.times), min(cells, count * len(segments.times))
            )
            self._fit_gains(
                ratios,
                max(thermal, self.least_variance),
                fitted,
                for_bins or bool(len(sky.varying)),
                for_bins,
            )
        noise = self._noise if count else NoiseModel(rss / (2 * len(normalised)))
        logs = self.gain_model.logs(self.gains * noise.has_gains)
        if noise.has_gains:
            values[:], weights = normalised.values, weights.copy()
            self.calibrate(values, weights, logs)
            values -= model
        return Residual(sky, model, ratios, logs, values, weights, rss, thermal, noise)

    def _compare_afresh(self, sky: Sky) -> None:
        """Set the residual for a plain `sky`, with the indices and changes that the data demand.

        The first test comes before the gains, which would absorb a bright source's flare. The
        second comes after them, since a bright source's gain errors would hide a faint one's.
        """
        model = sky.predict(self.samples)
        varied = self.demanded(sky, self.normalised.values - model)
        self.residual = self.compare(varied, model if varied is sky else None)
        del model
        if (
            self.residual.noise.has_gains
            and (sky := self.demanded(varied, self.residual.values)) is not varied
        ):
            del self.residual
            self.residual = self.compare(sky)

    def demanded(self, sky: Sky, residual: Array, spectrum: str = "") -> Sky:
        """`sky` with any further indices and changes that its `residual` (n,) demands."""
        if not len(sky.sources):
            return sky
        rss = _power(residual, self.normalised.weights)
        bins, normalised = self.bins, self.normalised
        means, within = bins.mean(residual * normalised.weights), len(normalised) - len(bins)
        thermal = (
            (rss - _power(means, bins.weights)) / (2 * within) if within > len(bins) / 2 else 0
        )
        tests = VariationTests(
            self._samples(bins),
            means,
            bins.weights,
            sky,
            self.segments,
            max(thermal, self.least_variance),
            normalised.band,
        )
        return tests.best_sky(
            (spectrum or self._problem.spectrum) if self._in_frequency else "flat"
        )

    def _fit_gains(
        self, ratios: SegmentRatios, floor: float, fitted: int, varies: bool, for_bins: bool
    ) -> None:
        """The noise is costly to measure, so it is kept while the model has hardly moved."""
        gain_model, (measured_count, measured) = self.gain_model, self._measured
        self.gains = gain_model.solve(ratios, self._noise, self.gains)
        moved = np.mean(ratios.power * np.abs(ratios.ratio - measured) ** 2) / 2
        if for_bins or fitted != measured_count or moved > UNMOVED * self._noise.variance:
            given = self._problem.gain_error
            self._noise = gain_model.measure(
                ratios, self.gains, floor, fitted, given, varies, 0 if for_bins else DETECTED
            )
            self.gains = gain_model.solve(ratios, self._noise, self.gains)
            self._measured = fitted, ratios.ratio

    def _binned(self, bins: Bins, thinning: int = 1) -> Binned:
        """The mean residual in each bin, on top of the model at the bin's middle.

        Averaging then errs only in how far a trial model is from this one. The gains are put
        back in to first order, so that the fit can change them. Changes in time are left out,
        since the search knows none.
        """
        residual, kept = self.residual, slice(None, None, thinning)
        means = bins.mean(residual.values * self.normalised.weights)[kept]
        uv, segment = bins.uv[:, kept], bins.segment[kept]
        sky, logs, spectra = residual.sky, residual.logs[segment], None
        if sky.is_plain:
            model = steady = predict(sky.sources, uv, sky.disk)
        else:
            samples = self._samples(bins)
            model, steady = (s.predict(samples)[kept] for s in (sky, replace(sky, changes=None)))
        if sky.indices is not None:
            table = np.vstack([sky.spectra(samples.frequencies[kept]), np.ones(len(means), "f4")])
            spectra = Spectra(sky.sources, table, float(self.normalised.beam.trace()))
        scales = (np.sqrt(bins.weights[kept]) * np.exp(logs.real)).astype(np.float32)
        phases, amplitudes = np.angle(model).astype(float), np.abs(model) * scales
        values = (means + steady) * np.exp(-1j * phases) * scales + amplitudes * logs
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
            sky.disk,
            spectra,
        )


def _power(values: Array, weights: Array) -> float:
    parts = chunks(len(values))
    return sum(float((weights[p] * np.abs(values[p]) ** 2).sum(dtype=float)) for p in parts)
