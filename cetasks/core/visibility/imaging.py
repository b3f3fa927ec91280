"""Finding emission in dirty maps. Places and radii are counted in beams.

The maps are quick and rough: two pixels to a beam, and no gridding kernel. They only nominate
peaks. A sidelobe of a snapshot may be nine tenths as high as its source, so the nominees are then
measured by direct transform. Tapered maps do the same for extended emission.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.visibility.detection import NO_PEAK, Peak, Region
from cetasks.core.visibility.fourier import brightness_at, rough_map, shifted

# The maps, in beams. Chosen for speed; `uv_far_knot` and `uv_detection` judge a change.
SAMPLING = 2.0  # pixels to a beam: a peak between pixels keeps at least 70 % of its height
WIDEST = 512.0  # half the side of the widest map, which then has 2048 pixels
FURTHEST = 3 * WIDEST  # with a ring of such maps; averaging seldom leaves anything further out
OUTLIER_FIELD = 24.0  # half the side of a map about a distant source: it holds the widest taper
TAPERS = 0.0, 3.0, 9.0  # FWHM: a source of any size between them keeps 85 % of its significance
SPARSE = 3  # every third pixel is enough for a map's variance

# Which pixels are looked at more closely. Chosen, not measured.
PROMINENT = 0.5  # of a map's highest peak: lower places are mostly its sidelobes
CONTENDER = 0.7  # of the highest: what a peak between pixels keeps, and so could still win
INNER = 64, 256  # sides in pixels of inner squares, where a lower peak is already significant
MOST_NOMINEES, NOMINEE_BUDGET = 32, 200_000  # of a map; and times its visibilities, for speed


@dataclass(frozen=True)
class Imager:
    """`uv` (2, n) is in cycles a beam. Maps have the unit of the noise of a value of weight one.

    `to_pixels` turns places into those of the search, which must lie between the rows of `box`.
    `outlier_fields` are places of emission that a map about the origin would not reach. Methods
    take the data as `weighted` (n,): weights times values.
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

    def peaks(
        self, weighted: Array, signs: tuple[int, ...] = (1,), reach: float = WIDEST
    ) -> list[Peak]:
        """The highest peaks within `reach`, or just beyond. A sign of -1 gives troughs."""
        found = []
        for taper, tapered, image, step in self._maps(weighted, reach):
            for sign in signs:
                found += self._summits(tapered, image, step, taper, sign, np.zeros(2))
        return found

    def beyond(self, weighted: Array) -> Peak:
        """The highest peak in the ring of maps around the widest."""
        found = [NO_PEAK]
        for middle in 2 * WIDEST * _AROUND:
            if self._allowed(middle[0], middle[1], 2 * WIDEST):
                about = self._about(middle)
                moved = shifted(weighted, self.uv, middle)
                taper, tapered, image, step = next(about._maps(moved, WIDEST))
                found += about._summits(tapered, image, step, taper, 1, middle)
        return max(found, key=lambda peak: peak.height)

    def prominent(self, weighted: Array, radius: float) -> tuple[Array, Array]:
        """The search's positions and heights of the peaks and troughs within about `radius`."""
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

    def _summits(
        self, tapered: Array, image: Array, step: float, taper: float, sign: int, middle: Array
    ) -> list[Peak]:
        """The nominees of one map about `middle`, each measured at its summit."""
        side, masked = len(image), self._masked(image, step)
        variance = float(np.square(image[::SPARSE, ::SPARSE]).mean(dtype=float))
        most = int(np.clip(NOMINEE_BUDGET // len(tapered), 1, MOST_NOMINEES)) if not taper else 1
        cells = [_local_maxima(masked, sign, most)]
        for inner in (inner for inner in INNER if inner < side and not middle.any()):
            offsets = _offsets(inner)
            cells.append(offsets[_local_maxima(masked[np.ix_(offsets, offsets)], sign, 1)] % side)
        i, j = np.unique(np.vstack(cells), axis=0).T
        rough, curvature = sign * image[i, j], FWHM_PER_SIGMA**2 / (1 + taper**2)
        places = step * np.column_stack([_offsets(side)[i], _offsets(side)[j]])
        # A Gaussian's log is a parabola, whose slope is that between the pixels on either side.
        sides = sign * image[(i + _CROSS[0]) % side, (j + _CROSS[1]) % side]
        logs = np.log(np.maximum(sides, 0.05 * rough))
        places += np.clip((logs[:2] - logs[2:]).T / (2 * step * curvature), -step / 2, step / 2)
        heights = sign * brightness_at(places, self.uv, tapered)
        region = Region.of(self.box, self.to_pixels)
        # On many data, a peak that is no more than noise is not worth a second look.
        least = region.noise_peak(WIDEST) * variance * (len(tapered) > NOMINEE_BUDGET)
        if (
            rough.max(initial=0) ** 2 > least
            and heights[top := rough.argmax()] < CONTENDER * rough[top]
        ):
            # What lies outside a map is folded into it, so every place that folds here is tried.
            others = places[top] + side * step * _AROUND
            others = others[self._allowed(others[:, 0], others[:, 1], step)]
            places = np.vstack([places, others])
            heights = np.append(heights, sign * brightness_at(others, self.uv, tapered))
        return [
            Peak(place, sign * height, variance, taper, region.threshold(math.hypot(*place)))
            for place, height in zip(middle + places, heights.tolist(), strict=True)
            if height > 0
        ]

    def _about(self, place: Array) -> Imager:
        return replace(self, box=self.box - self.to_pixels @ place)

    def _prominent(self, weighted: Array, reach: float) -> tuple[Array, Array]:
        found = []
        for _, _, image, step in self._maps(weighted, reach):
            flat = self._masked(image, step).ravel()
            cells = np.flatnonzero(
                (flat >= PROMINENT * flat.max()) | (flat <= PROMINENT * flat.min())
            )
            places = step * _offsets(len(image))[np.column_stack(np.divmod(cells, len(image)))]
            found.append((places @ self.to_pixels.T, flat[cells]))
        positions, heights = map(np.concatenate, zip(*found, strict=True))
        return positions, heights

    def _maps(self, weighted: Array, reach: float) -> Iterator[tuple[float, Array, Array, float]]:
        """Each taper, the data under it, their map out to `reach`, and the map's pixel."""
        for taper in (taper for taper in TAPERS if taper < reach / 2):
            step = math.hypot(1, taper) / SAMPLING
            side = 2 * next_fast_len(math.ceil(reach / step), real=True)
            tapered = weighted * self._tapering(taper)
            yield taper, tapered, rough_map(self.uv * np.float32(step), tapered, side), step

    def _masked(self, image: Array, step: float) -> Array:
        if not np.isfinite(self.box).any():
            return image
        axis = (step * _offsets(len(image))).astype(np.float32)
        return image * self._allowed(axis[:, None], axis, step)

    def _tapering(self, taper: float) -> Array:
        exponent = -2 * (np.pi * taper / FWHM_PER_SIGMA) ** 2 * np.square(self.uv).sum(axis=0)
        shares = np.exp(np.maximum(exponent - exponent.max(), -20))
        return shares / np.float32(math.sqrt(self.weights @ shares**2) + 1e-18)

    def _allowed(self, x: Array, y: Array, step: float) -> Array:
        """Whether a pixel of side `step` at each place touches the box."""
        allowed = np.array(True)
        for (by_x, by_y), low, high in zip(self.to_pixels.tolist(), *self.box, strict=True):
            position, slack = by_x * x + by_y * y, step * (abs(by_x) + abs(by_y)) / 2
            allowed = allowed & (position >= low - slack) & (position <= high + slack)
        return allowed


_AROUND = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)]) - 1
_CROSS = np.array([[1, 0, -1, 0], [0, 1, 0, -1]])[..., None]


def _offsets(side: int) -> Array:
    """Each pixel's offset from the origin, along an axis of a wrapped map."""
    return (np.arange(side) + side // 2) % side - side // 2


def _local_maxima(image: Array, sign: int, most: int) -> Array:
    """Rows of indices of up to `most` of the highest local maxima of `sign` times a wrapped map."""
    side, ends = len(image), image.max(axis=1) if sign > 0 else -image.min(axis=1)
    least = max(CONTENDER * ends.max(), 1e-30)
    rows = np.flatnonzero(ends >= least)
    i, j = np.nonzero(sign * image[rows] >= least)
    i = rows[i]
    heights = sign * image[i, j]
    around = sign * image[(i + _CROSS[0]) % side, (j + _CROSS[1]) % side]
    summits = np.flatnonzero(heights >= around.max(axis=0))
    return np.column_stack([i, j])[summits[np.argsort(-heights[summits])[:most]]]
