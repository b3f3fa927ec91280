"""Checks on a residual: emission left, a wrong zero level, sources cut by an edge."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cetasks.core.image.automatic.evidence import MOST_MODEL_ERROR, UNEXPLAINED
from cetasks.core.image.noise.artefacts import peaks_above
from cetasks.core.image.noise.background import Background
from cetasks.core.image.noise.thermal import robust_deviation
from cetasks.core.image.solution import Solution
from cetasks.core.model.gaussians import (
    CENTRE,
    FWHM_PER_SIGMA,
    PEAK,
    Array,
    Window,
    X,
    Y,
    covariances,
    extents,
    squared_distance,
    window_between,
)

RING = 2.5, 4.5  # a component's own sigmas, between which its zero level is taken
LEVEL_SIGMAS = 5.0  # a level must be this sure, with up to hundreds of components tested
LEVEL_SHARE = 0.02  # of the peak: it changes a fitted flux by some four times as much
PEDESTAL = 0.5  # of a component's peak: a source that it leaves this high is not what it fitted
LAG_BEAMS, ROUGHNESS_LAGS = 1.0, 5  # the step of those differences, and how far they are taken
DEEPEST_ARTEFACT = 0.05  # of the peak: a cleaned map's troughs are well under this
MOST_SAMPLES = 100  # along a window's side


@dataclass(frozen=True)
class Peaks:
    """Peaks of the residual, highest first: pixels, values in image units, and local sigmas."""

    places: Array
    values: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.values)


class Diagnostics:
    def __init__(self, solution: Solution) -> None:
        self._image, self._background = solution.image, solution.background
        self._gaussians = self._image.space.gaussians(solution.model.params)
        self._residual = self._image.residual(solution.model)

    def peaks_left(self) -> tuple[Peaks, Peaks]:
        """Those that are surely emission, and those that artefacts could have made."""
        background = self._background
        places, sigmas = self._peaks(background)
        if len(places) and not background.is_measured:
            background = Background(self._image)  # they may lie where the noise is higher
            places, sigmas = self._peaks(background)
        x, y = places.T
        values, lowest = self._residual[x, y], UNEXPLAINED * background.detection_threshold
        beyond_misfit = np.abs(values) > lowest * MOST_MODEL_ERROR * np.abs(self._image.plane[x, y])
        floor = UNEXPLAINED * background.artefacts.at(x, y) if len(places) else 0.0
        sure, doubtful = beyond_misfit & (sigmas > floor), beyond_misfit & (sigmas <= floor)
        values = values * self._image.scale
        return (
            Peaks(places[sure], values[sure], sigmas[sure]),
            Peaks(places[doubtful], values[doubtful], sigmas[doubtful]),
        )

    def other_sign(self) -> Peaks:
        """Troughs too deep for a sound map's artefacts, which no component was allowed to fit."""
        image, background = self._image, self._background
        if not image.sign or image.bounded_sign:
            return Peaks(np.empty((0, 2), int), np.empty(0), np.empty(0))
        lowest = UNEXPLAINED * background.detection_threshold
        places, sigmas = peaks_above(-background.in_sigmas(image.plane), lowest)
        values = image.plane[tuple(places.T)]
        deep = np.abs(values) > DEEPEST_ARTEFACT
        return Peaks(places[deep], values[deep] * image.scale, sigmas[deep])

    def beneath(self, peaks: Peaks) -> Array:
        """Which components have one of the peaks inside their half maximum, rising well above."""
        found = np.zeros(len(self._gaussians), bool)
        for row, gaussian in enumerate(self._gaussians):
            dx, dy = (peaks.places - gaussian[CENTRE]).T
            inside = squared_distance(dx, dy, covariances(gaussian)) < (FWHM_PER_SIGMA / 2) ** 2
            heights = np.abs(peaks.values[inside]) / self._image.scale
            found[row] = (heights > PEDESTAL * abs(gaussian[PEAK])).any()
        return found

    def zero_levels(self) -> Array:
        """The residual's level around each component over its peak; zero unless it matters."""
        levels, area = np.zeros(len(self._gaussians)), self._background.noise.area
        for row, gaussian in enumerate(self._gaussians):
            window, distances = _around(gaussian, RING[1], self._residual.shape)
            ring = (distances > RING[0] ** 2) & (distances < RING[1] ** 2)
            ring &= np.isfinite(self._residual[window])
            if not ring.any() or not gaussian[PEAK]:
                continue
            values = self._residual[window][ring]
            level = float(np.median(values))  # a neighbour on one side does not move it
            if abs(level) < LEVEL_SHARE * abs(gaussian[PEAK]):
                continue
            patches = max(len(values) * window[0].step * window[1].step / area, 1)
            thermal = min(self._background.thermal(window)[ring].mean(), self._roughness(gaussian))
            scatter = max(thermal, values.std())
            if abs(level) > LEVEL_SIGMAS * scatter / math.sqrt(patches):
                levels[row] = level / gaussian[PEAK]
        return levels

    def _roughness(self, gaussian: Array) -> float:
        """The noise from differences across a beam, which a wide bowl does not inflate."""
        resolution = self._image.resolution
        lags = np.ceil(LAG_BEAMS * FWHM_PER_SIGMA * np.sqrt(resolution.diagonal())).astype(int)
        centre, reach = gaussian[CENTRE], ROUGHNESS_LAGS * lags
        near = self._residual[window_between(centre - reach, centre + reach, self._residual.shape)]
        steps = near[lags[0] :] - near[: -lags[0]], near[:, lags[1] :] - near[:, : -lags[1]]
        deviation = robust_deviation(np.concatenate([step.ravel() for step in steps]))
        correlation = self._background.noise.correlation + 1e-6 * np.eye(2)
        autocorrelation = np.exp(-0.5 * lags**2 * np.linalg.inv(correlation).diagonal()).mean()
        return deviation / math.sqrt(2 * (1 - autocorrelation)) or math.inf

    def _peaks(self, background: Background) -> tuple[Array, Array]:
        sigmas = background.in_sigmas(self._residual)
        if not self._image.sign:
            np.abs(sigmas, out=sigmas)
        return peaks_above(sigmas, UNEXPLAINED * background.detection_threshold)


def unseen_fractions(gaussians: Array, values: Array) -> Array:
    """The share of each Gaussian's flux that lies off the plane or on its blanks."""
    shares = np.zeros(len(gaussians))
    for row, gaussian in enumerate(gaussians):
        window, distances = _around(gaussian, RING[1], values.shape)
        profile, blank = np.exp(-0.5 * distances), ~np.isfinite(values[window])
        covariance = covariances(gaussian)
        if np.linalg.eigvalsh(covariance)[0] < 1:  # a sum over pixels is then no integral
            shares[row] = profile[blank].sum() / max(profile.sum(), 1e-300)
        else:
            seen = profile[~blank].sum() * window[0].step * window[1].step
            shares[row] = 1 - seen / (2 * math.pi * math.sqrt(np.linalg.det(covariance)))
    return shares


def _around(gaussian: Array, sigmas: float, shape: tuple[int, ...]) -> tuple[Window, Array]:
    """A thinned window on a Gaussian, and each of its pixels' squared distance in sigmas."""
    low, high = extents(gaussian[None], sigmas)
    covariance = covariances(gaussian)
    finest = np.linalg.inv(covariance).diagonal() ** -0.5
    xs, ys = (
        slice(
            side.start, side.stop, max(int(min((side.stop - side.start) / MOST_SAMPLES, step)), 1)
        )
        for side, step in zip(window_between(low[0], high[0], shape), finest, strict=True)
    )
    x, y = np.ogrid[xs, ys]
    return (xs, ys), squared_distance(x - gaussian[X], y - gaussian[Y], covariance)
