"""Images as people have them: each must give the clean file's result."""

import gzip
import os
import shutil
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import fits
from maps import ONE, PAIR

from cetasks import cefit
from cetasks.casa.bootstrap import tools
from cetasks.inputs.image import selection

STEP = 1 / 3600


def summary(result):
    direction = result["results"]["component0"]["shape"]["direction"]
    place = [np.degrees(direction[key]["value"]) * 3600 % 100 for key in ("m0", "m1")]
    return np.hstack(
        [maps.fitted(result)[0], maps.errors(result)[0], maps.fluxes(result)[0], place]
    )


def gzipped(pixels, header):
    Path("other.fits.gz").write_bytes(gzip.compress(Path("map.fits").read_bytes()))
    return "other.fits.gz"


def tiled(pixels, header):
    unit = fits.CompImageHDU(pixels, header, compression_type="GZIP_1", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("other.fits.fz")
    return "other.fits.fz"


def scaled_integers(pixels, header):
    counts = np.round((pixels - 0.5) / 2e-5).astype(np.int16)
    counts[..., 0, 0] = -32768
    unit = fits.PrimaryHDU(counts, header)
    unit.header.update(BSCALE=2e-5, BZERO=0.5, BLANK=-32768)
    unit.writeto("other.fits")


def in_extension(pixels, header):
    primary = fits.PrimaryHDU(
        header=fits.Header([(k, header.pop(k)) for k in ("BMAJ", "BMIN", "BPA")])
    )
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])
    fits.HDUList([primary, table, fits.ImageHDU(pixels, header)]).writeto("other.fits")


def beam_in_history(pixels, header):
    major, minor, pa = (header.pop(key) for key in ("BMAJ", "BMIN", "BPA"))
    header.add_history(f"AIPS   CLEAN BMAJ=  {major:.6E} BMIN=  {minor:.6E} BPA=  {pa:.2f}")
    fits.writeto("other.fits", pixels, header)


def unclosed_quote(pixels, header):
    raw = Path("map.fits").read_bytes()
    Path("other.fits").write_bytes(raw.replace(b"'VLA     '", b"'VLA      "))


def with_cards(**cards):
    return lambda pixels, _: maps.write("other.fits", pixels, **cards)


def reordered(order):
    def write(pixels, header):
        moved = header.copy()
        for new, old in enumerate(order, 1):
            for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX"):
                moved[f"{key}{new}"] = header[f"{key}{old + 1}"]
        fits.writeto("other.fits", pixels.T.transpose(order).T, moved)

    return write


FORMS = {
    "gzip": gzipped,
    "tiles": tiled,
    "scaled integers": scaled_integers,
    "float64": lambda pixels, header: fits.writeto("other.fits", pixels.astype(float), header),
    "extension": in_extension,
    "two axes": lambda pixels, _: maps.write("other.fits", pixels[0, 0], ndim=2),
    "three axes": lambda pixels, _: maps.write("other.fits", pixels[0], ndim=3),
    **{
        f"order {order}": reordered(order)
        for order in ((0, 1, 3, 2), (1, 0, 2, 3), (2, 0, 3, 1), (3, 2, 1, 0))
    },
    "CD": with_cards(CDELT1=None, CDELT2=None, CD1_1=-STEP, CD2_2=STEP, CD3_3=1e6, CD4_4=1.0),
    "CD for the sky only": with_cards(CDELT1=None, CDELT2=None, CD1_1=-STEP, CD2_2=STEP),
    "PC": with_cards(CDELT1=1.0, CDELT2=1.0, PC1_1=-STEP, PC2_2=STEP),
    "beam in history": beam_in_history,
    "beam axes swapped": with_cards(beam=(4, 5, 110)),
    **{
        unit: with_cards(BUNIT=unit)
        for unit in ("JY/BEAM", "jy/beam", "Jy/Beam", "Jy beam-1", "beam-1 Jy")
    },
    "unclosed quote": unclosed_quote,
    "pseudo-I": with_cards(CRVAL4=-9.0),
    "CASA image": lambda *_: maps.to_casa("map.fits", "other.im"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_clean_result(form):
    clean = cefit(maps.make(shape=(64, 56)), box="10,12,50,55")
    name = FORMS[form](*fits.getdata("map.fits", header=True)) or "other.fits"
    result = cefit(name, box="10,12,50,55", residual="r.im")
    np.testing.assert_allclose(summary(result), summary(clean), rtol=2e-4)
    assert result["results"]["component0"]["peak"]["unit"] == "Jy/beam"
    assert np.nanmax(np.abs(maps.pixels_of("r.im"))) < 0.05


@pytest.mark.parametrize("name", ["a b", 'it\'s "so"', "$HOME", "größe", "a:b[0]*", "-x"])
@pytest.mark.parametrize("kind", [".fits", ".im"])
def test_awkward_names(name, kind):
    clean = cefit(maps.make())
    maps.to_casa("map.fits", "map.im")
    folder = Path(name)
    folder.mkdir()
    image = Path(shutil.move(f"map{kind}", folder / f"{name}{kind}"))
    outputs = {key: folder / f"{name}.{key}" for key in ("residual", "complist", "logfile")}
    region = maps.text("#CRTFv0\nbox[[0pix,0pix],[63pix,63pix]]\n", folder / f"{name}.crtf")
    result = cefit(image, region=region, model=folder / f"{name}.model.fits", **outputs)
    np.testing.assert_allclose(summary(result), summary(clean), rtol=1e-6)
    assert len(os.listdir(folder)) == 6


@pytest.mark.parametrize("name", ['a "mask".fits', "it's $HOME.im"])
def test_mask_given_by_an_awkward_name(name):
    inside = maps.draw([(1, 31, 32, 30, 26, 0)]) > 0.5
    mask = maps.write("mask.fits", inside)
    os.rename(maps.to_casa(mask, "mask.im") if name.endswith(".im") else mask, name)
    assert cefit(maps.make(), mask=Path(name))["ce"]["planes"][0]["npixels"] == inside.sum()
    assert tools().table().showcache(False) == []


def test_home_and_read_only_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    os.mkdir("kept")
    clean = cefit(maps.make("kept/map.fits", CRVAL4=-9.0))
    os.chmod("kept", 0o555)
    before = os.stat("kept").st_mtime_ns
    np.testing.assert_allclose(summary(cefit("~/kept/map.fits", summary="~/s.txt")), summary(clean))
    assert os.path.exists("s.txt") and os.stat("kept").st_mtime_ns == before


@pytest.mark.parametrize("style", ["CD", "PC", "CROTA"])
def test_rotated_and_oblong_pixels(style):
    sin, cos = np.sin(np.radians(35)), np.cos(np.radians(35))
    matrix = np.array([[cos, -sin], [sin, cos]]) @ np.diag([-0.8, 1.2])
    entries = {f"{i + 1}_{j + 1}": value for (i, j), value in np.ndenumerate(matrix)}
    cards = {
        "CD": {f"CD{key}": STEP * value for key, value in entries.items()}
        | {"CDELT1": None, "CDELT2": None},
        "PC": {f"PC{key}": value for key, value in entries.items()} | {"CDELT1": STEP},
        "CROTA": {"CDELT1": -0.8 * STEP, "CDELT2": 1.2 * STEP, "CROTA2": 35.0},
    }[style]
    result = cefit(maps.write("map.fits", maps.draw(ONE, matrix=matrix), **cards))
    np.testing.assert_allclose(maps.fitted(result), ONE, rtol=1e-4)
    assert maps.fluxes(result)[0, 0] == pytest.approx(9 * 6 / 20, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_moving_the_image_moves_the_fit(seed):
    rng = np.random.default_rng(seed)
    sources = np.array(PAIR) + rng.uniform(-1, 1, (2, 6)) * [0.1, 3, 3, 0.5, 0.3, 20]
    pixels = maps.draw(sources) + maps.noise((64, 64), 0.01, seed)

    def fit(plane):
        return maps.fitted(
            cefit(maps.write("map.fits", plane, pixel=1e-3, beam=(4.5, 4.5, 0)), ncomp=2)
        )

    peak, x, y, major, minor, pa = fit(pixels).T
    dx, dy, scale = *rng.integers(1, 40, 2), -(10 ** rng.uniform(-6, 6))
    for plane, expected in [
        (
            np.pad(pixels, ((dy, 0), (dx, 0)), constant_values=np.nan),
            (peak, x + dx, y + dy, major, minor, pa),
        ),
        (pixels[:, ::-1], (peak, 63 - x, y, major, minor, 180 - pa)),
        (pixels[::-1], (peak, x, 63 - y, major, minor, 180 - pa)),
        (pixels.T, (peak, y, x, major, minor, (90 - pa) % 180)),
        (pixels * scale, (peak * scale, x, y, major, minor, pa)),
    ]:
        np.testing.assert_allclose(fit(plane), np.transpose(expected), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"region": "circle[[30pix,33pix],14pix], range=[1chan,4chan]"},
        {"box": "10,15,32,50,28,20,50,48", "chans": "1~4"},
        {"box": "10,15,50,50", "mask": '"cube.fits" > -0.01', "chans": "1~4"},
    ],
)
def test_cube_read_in_blocks_is_the_same(monkeypatch, options):
    maps.write("cube.fits", maps.draw(ONE) + maps.noise((6, 64, 64), 0.01, 0))
    whole = cefit("cube.fits", **options)
    monkeypatch.setattr(selection, "CHUNK_PIXELS", 1)
    assert whole["converged"].tolist() == [True] * 4
    np.testing.assert_equal(cefit("cube.fits", **options), whole)


def test_residual_of_a_later_stokes_plane():
    maps.write("map.fits", maps.draw(ONE) * np.array([1, -0.5])[:, None, None, None])
    cefit("map.fits", stokes="Q", model="m.im")
    model = maps.pixels_of("m.im")
    assert not model[..., 0].any() and model[..., 1].min() == pytest.approx(-0.5, rel=0.01)


def test_conversion_layer_changes_nothing(ia):
    clean = cefit(maps.make())
    ia.open(maps.to_casa("map.fits", "map.im"))
    coordinates = ia.coordsys()
    coordinates.setconversiontype(direction="GALACTIC")
    ia.setcoordsys(coordinates.torecord())
    ia.close()
    np.testing.assert_allclose(summary(cefit("map.im")), summary(clean), rtol=1e-6)
    assert tools().table().showcache(False) == []


def test_every_real_map_opens_and_its_peak_is_fitted(data):
    images = sorted([*data.glob("vlbi/*.fits"), *data.glob("survey/*.fits")])
    assert len(images) == 18
    for image in (image for image in images if "perplane" not in image.name):
        pixels, result = fits.getdata(image).squeeze(), cefit(image)
        peak, x, y, major = maps.fitted(result)[0, :4]
        highest = np.unravel_index(np.nanargmax(pixels), pixels.shape)[::-1]
        assert np.hypot(*np.subtract(highest, (x, y))) < major * result["pixelsperarcsec"][0] / 2, (
            image
        )
        assert "beam" in maps.components(result)[0], image
        if image.name.startswith("3C84"):  # several knots, and one Gaussian lies over them all
            maps.text("2.2, {}, {}, 0.3mas, 0.2mas, 0deg, fxy".format(*highest))
            on_peak = cefit(image, estimates="estimates.txt")["ce"]["planes"][0]["rss"]
            assert result["ce"]["planes"][0]["rss"] < 0.9 * on_peak and peak < pixels.max()
        else:
            assert 0.5 < peak / np.nanmax(pixels) < 1.2, image
