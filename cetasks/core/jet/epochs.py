"""One epoch's map or visibilities as a few hundred weighted points of the Fourier plane.

Visibilities are averaged within each baseline and scan. A map is cut out around its emission,
transformed, and divided by its beam's transform. From there on both are fitted by the same code:

    V(u, v) = sum of S exp(2 pi i (u east + v north) - 2 pi^2 (xx u^2 + 2 xy u v + yy v^2)),

with u and v in cycles a mas.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from cetasks.core.image.noise.thermal import Noise, robust_deviation, threshold
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.averaging import Bins, Segments, sums
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.fourier import predict, rough_map, shifted
from cetasks.core.visibility.gains import USUAL_MEMORY, Drift, GainModel, NoiseModel, SegmentRatios
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.whitening import Whitening

MAS = ARCSEC / 1000  # in radians
FURTHEST_BEAMS = 40.0  # from the core, which keeps a map to a few thousand points
PRECISION = 1e-5  # of the peak: the least noise of a map that single precision can fit
NEGLIGIBLE = 0.05  # of the noise's variance: an unknown pattern that adds less is left out

# Visibilities. These were chosen, not measured.
FIRST_GAINS = 0.03  # the gains' rms until there is a model to measure it against
PEAK_MAP_SIDE = 1024  # pixels of a quarter beam, in which the source is looked for
BIN_CELLS = 32.0  # to the width of the uv plane that a beam spans: 8 beams out, a bin loses 10 %

# Maps. These were chosen, not measured.
EMISSION_SIGMAS, EMISSION_DEPTHS = 4.5, 1.2  # emission passes the noise, and the deepest trough
BEYOND, MARGIN_BEAMS = 1.3, 3.0  # the box reaches so much further: a jet goes on below the noise
LEAST_NOISE = 0.6  # of the map's robust rms, which is too high where the jet fills the map
FALSE_ALARM = 0.3  # the chance that noise alone digs a trough that is taken for an artefact
LEAST_RESPONSE = 0.05  # of the beam's transform: finer scales are not in the map


class Samples(NamedTuple):
    """Fourier points whose noise has one variance, each turned back by its own phase `turns`."""

    uv: Array  # (2, points)
    turns: Array  # (points,), in cycles
    scales: Array  # (points,): the roots of the weights
    values: Array  # (2 * points,): the real parts and then the imaginary ones, times the scales
    gains: Whitening | None
    field: Array = np.array([[-np.inf] * 2, [np.inf] * 2])  # the lowest and highest place shown
    blanks: Array | None = None  # rows Q: the inverse covariance loses Q' Q to blanked pixels


class Epoch(Protocol):
    """Places count from the epoch's brightest point, which is `centre` from the file's own."""

    beam: Array  # its covariance, (2, 2)
    centre: Array  # (2,)
    peak: float  # Jy/beam
    power: float  # the mean square of the samples
    least_variance: float  # of a sample: that of thermal noise, where the data show it
    thermal_variance: float  # the same, or else what the file's weights say
    gain_rms: float  # of the stations' amplitudes

    def samples(self, sources: Array, variance: float) -> Samples:
        """The data, with gains solved against rows of flux, centre and covariance (n, 6)."""

    def measure_gains(self, sources: Array) -> None:
        """Measure how much the gains vary, against the same rows."""


def usual_beam(data: Sequence[Epoch]) -> float:
    """The median over the epochs of the geometric mean of the beam's full widths."""
    return FWHM_PER_SIGMA * float(np.median([np.linalg.det(e.beam) ** 0.25 for e in data]))


class VisibilityEpoch:
    """`gain_error` is the rms of the stations' gains, or None to measure it.

    If the epochs are `aligned` on the phase centre, the source is looked for near it.
    """

    def __init__(self, data: Visibilities, gain_error: float | None, aligned: bool = False) -> None:
        whole, segments = Normalised.about(data, np.zeros(2)), Segments.find(data)
        pixel = 1000 * whole.pixel
        dirty = rough_map(whole.uv, whole.values * whole.weights, PEAK_MAP_SIDE)
        dirty, middle = np.fft.fftshift(dirty), np.full(2, PEAK_MAP_SIDE // 2)
        brightest = _peak(dirty, whole.beam, middle if aligned else None) - middle
        values = shifted(whole.values, whole.uv, brightest.astype(float)) * whole.flux
        bins = Bins.cut(segments, whole.uv, whole.weights, BIN_CELLS * whole.per_beam.T)
        self.beam, self.centre = whole.beam * pixel**2, brightest * pixel
        self._uv, self._weights, self._segment = bins.uv / pixel, bins.weights, bins.segment
        self._values = bins.mean(values * whole.weights)
        self.peak = float(np.average(self._values.real, weights=bins.weights))
        self.power = float(np.mean(bins.weights * np.abs(self._values) ** 2))
        scatter = whole.weights @ np.abs(values - self._values[bins.of]) ** 2
        within = 2 * (len(values) - len(bins))
        thermal = scatter / within if within > len(bins) else 0.0
        self.least_variance = max(thermal, (PRECISION * self.peak) ** 2 * bins.weights.sum())
        self.thermal_variance, self.gain_rms = thermal or 1 / whole.weight, 0.0
        self._gain_model, self._gain_error = GainModel(segments), gain_error
        self._gains, self._count = np.zeros(2 * segments.gain_count), len(segments)
        drift = Drift(FIRST_GAINS if gain_error is None else gain_error, USUAL_MEMORY)
        self._noise = NoiseModel(self.least_variance, drift, drift)

    def samples(self, sources: Array, variance: float) -> Samples:
        """The gains are divided out and put back to first order, so that a fit can change them."""
        model, self._noise = predict(sources, self._uv), replace(self._noise, variance=variance)
        self._gains = self._gain_model.solve(self._ratios(model), self._noise, self._gains)
        logs = self._gain_model.logs(self._gains)[self._segment]
        scales, phases = np.sqrt(self._weights) * np.exp(logs.real), np.angle(model).astype(float)
        values = (self._values * np.exp(-logs) + model * logs) * np.exp(-1j * phases) * scales
        gains = None
        if self._noise.has_gains:
            gains = Whitening(self._gain_model, self._noise, self._segment, np.abs(model) * scales)
        turns = phases / (2 * np.pi)
        return Samples(self._uv, turns, scales, np.append(values.real, values.imag), gains)

    def measure_gains(self, sources: Array) -> None:
        ratios, fitted = self._ratios(predict(sources, self._uv)), 4 * len(sources)
        self._noise = self._gain_model.measure(
            ratios, self._gains, self.least_variance, fitted, self._gain_error
        )
        self.gain_rms = self._noise.amplitude.rms

    def _ratios(self, model: Array) -> SegmentRatios:
        power = sums(self._segment, self._weights * np.abs(model) ** 2, self._count) + 1e-30
        product = sums(self._segment, self._weights * self._values * model.conj(), self._count)
        return SegmentRatios(power, product / power)


class MapEpoch:
    """`pixels` [x, y] are in Jy/beam, with NaN for blanks, and `beam` is a covariance in pixels.

    `to_sky` (2, 2) turns offsets from the `reference` pixel into mas east and north. If the
    epochs are `aligned` on that pixel, the source is looked for near it.
    """

    def __init__(
        self, pixels: Array, beam: Array, to_sky: Array, reference: Array, aligned: bool = False
    ) -> None:
        # In a map with noise, an exact zero is another program's way to write a blank.
        blank = ~np.isfinite(pixels) | ((pixels == 0) & (pixels < 0).any())
        pixels = np.where(blank, 0, pixels)
        brightest = _peak(pixels, beam, reference if aligned else None)
        self.peak, self.gain_rms = float(pixels[tuple(brightest)]), 0.0
        if not self.peak > 0:
            raise NoFit("it has no positive pixel" + " near its reference pixel" * aligned)
        noise = Noise.measure(np.where(blank, np.nan, pixels), beam)
        self.thermal_variance = 1.0
        self.beam, self.centre = to_sky @ beam @ to_sky.T, to_sky @ (brightest - reference)
        # Artefacts have both signs, so a trough too deep for the noise shows how high they reach.
        deepest = -pixels.min() / threshold(pixels.size, noise.correlation, FALSE_ALARM)
        sigma = max(noise.sigma, PRECISION * self.peak)
        self.least_variance = max(deepest / sigma, LEAST_NOISE) ** 2
        low, high = _around_emission(pixels, beam, brightest)
        corners = (np.array([low, high - 1]) - brightest) @ to_sky.T
        cut = _cut_out(pixels, low, high, 0).astype(float)
        waves = np.array(np.meshgrid(*map(np.fft.fftfreq, cut.shape), indexing="ij"))
        response = np.exp(-2 * np.pi**2 * np.einsum("ixy,ij,jxy->xy", waves, beam, waves))
        # The other half of the plane holds the same numbers.
        half = (waves[0] > 0) | ((waves[0] == 0) & (waves[1] > 0))
        kept = half & (response > LEAST_RESPONSE)
        waves, response = waves[:, kept], response[kept]
        area = 2 * np.pi * math.sqrt(np.linalg.det(beam))
        # The noise's power goes as the response in a CLEAN map, and as its square if smoothed.
        fall = np.clip(np.trace(noise.correlation) / np.trace(beam), 1, 2)
        scales = np.sqrt(2 * area * response ** (2 - fall) / (fall * cut.size)) / sigma
        factors = np.exp(2j * np.pi * (low - brightest) @ waves) * scales / (response * area)
        values = np.fft.fft2(cut)[kept].conj() * factors
        self.power = float(np.mean(np.abs(values) ** 2))
        uv, turns = np.linalg.solve(to_sky.T, waves), np.zeros(len(scales))
        blanks = _unknown(_cut_out(blank, low, high, True), np.argwhere(kept), self.peak * factors)
        values, field = np.append(values.real, values.imag), np.sort(corners, axis=0)
        self._samples = Samples(uv, turns, scales, values, None, field, blanks)

    def samples(self, sources: Array, variance: float) -> Samples:
        return self._samples

    def measure_gains(self, sources: Array) -> None:
        """A map has none."""


def _peak(pixels: Array, beam: Array, near: Array | None) -> Array:
    """The brightest pixel, of all or of those within FURTHEST_BEAMS of the place `near`."""
    if near is not None:
        widths = FURTHEST_BEAMS * FWHM_PER_SIGMA * np.sqrt(beam.diagonal())
        inside = (np.abs(np.arange(pixels.shape[i]) - near[i]) < widths[i] for i in (0, 1))
        pixels = np.where(np.outer(*inside), pixels, 0)
    return np.array(np.unravel_index(pixels.argmax(), pixels.shape))


def _around_emission(pixels: Array, beam: Array, peak: Array) -> tuple[Array, Array]:
    """The first pixel of a box around the emission, and the one past its last.

    The box passes the map's edge only where the emission reaches it.
    """
    widths = FWHM_PER_SIGMA * np.sqrt(beam.diagonal())
    found = pixels == pixels[tuple(peak)]
    for plane in pixels, ndimage.gaussian_filter(pixels, np.sqrt(2 * beam.diagonal())):
        level = max(EMISSION_SIGMAS * robust_deviation(plane), -EMISSION_DEPTHS * plane.min())
        found |= plane > max(level, PRECISION * plane.max())
    offsets = np.argwhere(found) - peak
    offsets = offsets[(np.abs(offsets) * BEYOND < FURTHEST_BEAMS * widths).all(axis=1)]
    ends, last = np.array([offsets.min(axis=0), offsets.max(axis=0)]), np.array(pixels.shape) - 1
    margins = np.outer([-1, 1], widths)
    box = np.clip(peak + BEYOND * ends + MARGIN_BEAMS * margins, 0, last)
    low, high = (box + margins * (peak + ends == [0 * last, last])).astype(int)
    return low, high + 1


def _cut_out(plane: Array, low: Array, high: Array, beyond: float) -> Array:
    """The box from `low` to before `high`, with the value `beyond` outside the plane."""
    x, y = np.maximum(low, 0)
    widths = np.maximum([-low, high - plane.shape], 0).T
    return np.pad(plane[x : high[0], y : high[1]], widths, constant_values=beyond)


def _unknown(blank: Array, cells: Array, factors: Array) -> Array | None:
    """`Samples.blanks`: each `blank` pixel may hold anything, and so is marginalised.

    It adds to the samples its transform at the FFT's `cells` (points, 2), times `factors` and a
    normal deviate. Its covariance is the mask's transform at the cells' sums and differences.
    """
    if not blank.any():
        return None
    mask = np.fft.fft2(blank).conj()
    minus, plus = (
        mask[tuple(((cells[:, None] + sign * cells) % blank.shape).transpose(2, 0, 1))]
        * np.outer(factors, other)
        for sign, other in ((-1, factors.conj()), (1, factors))
    )
    upper, lower = plus + minus, plus - minus
    powers, patterns = np.linalg.eigh(
        np.block([[upper.real, lower.imag], [upper.imag, -lower.real]]) / 2
    )
    kept = powers > NEGLIGIBLE
    return (patterns[:, kept] * np.sqrt(powers[kept] / (1 + powers[kept]))).T
