"""A fit is of a source: no wing from beyond the selection, and no noise on a corrected rim."""

import numpy as np
import pytest

from cetasks.core.image.guided.wings import is_wing
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Guess, Problem, Strategy
from cetasks.core.image.solve import prepare, solve
from cetasks.core.model.failure import NoDetection
from cetasks.core.model.gaussians import Ellipse, pack, render
from cetasks.core.model.space import Model
from cetasks.core.paper.solve import solve_by_paper
from validation.synthetic import EAST_LEFT, correlated_noise

BEAM, SIDES, BOX = Ellipse(6, 4, 20).covariance, (70, 70), np.s_[20:45, 24:49]
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
ROW = render(pack([1, 0.5, 0.3], [(42, 36), (34, 36), (26, 36)], np.array([BEAM] * 3)), SIDES)
AS_IMFIT, ONE = Strategy(), Strategy(range(1, 2))


def selected(sky, how, **options):
    """The box as part of a map, as all that there is, or as all that is not blank."""
    if how == "mask":
        plane = np.full(SIDES, np.nan)
        plane[BOX] = sky[BOX]
        return Problem(plane[20:, 24:], EAST_LEFT, BEAM, **options)
    around = {"surroundings": sky, "inset": (20, 24)} if how == "box" else {}
    return Problem(sky[BOX], EAST_LEFT, BEAM, **around, **options)


@pytest.mark.parametrize("how", ["box", "image", "mask"])
@pytest.mark.parametrize("strategy", [AS_IMFIT, ONE], ids=["as imfit", "ncomp=1"])
@pytest.mark.parametrize("guesses", [(), (Guess(pack(1.0, (22, 12), 3 * BEAM), 160.0),)])
def test_a_row_of_knots_is_fitted_by_its_brightest(how, strategy, guesses):
    found = solve(selected(ROW + 0.015 * NOISE, how, guesses=guesses), strategy)
    ((peak, x, y, xx, xy, yy),) = found.gaussians
    assert [x, y] == pytest.approx([22, 12], abs=2)
    assert 0.9 < peak * np.sqrt((xx * yy - xy**2) / np.linalg.det(BEAM)) < 1.8
    if strategy.counts:  # the search ends on the wing, whereas a descent stops on the knot
        assert found.record.held == [0] and "held near" in found.record.warnings[0]


@pytest.mark.parametrize("how", ["box", "image", "mask"])
@pytest.mark.parametrize("strategy", [AS_IMFIT, ONE], ids=["as imfit", "ncomp=1"])
def test_a_source_that_does_lie_past_the_edge_is_fitted(how, strategy):
    truth = pack(1.0, (46, 36), 3 * BEAM)
    found = solve(selected(render(truth[None], SIDES) + 0.002 * NOISE, how), strategy)
    assert found.gaussians[0, :3] == pytest.approx([1, 26, 12], rel=0.05) and not found.record.held


@pytest.mark.parametrize(("claimed", "wing"), [(1.7, False), (2.3, True)])
def test_the_map_must_show_half_of_the_peak(claimed, wing):
    truth = pack(1.0, (48, 36), 4 * BEAM)
    image = NormalisedImage(selected(render(truth[None], SIDES) + 0.002 * NOISE, "box"))
    fitted = pack(claimed / image.scale, (28, 12), 4 * BEAM)
    assert is_wing(image, Model.empty().plus(image.space.params(fitted)), 0) == wing


def test_a_gaussian_over_a_masked_hole_is_no_wing():
    sky = render(pack([1.0, -1.0], [(35, 35)] * 2, np.array([12 * BEAM, BEAM])), SIDES)
    plane = np.where(np.hypot(*np.indices(SIDES) - 35) > 6, sky + 0.01 * NOISE, np.nan)
    found = solve(Problem(plane, EAST_LEFT, BEAM, surroundings=sky + 0.01 * NOISE), AS_IMFIT)
    assert found.gaussians[0, :3] == pytest.approx([1, 35, 35], rel=0.03) and not found.record.held


def corrected(side, seed, *sources):
    """Unit noise at the centre, rising fivefold to a blanked rim."""
    radius = np.hypot(*np.indices((side, side)) - side / 2) / (0.47 * side)
    noise = correlated_noise(radius.shape, BEAM / 2, np.random.default_rng(seed)) * 5**radius**2
    rows = np.array([pack(peak, place, BEAM) for peak, *place in sources]).reshape(-1, 6)
    return np.where(radius < 1, noise + render(rows, radius.shape), np.nan)


@pytest.mark.parametrize("side", [96, 180])
@pytest.mark.parametrize("rms", [None, 1.0])
def test_an_empty_corrected_field_is_a_non_detection(side, rms):
    for seed in range(3):
        with pytest.raises(NoDetection):
            prepare(Problem(corrected(side, seed), EAST_LEFT, BEAM, rms=rms), AS_IMFIT)


def test_a_box_on_the_rim_is_judged_by_the_noise_there():
    for seed in range(3):
        sky = corrected(200, seed)[122:, 60:140]
        with pytest.raises(NoDetection):
            box = Problem(sky[18:, 15:65], EAST_LEFT, BEAM, surroundings=sky, inset=(18, 15))
            prepare(box, AS_IMFIT)


@pytest.mark.parametrize("side", [96, 180])
@pytest.mark.parametrize("strategy", [AS_IMFIT, ONE, Strategy(method="ce")])
def test_a_target_is_preferred_to_higher_noise_on_the_rim(side, strategy):
    plane = corrected(side, 1, (10, side / 2, side / 2))
    assert np.nanmax(np.abs(plane)) > plane[side // 2, side // 2]
    search = solve if strategy.method == "hybrid" else solve_by_paper
    found = search(Problem(plane, EAST_LEFT, BEAM), strategy, lambda *_: None)
    assert found.gaussians[0, 1:3] == pytest.approx([side / 2] * 2, abs=1)
    assert not found.record.warnings
    assert found.background.is_even == (not strategy.counts)  # imfit's errors take one rms


def test_of_two_real_sources_the_higher_is_fitted_though_less_significant():
    plane = corrected(180, 1, (20, 90, 90), (30, 90, 163))
    found = solve(Problem(plane, EAST_LEFT, BEAM), AS_IMFIT)
    assert found.gaussians[0, 1:3] == pytest.approx([90, 163], abs=1.5)


def test_a_wrong_rms_does_not_hide_a_source_from_the_search():
    plane = corrected(180, 1, (90, 90, 90), (40, 60, 100))
    found = solve(Problem(plane, EAST_LEFT, BEAM, rms=50.0), Strategy(range(2, 3)))
    assert found.gaussians[:, 1:3] == pytest.approx(np.array([[90, 90], [60, 100]]), abs=0.5)
