"""All the visibilities against one sky: the gains that go with it, the noise, and the residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import COLUMNS, Array
from cetasks.core.visibility.averaging import Bins, Segments
from cetasks.core.visibility.data import chunks
from cetasks.core.visibility.gains import DETECTED, GainModel, NoiseModel, SegmentRatios, compare
from cetasks.core.visibility.linear import Gains
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import FREE_VALUES, Problem
from cetasks.core.visibility.sky import Samples, Sky

# Gains that explain this share of the excess over thermal noise are not standing in for the sky.
# On the self-calibrated files of `uv_seeds` they absorb up to 0.75 of what the Gaussians lack.
CONVINCING = 0.85
# The noise. Conventions, but for the last.
BAD_FIT = 2.0  # times the thermal RSS: the model then misses as much as there is noise
UNMOVED = 1e-3  # of the noise's variance: a model that moves less changes it by a few per cent
ROUNDING = 1e-6  # of the rms amplitude: what single precision can tell


@dataclass(frozen=True)
class Residual:
    """All the data against one model, in the units of `Normalised`.

    `model` (n,) holds the visibilities of `sky`. `values` (n,) are the data divided by their
    gains, less the model, and `weights` go with them. `logs` are the segments' complex log gains.
    `plain_rss` is the residual sum of squares without gains. `thermal` is the variance from the
    scatter within segments, or zero if they are too short to tell.
    """

    sky: Sky
    model: Array
    ratios: SegmentRatios
    logs: Array
    values: Array
    weights: Array
    plain_rss: float
    thermal: float
    noise: NoiseModel

    @property
    def sources(self) -> Array:
        return self.sky.sources

    @cached_property
    def rss(self) -> float:
        return sum_of_squares(self.values, self.weights)

    @property
    def excess(self) -> float:
        """The RSS over that of thermal noise, or NaN if that is unknown."""
        return self.rss / (2 * len(self.values) * self.thermal or np.nan)


class Calibrator:
    """Compares skies with the data. `gains`, which is g of `gains.py`, starts the next comparison.

    `residual` is the current comparison, at first that of an empty sky. Gains that are to be
    measured are left out while the closure quantities reject the sky, unless `trusts_gains` is set.
    """

    def __init__(self, normalised: Normalised, segments: Segments, problem: Problem) -> None:
        self.normalised, self.segments, self.gain_model = normalised, segments, GainModel(segments)
        self._problem, self.trusts_gains = problem, problem.gain_error is not None
        self.gain_error = problem.gain_error
        self.gains, self._noise = np.zeros(2 * segments.gain_count), NoiseModel(0.0)
        self._measured = (0, False, self.gain_error), np.zeros(len(segments))  # behind the noise
        self._sampled: tuple[Any, Any] = None, None  # the last bins, and their samples
        self.least_variance = ROUNDING**2 * float(normalised.weights.mean())
        one_cell = np.broadcast_to(np.int32(0), len(normalised))
        self.samples = Samples(normalised.uv, normalised.frequencies, segments.of, one_cell)
        nothing = Sky(np.empty((0, COLUMNS)), problem.is_disk, normalised.frequency)
        self.residual = self.compare(nothing)

    def compare(self, sky: Sky, model: Array | None = None, for_bins: bool = False) -> Residual:
        """Fit the gains to `sky`, and measure the noise. `model` is its prediction, if that is
        known.

        `for_bins` keeps gains that are too weak to detect, since a bright bin's error depends on
        them all the same.
        """
        normalised, segments, count = self.normalised, self.segments, len(sky.sources)
        model = sky.predict(self.samples) if model is None else model
        values, weights = normalised.values - model, normalised.weights
        cells = 0 if sky.cell_changes is None else sky.cell_changes.size
        ratios, rss, thermal = compare(segments, values, weights, model, cells)
        thermal = thermal and max(thermal, self.least_variance)
        if count:
            fitted = FREE_VALUES[self._problem.comptype] * count
            fitted += max(
                len(sky.varying) * len(segments.times), min(cells, count * len(segments.times))
            )
            self._fit_gains(
                ratios,
                max(thermal, self.least_variance),
                fitted,
                for_bins or bool(len(sky.varying)),
                for_bins,
            )
        noise = self._noise if count else NoiseModel(rss / (2 * len(normalised)))
        logs = self.gain_model.logs(self.gains * noise.has_gains)
        if noise.has_gains:
            values[:], weights = normalised.values, weights.copy()
            self.calibrate(values, weights, logs)
            values -= model
        return Residual(sky, model, ratios, logs, values, weights, rss, thermal, noise)

    def averaged(self, bins: Bins) -> tuple[Samples, Array, Array]:
        """The bins' samples, their mean residual after the gains, and its weights."""
        weights = bins.weights * np.exp(2 * self.residual.logs.real)[bins.segment]
        return (
            self._samples(bins),
            bins.mean(self.residual.values * self.normalised.weights),
            weights,
        )

    def free_gains(self, model: Array) -> Gains | None:
        """The gains for a `LinearFit` whose samples have this `model`, if the fit has any."""
        noise = self.residual.noise
        return Gains(self.gain_model, noise, self.gains, model) if noise.has_gains else None

    def calibrate(self, values: Array, weights: Array, logs: Array) -> None:
        """Divide `values` (n,) by the segments' gains, and scale `weights` to match, in place."""
        factors, powers = np.exp(-logs).astype("c8"), np.exp(2 * logs.real).astype("f4")
        for part in chunks(len(values)):
            values[part] *= factors[self.segments.of[part]]
            weights[part] *= powers[self.segments.of[part]]

    def _fit_gains(
        self, ratios: SegmentRatios, floor: float, fitted: int, varies: bool, for_bins: bool
    ) -> None:
        """The noise is costly to measure, so it is kept while the model has hardly moved."""
        gain_model, (measured_for, measured) = self.gain_model, self._measured
        self.gains = gain_model.solve(ratios, self._noise, self.gains)
        moved = np.mean(ratios.power * np.abs(ratios.ratio - measured) ** 2) / 2
        terms = fitted, self.trusts_gains, self.gain_error
        if not for_bins and terms == measured_for and moved <= UNMOVED * self._noise.variance:
            return
        rms, least = self.gain_error, 0 if for_bins else DETECTED
        if not self.trusts_gains:
            plain, closure = gain_model.variances(ratios, floor, fitted)
            if explained(plain, closure, floor) < CONVINCING:  # far quicker than measuring them
                rms = 0
        self.gains = self.gains * (rms != 0)
        self._noise = gain_model.measure(ratios, self.gains, floor, fitted, rms, varies, least)
        if not self.trusts_gains and explained(plain, self._noise.variance, floor) < CONVINCING:
            self._noise = NoiseModel(plain)
        self.gains = gain_model.solve(ratios, self._noise, self.gains)
        self._measured = terms, ratios.ratio

    def _samples(self, bins: Bins) -> Samples:
        """The bins as samples, whose cells are the solution intervals."""
        if self._sampled[0] is not bins:
            frequencies = bins.mean(self.normalised.frequencies * self.normalised.weights)
            cells = self.segments.interval[bins.segment]
            self._sampled = bins, Samples(bins.uv, frequencies, bins.segment, cells)
        return self._sampled[1]


def explained(without: float, with_gains: float, thermal: float) -> float:
    """The share of a variance's excess over thermal noise that gains take away."""
    return (without - with_gains) / max(without - thermal, 1e-300)


def sum_of_squares(values: Array, weights: Array) -> float:
    parts = chunks(len(values))
    return sum(float((weights[p] * np.abs(values[p]) ** 2).sum(dtype=float)) for p in parts)
