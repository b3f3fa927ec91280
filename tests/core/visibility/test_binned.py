"""Slopes against finite differences."""

import numpy as np
import pytest

from cetasks.core.model.gaussians import XX, Ellipse, pack
from cetasks.core.model.shapes import Circle, covariance_of
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.shapes import FluxSpace, IntrinsicAxes, sources_of, spread_slopes
from validation.visibility.arrays import arrays
from validation.visibility.simulate import JET, vlba

PARAMS = np.array([[0.9, 0.2, -0.1, 0.1, 0.05, 0.3], [0.3, 7, 5, 0.6, 0.3, -0.8]])


@pytest.mark.parametrize("by_ratio", [False, True])
def test_shape_slopes_are_derivatives(by_ratio):
    shape = IntrinsicAxes(Ellipse(7, 4, 20).covariance, 2.9, by_ratio)
    params = pack(1, [0, 0], np.eye(2))[None]
    params[0, XX:] = 0.5, 0.3, 0.7
    for number, slopes in enumerate(spread_slopes(shape, params)[0]):
        step = 1e-6 * np.eye(3)[number]
        high, low = (covariance_of(shape.root(params[0, XX:] + s)) for s in (step, -step))
        assert slopes == pytest.approx((high - low).ravel()[[0, 1, 3]] / 2e-6, rel=1e-5)
    covariance = covariance_of(shape.root(params[0, XX:]))
    assert shape.from_covariance(covariance) == pytest.approx(params[0, XX:])


@pytest.mark.parametrize(("gain_error", "comptype"), [(0, "ellipse"), (0.03, "disk")])
def test_the_jacobian_and_its_gram_matrix_are_those_of_the_residual(gain_error, comptype):
    data = arrays(vlba(scans=3, samples=2).observe(JET, 1e-3))
    normalised = Normalised.about(data, np.zeros(2))
    problem = Problem(comptype=comptype, gain_error=gain_error)
    dataset = VisibilityData(normalised, Segments.find(data), problem)
    shape, limits = IntrinsicAxes(normalised.beam, 2.9, False), np.full((1, 6), np.inf)
    space = FluxSpace(shape, -limits, limits, beam=normalised.beam)
    assert space.params(space.gaussians(PARAMS)) == pytest.approx(PARAMS)
    binned = dataset.measurements(space.gaussians(PARAMS), 0.0)
    rows = binned.jacobian(shape, PARAMS, 0.0).astype(float)
    for row, step in zip(rows, 0.01 * np.eye(12).reshape(12, 2, 6), strict=False):
        low, high = (binned.residual(shape, PARAMS + s, 0.0) for s in (step, -step))
        assert row == pytest.approx((high - low) / 0.02, abs=0.003 * np.abs(row).max())
    rss, gram = binned.evaluate(shape, PARAMS, 0.0)
    assert gram() == pytest.approx(rows @ rows.T, abs=1e-5 * gram().max())
    assert rss == pytest.approx(rows[-1] @ rows[-1], rel=1e-4)
    assert binned.profiles(shape, PARAMS) == pytest.approx(rows[[0, 6]], abs=1e-6)


def test_a_circles_quick_formulae_are_the_general_ones():
    beam = Ellipse(7, 4, 20)
    circle = Circle(beam.directions, np.linalg.eigvalsh(beam.covariance)[::-1])
    general = IntrinsicAxes(beam.covariance, circle.beam_variances[1], True)
    params = PARAMS.copy()
    params[:, 4:] = 1, 0
    ours, theirs = (sources_of(shape, params, beam.covariance) for shape in (circle, general))
    assert ours == pytest.approx(theirs)
    assert spread_slopes(circle, params)[:, 0] == pytest.approx(
        spread_slopes(general, params)[:, 0]
    )
