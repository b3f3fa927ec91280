"""The noise of a map: its level, how far it is correlated, and what it could fake."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array, window_between

MOST_SAMPLES = 30_000  # pixels, which give a deviation to a per cent
LEAST_AUTOCORRELATION = 0.1  # of pixels a beam sigma apart; less is white noise
CLIP, CLIPPINGS, CLIPPED = 3, 3, 0.9866  # sigmas, rounds, and what that leaves of a deviation
SIGMA_PER_MAD = 1.4826
PATTERN_SIGMAS = 10  # of the beam, around a pattern's peak, over which correlation is counted
LEAST_AREA = 0.4  # of a beam's: the noise is never as smooth as its model at the finest scales
WIDEST_CORRELATION = 2.5  # in beams' covariances; white noise smoothed by the beam has 2


@dataclass(frozen=True)
class Noise:
    """`correlation` is the covariance, in pixels, of a Gaussian autocorrelation; zero if white."""

    sigma: float
    correlation: Array

    @classmethod
    def measure(cls, plane: Array, resolution: Array) -> Noise:
        """From the bulk of the pixels, so that sources and blanks do not count."""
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
        """How many pixels vary as one in a sum over a wide patch."""
        return max(1.0, 2 * math.pi * math.sqrt(max(np.linalg.det(self.correlation), 0)))

    def area_under(self, shape: Array) -> float:
        """The same in a sum weighted by a Gaussian of covariance `shape`."""
        share = np.linalg.det(2 * shape) / np.linalg.det(2 * shape + self.correlation)
        return max(1.0, self.area * math.sqrt(share))


def area_of_pattern(pattern: Array, noise: Noise, resolution: Array) -> float:
    """How many pixels of noise vary as one in a sum weighted by `pattern`."""
    place = np.array(np.unravel_index(np.abs(pattern).argmax(), pattern.shape))
    reach = PATTERN_SIGMAS * np.sqrt(resolution.diagonal())
    patch = pattern[window_between(place - reach, place + reach, pattern.shape)]
    power = np.abs(np.fft.fft2(patch.astype(np.float64))) ** 2 + 1e-300
    kept = float((power * gain(patch.shape, noise.correlation)).sum() / power.sum())
    return max(noise.area * kept, LEAST_AREA * noise.area_under(resolution), 1.0)


def gain(shape: Sequence[int], covariance: Array) -> Array:
    """What smoothing by a Gaussian of unit sum does to each term of a plane's FFT."""
    kx, ky = (2 * np.pi * np.fft.fftfreq(side) for side in shape)
    (xx, xy), (_, yy), kx = *covariance, kx[:, None]
    return np.exp(-0.5 * (xx * kx**2 + 2 * xy * kx * ky + yy * ky**2))


def robust_deviation(values: Array) -> float:
    """The standard deviation of the values near their median. Exact zeros are padding."""
    values = values[np.isfinite(values) & (values != 0)]
    if values.size < 2:
        return 0.0
    offsets = np.abs(values - _middle(values)).astype(np.float64)
    sigma = SIGMA_PER_MAD * _middle(offsets)
    for _ in range(CLIPPINGS):
        near = offsets[offsets <= CLIP * sigma]
        sigma = math.sqrt(near @ near / len(near)) / CLIPPED
    return sigma


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def threshold(pixels: float, correlation: Array, false_alarm: float) -> float:
    """The height, in sigmas, that the highest noise peak passes with chance `false_alarm`."""
    cells = pixels / math.sqrt(np.linalg.det(correlation + 0.1 * np.eye(2)))
    heights = np.arange(2, 9, 0.02)
    # The expected Euler characteristic of a Gaussian field's excursion set: area, edge, corner.
    peaks = cells * heights / (2 * math.pi) ** 1.5 + math.sqrt(cells) / math.pi + 0.4 / heights
    return float(heights[np.argmax(peaks * np.exp(-(heights**2) / 2) < false_alarm)])
