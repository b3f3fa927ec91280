"""The noise around the targets of one plane: its level at each pixel, and its autocorrelation.

A flux is a weighted sum of pixels, so its variance needs the noise's correlation out to a few
beams. That follows the dirty beam, which the header does not describe, so it is measured, lag by
lag, on the pixels that hold no source.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage

from cetasks.core.image.noise.rmsmap import measure_rms_map
from cetasks.core.image.noise.thermal import MOST_SAMPLES, robust_deviation
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, squared_distance

ROUNDING = 1e-7  # of the highest pixel: what float32 can tell, and so the least noise
# These were chosen, not measured. The `flux_errors` and `flux_empty_sky` benchmarks check them.
LONGEST_LAG = 5  # beams
SOURCE_SIGMAS = 4.0  # higher peaks are left out of the noise, with a beam around them
FEWEST_BEAMS = 25  # of empty sky, which give an error to about a fifth
LEAST_VARIANCE = 0.25  # of what white noise would give: guards against a poorly measured lag


@dataclass
class Correlation:
    """The noise's autocorrelation. `lags` has odd sides, and lag zero in its middle."""

    lags: Array
    _spectra: dict[tuple[int, ...], tuple[list[int], Array]] = field(default_factory=dict)

    @classmethod
    def measure(cls, sigmas: Array, beam: Array) -> Correlation:
        """From a plane of noise with NaN on sources; `beam` (2, 2) is a covariance in pixels."""
        x, y = _lags(beam, np.array(sigmas.shape) // 2)
        shape = [fft.next_fast_len(int(n), True) for n in np.add(sigmas.shape, [x.max(), y.max()])]
        valid = np.isfinite(sigmas)
        sums, pairs = (
            fft.irfft2(np.abs(fft.rfft2(plane.astype(np.float32), shape)) ** 2, shape)[x, y]
            for plane in (np.where(valid, sigmas, 0), valid)
        )
        means = sums / np.maximum(pairs, pairs.max() / 10)
        # The outer half of the lags is tapered, so that the power spectrum does not ring.
        outer = np.clip(2 * np.hypot(x / (x.max() + 1), y / (y.max() + 1)) - 1, 0, 1)
        return cls(means / means[x.max(), y.max()] * np.cos(np.pi / 2 * outer) ** 2)

    @classmethod
    def smoothed_by(cls, beam: Array) -> Correlation:
        """That of white noise smoothed by the beam, as Condon (1997) assumes."""
        return cls(np.exp(-0.5 * squared_distance(*_lags(beam, np.full(2, np.inf)), 2 * beam)))

    def covariance(self, weights: Array) -> Array:
        """The covariance (k, k) of k sums of unit noise, each with `weights` (k, nx, ny)."""
        shape, power = self._spectrum(weights.shape[1:])
        waves = (fft.rfft2(weights, shape) * power).reshape(len(weights), -1).view(np.float64)
        matrix = waves @ waves.T
        least = LEAST_VARIANCE * np.einsum("kxy,kxy->k", weights, weights)
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), least))
        return matrix

    def _spectrum(self, sides: tuple[int, ...]) -> tuple[list[int], Array]:
        """An FFT's shape in which nothing wraps, and the root of the power at each frequency."""
        if sides not in self._spectra:
            middle = np.array(self.lags.shape) // 2
            nx, ny = reach = np.minimum(middle, np.array(sides) - 1)
            shape = [2 * fft.next_fast_len(int(n + 1) // 2, True) for n in reach + sides]
            x, y = np.ogrid[-nx : nx + 1, -ny : ny + 1]
            wrapped = np.zeros(shape)
            wrapped[x, y] = self.lags[x + middle[0], y + middle[1]]
            power = np.maximum(fft.rfft2(wrapped).real, 0) / wrapped.size
            power[:, 1:-1] *= 2  # for the half that a real FFT leaves out
            self._spectra[sides] = shape, np.sqrt(power)
        return self._spectra[sides]


def _lags(beam: Array, most: Array) -> tuple[Array, Array]:
    reach = np.minimum(LONGEST_LAG * FWHM_PER_SIGMA * np.sqrt(beam.diagonal()), most)
    x, y = (np.arange(-n, n + 1) for n in reach.astype(int))
    return x[:, None], y[None]


def level(plane: Array) -> float:
    """The robust rms of a plane, from an even sample of its pixels."""
    step = 1 + int(np.sqrt(np.count_nonzero(plane == plane) / MOST_SAMPLES))
    return robust_deviation(plane[::step, ::step])


def measure_noise(sky: Array, beam: Array, given: Array | None) -> tuple[Array, Correlation] | None:
    """The rms at each pixel of `sky`, a plane with NaN on the targets, and the correlation.

    `given` is the user's rms, with NaN where it is unknown. None if too little sky is empty.
    """
    fewest = FEWEST_BEAMS * 2 * np.pi * np.sqrt(np.linalg.det(beam))
    if np.count_nonzero(sky == sky) < fewest or not (even := level(sky)):
        return None
    rms = given
    if rms is None or np.isnan(rms[sky == sky]).any():
        surface = measure_rms_map(sky, beam)
        measured = surface.over(np.s_[0 : len(sky), 0 : sky.shape[1]]) if surface else even
        rms = with_given(np.full(sky.shape, measured, np.float32), given)
    else:
        rms = np.where(np.isnan(rms), np.float32(even), rms)
    sigmas = sky / rms
    sides = 2 * np.ceil(FWHM_PER_SIGMA * np.sqrt(beam.diagonal())).astype(int) + 1
    if (peaks := np.abs(sigmas) > SOURCE_SIGMAS * level(sigmas)).any():
        sigmas[ndimage.maximum_filter(peaks, sides)] = np.nan
    if np.count_nonzero(sigmas == sigmas) < fewest or not (scale := level(sigmas)):
        return None
    if given is None:  # the sources' wings no longer raise it
        rms *= scale
    return rms, Correlation.measure(sigmas / scale, beam)


def with_given(measured: Array, given: Array | None) -> Array:
    """The user's rms where it is known, and the measured one elsewhere."""
    return measured if given is None else np.where(given > 0, given, measured)
