"""Thermal noise: its level, its correlation between pixels, and the peaks that it makes by chance.

The noise is modelled as a stationary Gaussian field whose covariance at a lag d, in pixels, is

    C(d) = sigma^2 exp(-d' K^-1 d / 2).

K equals the beam's covariance in a naturally weighted map, and twice that where white noise was
smoothed by the beam.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array, window_between

# The level.
SIGMA_PER_MAD = 1.4826  # of a normal distribution, 1 / Phi^-1(3/4)
CLIP, CLIPPINGS = 3, 3  # sigmas and rounds of sigma clipping; conventions
CLIPPED = 0.9866  # the standard deviation of a unit normal distribution cut at three sigmas
MOST_SAMPLES = 30_000  # pixels, which give a deviation to a per cent

# The correlation. These were chosen, not measured.
LEAST_AUTOCORRELATION = 0.1  # of pixels a beam sigma apart; less is white noise
WIDEST_CORRELATION = 2.5  # K over the beam's covariance; a little above the 2 of smoothed noise
PATTERN_SIGMAS = 10  # of the beam, around a pattern's peak, over which correlation is counted
LEAST_AREA = 0.4  # of a beam's: the noise is never as smooth as its model at the finest scales


@dataclass(frozen=True)
class Noise:
    """`sigma` is the rms of a pixel. `correlation` (2, 2) is K in pixels squared; zero if white."""

    sigma: float
    correlation: Array

    @classmethod
    def measure(cls, plane: Array, resolution: Array) -> Noise:
        """Measure the noise of a plane, robustly against sources and blanks.

        K is taken to be a multiple of `resolution` (2, 2). The multiple follows from the scatter of
        differences between pixels a beam sigma apart, whose variance is 2 (sigma^2 - C(d)).
        """
        step = max(1, math.ceil(math.sqrt(np.count_nonzero(plane == plane) / MOST_SAMPLES)))
        sigma = robust_deviation(plane[::step, ::step])
        widths = []
        for view, curvature in zip(
            (plane, plane.T), np.linalg.inv(resolution).diagonal(), strict=True
        ):
            lag = max(1, round(curvature**-0.5))
            scatter = robust_deviation(view[lag::step, ::step] - view[:-lag:step, ::step])
            autocorrelation = 1 - 0.5 * (scatter / sigma) ** 2 if sigma else 0.0
            if autocorrelation > LEAST_AUTOCORRELATION:
                widths.append(lag**2 * curvature / (-2 * math.log(min(autocorrelation, 0.999))))
        return cls(sigma, min(sum(widths) / 2, WIDEST_CORRELATION) * resolution)

    @property
    def area(self) -> float:
        """The correlation area in pixels: a sum of n pixels has the variance n area sigma^2."""
        return max(1.0, 2 * math.pi * math.sqrt(max(_determinant(self.correlation), 0)))

    def area_under(self, shape: Array) -> float:
        """The correlation area in a sum weighted by a Gaussian of covariance `shape` (2, 2)."""
        share = _determinant(2 * shape) / _determinant(2 * shape + self.correlation)
        return max(1.0, self.area * math.sqrt(share))


def beam_sigmas(resolution: Array) -> Array:
    """The sigmas (2,), in pixels, of cuts along x and y through a beam of this covariance."""
    return 1 / np.sqrt(np.linalg.inv(resolution).diagonal())


def area_of_pattern(pattern: Array, noise: Noise, resolution: Array) -> float:
    """The correlation area, in pixels, in a sum weighted by the plane `pattern`.

    It is p'Cp / (sigma^2 p'p). Dividing a sum of squares along the pattern by it gives a
    chi-squared.
    """
    place = np.array(np.unravel_index(np.abs(pattern).argmax(), pattern.shape))
    reach = PATTERN_SIGMAS * np.sqrt(resolution.diagonal())
    patch = pattern[window_between(place - reach, place + reach, pattern.shape)]
    power = np.abs(np.fft.fft2(patch.astype(np.float64))) ** 2 + 1e-300
    kept = float((power * gain(patch.shape, noise.correlation)).sum() / power.sum())
    return max(noise.area * kept, LEAST_AREA * noise.area_under(resolution), 1.0)


def gain(shape: Sequence[int], covariance: Array) -> Array:
    """The Fourier transform of a Gaussian of unit sum, on the FFT grid of a plane of `shape`."""
    kx, ky = (2 * np.pi * np.fft.fftfreq(side) for side in shape)
    (xx, xy), (_, yy), kx = *covariance, kx[:, None]
    return np.exp(-0.5 * (xx * kx**2 + 2 * xy * kx * ky + yy * ky**2))


def robust_deviation(values: Array) -> float:
    """The sigma-clipped standard deviation about the median, started from the MAD.

    NaN and exact zeros, which are padding, are left out. With under two values it is zero.
    """
    values = values[np.isfinite(values) & (values != 0)]
    if values.size < 2:
        return 0.0
    offsets = np.abs(values - _middle(values)).astype(np.float64)
    sigma = SIGMA_PER_MAD * _middle(offsets)
    for _ in range(CLIPPINGS):
        near = offsets[offsets <= CLIP * sigma]
        sigma = math.sqrt(near @ near / len(near)) / CLIPPED
    return sigma


def _determinant(matrix: Array) -> float:
    (xx, xy), (_, yy) = matrix.tolist()
    return float(xx * yy - xy**2)


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def threshold(pixels: float, correlation: Array, false_alarm: float) -> float:
    """The height, in sigmas, that the highest noise peak passes with probability `false_alarm`.

    The field has so many `pixels` and the autocorrelation `correlation` (2, 2). The probability is
    the expected Euler characteristic of the excursion set of a Gaussian random field (Adler 1981;
    Worsley et al. 1996), which has terms for the area, the edge and the corners.
    """
    cells = pixels / math.sqrt(np.linalg.det(correlation + 0.1 * np.eye(2)))
    heights = np.arange(2, 9, 0.02)
    # The expected Euler characteristic of a Gaussian field's excursion set: area, edge, corner.
    peaks = cells * heights / (2 * math.pi) ** 1.5 + math.sqrt(cells) / math.pi + 0.4 / heights
    return float(heights[np.argmax(peaks * np.exp(-(heights**2) / 2) < false_alarm)])
