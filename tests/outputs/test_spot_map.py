"""The catalogue of a cube is a spot map: places from one origin, against velocity."""

import maps
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from cetasks import cefit
from cetasks.outputs import catalogue

SPOTS = [(20.0, 40.0), (31.5, 30.0), (45.0, 22.5)]
REST = 1.42e9


def spots(casa=False, **cards):
    planes = [maps.draw([(1, x, y, *maps.BEAM)]) for x, y in SPOTS]
    name = maps.write("cube.fits", planes + maps.noise((3, 64, 64), 1e-4, 0), **cards)
    cefit(maps.to_casa(name, "cube.im") if casa else name, exportfiles=["spots.ecsv"])
    return Table.read("spots.ecsv")


@pytest.mark.parametrize("turn", [0, 30])
def test_offsets_count_from_the_reference_position_in_every_channel(turn):
    table = spots(CROTA2=float(turn))
    wcs = WCS(fits.getheader("cube.fits"), fix=False).celestial
    east, north = wcs.pixel_to_world(31, 31).spherical_offsets_to(
        wcs.pixel_to_world(*np.transpose(SPOTS))
    )
    for name, true, twin in ("east", east, "lon_err"), ("north", north, "lat_err"):
        assert table[name].quantity.to_value("mas") == pytest.approx(true.mas, abs=2)
        assert list(table[f"{name}_err"]) == pytest.approx(1e3 * table[twin], rel=1e-3)


@pytest.mark.parametrize("casa", [False, True])
def test_an_axis_of_frequency_gives_radio_velocities(casa):
    expected = 299792.458 * (1 - (1.4e9 + 1e6 * np.arange(3)) / REST)
    assert list(spots(casa)["velocity"]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rest", [REST, None])
@pytest.mark.parametrize("kind", ["VRAD", "VOPT", "VELO", "VELO-LSR", "FELO-HEL"])
def test_an_axis_of_velocity_keeps_its_convention(kind, rest):
    table = spots(CTYPE3=kind, CUNIT3="km/s", CRVAL3=3000.0, CDELT3=10.0, RESTFRQ=rest)
    assert table["velocity"].quantity.to_value("km/s") == pytest.approx([3e3, 3010, 3020], abs=0.01)


def test_without_a_rest_frequency_there_is_no_velocity():
    assert np.isnan(np.ma.filled(spots(RESTFRQ=None)["velocity"], np.nan)).all()


def test_new_columns_follow_the_released_optional_ones():
    row = {name: kind(0) for name, (kind, _) in catalogue.COLUMNS.items()}
    row |= {"peak_unit": "Jy/beam", "flux_unit": "Jy"}
    names = catalogue.as_table([row]).colnames
    assert names[names.index("excess_noise") + 1] == "index"
    assert " ".join(names[names.index("shape") + 1 :]) == (
        "east east_err north north_err velocity inclination inclination_err recurrence"
    )
