"""How the stations' gains enter the fit: as nuisance parameters with a Gaussian prior.

Solution intervals, and segments (one baseline in one interval), are defined in `averaging.py`. A
"pull" is a weighted residual projected on a parameter's slope: J'r in the normal equations.

In each solution interval a station has a log amplitude a and a phase p. The data V of the baseline
between stations 1 and 2 are the sky's model M times exp(a1 + a2 + i (p1 - p2)), and the fit
minimises

    sum w |V - M exp(a1 + a2 + i (p1 - p2))|^2 / variance + g' inverse(P) g

over the sky and the vector g of all a and p. The prior covariance P makes each station's a and p an
Ornstein-Uhlenbeck process: rms^2 exp(-|t - t'| / time), with stations independent. This is
self-calibration with a prior, in three steps:

1. `GainModel.solve` finds the most probable g for a given sky, by Gauss-Newton.
2. `GainModel.measure` finds the variance, rms and time scales by maximum marginal likelihood, and
   leaves the gains out if the data show none.
3. `whitening.py` marginalises g, to first order, from the residuals and slopes of the search.
   The search thus fits the sky alone, by generalised least squares, and its errors allow for g.

`Calibrator` in residual.py runs steps 1 and 2, and dataset.py calls it again as the sky changes.
In g all amplitudes come before all phases, each ordered by interval and then by station. That makes
every matrix here banded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.averaging import Segments, sums
from cetasks.core.visibility.data import chunks

# The range of the prior. These are conventions: looser gains would bend the data to any model.
LEAST_RMS, MOST_RMS = 1e-5, 0.35
SHORTEST_MEMORY, USUAL_MEMORY, CONSTANT = 60.0, 3600.0, 1e9  # correlation times, in seconds

# Whether there are gains. The `uv_errors` and `uv_seeds` benchmarks judge these.
DETECTED = 8.0  # what gains must take off the deviance; noise does so in 2 % of data sets

# The numerics, which set how fast the optimum is reached. Chosen, not measured.
FIRST_RMS = 0.05  # from too high an rms the likelihood has a slope to follow
STEPS = 3  # of Gauss-Newton; each squares the error of gains of a few per cent
LARGEST_STEP = 0.5  # in a log gain
STIFFEST = 1e11  # a gain's data over its prior, beyond which double precision loses the prior


class Drift(NamedTuple):
    """One Ornstein-Uhlenbeck process: its rms, and its correlation time in seconds."""

    rms: float
    time: float


@dataclass(frozen=True)
class NoiseModel:
    """Thermal noise and gain errors.

    `variance` is that of the real part of a segment's mean, times its weight. It is measured, since
    a file's weights are seldom absolute. Both drifts are zero in a fit without gains.
    """

    variance: float
    amplitude: Drift = Drift(0.0, 0.0)  # noqa: RUF009
    phase: Drift = Drift(0.0, 0.0)  # noqa: RUF009

    @property
    def has_gains(self) -> bool:
        return self.amplitude.rms > 0

    @property
    def is_at_limit(self) -> bool:
        return max(self.amplitude.rms, self.phase.rms) > 0.99 * MOST_RMS


@dataclass(frozen=True)
class SegmentRatios:
    """All that the gains need of the data, for each segment.

    `power` is sum w |M|^2, and `ratio` is sum w V conj(M) / power: the factor that best scales the
    model to the data.
    """

    power: Array
    ratio: Array


def compare(
    segments: Segments, residual: Array, weights: Array, model: Array, fitted: int = 0
) -> tuple[SegmentRatios, float, float]:
    """Sum the `residual` (n,) that a `model` (n,) leaves without gains over each segment.

    Returns the ratios, the RSS, and the thermal variance: that of the scatter within segments,
    which no gain can change. It is zero if they are too short to tell. `fitted` is the number of
    free values that may have absorbed some of that scatter.
    """
    count, rss, used = len(segments), 0.0, 0
    power, pulls = np.full(count, 1e-30), np.zeros(count, complex)
    for part in chunks(len(residual)):
        weighted, at = weights[part] * residual[part], segments.of[part]
        rss += float((weighted * residual[part].conj()).real.sum(dtype=float))
        power += sums(at, weights[part] * np.abs(model[part]) ** 2, count)
        pulls += sums(at, weighted * model[part].conj(), count)
        used += int(np.count_nonzero(weights[part]))
    within = 2 * (used - np.count_nonzero(pulls if used < len(residual) else power)) - fitted
    scatter = max(rss - float((np.abs(pulls) ** 2 / power).sum()), 1e-300)
    return SegmentRatios(power, 1 + pulls / power), rss, scatter / within if within > count else 0.0


class GainModel:
    """The gains of one set of segments.

    `design` is the sparse matrix (2 segments, 2 gains) that turns g into every segment's a1 + a2,
    and then every p1 - p2.
    """

    def __init__(self, segments: Segments) -> None:
        self._segments, count = segments, len(segments)
        rows = np.tile(np.arange(count), 2), np.concatenate([segments.first, segments.second])
        shape = count, segments.gain_count
        halves = [sparse.csr_matrix((np.repeat([1.0, s], count), rows), shape) for s in (1, -1)]
        self.design = sparse.block_diag(halves, format="csr")
        self._gathering = self.design.T.tocsr()
        self._gaps = np.diff(segments.times, prepend=-np.inf)

    def logs(self, gains: Array) -> Array:
        """Each segment's a1 + a2 + i (p1 - p2), from the vector g."""
        amplitude, phase = (self.design @ gains).reshape(2, -1)
        return amplitude + 1j * phase

    def solve(self, ratios: SegmentRatios, noise: NoiseModel, gains: Array) -> Array:
        """The most probable g (2 gains,) under `noise`, starting from `gains`."""
        if not noise.has_gains:
            return np.zeros_like(gains)
        for _ in range(STEPS):
            power, offsets = self._linearised(ratios, gains)
            factor = self.factor(self.curvature(power), noise)
            best = dpbtrs(factor, self._gathering @ (np.tile(power, 2) * offsets), lower=1)[0]
            gains = gains + np.clip(best - gains, -LARGEST_STEP, LARGEST_STEP)
        return gains

    def measure(
        self,
        ratios: SegmentRatios,
        gains: Array,
        floor: float,
        fitted: int,
        rms: float | None,
        varies: bool = False,
        least: float = DETECTED,
    ) -> NoiseModel:
        """The noise model of highest marginal likelihood, with the data linearised about `gains`.

        What is minimised is the deviance, -2 log likelihood with g integrated out. The variance is
        at least `floor`. `rms` fixes both drifts' rms. If it is None they are measured, and kept
        only if they lower the deviance by `least`. `fitted` is the number of the sky's free values,
        each of which absorbs some noise. If the sky `varies`, it has absorbed what the stations
        share, so that is integrated out too (restricted maximum likelihood).
        """
        power, offsets = self._linearised(ratios, gains)
        weighted, curvature = np.tile(power, 2) * offsets, self.curvature(power)
        total, pulls = float(weighted @ offsets), self._gathering @ weighted
        freedom = max(len(offsets) - fitted, 1)
        plain = NoiseModel(max(total / freedom, floor))
        if rms == 0:
            return plain
        # A varying flux is a free amplitude in each interval, common to all its segments.
        count, interval = len(self._segments.times) * varies, self._segments.interval
        common = sparse.csc_matrix(
            (power, (np.arange(len(power)), interval)), (len(offsets), len(self._gaps))
        )[:, :count]
        own, own_pulls = np.ravel(common.sum(axis=0)), common.T @ offsets
        columns = np.column_stack([pulls, (self._gathering @ common).toarray()])
        total -= float(own_pulls @ (own_pulls / own))

        def noise_at(logs: Array) -> NoiseModel:
            variance, *drifts = np.exp(logs).tolist()
            return NoiseModel(variance, Drift(*drifts[:2]), Drift(*drifts[2:]))

        def deviance(logs: Array) -> float:
            noise = noise_at(logs)
            prior = self.prior(noise)
            factor = self._factor(curvature, prior)
            taken = dtbtrs(factor, columns, uplo="L")[0]
            gram, volume = taken.T @ taken, 2 * np.log(factor[0] / prior[0]).sum()
            left = total - gram[0, 0]
            if count:
                matrix, pull = np.diag(own) - gram[1:, 1:], own_pulls - gram[1:, 0]
                left += own_pulls @ (own_pulls / own) - pull @ np.linalg.solve(matrix, pull)
                volume += np.linalg.slogdet(matrix / own)[1]
            return left / noise.variance + freedom * logs[0] + volume

        drift = [(rms, rms) if rms else (LEAST_RMS, MOST_RMS), (SHORTEST_MEMORY, CONSTANT)]
        start = [math.sqrt(floor * plain.variance), *[rms or FIRST_RMS, USUAL_MEMORY] * 2]
        best = optimize.minimize(
            lambda logs: deviance(logs) / freedom,
            np.log(start),
            method="L-BFGS-B",
            bounds=np.log([(floor, plain.variance), *drift, *drift]),
            options={"eps": 1e-4, "ftol": 1e-6, "gtol": 1e-4, "maxiter": 40},
        )
        without = total / plain.variance + freedom * math.log(plain.variance)
        return noise_at(best.x) if rms or without - freedom * best.fun > least else plain

    def variances(self, ratios: SegmentRatios, floor: float, fitted: int) -> tuple[float, float]:
        """The variance of the segments' residuals without gains, and with gains that are free.

        Free gains leave only the misfit of the closure phases and amplitudes (Jennison 1958; Twiss,
        Carter & Little 1960). The second is infinite if there are none. `floor` and `fitted` are as
        in `measure`.
        """
        segments, loose = self._segments, Drift(MOST_RMS, SHORTEST_MEMORY)
        gains = self.solve(ratios, NoiseModel(floor, loose, loose), np.zeros(self.design.shape[1]))
        without, left = (
            float(ratios.power @ np.abs(ratios.ratio - factors) ** 2)
            for factors in (1, np.exp(self.logs(gains)))
        )
        freedom = 2 * len(segments) - fitted
        closures = freedom - 2 * len(np.union1d(segments.first, segments.second)) + len(self._gaps)
        return max(without / max(freedom, 1), floor), left / closures if closures > 0 else math.inf

    def curvature(self, power: Array) -> Array:
        """design' diag(power) design, as LAPACK's lower band, for each segment's `power`."""
        segments = self._segments
        low, apart = (
            np.minimum(segments.first, segments.second),
            np.abs(segments.first - segments.second),
        )
        size = (segments.stations + 1) * segments.gain_count
        band = np.bincount(apart * segments.gain_count + low, power, size).reshape(
            -1, segments.gain_count
        )
        band = np.hstack([band, -band])
        own = sum(
            np.bincount(ends, power, segments.gain_count)
            for ends in (segments.first, segments.second)
        )
        band[0] = np.tile(own, 2)
        return band

    def prior(self, noise: NoiseModel) -> Array:
        """The bidiagonal root R of the prior, R'R = variance inverse(P), as two rows (2, 2 gains).

        A gain times the first row, less the same station's gain of the interval before times the
        second, is white noise.
        """
        rms, time = np.array([noise.amplitude, noise.phase]).T[..., None]
        memory = np.exp(-self._gaps / time)
        own = math.sqrt(noise.variance) / (rms * np.sqrt(1 - memory**2))
        return np.array([own, own * memory]).reshape(2, -1).repeat(self._segments.stations, axis=1)

    def precision(self, noise: NoiseModel) -> Any:
        """R'R as a sparse matrix."""
        (own, before), step = self.prior(noise), self._segments.stations
        root = sparse.diags([own, -before[step:]], [0, -step])
        return root.T @ root

    def innovations(self, prior: Array, gains: Array) -> Array:
        """R g, for columns g of `gains`."""
        before = np.roll(gains, self._segments.stations, axis=0)
        return prior[0, :, None] * gains - prior[1, :, None] * before

    def factor(self, curvature: Array, noise: NoiseModel) -> Array:
        """The banded Cholesky factor of `curvature` plus the prior's R'R."""
        return self._factor(curvature, self.prior(noise))

    def _factor(self, curvature: Array, prior: Array) -> Array:
        step, band = self._segments.stations, curvature.copy(order="F")
        band[0] += prior[0] ** 2 + curvature[0] / STIFFEST
        band[0, :-step] += prior[1, step:] ** 2
        band[step, :-step] -= prior[0, step:] * prior[1, step:]
        factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the stations' gains cannot be solved for")
        return factor

    def _linearised(self, ratios: SegmentRatios, gains: Array) -> tuple[Array, Array]:
        """Each segment's weight, and what its log amplitude and phase seem to be, about `gains`."""
        logs = self.logs(gains)
        offsets = ratios.ratio * np.exp(-logs) - 1 + logs
        return ratios.power * np.exp(2 * logs.real), np.concatenate([offsets.real, offsets.imag])
