"""The window and the ranges of the paper's search. Stored checkpoints are named by them."""

import numpy as np
import pytest

from cetasks.core.image.noise.thermal import Noise
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.problem import ClassicSettings, Guess, Problem, Strategy
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Ellipse, pack, render
from cetasks.core.paper import classic, multivariate, ranges
from cetasks.core.paper.coordinates import Coordinates
from cetasks.core.paper.parameters import PaperSpace
from validation.synthetic import EAST_LEFT, correlated_noise

SIDES, BEAM = (240, 200), np.diag([4.0, 9.0])
SOURCES = pack([100.0, 60.0], [(60, 50), (190, 150)], np.array([BEAM] * 2))
PLANE = render(SOURCES, SIDES) + correlated_noise(SIDES, BEAM / 2, np.random.default_rng(0))
SMALL = PLANE[40:80, 30:70]


def space_of(plane=SMALL, count=1, guided=False, **options):
    image = NormalisedImage(Problem(plane, 0.5 * EAST_LEFT, BEAM, **options))
    return PaperSpace(image, image.plane, count, guided, ranges.MOST_ECCENTRIC)


@pytest.mark.parametrize(("count", "window"), [(1, (28, 18, 56, 84)), (2, (28, 18, 184, 156))])
def test_a_large_map_is_cropped_as_in_release_0_3(count, window):
    space = space_of(PLANE, count)
    assert (*space.corner, *space.plane.shape) == window


def test_ranges_span_the_emission():
    space, (x, y) = space_of(), np.nonzero(5 * Noise.measure(SMALL, BEAM).sigma < SMALL)
    assert space.lower == pytest.approx([1e-4, x.min() - 1, y.min() - 1, 1.8, 0, -90, 0], abs=1e-6)
    widest = (np.ptp(y) + 2) / 2
    assert space.upper == pytest.approx([1.2, x.max() + 1, y.max() + 1, widest, 0.95, 90, 0])


def test_bounds_replace_ranges_in_the_papers_units():
    space = space_of(bounds={"major": (FWHM_PER_SIGMA, 3 * FWHM_PER_SIGMA), "pa": (10, 50)})
    assert space.lower[[3, 5]] == pytest.approx([2, -80])
    assert space.upper[[3, 5]] == pytest.approx([6, -40])


def test_an_estimate_sets_its_start_its_reach_and_what_is_fixed():
    guess = Guess(pack(50.0, (16, 20), Ellipse(3, 1.5, 0).covariance), 0.0, "ya")
    space = space_of(guided=True, guesses=(guess,))
    assert space.start[1:6] == pytest.approx([16, 20, 3 / FWHM_PER_SIGMA, 0.75**0.5, -90])
    assert space.upper[1] == pytest.approx(17.5) and not space.half_range[2:4].any()


def test_only_a_real_limit_counts_as_a_bound():
    space = space_of(count=3)
    vector = space.start.copy()
    vector[[0, 10, 17]] = space.upper[0], 0.0, 90.0  # brightest; round; at the end of the turn
    assert space.on_bound(vector).tolist() == [True, False, False]


def test_the_papers_samples_and_iterations():
    found = [classic.paper_settings(ClassicSettings(), count) for count in (3, 5)]
    assert [(s.samples, s.iterations) for s in found] == [(9720, 6000), (45_000, 10_000)]


def test_the_first_distribution_spans_the_peaks_and_starts_near_the_beam():
    space = space_of()
    first = Coordinates(space)
    assert 0.2 * np.sinh(first.mean[0] + first.deviation[0]) == pytest.approx(1.2)
    assert first.vectors(first.mean[None])[0, 3:5] == pytest.approx([1.35 * 3, 5**0.5 / 3])


def test_thinned_pixels_give_the_same_score_as_all():
    space = space_of()
    assert multivariate._thinning(space).tolist() == [1, 2]
    coordinates = Coordinates(space)
    thinned, whole = (
        multivariate._Objective(space, coordinates, "lsq", np.array(steps))(coordinates.mean[None])
        for steps in ([2, 3], [1, 1])
    )
    drawn = render(space.gaussians(coordinates.vectors(coordinates.mean[None])[0]), SMALL.shape)
    assert whole == pytest.approx(3 * np.log(np.mean((space.plane - drawn) ** 2)), abs=1e-3)
    assert thinned == pytest.approx(whole, abs=0.2)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: {"other": 1},
        lambda state: {},
        lambda state: state | {"mean": state["mean"][1:]},
        lambda state: state | {"scores": state["scores"][1:]},
        lambda state: state | {"deviation": state["deviation"] * np.nan},
        lambda state: state | {"scores": np.array(["a", "b"])},
    ],
)
def test_a_checkpoint_with_other_contents_is_called_damaged(tmp_path, damage):
    call = space_of(), ClassicSettings(50, 2, 1), Strategy(checkpoint=str(tmp_path / "saved"))
    classic.search(*call, lambda *_: None)
    (path,) = (tmp_path / "saved").iterdir()
    np.savez(path, **damage(dict(np.load(path))))
    with pytest.raises(RuntimeError, match=r"checkpoint: .* is damaged"):
        classic.search(*call, lambda *_: None)
