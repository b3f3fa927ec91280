"""cejet from files to tables: its result, the user's say, bad epochs and refusals."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from maps import make

from cetasks import cejet, cetrack
from validation.track import observed
from validation.track.joint_skies import PLAIN, Sky, observe, score

SHORT = Sky(replace(PLAIN.regime, epochs=6, years=2.0, even=True, reach=3.0))
SEED = 6


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    return observe(SHORT, "maps", SEED, tmp_path_factory.mktemp("maps"))


@pytest.fixture(scope="module")
def fitted(maps, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    names = {"outfile": "knots.csv", "trackfile": "t.ecsv", "plotfile": "a.png", "logfile": "a.log"}
    outputs = {parameter: folder / name for parameter, name in names.items()}
    return cejet(maps[0][::-1], redshift=0.5, **outputs), outputs


def check(result, knots):
    found = score(result, knots)
    assert len(found.followers) >= 2 and all(track is not None for track in found.followers)
    assert not found.false and np.abs(found.pulls).max() < 4


def copied(files):
    return [shutil.copy(name, Path(name).name) for name in files]


def test_maps_give_the_true_speeds_and_every_output(maps, fitted):
    result, outputs = fitted
    check(result, maps[1])
    assert result["warnings"] == [] and list(result["epochs"]["file"]) == maps[0]
    # In noise smoothed by the beam, the flux of a Gaussian s beams wide has an error of 2 s sigmas.
    np.testing.assert_allclose(result["epochs"]["noise"], 2 * 0.8 * observed.NOISE, 0.25)
    assert np.median(result["epochs"]["chi2"]) == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(Table.read(outputs["trackfile"])["mu"], result["tracks"]["mu"])
    assert outputs["plotfile"].stat().st_size > 50_000
    assert outputs["logfile"].read_text().startswith("cejet ")


def test_cetrack_reads_the_components_as_they_stand(fitted):
    ours, theirs = fitted[0], cetrack(fitted[1]["outfile"], redshift=0.5)
    assert theirs["tracks"].colnames == ours["tracks"].colnames
    assert list(theirs["components"]["track"]) == list(ours["components"]["track"])
    for name, tolerance in ("mu", 0.03), ("beta_app", 0.03), ("r", 0.03), ("t_mid", 1e-6):
        np.testing.assert_allclose(theirs["tracks"][name], ours["tracks"][name], tolerance)


def test_visibilities_with_gain_errors_and_a_badly_calibrated_epoch(tmp_path, monkeypatch):
    files, knots = observe(SHORT, "visibilities", SEED, tmp_path / "uv")
    monkeypatch.setattr(observed, "GAINS", 0.25)
    shutil.copy(observe(SHORT, "visibilities", SEED, tmp_path / "bad")[0][2], files[2])
    result = cejet("uv/*.uvf")
    check(result, knots)
    assert np.median(result["epochs"]["gain_rms"]) == pytest.approx(0.02, 0.25)
    assert list(result["epochs"]["flags"]) == ["", "", "bad", "", "", ""]
    assert [Path(files[2]).name in text for text in result["warnings"]] == [True]


def test_an_edited_table_starts_the_fit_and_keeps_its_numbers(maps, fitted):
    table, tracks = fitted[0]["components"].copy(), fitted[0]["tracks"]
    table["track"] *= 10
    given = cejet(maps[0], nknots=len(tracks), estimates=table[table["date"] != table["date"][0]])
    assert list(given["tracks"]["track"]) == list(10 * tracks["track"])
    np.testing.assert_allclose(given["tracks"]["mu"], tracks["mu"], 0.02)
    table["track_name"] = [f"C{label}" * bool(label) for label in table["track"]]
    longest = 10 * tracks["track"][tracks["nepochs"].argmax()]
    table[table["track"] != longest].write("fewer.csv")
    grown = cejet(maps[0], estimates="fewer.csv")
    check(grown, maps[1])
    names = {f"C{label}" for label in 10 * tracks["track"] if label != longest} | {""}
    assert set(grown["tracks"]["track_name"]) == set(grown["components"]["track_name"]) == names
    assert any("The search added track" in text for text in grown["warnings"])


def test_edits_bind_and_a_worse_solution_has_a_higher_score(maps, fitted):
    table, tracks = fitted[0]["components"].copy(), fitted[0]["tracks"]
    rows = np.flatnonzero(table["track"] == tracks["track"][tracks["nepochs"].argmax()])
    table["track"][rows[:2]], table["track"][rows[-1]] = 17, -1
    edited = cejet(maps[0], estimates=table)
    assert sorted(edited["components"].iterrows("date", "track")) == sorted(
        table.iterrows("date", "track")
    )
    assert not any("disagree" in text for text in edited["warnings"])
    assert edited["score"] > fitted[0]["score"] + 30
    assert cejet(maps[0], seed=1)["score"] == pytest.approx(fitted[0]["score"], abs=10)


def test_a_knot_given_beside_its_emission_stays_there_and_is_named(maps, fitted):
    table, tracks = (
        fitted[0]["components"]["date", "flux", "r", "eta", "size", "track"],
        fitted[0]["tracks"],
    )
    label = tracks["track"][tracks["nepochs"].argmax()]
    table["r"][table["track"] == label] += 0.45
    result = cejet(maps[0], estimates=table, nknots=len(tracks))
    given, found = (rows["r"][rows["track"] == label] for rows in (table, result["components"]))
    assert np.abs(found - given).max() < 0.3
    assert "disputed" in result["tracks"]["why_not_robust"][result["tracks"]["track"] == label][0]
    assert any("disagree with estimates" in text for text in result["warnings"])


def binary(core, field_source=0.0, side=64):
    """Aligned maps of 0.25 mas pixels, with knots at 0.6 and 0.4 mas a year."""
    names, middle = [], side // 2 - 1
    for epoch, flux in enumerate(core):
        knots = [(flux, 0, 0), (0.3, 7 + 1.2 * epoch, 0), (0.15, 18 + 0.8 * epoch, 0)]
        knots += [(field_source, -180, 0)] * bool(field_source)
        rows = [(f, middle + x, middle + y, *[4.05 + 0.2 * bool(x)] * 2, 0) for f, x, y in knots]
        date = {"DATE-OBS": f"{2010 + epoch // 2}-{1 + 6 * (epoch % 2):02}-01"}
        about = {"shape": (side, side), "pixel": 2.5e-4, "beam": (4, 4, 0)}
        names.append(make(f"{epoch}.fits", rows, 1e-3, epoch, **about, **date))
    return names


@pytest.mark.parametrize(
    "sky", [([1, 0.4, 0, 0, 0, 0],), ([1, 0.9, 0.8, 0.7, 0.5, 0.4], 0.6, 400)], ids=["off", "field"]
)
def test_a_core_that_fades_is_named_and_origin_gives_the_speeds(sky):
    files = binary(*sky)
    guessed, aligned = cejet(files), cejet(files, core="origin")
    assert any("core='origin'" in text for text in guessed["warnings"])
    assert sorted(aligned["tracks"]["mu"]) == pytest.approx([0.4, 0.6], abs=0.02)
    assert aligned["tracks"]["robust"].all() and aligned["warnings"] == []
    assert np.count_nonzero(aligned["components"]["track"] == 0) == np.count_nonzero(sky[0])


def test_a_mirrored_epoch_is_named(maps):
    files = maps[0].copy()
    files[3] = shutil.copy(files[3], "wrong.fits")
    fits.setval("wrong.fits", "CDELT2", value=-fits.getval("wrong.fits", "CDELT2"))
    result = cejet(files)
    assert any(text.startswith("'wrong.fits' is fitted badly") for text in result["warnings"])


def test_command_on_two_epochs_says_what_it_cannot_do(maps, command):
    files = copied(maps[0][:2])
    fits.setval(files[1], "OBJECT", value="J0854+2006")
    done = command("cejet", *files, "--maxknots", 1)
    assert done.returncode == 0 and "2 epochs" in done.stdout and "short" in done.stdout
    for words in "name different sources", "maxknots allows", "as a speed needs":
        assert words in done.stderr


@pytest.mark.parametrize(
    ("card", "value", "message"),
    [
        ("CRVAL2", 21.0, "different sources: .* 0.89\\d degrees"),
        ("CRVAL3", 43e9, "different bands: .* 15.3 GHz and .* 43 GHz"),
        ("DATE-OBS", None, "has no date"),
        ("BMAJ", None, "beam is not valid"),
        ("BUNIT", "K", "no flux in Jy"),
    ],
)
def test_a_file_that_does_not_belong_is_named(maps, card, value, message):
    files = copied(maps[0][:3])
    with fits.open(files[2], "update") as units:
        if value is None:
            del units[0].header[card]
        else:
            units[0].header[card] = value
    with pytest.raises(RuntimeError, match=message) as refusal:
        cejet(files, outfile="knots.csv")
    assert files[2] in str(refusal.value) and not os.path.exists("knots.csv")


def test_repeated_lone_and_unreadable_files(maps):
    a, b = copied(maps[0][:2])
    shutil.copy(a, "copy.fits")
    Path("cut.fits").write_bytes(Path(b).read_bytes()[:4000])
    Path("notes.txt").write_text("no data")
    for files, message in [
        ([a], "at least two epochs, not 1"),
        ([a, "copy.fits"], "at least two epochs"),
        ([a, b, f"./{a}"], "is given twice, also as"),
        ([a, b, "copy.fits"], "hold the same data"),
        ([a, b, "absent.fits"], "'absent.fits': it does not exist"),
        ([a, b, "cut.fits"], "cannot use 'cut.fits'"),
        ([a, "notes.txt", b], "cannot use 'notes.txt'"),
    ]:
        with pytest.raises(RuntimeError, match=f"^files: .*{message}"):
            cejet(files)


def test_bad_arguments(maps, fitted):
    table = fitted[0]["components"]
    for arguments, message in [
        ({"nknots": "many"}, "nknots must be"),
        ({"maxknots": -1}, "maxknots must be"),
        ({"gainerror": 2.0}, "gainerror must be"),
        ({"outfile": "knots.doc"}, "must end in"),
        ({"estimates": "absent.csv"}, "^estimates: "),
        ({"estimates": table[table["track"] == 0]}, "no row has a knot's number"),
        ({"estimates": table, "nknots": 1}, "but nknots allows 1"),
    ]:
        with pytest.raises(RuntimeError, match=message):
            cejet(maps[0], **arguments)
