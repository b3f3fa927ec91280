"""A whole plane: symmetries, constraints, estimates, and what the residual shows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cetasks.core.image.diagnostics import Diagnostics
from cetasks.core.image.problem import Guess, Problem, Strategy
from cetasks.core.image.solve import solve
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Ellipse, covariances, pack, render, transform
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (64, 64), Ellipse(5, 4, 20).covariance
PAIR = pack(
    [100.0, 60.0],
    [(20.3, 22.1), (43.6, 41.2)],
    np.array([Ellipse(9, 6, 30).covariance, Ellipse(8, 5.5, 115).covariance]),
)
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
PLANE, ONE = render(PAIR, SIDES) + NOISE, render(PAIR[:1], SIDES) + NOISE
AS_IMFIT, TWO, AUTO = Strategy(), Strategy(range(2, 3)), Strategy(range(1, 9), automatic=True)
TO_SKY = 0.5 * EAST_LEFT


def fit(plane, strategy=AS_IMFIT, **options):
    return solve(Problem(plane, TO_SKY, BEAM, **options), strategy)


def on_sky(gaussian):
    return Ellipse.from_covariance(transform(covariances(gaussian), TO_SKY))


@settings(derandomize=True, deadline=None, max_examples=10, database=None)
@given(
    st.sampled_from([AS_IMFIT, TWO, AUTO]),
    st.floats(-9, 9),
    st.sampled_from([-1, 1]),
    st.integers(1, 3),
)
def test_results_follow_a_change_of_scale_and_a_rotation(strategy, exponent, sign, quarters):
    factor, turn = sign * 10**exponent, np.linalg.matrix_power([[0, -1], [1, 0]], quarters)
    plain = fit(PLANE, strategy)
    turned = np.rot90(PLANE, quarters) * factor
    found = solve(Problem(turned, TO_SKY @ turn.T, transform(BEAM, turn)), strategy)
    rows = found.gaussians
    centres = (rows[:, 1:3] - 31.5) @ turn + 31.5
    back = pack(rows[:, 0] / factor, centres, turn.T @ covariances(rows) @ turn)
    np.testing.assert_allclose(back, plain.gaussians, rtol=2e-3, atol=5e-3)
    errors = [np.sqrt(s.uncertainty(None, False).matrix[0, 0]) for s in (found, plain)]
    assert errors[0] / abs(factor) == pytest.approx(errors[1], rel=0.05)


def test_a_free_zero_level_is_found_with_the_error_of_a_mean():
    white = np.random.default_rng(0).normal(0, 2, SIDES)
    found = fit(render(PAIR[:1], SIDES) + 40 + white, free_offset=True)
    assert found.offset == pytest.approx(40, abs=0.1)
    assert found.formal_offset_error() == pytest.approx(2 / 64, rel=0.06)
    assert found.gaussians == pytest.approx(PAIR[:1], rel=0.05)


@pytest.mark.parametrize(
    ("name", "limits", "expected"),
    [
        ("peak", (0, 90), 90),
        ("x", (21, 30), 21),
        ("y", (10, 21), 21),
        ("major", (1, 4), 4),
        ("minor", (3.3, 9), 3.3),
        ("pa", (100, 130), 130),
    ],
)
def test_a_bound_holds_in_the_users_units(name, limits, expected):
    found = fit(ONE, Strategy(range(1, 2)), bounds={name: limits})
    (row,) = found.gaussians
    values = dict(zip(("peak", "x", "y"), row, strict=False)) | vars(on_sky(row))
    assert values[name] == pytest.approx(expected) and found.on_bound.all()


@pytest.mark.parametrize(("comptype", "variance"), [("point", 0), ("circle", 4)])
def test_points_and_circles_are_so_before_the_beam(comptype, variance):
    plane = render(pack(1.0, (30, 30), BEAM + 4 * np.eye(2))[None], SIDES)
    found = covariances(fit(plane, comptype=comptype).gaussians[0])
    np.testing.assert_allclose(found, BEAM + variance * np.eye(2), atol=1e-4)


def test_fixed_values_stay_as_given():
    start = pack(80.0, (21, 21), Ellipse(10, 5, 40).covariance)
    (row,) = fit(ONE, guesses=(Guess(start, 140.0, "xbp"),)).gaussians
    size = on_sky(row)
    assert [row[1], size.minor / size.major, size.pa] == pytest.approx([21, 0.5, 140])
    assert row[0] > 90 and row[2] > 22


def test_each_component_stays_with_its_estimate():
    starts = pack(10.0, [(48, 37), (16, 27)], np.array([BEAM] * 2))
    found = fit(PLANE, guesses=tuple(Guess(start, 0.0) for start in starts))
    assert found.gaussians[:, :3] == pytest.approx(PAIR[::-1, :3], rel=0.03)
    alone = fit(PLANE, guesses=(Guess(pack(60.0, (40, 38), 30 * BEAM), 0.0),))
    assert alone.gaussians[0, :3] == pytest.approx(PAIR[1, :3], rel=0.03)


def test_an_estimate_among_blanks_is_refused():
    plane = np.where(np.indices(SIDES)[0] < 35, ONE, np.nan)
    with pytest.raises(NoFit, match="on blanks"):
        fit(plane, guesses=(Guess(pack(1.0, (55, 30), BEAM), 160.0, "xyabp"),))


def test_one_gaussian_spans_a_double_if_that_leaves_less():
    double = pack([50.0, 48.0], [(27, 30), (36, 30)], np.array([BEAM] * 2))
    found = fit(render(double, SIDES) + NOISE)
    assert found.gaussians[0, 1:3] == pytest.approx([31.3, 30], abs=0.5)


def test_the_residual_shows_a_source_that_is_left():
    left = Diagnostics(fit(PLANE), False).emission
    assert left.places.tolist() == [[44, 41]]
    assert [left.values[0], left.sigmas[0]] == pytest.approx([60, 55], rel=0.15)
    assert not len(Diagnostics(fit(PLANE, TWO), False).emission)


@pytest.mark.parametrize("level", [-8, 0, 8])
def test_the_residual_shows_a_wrong_zero_level(level):
    guess = Guess(PAIR[0], 150.0, "fxyabp")
    found = Diagnostics(fit(ONE + level, guesses=(guess,)), False)
    assert found.zero_levels == pytest.approx([level / 100], abs=0.005)


def test_a_clear_peak_is_reported_even_if_the_noise_is_wrong():
    left = Diagnostics(fit(PLANE, rms=20.0), False).emission
    assert left.places.tolist() == [[44, 41]]


def test_a_scan_reports_its_progress_to_the_end():
    steps = []
    solve(Problem(ONE, TO_SKY, BEAM), AUTO, lambda done, total: steps.append((done, total)))
    assert steps == [(1, 8), (1, 8), (6, 8), (1, 1)]
