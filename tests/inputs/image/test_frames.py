"""Maps of the Sun and planets, and other frames that CASA lacks, through every output."""

from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import fits, votable
from astropy.table import Table
from astropy.wcs import WCS
from regions import Regions

from cetasks import cefit
from cetasks.tasks.compare import timed_imfit

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


def axes(first, second, **cards):
    return {"CTYPE1": first, "CTYPE2": second, "RADESYS": None, "EQUINOX": None} | cards


IN_ARCSEC = {"CRVAL1": -900.0, "CRVAL2": 250.0, "CDELT1": 1.0, "CDELT2": 1.0}
SUN = axes("HPLN-TAN", "HPLT-TAN", CUNIT1="arcsec", CUNIT2="arcsec", DSUN_OBS=1.5e11, **IN_ARCSEC)
FRAMES = {
    "HPLN/HPLT": SUN | {"CROTA2": 25.0},
    "CRLN/CRLT": axes("CRLN-CEA", "CRLT-CEA"),
    "MALN/MALT": axes("MALN-SIN", "MALT-SIN"),
    "ECLIPTIC": axes("ELON-SIN", "ELAT-SIN"),
    "HLON/HLAT": axes("HLON-SIN", "HLAT-SIN"),
}


@pytest.mark.parametrize("frame", list(FRAMES)[:4])
def test_the_result_is_imfits(frame, worker):
    name = str(Path(maps.make(**FRAMES[frame])).resolve())
    ours, theirs = cefit(name), timed_imfit(worker, {"imagename": name}, 60)["result"]
    np.testing.assert_allclose(maps.fitted(ours), maps.fitted(theirs), rtol=1e-3)
    np.testing.assert_allclose(maps.fluxes(ours), maps.fluxes(theirs), rtol=1e-3)
    for key in ("results", "deconvolved"):
        mine, other = (maps.components(r, key)[0]["shape"] for r in (ours, theirs))
        assert mine["direction"]["refer"] == other["direction"]["refer"]
        assert mine["majoraxis"]["value"] == pytest.approx(other["majoraxis"]["value"], rel=1e-3)


@pytest.mark.parametrize("frame", FRAMES)
def test_no_output_calls_it_equatorial(frame):
    name = maps.make(**FRAMES[frame])
    exports = ["c.ecsv", "c.vot", "c.reg", "c.crtf", "c.mod", "c.cl"]
    cefit(name, exportfiles=exports, residual="r.fits", model="m.fits", logfile="f.log")
    (row,), sky = Table.read("c.ecsv"), WCS(fits.getheader(name)).sub(2)
    assert row["frame"] == frame
    assert sky.world_to_pixel_values(row["lon"], row["lat"]) == pytest.approx(
        (row["x"], row["y"]), abs=1e-4
    )
    for copy in map(fits.getheader, ("r.fits", "m.fits")):
        assert copy["CTYPE1"] == FRAMES[frame]["CTYPE1"]
        assert copy.get("DSUN_OBS") == FRAMES[frame].get("DSUN_OBS")
        place = WCS(copy).sub(2).world_to_pixel_values(row["lon"], row["lat"])
        assert place == pytest.approx((row["x"], row["y"]), abs=1e-4)
    assert not votable.parse("c.vot").resources[0].coordinate_systems
    assert "Center RA" not in Path("c.mod").read_text() and "long:" in Path("f.log").read_text()
    (region,) = Regions.read("c.reg")
    found = *region.center.xy, region.width, region.height, region.angle.value % 180
    assert found == pytest.approx((30.3, 33.1, 9, 6, 118), abs=0.5)
    # Each of these gives the same fit again.
    for again in {"estimates": "c.ecsv"}, {"estimates": "c.mod"}, {"region": "c.crtf"}:
        assert maps.fitted(cefit(name, **again))[0, 1:3] == pytest.approx([30.3, 33.1], abs=0.1)


def test_what_needs_the_sky_is_refused():
    name = maps.make(**SUN)
    with pytest.raises(RuntimeError, match="cannot hold the frame HPLN/HPLT"):
        cefit(name, exportfiles="a.skymodel")
    cefit(maps.make("sky.fits"), exportfiles="sky.csv")
    with pytest.raises(RuntimeError, match="J2000, cannot be converted"):
        cefit(name, estimates="sky.csv")


def test_old_solar_axes_and_solar_flux_units():
    name = maps.make(**axes("solar-x", "solar-y", **IN_ARCSEC), BUNIT="sfu/beam", beam=(4, 4, 0))
    result = cefit(name, exportfiles="c.csv", logfile="f.log")
    (row,) = Table.read("c.csv")
    assert (3600 * row["lon"], 3600 * row["lat"]) == pytest.approx((-900.7, 252.1), abs=0.15)
    assert row["flux"] == pytest.approx(1e4 * 9 * 6 / 16, rel=0.02)
    assert "long: -000.15.00." in Path("f.log").read_text() and not result["ce"]["warnings"]


def test_the_sense_of_a_solar_beams_angle_is_warned_of():
    assert "negate BPA" in cefit(maps.make(**SUN))["ce"]["warnings"][0]
