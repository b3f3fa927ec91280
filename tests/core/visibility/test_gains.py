"""The banded algebra of the gains, against dense matrices and SciPy."""

import numpy as np
import pytest
from scipy import linalg, optimize

from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.gains import Drift, GainModel, NoiseModel, SegmentRatios
from cetasks.core.visibility.whitening import Whitening

RNG, STATIONS, TIMES = np.random.default_rng(0), 5, np.array([0, 500, 2500, 3000, 7000, 7700.0])
FIRST, SECOND = ((STATIONS * np.arange(6)[:, None] + s).ravel() for s in np.triu_indices(5, 1))
MODEL = GainModel(Segments(np.arange(60), FIRST, SECOND, STATIONS, TIMES))
NOISE = NoiseModel(2.0, Drift(0.05, 1500.0), Drift(0.1, 600.0))
ONES = np.eye(30)
DESIGN = linalg.block_diag(ONES[FIRST] + ONES[SECOND], ONES[FIRST] - ONES[SECOND])
POWER = RNG.uniform(2e4, 6e4, 60)


def prior(noise):
    lags = np.abs(TIMES[:, None] - TIMES)
    drifts = noise.amplitude, noise.phase
    return linalg.block_diag(*(np.kron(r**2 * np.exp(-lags / t), np.eye(5)) for r, t in drifts))


def factors(gains):
    return np.exp([1, 1j] @ (DESIGN @ gains).reshape(2, -1))


TRUE = linalg.cholesky(prior(NOISE), lower=True) @ RNG.standard_normal(60)
RATIO = factors(TRUE) + np.sqrt(2 / POWER) * (RNG.standard_normal((60, 2)) @ [1, 1j])


def test_whitening_gives_products_under_the_dense_covariance():
    segment, amplitudes = RNG.integers(60, size=90), RNG.uniform(5, 50, 90)
    coupling = np.tile(amplitudes, 2)[:, None] * DESIGN[np.append(segment, segment + 60)]
    covariance = np.eye(180) + coupling @ prior(NOISE) @ coupling.T / NOISE.variance
    rows = RNG.standard_normal((4, 180))
    expected = pytest.approx(rows @ np.linalg.solve(covariance, rows.T), abs=1e-3)
    whitening = Whitening(MODEL, NOISE, segment, amplitudes)
    assert whitening.apply(rows) @ whitening.apply(rows).T == expected
    pulls = sum(
        whitening.gathering(part) @ rows.reshape(4, 2, 90)[..., part].reshape(4, -1).T
        for part in (slice(0, 50), slice(50, 100))
    )
    assert rows @ rows.T - whitening.explained(pulls) == expected


def test_the_solved_gains_are_the_most_probable():
    root = linalg.cholesky(NOISE.variance * np.linalg.inv(prior(NOISE)))

    def misfit(gains):
        left = np.sqrt(POWER) * (RATIO - factors(gains))
        return np.concatenate([left.real, left.imag, root @ gains])

    found = MODEL.solve(SegmentRatios(POWER, RATIO), NOISE, np.zeros(60))
    assert found == pytest.approx(optimize.least_squares(misfit, TRUE).x, abs=1e-4)


@pytest.mark.parametrize("varies", [False, True])
def test_the_measured_noise_maximises_the_dense_likelihood(varies):
    noise = MODEL.measure(SegmentRatios(POWER, RATIO), TRUE, 0.1, 6 * varies, None, varies)
    logs = np.log(RATIO)

    def deviance(variance, amplitude, phase):
        drifts = noise.amplitude._replace(rms=amplitude), noise.phase._replace(rms=phase)
        covariance = DESIGN @ prior(NoiseModel(variance, *drifts)) @ DESIGN.T
        covariance += np.diag(np.tile(variance / POWER / np.abs(RATIO) ** 2, 2))
        covariance[:60, :60] += 100 * varies * (FIRST[:, None] // 5 == FIRST // 5)
        values = np.append(logs.real, logs.imag)
        return values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1]

    found = [noise.variance, noise.amplitude.rms, noise.phase.rms]
    best = optimize.minimize(lambda x: deviance(*np.exp(x)), np.log(found), tol=1e-2)
    assert found == pytest.approx(np.exp(best.x), rel=0.02)
    assert found == pytest.approx([2, 0.05, 0.1], rel=0.4)


def test_noise_alone_gives_no_gains_unless_their_rms_is_given():
    ratios = SegmentRatios(POWER, RATIO - factors(TRUE) + 1)
    plain = MODEL.measure(ratios, np.zeros(60), 0.1, 4, None)
    assert not plain.has_gains
    assert plain.variance == pytest.approx(POWER @ np.abs(ratios.ratio - 1) ** 2 / 116)
    assert MODEL.measure(ratios, np.zeros(60), 0.1, 4, 0.02).phase.rms == pytest.approx(0.02)
