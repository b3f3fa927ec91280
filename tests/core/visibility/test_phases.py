from dataclasses import replace

import numpy as np
import pytest

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.visibility import phases
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.solve import solve
from validation.visibility.arrays import arrays
from validation.visibility.simulate import compact

COVERAGE = compact(stations=20, samples=1).observe([[1, 0, 0, 0]], 1e-4)


def corrupted(rms, scans):
    draws = np.random.default_rng(1).standard_normal((scans, 20))
    errors = rms * (draws - draws.mean()) / draws.std()
    scan = np.unique(COVERAGE.days, return_inverse=True)[1] % scans
    turns = np.exp(1j * (errors[scan, COVERAGE.first] - errors[scan, COVERAGE.second]))
    return arrays(replace(COVERAGE, values=COVERAGE.values * turns[:, None]))


@pytest.mark.parametrize("rms", [0.0, 0.7])
def test_station_phases_are_measured_against_the_model(rms):
    guess = Guess(1, np.zeros(2), Ellipse(0, 0, 0), "fxy")
    problem = Problem(range(0), comptype="point", guesses=(guess,), gain_error=0)
    dataset = solve(corrupted(rms, 8), problem).dataset
    residual = dataset.residual
    measured = phases._against_model(
        dataset.segments, residual.ratios, residual.thermal or residual.noise.variance
    )
    assert measured == pytest.approx(rms, abs=0.07)


@pytest.mark.parametrize("rms", [0.0, 0.7])
def test_constant_phases_are_measured_where_baselines_cross(rms):
    data = corrupted(rms, 1)
    assert phases._across_tracks(data, Segments.find(data)) == pytest.approx(rms * 2**0.5, abs=0.2)
