"""Whether the components need spectral indices, and whether any of them varies in time.

A spectrum that is left out turns into false sizes, since baselines grow with frequency. A flare
that is left out turns into gain errors. So each time that the search's model is compared with the
data, both are tested for here, afresh. The search goes on with what is found held fixed, and
`refine.py` fits it together with everything else at the end.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from cetasks.core.model.gaussians import COLUMNS, SHAPE, Array
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.optimise.levenberg import Linearisation, descend
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.fourier import Transform
from cetasks.core.visibility.linear import LinearFit
from cetasks.core.visibility.sky import Samples, Sky

# When a test is passed. All are conventions; the `uv_spectra` and `uv_seeds` benchmarks show
# what they do to simulated and to real data.
BY_CHANCE = 1e-3  # how often noise may pass
NARROW_BAND = 0.01  # rms of log frequency, over which an index of 2 is a 2 % error of calibration
FEWEST_STATIONS = 4  # to close an amplitude; with fewer, a flare and a gain look alike

# The numerics. Chosen, not measured.
INDEX_PRIOR = 10.0  # rms: far beyond real spectra, but it keeps a faint component's index finite
STEPS, TOLERANCE = 12, 1e-4  # of Levenberg-Marquardt, and the share of the RSS that ends them
LARGEST_EXPONENT = 5.0  # of a spectrum, or of a size that passes below zero on the way
DAMPING = 1e-6  # on the unit diagonal, for the models of a search, which may be degenerate


def with_index_prior(fit: LinearFit, sky: Sky, variance: float) -> tuple[Array, Array]:
    """The fit's matrix and pull, with the weak prior on the indices added."""
    matrix, pull = fit.matrix.copy(), fit.pull.copy()
    if sky.indices is not None:
        rows = np.arange(sky.sources.size, len(pull))
        matrix[rows, rows] += variance / INDEX_PRIOR**2
        pull[rows] -= variance / INDEX_PRIOR**2 * sky.indices
    return matrix, pull


class VariationTests:
    """Tests on the mean `residual` (bins,) that `sky` leaves in bins.

    The cells of `samples` are the solution intervals. `thermal` is the variance within the bins,
    or zero if it is unknown. `band` is the rms of the data's log frequency.
    """

    def __init__(
        self,
        samples: Samples,
        residual: Array,
        weights: Array,
        sky: Sky,
        segments: Segments,
        thermal: float,
        band: float,
    ) -> None:
        self._samples, self._residual, self._weights = samples, residual, weights
        self._given, self._segments, self._thermal, self._band = sky, segments, thermal, band

    def best_sky(self, spectrum: str) -> Sky:
        """The sky with what the data demand, or the given one itself. `spectrum` is `Problem`'s."""
        sky = self._given
        sky = self._with_indices(sky, spectrum) if sky.indices is None else self._fitted(sky)
        if len(varying := self._varying(sky)) > len(sky.varying):
            # A flare may have hidden the indices.
            sky = self._with_indices(self._fitted(replace(sky, varying=varying)), spectrum)
        if sky is self._given:
            return sky
        if sky.indices is not None:
            # The given fluxes may have been fitted as flat, and must go on meaning the same.
            weights = self._weights * np.abs(replace(sky, indices=None).waves(self._samples)) ** 2
            spectra = replace(sky, norms=None).spectra(self._samples.frequencies)
            sky = sky.renormalised(weights.sum(axis=1) / (weights * spectra).sum(axis=1))
        return replace(sky, sources=self._given.sources)

    def _with_indices(self, sky: Sky, spectrum: str) -> Sky:
        """An F test: what indices remove beyond a change of places and shapes, over the rest."""
        is_narrow = spectrum == "auto" and self._band < NARROW_BAND
        if sky.indices is not None or spectrum == "flat" or is_narrow:
            return sky
        sloping = replace(sky, indices=np.zeros(len(sky.sources)))
        if spectrum == "auto":
            fit, rss = self._linearised(sloping)
            removed, without = (
                fit.pull[:size] @ _damped_step(fit.matrix[:size, :size], fit.pull[:size])
                for size in (None, sky.sources.size)
            )
            variance = (rss - removed) / max(2 * len(self._samples) - len(fit.pull), 1)
            if removed - without <= chdtri(len(sky.sources), BY_CHANCE) * variance:
                return sky
        return self._fitted(sloping)

    def _varying(self, sky: Sky) -> Array:
        """The components whose flux changes between intervals, most significant first.

        Gain errors of rms e on N stations change the mean amplitude by 2 e / sqrt(N). The test
        assumes the worst: that all the misfit which a change of flux leaves is from such errors.
        """
        samples, weights, count = self._samples, self._weights, len(self._segments.times)
        stations = (1 + math.sqrt(1 + 8 * len(self._segments) / count)) / 2  # in an interval
        if count < 2 or round(stations) < FEWEST_STATIONS:
            return sky.varying
        waves, residual, found = sky.waves(samples), self._residual_of(sky), sky.varying.tolist()
        cells = (samples.cell + count * np.arange(len(waves))[:, None]).ravel()

        def by_interval(values: Array) -> Array:
            return np.bincount(cells, (weights * values).ravel()).reshape(-1, count)

        power = by_interval(waves.real**2 + waves.imag**2) + 1e-100
        while len(found) < len(waves):
            pulls = by_interval((waves * residual.conj()).real)
            changes = pulls / power - (pulls.sum(axis=1) / power.sum(axis=1))[:, None]
            removed = (power * changes**2).sum(axis=1)
            removed[found] = 0
            best = int(removed.argmax())
            left = weights @ np.abs(residual) ** 2 - removed[best]
            excess = max(left - 2 * len(samples) * self._thermal, 0)
            variance = self._thermal + 2 * excess / (count * (stations - 2))
            if removed[best] <= chdtri(count - 1, BY_CHANCE / len(waves)) * variance:
                break
            found.append(best)
            residual = residual - changes[best, samples.cell] * waves[best]
        return np.array(found, int)

    def _fitted(self, sky: Sky) -> Sky:
        """`sky` with its best changes and indices. To find the indices, its sources move too."""
        sky = self._with_changes(sky)
        if sky.indices is None:
            return sky
        size, terms = sky.sources.size, Transform(self._samples.uv).terms
        variance = self._weights @ np.abs(self._residual_of(sky)) ** 2 / (2 * len(self._samples))

        def sky_at(point: Array) -> Sky:
            return replace(sky, sources=point[:size].reshape(-1, COLUMNS), indices=point[size:])

        def evaluate(point: Array) -> tuple[float, Linearisation]:
            trial = sky_at(point)

            def gram() -> Array:
                matrix, pull = with_index_prior(self._linearised(trial)[0], trial, variance)
                return np.pad(np.column_stack([matrix, pull]), ((0, 1), (0, 0)))

            steepest = np.abs(point[size:]).max() * self._band
            if max((trial.sources[:, SHAPE] @ terms).max(), steepest) > LARGEST_EXPONENT:
                return math.inf, gram
            prior = variance * np.square(point[size:] / INDEX_PRIOR).sum()
            return float(self._weights @ np.abs(self._residual_of(trial)) ** 2 + prior), gram

        start = np.append(sky.sources, sky.indices)
        limits = np.full_like(start, -np.inf), np.full_like(start, np.inf)
        pace: Any = {"tolerance": TOLERANCE, "iterations": STEPS, "target": np.inf, "damping": 1e-3}
        return self._with_changes(sky_at(descend(evaluate, np.add, start, limits, **pace).point))

    def _with_changes(self, sky: Sky) -> Sky:
        """One linear step in the changes, for which the shared values give way but stay."""
        if not len(sky.varying):
            return sky
        fit = self._linearised(sky)[0]
        return sky.changed(
            fit.cell_steps(_damped_step(fit.matrix, fit.pull))[self._segments.interval].T
        )

    def _linearised(self, sky: Sky) -> tuple[LinearFit, float]:
        """The linear problem about `sky`, and the RSS that is left once its changes have moved."""
        residual, count = self._residual_of(sky), len(self._segments.times)
        fit = LinearFit(
            self._samples, residual, self._weights, sky, sky.varying, count, keep_means=True
        )
        return fit, float(self._weights @ np.abs(residual) ** 2) - fit.removed

    def _residual_of(self, sky: Sky) -> Array:
        if sky is self._given:
            return self._residual
        return self._residual + (self._given.predict(self._samples) - sky.predict(self._samples))


def _damped_step(matrix: Array, pull: Array) -> Array:
    unit, scale = unit_diagonal(matrix)
    return scale * np.linalg.solve(unit + DAMPING * np.eye(len(unit)), scale * pull)
