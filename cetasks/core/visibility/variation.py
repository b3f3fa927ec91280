"""Whether the components need spectral indices, and whether any of them varies in time.

A spectrum that is left out turns into false sizes, since baselines grow with frequency. A flare
that is left out turns into gain errors. So each time that the search's model is compared with the
data, both are tested for here, afresh. What is found is taken out of the data that the search
sees, and `refine.py` fits it together with everything else at the end.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from cetasks.core.model.gaussians import COLUMNS, PEAK, Array
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.linear import LinearFit
from cetasks.core.visibility.sky import Samples, Sky

# When a test is passed. All are conventions; the `uv_spectra` and `uv_automatic` benchmarks show
# what they do to simulated and to real data.
BY_CHANCE = 1e-3  # how often noise may pass
NARROW_BAND = 0.01  # rms of log frequency, over which an index of 2 is a 2 % error of calibration
FEWEST_STATIONS = 4  # to close an amplitude; with fewer, a flare and a gain look alike

# The numerics. Chosen, not measured.
INDEX_PRIOR = 10.0  # rms: far beyond real spectra, but it keeps a faint component's index finite
LARGEST_STEP = 0.5  # in the log flux at the band's rms distance from its middle
STEPS, SMALL_STEP = 6, 0.003  # of Gauss-Newton at most, and the step that ends them sooner
DAMPING = 1e-6  # on the unit diagonal, for the models of a search, which may be degenerate


def with_index_prior(fit: LinearFit, sky: Sky, variance: float) -> tuple[Array, Array]:
    """The fit's matrix and pull, with the weak prior on the indices added."""
    matrix, pull = fit.matrix.copy(), fit.pull.copy()
    if sky.indices is not None:
        rows = np.arange(sky.sources.size, len(pull))
        matrix[rows, rows] += variance / INDEX_PRIOR**2
        pull[rows] -= variance / INDEX_PRIOR**2 * sky.indices
    return matrix, pull


def stepped(sky: Sky, fit: LinearFit, step: Array, segments: Segments, band: float) -> Sky:
    """`sky` with the indices and changes that go with the shared `step`. Its sources stay."""
    if sky.indices is not None:
        limit = LARGEST_STEP / band
        sky = replace(sky, indices=sky.indices + np.clip(step[sky.sources.size :], -limit, limit))
    return sky.changed(fit.cell_steps(step)[segments.interval].T) if len(sky.varying) else sky


class VariationTests:
    """Tests on the mean `residual` (bins,) that a plain `sky` leaves in bins, without gains.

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
        self._plain, self._segments, self._thermal, self._band = sky, segments, thermal, band

    def best_sky(self, spectrum: str) -> Sky:
        """The sky with what the data demand. `spectrum` is 'auto', 'flat' or 'powerlaw'."""
        sky = self._with_indices(self._plain, spectrum)
        if len(varying := self._varying(sky)):
            sky = self._fitted(replace(sky, varying=varying))
            if sky.indices is None:  # a flare may have hidden them
                sky = self._with_indices(sky, spectrum)
        return sky if sky.is_plain else replace(sky, sources=self._plain.sources)

    def _with_indices(self, sky: Sky, spectrum: str) -> Sky:
        """An F test: what indices remove beyond a change of places and shapes, over the rest."""
        if spectrum == "flat" or (spectrum == "auto" and self._band < NARROW_BAND):
            return sky
        sloping = replace(sky, indices=np.zeros(len(sky.sources)))
        if spectrum == "auto":
            fit, rss = self._linearised(sloping)
            earned, without = (
                fit.pull[:size] @ _damped_step(fit.matrix[:size, :size], fit.pull[:size])
                for size in (None, sky.sources.size)
            )
            variance = (rss - earned) / max(2 * len(self._samples) - len(fit.pull), 1)
            if earned - without <= chdtri(len(sky.sources), BY_CHANCE) * variance:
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
            return np.empty(0, int)
        waves, residual, found = sky.waves(samples), self._residual_of(sky), list[int]()
        cells = (samples.cell + count * np.arange(len(waves))[:, None]).ravel()

        def by_interval(values: Array) -> Array:
            return np.bincount(cells, (weights * values).ravel()).reshape(-1, count)

        power = by_interval(waves.real**2 + waves.imag**2) + 1e-100
        while len(found) < len(waves):
            pulls = by_interval((waves * residual.conj()).real)
            changes = pulls / power - (pulls.sum(axis=1) / power.sum(axis=1))[:, None]
            earned = (power * changes**2).sum(axis=1)
            earned[found] = 0
            best = int(earned.argmax())
            left = weights @ np.abs(residual) ** 2 - earned[best]
            excess = max(left - 2 * len(samples) * self._thermal, 0)
            variance = self._thermal + 2 * excess / (count * (stations - 2))
            if earned[best] <= chdtri(count - 1, BY_CHANCE / len(waves)) * variance:
                break
            found.append(best)
            residual = residual - changes[best, samples.cell] * waves[best]
        return np.array(found, int)

    def _fitted(self, sky: Sky) -> Sky:
        """Gauss-Newton on fluxes, indices and changes. Places and shapes give way, but stay."""
        for _ in range(STEPS):
            fit, rss = self._linearised(sky)
            step = _damped_step(*with_index_prior(fit, sky, rss / (2 * len(self._samples))))
            sources = sky.sources.copy()
            sources[:, PEAK] += step[PEAK : sources.size : COLUMNS]
            sky = replace(stepped(sky, fit, step, self._segments, self._band), sources=sources)
            if self._band * np.abs(step[sources.size :]).max(initial=0) < SMALL_STEP:
                break
        return sky

    def _linearised(self, sky: Sky) -> tuple[LinearFit, float]:
        """The linear problem about `sky`, and the RSS that is left once its changes have moved."""
        residual, count = self._residual_of(sky), len(self._segments.times)
        fit = LinearFit(
            self._samples, residual, self._weights, sky, sky.varying, count, keep_means=True
        )
        return fit, float(self._weights @ np.abs(residual) ** 2) - fit.earned

    def _residual_of(self, sky: Sky) -> Array:
        if sky is self._plain:
            return self._residual
        return self._residual + (self._plain.predict(self._samples) - sky.predict(self._samples))


def _damped_step(matrix: Array, pull: Array) -> Array:
    unit, scale = unit_diagonal(matrix)
    return scale * np.linalg.solve(unit + DAMPING * np.eye(len(unit)), scale * pull)
