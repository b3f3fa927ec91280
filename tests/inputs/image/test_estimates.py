"""Estimates files: untidy ones read as the clean one, and ambiguous ones are refused."""

import maps
import numpy as np
import pytest
from maps import PAIR

from cetasks import cefit
from cetasks.casa.session import Session
from cetasks.inputs.image.estimates import read_estimates
from cetasks.inputs.image.reader import Image

CLEAN = "1.0, 20, 22, 9arcsec, 6arcsec, 28deg, xp\n0.6, 43.5, 41, 8arcsec, 5.5arcsec, 115deg\n"
UNTIDY = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\t\n"),
    "header": "peak (Jy/beam), x, y, major, minor, PA, fixed\n" + CLEAN,
    "short header": "f,x,y,a,b,p\n" + CLEAN,
    "tabs": CLEAN.replace(", ", "\t"),
    "tabs and spaced units": CLEAN.replace(", ", "\t")
    .replace("arc", " arc")
    .replace("deg", " deg"),
    "semicolons": CLEAN.replace(",", ";"),
    "comments": ("# größe\n" + CLEAN.replace("\n", "  # a, b\n")).encode("latin-1"),
    "quoted": "\n".join(
        ",".join(f'"{f.strip()}"' for f in line.split(",")) for line in CLEAN.splitlines()
    ),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Knots of 2020, second try\n\npeak,x,y,major,minor,pa,fixed\n" + CLEAN,
    "other order, units in the header": "x [pix]\ty\tPA (deg)\tmajor (mas)\tminor (arcsec)\t"
    "peak (mJy beam-1)\tfixed\n20\t22\t28\t9000\t6\t1000\txp\n43.5\t41\t115\t8000\t5.5\t600\n",
    "row of units": "peak,x,y,major,minor,pa,fixed\nJy/beam,pix,pix,arcsec,arcsec,deg,\n"
    + CLEAN.replace("arcsec", "").replace("deg", ""),
    "a title and no header": "```\nKnots of 2020\n" + CLEAN + "```\n",
    "trailing comma": CLEAN.replace("deg\n", "deg,\n"),
    "other units": CLEAN.replace("9arcsec", "9000 mas")
    .replace("6arcsec", "0.1arcmin")
    .replace("28deg", "28°"),
}


def read(content, name="estimates.txt"):
    with Session() as session:
        found = read_estimates(
            maps.text(content, name), Image(maps.make(), session), None
        ).components
    return [[e.peak, *e.pixel, e.size.major, e.size.minor, e.size.pa] for e in found], [
        e.fixed for e in found
    ]


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_file_reads_as_the_clean_one(form):
    values, flags = read(UNTIDY[form])
    np.testing.assert_allclose(values, [[1, 20, 22, 9, 6, 28], [0.6, 43.5, 41, 8, 5.5, 115]])
    assert flags == ["xp", ""]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1, 20, 22, 9, 6, 28", "major axis.*needs a unit"),
        ("1, 20, 22, 9arcsec, 6arcsec, 28", "position angle.*needs a unit"),
        ("1, 20, 22, 9km, 6arcsec, 28deg", "major axis.*not in a unit"),
        ("1, 20, 22, 9arcsec, 0arcsec, 28deg", "minor axis.*pixels wide"),
        ("1mJy, 20, 22, 9arcsec, 6arcsec, 28deg", "peak.*plain number"),
        ("nan, 20, 22, 9arcsec, 6arcsec, 28deg", "peak.*not a number"),
        ("1,500; 20.5; 22; 9arcsec; 6arcsec; 28deg", "peak.*may be 1.500 or 1500"),
        ("1,5, 20, 22, 9arcsec, 6arcsec, 28deg", "major axis"),
        ("1, 20, 22, 9arcsec, 6arcsec", "found 5 values"),
        ("1, 20, 22, 9arcsec, 6arcsec, 28deg, q", "flags"),
        ("x, y, peak1, peak2, major, minor, pa", "nor is it a header"),
        ("1v 2v 30v 1v 1 0 3", "type 3"),
        ("#VALUE!, 20, 22, 9arcsec, 6arcsec, 28deg", "peak.*not a number"),
        ("1v 2v 30v 1v 1 0 1 5e9 0 0", "1 to 9 numbers"),
    ],
)
def test_ambiguous_line_is_named(line, cause):
    with pytest.raises(RuntimeError, match=f"estimates: 'estimates.txt' line 2: .*{cause}"):
        read(f"# first\n{line}\n")


def test_unit_in_the_header_is_not_ignored():
    with pytest.raises(RuntimeError, match=r"line 2: x: '20 arcsec' .*in pixels"):
        read("peak, x (arcsec), y (arcsec), major, minor, pa\n" + CLEAN)


def test_column_without_a_use_is_named():
    rows = "".join(f"knot, {line}\n" for line in CLEAN.splitlines())
    maps.text("name, peak, x, y, major, minor, pa, fixed\n" + rows)
    result = cefit(maps.make(sources=PAIR), estimates="estimates.txt")
    assert maps.fitted(result)[0, [1, 5]] == pytest.approx([20, 28], abs=1e-3)
    assert "no use is made of the column 'name'" in result["ce"]["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["next.txt", "next.mod"])
def test_what_is_written_reads_back(name, seed):
    rng = np.random.default_rng(seed)
    sources = np.array(PAIR) + rng.uniform(-1, 1, (2, 6)) * [0.1, 3, 3, 0.5, 0.1, 25]
    maps.make(
        sources=sources,
        rms=0.002,
        pixel=10 ** rng.uniform(-4, 1),
        CROTA2=rng.uniform(0, 90),
        beam=(4, 3, 20),
    )
    result = cefit("map.fits", ncomp=2, newestimates="next.txt", exportfiles="next.mod")
    with Session() as session:
        image = Image("map.fits", session)
        found = [
            e.convolved(image.info, image.beam(0, 0), image.sky.locate(e.pixel)[1])
            for e in read_estimates(name, image, None).components
        ]
    rows = [[e.peak, *e.pixel, e.size.major, e.size.minor, e.size.pa] for e in found]
    np.testing.assert_allclose(rows, maps.fitted(result), rtol=1e-5)


def test_difmap_model_starts_its_map(data):
    image, model = (
        data / "vlbi" / "3C111_Q_2014_05_08.fits",
        data / "difmap" / "3C111_Q_2014_05_08.mfit",
    )
    with Session() as session:
        opened = Image(str(image), session)
        info = opened.info
        start = [
            e.convolved(info, opened.beam(0, 0), info.to_plane)
            for e in read_estimates(str(model), opened, None).components
        ]
    pixels = maps.pixels_of(image)[:, :, 0, 0].T
    rows = [
        (
            e.peak,
            *e.pixel,
            e.size.major / info.pixel_size,
            e.size.minor / info.pixel_size,
            e.size.pa,
        )
        for e in start
    ]
    before = pixels - maps.draw(rows, pixels.shape[::-1])
    assert np.abs(before).max() < 0.021 * pixels.max()
    plane = cefit(image, estimates=model)["ce"]["planes"][0]
    assert plane["ncomp"] == 9 and plane["rss"] < np.sum(before**2)
