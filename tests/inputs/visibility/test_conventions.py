"""What the MeasurementSet's definition and AIPS Memo 117 allow, and real files use."""

import shutil

import numpy as np
import pytest
from astropy.io import fits

from cetasks.casa.bootstrap import standard_tasks
from cetasks.casa.session import Session
from cetasks.core.model.sky import ARCSEC
from cetasks.inputs.visibility.cells import Binning
from cetasks.inputs.visibility.read import read_visibilities
from cetasks.inputs.visibility.selection import Selection
from cetasks.inputs.visibility.source import number_scans
from validation.visibility.predicted import CENTRE, predicted
from validation.visibility.simulate import JET, compact, vlba


def read(name, datacolumn="", stokes="I", **selection):
    return read_visibilities(name, Selection(selection), datacolumn, stokes)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("original") / "a.ms")
    sky = {"stations": 4, "steps": 4, "noise": 1e-7, "stokes": (0.1, -0.05, 0.03)}
    return predicted(path, [[1, 5, -3]], "RR RL LR LL", 4, **sky)


@pytest.fixture
def edit(original):
    """Opens a table of a fresh a.ms for writing."""
    shutil.copytree(original, "a.ms")
    with Session() as session:

        def opened(name=""):
            table = session.tool("table")
            table.open(f"a.ms/{name}", nomodify=False)
            return table

        yield opened


def column(kind, **more):
    return {"valueType": kind, "option": 0, "maxlen": 0, "comment": "", "keywords": {}} | more


@pytest.mark.parametrize("datacolumn", ["corrected", "data"])
def test_a_weight_spectrum_is_used_in_the_rows_that_have_one(edit, datacolumn):
    table = edit()
    table.addcols({"WEIGHT_SPECTRUM": column("float", ndim=2)})
    table.putcol("WEIGHT", np.full((4, 24), 2.0))
    table.putcol("SIGMA", np.full((4, 24), 0.5))
    for row, cell in enumerate(
        [np.tile([1.0, 3, 0, 2], (4, 1)), np.zeros((4, 4)), np.ones((4, 1))]
    ):
        table.putcell("WEIGHT_SPECTRUM", row, cell)
    table.close()
    reading, level = read("a.ms", datacolumn), 4 if datacolumn == "data" else 2
    assert reading.visibilities.weights / level == pytest.approx([1, 3, 2] + [2] * 92)
    assert "WEIGHT_SPECTRUM is empty" in reading.notes[1]


def test_a_centre_follows_its_ephemeris(edit):
    start, field = edit().getcol("TIME").min() / 86400, edit("FIELD")
    field.addcols({"EPHEMERIS_ID": column("int")})
    field.putcell("EPHEMERIS_ID", 0, 0)
    field.putcell("PHASE_DIR", 0, np.array([[2 * ARCSEC], [0]]))
    with pytest.raises(RuntimeError, match="ephemeris, whose table is missing"):
        read("a.ms")
    values = {"MJD": [start - 1, start + 3], "RA": [359.9, 0.7], "DEC": [59.0, 63.0]}
    field.create(
        "a.ms/FIELD/EPHEM0_Body_1.tab", {name: column("double") for name in values}, nrow=2
    )
    for name, cells in values.items():
        field.putcol(name, cells)
    field.putkeyword("posrefsys", "ICRF/ICRS")
    field.close()
    observation = read("a.ms").observation
    assert np.degrees(observation.centre) % 360 == pytest.approx([0.1 + 4 / 3600, 60])
    assert observation.frame == "ICRS"


def test_a_centre_may_be_a_polynomial_or_a_planet(edit):
    field = edit("FIELD")
    field.putcell("TIME", 0, edit().getcol("TIME").min() - 100)
    field.putcell("NUM_POLY", 0, 1)
    field.putcell("PHASE_DIR", 0, np.array([[1, 1e-5], [-0.6, -2e-5]]))
    assert read("a.ms").observation.centre == pytest.approx([1.001, -0.602])
    field.putcell("PHASE_DIR", 0, np.zeros((2, 2)))
    field.putcolkeyword("PHASE_DIR", "MEASINFO", {"type": "direction", "Ref": "SUN"})
    assert np.degrees(read("a.ms").observation.centre) % 360 == pytest.approx(
        [281, 360 - 23], abs=1
    )


def test_executions_are_shifted_to_one_centre_and_mosaics_refused(edit, original):
    field, table = edit("FIELD"), edit()
    field.copyrows("a.ms/FIELD", nrow=1)
    field.putcell("PHASE_DIR", 1, np.array([[CENTRE[0]], [CENTRE[1] + 2 * ARCSEC]]))
    later = np.arange(24) >= 12
    turns = table.getcol("UVW")[1] * (5e9 + 1e8 * np.arange(4))[:, None] / 299792458 * 2 * ARCSEC
    table.putcol("CORRECTED_DATA", table.getcol("DATA") * np.exp(-2j * np.pi * turns * later))
    for name in "FIELD_ID", "OBSERVATION_ID":
        table.putcol(name, later.astype("i4"))
    found, expected = (read(name, stokes="IQ").visibilities for name in ("a.ms", original))
    assert found.values == pytest.approx(expected.values, abs=1e-4)
    assert found.polarised["Q"][0] == pytest.approx(expected.polarised["Q"][0], abs=1e-4)
    assert Binning("scan").cells(found, None)[0].max() == 1
    field.putcell("PHASE_DIR", 1, np.array([[CENTRE[0]], [CENTRE[1] + 200 * ARCSEC]]))
    with pytest.raises(RuntimeError, match="several fields"):
        read("a.ms")


def test_unflagged_zeros_are_named(edit):
    edit().putcell("CORRECTED_DATA", 0, np.zeros((4, 4), complex))
    assert "exactly zero" in read("a.ms").warnings[0]


def test_polarisation_is_the_same_after_casa_exports_it(edit):
    with Session() as session:
        tool = session.tool("ms")
        tool.open("a.ms")
        tool.tofits("a.uvf")
    for name in "a.ms", "a.uvf":
        data = read(name, stokes="IQUV").visibilities
        shares = [np.mean(values / data.values) for values, _ in data.polarised.values()]
        assert shares == pytest.approx([0.1, -0.05, 0.03], abs=1e-5)


def test_a_source_has_its_own_frequency_offset_and_equinox(edit):
    with Session() as session:
        tool = session.tool("ms")
        tool.open("a.ms")
        tool.tofits("a.uvf", multisource=True)
    before = read("a.uvf")
    with fits.open("a.uvf", mode="update") as units:
        units["AIPS SU"].data["FREQOFF"], units["AIPS SU"].data["EPOCH"] = -5e7, 1950
    after = read("a.uvf")
    assert (before.observation.frame, after.observation.frame) == ("J2000", "B1950")
    ratio = 1 - 5e7 / before.visibilities.frequencies
    assert after.visibilities.u == pytest.approx(before.visibilities.u * ratio)


def test_stations_may_count_from_zero():
    name = compact(5).observe([], 1).write("a.uvf")
    expected = [len(read(name, antenna=antenna).visibilities) for antenna in ("A0", "!A1")]
    with fits.open(name, mode="update") as units:
        units[0].header["PZERO4"] = -257.0
        units["AIPS AN"].data["NOSTA"] -= 1
        units["AIPS AN"].header["TIMSYS"] = "IAT"
    assert [len(read(name, antenna=antenna).visibilities) for antenna in ("A0", "!A1")] == expected
    assert read(name).observation.time_scale == "TAI"


def exported(name="a.uvf"):
    with Session() as session:
        tool = session.tool("ms")
        tool.open("a.ms")
        tool.tofits(name)
    return name


@pytest.mark.parametrize(("step", "sideband"), [(-1e8, 1), (-1e8, -1), (1e8, -1), (15259.0, 1)])
def test_channels_keep_their_frequencies_when_casa_exports_them(edit, step, sideband):
    window, frequencies = edit("SPECTRAL_WINDOW"), 345.796e9 + step * np.arange(4)
    window.putcell("CHAN_FREQ", 0, frequencies)
    window.putcell("CHAN_WIDTH", 0, np.full(4, step))
    window.putcell("NET_SIDEBAND", 0, sideband)
    window.close()
    for name in "a.ms", exported():
        assert read(name).visibilities.frequencies[:4] == pytest.approx(frequencies, abs=100)
        assert not read(name).warnings


@pytest.mark.parametrize(
    ("step", "widths", "sidebands", "history", "signs"),
    [
        (1, [1, -1], [1, -1], "pyuvdata", [1, -1]),
        (-1, [-1, 1], [1, 1], "AIPS", [-1, 1]),
        (1, [1, 1], [1, -1], "DIFMAP  Read into difmap", [1, -1]),
        (-1, [1, 1], [-1, 1], "", [-1, 1]),
        (-1, [1, 1], [1, 1], "", [-1, -1]),
        (1, [1, 1], [1, -1], "", None),
    ],
)
def test_each_writer_signs_its_channels_in_its_own_way(step, widths, sidebands, history, signs):
    with fits.open(vlba(scans=1, samples=1, bands=2).observe(JET, 1).write("b.uvf")) as units:
        old, names = units[0], units[0].data.parnames
        values = old.data.data.repeat(2, axis=-3)
        parameters = [old.data.par(number) for number in range(len(names))]
        new = fits.GroupsHDU(fits.GroupData(values, parnames=names, pardata=parameters, bitpix=-64))
        new.header.update({k: v for k, v in old.header.items() if k.startswith("C")})
        new.header.update(CDELT4=step * 1e6, HISTORY=history)
        table = units["AIPS FQ"].data
        table["CH WIDTH"], table["SIDEBAND"] = 1e6 * np.array(widths), sidebands
        fits.HDUList([new, *units[1:]]).writeto("a.uvf")
    for window, sign in enumerate(signs or [1, 1]):
        reading = read("a.uvf", spw=str(window))
        assert np.diff(reading.visibilities.frequencies[:2]) == pytest.approx(1e6 * sign)
        assert ("SIDEBAND" in " ".join(reading.warnings)) == (signs is None)


@pytest.mark.parametrize("order", ["baseline", "reversed", "random"])
def test_scans_do_not_depend_on_the_order_of_the_rows(order):
    name = vlba(scans=4, samples=2, bands=1).observe(JET, 1).write("a.uvf")

    def scans(name):
        data = read(name).visibilities
        return sorted(zip(Binning("scan").cells(data, None)[0], data.values.real, strict=True))

    expected, second = scans(name), np.sort(read(name, scan="2").visibilities.values)
    with fits.open(name, mode="update") as units:
        rows = np.asarray(units[0].data).view(np.ndarray)
        keys = {"baseline": units[0].data.par("BASELINE"), "reversed": -np.arange(len(rows))}
        keys["random"] = np.random.default_rng(0).random(len(rows))
        rows[:] = rows[np.argsort(keys[order], kind="stable")]
    with Session() as session:
        session.tool("ms").fromfits("b.ms", name)
    assert expected[-1][0] == 3
    assert scans(name) == expected
    assert np.array_equal(np.sort(read(name, scan="2").visibilities.values), second)
    assert scans("b.ms") == expected or order == "reversed"  # which CASA makes one scan


def test_a_scan_ends_at_a_pause_or_at_another_field():
    time, field = np.array([0, 10, 20, 30, 30, 40, 40, 900]), np.array([0, 0, 1, 0, 2, 0, 2, 0])
    assert number_scans(time[::-1], field[::-1])[::-1].tolist() == [1, 1, 2, 3, 4, 3, 4, 5]


@pytest.mark.parametrize(
    ("convention", "unit", "factor"), [("sum", "Jy", 2), ("avg", "Jy", 1), ("avg", "mJy", 1e-3)]
)
def test_the_file_says_what_its_hands_are_worth(edit, original, convention, unit, factor):
    with fits.open(exported(), mode="update") as units:
        units[0].header.update(POLCONV=convention, BUNIT=unit)
    table = edit()
    table.putkeyword("pyuvdata_polconv", convention)
    table.putcolkeyword("CORRECTED_DATA", "QuantumUnits", unit)
    table.close()
    plain = read(original, stokes="IU").visibilities
    for name in "a.ms", "a.uvf":
        data = read(name, stokes="IU").visibilities
        assert np.abs(data.values) == pytest.approx(factor * np.abs(plain.values), rel=1e-5)
        assert np.abs(data.polarised["U"][0]) == pytest.approx(0.05 * factor, rel=1e-3)
    assert read("a.ms").visibilities.weights == pytest.approx(plain.weights / factor**2)
    fits.setval("a.uvf", "BUNIT", value="K str")
    assert "'K str'" in read("a.uvf").warnings[0]


def test_applycal_without_the_parallactic_angle_is_named(edit):
    tasks = standard_tasks()
    tasks.gencal("a.ms", "ones.cal", caltype="amp", parameter=[1.0])
    for parang, is_named in (False, True), (True, False), (False, False):
        tasks.applycal("a.ms", gaintable=["ones.cal"], parang=parang, flagbackup=False)
        assert ("parang=False" in " ".join(read("a.ms", stokes="IQU").warnings)) == is_named
        assert not read("a.ms", stokes="IV").warnings


@pytest.mark.parametrize(
    ("name", "arcsec", "is_mosaic"), [("F0", 5000, True), ("F1", 300, True), ("F1", 5000, False)]
)
def test_a_mosaic_is_told_from_other_targets(edit, name, arcsec, is_mosaic):
    field = edit("FIELD")
    field.copyrows("a.ms/FIELD", nrow=1)
    field.putcell("NAME", 1, name)
    field.putcell("PHASE_DIR", 1, np.array([[CENTRE[0]], [CENTRE[1] + arcsec * ARCSEC]]))
    edit().putcol("FIELD_ID", (np.arange(24) >= 12).astype("i4"))
    with pytest.raises(RuntimeError, match="several fields") as error:
        read("a.ms")
    assert ("mosaic" in str(error.value).split("a.ms")[1]) == is_mosaic
