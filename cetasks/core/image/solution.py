"""The result of a fit to one plane, and its conversion back to the image's own units."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.fitting.covariance import Uncertainty, sandwich
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    Array,
    peaks_scaled,
)
from cetasks.core.model.space import SECOND_WIDTH, WIDTH, Model
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.search.record import SearchRecord


@dataclass(frozen=True)
class Solution:
    """A fitted `model`, in the units of the normalised `image`.

    `ce_matrix` (6n, 6n) is the covariance by equation 11 of Caproni et al. (2011), if the classic
    method was used.
    """

    image: NormalisedImage
    background: Background
    model: Model
    record: SearchRecord
    ce_matrix: Array | None = None

    @property
    def gaussians(self) -> Array:
        """The components (n, 6), in image units and the selection's pixels."""
        return self.image.space.gaussians(self.model.params) * self._units

    @property
    def offset(self) -> float:
        """The zero level, in image units."""
        return self.image.baseline + self.model.offset * self.image.scale

    @property
    def on_bound(self) -> Array:
        """Which components (n,) ended at a limit of a parameter that was free."""
        space, model = self.image.space, self.model
        lower, upper = space.lower[model.guess_ids], space.upper[model.guess_ids]
        limited = (model.params <= lower) | (model.params >= upper)
        if self.image.problem.comptype == "circle":
            # A circle of zero size is a point source, and is flagged as one.
            limited[:, WIDTH] &= model.params[:, WIDTH] > 0
        if space.ordered:
            limited[:, SECOND_WIDTH] |= model.params[:, SECOND_WIDTH] >= model.params[:, WIDTH]
        held = np.isin(np.arange(len(model)), self.record.held)
        return (limited & (lower < upper)).any(axis=1) | held

    def uncertainty(self, correlation: Array | None, by_paper: bool) -> Uncertainty:
        """The covariance of `gaussians`, in image units.

        `correlation` (2, 2) is the noise's, in pixels squared, or None to measure it. With
        `by_paper` the matrix is `ce_matrix`.
        """
        scale, background = self.image.scale, self.background
        if background.is_even:
            found = sandwich(self.image, self.model, correlation)
        else:
            found = sandwich(
                self.image, self.model, correlation, background.thermal, background.is_given
            )
            places = self.model.params[:, CENTRE]
            found = replace(found, sigmas=found.sigmas * background.thermal_at(places))
        matrix = self.ce_matrix if by_paper and self.ce_matrix is not None else found.matrix
        units = np.tile(self._units, len(self.model))
        return replace(
            found,
            matrix=matrix * np.outer(units, units),
            sigmas=found.sigmas * scale,
            offset_error=found.offset_error * scale,
        )

    def formal_offset_error(self) -> float:
        """The zero level's error as imfit gives it: for white noise as large as the residual."""
        space, model, pixels = self.image.space, self.model, self.image.pixels
        if not space.free_offset:
            return 0.0
        rss, linearise = pixels.evaluate(space.shape, model.params, model.offset)
        free = np.append(space.free(model.guess_ids).ravel(), True)
        gram = linearise()[:-1, :-1][free][:, free]
        unit, scale = unit_diagonal(gram)
        variance = np.linalg.pinv(unit, hermitian=True)[-1, -1]
        freedom = max(pixels.count - int(free.sum()), 1)
        return math.sqrt(variance * rss / freedom) * scale[-1] * self.image.scale

    @property
    def _units(self) -> Array:
        return peaks_scaled(np.ones(COLUMNS), self.image.scale)
