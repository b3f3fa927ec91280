"""How many components: an information criterion that counts beams and allows for a floor.

Each added component earns the chi-squared it removes, counted in independent patches of noise, and
pays a penalty that a noise peak would rarely earn. While the residual is not noise, the variance
near the core includes a floor for the limited dynamic range of a CLEAN map.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from cetasks.core.image import emission
from cetasks.core.image.covariance import sandwich
from cetasks.core.image.noise import Noise, gain, rise_outwards, threshold
from cetasks.core.image.objectives import log_objective, moments
from cetasks.core.image.scaled import ScaledImage
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    Array,
    X,
    Y,
    render,
    shifted,
    squared_distance,
    window_between,
)
from cetasks.core.model.space import Model
from cetasks.core.search.order import Step, scan
from cetasks.core.search.record import ScanRow, SearchRecord

DOUBT = 4.0  # variance added to a noise level, over its degrees of freedom
FLOOR = 1.3e-3  # of the peak, at the core
FLOOR_REACH = 15.0  # beams from the core at which the floor has halved
ROUNDING = 1e-6  # of the peak: what float32 pixels can tell
SHAPE_PENALTY = 6.0  # what the freedom of its shape earns a noise peak


class ImageEvidence:
    def __init__(self, scaled: ScaledImage) -> None:
        self._scaled = scaled
        self._peak_sigmas = threshold(scaled.pixels.count, scaled.noise.correlation, 0.005)
        searched = threshold(scaled.pixels.count, scaled.resolution, 0.02)
        self.penalty = searched**2 + SHAPE_PENALTY
        self._before, self._rss = scaled.plane, math.inf

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        noise = self._noise(step.model)
        variance = self._variance(noise, step.is_noise, *gaussians[:, CENTRE].T)
        return costs / variance / noise.area_under(self._scaled.resolution)

    def choose(self, fits: Iterable[Model], automatic: bool, record: SearchRecord) -> Step:
        found = scan(fits, self, automatic)
        record.scan, reason = found.rows, found.reason
        if automatic and not reason:
            count = found.rows[-1].ncomp
            has_room = self._scaled.pixels.count >= COLUMNS * (count + 1)
            reason = f"it reached maxcomp={count}" if has_room else "the pixels allow no more"
            record.warnings.append(
                f"The scan stopped because {reason}; there may be more components."
            )
        if (rise := rise_outwards(self._before, self._noise(found.best.model).area)) > 1.6:
            record.warnings.append(
                f"The noise rises {rise:.1f} times towards the edge, and the choice of components "
                "takes it to be even: it may fit noise there and miss sources. Choose components "
                "on the map before its primary-beam correction, or in a smaller region."
            )
        record.stop_reason = reason or "the range asked for is done"
        record.notes.append(
            f"Chose {len(found.best.model)} components. The scan stopped because "
            f"{record.stop_reason}."
        )
        return found.best

    def assess(self, model: Model) -> Step:
        scaled, before, rss_before = self._scaled, self._before, self._rss
        residual = self._before = scaled.residual(model)
        second, fourth = moments(residual)
        noise = self._noise(model)
        worst = emission.extreme(residual, 0)
        is_noise = bool(abs(residual[worst]) < self._peak_sigmas * noise.sigma)
        change = np.nan_to_num(before - residual, copy=False)
        place = np.array(emission.extreme(change, 0))
        variance = self._variance(noise, is_noise, *place) * self._area(change, place, noise)
        rss, mean = second * scaled.pixels.count, float(np.nanmean(residual))
        row = {
            "rss": rss * scaled.scale**2,
            "sprod_sixth_root": math.exp(log_objective("sprod", second, fourth) / 6) * scaled.scale,
            "mean": mean * scaled.scale,
            "std": math.sqrt(max(second - mean**2, 0)) * scaled.scale,
            "rms": math.sqrt(second) * scaled.scale,
            "max": abs(float(residual[worst])) * scaled.scale,
        }
        x, y = np.nonzero(residual * (scaled.sign or np.sign(residual)) > 7 * noise.sigma)
        unexplained = bool((residual[x, y] ** 2 > 7**2 * self._variance(noise, False, x, y)).any())
        self._rss, earned = rss, float((rss_before - rss) / variance)
        misfit = rss / noise.area_under(scaled.resolution) / noise.sigma**2
        return Step(model, earned, is_noise, unexplained, misfit, ScanRow(len(model), **row))

    def _noise(self, model: Model) -> Noise:
        scaled, noise = self._scaled, self._scaled.noise
        around = scaled.surroundings
        share = 6 * len(model) / np.count_nonzero(np.isfinite(around))
        if share * noise.area > 0.03 or noise.sigma < 1e-4:
            fitted = shifted(scaled.space.gaussians(model.params), scaled.problem.inset)
            noise = Noise.measure(
                around - render(fitted, around.shape, model.offset), scaled.resolution
            )
            # The fit has absorbed about this share of the noise.
            absorbed = min(0.6 * share * noise.area_under(scaled.resolution), 0.7)
            noise = Noise(noise.sigma / math.sqrt(1 - absorbed), noise.correlation)
            if absorbed > 0.05 and scaled.problem.beam is not None:
                noise = self._corrected(model, noise)
        return Noise(max(scaled.problem.rms or noise.sigma, ROUNDING), noise.correlation)

    def _corrected(self, model: Model, rough: Noise) -> Noise:
        """In a map of few beams the share is worked out in full, and the doubt in it added."""
        exact = sandwich(self._scaled, model, None)
        if exact.looks_white:
            return rough
        correlation = exact.widths.max() * self._scaled.resolution
        noise = Noise(min(exact.sigmas.min(), 1.5 * rough.sigma), correlation)
        freedom = 2 * np.count_nonzero(np.isfinite(self._scaled.surroundings)) / noise.area
        return Noise(noise.sigma * math.sqrt(1 + min(DOUBT / freedom, 1)), correlation)

    def _variance(self, noise: Noise, is_noise: bool, x: Array, y: Array) -> Array:
        core = self._scaled.strongest
        distance = squared_distance(x - core[X], y - core[Y], self._scaled.resolution)
        floor = FLOOR / (1 + distance / (FLOOR_REACH * FWHM_PER_SIGMA) ** 2)
        return noise.sigma**2 + (0 if is_noise else 1) * floor**2

    def _area(self, change: Array, place: Array, noise: Noise) -> float:
        """How many pixels of noise vary as one under the pattern `change`."""
        reach = 10 * np.sqrt(self._scaled.resolution.diagonal())
        patch = change[window_between(place - reach, place + reach, change.shape)]
        power = np.abs(np.fft.fft2(patch.astype(np.float64))) ** 2 + 1e-300
        area = noise.area * float(
            (power * gain(patch.shape, noise.correlation)).sum() / power.sum()
        )
        return max(area, 0.4 * noise.area_under(self._scaled.resolution), 1.0)
