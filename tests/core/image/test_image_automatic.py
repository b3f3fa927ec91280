"""The chi-squared behind the number of components, and the rules that rest on it."""

import numpy as np
import pytest

from cetasks.core.image.automatic.evidence import ImageEvidence
from cetasks.core.image.automatic.isolated import _Source, take_isolated
from cetasks.core.image.automatic.limits import island_space
from cetasks.core.image.finding.islands import Island, find_islands
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Problem, Strategy
from cetasks.core.image.solve import solve
from cetasks.core.model.gaussians import pack, peaks_scaled, render
from cetasks.core.model.space import Model
from validation.awkward import BEAM, KINDS, SIDES
from validation.synthetic import EAST_LEFT, correlated_noise

NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))


def points(*sources):
    return np.array([pack(peak, place, BEAM) for peak, *place in sources])


def judge(plane, gaussians):
    image = NormalisedImage(Problem(plane, EAST_LEFT, BEAM, rms=1.0))
    background = Background(image)
    whole = Island.whole(image, background)
    model = Model.empty().plus(image.space.params(peaks_scaled(gaussians, 1 / image.scale)))
    return ImageEvidence(image, background, whole, image.plane, image.space), model, image.scale


def test_a_point_removes_its_matched_filters_chi_squared():
    truth = points((40, 50, 60), (30, 110, 90))
    evidence, model, _ = judge(render(truth, SIDES) + NOISE, truth)
    first, second = evidence.assess(model.take([0])), evidence.assess(model)
    assert second.delta_chi2 == pytest.approx(0.75 * 30**2, rel=0.12)
    assert first.unexplained and not first.is_noise and second.is_noise and not second.unexplained


def test_the_model_error_is_measured_and_enters_the_variance():
    truth = pack(5000.0, (80, 80), 30 * BEAM)[None]
    rough = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(1))
    plane = render(truth, SIDES) * (1 + 0.005 * rough) + NOISE
    evidence, model, scale = judge(plane, truth)
    assert evidence.residual(model).model_error == pytest.approx(0.005, rel=0.2)
    variance = evidence.variance(model, 0.02, artefacts=False) * scale**2
    np.testing.assert_allclose(variance, 1 + (0.02 * plane) ** 2)
    evidence, model, _ = judge(render(truth, SIDES) + NOISE, truth)
    assert not evidence.residual(model).model_error


def test_only_single_sources_skip_the_search():
    truth = points((500, 30, 30), (40, 120, 40), (100, 80, 120), (40, 84, 120))
    image = NormalisedImage(Problem(render(truth, SIDES) + NOISE, EAST_LEFT, BEAM))
    residual = image.plane.copy()
    (single,) = take_isolated(image, Background(image), residual, 9)
    assert single.model.params[0, 1:3] == pytest.approx([120, 40], abs=0.2)
    assert single.chi_squared == pytest.approx(0.75 * 40**2, rel=0.15)
    assert np.abs(residual * image.scale - render(truth[[0, 2, 3]], SIDES)).max() < 5


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"noise"}))
def test_awkward_maps_get_the_right_components(kind):
    sky = KINDS[kind][0](1)
    found = solve(Problem(sky.plane, EAST_LEFT, sky.beam), Strategy(range(1, 21), automatic=True))
    assert sky.is_matched_by(found.gaussians)


def test_past_maxcomp_the_least_significant_give_way():
    truth = points((500, 30, 30), (20, 120, 40), (100, 80, 120), (60, 86, 120), (40, 30, 100))
    problem = Problem(render(truth, SIDES) + NOISE, EAST_LEFT, BEAM)
    found = solve(problem, Strategy(range(1, 5), automatic=True))
    assert found.gaussians[:, 0] == pytest.approx([500, 100, 60, 40], abs=4)
    assert "1 island(s) of emission have no component" in found.record.warnings[0]


@pytest.mark.parametrize("bounds", [{}, {"peak": (0, 1e9)}], ids=["free", "peak bounded"])
def test_a_component_stays_on_its_island(bounds):
    plane = render(points((50, 80, 80)), SIDES) + NOISE
    image = NormalisedImage(Problem(plane, EAST_LEFT, BEAM, bounds=bounds))
    (island,) = find_islands(image, Background(image), image.plane, None)
    space = island_space(image, island, 1.0)
    x, y = np.nonzero(island.footprint)
    assert [*space.lower[-1, 1:3], *space.upper[-1, 1:3]] == [x.min(), y.min(), x.max(), y.max()]


def test_every_low_shapelet_counts_as_a_sign_of_a_companion():
    plane = render(points((40, 50, 60)), SIDES) + NOISE
    image = NormalisedImage(Problem(plane, EAST_LEFT, BEAM, rms=1.0))
    source = _Source(image, Background(image), image.space, image.plane.copy(), np.array([50, 60]))
    assert source.fit()
    x, y = source._pixels.positions.T.astype(int)
    shape = render(source.gaussian, SIDES)[x, y]
    for pattern in (x - 50) ** 3 * shape, (y - 60) ** 3 * shape, (x - 50) * (y - 60) ** 2 * shape:
        np.testing.assert_allclose(source._shapelet_part(pattern), pattern, atol=1e-3)


def test_a_beam_finer_than_the_pixels_is_widened_to_them():
    beam = np.diag([0.1, 0.9])
    plane = render(pack(9, (20, 20), beam)[None], (40, 40)) + 0.01 * NOISE[:40, :40]
    resolution = NormalisedImage(Problem(plane, EAST_LEFT, beam)).resolution
    np.testing.assert_allclose(resolution, np.diag([0.4, 1.2]))
