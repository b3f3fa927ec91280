"""method='ce', through the task."""

import os

import maps
import numpy as np
import pytest
from maps import ONE, PAIR

from cetasks import cefit
from cetasks.core.image.normalised import NormalisedImage
from cetasks.core.image.solve import Prepared
from validation.synthetic import random_jet


def test_blended_jet_by_sampling_alone(monkeypatch):
    """On this jet, a run that never draws a component afresh misses a knot."""
    monkeypatch.delattr(NormalisedImage, "finish"), monkeypatch.delattr(Prepared, "search")
    jet = random_jet(5, 100)
    result = cefit(jet.write("jet.fits", 100), ncomp=5, method="ce")
    found = np.array([result["results"][f"component{n}"]["pixelcoords"] for n in range(5)])
    assert np.linalg.norm(found[:, None] - jet.gaussians[:, 1:3], axis=2).min(axis=0).max() < 1
    assert result["ce"]["objective"] == "sprod" and result["ce"]["warnings"] == []


def test_range_of_counts_with_outputs():
    outputs = {
        "plotfile": "fit.png",
        "residual": "left.fits",
        "exportfiles": ["fit.ecsv", "fit.mod"],
    }
    result = cefit(maps.make(sources=PAIR, rms=0.002), ncomp="1~3", method="ce", **outputs)
    np.testing.assert_allclose(maps.fitted(result), PAIR, rtol=0.05)
    plane = result["ce"]["planes"][0]
    assert [step["ncomp"] for step in plane["scan"]] == [1, 2, 3]
    assert all(scores[0] > 10 * scores.min() for scores in plane["history"]["runs"])
    assert {"fit.png", "left.fits", "fit.ecsv", "fit.mod"} <= set(os.listdir())


@pytest.mark.parametrize(
    ("fixed", "columns"), [("xp", [1, 5]), ("fa", [0, 3]), ("fxyabp", range(6))]
)
def test_fixed_values_and_offset(fixed, columns):
    maps.write("map.fits", maps.draw(ONE) + 0.1 + maps.noise((64, 64), 0.001, 0))
    given = np.array(ONE[0]) * 1.001
    estimates = maps.text("{}, {}, {}, {}arcsec, {}arcsec, {}deg, ".format(*given) + fixed)
    result = cefit("map.fits", estimates=estimates, dooff=True, method="ce")
    np.testing.assert_allclose(maps.fitted(result)[0], ONE[0], rtol=0.02)
    np.testing.assert_allclose(maps.fitted(result)[0, columns], given[columns], rtol=1e-9)
    assert result["zerooff"]["value"][0] == pytest.approx(0.1, abs=0.002)


def test_estimates_keep_their_order_and_sign():
    sources = [(-0.4, *PAIR[1][1:]), PAIR[0]]
    lines = "\n".join("{}, {}, {}, 7arcsec, 6arcsec, 0deg".format(*row) for row in sources)
    result = cefit(maps.make(sources=sources, rms=0.001), estimates=maps.text(lines), method="ce")
    np.testing.assert_allclose(maps.fitted(result), sources, rtol=0.03)


def test_paper_errors_go_with_the_papers_mean():
    result = cefit(maps.make(), box="18,20,43,46", method="ce", errormode="ce")
    table = result["ce"]["planes"][0]["classic"]
    np.testing.assert_allclose(maps.fitted(result)[0], ONE[0], rtol=0.05)
    np.testing.assert_allclose(maps.fitted(result)[0, :3], table["values"][0, :3], rtol=1e-6)
    np.testing.assert_allclose(maps.errors(result)[0, :3], table["errors"][0, :3], rtol=1e-3)
    assert table["errors"].min() > 0
