"""What a component is worth on a map: the chi-squared it removes, in independent patches of noise.

The variance at a place has three parts: the thermal noise there, or the artefacts if they are
higher, and a share of the map's brightness for the source not being a sum of Gaussians.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cetasks.core.image.finding.islands import Island
from cetasks.core.image.fitting.covariance import sandwich
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.noise.background import NOISELESS, Background
from cetasks.core.image.noise.thermal import Noise, area_of_pattern
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import COLUMNS, Array, render, shifted
from cetasks.core.model.space import Model, Space
from cetasks.core.search.order import Step

UNEXPLAINED = 1.5  # times the lowest significant peak: surely worth a component, if one can be had
MOST_MODEL_ERROR = 0.02  # of the brightness; a larger misfit is a missing component
# A source that is no sum of Gaussians always has a little more to give. With no clear peak left,
# a component must earn this many penalties, or the search's luck would decide the number.
REFINEMENT = 2.0
# The allowance can hide a bright knot within a beam of the core. Such a knot accounts for most of
# what is left, whereas one more term for a shape that is no Gaussian accounts for a part.
SHARPER = 2.0  # the fall in the residual's power that shows it
MODEL_ERRORS = MOST_MODEL_ERROR / 2 ** np.arange(0, 8, 0.25)  # the shares that are tried
CLEAR_MODEL_ERROR = 9.0  # twice the log likelihood that a share must gain: three sigmas
TELLING = 0.1  # of the noise's variance: a fainter pixel says nothing of the model error
MOST_CORRECTION = 1.5  # of a noise level; more would be misfit, not absorbed noise
CROWDED = 0.25  # share of the map in one island, from which the noise is measured on the residual
# In a map of few beams the fit absorbs noise: this much for each free value, in patches.
ABSORBED_EACH, MOST_ABSORBED = 0.6, 0.7
SLIGHTLY_ABSORBED = 0.03  # less than this share is ignored, and more is worked out in full
DOUBT = 4.0  # variance added to a noise level, over its degrees of freedom


class _Measured(NamedTuple):
    model: Model
    residual: Array
    noise: Noise
    model_error: float


class ImageEvidence:
    """Models count their positions from the island's corner. `plane` is the island's pixels."""

    def __init__(
        self,
        image: NormalisedImage,
        background: Background,
        island: Island,
        plane: Array,
        space: Space,
    ) -> None:
        self._image, self._background, self._island = image, background, island
        self._plane, self._space = plane, space
        self._relative = background.relative(island.window)
        self._artefacts = background.artefacts.over(island.window)
        self.penalty = background.penalty
        self._before, self._unexplained, self._quiet_level = plane, True, 0.0
        self._last: _Measured | None = None

    def assess(self, model: Model) -> Step:
        _, residual, noise, _ = self._measured(model)
        variance, thermal = (
            self._variance(model, self.allowance(model)),
            noise.sigma * self._relative,
        )
        highest = self._background.detection_threshold
        worst = float(np.fmax.reduce(np.abs(residual) / thermal, axis=None))
        weighted, before = (np.nan_to_num(r / np.sqrt(variance)) for r in (residual, self._before))
        misfit = float(np.square(weighted, dtype=float).sum())
        removed = float(np.square(before, dtype=float).sum()) - misfit
        sign, self._before = self._image.sign, residual
        left = (weighted * sign if sign else np.abs(weighted)).max()
        if self.allowance(model) and not self._unexplained:
            removed /= REFINEMENT
        self._unexplained = bool(left > UNEXPLAINED * highest)
        # In a map of few beams, a component on noise lowers the level that it is judged by.
        level = noise.sigma**2 * noise.area
        removed *= min(level / (self._quiet_level or level), 1)
        self._quiet_level = level if worst < highest else 0.0
        return Step(
            model,
            removed / area_of_pattern(before - weighted, noise, self._image.resolution),
            worst < highest,
            self._unexplained,
            misfit / noise.area_under(self._image.resolution),
            Moments.of(residual).row(len(model), self._image.scale),
        )

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        """A search's weights are one where the variance is least."""
        variance = self._variance(step.model, self.allowance(step.model)).min()
        noise = self._measured(step.model).noise
        return costs / variance / noise.area_under(self._image.resolution)

    def is_sharper(self, grown: Model, model: Model) -> bool:
        """Whether one more component removes most of the residual."""
        had, left = self._powers(self._variance(model, 0.0), model, grown)
        area = self._measured(grown).noise.area_under(self._image.resolution)
        return had > SHARPER * left and had - left > self.penalty * area

    def is_no_worse(self, grown: Model, model: Model) -> bool:
        """With the allowance, and so in the faint parts."""
        had, left = self._powers(self._variance(model, self.allowance(model)), model, grown)
        return left <= had

    def _powers(self, variance: Array, *models: Model) -> list[float]:
        residuals = (self._measured(model).residual for model in models)
        return [float(np.nansum(np.square(one, dtype=float) / variance)) for one in residuals]

    def largest_miss(self, model: Model) -> float:
        """The largest residual, as a share of the island's peak."""
        return float(
            np.nanmax(np.abs(self._measured(model).residual)) / np.nanmax(np.abs(self._plane))
        )

    def model_error(self, model: Model) -> float:
        return self._measured(model).model_error

    def allowance(self, model: Model) -> float:
        """The model error that is allowed for in counting components.

        The measured one shrinks with every component, so that each would earn the next its place.
        """
        return MOST_MODEL_ERROR if self.model_error(model) else 0.0

    def weights(self, model: Model, allowance: float) -> Array:
        """For the search, so that it seeks what the evidence would pay for. One at most."""
        variance = self._variance(model, allowance)
        return variance.min() / variance

    def last_weights(self, model: Model, allowance: float) -> Array:
        """For the last polish. Artefacts are sparse, so they make no pixel less useful."""
        misfit = allowance * np.nan_to_num(self._plane)
        variance = (self._measured(model).noise.sigma * self._relative) ** 2 + misfit**2
        return variance.min() / variance

    def _variance(self, model: Model, share: float) -> Array:
        noise = self._measured(model).noise
        floor = self._artefacts * self._background.noise.sigma / math.sqrt(self.penalty)
        misfit = share * np.nan_to_num(self._plane)
        return (np.maximum(noise.sigma, floor) * self._relative) ** 2 + misfit**2

    def _measured(self, model: Model) -> _Measured:
        if self._last is None or self._last.model is not model:
            gaussians = self._space.gaussians(model.params)
            drawn = render(gaussians, self._plane.shape, 0.0, self._plane.dtype)
            residual, noise = self._plane - drawn - model.offset, self._noise(model, gaussians)
            self._last = _Measured(model, residual, noise, self._model_error(residual, noise))
        return self._last

    def _model_error(self, residual: Array, noise: Noise) -> float:
        """The most likely share of the map's brightness, if it is clearly not zero."""
        resolution = self._image.resolution
        x, y = np.maximum(np.linalg.inv(resolution).diagonal() ** -0.5, 1).astype(int)
        thermal = noise.sigma * self._relative[::x, ::y]
        misses, heights = (
            np.square(a[::x, ::y] / thermal, dtype=float) for a in (residual, self._plane)
        )
        bright = np.isfinite(misses) & (heights * MOST_MODEL_ERROR**2 > TELLING)
        misses, variances = misses[bright], 1 + MODEL_ERRORS[:, None] ** 2 * heights[bright]
        gains = (misses - misses / variances - np.log(variances)).sum(axis=1)
        clear = gains.max() * x * y / noise.area_under(resolution) > CLEAR_MODEL_ERROR
        return float(MODEL_ERRORS[gains.argmax()]) if clear else 0.0

    def _noise(self, model: Model, gaussians: Array) -> Noise:
        image, background = self._image, self._background
        noise, around = background.noise, image.surroundings
        if not background.is_even or self._plane.size < CROWDED * around.size:
            return noise
        share = COLUMNS * len(model) / np.count_nonzero(np.isfinite(around))
        filled = not background.is_mostly_sky or noise.sigma < NOISELESS
        if filled or share * noise.area > SLIGHTLY_ABSORBED:
            gaussians = shifted(gaussians, self._island.corner)
            drawn = render(shifted(gaussians, image.problem.inset), around.shape, model.offset)
            noise = Noise.measure(around - drawn, image.resolution)
            absorbed = min(
                ABSORBED_EACH * share * noise.area_under(image.resolution), MOST_ABSORBED
            )
            noise = Noise(noise.sigma / math.sqrt(1 - absorbed), noise.correlation)
            if absorbed > 2 * SLIGHTLY_ABSORBED and image.problem.beam is not None:
                params = image.space.params(gaussians, model.guess_ids)
                noise = self._corrected(replace(model, params=params), noise)
        return Noise(max(image.problem.rms or noise.sigma, background.least), noise.correlation)

    def _corrected(self, model: Model, rough: Noise) -> Noise:
        """In a map of few beams the share is worked out in full, and the doubt in it added."""
        exact = sandwich(self._image, model, None)
        if exact.looks_white:
            return rough
        correlation = exact.widths.max() * self._image.resolution
        noise = Noise(min(exact.sigmas.min(), MOST_CORRECTION * rough.sigma), correlation)
        freedom = 2 * np.count_nonzero(np.isfinite(self._image.surroundings)) / noise.area
        return Noise(noise.sigma * math.sqrt(1 + min(DOUBT / freedom, 1)), correlation)
