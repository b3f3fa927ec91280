"""The covariance of a least-squares fit in correlated noise, by the sandwich formula

    cov = (J'J)^-1 J'CJ (J'J)^-1,

where J is the model's Jacobian and C the covariance of the pixels (see Refregier & Brown 1998 for
radio maps). C is stationary, so CJ is a convolution and is done by FFT. Components that overlap
form a group, which is worked out on the pixels near it. So neither the size of the selection nor
what lies far away has a say.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.noise.thermal import Noise, gain
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.model.gaussians import (
    Array,
    Window,
    covariances,
    extents,
    render,
    shifted,
    window_between,
)
from cetasks.core.model.space import Model

# The noise's autocorrelation over the beam's covariance: 2 where white noise was smoothed by the
# beam, as Condon (1997) assumes, and 1 in a naturally weighted map.
WIDTHS = (2.0, 1.0)

# The rest were chosen, not measured. The `coverage` benchmark checks the outcome.
MARGIN_SIGMAS = 9.0  # of the beam, around the components, from which the noise is taken
TOUCHING_SIGMAS, OWN_SIGMAS = 3.5, 3.0  # beyond which components do not interact, and do not show
WHITE = 0.8  # of the roughness that uncorrelated noise has
LEAST_LEFT = 0.02  # of the noise's power, however much a fit may seem to absorb
FEW_BEAMS = 20  # a residual with fewer degrees of freedom needs the surroundings' support

# These only limit the cost.
LONG_JET = 8  # components: more leave most of their window empty
STRIDE, FEW_PIXELS = 0.9, 400  # sigmas between the pixels used, unless there are only so many
MOST_VALUES = 3_000_000  # in a group's Jacobian
VOTERS = 15  # groups of a field that measure the width for all the others


@dataclass(frozen=True)
class Uncertainty:
    """The errors of a fit with n components.

    - `matrix` (6n, 6n): the covariance of the Gaussians' rows, flattened.
    - `blending` (n,): the largest factor by which its neighbours enlarge a component's errors.
    - `sigmas`, `widths` (n,): the noise at each component, and its correlation over the beam's
      covariance.
    - `looks_white`: the residual is far rougher than the correlation that was assumed.
    """

    matrix: Array
    blending: Array
    sigmas: Array
    widths: Array
    offset_error: float
    looks_white: bool = False


def sandwich(
    image: NormalisedImage,
    model: Model,
    correlation: Array | None,
    deviation: Callable[[Window], Array] | None = None,
    exactly: bool = False,
) -> Uncertainty:
    """The errors of `model`, in normalised units.

    `correlation` (2, 2) is the noise's if the user gave it; otherwise the residual decides. Where
    the noise is uneven, `deviation` gives it over a window and weights the pixels. The residual
    then still sets its level, as a factor in `sigmas`, unless it is known `exactly`.
    """
    sigma = image.problem.rms if deviation is None else 1.0 if exactly else None
    gaussians = image.space.gaussians(model.params)
    low, high = extents(gaussians, TOUCHING_SIGMAS)
    touching = ((low[:, None] <= high) & (high[:, None] >= low)).all(axis=2)
    labels = connected_components(touching)[1] if len(model) > 1 else np.zeros(1, int)
    matrix = np.zeros((6 * len(model),) * 2)
    blending, sigmas, widths = np.empty((3, len(model)))
    offset_errors, looks_white = [], False
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        group = _Group(image, model, gaussians, rows, deviation).uncertainty(correlation, sigma)
        places = (6 * rows[:, None] + np.arange(6)).ravel()
        matrix[np.ix_(places, places)] = group.matrix
        blending[rows], sigmas[rows], widths[rows] = group.blending, group.sigmas, group.widths
        offset_errors.append(group.offset_error)
        looks_white |= group.looks_white
        if label + 1 == VOTERS and correlation is None and image.problem.beam is not None:
            usual = np.median(widths[labels <= label])
            correlation = usual * image.resolution
    return Uncertainty(matrix, blending, sigmas, widths, min(offset_errors), looks_white)


class _Group:
    """Components that overlap, on a strided window around them."""

    def __init__(
        self,
        image: NormalisedImage,
        model: Model,
        everything: Array,
        rows: Array,
        deviation: Callable[[Window], Array] | None,
    ) -> None:
        self._image, self._model = image, model.take(rows)
        space = image.space
        low, high = extents(everything[rows], OWN_SIGMAS)
        margin = MARGIN_SIGMAS * np.sqrt(image.resolution.diagonal())
        window = window_between(low.min(0) - margin, high.max(0) + margin, image.plane.shape)
        if not np.isfinite(image.plane[window]).any():
            window = slice(0, image.plane.shape[0]), slice(0, image.plane.shape[1])
        corner, cut = np.array([window[0].start, window[1].start]), image.plane[window]
        if len(rows) > LONG_JET:
            near = np.zeros(cut.shape, bool)
            for first, last in zip(low - margin - corner, high + margin - corner, strict=True):
                near[window_between(first, last, cut.shape)] = True
            cut = np.where(near, cut, np.nan) if np.isfinite(cut[near]).any() else cut
        shapes = np.concatenate([covariances(everything[rows]), [image.resolution]])
        finest = 1 / np.sqrt(np.linalg.inv(shapes).diagonal(axis1=1, axis2=2).max(axis=0))
        self._pixels = np.count_nonzero(np.isfinite(cut))
        steps = np.maximum(STRIDE * finest, 1) if self._pixels > FEW_PIXELS else np.ones(2)
        crowding = math.sqrt(cut.size * 6 * len(rows) / steps.astype(int).prod() / MOST_VALUES)
        self._steps = (steps * max(crowding, 1)).astype(int)
        strided = np.s_[:: self._steps[0], :: self._steps[1]]
        if np.count_nonzero(np.isfinite(cut[strided])) * self._steps.prod() < self._pixels / 2:
            self._steps, strided = np.ones(2, int), np.s_[:, :]  # the stride fell on a mask's gaps
        residual = cut - render(shifted(everything, -corner), cut.shape, model.offset)
        local = np.ones(cut.shape) if deviation is None else deviation(window)
        residual /= local
        self._usual = image.noise.sigma if deviation is None else 1.0
        self._silent = max(0.1 * (image.problem.rms or 0), 1e-6) / float(local.min())
        self._mean_square = float(np.nanmean(residual**2))
        self._around, self._residual = residual, residual[strided]
        self._valid = np.isfinite(self._residual)
        x, y = np.nonzero(self._valid)
        samples = Pixels.at(x * self._steps[0] + corner[0], y * self._steps[1] + corner[1], 0.0 * x)
        self._free = np.append(space.free(self._model.guess_ids).ravel(), space.free_offset)
        self._jacobian = samples.jacobian(space.shape, self._model.params, 0.0)[:-1][self._free]
        self._jacobian /= local[strided][self._valid]
        self._norms = np.sqrt(np.einsum("ij,ij->i", self._jacobian, self._jacobian)) + 1e-150
        self._jacobian /= self._norms[:, None]
        self._curvature = self._jacobian @ self._jacobian.T
        self._inverse = _inverse(self._curvature)

    def uncertainty(self, correlation: Array | None, sigma: float | None) -> Uncertainty:
        image, count = self._image, len(self._model)
        looks_white = False
        if correlation is None:
            correlation, smoothed, looks_white = self._measure_correlation()
        else:
            smoothed = self._correlate(correlation)
        middle = self._jacobian @ smoothed.T
        sigma = sigma or self._sigma(middle, correlation)
        whole = np.zeros((len(self._free),) * 2)
        joint = self._inverse @ middle @ self._inverse
        whole[np.ix_(self._free, self._free)] = joint / np.outer(self._norms, self._norms)
        whole *= sigma**2 / self._steps.prod()
        chain = self._chain()
        owners = np.flatnonzero(self._free) // 6
        blending = np.ones(count)
        for row in range(count):
            own = np.ix_(owners == row, owners == row)
            alone = _inverse(self._curvature[own])
            ratios = joint[own].diagonal() / np.abs(
                (alone @ middle[own] @ alone).diagonal() + 1e-300
            )
            blending[row] = math.sqrt(ratios.max(initial=1))
        width = math.sqrt(np.linalg.det(correlation) / np.linalg.det(image.resolution))
        return Uncertainty(
            chain @ whole[:-1, :-1] @ chain.T,
            blending,
            np.full(count, sigma),
            np.full(count, width),
            math.sqrt(abs(whole[-1, -1]) * self._pixels / image.pixels.count),
            looks_white,
        )

    def _measure_correlation(self) -> tuple[Array, Array, bool]:
        """The correlation, C J for it, and whether the residual is in truth far rougher."""
        image = self._image
        if image.problem.beam is None:
            measured = Noise.measure(self._around, image.resolution).correlation
            return measured, self._correlate(measured), False
        seen = float(np.sum(self._differences(self._residual[self._valid][None]) ** 2))
        seen /= np.nansum(self._residual**2) + 1e-300
        options = [width * image.problem.beam for width in WIDTHS]
        smoothed = [self._correlate(option) for option in options]
        smooth, rough = map(self._expected_roughness, options, smoothed)
        silent = self._mean_square < self._silent**2
        white = seen > 2 * rough and seen > WHITE * 2 * self._pairs().sum() / self._valid.sum()
        choice = int(not silent and not white and seen**2 > smooth * rough > 0)
        return options[choice], smoothed[choice], white and not silent

    def _expected_roughness(self, correlation: Array, smoothed: Array) -> float:
        """Neighbours' squared differences over the RSS, once the fit has taken its share."""
        autocorrelation = np.exp(-0.5 * self._steps**2 * np.linalg.inv(correlation).diagonal())
        slopes, smoothed_slopes = self._differences(self._jacobian), self._differences(smoothed)
        middle = self._jacobian @ smoothed.T / self._steps.prod()
        differences = 2 * self._pairs() @ (1 - autocorrelation)
        differences -= 2 * np.sum(self._inverse * (slopes @ smoothed_slopes.T)) / self._steps.prod()
        differences += np.sum((self._inverse @ (slopes @ slopes.T)).T * (self._inverse @ middle))
        return float(differences / max(self._valid.sum() - np.sum(self._inverse * middle), 1e-9))

    def _sigma(self, middle: Array, correlation: Array) -> float:
        """The noise, from a residual that lacks the part of it which the fit absorbed."""
        left = max(self._pixels - float(np.sum(self._inverse * middle)), LEAST_LEFT * self._pixels)
        sigma = math.sqrt(self._mean_square * self._pixels / left)
        beams = 2 * left / Noise(sigma, correlation).area
        if beams < FEW_BEAMS and self._image.problem.surroundings is not None:
            return max(sigma, self._usual)
        return sigma

    def _correlate(self, correlation: Array) -> Array:
        """C J, for noise of unit variance."""
        noise = Noise(1.0, correlation)
        if noise.area <= 1:
            return self._jacobian
        in_steps = correlation / np.outer(self._steps, self._steps)
        reach = np.ceil(4 * np.sqrt(in_steps.diagonal())).astype(int)
        sides = [fft.next_fast_len(int(side), True) for side in self._valid.shape + reach]
        images = np.zeros((len(self._jacobian), *sides))
        x, y = np.nonzero(self._valid)
        images[:, x, y] = self._jacobian
        spectra = fft.rfft2(images)
        spectra *= noise.area * gain(sides, in_steps)[:, : sides[1] // 2 + 1]
        return (
            fft.irfft2(spectra, sides).reshape(-1, math.prod(sides)).take(x * sides[1] + y, axis=1)
        )

    def _pairs(self) -> Array:
        valid = self._valid
        return np.array([np.sum(valid[1:] & valid[:-1]), np.sum(valid[:, 1:] & valid[:, :-1])])

    def _differences(self, rows: Array) -> Array:
        first, second = self._neighbours
        return rows.take(second, axis=1) - rows.take(first, axis=1)

    @cached_property
    def _neighbours(self) -> Array:
        """The two indices of every pair of adjacent valid pixels."""
        index = np.where(self._valid, np.cumsum(self._valid).reshape(self._valid.shape) - 1, -1)
        along_x, along_y = [index[:-1], index[1:]], [index[:, :-1], index[:, 1:]]
        pairs = np.hstack([np.reshape(along_x, (2, -1)), np.reshape(along_y, (2, -1))])
        return pairs[:, pairs.min(axis=0, initial=0) >= 0]

    def _chain(self) -> Array:
        """Derivatives of the Gaussians' rows by the parameters."""
        params, space = self._model.params[:, None], self._image.space
        steps = 1e-5 * np.eye(6)
        blocks = (space.gaussians(params + steps) - space.gaussians(params - steps)) / 2e-5
        chain = np.zeros((len(params), 6, len(params), 6))
        rows = np.arange(len(params))
        chain[rows, :, rows] = blocks.transpose(0, 2, 1)
        return chain.reshape(6 * len(params), -1)


def _inverse(curvature: Array) -> Array:
    """A direction that the data do not constrain gets a huge error, never a zero one."""
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.maximum(values, 1e-13)) @ vectors.T
