"""How many components: an information criterion that counts beams and allows for a floor.

Each added component earns the chi-squared it removes, counted in independent patches of noise, and
pays a penalty that a noise peak would rarely earn. While the residual is not noise, the variance
near the core includes a floor for the limited dynamic range of a CLEAN map.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cetasks.core.image import emission
from cetasks.core.image.covariance import sandwich
from cetasks.core.image.noise import Noise, gain, rise_outwards, threshold
from cetasks.core.image.objectives import log_objective, moments
from cetasks.core.image.problem import Report
from cetasks.core.image.scaled import Scene
from cetasks.core.model.gaussians import (
    FWHM_PER_SIGMA,
    Array,
    render,
    shifted,
    squared_distance,
    window_between,
)
from cetasks.core.model.space import Model
from cetasks.core.search import moves
from cetasks.core.search.hybrid import Search

DOUBT = 4.0  # variance added to a noise level, over its degrees of freedom
FLOOR = 1.3e-3  # of the peak, at the core
FLOOR_REACH = 15.0  # beams from the core at which the floor has halved
ROUNDING = 1e-6  # of the peak: what float32 pixels can tell
SHAPE_PENALTY = 6.0  # what the freedom of its shape earns a noise peak
COINCIDENT = 0.995  # overlap


@dataclass(frozen=True)
class Step:
    """One number of components. `earned` is the chi-squared its last component removed."""

    model: Model
    earned: float
    noise: Noise
    is_noise: bool
    unexplained: bool
    row: dict[str, float]


class Judge:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._peak_sigmas = threshold(scene.tiles.count, scene.noise.correlation, 0.005)
        searched = threshold(scene.tiles.count, scene.resolution, 0.02)
        self.penalty = searched**2 + SHAPE_PENALTY

    def scan(self, fits: Iterable[Model], automatic: bool, report: Report) -> Step:
        """The best of the fits, which come in rising order; `automatic` stops when it is known."""
        steps: list[Step] = []
        criteria: list[float] = []
        before, rss, reason = self._scene.plane, math.inf, ""
        for model in fits:
            residual = self._scene.residual(model)
            steps.append(self._assess(model, residual, before, rss))
            before, rss = residual, steps[-1].row["rss"] / self._scene.scale**2
            criteria.append(criteria[-1] + self.penalty - steps[-1].earned if criteria else 0.0)
            futile = len(steps) - 1 - int(np.argmin(criteria))
            reason = self._reason_to_stop(steps[-1], futile) if automatic else ""
            if reason:
                break
        best = steps[int(np.argmin(criteria))]
        beams = self._scene.tiles.count / best.noise.area_under(self._scene.resolution)
        misfit = beams * (best.row["rms"] / self._scene.scale / best.noise.sigma) ** 2
        level = misfit + self.penalty * len(best.model) - min(criteria)
        report.record["scan"] = [
            {"ncomp": len(step.model), **step.row, "criterion": level + criterion}
            for step, criterion in zip(steps, criteria, strict=True)
        ]
        if automatic and not reason:
            count = len(steps[-1].model)
            has_room = self._scene.tiles.count >= 6 * (count + 1)
            reason = f"it reached maxcomp={count}" if has_room else "the pixels allow no more"
            report.warnings.append(
                f"The scan stopped because {reason}; there may be more components."
            )
        if (rise := rise_outwards(before, best.noise.area)) > 1.6:
            report.warnings.append(
                f"The noise rises {rise:.1f} times towards the edge, and the choice of components "
                "takes it to be even: it may fit noise there and miss sources. Choose components "
                "on the map before its primary-beam correction, or in a smaller region."
            )
        reason = reason or "the range asked for is done"
        report.record["stop_reason"] = reason
        report.notes.append(
            f"Chose {len(best.model)} components. The scan stopped because {reason}."
        )
        return best

    def prune(self, search: Search, step: Step, fewest: int, report: Report) -> Model:
        """Without the components that coincide with another or are consistent with zero."""
        model, space = step.model, search.space
        while len(model) > fewest:
            gaussians = space.gaussians(model.params)
            costs = moves.removal_costs(search.samples, space, model)
            variance = self._variance(step.noise, step.is_noise, *gaussians[:, 1:3].T)
            worth = costs / variance / step.noise.area_under(self._scene.resolution)
            twins = np.isfinite(costs) & (moves.likeness(gaussians).max(axis=1) > COINCIDENT)
            row = int(np.where(twins, -1 / (1 + worth), worth).argmin())
            if not twins[row] and worth[row] > 0.25 * self.penalty:
                break
            why = "coincided with another" if twins[row] else "was consistent with zero"
            report.notes.append(f"Dropped a component that {why}.")
            model = search.remove(model, row)
        return model

    def _reason_to_stop(self, step: Step, futile: int) -> str:
        if futile >= 1 and step.is_noise:
            return "the residual is noise, and one more component was not significant"
        if futile >= 2 and not step.unexplained:
            return "two more components were not significant above the map's dynamic-range floor"
        return "five more components were not significant" if futile >= 5 else ""

    def _assess(self, model: Model, residual: Array, before: Array, rss_before: float) -> Step:
        scene = self._scene
        second, fourth = moments(residual)
        noise = self._noise(model)
        worst = emission.extreme(residual, 0)
        is_noise = bool(abs(residual[worst]) < self._peak_sigmas * noise.sigma)
        change = np.nan_to_num(before - residual, copy=False)
        place = np.array(emission.extreme(change, 0))
        variance = self._variance(noise, is_noise, *place) * self._area(change, place, noise)
        rss, mean = second * scene.tiles.count, float(np.nanmean(residual))
        row = {
            "rss": rss * scene.scale**2,
            "sprod_sixth_root": math.exp(log_objective("sprod", second, fourth) / 6) * scene.scale,
            "mean": mean * scene.scale,
            "std": math.sqrt(max(second - mean**2, 0)) * scene.scale,
            "rms": math.sqrt(second) * scene.scale,
            "max": abs(float(residual[worst])) * scene.scale,
        }
        x, y = np.nonzero(residual * (scene.sign or np.sign(residual)) > 7 * noise.sigma)
        unexplained = bool((residual[x, y] ** 2 > 7**2 * self._variance(noise, False, x, y)).any())
        return Step(model, float((rss_before - rss) / variance), noise, is_noise, unexplained, row)

    def _noise(self, model: Model) -> Noise:
        scene, noise = self._scene, self._scene.noise
        around = scene.surroundings
        share = 6 * len(model) / np.count_nonzero(np.isfinite(around))
        if share * noise.area > 0.03 or noise.sigma < 1e-4:
            fitted = shifted(scene.space.gaussians(model.params), scene.problem.inset)
            noise = Noise.measure(
                around - render(fitted, around.shape, model.offset), scene.resolution
            )
            # The fit has absorbed about this share of the noise.
            absorbed = min(0.6 * share * noise.area_under(scene.resolution), 0.7)
            noise = Noise(noise.sigma / math.sqrt(1 - absorbed), noise.correlation)
            if absorbed > 0.05 and scene.problem.beam is not None:
                noise = self._corrected(model, noise)
        return Noise(max(scene.problem.rms or noise.sigma, ROUNDING), noise.correlation)

    def _corrected(self, model: Model, rough: Noise) -> Noise:
        """In a map of few beams the share is worked out in full, and the doubt in it added."""
        exact = sandwich(self._scene, model, None)
        if exact.looks_white:
            return rough
        correlation = exact.widths.max() * self._scene.resolution
        noise = Noise(min(exact.sigmas.min(), 1.5 * rough.sigma), correlation)
        freedom = 2 * np.count_nonzero(np.isfinite(self._scene.surroundings)) / noise.area
        return Noise(noise.sigma * math.sqrt(1 + min(DOUBT / freedom, 1)), correlation)

    def _variance(self, noise: Noise, is_noise: bool, x: Array, y: Array) -> Array:
        core = self._scene.strongest
        distance = squared_distance(x - core[1], y - core[2], self._scene.resolution)
        floor = FLOOR / (1 + distance / (FLOOR_REACH * FWHM_PER_SIGMA) ** 2)
        return noise.sigma**2 + (0 if is_noise else 1) * floor**2

    def _area(self, change: Array, place: Array, noise: Noise) -> float:
        """How many pixels of noise vary as one under the pattern `change`."""
        reach = 10 * np.sqrt(self._scene.resolution.diagonal())
        patch = change[window_between(place - reach, place + reach, change.shape)]
        power = np.abs(np.fft.fft2(patch.astype(np.float64))) ** 2 + 1e-300
        area = noise.area * float(
            (power * gain(patch.shape, noise.correlation)).sum() / power.sum()
        )
        return max(area, 0.4 * noise.area_under(self._scene.resolution), 1.0)
