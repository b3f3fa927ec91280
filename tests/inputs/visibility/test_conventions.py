"""What the MeasurementSet's definition and AIPS Memo 117 allow, and real files use."""

import shutil

import numpy as np
import pytest
from astropy.io import fits

from cetasks.casa.session import Session
from cetasks.core.model.sky import ARCSEC
from cetasks.inputs.visibility.cells import Binning
from cetasks.inputs.visibility.read import read_visibilities
from cetasks.inputs.visibility.selection import Selection
from validation.visibility.predicted import CENTRE, predicted
from validation.visibility.simulate import compact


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
