"""With imfit's arguments alone, cefit means what imfit means."""

from itertools import islice

import maps
import numpy as np
import pytest
from astropy.io import fits
from maps import PAIR

from cetasks import cefit
from cetasks.tasks.compare import timed_imfit
from validation import meaning
from validation.bench import as_rows, rss_of
from validation.synthetic import J2

BRIGHT_AND_FAINT = [(1.0, 24, 32, *maps.BEAM), (0.01, 36.5, 32, *maps.BEAM)]


def test_default_is_the_strongest_peak_of_either_sign():
    sources = [(0.6, 20, 20, 20, 18, 0), (-1.0, 48, 46, *maps.BEAM)]
    np.testing.assert_allclose(
        maps.fitted(cefit(maps.make(sources=sources)))[0, :3], sources[1][:3], atol=0.1
    )


@pytest.mark.parametrize("flags", ["", ", abp"])
def test_guess_stays_on_a_faint_source_beside_a_bright_one(flags):
    maps.make(sources=BRIGHT_AND_FAINT, rms=2e-4)
    result = cefit("map.fits", estimates=maps.text(f"0.01, 37, 32, 5arcsec, 4arcsec, 20deg{flags}"))
    np.testing.assert_allclose(
        maps.fitted(result)[0, :3], BRIGHT_AND_FAINT[1][:3], rtol=0.05, atol=1e-3
    )


def test_components_keep_the_order_of_their_estimates():
    lines = "0.5, 44, 41, 8arcsec, 6arcsec, 0deg\n1, 20, 22, 9arcsec, 6arcsec, 0deg\n"
    result = cefit(maps.make(sources=PAIR), estimates=maps.text(lines))
    np.testing.assert_allclose(maps.fitted(result)[:, :3], np.array(PAIR)[::-1, :3], atol=0.1)


def test_search_rescues_starts_from_which_imfit_fails(worker):
    truth, rescued = as_rows(J2.gaussians), 0
    best = cefit(J2.write("jet.fits", 0), ncomp=5)["ce"]["planes"][0]["rss"]
    rng = np.random.default_rng(0)
    for _ in range(4):
        places = truth[:, 1:3] + rng.normal(0, 2, (5, 2))
        maps.text("".join(f"1, {x}, {y}, 0.0004arcsec, 0.0003arcsec, 0deg\n" for x, y in places))
        arguments = {"imagename": "jet.fits", "estimates": "estimates.txt"}
        result, theirs = cefit(**arguments), timed_imfit(worker, arguments, 5)["result"]
        assert result["ce"]["planes"][0]["rss"] == pytest.approx(best, rel=1e-4)
        np.testing.assert_allclose(maps.fitted(result)[:, 1:3], truth[:, 1:3], atol=0.5)
        rescued += not (
            theirs
            and theirs["converged"]
            and np.allclose(maps.fitted(theirs), maps.fitted(result), rtol=0.01)
        )
    assert rescued


def ring(radius, width):
    distance = np.hypot(*(np.mgrid[:64, :64] - 32) / np.array([1, 0.8])[:, None, None])
    return 0.5 ** ((2 * (distance - radius) / width) ** 2)


CONNECTED = {
    "ring with a clump": (ring(18, 9) + maps.draw([(1.2, 46, 32, *maps.BEAM)]), {}),
    "disc with a clump": (ring(0, 30) + maps.draw([(1.5, 42, 38, *maps.BEAM)]), {}),
    "negative ring": (-ring(14, 8) - maps.draw([(1, 32, 46, *maps.BEAM)]), {}),
    "close double": (maps.draw([(1, 29, 30, *maps.BEAM), (0.9, 35, 34, *maps.BEAM)]), {}),
    "disc that fills its box": (ring(0, 40) ** 0.5, {"dooff": True}),
}


@pytest.mark.parametrize("sky", CONNECTED)
def test_one_gaussian_on_connected_emission_is_no_worse_than_imfits(worker, sky):
    pixels, arguments = CONNECTED[sky]
    image, box = maps.write("map.fits", pixels + maps.noise((64, 64), 0.02, 3)), "6,6,58,58"
    theirs = timed_imfit(worker, {"imagename": image, "box": box, **arguments}, 60)["result"]
    ours = cefit(image, box, **arguments)
    np.testing.assert_allclose(maps.fitted(theirs)[0, 1:3], 32, atol=5)
    assert rss_of(ours, image, box) <= 1.001 * rss_of(theirs, image, box)


def test_better_fit_to_a_separate_source_is_named():
    sources = [(0.6, 20, 20, 16, 14, 0), (1.0, 52, 50, *maps.BEAM)]
    result = cefit(maps.make(sources=sources))
    np.testing.assert_allclose(maps.fitted(result)[0, :3], sources[1][:3], atol=0.1)
    assert "a Gaussian at (-32, -30) pixels" in " ".join(result["ce"]["warnings"])


def test_forced_fit_on_noise_is_not_searched_for_a_higher_peak(worker):
    maps.text("1, 32, 32, 5arcsec, 4arcsec, 20deg, abp\n")
    arguments = {"imagename": "map.fits", "box": "16,16,48,48", "estimates": "estimates.txt"}
    agree = []
    for seed in range(12):
        maps.make(sources=[(9, 42, 40, *maps.BEAM)], rms=1, seed=seed)
        theirs = timed_imfit(worker, arguments, 60)["result"]
        if theirs["converged"] and np.hypot(*maps.fitted(theirs)[0, 1:3] - 32) < 2.5:
            agree.append(
                np.allclose(maps.fitted(cefit(**arguments)), maps.fitted(theirs), atol=0.2)
            )
    assert len(agree) >= 4 and all(agree)


@pytest.mark.parametrize("flags", ["", ", xyabp"])
@pytest.mark.parametrize("box", ["20,20,44,44", ""], ids=["past the box", "on blanks"])
def test_estimate_that_barely_touches_the_pixels_gives_no_flux(box, flags):
    pixels = maps.draw(maps.ONE) + maps.noise((64, 64), 0.01, 0)
    pixels[:, 45:] *= 1 if box else np.nan
    maps.text(f"1, 55, 24, 5arcsec, 4arcsec, 20deg{flags}")
    result = cefit(maps.write("map.fits", pixels), box, estimates="estimates.txt")
    assert not result["converged"] and "estimate 0 lies" in result["ce"]["planes"][0]["failure"]


def test_source_just_past_the_box_is_fitted_by_its_wing():
    maps.text("0.5, 29, 33, 8arcsec, 6arcsec, 20deg")
    result = cefit(maps.make(rms=1e-4), "33,10,60,60", estimates="estimates.txt")
    np.testing.assert_allclose(maps.fitted(result), maps.ONE, rtol=0.01)


@pytest.mark.parametrize(
    ("name", "box", "angle", "ridge"),
    [
        ("MAY09", "55,145,125,200", 0, [(7, 78, 177), (2.5, 82, 177), (1, 86, 167)]),
        ("JUL11", "37,137,117,217", -10, [(13.2, 77, 177), (2.7, 82, 181)]),
    ],
    ids=["free", "one is held near its guess"],
)
def test_positive_estimates_on_a_real_jet_do_not_cancel(data, name, box, angle, ridge):
    image = data / "more" / f"3C279{name}.IMAP"
    maps.text("".join(f"{p}, {x}, {y}, 0.36mas, 0.15mas, {angle}deg\n" for p, x, y in ridge))
    result = cefit(image, box=box, estimates="estimates.txt")
    peaks = maps.fitted(result)[:, 0] / fits.getdata(image).max()
    assert peaks.min() > -0.1 and peaks.max() < 1.5


@pytest.mark.parametrize("number", [108, 53], ids=["ring", "jet"])
def test_extended_emission_is_not_taken_for_a_ripple(number, data, worker):
    """A faint ring with a clump; and a bright jet, in a box with the core's edge in a corner."""
    case = next(islice(meaning.cases(number + 1, seed=2), number, None))
    theirs = timed_imfit(worker, case.arguments(), 60)["result"]
    ours = cefit(**case.arguments())
    assert rss_of(ours, case.image, case.box) < 1.001 * rss_of(theirs, case.image, case.box)
