"""The noise map reaches the search on the selection's pixels and in the image's unit."""

import maps
import numpy as np
import pytest

from cetasks import cefit, fit_many
from cetasks.casa.session import Session
from cetasks.inputs import spec
from cetasks.inputs.image.reader import Image
from cetasks.inputs.image.request import Request
from cetasks.inputs.image.selection import Selection
from cetasks.tasks.cefit.setup import Setup

RMS = 0.01 + 1e-4 * np.arange(64) + 1e-6 * np.arange(56)[:, None]  # [y, x]
BOX = np.s_[10:51, 12:46]  # [x, y]


def noise_maps(**arguments):
    values = spec.task("cefit").bind("map.fits", box="10,12,50,45", **arguments)
    with Session() as session:
        image, request = Image("map.fits", session), Request.from_values(values)
        selection = Selection(image, request)
        setup = Setup.read(request, image, selection)
        return [setup.problem(cut, selection.first_beam).noise_map for cut in selection.cuts()]


@pytest.fixture(autouse=True)
def _cube(_in_empty_folder):
    maps.write("map.fits", [[maps.draw(maps.ONE, (64, 56))] * 3] * 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: maps.write("rms.fits", RMS),
        lambda: maps.write("rms.fits", RMS, ndim=2, BUNIT=None, beam=None),
        lambda: maps.write("rms.fits", 1e6 * RMS, BUNIT="UJY/BEAM", RADESYS="ICRS"),
        lambda: maps.to_casa(maps.write("rms.fits", RMS), "rms.im"),
    ],
    ids=["FITS", "bare", "microjansky", "CASA"],
)
def test_one_plane_serves_a_cube(make):
    np.testing.assert_allclose(noise_maps(noisemap=make(), rms=np.nan), [RMS.T[BOX]] * 3, 1e-6)


def test_cube_gives_each_channel_and_polarisation_its_own():
    maps.write("rms.fits", RMS * np.arange(1, 7).reshape(2, 3, 1, 1))
    found = noise_maps(noisemap="rms.fits", chans="1~2", stokes="Q")
    np.testing.assert_allclose(found, [5 * RMS.T[BOX], 6 * RMS.T[BOX]], 1e-6)


def test_pixels_that_are_not_positive_are_unknown():
    rms = RMS.copy()
    rms[12, 10:14] = 0, -1, np.nan, np.inf
    found = noise_maps(noisemap=maps.write("rms.fits", rms))[0]
    assert np.argwhere(np.isnan(found)).tolist() == [[x, 0] for x in range(4)]
    result = cefit("map.fits", noisemap=maps.write("rms.fits", 0 * RMS), chans=0)
    assert result["converged"] and "no positive pixel" in result["ce"]["warnings"][0]


@pytest.mark.parametrize(
    ("pixels", "cards", "cause"),
    [
        (RMS.T, {}, "56 x 64 pixels, and the image 64 x 56"),
        (RMS, {"CRPIX1": 33.0}, "up to 1 pixels"),
        (RMS, {"CDELT1": 1 / 3600}, "imregrid"),
        (RMS, maps.GALACTIC, "frame is GALACTIC"),
        ([RMS] * 2, {}, "2 channels, and the image 3"),
        ([RMS] * 3, {"CRVAL3": 1.401e9}, "frequencies"),
        ([[RMS]] * 2, {"CRVAL4": 3.0}, "Stokes U, V, but not I"),
        (RMS, {"BUNIT": "K"}, "unit, 'K'"),
        (RMS, {"BUNIT": "Jy/pixel"}, "unit, 'Jy/pixel'"),
    ],
)
def test_wrong_map_is_refused(pixels, cards, cause):
    with pytest.raises(RuntimeError, match=f"^noisemap: cannot use 'rms.fits': .*{cause}"):
        cefit("map.fits", noisemap=maps.write("rms.fits", pixels, **cards))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rms": 0.01}, "rms and noisemap cannot both be set"),
        ({"residual": "rms.fits"}, "would overwrite noisemap"),
        ({"noisemap": "none.fits"}, "noisemap: .*does not exist"),
    ],
)
def test_contradictions(arguments, message):
    with pytest.raises(RuntimeError, match=message):
        cefit("map.fits", **{"noisemap": maps.write("rms.fits", RMS), **arguments})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_batch_sees_a_changed_noise_map():
    batch = {"table": "all.ecsv", "workers": 1, "noisemap": maps.write("rms.fits", RMS), "chans": 0}
    assert len(fit_many(["map.fits"], **batch)) == 1
    maps.write("rms.fits", RMS, BUNIT="K")
    assert "noisemap" in fit_many(["map.fits"], **batch).meta["failures"]["map.fits"]
