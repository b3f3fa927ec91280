"""Residuals and Jacobians on pixels, against direct sums and finite differences."""

import numpy as np
import pytest

from cetasks.core.image.fitting.footprint import unseen_fractions
from cetasks.core.image.fitting.objectives import Moments, minimise_sprod
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.model.gaussians import Ellipse, covariances, pack, render
from cetasks.core.model.shapes import Axes, Cholesky, Circle, Convolved
from cetasks.core.model.space import Model, Space
from cetasks.core.search.polish import StopRule, polish

SKEW = np.array([[-0.5, 0.1], [0.2, 0.6]])
SHAPES = [
    Cholesky(SKEW),
    Axes(SKEW, False),
    Axes(SKEW, True),
    Convolved(SKEW),
    Circle(SKEW, np.array([2.0, 1.0])),
]
GAUSSIANS = pack(
    [1.0, -0.4],
    [(93.3, 14.2), (101.0, 18.6)],
    np.array([Ellipse(9, 6, 30).covariance, Ellipse(8, 5, 110).covariance]),
)
SIDES, OFFSET = (300, 32), 0.05  # four tiles, of which the Gaussians reach two
RNG = np.random.default_rng(0)
PLANE = render(GAUSSIANS, SIDES) + RNG.normal(0.02, 0.05, SIDES)
PLANE[RNG.random(SIDES) < 0.1] = np.nan
WEIGHTS, VALID = RNG.uniform(0.5, 2, SIDES), np.isfinite(PLANE)
PIXELS = Pixels.at(*np.nonzero(VALID), PLANE[VALID], weights=WEIGHTS[VALID])


def space_of(shape):
    return Space(shape, np.full((1, 6), -np.inf), np.full((1, 6), np.inf), free_offset=True)


SPACE = space_of(SHAPES[0])
PARAMS = SPACE.params(GAUSSIANS)
POINT = np.append(PARAMS, OFFSET)


def residual(point, space=SPACE):
    """Written out, so that it shares nothing with the code under test but the shapes."""
    places, left = np.argwhere(VALID), PLANE[VALID] - point[-1]
    for row in space.gaussians(point[:-1].reshape(-1, 6)):
        offsets = places - row[1:3]
        squares = np.sum(offsets @ np.linalg.inv(covariances(row)) * offsets, axis=1)
        left = left - row[0] * np.exp(-squares / 2)
    return left


def slopes(function, point):
    return np.array([function(point + h) - function(point - h) for h in 1e-6 * np.eye(13)]) / 2e-6


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: type(shape).__name__)
def test_the_jacobian_matches_finite_differences(shape):
    space = space_of(shape)
    params = space.params(GAUSSIANS)
    point, roots = np.append(params, OFFSET), np.sqrt(WEIGHTS[VALID])
    rows = PIXELS.jacobian(shape, params, OFFSET)
    np.testing.assert_allclose(rows[-1], roots * residual(point, space), atol=1e-12)
    expected = -roots * slopes(lambda at: residual(at, space), point)
    np.testing.assert_allclose(rows[:-1], expected, atol=1e-6)


def test_profiles_are_the_derivatives_by_the_peaks():
    expected = PIXELS.jacobian(SPACE.shape, PARAMS, 0.0)[[0, 6]]
    np.testing.assert_allclose(PIXELS.profiles(SPACE.shape, PARAMS), expected, atol=2e-4)
    assert PIXELS.weight == pytest.approx(WEIGHTS[VALID].sum())


def test_a_neighbourhood_keeps_its_pixels_weights_and_residual():
    near = PIXELS.near(GAUSSIANS[:1], SPACE.shape, PARAMS[1:])
    x, y = near.positions.T.astype(int)
    assert len(near) == np.sum(VALID & (render(GAUSSIANS[:1], SIDES) > np.exp(-(4.5**2) / 2)))
    expected = (PLANE - render(GAUSSIANS, SIDES))[x, y] * np.sqrt(WEIGHTS[x, y])
    np.testing.assert_allclose(near.residual(SPACE.shape, PARAMS[:1], 0.0), expected, atol=1e-8)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_tiles_give_the_normal_equations_of_all_pixels(weights):
    roots = 1 if weights is None else np.sqrt(weights[VALID])
    rows = roots * np.vstack([-slopes(residual, POINT), residual(POINT)])
    rss, gram = AllPixels(PLANE, weights).evaluate(SPACE.shape, PARAMS, OFFSET)
    assert rss == pytest.approx(rows[-1] @ rows[-1])
    np.testing.assert_allclose(gram(), rows @ rows.T, rtol=1e-5, atol=1e-5)


def test_moments_and_their_gradients_match_direct_sums():
    def direct(point):
        return np.array([np.mean(residual(point) ** power) for power in (2, 4)])

    values, gradients = AllPixels(PLANE).moments(SPACE.shape, PARAMS, OFFSET)
    np.testing.assert_allclose(values, direct(POINT))
    np.testing.assert_allclose(gradients, slopes(direct, POINT).T, rtol=1e-4, atol=1e-11)


def test_objectives_and_scan_rows_match_direct_sums():
    moments, r = Moments.of(PLANE[:100]) + Moments.of(PLANE[100:]), PLANE[VALID]
    sprod = np.mean(r**2) * np.var(r**2)
    assert moments.log_objective("lsq") == pytest.approx(np.log(np.mean(r**2)))
    assert moments.log_objective("sprod") == pytest.approx(np.log(sprod))
    row = moments.row(2, 3.0)
    assert [row.rss, row.sprod_sixth_root, row.mean, row.std, row.rms, row.max] == pytest.approx(
        3
        * np.array([3 * r @ r, sprod ** (1 / 6), r.mean(), r.std(), np.mean(r**2) ** 0.5, r.max()])
    )


def test_sprod_ends_where_its_gradient_vanishes():
    def log_sprod(point):
        return np.log(np.mean(residual(point) ** 2) * np.var(residual(point) ** 2))

    pixels = AllPixels(PLANE)
    start = polish(pixels, SPACE, Model.empty().plus(PARAMS), StopRule(1e-9, 30))
    best, value = minimise_sprod(pixels, SPACE, start)
    before, after = (np.append(model.params, model.offset) for model in (start, best))
    assert value == pytest.approx(log_sprod(after))
    assert np.abs(slopes(log_sprod, after)).max() < 0.01 * np.abs(slopes(log_sprod, before)).max()


@pytest.mark.parametrize("variance", [0.5, 9.0, 900.0])
def test_a_gaussian_on_the_edge_of_blanks_is_half_unseen(variance):
    plane = np.zeros((400, 400))
    plane[200:] = np.nan
    gaussians = pack(1.0, [(199.5, 200), (100, 200)], np.array([variance * np.eye(2)] * 2))
    assert unseen_fractions(gaussians, plane) == pytest.approx([0.5, 0], abs=0.02)
