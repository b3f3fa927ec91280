"""Every format is read by an independent reader, and the sky rebuilt from it must be the map."""

import contextlib
import csv
import shutil
from pathlib import Path

import maps
import matplotlib
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from regions import Regions

from cetasks import cefit
from cetasks.casa.bootstrap import tools
from cetasks.inputs import spec
from cetasks.outputs.image.figure import draw
from cetasks.tasks.cefit.run import run

SOURCES = [
    (1.0, 20.3, 22.1, 12.0, 6.0, 55.0),
    (0.6, 43.6, 41.2, 11.0, 5.5, 145.0),
    (0.3, 46, 14, *maps.BEAM),
]
SKIES = {
    "milliarcsecond": {"pixel": 1e-4, "centre": (77.36, 5.69)},
    "arcsecond": {"centre": (200.0, 45.0)},
    "just south": {"centre": (310.0, -0.3)},
    "far south": {"centre": (150.0, -70.0)},
    "across zero": {"centre": (0.0, 20.0)},
    "galactic": {"centre": (10.5, -0.2), **maps.GALACTIC},
    "B1950": {"RADESYS": "FK4", "EQUINOX": 1950.0},
}
CATALOGUES = ["ecsv", "csv", "vot", "fits"]
EXPORTS = [f"out.{end}" for end in ["mod", "crtf", "reg", "skymodel", "cl", *CATALOGUES]]
CLEAN = maps.draw(SOURCES)


class Sky:
    def __init__(self, folder, options):
        self.folder, self.pixel = folder, options.get("pixel", 1.0)
        self.image = maps.write(folder / "map.fits", CLEAN, **options)
        self.wcs = WCS(fits.getheader(self.image), fix=False).celestial
        self.frame = self.wcs.pixel_to_world(0, 0).frame.replicate_without_data()
        names = {"model": folder / "model.fits", "residual": folder / "residual.fits"}
        cefit(self.image, ncomp=3, exportfiles=[folder / name for name in EXPORTS], **names)

    def check_model(self, rows):
        """Rows of flux, x, y, and the shape before the beam in arcseconds and degrees."""

        def matrix(major, minor, pa):
            sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
            return major**2 * np.outer([sin, cos], [sin, cos]) + minor**2 * np.outer(
                [cos, -sin], [cos, -sin]
            )

        sources = []
        for flux, x, y, major, minor, pa in rows:
            squares, axes = np.linalg.eigh(
                matrix(major / self.pixel, minor / self.pixel, pa) + matrix(*maps.BEAM)
            )
            peak = flux * maps.BEAM[0] * maps.BEAM[1] / np.sqrt(squares.prod())
            sources.append(
                (peak, x, y, *np.sqrt(squares[::-1]), np.degrees(np.arctan2(*axes[:, 1])))
            )
        assert np.abs(maps.draw(sources) - CLEAN).max() < 2e-3
        assert [row[3] > 0 for row in rows] == [True, True, False]

    def from_reference(self, east, north):
        """Offsets in arcseconds."""
        return self.wcs.wcs.crpix - 1 + np.array([-east, north]) / self.pixel


@pytest.fixture(scope="module", params=SKIES)
def sky(request, tmp_path_factory):
    return Sky(tmp_path_factory.mktemp("sky"), SKIES[request.param])


def test_difmap_model(sky):
    lines = [line.replace("v", "") for line in (sky.folder / "out.mod").read_text().splitlines()]
    rows = []
    for flux, r, theta, major, ratio, pa, kind, frequency, _ in np.loadtxt(lines, comments="!"):
        place = sky.from_reference(
            *r / 1e3 * np.array([f(np.radians(theta)) for f in (np.sin, np.cos)])
        )
        rows.append((flux, *place, major / 1e3, major * ratio / 1e3, pa))
        assert (kind, frequency) == (major > 0, 1.4e9)
    sky.check_model(rows)


def test_fits_images_and_cc_table(sky):
    with fits.open(sky.folder / "model.fits") as units:
        table = units["AIPS CC"].data
        np.testing.assert_allclose(units[0].data.squeeze(), CLEAN, atol=1e-5)
        assert set(map(str, table.formats)) == {"1E"} and list(table["TYPE OBJ"]) == [1, 1, 0]
        sky.check_model(
            [
                (f, *sky.from_reference(dx * 3600, dy * 3600), a * 3600, b * 3600, pa)
                for f, dx, dy, a, b, pa, _ in table
            ]
        )
    for name in ("model.fits", "residual.fits"):
        header = fits.getheader(sky.folder / name)
        assert header["BMAJ"] * 3600 == pytest.approx(5 * sky.pixel) and header["OBJECT"] == "test"
        corner = WCS(header, fix=False).celestial.pixel_to_world(0, 0)
        assert corner.separation(sky.wcs.pixel_to_world(0, 0)).arcsec < 1e-6


@pytest.mark.parametrize(("name", "form"), [("out.crtf", "crtf"), ("out.reg", "ds9")])
def test_overlays_in_regions(sky, name, form):
    found = Regions.read(sky.folder / name, format=form)
    for region, (_, x, y, major, minor, pa) in zip(found, SOURCES, strict=True):
        np.testing.assert_allclose(sky.wcs.world_to_pixel(region.center), (x, y), atol=0.01)
        long, short = sorted(
            [region.width.to_value(u.arcsec), region.height.to_value(u.arcsec)], reverse=True
        )
        np.testing.assert_allclose([long, short], [major * sky.pixel, minor * sky.pixel], rtol=1e-4)
        angle = region.angle.to_value(u.deg) + (90 if region.width > region.height else 0)
        assert angle % 180 == pytest.approx(pa, abs=0.05)


def test_crtf_in_casa(sky, ia):
    ia.open(sky.image)
    region = (
        tools()
        .regionmanager()
        .fromtextfile(str(sky.folder / "out.crtf"), ia.shape(), ia.coordsys().torecord())
    )
    inside = np.any([maps.draw([source]) > source[0] / 2 for source in SOURCES], axis=0)
    assert ia.statistics(region=region)["sum"][0] == pytest.approx(CLEAN[inside].sum(), rel=0.02)


def test_sky_model(sky):
    import lsmtool
    from astropy.io import registry

    # Its identifier opens every file that astropy is about to write, and would break later tests.
    with contextlib.suppress(registry.IORegistryError):
        registry.unregister_identifier("makesourcedb", Table)
    model = lsmtool.load(str(sky.folder / "out.skymodel"))
    columns = [
        model.getColValues(name)
        for name in ("I", "Ra", "Dec", "MajorAxis", "MinorAxis", "Orientation")
    ]
    rows = []
    for flux, ra, dec, major, minor, pa in np.nan_to_num(
        np.ma.filled(np.ma.column_stack(columns), 0)
    ):
        centre = SkyCoord(ra, dec, unit="deg", frame="fk5")
        ends = centre, centre.directional_offset_by(pa * u.deg, 10 * sky.pixel * u.arcsec)
        (x, y), (x1, y1) = map(sky.wcs.world_to_pixel, ends)
        rows.append((flux, x, y, major, minor, np.degrees(np.arctan2(x - x1, y1 - y))))
    sky.check_model(rows)
    assert list(model.getColValues("Type")) == ["GAUSSIAN", "GAUSSIAN", "POINT"]


def test_component_list(sky, ia):
    components = tools().componentlist()
    components.open(str(sky.folder / "out.cl"))
    record = components.torecord()
    components.done()
    ia.open(maps.to_casa(sky.image, "copy.im"))
    ia.modify(record, subtract=True)
    assert np.abs(ia.getchunk()).max() < 2e-3


@pytest.mark.parametrize("end", CATALOGUES)
def test_catalogues(sky, end):
    table = Table.read(sky.folder / f"out.{end}")
    places = np.transpose(
        sky.wcs.world_to_pixel(
            SkyCoord(list(table["lon"]), list(table["lat"]), unit="deg", frame=sky.frame)
        )
    )
    shapes = table["deconv_major", "deconv_minor", "deconv_pa"]
    sky.check_model(
        [
            (flux, *place, *shape)
            for flux, place, shape in zip(table["flux"], places, shapes, strict=True)
        ]
    )
    assert "unresolved" in table["flags"][2] and (table["flux_err"] > 0).all()
    assert end == "csv" or (table["flux"].unit, table["major"].unit) == (u.Jy, u.arcsec)


def test_source_resolved_one_way_is_not_exported_as_a_point():
    cefit(maps.make(sources=[(1, 30, 33, 13, 3.95, 20)], rms=1e-3), ncomp=1, exportfiles="out.mod")
    _, _, _, major, ratio, pa, kind = (
        Path("out.mod").read_text().splitlines()[-1].replace("v", "").split()[:7]
    )
    np.testing.assert_allclose(
        [float(n) for n in (major, ratio, pa, kind)], [12000, 0, 20, 1], rtol=0.01
    )


@pytest.mark.parametrize("name", ["=1+1", 'a "b", it\'s', r"$\frac{$x_^", "two\nlines", "größe"])
def test_source_name_stays_plain_text(name):
    header = tools().imagemetadata()
    header.open(maps.to_casa(maps.make(), "map.im"))
    header.set("object", name)
    header.done()
    shutil.move("map.im", f"{name}.im")
    fit = run(
        spec.task("cefit").bind(
            f"{name}.im", exportfiles=EXPORTS, model="m.fits", plotfile="f.png", logfile="log.txt"
        )
    )
    shown = name.replace("\n", "\\n")
    in_ascii = shown.encode("ascii", "backslashreplace").decode()
    assert [Table.read(f"out.{end}")["source"][0] for end in ("ecsv", "vot", "fits")] == [
        shown,
        shown,
        in_ascii,
    ]
    with open("out.csv", newline="", encoding="utf-8") as file:
        assert [row["source"] for row in csv.DictReader(file)] == [
            "'" * name.startswith("=") + shown
        ]
    assert fits.getheader("m.fits")["OBJECT"] == in_ascii and cefit("m.fits")["converged"]
    assert sum(line[0] != "!" for line in Path("out.mod").read_text().splitlines()) == 1
    assert f"Fit on {shown}.im component 0" in Path("log.txt").read_text(encoding="utf-8")
    title = draw(fit, maps.draw(maps.ONE).T, np.s_[0:64, 0:64]).texts[0]
    assert title.get_text().replace(r"\$", "$").startswith(shown)


def test_figure_has_east_left_and_the_scan():
    fit = run(
        spec.task("cefit").bind(
            maps.make(sources=maps.PAIR, shape=(300, 300), CDELT1=1 / 3600), ncomp="auto"
        )
    )
    figure = draw(fit, fits.getdata("map.fits").squeeze().T, np.s_[0:300, 0:300])
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert set(panels) >= {"Data", "Model", "Residual", "Scan", "Convergence"}
    left, right = panels["Data"].get_xlim()
    assert 0 < left - right < 100
    assert [text.get_text() for text in panels["Model"].texts] == ["0", "1"]
    np.testing.assert_allclose(panels["Data"].patches[1].center, (23.3, 19.1), atol=0.2)


@pytest.mark.parametrize(("name", "magic"), [("f.png", b"\x89PNG"), ("f.pdf", b"%PDF")])
def test_figure_leaves_matplotlib_alone(name, magic):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(dict.items(matplotlib.rcParams))
        cefit(
            maps.make(beam=None, BUNIT="K", rms=0),
            plotfile=name,
            method="classic",
            niter=30,
            nruns=2,
        )
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert Path(name).read_bytes().startswith(magic)
