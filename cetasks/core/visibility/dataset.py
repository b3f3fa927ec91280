"""The visibilities as the search sees them: a field, its bins, and the peaks of the residual.

This is the search's `Dataset`. Each time that the search has moved far, `update` predicts the model
for every visibility, solves for the gains and measures the noise (`residual.py`). `measurements`
then averages the residual into bins, on which the search goes on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, PEAK, Array, covariances, pack
from cetasks.core.model.space import Space
from cetasks.core.search.protocol import Measurements
from cetasks.core.visibility.averaging import Bins, Segments
from cetasks.core.visibility.binned import Binned, Spectra
from cetasks.core.visibility.detection import INDEX_PENALTY, SHAPE_PENALTY, Peak, Region, likeliest
from cetasks.core.visibility.fourier import predict
from cetasks.core.visibility.imaging import OUTLIER_FIELD, WIDEST, Imager
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.residual import BAD_FIT, Calibrator, sum_of_squares
from cetasks.core.visibility.shapes import dilution
from cetasks.core.visibility.sky import Sky
from cetasks.core.visibility.variation import NARROW_BAND, VariationTests
from cetasks.core.visibility.whitening import Whitening

# The field and its bins. Chosen for speed; the `uv_best_fits` benchmark judges a change.
FIRST_RADIUS = 8.0  # beams: the inner jet, and a segment is seldom cut for it
MARGIN = 1.4  # the field's radius over the furthest emission's, when it has to grow
NEARBY = 4.0  # times the radius: the reach of a quick look for emission outside the field
NEAR_EDGE = 0.95  # of the radius: a component that has come this far may want to go on
BINS_PER_FRINGE = 4.0  # of a source at the field's edge: it then loses a tenth of its amplitude
FINE_BINS_PER_FRINGE = 32.0  # for the last polish of large data: its slopes lose 0.2 %
MOST_UNBINNED = 200_000  # visibilities on which the last polish is done one by one
MOST_SEARCHED = 60_000  # bins: a population of profiles of more would not fit in memory
SUBBAND, MOST_SUBBANDS = 0.1, 8  # a wide band's bins are this wide in log frequency, and this many
FINE_SUBBANDS = 16  # for the last polish of large data: an index's error is then 0.2 % too large
WIDE_BAND = 0.025  # rms of log frequency from which the search needs indices, and so more bins


class VisibilityData(Calibrator):
    """The state of a fit. `radius` is the field in beams, and `region` what the bounds allow."""

    def __init__(self, normalised: Normalised, segments: Segments, problem: Problem) -> None:
        super().__init__(normalised, segments, problem)
        self.resolution, self.radius = normalised.beam, FIRST_RADIUS
        self._box = normalised.box(problem)
        self.region = Region.of(self._box, normalised.per_beam)
        self._outlier_fields: list[Array] = []
        self._in_frequency = normalised.band >= WIDE_BAND  # whether indices are looked for
        self._peaks: dict[float, list[Peak]] = {}  # of the residual, by the reach of their map
        self.bins = self._cut(BINS_PER_FRINGE)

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
        return next(self.parts([np.ones(len(self.segments), bool)]))

    def parts(self, choices: Iterable[Array]) -> Iterator[Binned]:
        """The binned data about the current model, for each mask of segments in `choices`."""
        means = self.bins.mean(self.residual.values * self.normalised.weights)
        for wanted in choices:
            kept = np.flatnonzero(wanted[self.bins.segment])
            yield self._binned(self.bins, means, kept[:: -(-len(kept) // MOST_SEARCHED)])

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
            before, self._peaks = self.residual.sky, {}
            del self.residual  # large data are not held twice
            if sky:
                self.residual = self.compare(replace(sky, sources=sources))
            else:
                self._compare_afresh(Sky(sources, before.disk, before.reference))
        # A component that has faded away drifts anywhere, and is no reason for a wider field.
        seen = gaussians[:, PEAK] ** 2 * self.normalised.power > self.residual.noise.variance
        self.take_in(sources[seen, CENTRE])

    def trust_gains(self, rms: float | None) -> None:
        """From now on fit gains of this `rms`, or with None of whatever the likelihood shows."""
        sky, had_gains = self.residual.sky, self.residual.noise.has_gains
        self.trusts_gains, self.gain_error = True, rms
        del self.residual  # large data are not held twice
        self.residual = self.compare(sky)
        if had_gains or self.residual.noise.has_gains:
            self._peaks.clear()

    def resolve_band(self) -> None:
        """After the search, look for indices in a band too narrow to have misled it."""
        wanted = self._problem.spectrum == "powerlaw" or self.normalised.band >= NARROW_BAND
        if wanted and not self._in_frequency:
            self._in_frequency, self._peaks = True, {}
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
        bins = self.finest_bins()
        return self._binned(bins, bins.mean(self.residual.values * self.normalised.weights))

    def finest_bins(self) -> Bins:
        """A bin for each visibility if they are few, and else bins that lose almost nothing."""
        normalised = self.normalised
        if len(normalised) <= MOST_UNBINNED:
            return Bins.singly(self.segments, normalised.uv, normalised.weights)
        return self._cut(
            FINE_BINS_PER_FRINGE, 0 if self.residual.sky.indices is None else FINE_SUBBANDS
        )

    def highest_peak(self, signs: tuple[int, ...] = (), reach: float = WIDEST) -> Peak:
        """The residual's likeliest peak within `reach` beams, of `signs` or else the problem's."""
        residual, signs = self.residual, signs or self._problem.signs
        if reach not in self._peaks:
            weighted = residual.values * residual.weights
            self._peaks[reach] = self.wide_imager().peaks(weighted, (1, -1), reach)
        variance, peaks = residual.noise.variance, self._peaks[reach]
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

    def widen(self, worth: float = 0.0, nearby: bool = False) -> bool:
        """Grow the field to a significant peak that would remove `worth` of the RSS, if any.

        `nearby` looks only a few times as far out as the field, which is much quicker.
        """
        peak = self.highest_peak((), min(NEARBY * self.radius, WIDEST) if nearby else WIDEST)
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

    def _imager(self, uv: Array, weights: Array) -> Imager:
        imager = Imager.of(uv, weights, self.normalised.per_beam, self._box)
        return replace(imager, outlier_fields=tuple(self._outlier_fields))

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
        if not len(sky.sources) or self._problem.steady:
            return sky
        rss = sum_of_squares(residual, self.normalised.weights)
        bins, normalised = self.bins, self.normalised
        means, within = bins.mean(residual * normalised.weights), len(normalised) - len(bins)
        thermal = (
            (rss - sum_of_squares(means, bins.weights)) / (2 * within)
            if within > len(bins) / 2
            else 0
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

    def _binned(self, bins: Bins, means: Array, searched: Array | None = None) -> Binned:
        """The residual's `means` in the `searched` bins or in all, on top of the model there.

        Averaging then errs only in how far a trial model is from this one. The gains are put
        back in to first order, so that the fit can change them. Changes in time are left out,
        since the search knows none.
        """
        kept = slice(None) if searched is None else searched
        residual, means = self.residual, means[kept]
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
            whitening = Whitening(
                self.gain_model, residual.noise, segment, amplitudes, searched is not None
            )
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
