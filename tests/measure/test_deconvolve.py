"""Deconvolution and the propagation of errors, against convolution and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cetasks.core.model.gaussians import Ellipse, angle_between, covariances, pack, transform
from cetasks.measure import propagate
from cetasks.measure.deconvolve import deconvolve, with_corners, with_covariance
from cetasks.measure.image.condon import Errors, condon_errors
from cetasks.measure.result import Measured

SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)
ELLIPSES = st.builds(
    lambda major, ratio, pa: Ellipse(major, major * ratio, pa),
    st.floats(1, 10),
    st.floats(0.3, 0.9),
    st.floats(0, 180),
)
BEAM, EXACT, PEAK = Ellipse(3, 2, 20), Ellipse(0, 0, 0), Measured(2.0, 0.1)
TO_SKY = np.array([[-0.5, 0.1], [0.2, 0.6]])
GAUSSIAN = pack(2.0, (3, 4), Ellipse(14, 9, 50).covariance)
ROOT = 0.01 * np.random.default_rng(0).normal(size=(6, 6))


def convolved(own, beam):
    return Ellipse.from_covariance(own.covariance + beam.covariance)


def on_sky(gaussian):
    return Ellipse.from_covariance(transform(covariances(gaussian), TO_SKY))


def propagated(function):
    steps = 1e-6 * np.eye(6)
    slopes = np.array([np.subtract(function(GAUSSIAN + h), function(GAUSSIAN - h)) for h in steps])
    return np.linalg.norm(slopes.T / 2e-6 @ ROOT, axis=1)


@SEEDED
@given(ELLIPSES, ELLIPSES, st.floats(-6, 3), st.floats(0, 180))
def test_deconvolution_undoes_convolution_at_any_scale_and_angle(own, beam, exponent, turn):
    own, beam = (Ellipse(e.major, e.minor, e.pa + turn).scaled(10**exponent) for e in (own, beam))
    size = convolved(own, beam)
    found = deconvolve(size, EXACT, PEAK, beam)
    assert [found.size.major, found.size.minor] == pytest.approx([own.major, own.minor])
    assert angle_between(found.size.pa, own.pa) == pytest.approx(0, abs=1e-6)
    assert found.peak.value * own.area == pytest.approx(PEAK.value * size.area)


def test_unresolved_shapes_are_classified():
    assert deconvolve(BEAM, EXACT, PEAK, BEAM).kind == "point"
    assert deconvolve(BEAM.scaled(0.7), EXACT, PEAK, BEAM).kind == "failed"
    limit = deconvolve(BEAM, Ellipse(2, 0.5, 0), PEAK, BEAM)
    assert limit.kind == "limit"
    assert [limit.errors.major, limit.errors.minor] == pytest.approx([4, 1.5])


def test_corner_errors_reach_the_furthest_corner():
    beam, size, errors = Ellipse(3, 3, 0), Ellipse(6, 5, 40), Ellipse(0.1, 0.2, 2)
    found = with_corners(deconvolve(size, errors, PEAK, beam), size, errors, beam).errors
    expected = [27**0.5 - (5.9**2 - 9) ** 0.5, 4 - (4.8**2 - 9) ** 0.5, 2]
    assert [found.major, found.minor, found.pa] == pytest.approx(expected)


def test_deconvolved_errors_match_finite_differences():
    def own(gaussian):
        found = deconvolve(on_sky(gaussian), EXACT, Measured(gaussian[0], 0), BEAM)
        return found.size.major, found.size.minor, found.size.pa, found.peak.value

    found = deconvolve(on_sky(GAUSSIAN), EXACT, PEAK, BEAM)
    found = with_covariance(found, GAUSSIAN, TO_SKY, ROOT @ ROOT.T)
    errors = [found.errors.major, found.errors.minor, found.errors.pa, found.peak.error]
    assert errors == pytest.approx(propagated(own), rel=0.01)


def test_errors_on_the_sky_match_finite_differences():
    def values(row):
        size = on_sky(row)
        return (
            row[0],
            *TO_SKY @ row[1:3],
            size.major,
            size.minor,
            size.pa,
            np.log(row[0] * size.area),
        )

    found = propagate.errors_from_matrix(GAUSSIAN, on_sky(GAUSSIAN), TO_SKY, ROOT @ ROOT.T)
    size, place = found.size, np.sqrt(found.position.diagonal())
    errors = [found.peak, *place, size.major, size.minor, size.pa, found.flux]
    assert errors == pytest.approx(propagated(values), rel=1e-4)


def test_independent_errors_survive_the_way_through_a_covariance():
    errors, size = Errors(0.1, BEAM.covariance, Ellipse(0.3, 0.2, 4), 0), on_sky(GAUSSIAN)
    matrix = propagate.matrix_from_errors(errors, size, TO_SKY)
    found = propagate.errors_from_matrix(GAUSSIAN, size, TO_SKY, matrix)
    np.testing.assert_allclose(found.position, errors.position)
    axes = found.size
    assert [found.peak, axes.major, axes.minor, axes.pa] == pytest.approx([0.1, 0.3, 0.2, 4])


def test_condons_errors_of_a_point_source():
    """Equation 41 gives rho^2 = 2 (peak / rms)^2 where the source has the noise's own width."""
    found = condon_errors(10.0, Ellipse(4, 4, 0), 0.5, 4.0, 1.0, "")
    assert [found.peak, found.size.major, found.flux] == pytest.approx([0.5, 0.2, 0.05 * 3**0.5])
    np.testing.assert_allclose(found.position, 0.04 / np.log(256) * np.eye(2), atol=1e-12)
