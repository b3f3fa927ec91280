"""Where the emission is, from dirty maps. Places and radii are counted in beams."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.visibility.fourier import brightness_at, rough_map, shifted

SAMPLING = 2.0  # pixels to a beam: a peak between pixels keeps at least 70 % of its height
WIDEST = 512.0  # half the side of the widest map, which then has 2048 pixels
FURTHEST = 3 * WIDEST  # with a ring of such maps; averaging seldom leaves anything further out
OUTLIER_FIELD = 24.0  # half the side of a map about a distant source: it holds the widest taper
TAPERS = 0.0, 3.0, 9.0  # FWHM: a source of any size between them keeps 85 % of its significance
TRIALS_PER_BEAM = 2.0  # a noise map has about as many chances of a peak of 4 to 6 sigmas
FALSE_ALARM = 0.01
SPARSE = 3  # every third pixel is enough for a map's variance
PROMINENT = 0.5  # of a map's highest peak: lower places are mostly its sidelobes


def noise_peak(radius: float) -> float:
    """The chi-squared that the highest noise peak within `radius` seldom removes."""
    return 2 * math.log(TRIALS_PER_BEAM * math.pi * radius**2 / FALSE_ALARM)


@dataclass(frozen=True)
class Peak:
    """`height` squared is about the RSS that a component there would remove.

    `variance` is that of its map. Errors that go with the amplitude raise it most under a taper.
    """

    place: Array
    height: float
    variance: float

    def stands_out(self, variance: float) -> bool:
        """Above noise of this variance, and above whatever else fills its map."""
        return self.height**2 > noise_peak(WIDEST) * max(variance, self.variance)


@dataclass(frozen=True)
class Imager:
    """`uv` is in cycles a beam. Maps have the unit of the noise of a value of weight one.

    `to_pixels` turns places into those of the search, which must lie between the rows of `box`.
    `outlier_fields` are places of emission that a map about the origin would not reach.
    """

    uv: Array
    weights: Array
    to_pixels: Array
    box: Array
    outlier_fields: tuple[Array, ...] = ()

    @classmethod
    def of(cls, uv: Array, weights: Array, per_beam: Array, box: Array) -> Imager:
        """From `uv` in cycles a pixel."""
        in_beams = per_beam.T.astype(np.float32) @ uv.astype(np.float32, copy=False)
        return cls(in_beams, weights, per_beam, box)

    def highest(self, weighted: Array, variance: float) -> Peak:
        """Anywhere in the widest map, or just beyond it; if possible, one that stands out."""
        peaks = []
        for taper, image, step in self._maps(weighted, WIDEST):
            spread = _variance(image)
            place = self._places(np.array([self._masked(image, step).argmax()]), len(image), step)
            # What lies outside a map is folded into it, so every place that folds here is tried.
            places = place + len(image) * step * (np.array(list(np.ndindex(3, 3))) - 1)
            places = places[self._allowed(places, step)]
            if len(places):
                heights = brightness_at(places, self.uv, weighted * self._tapering(taper))
                peaks.append(Peak(places[heights.argmax()], max(float(heights.max()), 0), spread))
        clear = [peak for peak in peaks if peak.stands_out(variance)]
        return max(
            clear or peaks[:1], key=lambda peak: peak.height, default=Peak(np.zeros(2), 0, 0)
        )

    def beyond(self, weighted: Array) -> Peak:
        """The highest place in the ring of maps around the widest."""
        peaks = [Peak(np.zeros(2), 0, 0)]
        for middle in 2 * WIDEST * (np.array(list(np.ndindex(3, 3))) - 1):
            imager = self._about(middle)
            if middle.any() and self._allowed(middle[None], 2 * WIDEST).all():
                moved = shifted(weighted, self.uv, middle)
                _, image, step = next(imager._maps(moved, WIDEST))
                cell = np.array([imager._masked(image, step).argmax()])
                place = self._places(cell, len(image), step)
                height = brightness_at(place, self.uv, moved * self._tapering(0)).item()
                if imager._allowed(place, step).all():
                    peaks.append(Peak(middle + place[0], max(height, 0), _variance(image)))
        return max(peaks, key=lambda peak: peak.height)

    def prominent(self, weighted: Array, radius: float) -> tuple[Array, Array]:
        """The search's positions and heights of the peaks and pits within about `radius`."""
        found = [self._prominent(weighted, min(1.5 * radius, WIDEST))]
        for place in self.outlier_fields:
            moved = shifted(weighted, self.uv, place)
            positions, heights = self._about(place)._prominent(moved, OUTLIER_FIELD)
            found.append((positions + self.to_pixels @ place, heights))
        positions, heights = map(np.concatenate, zip(*found, strict=True))
        if self.outlier_fields:  # the wide map has far more cells, and would draw every sample
            kept = np.abs(heights) >= PROMINENT * max(heights.max(), 0)
            return positions[kept], heights[kept]
        return positions, heights

    def _about(self, place: Array) -> Imager:
        return replace(self, box=self.box - self.to_pixels @ place)

    def _prominent(self, weighted: Array, reach: float) -> tuple[Array, Array]:
        found = []
        for _, image, step in self._maps(weighted, reach):
            flat = self._masked(image, step).ravel()
            cells = np.flatnonzero(
                (flat >= PROMINENT * flat.max()) | (flat <= PROMINENT * flat.min())
            )
            places = self._places(cells, len(image), step) @ self.to_pixels.T
            found.append((places, flat[cells]))
        positions, heights = map(np.concatenate, zip(*found, strict=True))
        return positions, heights

    def _maps(self, weighted: Array, reach: float) -> Iterator[tuple[float, Array, float]]:
        """Each taper, its map, and the map's pixel."""
        for taper in (taper for taper in TAPERS if taper < reach / 2):
            step = math.hypot(1, taper) / SAMPLING
            side = 2 * next_fast_len(math.ceil(reach / step), real=True)
            tapered = weighted * self._tapering(taper)
            yield taper, rough_map(self.uv * np.float32(step), tapered, side), step

    def _masked(self, image: Array, step: float) -> Array:
        if not np.isfinite(self.box).any():
            return image
        places = self._places(np.arange(image.size), len(image), step)
        return image * self._allowed(places, step).reshape(image.shape)

    def _tapering(self, taper: float) -> Array:
        exponent = -2 * (np.pi * taper / FWHM_PER_SIGMA) ** 2 * np.square(self.uv).sum(axis=0)
        shares = np.exp(np.maximum(exponent - exponent.max(), -20))
        return shares / np.float32(math.sqrt(self.weights @ shares**2) + 1e-18)

    def _allowed(self, places: Array, step: float) -> Array:
        positions, slack = places @ self.to_pixels.T, step * np.abs(self.to_pixels).sum(axis=1) / 2
        return ((positions >= self.box[0] - slack) & (positions <= self.box[1] + slack)).all(axis=1)

    @staticmethod
    def _places(cells: Array, side: int, step: float) -> Array:
        return step * ((np.column_stack(np.divmod(cells, side)) + side // 2) % side - side // 2)


def _variance(image: Array) -> float:
    return float(np.square(image[::SPARSE, ::SPARSE]).mean(dtype=float))
