"""Checks on a fit's residual: emission that is left, and a zero level that is wrong.

`measure/image/warnings.py` puts what is found here into words.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.image.automatic.evidence import MOST_MODEL_ERROR, UNEXPLAINED
from cetasks.core.image.finding.emission import extreme
from cetasks.core.image.fitting.footprint import around
from cetasks.core.image.noise.artefacts import peaks_above
from cetasks.core.image.noise.background import NOISELESS, Background
from cetasks.core.image.noise.thermal import robust_deviation
from cetasks.core.image.normalised import CLEAR_OF_TROUGHS
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    covariances,
    squared_distance,
    window_between,
)

# These decide only what is warned of. They were chosen, not measured.
RING = 2.5, 4.5  # a component's own sigmas, between which its zero level is taken
LEVEL_SIGMAS = 5.0  # a level must be this sure, with up to hundreds of components tested
LEVEL_SHARE = 0.02  # of the peak: it changes a fitted flux by some four times as much
PEDESTAL = 0.5  # of a component's peak: a source that it leaves this high is not what it fitted
LOCAL_BEAMS = 5  # around a place, over which the residual gives the noise there
DEEPEST_ARTEFACT = 0.05  # of the peak: a cleaned map's troughs are well under this


@dataclass(frozen=True)
class Peaks:
    """Peaks, highest first: their pixels (n, 2), and heights (n,) in image units and in sigmas."""

    places: Array
    values: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.values)


class Diagnostics:
    """What the residual of a solution with n components shows. Pixels count in the selection.

    - `emission`: significant peaks that are left, beyond any artefact or model error.
    - `artefacts`: significant peaks that are no higher than the map's artefacts.
    - `other_sign`: troughs too deep for artefacts, which `ncomp='auto'` was not allowed to fit.
    - `under_peak` (n,): which components lie under a compact peak that is left.
    - `zero_levels` (n,): the level around each component over its peak, or zero if insignificant.
    - `background`: the noise model by which the peaks were judged.
    """

    def __init__(self, solution: Solution, automatic: bool) -> None:
        self._image, self.background = solution.image, solution.background
        self._gaussians = self._image.space.gaussians(solution.model.params)
        self._residual = self._image.residual(solution.model)
        self.zero_levels = self._zero_levels()
        self.emission, self.artefacts = self._peaks_left()
        self.under_peak = self._under_peak() & (not automatic)
        self.other_sign = self._other_sign(automatic)

    def _peaks_left(self) -> tuple[Peaks, Peaks]:
        places, sigmas = self._significant_peaks()
        if len(places) and not self.background.is_measured:
            self.background = Background(self._image)  # they may lie where the noise is higher
            places, sigmas = self._significant_peaks()
        background, image = self.background, self._image
        x, y = places.T
        sure = sigmas > UNEXPLAINED * background.artefacts.at(x, y) if len(x) else sigmas > 0
        # No error in the noise model may hide the highest peak, so it is also judged on its own.
        top = np.array(extreme(self._residual, image.sign))
        is_top = (places == top).all(axis=1)
        if not (sure & is_top).any() and (local := self._local_sigmas(top)):
            places, sigmas = np.vstack([top, places[~is_top]]), np.append(local, sigmas[~is_top])
            sure = np.append(True, sure[~is_top])
        x, y = places.T
        values, lowest = self._residual[x, y], UNEXPLAINED * background.detection_threshold
        beyond_misfit = np.abs(values) > lowest * MOST_MODEL_ERROR * np.abs(image.plane[x, y])
        emission, artefacts = (
            Peaks(places[chosen], values[chosen] * image.scale, sigmas[chosen])
            for chosen in (beyond_misfit & sure, beyond_misfit & ~sure)
        )
        return emission, artefacts

    def _local_sigmas(self, pixel: Array) -> float:
        """A peak's height over the residual's own scatter around it; zero unless it is clear."""
        reach = LOCAL_BEAMS * FWHM_PER_SIGMA * np.sqrt(self._image.resolution.diagonal())
        value = self._residual[tuple(pixel)]
        near = self._residual[window_between(pixel - reach, pixel + reach, self._residual.shape)]
        if abs(value) < max(NOISELESS, -CLEAR_OF_TROUGHS * np.nanmin(near * np.sign(value))):
            return 0.0
        sigmas = abs(value - np.nanmedian(near)) / max(robust_deviation(near), NOISELESS)
        return sigmas if sigmas > UNEXPLAINED * self.background.detection_threshold else 0.0

    def _significant_peaks(self) -> tuple[Array, Array]:
        sigmas = self.background.in_sigmas(self._residual)
        if not self._image.sign:
            np.abs(sigmas, out=sigmas)
        return peaks_above(sigmas, UNEXPLAINED * self.background.detection_threshold)

    def _other_sign(self, automatic: bool) -> Peaks:
        image, background = self._image, self.background
        if not automatic or not image.sign or image.bounded_sign:
            return Peaks(np.empty((0, 2), int), np.empty(0), np.empty(0))
        lowest = UNEXPLAINED * background.detection_threshold
        places, sigmas = peaks_above(-background.in_sigmas(image.plane), lowest)
        values = image.plane[tuple(places.T)]
        deep = np.abs(values) > DEEPEST_ARTEFACT
        return Peaks(places[deep], values[deep] * image.scale, sigmas[deep])

    def _under_peak(self) -> Array:
        """Which components have one of the peaks inside their half maximum, rising well above."""
        peaks, found = self.emission, np.zeros(len(self._gaussians), bool)
        for row, gaussian in enumerate(self._gaussians):
            dx, dy = (peaks.places - gaussian[CENTRE]).T
            inside = squared_distance(dx, dy, covariances(gaussian)) < (FWHM_PER_SIGMA / 2) ** 2
            heights = np.abs(peaks.values[inside]) / self._image.scale
            found[row] = (heights > PEDESTAL * abs(gaussian[PEAK])).any()
        return found

    def _zero_levels(self) -> Array:
        """The median of the residual in a ring around each component, if it is significant."""
        levels, area = np.zeros(len(self._gaussians)), self.background.noise.area
        for row, gaussian in enumerate(self._gaussians):
            window, distances = around(gaussian, RING[1], self._residual.shape)
            ring = (distances > RING[0] ** 2) & (distances < RING[1] ** 2)
            ring &= np.isfinite(self._residual[window])
            if not ring.any() or not gaussian[PEAK]:
                continue
            values = self._residual[window][ring]
            level = float(np.median(values))  # a neighbour on one side does not move it
            if abs(level) < LEVEL_SHARE * abs(gaussian[PEAK]):
                continue
            patches = max(len(values) * window[0].step * window[1].step / area, 1)
            thermal = min(
                self.background.thermal(window)[ring].mean(), self._noise_from_differences(gaussian)
            )
            scatter = max(thermal, values.std())
            if abs(level) > LEVEL_SIGMAS * scatter / math.sqrt(patches):
                levels[row] = level / gaussian[PEAK]
        return levels

    def _noise_from_differences(self, gaussian: Array) -> float:
        """The noise from differences across a beam, which a wide bowl does not inflate."""
        resolution = self._image.resolution
        lags = np.ceil(FWHM_PER_SIGMA * np.sqrt(resolution.diagonal())).astype(int)
        centre, reach = gaussian[CENTRE], LOCAL_BEAMS * lags
        near = self._residual[window_between(centre - reach, centre + reach, self._residual.shape)]
        steps = near[lags[0] :] - near[: -lags[0]], near[:, lags[1] :] - near[:, : -lags[1]]
        deviation = robust_deviation(np.concatenate([step.ravel() for step in steps]))
        correlation = self.background.noise.correlation + 1e-6 * np.eye(2)
        autocorrelation = np.exp(-0.5 * lags**2 * np.linalg.inv(correlation).diagonal()).mean()
        return deviation / math.sqrt(2 * (1 - autocorrelation)) or math.inf
