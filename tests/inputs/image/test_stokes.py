"""Several polarisations in `stokes`, against the live imfit."""

from pathlib import Path

import maps
import numpy as np
import pytest

from cetasks import cefit
from cetasks.tasks.compare import timed_imfit


def cube(first, step):
    planes = [(1 + k) * maps.draw(maps.ONE) + maps.noise((64, 64), 0.01, k) for k in range(4)]
    name = maps.write("cube.fits", np.array(planes)[:, None], CRVAL4=first, CDELT4=step)
    return str(Path(name).resolve())


@pytest.mark.parametrize(
    ("first", "step", "stokes", "plane"),
    [
        *((-1.0, -1.0, stokes, "LL") for stokes in ("RRLL", "llrr", "RR,LL")),
        (-5.0, -1.0, "XXYY", "YY"),
        (-4.0, 1.0, "RRLL", "RR"),
    ],
)
def test_both_parallel_hands_give_imfits_plane_with_a_warning(first, step, stokes, plane, worker):
    arguments = {"imagename": cube(first, step), "stokes": stokes, "box": "10,10,50,50"}
    ours, theirs = cefit(**arguments), timed_imfit(worker, arguments, 60)["result"]
    np.testing.assert_allclose(maps.fitted(ours), maps.fitted(theirs), rtol=1e-3)
    np.testing.assert_allclose(maps.fluxes(ours), maps.fluxes(theirs), rtol=1e-2)
    assert f"{plane}, is fitted" in ours["ce"]["warnings"][0]


@pytest.mark.parametrize(
    ("first", "step", "stokes", "message"),
    [
        (1.0, 1.0, "IV", "different quantities"),
        (1.0, 1.0, "IQUV", "different quantities"),
        (-1.0, -1.0, "RRLLRLLR", "different quantities"),
        (1.0, 1.0, "RRLL", "the image has I, Q, U, V"),
        (-1.0, -1.0, "I", "the image has RR, LL, RL, LR"),
    ],
)
def test_other_mixtures_are_refused(first, step, stokes, message):
    with pytest.raises(RuntimeError, match=message):
        cefit(cube(first, step), stokes=stokes)
