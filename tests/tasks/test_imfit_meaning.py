"""With imfit's arguments alone, cefit means what imfit means."""

import maps
import numpy as np
import pytest
from maps import PAIR

from cetasks import cefit
from cetasks.tasks.compare import timed_imfit
from validation.bench import as_rows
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
