"""The same call to the live imfit and to cefit must give the same dictionary and files."""

import os
import re
import shutil
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import ascii, fits
from maps import ONE, PAIR

from cetasks import cefit
from cetasks.casa.bootstrap import tools
from cetasks.tasks.compare import timed_imfit

START = "0.9, 30, 33, 8.8arcsec, 6.1arcsec, 30deg"
TWO = "1, 20, 22, 9 arcsec, 6 arcsec, 30 deg\r\n"
TWO += "# second\r\n0.5, 44, 41, 8 arcsec, 6 arcsec, 110 deg\r\n"
BOX = "15,18,46,49"
CIRCLE = "circle[[30pix,33pix],14arcsec]"
FILES = {"logfile": "log.txt", "summary": "sum.txt", "newestimates": "new.txt", "complist": "c.cl"}
IMAGES = {"residual": "r.im", "model": "m.im"}
FLAGS = [
    "f",
    "x",
    "y",
    "a",
    "b",
    "p",
    "xy",
    "ab",
    "ap",
    "bp",
    "abp",
    "fxy",
    "fab",
    "xa",
    "yabp",
    "xyabp",
    "fabp",
]

CALLS = [
    *(("one", {"box": box}) for box in ("", BOX, "15, 18, 46, 49", "10,15,32,50,28,20,50,48")),
    *(
        ("one", {"region": region})
        for region in (
            CIRCLE,
            "box[[15pix,18pix],[46pix,49pix]]",
            "circle[[10:00:00.05, -029.59.58.0], 0.25arcmin]",
            "ellipse[[30pix,33pix],[16arcsec,12arcsec],30deg]",
            "poly[[10pix,10pix],[55pix,20pix],[35pix,58pix],[12pix,45pix]]",
            "../region.crtf",
            "../one.im:saved",
            "box record",
            "world record",
        )
    ),
    *(("cube", {"chans": chans}) for chans in ("", 2, "1", "1~3", "<2", "0,1")),
    ("cube", {"region": CIRCLE + ", range=[3chan,3chan]"}),
    ("cube", {"box": BOX, "dooff": True, "estimates": START, **FILES}),
    ("cube", {"mask": '"../mask.im">0', "stretch": True}),
    ("cube", {"mask": '"../mask.im">0'}),
    ("cube", {"chans": "1~2", "rms": 0.01, **IMAGES}),
    ("beams", {"box": BOX}),
    ("beams", {"chans": "1~3", "rms": 0.01, **IMAGES, **FILES}),
    *(("stokes", {"stokes": stokes}) for stokes in ("", "I", "Q", "u", "V")),
    ("stokes", {"stokes": "Q", **FILES}),
    ("rr", {"stokes": "RR", **FILES}),
    ("xx", {}),
    ("one", {"mask": '"../mask.im"'}),
    ("one", {"mask": '"../one.im">0.05', "rms": 0.01}),
    ("one", {"mask": '"../mask.im">0', "box": BOX, **IMAGES}),
    ("one", {"mask": "missing.im>0"}),
    ("masked", {"box": BOX, **IMAGES}),
    ("one", {"includepix": [0.05, 2]}),
    ("one", {"includepix": [0.8], "estimates": START}),
    ("one", {"includepix": [5, 6], **FILES, **IMAGES}),
    ("one", {"includepix": [5, 6], "dooff": True}),
    ("one", {"excludepix": [-0.02, 0.02], "estimates": START}),
    *(("one", {"estimates": f"{START}, {flags}"}) for flags in FLAGS),
    *(
        ("one", {"estimates": f"{START}, {flags}", "noisefwhm": 0.5})
        for flags in ("fab", "xa", "abp")
    ),
    ("one", {"estimates": f"{START}, xyp", **FILES}),
    ("pair", {"estimates": TWO, **FILES, **IMAGES}),
    ("pair", {"estimates": TWO, "model": "m.im"}),
    ("pair", {"box": "30,28,58,55"}),
    ("raised", {"dooff": True, **FILES, **IMAGES}),
    ("raised", {"dooff": True, "offset": 0.19, "fixoffset": True}),
    ("one", {"offset": 0.5, "fixoffset": True}),
    *(
        ("one", {"rms": rms})
        for rms in (0.02, 1, "20mJy/beam", {"value": 0.02, "unit": "Jy/beam"}, -1)
    ),
    *(("one", {"noisefwhm": w}) for w in (3, 6.5, 0, "7arcsec", {"value": 0.1, "unit": "arcmin"})),
    *((name, FILES) for name in ("moment", "kelvin", "perpixel", "nounit", "nobeam", "milli")),
    *((name, FILES) for name in ("icrs", "b1950", "galactic", "flat", "mas", "negative")),
    *((f"point{seed}", {"rms": 0.02, **FILES}) for seed in range(6)),
    ("narrow", FILES),
    ("line", FILES),
    ("one.fits", {"box": BOX, **FILES, **IMAGES}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("differential")
    one = maps.draw(ONE) + maps.noise((64, 64), 0.01, 1)
    stack = maps.draw(ONE) * np.ones((4, 1, 1))
    cube = stack * np.array([1, 0.8, 1.3, 0.6])[:, None, None] + maps.noise((4, 64, 64), 0.01, 2)
    stokes = stack * np.array([1, -0.5, 0.4, -0.3])[:, None, None] + maps.noise(
        (4, 64, 64), 0.01, 3
    )

    def small(size, seed):
        return maps.draw([(1, 30.3, 33.1, *size)]) + maps.noise((64, 64), 0.02, seed)

    images = {
        "one": (one, {}),
        "pair": (maps.draw(PAIR) + maps.noise((64, 64), 0.01, 4), {}),
        "cube": (cube, {}),
        "beams": (cube, {}),
        "stokes": (stokes[:, None], {}),
        "rr": (one, {"CRVAL4": -1.0, "CDELT4": -1.0}),
        "xx": (one, {"CRVAL4": -5.0, "CDELT4": -1.0}),
        "mask": (maps.draw([(1, 31, 32, 30, 26, 0)]) > 0.5, {}),
        "masked": (one, {}),
        "raised": (one + 0.2, {}),
        "negative": (-one, {}),
        "moment": (one, {"BUNIT": "Jy/beam.km/s"}),
        "kelvin": (one, {"BUNIT": "K"}),
        "milli": (one, {"BUNIT": "mJy/beam"}),
        "perpixel": (one, {"BUNIT": "Jy/pixel", "beam": None}),
        "nounit": (one, {"BUNIT": None, "beam": None}),
        "nobeam": (one, {"BUNIT": "K", "beam": None}),
        "icrs": (one, {"RADESYS": "ICRS", "EQUINOX": None, "centre": (359.999, 60)}),
        "b1950": (one, {"RADESYS": "FK4", "EQUINOX": 1950.0}),
        "galactic": (one, maps.GALACTIC),
        "flat": (one, {"ndim": 2}),
        "mas": (one, {"pixel": 1e-4}),
        "narrow": (small((3.6, 3.0, 20), 1), {}),
        "line": (small((10, 3.9, 20), 2), {}),
        **{f"point{seed}": (small(maps.BEAM, seed), {}) for seed in range(6)},
    }
    for name, (pixels, options) in images.items():
        maps.to_casa(maps.write(root / f"{name}.fits", pixels, **options), root / f"{name}.im")
    (root / "region.crtf").write_text(f"#CRTFv0\n{CIRCLE}\n")
    ia, rg = tools().image(), tools().regionmanager()
    ia.open(str(root / "beams.im"))
    ia.setrestoringbeam(remove=True)
    for channel in range(4):
        size = {"major": f"{5 + channel / 3}arcsec", "minor": "4arcsec", "pa": f"{10 * channel}deg"}
        ia.setrestoringbeam(**size, channel=channel, polarization=0)
    ia.open(str(root / "masked.im"))
    ia.calcmask(f'"{root}/masked.im" < 0.9')
    ia.open(str(root / "one.im"))
    world = rg.frombcs(ia.coordsys().torecord(), ia.shape(), box=BOX)
    ia.done()
    rg.fromrecordtotable(str(root / "one.im"), "saved", world)
    return root, {"box record": rg.box([15, 18, 0, 0], [46, 49, 0, 0]), "world record": world}


def walk(ours, theirs, path=()):
    """Yield the leaves, having checked that keys, types and shapes agree."""
    assert type(ours) is type(theirs), path
    if isinstance(theirs, dict):
        assert set(ours) - {"ce"} == set(theirs), path
        for key in theirs:
            yield from walk(ours[key], theirs[key], (*path, key))
    else:
        assert (np.shape(ours), np.asarray(ours).dtype) == (
            np.shape(theirs),
            np.asarray(theirs).dtype,
        ), path
        yield path, ours, theirs


def compare_dictionaries(ours, theirs, pixel):
    leaves = {path: pair for path, *pair in walk(ours, theirs)}
    for path, (mine, other) in leaves.items():
        if np.asarray(other).dtype.kind != "f":
            assert np.all(mine == other), path
            continue
        if any("err" in key for key in path):
            allowed = 0.02 * np.abs(other) + 1e-9 * pixel
        elif path[-1] == "pixelcoords":
            allowed = 0.001
        elif "direction" in path:
            allowed = np.radians(0.001 * pixel / 3600) * 2
        else:
            twins = (
                (*path[:-1], "error"),
                (*path[:-2], f"{path[-2:][0]}error", "value"),
                (f"{path[0]}err", "value"),
            )
            sigma = next((np.abs(leaves[twin][1]) for twin in twins if twin in leaves), 0)
            allowed = np.fmax(0.002 * np.abs(other), 0.05 * sigma)
        assert np.all((np.abs(mine - other) <= allowed) | (np.isnan(mine) & np.isnan(other))), (
            path,
            mine,
            other,
        )


def parsed_log(path):
    """What public scripts take from a logfile."""
    content = Path(path).read_text()
    prefixes = {"": 1, "m": 1e-3, "u": 1e-6, "k": 1e3, "n": 1e-9, "M": 1e6}
    numbers = re.findall(r"--- (?:ra|dec|long|lat): +(\S+) \+/- (\S+) pixels", content)
    numbers = [tuple(map(float, pair)) for pair in numbers]
    for value, error, prefix in re.findall(
        r"--- (?:Integrated|Peak): +(\S+) \+/- (\S+) ([muknM]?)", content
    ):
        numbers.append((float(value) * prefixes[prefix], float(error) * prefixes[prefix]))
    labels = re.findall(
        r"^ *--- [^:]+:|^[A-Z][a-z ]+(?:\(.*\) )?---$|^Fit on.*|^\*\*\* Det.*|^ {4}Comp.*",
        content,
        re.M,
    )
    words = re.findall(r"Polarization: (\w*)|pixels used in fit: ([1-9]\d*)", content)
    return numbers, labels, words, content.rstrip().endswith("*** FIT FAILED ***")


def compare_text_files(name, ours, theirs):
    if name == "logfile":
        (mine, *my_rest), (other, *other_rest) = parsed_log(ours), parsed_log(theirs)
        assert my_rest == other_rest
        for (value, error), (wanted, wanted_error) in zip(mine, other, strict=True):
            assert value == pytest.approx(wanted, abs=0.15 * abs(wanted_error))
            assert error == pytest.approx(abs(wanted_error), rel=0.11)
    elif name == "summary":
        heads = [
            [line.split() for line in Path(p).read_text().splitlines()[:2]] for p in (ours, theirs)
        ]
        assert heads[0] == heads[1]
        np.testing.assert_allclose(np.loadtxt(ours), np.loadtxt(theirs), rtol=0.02, atol=1e-12)
        if "I" in heads[1][1]:
            tables = [
                ascii.read(p, format="commented_header", header_start=1) for p in (ours, theirs)
            ]
            assert tables[0].colnames == tables[1].colnames
    else:
        mine, other = (Path(p).read_text().replace(",", " ,").split() for p in (ours, theirs))
        for word, wanted in zip(mine, other, strict=True):
            assert word == wanted or float(word) == pytest.approx(float(wanted), rel=0.002)


def table_contents(name, path):
    if name == "complist":
        tool = tools().componentlist()
        tool.open(path)
        return tool.torecord(), tool.done()
    tool = tools().image()
    tool.open(path)
    meta = (
        tool.restoringbeam(),
        tool.brightnessunit(),
        tool.coordsys().torecord(),
        tool.getchunk(getmask=True),
    )
    return meta, tool.getchunk(), tool.history(list=False), tool.done()


@pytest.mark.parametrize(("image", "arguments"), CALLS, ids=lambda value: str(value)[:70])
def test_same_call_same_answer(folder, worker, image, arguments):
    root, records = folder
    for side in ("ours", "theirs"):
        shutil.rmtree(root / side, ignore_errors=True)
        (root / side).mkdir()
    arguments = {"imagename": str(root / (image if "." in image else f"{image}.im")), **arguments}
    arguments["region"] = records.get(arguments.get("region"), arguments.get("region", ""))
    if "estimates" in arguments:
        arguments["estimates"] = str(maps.text(arguments["estimates"], root / "estimates.txt"))
    os.chdir(root / "theirs")
    theirs = timed_imfit(worker, arguments, 60)
    assert theirs["result"], theirs["status"]
    os.chdir(root / "ours")
    pixel = 1e-4 if image == "mas" else 1.0
    compare_dictionaries(cefit(**arguments), theirs["result"], pixel)
    assert sorted(os.listdir()) == sorted(os.listdir("../theirs"))
    for name in filter(lambda name: os.path.exists(arguments.get(name, "")), FILES | IMAGES):
        paths = arguments[name], f"../theirs/{arguments[name]}"
        if name in IMAGES:
            mine, other = (table_contents(name, path) for path in paths)
            np.testing.assert_equal(mine[0], other[0])
            np.testing.assert_allclose(mine[1][other[0][3]], other[1][other[0][3]], atol=5e-4)
            assert "cefit(imagename=" in mine[2][-1]
        elif name == "complist":
            compare_dictionaries(*(table_contents(name, path)[0] for path in paths), pixel)
        else:
            compare_text_files(name, *paths)


MISTAKES = [
    {"imagename": "missing.im"},
    {"imagename": ""},
    {"imagename": "estimates.txt"},
    {"box": [1, 2, 3, 4]},
    {"box": "1,2,3"},
    {"box": "0,0,99,99"},
    {"box": "a,b,c,d"},
    {"box": BOX, "region": CIRCLE},
    {"region": CIRCLE, "stokes": "I"},
    {"region": "nonsense"},
    {"region": 3},
    {"chans": "9"},
    {"chans": "0,2"},
    {"chans": [1]},
    {"chans": None},
    {"stokes": "V"},
    {"includepix": [0, 1], "excludepix": [2, 3]},
    {"includepix": "1"},
    {"dooff": 1},
    {"rms": "1km"},
    {"rms": "abc"},
    {"rms": [1]},
    {"noisefwhm": "3"},
    {"estimates": "missing.txt"},
    {"estimates": "estimates.txt"},
    {"unknown": 1},
]


@pytest.mark.parametrize("mistake", MISTAKES, ids=str)
def test_same_mistake_same_exception(mistake):
    from casatasks import imfit

    maps.text(f"{START}, z\n")
    arguments = {
        "imagename": maps.write("cube.fits", maps.draw(ONE) * np.ones((3, 1, 1)))
    } | mistake
    with pytest.raises(Exception) as theirs:
        imfit(**arguments)
    with pytest.raises(theirs.type, match=next(iter(mistake))):
        cefit(**arguments)


def test_append_and_overwrite_as_imfit(worker):
    maps.make()
    seen = []
    for task in (cefit, lambda **arguments: timed_imfit(worker, arguments, 60)):
        shutil.rmtree("c.cl", ignore_errors=True)
        for append, overwrite, box in (False, False, BOX), (True, False, ""), (False, True, ""):
            task(imagename="map.fits", box=box, append=append, overwrite=overwrite, **FILES)
            flux = table_contents("complist", "c.cl")[0]["component0"]["flux"]["error"][0]
            seen.append((Path("log.txt").read_text().count("Fit performed"), round(flux, 4)))
    assert seen[:3] == seen[3:]
    assert seen[0][1] == seen[1][1] != seen[2][1]


def test_arguments_go_by_position():
    result = cefit(maps.make(), BOX, "", 0, "I", "", [], [], "r.fits")
    assert result["ce"]["planes"][0]["npixels"] == 32 * 32
    assert fits.getdata("r.fits").shape == (1, 1, 64, 64)


def test_forced_fit_on_empty_sky_is_imfits(worker):
    arguments = {"imagename": maps.make(sources=[]), "box": BOX}
    arguments["estimates"] = maps.text("0.0, 30, 33, 5 arcsec, 4 arcsec, 20 deg, xyabp\n")
    ours, theirs = cefit(**arguments), timed_imfit(worker, arguments, 60)["result"]
    np.testing.assert_allclose(maps.fitted(ours), maps.fitted(theirs), rtol=1e-4)
    np.testing.assert_allclose(maps.errors(ours), maps.errors(theirs), rtol=1e-3)
    np.testing.assert_allclose(maps.fluxes(ours), maps.fluxes(theirs), rtol=1e-3)
