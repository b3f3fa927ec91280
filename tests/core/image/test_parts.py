"""Small pieces of the numerics, each against a value that can be worked out by hand."""

import numpy as np
import pytest

from cetasks.core.image.finding import emission
from cetasks.core.image.finding.islands import Emission
from cetasks.core.image.fitting.group import safe_inverse
from cetasks.core.image.fitting.spacing import empty_sky, lay_out, node_count
from cetasks.core.image.guided import association, limits
from cetasks.core.image.guided.association import Association
from cetasks.core.image.noise.background import Background
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import Guess, Problem
from cetasks.core.model.gaussians import covariances, pack, render
from cetasks.core.model.space import Model
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (120, 100), np.diag([4.0, 9.0])
NOISE = correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
FAINT, BRIGHT = pack(30.0, (40, 50), BEAM), pack(100.0, (52, 50), BEAM)
PLANE = render(np.array([FAINT, BRIGHT]), SIDES) + NOISE


def image_of(plane=PLANE, **options):
    return NormalisedImage(Problem(plane, EAST_LEFT, BEAM, **options))


def test_normalising_rescales_every_brightness_and_nothing_else():
    given = Problem(
        PLANE, EAST_LEFT, BEAM, (Guess(FAINT, 0.0),), {"peak": (4, 40), "x": (1, 2)}, rms=6.0
    )
    found = given.normalised(10.0, 4.0)
    np.testing.assert_allclose(found.plane, (PLANE - 10) / 4)
    assert found.bounds == {"peak": (1, 10), "x": (1, 2)} and found.rms == 1.5
    assert found.guesses[0].gaussian == pytest.approx([7.5, *FAINT[1:]])


@pytest.mark.parametrize(("trough", "clear"), [(30, True), (50, False)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_is_clear_only_well_beyond_the_deepest_trough(trough, clear, sign):
    plane = PLANE - render(pack(trough, (90, 20), BEAM)[None], SIDES)
    assert image_of(sign * plane + 7, offset=7.0).is_clear == clear


def test_bounds_limit_where_a_peak_is_sought_and_free_parameters_are_counted():
    image = image_of(bounds={"x": (30, 44)}, guesses=(Guess(FAINT, 0.0, "xy"),), free_offset=True)
    assert np.flatnonzero(np.isfinite(image.searchable[:, 0]))[[0, -1]] == pytest.approx(
        [30, 44], abs=1
    )
    assert image.strongest[1:3] == pytest.approx([40, 50], abs=1)
    assert image.free_parameters(3) == 4 + 6 + 6 + 1


def test_unguided_centres_stay_within_two_beam_sigmas():
    image = image_of()
    space = image.with_centres_near(image.space, SIDES)
    assert [*space.lower[-1, 1:3], *space.upper[-1, 1:3]] == [-4, -6, 123, 105]


def test_an_estimate_belongs_to_the_nearest_peak_and_not_the_highest():
    image = image_of()
    guesses = pack(0.5, [(38, 53), (53, 48), (55, 52), (100, 15)], np.array([BEAM] * 4))
    found = association.associate(image, guesses)
    assert [one.source[1] for one in found[:3]] == pytest.approx([40, 52, 52], abs=1)
    assert [one.alone for one in found] == [True, False, False, True] and found[3].source is None


@pytest.mark.parametrize(("x", "left"), [(41, False), (49, True), (32, False), (29, True)])
def test_a_component_leaves_its_source_for_a_brighter_one_or_by_going_far(x, left):
    source = FAINT * [0.01, 1, 1, 1, 1, 1]
    assert Association(source, source).is_left_by(image_of(), pack(0.3, (x, 50), BEAM)) == left


def test_covering_and_lying_on_a_pixel():
    points = (43.9, 50), (44.1, 50), (40, 55.9), (40, 56.1)
    assert [association.covers(FAINT, np.array(p)) for p in points] == [True, False] * 2
    plane, points = np.array([[1, np.nan], [1, 1]]), [(1.4, 1), (1.6, 1), (-0.4, 0), (0, 0.6)]
    assert [association.is_on_pixel(np.array(p), plane) for p in points] == [True, False] * 2


@pytest.mark.parametrize(("peak", "cancels"), [(-0.5, True), (-0.01, False), (0.5, False)])
def test_a_deep_negative_component_under_positive_emission_cancels(peak, cancels):
    image = image_of()
    rows = pack([1.5, peak], [(52, 50)] * 2, np.array([BEAM] * 2))
    space, starts = image.space, rows.copy()
    starts[:, 3:] = space.shape.from_covariance(covariances(rows))
    found = association.cancelling(image, Model.empty().plus(starts), np.ones(2))
    assert found.tolist() == [False, cancels]


def test_a_held_component_stays_within_a_beam_sigma_and_others_within_a_fwhm():
    guess = pack(1.0, (38, 50), BEAM)
    image, own = image_of(guesses=(Guess(guess, 0.0),)), [Association(guess, FAINT)]
    for held, ends in ([0], [38, 47, 42, 53]), ([], [33.29, 42.94, 44.71, 57.06]):
        space = limits.confined(image, image.space, np.array([0]), own, held)
        assert [*space.lower[0, 1:3], *space.upper[0, 1:3]] == pytest.approx(ends, abs=0.01)
    for sign in 1, -1:
        space = limits.signed(image.space, image.start, np.array([sign]))
        assert sign * space.lower[0, 0] > 0 and sign * space.upper[0, 0] > 0


def test_emission_is_connected_down_to_three_sigmas():
    image = image_of(PLANE + render(pack(20.0, (95, 20), BEAM)[None], SIDES))
    found = Emission(image, Background(image), image.plane)
    assert found.peaks == pytest.approx(np.array([[52, 50], [40, 50], [95, 20]]), abs=1)
    mask = emission.enlarge(found.connected_to(np.array([[52.0, 50]])), found.block, SIDES)
    assert mask[37:56, 50].all() and not mask[95, 20] and not mask[68, 50]
    assert found.block.tolist() == [2, 3] and found.blocks(1.5).tolist() == [4, 4]


def test_levelling_divides_out_a_noise_map():
    rms = np.broadcast_to(np.linspace(1, 3, SIDES[0])[:, None], SIDES)
    image = image_of(NOISE * rms, noise_map=rms)
    background = Background(image)
    assert background.typical * image.scale == pytest.approx(2, rel=0.02)
    levelled = background.levelled(image.plane) * image.scale
    np.testing.assert_allclose(levelled, 2 * NOISE, rtol=0.02)


@pytest.mark.parametrize(("side", "sigmas"), [(20, 0.5), (54, 0.735), (200, 1.0)])
def test_nodes_lie_from_half_a_beam_sigma_to_one_apart(side, sigmas):
    assert node_count(side**2, BEAM) == pytest.approx(side**2 / 6)
    ((_, steps, corner),) = lay_out([(np.array([3, 4]), np.ones((side, side)))], BEAM)
    assert steps == pytest.approx([2 * sigmas, 3 * sigmas], rel=0.01) and list(corner) == [3, 4]


def test_sky_nodes_surround_a_patch_and_weigh_as_their_pixels():
    x, y, values, weights = empty_sky(NOISE, [(np.array([48, 36]), NOISE[48:66, 36:63])], BEAM)
    assert (x.min(), x.max(), y.min(), y.max()) == (36, 72, 18, 72)
    assert len(x) == 7 * 7 - 3 * 3 and set(weights) == {54} and not values.any()


def test_an_unconstrained_direction_gets_a_huge_variance():
    matrix = np.array([[2.0, 1], [1, 3]])
    np.testing.assert_allclose(safe_inverse(matrix), np.linalg.inv(matrix))
    assert safe_inverse(np.ones((2, 2)))[0, 0] > 1e10
