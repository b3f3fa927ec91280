"""UVFITS files and MeasurementSets: their spellings, selection, flags and refusals."""

import gzip
import json
import shutil
from dataclasses import replace
from pathlib import Path

import maps
import numpy as np
import pytest
from astropy.io import fits

from cetasks import ceuvfit
from cetasks.casa.session import Session
from cetasks.inputs.visibility.read import read_visibilities
from cetasks.inputs.visibility.selection import Selection
from validation.headers import mutate_header
from validation.visibility.predicted import predicted
from validation.visibility.simulate import JET, vlba

OBSERVED = vlba(scans=4, samples=2, bands=3).observe(JET, 1e-3)


def read(name, datacolumn="", **selection):
    return read_visibilities(str(name), Selection(selection), datacolumn)


def invariants(data):
    """Sums that the order of rows and of a baseline's stations leaves alone."""
    weighted = data.weights * data.values.astype(complex)
    return [len(data), data.weights.sum(dtype=float), weighted.real.sum(), weighted.imag @ data.u]


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("both")
    with Session() as session:
        session.tool("ms").fromfits(str(folder / "a.ms"), OBSERVED.write(str(folder / "a.uvf")))
    return folder / "a.uvf", folder / "a.ms"


def test_values_weights_and_wavelengths(both):
    data = read(both[0]).visibilities
    assert data.values == pytest.approx(OBSERVED.values.T.ravel(), rel=1e-6)
    assert data.weights == pytest.approx(OBSERVED.weights.T.ravel(), rel=1e-6)
    assert data.u == pytest.approx(np.outer(OBSERVED.frequencies, OBSERVED.uvw[:, 0]).ravel(), 1e-6)


@pytest.mark.parametrize(
    "selection",
    [
        {"spw": "0,2"},
        {"antenna": "!MK"},
        {"antenna": "BR&FD;HN&SC"},
        {"scan": "2~3"},
        {"uvrange": "20~150Mlambda"},
        {"uvrange": ">3000km", "field": "JET"},
        {"timerange": "<2020/01/01/09:00:00"},
    ],
    ids=str,
)
def test_a_selection_means_the_same_in_both_kinds_of_file(both, selection):
    first, second = (read(name, **selection).visibilities for name in both)
    assert 0 < len(first) < OBSERVED.values.size
    assert invariants(first) == pytest.approx(invariants(second), rel=1e-5)


def test_both_kinds_of_file_give_the_same_fit(both):
    first, second = (ceuvfit(name, ncomp=3)["ce"] for name in both)
    assert first["chi2"] == pytest.approx(second["chi2"], rel=1e-5)
    for one, other in zip(first["jet"], second["jet"], strict=True):
        for name in "flux", "east", "north", "size":
            assert one[name] == pytest.approx(other[name], abs=0.02 * one[f"{name}_error"])


@pytest.mark.parametrize(
    "cards", [{"PTYPE1": "UU---SIN", "PTYPE2": "VV--"}, {"CTYPE5": ""}, {"CTYPE4": "FREQ-OBS"}]
)
def test_other_spellings(both, cards):
    raw = both[0].read_bytes()
    for key, value in cards.items():
        start = raw.index(f"{key:<8}=".encode())
        raw = raw[:start] + str(fits.Card(key, value)).encode() + raw[start + 80 :]
    Path("b.uvf.gz").write_bytes(gzip.compress(raw, 1))
    assert invariants(read("b.uvf.gz").visibilities) == invariants(read(both[0]).visibilities)


@pytest.mark.parametrize("key", ["CRPIX4", "PZERO1"])
def test_a_damaged_card_is_not_taken_for_its_default(both, key):
    raw = both[0].read_bytes()
    for old in key, "BUNIT":
        if (start := raw.find(f"{old:<8}=".encode())) > 0:
            raw = raw[:start] + f"{key:<8}= 3.?".ljust(80).encode() + raw[start + 80 :]
    Path("b.uvf").write_bytes(raw)
    with pytest.raises(RuntimeError, match=f"{key} card is damaged"):
        read("b.uvf")


def test_weights_that_are_not_positive_are_flags():
    weights, values = OBSERVED.weights.copy(), OBSERVED.values.copy()
    weights[:3, 0], values[3, 0] = (0, -1, np.nan), np.nan
    flagged = replace(OBSERVED, weights=weights, values=values).write("a.uvf")
    assert len(read(flagged).visibilities) == weights.size - 4


def test_flags_and_columns_of_a_measurement_set():
    predicted("a.ms", [[1, 0, 0]], stations=4, steps=4, channels=2)
    with Session() as session:
        table = session.tool("table")
        table.open("a.ms", nomodify=False)
        flags = table.getcol("FLAG")
        flags[0, 0, :5] = flags[1] = True  # one parallel hand of five, and a whole cross hand
        table.putcol("FLAG", flags)
        table.putcol("CORRECTED_DATA", 2 * table.getcol("DATA"))
    corrected, raw = (read("a.ms", column).visibilities for column in ("", "data"))
    assert len(raw) == 6 * 4 * 2 - 5
    assert corrected.values == pytest.approx(2 * raw.values)
    assert len(read("a.ms", spw="0:1").visibilities) == 6 * 4


def test_a_truncated_measurement_set_is_refused(both):
    shutil.copytree(both[1], "a.ms")
    for path in Path("a.ms").glob("*_TSM*"):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(RuntimeError, match="truncated or damaged"):
        ceuvfit("a.ms")


def test_several_fields_are_listed():
    predicted("a.ms", [[1, 0, 0]], stations=4, steps=2, channels=1, fields=2)
    with pytest.raises(RuntimeError, match=r"several fields.*0 \(F0\), 1 \(F1\)"):
        ceuvfit("a.ms")
    assert read("a.ms", field="F1").observation.source == "F1"


def test_the_input_is_not_changed(both):
    def contents():
        files = [both[0], *both[1].rglob("*")]
        return {p: p.read_bytes() for p in files if p.is_file() and p.name != "table.lock"}

    before = contents()
    for name in both:
        read(name, spw="1")
    assert contents() == before


@pytest.mark.parametrize(
    ("vis", "arguments", "cause"),
    [
        ("image.fits", {}, "an image, not visibilities"),
        ("cut.uvf", {}, "truncated"),
        ("flagged.uvf", {}, "every visibility is flagged"),
        ("kept.mod", {"exportfiles": []}, "neither a UVFITS file nor"),
        ("a.uvf", {"uvrange": "0~200"}, r"is empty; uvrange is in metres.* span \d{6}~\d{7}m"),
        ("a.uvf", {"antenna": "XY"}, "not valid; there are BR, FD"),
        ("a.uvf", {"datacolumn": "corrected"}, "no corrected column"),
        ("a.uvf", {"antenna": "BR&FD", "scan": 2, "ncomp": 2}, "6 visibilities are too few"),
        ("a.uvf", {"residual": "a.uvf"}, "would overwrite vis"),
        ("a.uvf", {"gainerror": 3}, "a fraction"),
        ("a.uvf", {"bounds": {"east": [-1, 1]}}, "needs a unit"),
        ("a.uvf", {"bounds": {"pa": [0, 10]}}, "a circle has no pa"),
        ("a.uvf", {"estimates": "kept.mod", "exportfiles": []}, "line 1"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(both, vis, arguments, cause):
    shutil.copy(both[0], "a.uvf")
    maps.make("image.fits", maps.PAIR)
    Path("cut.uvf").write_bytes(both[0].read_bytes()[:20_000])
    replace(OBSERVED, weights=-OBSERVED.weights).write("flagged.uvf")
    Path("kept.mod").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(RuntimeError, match=cause):
        ceuvfit(vis, **{"exportfiles": ["kept.mod"], "logfile": "new.log"} | arguments)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_damaged_headers_are_read_or_refused(both):
    refused = 0
    for seed in range(150):
        Path("b.uvf").write_bytes(mutate_header(both[0].read_bytes(), np.random.default_rng(seed)))
        try:
            assert np.isfinite(read("b.uvf").visibilities.values).all()
        except RuntimeError as error:
            assert str(error).startswith("vis: ")
            refused += 1
    assert 20 < refused < 130


def test_real_files_have_their_known_counts(data):
    if not (data / "uv/best_fits.json").exists():
        pytest.skip("the list of best fits is not public")
    for case in json.loads((data / "uv/best_fits.json").read_text()):
        assert len(read(data / "uv" / case["file"]).visibilities) == case["nvis"]
