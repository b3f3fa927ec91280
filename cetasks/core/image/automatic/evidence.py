"""The chi-squared by which the number of components is chosen on a map.

A component is worth the fall in sum(residual^2 / variance), divided by the number of pixels over
which the noise is correlated. The variance at a pixel has a term for each kind of residual:

    variance = max(noise, artefacts / sqrt(penalty))^2 + (model error * brightness)^2

So a peak as high as the artefacts is just worth the penalty. The brightness is the data's. The
model error is for a source that is no sum of Gaussians: it is 2 % if the residual clearly grows
with the brightness, and otherwise zero. With a model error and no clear peak left, a further
component only refines the model, and its chi-squared is divided by REFINEMENT.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cetasks.core.image.finding.islands import Island
from cetasks.core.image.fitting.group import Group
from cetasks.core.image.fitting.objectives import Moments
from cetasks.core.image.noise.background import NOISELESS, Background
from cetasks.core.image.noise.residual import ResidualNoise
from cetasks.core.image.noise.thermal import Noise, area_of_pattern, beam_sigmas
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import COLUMNS, Array, render, shifted
from cetasks.core.model.space import Model, Space
from cetasks.core.search.order import Step

# These were set on the `jetmaps` and `order` benchmarks; `rules` shows what each earns.
UNEXPLAINED = 1.5  # times the detection threshold: a higher peak is surely worth a component
MOST_MODEL_ERROR = 0.02  # of the brightness; a larger misfit is a missing component
# A source that is no sum of Gaussians always has a little more to give. With no clear peak left,
# a component must remove this many penalties, or the search's luck would decide the number.
REFINEMENT = 2.0

# The maximum-likelihood model error.
MODEL_ERRORS = MOST_MODEL_ERROR / 2 ** np.arange(0, 8, 0.25)  # the fractions that are tried
CLEAR_MODEL_ERROR = 9.0  # twice the log likelihood that one must gain: three sigmas
# Of the noise's variance: a pixel that could have less says nothing of the model error (chosen).
LEAST_MODEL_VARIANCE = 0.1

# Where sources fill the map, the noise is measured on the residual. Chosen on small synthetic maps.
CROWDED = 0.25  # the share of the map in one island from which that is done
ABSORBED_EACH, MOST_ABSORBED = 0.6, 0.7  # correlation areas for each parameter; the most in all
SLIGHTLY_ABSORBED = 0.03  # a smaller share of the noise is ignored, and twice it is worked out
MOST_CORRECTION = 1.5  # of a noise level by that; more would be misfit, not absorbed noise
LEVEL_VARIANCE = 4.0  # over the degrees of freedom: the share that is added to the variance


class Residual(NamedTuple):
    """What a model leaves of an island: the pixels, their noise, and the measured model error."""

    model: Model
    values: Array
    noise: Noise
    model_error: float

    @property
    def assumed_error(self) -> float:
        """The model error that goes into the variance.

        The measured one shrinks with every component, so using it would keep adding components.
        """
        return MOST_MODEL_ERROR if self.model_error else 0.0


class ImageEvidence:
    """The `Evidence` of `core/search/order.py` for an island, whose pixels are `plane`.

    Models are in `space`, and count their positions from the island's corner.
    """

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
        self._before, self._unexplained = plane, True
        self._noise_power = 0.0
        self._last: Residual | None = None

    def assess(self, model: Model) -> Step:
        """The chi-squared that this model removes from the one assessed before it."""
        left, sign = self.residual(model), self._image.sign
        deviation = np.sqrt(self.variance(model, left.assumed_error))
        after, before = (np.nan_to_num(r / deviation) for r in (left.values, self._before))
        misfit = float(np.square(after, dtype=float).sum())
        removed = float(np.square(before, dtype=float).sum()) - misfit
        removed /= area_of_pattern(before - after, left.noise, self._image.resolution)
        if left.assumed_error and not self._unexplained:
            removed /= REFINEMENT
        threshold = self._background.detection_threshold
        highest = (after * sign if sign else np.abs(after)).max()
        self._before, self._unexplained = left.values, bool(highest > UNEXPLAINED * threshold)
        worst = np.fmax.reduce(np.abs(left.values) / self._relative, axis=None)
        is_noise = bool(worst < threshold * left.noise.sigma)
        return Step(
            model,
            removed * self._against_earlier_noise(left.noise, is_noise),
            is_noise,
            self._unexplained,
            misfit / left.noise.area_under(self._image.resolution),
            Moments.of(left.values).row(len(model), self._image.scale),
        )

    def worth(self, step: Step, gaussians: Array, costs: Array) -> Array:
        """Costs in a search's RSS as chi-squareds. Its weight is one at the least variance."""
        left = self.residual(step.model)
        variance = self.variance(step.model, left.assumed_error).min()
        return costs / variance / left.noise.area_under(self._image.resolution)

    def variance(self, model: Model, model_error: float, artefacts: bool = True) -> Array:
        """The module's equation over the island, with the noise that `model` leaves."""
        floor = self._artefacts * self._background.noise.sigma / math.sqrt(self.penalty)
        noise = np.maximum(self.residual(model).noise.sigma, floor * artefacts) * self._relative
        return noise**2 + (model_error * np.nan_to_num(self._plane)) ** 2

    def weights(self, model: Model, model_error: float, artefacts: bool = True) -> Array:
        """The inverse of `variance`, scaled to one at most."""
        variance = self.variance(model, model_error, artefacts)
        return variance.min() / variance

    def residual(self, model: Model) -> Residual:
        """What `model` leaves of the island. The last one is kept."""
        if self._last is None or self._last.model is not model:
            gaussians = self._space.gaussians(model.params)
            drawn = render(gaussians, self._plane.shape, 0.0, self._plane.dtype)
            values, noise = self._plane - drawn - model.offset, self._noise(model, gaussians)
            self._last = Residual(model, values, noise, self._model_error(values, noise))
        return self._last

    def _against_earlier_noise(self, noise: Noise, is_noise: bool) -> float:
        """The factor, at most one, that undoes a fall in the measured noise since the last model.

        In a map of few beams, a component that fits noise lowers the measured noise, and so would
        raise its own chi-squared. This applies once a model has left nothing but noise.
        """
        earlier, power = self._noise_power, noise.sigma**2 * noise.area
        self._noise_power = power if is_noise else 0.0
        return min(power / (earlier or power), 1)

    def _model_error(self, residual: Array, noise: Noise) -> float:
        """The most likely fraction of the brightness, if it is clearly not zero."""
        resolution = self._image.resolution
        x, y = np.maximum(beam_sigmas(resolution), 1).astype(int)
        thermal = noise.sigma * self._relative[::x, ::y]
        misses, heights = (
            np.square(a[::x, ::y] / thermal, dtype=float) for a in (residual, self._plane)
        )
        bright = np.isfinite(misses) & (heights * MOST_MODEL_ERROR**2 > LEAST_MODEL_VARIANCE)
        misses, variances = misses[bright], 1 + MODEL_ERRORS[:, None] ** 2 * heights[bright]
        gains = (misses - misses / variances - np.log(variances)).sum(axis=1)
        clear = gains.max() * x * y / noise.area_under(resolution) > CLEAR_MODEL_ERROR
        return float(MODEL_ERRORS[gains.argmax()]) if clear else 0.0

    def _noise(self, model: Model, gaussians: Array) -> Noise:
        """The map's noise or, if the island fills the map, that of the residual."""
        image, background = self._image, self._background
        noise, around = background.noise, image.surroundings
        if not background.is_even or self._plane.size < CROWDED * around.size:
            return noise
        share = COLUMNS * len(model) / np.count_nonzero(np.isfinite(around))
        filled = not background.is_mostly_sky or noise.sigma < NOISELESS
        if filled or share * noise.area > SLIGHTLY_ABSORBED:
            noise = image.noise_without(shifted(gaussians, self._island.corner), model.offset)
            absorbed = min(
                ABSORBED_EACH * share * noise.area_under(image.resolution), MOST_ABSORBED
            )
            noise = Noise(noise.sigma / math.sqrt(1 - absorbed), noise.correlation)
            if absorbed > 2 * SLIGHTLY_ABSORBED and image.problem.beam is not None:
                params = image.space.params(
                    shifted(gaussians, self._island.corner), model.guess_ids
                )
                noise = self._in_few_beams(replace(model, params=params), noise)
        return Noise(max(image.problem.rms or noise.sigma, background.least), noise.correlation)

    def _in_few_beams(self, model: Model, rough: Noise) -> Noise:
        """The noise with the absorbed part worked out in full, raised by its own uncertainty."""
        exact = ResidualNoise(Group(self._image, model, np.arange(len(model)), None), None)
        if exact.looks_white:
            return rough
        noise = Noise(min(exact.sigma, MOST_CORRECTION * rough.sigma), exact.correlation)
        freedom = 2 * np.count_nonzero(np.isfinite(self._image.surroundings)) / noise.area
        return Noise(
            noise.sigma * math.sqrt(1 + min(LEVEL_VARIANCE / freedom, 1)), exact.correlation
        )
