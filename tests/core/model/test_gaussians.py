"""Gaussians and their parametrisations, against SciPy, astropy and sums over pixels."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.modeling.models import Gaussian2D
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import mahalanobis

from cetasks.core.model import gaussians as geometry
from cetasks.core.model.gaussians import SHAPE, Ellipse, pack, render
from cetasks.core.model.limits import size_limits
from cetasks.core.model.shapes import Axes, Cholesky, Circle, Convolved, covariance_of
from cetasks.core.model.sky import Brightness, tangent_offsets
from cetasks.core.model.space import TILT, UNGUIDED, Model, Space

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
ellipses = st.builds(
    lambda minor, ratio, pa: Ellipse(minor * ratio, minor, pa),
    st.floats(3, 6),
    st.floats(1.05, 2),
    st.floats(1, 179),
)
BEAM = Ellipse(2.8, 2.0, 25)
TO_SKY = np.array([[-0.2, 0.03], [0.02, 0.25]])
SHAPES = {
    "cholesky": Cholesky(np.linalg.inv(np.linalg.cholesky(BEAM.covariance))),
    "axes": Axes(TO_SKY, False),
    "ratio": Axes(TO_SKY, True),
    "convolved": Convolved.by(BEAM.covariance),
    "circle": Circle(BEAM.directions, np.square([2.8, 2.0]) / (8 * np.log(2))),
}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


@seeded
@given(ellipses)
def test_rendered_ellipse_is_astropys_gaussian(ellipse):
    sigmas = np.array([ellipse.major, ellipse.minor]) / 2.354820045
    theirs = Gaussian2D(2.0, 260.3, 41.6, *sigmas, np.radians(90 - ellipse.pa))
    gaussians = pack([2.0], [[260.3, 41.6]], ellipse.covariance[None])
    plane = render(gaussians, (300, 80), 0.5)
    np.testing.assert_allclose(plane, theirs(*np.indices(plane.shape)) + 0.5, atol=1e-8)
    geometry.subtract(plane, geometry.peaks_scaled(gaussians, 3))
    assert (plane - 0.5).sum() == pytest.approx(-4 * ellipse.area)


@seeded
@given(ellipses, st.floats(0, 180), st.floats(0.01, 100))
def test_ellipse_follows_a_rotation_and_a_change_of_scale(ellipse, turn, factor):
    sin, cos = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    matrix = factor * np.array([[cos, sin], [-sin, cos]])
    found = Ellipse.from_covariance(geometry.transform(ellipse.covariance, matrix))
    expected = ellipse.scaled(factor)
    assert (found.major, found.minor) == pytest.approx((expected.major, expected.minor))
    assert geometry.angle_between(found.pa, ellipse.pa + turn) == pytest.approx(0, abs=1e-6)


def test_distances_and_windows():
    shapes = np.array([Ellipse(9, 4, 30).covariance, np.diag([4.0, 9.0])])
    pair = pack([1, 1], [[3, 5], [10, 8]], shapes)
    expected = mahalanobis([3, 5], [10, 8], np.linalg.inv(shapes.sum(axis=0)))
    np.testing.assert_allclose(geometry.separations(pair), [[0, expected], [expected, 0]])
    low, high = geometry.extents(geometry.shifted(pair, [0.5, -1])[1:], 2)
    assert (low.tolist(), high.tolist()) == ([[6.5, 1]], [[14.5, 13]])
    window = geometry.window_between(low[0], high[0], (20, 10))
    mask = np.zeros((20, 10), bool)
    mask[window] = True
    assert window == geometry.bounding_window(mask) == (slice(7, 15), slice(1, 10))
    assert geometry.angle_between(5, 170) == 15
    assert np.arange(18)[geometry.columns_of(1)].tolist() == [6, 7, 8, 9, 10, 11]


@each_shape
def test_shape_numbers_give_the_covariance_back(shape):
    own = 3 * np.eye(2) if isinstance(shape, Circle) else Ellipse(5, 2, 110).covariance
    values = shape.from_covariance(own + BEAM.covariance)
    np.testing.assert_allclose(covariance_of(shape.root(values)), own + BEAM.covariance)


@each_shape
def test_shape_slopes_are_finite_differences_of_the_exponent(shape):
    values, offset = np.array([[0.5, 0.2, 0.7]]), np.array([0.9, -1.7])

    def exponent(step):
        return -np.square(shape.root(values + step)[0] @ offset).sum() / 2

    expected = [(exponent(step) - exponent(-step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    z1, z2 = shape.root(values)[0] @ offset
    found = shape.slopes(values)[0] @ [z1**2, z1 * z2, z2**2]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["cholesky", "axes", "convolved"])
def test_size_limits_hold_the_area_of_a_round_component(name):
    shape = SHAPES[name]
    space = Space(shape, *(limit[None] for limit in size_limits(shape, 2.0, 7.0, 3.0)))
    given = pack(np.ones(3), np.zeros(2), np.array([1.5, 4, 50])[:, None, None] ** 2 * np.eye(2))
    held = geometry.covariances(space.gaussians(space.params(given)))
    expected = [1.5 if name == "convolved" else 2, 4, 7]  # the beam is that one's lower limit
    np.testing.assert_allclose(np.linalg.det(held) ** 0.25, expected, rtol=0.03)


def test_size_limit_of_a_circle_is_on_its_own_sigma():
    shape = SHAPES["circle"]
    widest = covariance_of(shape.root(size_limits(shape, 2.0, 7.0, 3.0)[1][SHAPE]))
    np.testing.assert_allclose(widest, BEAM.covariance + 49 * np.eye(2))


def test_space_keeps_each_guess_within_its_own_limits():
    lower, upper = np.full((3, 6), -np.inf), np.full((3, 6), np.inf)
    lower[0, 1] = upper[0, 1] = 4.0
    lower[1, TILT], upper[1, TILT] = np.radians([150, 200])
    space, ids = Space(Axes(np.eye(2), False), lower, upper, ordered=True), np.array([0, 1, -1])
    params = space.params(pack(1, [9, 9], np.array([Ellipse(6, 3, 10).covariance] * 3)), ids)
    assert params[:, 1].tolist() == [4, 9, 9]
    np.testing.assert_allclose(np.degrees(params[:, TILT]), [10, 190, 10])
    assert space.pinned(ids).tolist() == [True, False, False]
    assert space.clip(np.array([1, 0, 0, 0.5, 2, 0]))[3:5].tolist() == [0.5, 0.5]
    narrow = space.narrowed(np.zeros((3, 6)), np.full((3, 6), 2.0))
    assert (narrow.lower[:, 1].tolist(), narrow.upper[:, 1].tolist()) == ([4, 0, 0], [4, 2, 2])


def test_model_is_reported_guesses_first_and_then_by_brightness():
    params = np.outer([1, 9, -5, 2], np.ones(6))
    model = Model.empty(0.5).plus(params, [UNGUIDED, 1, UNGUIDED, 0])
    assert model.order.tolist() == [3, 1, 2, 0]
    assert model.without([1, 2]).params[:, 0].tolist() == [1, 2] and model.take([0]).offset == 0.5


def test_tangent_offsets_are_astropys():
    centre, far = SkyCoord(0.3, 1.1, unit="rad"), SkyCoord(0.5, 1.0, unit="rad")
    radius, angle = np.sin(centre.separation(far).rad), centre.position_angle(far).rad
    expected = radius * np.sin(angle), radius * np.cos(angle)
    assert tangent_offsets(0.3, 1.1, 0.5, 1.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("per", "flux"), [("beam", 6 / (1.1330900 * 5.6)), ("pixel", 24), ("sr", 6 / 206264.806**2)]
)
def test_flux_of_a_unit_peak(per, flux):
    found = Brightness("", "", "", per, 2.0).flux_per_peak(3.0, BEAM, 0.25)
    assert found / flux == pytest.approx(1)
