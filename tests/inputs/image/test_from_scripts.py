"""What scripts pass: images in memory, saved regions, and NaN for a value that is not known."""

import os

import maps
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from cetasks import cefit
from cetasks.casa.bootstrap import tools


def same(result, clean, scale=1.0):
    np.testing.assert_allclose(maps.fluxes(result), scale * maps.fluxes(clean), rtol=3e-4)
    np.testing.assert_allclose(maps.fitted(result)[:, 1:], maps.fitted(clean)[:, 1:], rtol=3e-4)


@pytest.mark.parametrize("kind", ["table", "FITS", "temporary"])
def test_open_tool_is_fitted_as_it_is_now_and_left_alone(ia, kind):
    clean = cefit(maps.make())
    if kind == "temporary":
        ia.fromfits("", "map.fits")
    else:
        ia.open(maps.to_casa("map.fits", "map.im") if kind == "table" else "map.fits")
    ia.setbrightnessunit("mJy/beam")
    before = ia.torecord(), ia.history(False), ia.name()
    same(cefit(ia, residual="r.fits", logfile="log"), clean, 1e-3)
    np.testing.assert_equal((ia.torecord(), ia.history(False), ia.name()), before)
    ia.done()
    assert tools().table().showcache(False) == []


def test_view_into_a_tool_keeps_its_mask_and_corner(ia):
    ia.open(maps.to_casa(maps.make(), "map.im"))
    box = tools().regionmanager().box([10, 10], [50, 50])
    view = ia.subimage(region=box, mask='"map.im" > 0.1')
    result, clean = cefit(view), cefit("map.im", box="10,10,50,50", mask='"map.im" > 0.1')
    view.done()
    assert result["ce"]["planes"][0]["npixels"] == clean["ce"]["planes"][0]["npixels"]
    np.testing.assert_allclose(maps.fitted(result)[0, 1:3] + 10, maps.fitted(clean)[0, 1:3], 1e-5)


def scaled(**options):
    unit = fits.PrimaryHDU(*fits.getdata("map.fits", header=True))
    unit.scale("int16", bscale=4e-5, bzero=0.5)
    unit.writeto("scaled.fits")
    return fits.open("scaled.fits", **options)


FORMS = {
    "list": lambda: fits.open("map.fits"),
    "primary": lambda: fits.open("map.fits")[0],
    "extension": lambda: fits.ImageHDU(*fits.getdata("map.fits", header=True)),
    "compressed": lambda: fits.CompImageHDU(*fits.getdata("map.fits", header=True)),
    "scaled": scaled,
    "unscaled": lambda: scaled(do_not_scale_image_data=True)[0],
}


@pytest.mark.parametrize("form", FORMS)
def test_hdu_is_fitted_as_it_is_now_and_left_alone(form):
    clean = cefit(maps.make())
    given = FORMS[form]()
    unit = given[0] if isinstance(given, fits.HDUList) else given
    pixels = unit.data.copy()
    unit.header["BUNIT"] = "mJy/beam"
    header = unit.header.tostring()
    same(cefit(given, model="m.im"), clean, 1e-3)
    assert unit.header.tostring() == header and np.array_equal(unit.data, pixels)


def test_file_behind_an_object_is_not_overwritten(ia):
    ia.open(maps.make())
    with fits.open("map.fits") as units:
        for given in ia, units, units[0]:
            with pytest.raises(RuntimeError, match="would overwrite imagename"):
                cefit(given, residual="map.fits")


def test_closed_objects_are_refused(ia):
    with fits.open(maps.make()) as units:
        unit = units[0]
    with pytest.raises(RuntimeError, match=r"imagename: .*closed"):
        cefit(unit)
    with pytest.raises((RuntimeError, AssertionError), match=r"imagename.*open"):
        cefit(ia)


@pytest.mark.parametrize("text", ["box[[8pix,10pix],[32pix,34pix]]", "circle[[20pix,22pix],11pix]"])
def test_saved_region_is_found_by_name(ia, text):
    ia.open(maps.to_casa(maps.make(sources=maps.PAIR), "map.im"))
    manager = tools().regionmanager()
    record = manager.fromtext(text, ia.shape(), ia.coordsys().torecord())
    manager.fromrecordtotable("map.im", "my target", record)
    clean = cefit("map.im", region=text)
    same(cefit(ia, region="my target"), clean)
    ia.done()
    os.rename("map.im", "a map.im")
    same(cefit("a map.im", region="my target"), clean)
    with pytest.raises(RuntimeError, match="region='other'"):
        cefit("a map.im", region="other")
    assert tools().table().showcache(False) == []


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_region_file_as_editors_save_it(encoding, ending):
    lines = [
        "#CRTFv0",
        "# größe",
        "circle[[20pix, 22pix], 11pix]",
        "-box[[9pix,9pix],[15pix,15pix]]",
    ]
    clean = cefit(maps.make(sources=maps.PAIR), region=maps.text("\n".join(lines), "clean.crtf"))
    result = cefit("map.fits", region=maps.text(ending.join(lines).encode(encoding), "r.crtf"))
    assert result["ce"]["planes"][0]["npixels"] == clean["ce"]["planes"][0]["npixels"] < 380


def test_ds9_region_is_named():
    cefit(maps.make(), exportfiles="found.reg")
    with pytest.raises(RuntimeError, match=r"region='found.reg': .*DS9.*CRTF"):
        cefit("map.fits", region="found.reg")


def test_nan_is_not_a_level():
    clean = maps.errors(cefit(maps.make()))
    for rms in np.float32("nan"), {"value": np.nan, "unit": "Jy/beam"}, np.nan * u.Jy / u.beam:
        np.testing.assert_array_equal(maps.errors(cefit("map.fits", rms=rms)), clean)
    np.testing.assert_array_equal(maps.errors(cefit("map.fits", offset=np.nan)), clean)
    white = maps.errors(cefit("map.fits", noisefwhm=0))
    np.testing.assert_array_equal(maps.errors(cefit("map.fits", noisefwhm=np.nan)), white)
