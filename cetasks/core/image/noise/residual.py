"""The noise around fitted components, measured from their residual.

A fit absorbs part of the noise: it leaves r = (1 - H) n, with H = J (J'J)^-1 J'. So every estimate
here compares a sum over r with its expectation under the covariance (1 - H) C (1 - H).

On a CLEAN map the residual is larger on the source than beside it, because errors of deconvolution
and calibration gather there. `local_variances` measures that, component by component.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from cetasks.core.image.fitting.group import Group
from cetasks.core.image.noise.background import ROUNDING
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.model.gaussians import CENTRE, Array, covariances, squared_distance

# The noise's autocorrelation over the beam's covariance: 2 where white noise was smoothed by the
# beam, as Condon (1997) assumes, and 1 in a naturally weighted map.
WIDTHS = (2.0, 1.0)
FALSE_EXCESS = 0.05  # the chance that even noise passes for an excess in a map; a convention

# These were chosen, not measured. The `coverage` benchmark checks the outcome.
WHITE = 0.8  # of the roughness that uncorrelated noise has
SILENT = 0.1  # of the user's rms: a lower residual is of a model image, and shows no correlation
LEAST_LEFT = 0.02  # of the noise's power, however much a fit may seem to absorb
FEW_BEAMS = 20  # a residual with fewer degrees of freedom needs the surroundings' support


class ResidualNoise:
    """The noise of a group, whose `correlation` (2, 2) is measured if None is given.

    `sigma` is its level over the group's window, in normalised units or as a factor of the local
    noise. `middle` (p, p) is J'CJ. `looks_white` says that the residual is far rougher than
    `correlation` implies.
    """

    def __init__(self, group: Group, correlation: Array | None) -> None:
        self._group, image = group, group.image
        self._mean_square, self.looks_white = float(np.nanmean(group.around**2)), False
        least = max(SILENT * (image.problem.rms or 0), ROUNDING) / group.least_noise
        self._is_silent = self._mean_square < least**2
        if correlation is None and image.problem.beam is not None:
            self.correlation, self._smoothed = self._choose_correlation(image.problem.beam)
        else:
            if correlation is None:
                correlation = Noise.measure(group.around, image.resolution).correlation
            self.correlation = correlation
            self._smoothed = group.correlate(group.jacobian, correlation)
        self.middle = group.jacobian @ self._smoothed.T
        self.sigma = self._level()

    @cached_property
    def footprints(self) -> Array:
        """Each component's profile (n, m) on the group's samples, with a peak of one."""
        gaussians = self._group.gaussians
        dx, dy = np.moveaxis(self._group.positions - gaussians[:, None, CENTRE], -1, 0)
        squares = squared_distance(dx, dy, covariances(gaussians)[:, None])
        return np.exp(-0.5 * np.minimum(squares, 100))

    def local_variances(self, groups: int) -> Array | None:
        """The variance (n,) of the residual under each component's footprint w,

            sum(w r^2) / sum(w k),

        where k is the diagonal of (1 - H) C (1 - H). None unless it is significantly above
        `sigma` squared, for one component or for all together. The map has so many `groups`.
        """
        group = self._group
        if self._is_silent:
            return None
        estimator = group.inverse @ group.jacobian
        absorbed = np.sum(estimator * (2 * self._smoothed - self.middle @ estimator), axis=0)
        kept = np.maximum(1 - absorbed, LEAST_LEFT)
        weights = np.vstack([self.footprints, self.footprints.max(axis=0)])
        variances = weights @ group.residual**2 / (weights @ kept)
        # Satterthwaite's degrees of freedom. Squares are correlated over half the noise's area.
        samples = max(Noise(1.0, self.correlation).area / 2 / group.steps.prod(), 1)
        freedom = (weights @ kept) ** 2 / np.sum((weights * kept) ** 2, axis=1) / samples
        chances = chdtrc(freedom, freedom * variances / max(self.sigma, 1e-150) ** 2)
        chances[:-1] *= len(group.model)  # Bonferroni's correction
        return variances[:-1] if chances.min() * groups < FALSE_EXCESS else None

    def _level(self) -> float:
        group, image = self._group, self._group.image
        absorbed = float(np.sum(group.inverse * self.middle)) * group.steps.prod()
        left = max(group.pixels - absorbed, LEAST_LEFT * group.pixels)
        sigma = math.sqrt(self._mean_square * group.pixels / left)
        beams = 2 * left / Noise(sigma, self.correlation).area
        if beams < FEW_BEAMS and image.problem.surroundings is not None:
            return max(sigma, image.noise.sigma if group.is_even else 1.0)
        return sigma

    def _choose_correlation(self, beam: Array) -> tuple[Array, Array]:
        """That of WIDTHS whose roughness is nearest the residual's, and C J for it.

        The roughness is the sum of squared differences between neighbours, over the RSS.
        """
        group = self._group
        seen = float(np.sum(self._differences(group.residual[None]) ** 2))
        seen /= group.residual @ group.residual + 1e-300
        options = [width * beam for width in WIDTHS]
        smoothed = [group.correlate(group.jacobian, option) for option in options]
        smooth, rough = map(self._expected_roughness, options, smoothed)
        white = seen > 2 * max(rough, WHITE * self._pairs.sum() / len(group.residual))
        self.looks_white = white and not self._is_silent
        choice = int(not self._is_silent and not white and seen**2 > smooth * rough > 0)
        return options[choice], smoothed[choice]

    def _expected_roughness(self, correlation: Array, smoothed: Array) -> float:
        group, inverse = self._group, self._group.inverse
        neighbours = np.exp(-0.5 * group.steps**2 * np.linalg.inv(correlation).diagonal())
        slopes, middle = self._differences(group.jacobian), group.jacobian @ smoothed.T
        differences = 2 * self._pairs @ (1 - neighbours)
        differences -= 2 * np.sum(inverse * (slopes @ self._differences(smoothed).T))
        differences += np.sum((inverse @ (slopes @ slopes.T)).T * (inverse @ middle))
        return float(differences / max(len(group.residual) - np.sum(inverse * middle), 1e-9))

    @cached_property
    def _pairs(self) -> Array:
        """How many pairs of adjacent samples there are along x and along y."""
        valid = self._group.valid
        return np.array([np.sum(valid[1:] & valid[:-1]), np.sum(valid[:, 1:] & valid[:, :-1])])

    def _differences(self, rows: Array) -> Array:
        first, second = self._neighbours
        return rows.take(second, axis=1) - rows.take(first, axis=1)

    @cached_property
    def _neighbours(self) -> Array:
        """The two indices of every pair of adjacent samples."""
        valid = self._group.valid
        index = np.where(valid, np.cumsum(valid).reshape(valid.shape) - 1, -1)
        along_x, along_y = [index[:-1], index[1:]], [index[:, :-1], index[:, 1:]]
        pairs = np.hstack([np.reshape(along_x, (2, -1)), np.reshape(along_y, (2, -1))])
        return pairs[:, pairs.min(axis=0, initial=0) >= 0]
