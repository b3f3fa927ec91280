"""cetasks.compare, with the live imfit in its child process."""

import maps
import numpy as np
import pytest
from maps import PAIR

from cetasks import compare
from validation.synthetic import random_jet


def test_components_are_matched_and_printed(capsys):
    found = compare(maps.make(sources=PAIR), ncomp=2, box="5,5,60,60")
    assert [(match["cefit"], match["imfit"]) for match in found["matches"]] == [(0, 0), (1, 1)]
    assert max(abs(sigma) for match in found["matches"] for sigma in match["sigma"].values()) < 0.05
    assert found["imfit"]["rss"] == pytest.approx(found["cefit"]["rss"], rel=1e-5)
    assert found["cefit"]["rss"] == pytest.approx(
        found["cefit"]["result"]["ce"]["planes"][0]["rss"]
    )
    assert "Matched components" in capsys.readouterr().out


def test_cube_with_offset():
    maps.write("cube.fits", maps.draw(maps.ONE) + 0.1 + maps.noise((3, 64, 64), 0.01, 0))
    found = compare("cube.fits", dooff=True, chans="1~2")
    assert [match["channel"] for match in found["matches"]] == [1, 2]
    assert found["imfit"]["rss"] == pytest.approx(found["cefit"]["rss"], rel=1e-5)


def test_imfit_may_abort():
    found = compare(maps.make(), estimates=maps.text("1, 30, 33, 9pix, 6pix, 28deg\n"))
    assert "died" in found["imfit"]["status"] and np.isnan(found["imfit"]["rss"])
    assert found["cefit"]["ncomp"] == 1 and found["matches"] == []


def test_imfit_may_hang():
    found = compare(random_jet(12, 1).write("jet.fits", 1), ncomp=12, timeout=0.01)
    assert "did not finish within 0.01 s" in found["imfit"]["status"]
