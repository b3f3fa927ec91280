"""The sandwich covariance, against the same formula with dense matrices."""

import numpy as np
import pytest

from cetasks.core.image.fitting.covariance import sandwich
from cetasks.core.image.fitting.group import Group
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem
from cetasks.core.model.gaussians import Ellipse, pack, render
from cetasks.core.model.space import Model
from validation.synthetic import EAST_LEFT, correlated_noise

BEAM = Ellipse(6, 5, 20).covariance
PAIR = pack(
    [1.0, 0.6],
    [(14.2, 15.1), (21.3, 19.4)],
    np.array([Ellipse(8, 6, 30).covariance, Ellipse(9, 6.5, 110).covariance]),
)
SIDES, RMS = (36, 34), 0.01


def fitted(gaussians, sides, seed=0, beams=2, **options):
    noise = correlated_noise(sides, beams * BEAM / 2, np.random.default_rng(seed))
    plane = render(gaussians, sides) + RMS * noise
    image = NormalisedImage(Problem(plane, EAST_LEFT, BEAM, **options))
    start = image.space.params(gaussians / [image.scale, 1, 1, 1, 1, 1])
    return image, image.finish(Model.empty().plus(start))


def dense(gaussians, correlation, local=1.0):
    """For noise of rms `local` in a fit that is weighted by it; the last column is the offset."""
    steps = 1e-6 * np.eye(gaussians.size).reshape(-1, *gaussians.shape)
    rows = [(render(gaussians + h, SIDES) - render(gaussians - h, SIDES)) / 2e-6 for h in steps]
    jacobian = (np.array([*rows, np.ones(SIDES)]) / local).reshape(len(rows) + 1, -1)
    points = np.indices(SIDES).reshape(2, -1).T
    lags = points[:, None] - points
    noise = np.exp(-0.5 * np.sum(lags @ np.linalg.inv(correlation) * lags, axis=2))
    estimator = np.linalg.solve(jacobian @ jacobian.T, jacobian)
    return estimator @ noise @ estimator.T


@pytest.mark.parametrize("uneven", [False, True])
def test_it_equals_the_dense_sandwich(uneven):
    image, model = fitted(PAIR, SIDES, rms=RMS, free_offset=True)
    local = RMS / image.scale * (1 + uneven * np.indices(SIDES)[0] / 30)
    found = sandwich(image, model, BEAM, (lambda window: local[window]) if uneven else None, True)
    expected = dense(image.space.gaussians(model.params), BEAM, local)
    errors = np.sqrt(expected.diagonal())
    scale = np.outer(errors, errors)[:-1, :-1]
    np.testing.assert_allclose(found.matrix / scale, expected[:-1, :-1] / scale, atol=0.02)
    assert found.offset_error == pytest.approx(errors[-1], rel=0.02)
    assert found.blending.min() > 1.2


@pytest.mark.parametrize("beams", [1, 2])
def test_the_residual_gives_the_noise_and_its_correlation(beams):
    found = []
    for seed in range(25):
        image, model = fitted(PAIR, SIDES, seed, beams)
        errors = sandwich(image, model, None)
        found.append([(errors.sigmas[0] * image.scale / RMS) ** 2, errors.widths[0]])
    variances, widths = np.transpose(found)
    assert variances.mean() == pytest.approx(1, abs=0.12)
    assert np.mean(np.isclose(widths, beams)) > 0.8


def test_distant_components_are_independent_and_not_blended():
    apart = PAIR + np.outer([0, 1], [0, 50, 0, 0, 0, 0])
    found = sandwich(*fitted(apart, (90, 34), rms=RMS), BEAM)
    assert not found.matrix[:6, 6:].any() and found.blending == pytest.approx(1)


def test_noise_that_gathers_on_the_source_is_measured_and_included():
    """As on a CLEAN map. The errors are compared with the scatter of the fits."""
    sides = 70, 66
    truth = pack(1.0, (35.2, 33.1), 3 * BEAM)[None]
    local = 1 + 3 * render(truth * [1, 1, 1, 3, 3, 3], sides)
    found = []
    for seed in range(40):
        noise = local * correlated_noise(sides, BEAM / 2, np.random.default_rng(seed))
        image = NormalisedImage(Problem(render(truth, sides) + RMS * noise, EAST_LEFT, BEAM))
        model = image.finish(Model.empty().plus(image.space.params(truth)))
        errors = sandwich(image, model, BEAM)
        pulls = (model.params[0, 1:3] - truth[0, 1:3]) / np.sqrt(errors.matrix.diagonal()[1:3])
        found.append([*pulls, errors.excess[0]])
    assert np.std(np.array(found)[:, :2]) == pytest.approx(1.1, abs=0.25)
    assert np.median(np.array(found)[:, 2]) > 1.7


def test_even_noise_seldom_passes_for_an_excess():
    assert sum(sandwich(*fitted(PAIR, SIDES, s), None).excess.max() > 1 for s in range(25)) <= 3


def test_a_long_jet_keeps_the_pixels_under_all_its_knots():
    steps = np.arange(9)[:, None] * [12, 12]
    jet = pack(np.ones(9), steps + np.array([110, 30]), np.array([BEAM] * 9))
    image = NormalisedImage(Problem(render(jet, (240, 160)), EAST_LEFT, BEAM, rms=RMS))
    group = Group(image, Model.empty().plus(image.space.params(jet)), np.arange(9), None)
    nearest = np.linalg.norm(group.positions[:, None] - jet[:, 1:3], axis=2).min(axis=0)
    assert nearest.max() < 2 and group.pixels < 0.7 * group.around.size
