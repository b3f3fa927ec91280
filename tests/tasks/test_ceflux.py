"""ceflux as users call it, on maps that are drawn without the package's geometry."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from cetasks import cefit, ceflux
from cetasks.inputs import limits

CENTRE = SkyCoord(150, -30, unit="deg")
OFFSETS = np.array([[10.3, 12.1], [-20.4, 3.3], [4.0, -22.0]])
FLUXES = np.array([1.0, 0.3, 0.0])
SIDE = 96


def sky(offsets=OFFSETS, scale=1.0):
    return CENTRE.spherical_offsets_by(*(np.transpose(offsets) * scale * units.arcsec))


def targets(offsets=OFFSETS, scale=1.0, **columns):
    places = sky(offsets, scale)
    names = list("abcdefgh"[: len(places)])
    return Table({"name": names, "ra": places.ra.deg, "dec": places.dec.deg} | columns)


def plane(fluxes=FLUXES, seed=0, beam=maps.BEAM, offsets=OFFSETS, rms=0.005):
    rows = [
        (flux, SIDE // 2 - 1 - east, SIDE // 2 - 1 + north, *beam)
        for flux, (east, north) in zip(fluxes, offsets, strict=True)
    ]
    return maps.draw(rows, (SIDE, SIDE)) + maps.noise((SIDE, SIDE), rms, seed)


def epochs(count=3, **options):
    return [
        maps.write(f"e{n}.fits", plane(seed=n, **options), **{"DATE-OBS": f"2020-01-{n + 1:02d}"})
        for n in range(count)
    ]


def assert_true(rows, truth, most=0.02):
    assert np.abs((rows["flux"] - truth) / rows["flux_err"]).filled(9).max() < 3.5
    assert rows["flux_err"].max() < most


def test_light_curves_and_limits():
    epochs()
    result = ceflux("e?.fits", targets(), outfile="f.csv", sourcefile="s.ecsv", logfile="log")
    rows, sources = result["fluxes"], result["sources"]
    assert list(result) == ["fluxes", "sources", "warnings"] and result["warnings"] == []
    assert " ".join(rows.colnames) == (
        "name file date mjd frequency velocity channel stokes flux flux_err noise detected limit "
        "flags"
    )
    assert_true(rows, FLUXES.repeat(3))
    assert_true(sources, FLUXES)
    assert list(rows["mjd"][:3]) == [58849, 58850, 58851] and rows["flux"].unit == "Jy"
    assert list(rows["detected"]) == list(rows["limit"].mask) == [True] * 6 + [False] * 3
    absent = rows[6:].filled()
    assert list(absent["limit"]) == list(np.maximum(absent["flux"], 0) + 3 * absent["flux_err"])
    assert rows["noise"].value.data == pytest.approx(0.005, rel=0.15)
    assert list(Table.read("f.csv")["flux"]) == list(rows["flux"])
    assert "3 target(s) in 3 plane(s)" in Path("log").read_text()
    assert_true(ceflux("e0.fits", "s.ecsv")["fluxes"], FLUXES)


def test_point_agrees_with_imfit():
    from casatasks import imfit

    name = maps.write("map.fits", plane(offsets=OFFSETS + 0.1))
    maps.text(f"1, {47 - OFFSETS[0, 0]}, {47 + OFFSETS[0, 1]}, 5arcsec, 4arcsec, 20deg, xyabp\n")
    theirs = maps.fluxes(imfit(name, box="22,45,52,75", estimates="estimates.txt"))[0, 0]
    ours = ceflux(name, targets())["fluxes"][0]
    assert ours["flux"] == pytest.approx(theirs, abs=0.02 * ours["flux_err"])


def test_units_frames_and_containers_give_the_same_janskys(ia):
    pixels, beam = plane(), np.pi / (4 * np.log(2)) * 20 * units.arcsec**2
    kelvin = (1 * units.Jy / beam).to_value("K", units.brightness_temperature(1.4 * units.GHz))
    scales = {"Jy/beam": 1, "mJy/beam": 1e3, "K": kelvin, "Jy/pixel": 1 / beam.value}
    scales["MJy/sr"] = (1 * units.Jy / beam).to_value("MJy/sr")
    images = [
        maps.write(f"{n}.fits", pixels * s, BUNIT=u) for n, (u, s) in enumerate(scales.items())
    ]
    ia.open(maps.to_casa("0.fits", "open.im"))
    images += [
        maps.to_casa("0.fits", "map.im"),
        ia,
        fits.PrimaryHDU(*fits.getdata("0.fits", header=True)),
    ]
    rows = ceflux(images, targets()[:1])["fluxes"]
    assert len(rows) == 8
    for key in "flux", "flux_err", "noise":
        assert rows[key].value.data == pytest.approx(rows[key][0], rel=1e-4)


@pytest.mark.parametrize("frame", ["galactic", "fk4"])
def test_a_shape_turns_with_the_frame(frame):
    centre, place = CENTRE.transform_to(frame), sky()[0]
    cards = maps.GALACTIC if frame == "galactic" else {"RADESYS": "FK4", "EQUINOX": 1950.0}
    cards = cards | {
        "centre": (centre.spherical.lon.deg, centre.spherical.lat.deg),
        "beam": (4, 4, 0),
    }
    x, y = WCS(maps.header((SIDE, SIDE), **cards), fix=False).world_to_pixel(place)
    tip = place.directional_offset_by(30 * units.deg, 1 * units.arcsec)
    pa = place.transform_to(frame).position_angle(tip.transform_to(frame)).deg
    pixels = maps.draw([(16 / 50, x, y, 10, 5, pa)], (SIDE, SIDE)) + plane(0 * FLUXES, rms=1e-3)
    name = maps.write("map.fits", pixels, **cards)
    given = targets(OFFSETS[:1], major=[84**0.5], minor=[3], pa=[30])
    assert_true(ceflux(name, given)["fluxes"], 1, 0.005)
    found = ceflux(name, targets(OFFSETS[:1] + 1), "fit", "ellipse")["sources"][0]
    for key, truth in ("major", 84**0.5), ("minor", 3), ("pa", 30):
        assert found[key] == pytest.approx(truth, abs=3.5 * found[f"{key}_err"])
        assert 0 < found[f"{key}_err"] < truth / 30


@pytest.mark.parametrize("scale", [1, 2e-5])
def test_fitted_places_at_any_scale(scale):
    images = [maps.write(f"{n}.fits", plane(seed=n), pixel=scale) for n in range(2)]
    given = targets(OFFSETS - [-2, 1.5], scale)
    result = ceflux(images, given, position="fit")
    found = result["sources"]
    assert_true(result["fluxes"], FLUXES.repeat(2))
    misses = sky(scale=scale).separation(
        SkyCoord(found["ra"].value.data, found["dec"].value.data, unit="deg")
    )
    assert (misses.arcsec[:2] < 4 * found["dec_err"][:2]).all() and found["ra_err"][1] < 0.1 * scale
    assert (found["ra"][2], found["dec"][2]) == pytest.approx(
        (given["ra"][2], given["dec"][2]), 1e-15
    )
    assert list(found["flags"]) == ["", "", "not_fitted"] and found["ra_err"].mask[2]


def test_spectrum_and_polarisation_with_a_beam_for_each_plane(ia):
    hertz, shares = np.array([1.4e9, 2.4e9, 3.4e9]), [1, 0.1, -0.1, 0]
    beams = [(5 / s, 4 / s, 20) for s in (0.8, 1, 1.2)]
    cube = [
        [
            plane(FLUXES * share * (hertz[c] / 1.4e9) ** -0.7, 4 * c + s, beams[c], rms=1e-3)
            for c in range(3)
        ]
        for s, share in enumerate(shares)
    ]
    ia.open(maps.to_casa(maps.write("cube.fits", cube, CDELT3=1e9), "cube.im"))
    ia.setrestoringbeam(remove=True)
    for channel, (a, b, pa) in enumerate(beams):
        ia.setrestoringbeam(
            f"{a}arcsec", f"{b}arcsec", f"{pa}deg", channel=channel, polarization=-1
        )
    ia.close()
    result = ceflux("cube.im", targets(), plotfile="p.svg")
    found = result["sources"][0]
    for key, truth in ("index", -0.7), ("pol_fraction", 0.02**0.5), ("pol_angle", -22.5):
        assert found[key] == pytest.approx(truth, abs=3.5 * found[f"{key}_err"])
        assert found[f"{key}_err"] < abs(truth) / 50
    assert result["sources"]["index"].mask[2] and "chi2" not in found.colnames
    some = ceflux("cube.im", targets()[:1], chans="1~2", stokes="ui")["fluxes"]
    assert list(zip(some["stokes"], some["channel"], strict=True)) == [
        ("I", 1),
        ("I", 2),
        ("U", 1),
        ("U", 2),
    ]
    assert some["detected"].all() and some["flux"][-1] < 0


def test_bad_input_costs_only_its_own_rows():
    good = epochs(2)
    clean = ceflux(good, targets())["fluxes"]
    Path("broken.fits").write_bytes(Path("e0.fits").read_bytes()[:4000])
    holed = plane()
    holed[50:70, 27:47] = np.nan
    others = [
        maps.write("blank.fits", np.nan * holed),
        maps.write("holed.fits", holed),
        "broken.fits",
    ]
    others += [maps.write("beamless.fits", holed, beam=None), "absent.fits", "./e0.fits"]
    others += [maps.write("moment.fits", holed, BUNIT="Jy/beam.km/s")]
    listed = targets(np.vstack([OFFSETS, [300, 0]]))
    listed.add_row(["far", 330, 30])  # the antipode, which SIN puts on the map
    result = ceflux(good + others, listed, plotfile="p.png")
    rows = result["fluxes"]
    assert len(rows) == 5 * 4 and list(rows["flux"][[0, 1, 4, 5, 8, 9]]) == list(clean["flux"])
    assert list(rows["flags"][:4]) == ["", "", "blank", "blank"] and rows["flux"].mask[2:4].all()
    assert set(rows["flags"][12:]) == {"off_map"} and rows["flux"].mask[12:].all()
    said = " ".join(result["warnings"])
    for name in "broken", "beamless", "absent", "moment":
        assert f"{name}.fits is left out" in said
    assert "given twice" in said and "d, far in" in said and "blank.fits, holed.fits" in said


def test_noise_maps():
    images = epochs(2)
    noise = [
        maps.write(f"n{n}.fits", np.full((SIDE, SIDE), 7.0 + n), BUNIT="mJy/beam") for n in (0, 1)
    ]
    assert list(ceflux(images, targets()[:1], noisemap=noise)["fluxes"]["noise"]) == pytest.approx(
        [0.007, 0.008]
    )
    assert list(
        ceflux(images, targets()[:1], noisemap="n1.fits")["fluxes"]["noise"]
    ) == pytest.approx([0.008] * 2)
    with pytest.raises(RuntimeError, match="2 for 3 images"):
        ceflux([*images, "n0.fits"], targets(), noisemap=noise)


def test_without_targets_a_transient_is_found_once_and_measured_in_all():
    images = epochs(3)
    maps.write("e1.fits", plane([1, 0.3, 0.1], 1), **{"DATE-OBS": None})
    result = ceflux(images, plotfile="{name}.png")
    assert_true(result["fluxes"], [1] * 3 + [0.3] * 3 + [0, 0.1, 0])
    assert os.path.exists("source3.png") and "without a date" in result["warnings"][0]
    empty = ceflux(
        maps.write("empty.fits", plane(0 * FLUXES)), outfile="none.csv", plotfile="n.png"
    )
    assert not len(empty["fluxes"]) + len(empty["sources"]) and "No source" in empty["warnings"][0]


@pytest.mark.parametrize("ending", ["csv", "vot", "crtf", "reg"])
def test_what_cefit_writes_is_a_list_of_targets(ending):
    images = epochs(2)
    cefit(images[0], ncomp=2, exportfiles=f"found.{ending}")
    rows = ceflux(images[1], f"found.{ending}")["fluxes"]
    assert_true(rows, FLUXES[:2])
    assert list(rows["name"]) == ["0", "1"]


@pytest.mark.parametrize("ending", ["ecsv", "csv", "vot", "fits"])
def test_names_stay_text_in_every_file(ending):
    listed = targets(name=["007", "1E5", "=$c^{md$"])
    ceflux(
        epochs(1),
        listed,
        outfile=f"f.{ending}",
        sourcefile=f"s.{ending}",
        plotfile="p.pdf" * (ending == "csv"),
    )
    assert list(ceflux("e0.fits", f"s.{ending}")["sources"]["name"]) == list(listed["name"])
    assert list(np.ma.getmaskarray(Table.read(f"f.{ending}")["limit"])) == [True, True, False]


def test_workers_and_executors_give_the_same_tables():
    arguments = epochs(3), targets(), "fit"
    alone = ceflux(*arguments)
    with ThreadPoolExecutor(2) as executor:
        others = [ceflux(*arguments, executor=executor), ceflux(*arguments[:2], workers=2)]
    assert others[0]["fluxes"].as_array().tolist() == alone["fluxes"].as_array().tolist()
    assert (
        others[1]["sources"]["flux"].tolist() == ceflux(*arguments[:2])["sources"]["flux"].tolist()
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"images": "absent*.fits"}, "none can be used.*does not exist"),
        ({"images": ""}, "there are none"),
        ({"targets": "absent.csv"}, "targets: cannot use 'absent.csv'"),
        ({"targets": "e0.fits"}, "it holds an image"),
        ({"stokes": "Q"}, "none of Q"),
        ({"stokes": "W"}, "stokes must name"),
        ({"chans": "7"}, "chans='7'"),
        ({"threshold": 0}, "threshold"),
        ({"outfile": "e0.fits"}, "outfile: cannot write"),
        ({"sourcefile": "s.txt"}, "must end in"),
    ],
)
def test_refusals(arguments, said):
    with pytest.raises(RuntimeError, match=said):
        ceflux(**{"images": epochs(1), "targets": targets()} | arguments)


@pytest.mark.parametrize("limit", ["TARGETS", "PLANES", "FLUX_ROWS"])
def test_limits_are_stated(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(RuntimeError, match="past the limit of 1"):
        ceflux(epochs(2), targets())


def test_command_and_prompt(command, prompt):
    images = epochs(2)
    targets().write("t.csv")
    done = command("ceflux", *images, "--targets", "t.csv", "--outfile", "a.csv", "--stokes", "I")
    assert done.returncode == 0 and not done.stderr and "chi2/dof" in done.stdout
    lines = "images = 'e?.fits'", "targets = 't.csv'", "outfile = 'b.csv'", "inp(ceflux)", "go()"
    assert "Sources to measure" in prompt("from cetasks import ceflux", *lines)
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_published_peaks(data):
    listed = Table.read(data / "vla/published.csv")
    listed = listed[(listed["RA"] != "-") & (listed["Theta_maj"] == "-")]
    rows = ceflux(str(data / "vla/*.fits"), listed)["fluxes"]
    misses = rows["flux"].value.compressed() - np.array(listed["Peak_flux"], float)
    assert (np.abs(misses) < 2 * listed["RMS"]).all()


def test_tiles_and_a_neighbour_off_the_map_change_no_flux(monkeypatch):
    offsets = np.array([[2.0, 1], [-3, -1], [44, 20], [57, 20]])  # across a seam, and past the edge
    name = maps.write("map.fits", plane([1, 0.5, 0.8, 0], offsets=offsets))
    whole = ceflux(name, targets(offsets + 0.5), "fit")
    monkeypatch.setattr("cetasks.tasks.ceflux.jobs.TILE_BEAMS", 12)
    tiled = ceflux(name, targets(offsets + 0.5), "fit")
    for result in whole, tiled:
        assert_true(result["fluxes"][:3], [1, 0.5, 0.8])
        assert list(result["sources"]["ra_err"].mask) == [False, False, False, True]


def test_fitted_place_is_not_drawn_to_an_unlisted_neighbour():
    offsets = np.array([[0.0, 0], [7, 1]])
    name = maps.write("map.fits", plane([0.1, 3], offsets=offsets))
    result = ceflux(name, targets(offsets[:1] - 0.7), "fit")
    assert_true(result["fluxes"], 0.1)
    assert result["fluxes"]["flags"][0] == "neighbour" and "beside a in" in result["warnings"][0]
