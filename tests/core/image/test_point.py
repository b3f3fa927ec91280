"""The point fit against its scatter in simulated noise, and faint sources that must stay such."""

import numpy as np
import pytest

from cetasks.core.image.fitting.point import fit_point
from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.problem import Guess, Problem, Strategy
from cetasks.core.image.solve import solve
from cetasks.core.model.failure import NoDetection
from cetasks.core.model.gaussians import Ellipse, pack, render
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (64, 64), Ellipse(6, 4, 20).covariance
X, Y = np.indices(SIDES)


def fit(plane, **options):
    return solve(Problem(plane, EAST_LEFT, BEAM, **options), Strategy())


def source(peak, beams=1.0):
    return render(pack(peak, (30.3, 33.6), beams * BEAM)[None], SIDES)


def noise(seed):
    return correlated_noise(SIDES, BEAM / 2, np.random.default_rng(seed))


def as_point(solution):
    scale = solution.image.scale
    point = fit_point(solution.image, solution.model, 0, Noise(1 / scale, BEAM))
    return point.peak * scale, point.error * scale, point.chi_squared


def test_the_error_and_chi_squared_are_those_of_the_matched_filter():
    peak, error, chi_squared = as_point(fit(source(20)))
    assert [peak, error, chi_squared] == pytest.approx([20, (4 / 3) ** 0.5, 0], abs=1e-3)
    assert as_point(fit(source(20, 2)))[0] == pytest.approx(20 * 4 / 3, rel=1e-3)


def test_on_points_chi_squared_has_three_degrees_of_freedom():
    peaks, _, chi_squareds = np.transpose([as_point(fit(source(30) + noise(s))) for s in range(30)])
    assert chi_squareds.mean() == pytest.approx(3, abs=1)
    assert peaks.mean() == pytest.approx(30, abs=0.5) and peaks.std() == pytest.approx(
        1.15, rel=0.2
    )


def test_a_free_zero_level_is_refitted_with_the_point():
    assert as_point(fit(source(20) + 5, free_offset=True))[0] == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(("peak", "period", "seed"), [(7, 30, 1), (8, 45, 2), (7, 60, 3)])
def test_a_point_is_not_traded_for_a_ripple(peak, period, seed, guided):
    ripple = 1.5 * np.sin(2 * np.pi * (X + 0.4 * Y - 36) / period)
    plane = source(peak) + ripple + np.random.default_rng(seed).normal(size=SIDES)
    (found,) = fit(plane, guesses=(Guess(pack(5.0, (30, 34), BEAM), 160.0),) * guided).gaussians
    assert found[1:3] == pytest.approx([30.3, 33.6], abs=1.5) and found[0] > 0.7 * peak


def test_a_faint_diffuse_source_is_not_traded_for_a_noise_peak_on_it():
    fits = [fit(source(2.7, 15) + noise(seed)).gaussians[0] for seed in range(6)]
    assert min(found[3] for found in fits) > 5 * BEAM[0, 0]


def test_a_non_detection_carries_the_noise():
    with pytest.raises(NoDetection) as raised:
        fit(3 * noise(0))
    assert raised.value.noise == pytest.approx(3, rel=0.1)
