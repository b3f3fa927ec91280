"""Bad input is refused before any fitting, by name and with the cause."""

import gzip
import os
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import fits

from cetasks import cefit
from cetasks.batch.many import fit_one
from cetasks.casa.bootstrap import tools
from cetasks.casa.worker import WorkerLost
from cetasks.inputs import limits, spec
from cetasks.inputs.image.selection import Selection
from validation.headers import mutate_header

LINE = "1, 30, 33, 9arcsec, 6arcsec, 28deg, xy\n"


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(Selection, "cuts", lambda *_: pytest.fail("the fit began"))


def uv_fits():
    visibilities = fits.GroupData(
        np.zeros((3, 1, 1, 3)), parnames=["UU"], pardata=[np.zeros(3)], bitpix=-32
    )
    fits.GroupsHDU(visibilities).writeto("bad")


def promised_bomb():
    header = fits.PrimaryHDU(np.zeros((2, 2), "f4"), maps.header((2, 2))).header
    header.update(NAXIS1=200_000, NAXIS2=200_000)
    maps.text(gzip.compress(header.tostring().encode()), "bad")


def complex_image():
    tool = tools().image()
    tool.fromshape("bad", [8, 8], type="c")
    tool.done()


def broken_table():
    maps.to_casa(maps.make(), "bad")
    os.truncate("bad/table.dat", 300)


IMAGES = {
    "truncated: .* bytes": lambda: os.truncate(maps.make("bad"), 9000),
    "truncated: the header": lambda: os.truncate(maps.make("bad"), 1000),
    "gzip stream": lambda: maps.text(gzip.compress(Path(maps.make()).read_bytes())[:-999], "bad"),
    "visibilities": uv_fits,
    "no pair of sky axes": lambda: fits.writeto("bad", np.ones((9, 9))),
    "no image": lambda: fits.writeto("bad", np.ones(9)),
    "neither a FITS file nor": lambda: maps.text("", "bad"),
    "no CDELT1": lambda: maps.make("bad", CDELT1=None),
    "no valid size": lambda: maps.make("bad", CDELT2=0.0),
    "CRVAL1 card is damaged": lambda: maps.make("bad", CRVAL1="ten"),
    "beam is not valid": lambda: maps.make("bad", BMIN=-1.0),
    "limit of 32 GiB": promised_bomb,
    "complex": complex_image,
    "not a regular file": lambda: os.mkfifo("bad"),
    "open": lambda: os.mkdir("bad"),
    ".": broken_table,
}


@pytest.mark.parametrize("cause", IMAGES)
def test_bad_image(cause, no_fitting):
    IMAGES[cause]()
    with pytest.raises(RuntimeError, match=f"^imagename: cannot use 'bad': .*{cause}"):
        cefit("bad")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"ncomp": ncomp}, "ncomp must be") for ncomp in (-1, "many", "5~2", "0~3", "2.5")),
        ({"ncomp": 1001}, "limit of 1000 components"),
        ({"ncomp": "auto", "maxcomp": 0}, "maxcomp must be"),
        ({"ncomp": 1, "estimates": "two.txt"}, "estimates has 2 components, but ncomp=1"),
        ({"estimates": "many.txt"}, "limit of 1000"),
        ({"estimates": "huge.txt"}, "limit of 1 MiB"),
        ({"estimates": "map.fits"}, "estimates: .*'map.fits'"),
        ({"errormode": "ce"}, "needs method='classic'"),
        ({"nsamples": 100}, "nsamples needs method='classic'"),
        ({"method": "classic", "effort": 2}, "effort needs method='hybrid'"),
        ({"method": "classic", "nsamples": 10**8}, "nsamples must be .* at most 10,000,000"),
        ({"method": "classic", "ncomp": 200}, "nsamples: .* past the limit"),
        ({"method": "classic", "elitefrac": 0}, "elitefrac must be above 0"),
        ({"effort": float("nan")}, "effort must be"),
        ({"seed": -1}, "seed must be"),
        ({"bounds": {"size": [1, 2]}}, "bounds: 'size' is not one of"),
        ({"bounds": {"x": 3}}, r"bounds: x needs \[low, high\]"),
        ({"bounds": {"x": [5, 3]}}, "bounds: x: .* must rise"),
        ({"bounds": {"x": [100, 200]}}, "bounds: x lies outside"),
        ({"bounds": {"major": ["1Jy", 5]}}, "bounds: major: .* not in a unit"),
        ({"bounds": {"major": [1, 3], "minor": [4, 5]}}, "minor starts above"),
        ({"bounds": {"x": [0, 20]}, "estimates": "two.txt"}, "fixes x outside"),
        ({"bounds": {"pa": [0, 20]}, "comptype": "circle"}, "a circle has no pa"),
        ({"imagename": "bare.fits", "comptype": "point"}, "needs an image with a beam"),
        ({"imagename": "bare.fits", "exportfiles": "a.mod"}, "it holds Jy"),
        ({"estimates": "held.txt", "comptype": "circle"}, "fixes a shape that is not a circle"),
        ({"exportfiles": ["a.xyz"]}, "exportfiles: 'a.xyz' must end in"),
        ({"plotfile": "a.jpg"}, "plotfile: 'a.jpg' must end in"),
        ({"summary": "nowhere/s.txt"}, "summary: cannot write .* no folder"),
        ({"residual": "/proc/r.im"}, "residual: cannot write"),
        ({"logfile": "x" * 300}, "logfile: cannot write"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_bad_arguments(arguments, message, no_fitting):
    maps.make(), maps.make("bare.fits", beam=None, BUNIT="K")
    (
        maps.text(2 * LINE, "two.txt"),
        maps.text(1001 * LINE, "many.txt"),
        maps.text(30_000 * LINE, "huge.txt"),
    )
    maps.text(LINE.replace("xy", "a"), "held.txt")
    before = sorted(os.listdir())
    with pytest.raises(RuntimeError, match=message):
        cefit(**{"imagename": "map.fits", **arguments})
    assert sorted(os.listdir()) == before


def test_unknown_choice():
    with pytest.raises(AssertionError, match="comptype must be one of"):
        cefit(maps.make(), comptype="disc")


def test_plane_limit(monkeypatch, no_fitting):
    monkeypatch.setattr(limits, "PLANE_PIXELS", 4000)
    with pytest.raises(RuntimeError, match="4,096 pixels in a plane are past the limit"):
        cefit(maps.make())


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"mask": '"map.fits" > 9'}, "empty: mask leaves no pixel"),
        ({"excludepix": [-9, 9]}, "empty: excludepix leaves no pixel"),
        ({"mask": "nonsense >"}, "mask='nonsense >' cannot be used"),
        ({"box": "30,30,31,31"}, "only 4 pixels are left for 6 parameters"),
        ({"box": "28,30,33,35", "ncomp": 7}, "only 36 pixels are left for 42 parameters"),
        ({"box": "0,0,9,9", "estimates": "estimates.txt"}, "estimate 0 lies outside"),
    ],
)
def test_selection_that_cannot_be_fitted_fails_as_in_imfit(arguments, reason):
    maps.text(LINE)
    result = cefit(maps.make(), **arguments)
    assert not result["converged"] and reason in result["ce"]["planes"][0]["failure"]


def mutate_text(raw, rng):
    words = [
        b"",
        b",",
        b" ",
        b"\n",
        b"-",
        b"e99",
        b"e-99",
        b"0",
        b"v",
        b"pix",
        b"\xff",
        b"\0",
        b"#",
        b"f",
        b"99999",
    ]
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(raw))
        raw = raw[:start] + words[rng.integers(len(words))] + raw[start + rng.integers(4) :]
    return raw


def outcome(worker, **arguments):
    """A child process takes the call, so that an abort would be seen."""
    try:
        rows = worker.call(
            fit_one, "cefit", spec.task("cefit").bind(**arguments), os.getcwd(), timeout=60
        )["rows"]
    except RuntimeError as error:
        assert type(error) is RuntimeError and str(error).startswith(("imagename", "estimates")), (
            error
        )
        return "refused"
    except WorkerLost as error:
        pytest.fail(f"{error}: {arguments}")
    assert all(np.isfinite([row["flux"], row["flux_err"], row["major"]]).all() for row in rows)
    return "fitted" if rows else "no fit"


def test_mutated_headers_never_abort(worker):
    raw = Path(maps.make(shape=(40, 44))).read_bytes()
    names = (
        maps.text(mutate_header(raw, np.random.default_rng(seed)), f"{seed}.fits")
        for seed in range(300)
    )
    assert {outcome(worker, imagename=name) for name in names} >= {"fitted", "refused"}


@pytest.mark.parametrize(
    "raw", [2 * LINE.encode(), b"2.7v 1500v 30v 6000v 0.6v 28v 1\n"], ids=["imfit", "Difmap"]
)
def test_mutated_estimates_never_abort(worker, raw):
    maps.make()
    names = (
        maps.text(mutate_text(raw, np.random.default_rng(seed)), f"{seed}.txt")
        for seed in range(100)
    )
    assert {outcome(worker, imagename="map.fits", estimates=name) for name in names} >= {
        "fitted",
        "refused",
    }
