"""Units, axes and dates as other software writes them."""

import maps
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from cetasks import cefit
from cetasks.casa.bootstrap import tools
from cetasks.inputs.image.brightness import read_brightness

STERADIANS = np.radians(1 / 3600) ** 2  # in a square arcsecond
PER_BEAM = ("beam", "Jy", 1)
MOMENT = ("beam", "Jy.km/s", 1)
KELVIN = ("steradian", "K.rad.rad", 1)
UNITS = {
    **dict.fromkeys(["Jy/bm", "JANSKY/BEAM", "Jy per beam", "[Jy/beam]", "beam-1.Jy"], PER_BEAM),
    **dict.fromkeys(["Jy / (clean beam)", "Jy beam^-1", "Jy*beam**-1", "Jy beam(-1)"], PER_BEAM),
    **dict.fromkeys(["UJY/BEAM", "\u00b5Jy/beam", "microJy/beam"], ("beam", "Jy", 1e-6)),
    **dict.fromkeys(["mJy/Beam", "mjy/beam"], ("beam", "Jy", 1e-3)),
    **dict.fromkeys(["10**-3 Jy/beam", "1E-3 JY/BEAM", "10^(-3)Jy/beam"], ("beam", "Jy", 1e-3)),
    "10**6 Jy/sr": ("steradian", "Jy", 1e6),
    "WU/beam": ("beam", "Jy", 5e-3),
    **dict.fromkeys(["Jy km/s/beam", "km Jy / (beam s)", "Jy/beam*km/s", "JY/B KMS-1"], MOMENT),
    **dict.fromkeys(["beam-1 Jy km s-1", "(Jy/beam)(km/s)", "Jy/beam x km/s"], MOMENT),
    "JY/BEAM.MS-1": ("beam", "Jy.km/s", 1e-3),
    "mJy/beam m/s": ("beam", "Jy.km/s", 1e-6),
    "JY/BEAM.MHZ": ("beam", "Jy.Hz", 1e6),
    "JY/PIX": ("pixel", "Jy", 1),
    **dict.fromkeys(["KELVIN", "K [Tmb]", "K (T_A*)", "K.(Ta.)", "K_RJ", "K Tb"], KELVIN),
    "DEGREES K": KELVIN,
    "uK_CMB": ("steradian", "K.rad.rad", 1e-6),
    **dict.fromkeys(["K.KM/S", "K km s-1", "K (Ta*) km/s"], ("steradian", "K.rad.rad.km/s", 1)),
    "MJy sr-1": ("steradian", "Jy", 1e6),
    "mJy/arcsec^2": ("steradian", "Jy", 1e-3 / STERADIANS),
    "W m-2 Hz-1 sr-1": ("steradian", "Jy", 1e26),
}


@pytest.mark.parametrize("written", UNITS)
def test_unit_is_understood(written):
    brightness, doubt = read_brightness(written)
    per, flux, scale = UNITS[written]
    assert (brightness.per, brightness.flux_unit, doubt) == (per, flux, "")
    assert brightness.scale == pytest.approx(scale)
    assert tools().quanta().check(f"1 {brightness.peak_unit}")


@pytest.mark.parametrize(
    ("written", "taken"),
    [("MJY/BEAM", "mJy/beam"), ("MJY/B*KM/S", "mJy/beam.km/s"), ("MJY/SR", "MJy/sr"), ("MK", "mK")],
)
def test_capital_m_is_queried(written, taken):
    brightness, doubt = read_brightness(written)
    assert brightness.peak_unit == taken and "milli or mega" in doubt


@pytest.mark.parametrize(
    "written", ["", "Jy", "counts", "km/s", "Jy/beam2", "2e-3 Jy/beam", "10**6 K", "K/beam", "%"]
)
def test_unknown_unit_is_named(written):
    brightness, doubt = read_brightness(written)
    assert (brightness.per, repr(written) in doubt) == ("pixel", True)


@pytest.mark.parametrize("written", ["mJy/beam/RMSF", "mJy/beam/channel", "mJy/beam (I)"])
def test_word_that_is_no_unit_is_named_and_left_out(written):
    result = cefit(maps.make(rms=1e-4, BUNIT=written), residual="r.fits", model="m.im", rms=1e-4)
    assert maps.fluxes(result)[0, 0] == pytest.approx(2.7e-3, rel=1e-3)
    assert f"{written!r}, for mJy/beam" in result["ce"]["warnings"][0]


@pytest.mark.parametrize("form", ["fits", "casa"])
@pytest.mark.parametrize(
    ("written", "flux"),
    [
        ("JY/B*M/S", 2.7 * u.Jy * u.m / u.s),
        ("MJY/BEAM", 2.7 * u.mJy),
        ("10**-3 Jy/beam", 2.7 * u.mJy),
        ("K km/s", 61.187 * u.K * u.arcsec**2 * u.km / u.s),
        ("MJy/sr", 61.187 * u.MJy * STERADIANS),
    ],
)
def test_flux_reaches_every_output(written, flux, form):
    name = maps.make(rms=1e-4, BUNIT=written)
    name = maps.to_casa(name, "map.im") if form == "casa" else name
    cefit(name, exportfiles=["a.ecsv", "a.cl"], residual="r.fits", logfile="log", rms="1e-4")
    found = Table.read("a.ecsv")["flux"].quantity[0]
    assert found.to_value(flux.unit) == pytest.approx(flux.value, rel=2e-3)
    assert cefit("r.fits", comptype="point")["ce"]["planes"][0]["npixels"] == 64 * 64


def test_rms_takes_any_spelling():
    clean = maps.errors(cefit(maps.make(), rms=0.02))
    for rms in "20 mJy beam-1", 20 * u.mJy / u.beam, {"value": 0.02, "unit": "JY/BEAM"}:
        np.testing.assert_allclose(maps.errors(cefit("map.fits", rms=rms)), clean)


def catalogue(name, **arguments):
    result = cefit(name, exportfiles="a.ecsv", **arguments)
    return Table.read("a.ecsv"), " ".join(result["ce"]["warnings"])


@pytest.mark.parametrize(
    ("kind", "rest"),
    [("VRAD", 0.0), ("VELO", None), ("VOPT", None), ("VELO-LSR", 0.0), ("FELO-HEL", None)],
)
def test_velocity_without_a_rest_frequency(kind, rest):
    axis = {"CTYPE3": kind, "CUNIT3": "km/s", "CRVAL3": 1200.0, "CDELT3": 5.0, "RESTFRQ": rest}
    cefit(
        maps.write("map.fits", [maps.draw(maps.ONE)] * 2, **axis), model="m.im", residual="r.fits"
    )
    written = fits.getheader("r.fits")
    assert [written[f"{key}3"] for key in ("CTYPE", "CUNIT", "CRVAL")] == [kind, "m/s", 1.2e6]
    for name in "map.fits", "m.im":
        table, _ = catalogue(name)
        assert list(table["channel"]) == [0, 1]
        assert np.isnan([table["frequency"], table["tb"]]).all()


@pytest.mark.parametrize("rest", [{}, {"RESTFRQ": None, "RESTWAV": 299792458 / 1.42e9}])
def test_velocity_with_a_rest_frequency(rest):
    axis = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRVAL3": 2997.92458, "CDELT3": 5.0}
    table, _ = catalogue(maps.make(**axis, **rest))
    assert table["frequency"][0] == pytest.approx(0.99 * 1.42e9)


@pytest.mark.parametrize(
    ("cards", "frequencies"),
    [
        ({"CD1_1": -1 / 3600, "CD2_2": 1 / 3600}, [1.4e9, 1.401e9]),
        ({"CTYPE3": "FREQUENCY", "CDELT4": 0.0}, [1.4e9, 1.401e9]),
        ({"CTYPE3": "VELOCITY", "CRVAL3": 0.0, "CDELT3": 2997924.58}, [1.42e9, 1.4058e9]),
        ({"CRVAL3": 1.4, "CDELT3": 0.001}, [np.nan] * 2),
        ({"CTYPE3": "VRAD", "CRVAL3": 0.0, "RESTFRQ": 230538.0}, [np.nan] * 2),
    ],
    ids=["CD for the sky only", "zero step", "GILDAS", "bare GHz", "rest frequency in MHz"],
)
def test_frequencies_are_right_or_left_empty(cards, frequencies):
    table, warnings = catalogue(maps.write("map.fits", [maps.draw(maps.ONE)] * 2, **cards))
    np.testing.assert_allclose(table["frequency"], frequencies, rtol=1e-9)
    assert ("The frequency" in warnings) == np.isnan(frequencies[0])


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"PC4_1": -1.0}, "PC4_1 card mixes two axes"),
        ({"PC001003": 0.5}, "PC001003 card mixes two axes"),
        ({"CUNIT3": "m/s"}, "FREQ in m/s"),
        ({"EQUINOX": 1975.0}, "frame .*EQUINOX 1975"),
    ],
)
def test_axes_that_casa_cannot_use_are_named(cards, cause):
    with pytest.raises(RuntimeError, match=f"imagename: .*{cause}"):
        cefit(maps.make(**cards))


def test_header_of_eht_imaging():
    cards = {"CRVAL1": None, "CRVAL2": None, "CRPIX1": None, "CRPIX2": None, "DATE-OBS": None}
    cards |= {"OBSRA": 187.7, "OBSDEC": 12.4, "FREQ": 230e9, "MJD": 57854.0}
    table, warnings = catalogue(maps.make(sources=[(1, 31.5, 31.5, 9, 6, 0)], ndim=2, **cards))
    assert (table["lon"][0], table["lat"][0]) == pytest.approx((187.7, 12.4), abs=0.1 / 3600)
    assert (table["frequency"][0], table["date"][0]) == (230e9, "2017-04-11")
    assert "OBSRA" in warnings


@pytest.mark.parametrize(
    ("written", "date", "is_queried"),
    [
        ("2020-03-08(2)", "2020-03-08", False),
        ("2020-03-08 12:30:05.2Z", "2020-03-08T12:30:05", False),
        ("2020/3/8", "2020-03-08", False),
        ("08-MAR-2020", "2020-03-08", False),
        ("08/03/97", "1997-03-08", False),
        ("08/03/05", "2005-03-08", False),
        ("08/03/2020", "2020-03-08", True),
        ("2020-13-45", "", True),
        ("2020", "", True),
        ("1858-11-17", "", True),
        ("", "", False),
    ],
)
def test_date(written, date, is_queried):
    table, warnings = catalogue(maps.make(**{"DATE-OBS": written}))
    assert (np.ma.filled(table["date"], "")[0], "DATE-OBS" in warnings) == (date, is_queried)


@pytest.mark.parametrize(
    ("cards", "is_queried"),
    [
        ({"MJD-OBS": 0.0}, False),
        ({"MJD-OBS": 2458850.5}, False),
        ({"MJD-OBS": 51544.0}, True),
        ({"DATE-OBS": None, "DATE-BEG": "2020-01-02"}, False),
    ],
)
def test_date_comes_before_the_mjd(cards, is_queried):
    table, warnings = catalogue(maps.make(**cards))
    assert (table["date"][0], "MJD-OBS" in warnings) == ("2020-01-02", is_queried)


@pytest.mark.parametrize(
    ("written", "clock", "date"),
    [
        ("1998-03-20", "04:30:15", "1998-03-20T04:30:15"),
        ("20/03/98", "04:30", "1998-03-20T04:30:00"),
        ("1998-03-20T01:00:00", "04:30:15", "1998-03-20T01:00:00"),
        ("1998-03-20", "unknown", "1998-03-20"),
    ],
)
def test_the_time_may_have_its_own_card(written, clock, date):
    table, _ = catalogue(maps.make(**{"DATE-OBS": written, "TIME-OBS": clock}))
    assert table["date"][0] == date


def test_date_that_casa_misread_is_left_empty():
    image = maps.to_casa(maps.make(**{"DATE-OBS": "2020-03-08(2)"}), "map.im")
    table, warnings = catalogue(image)
    assert np.ma.filled(table["date"], "")[0] == "" and "date of observation" in warnings


def slice_from_casa():
    maps.write("cube.fits", [maps.draw(maps.ONE)] * 8)
    tool = tools().image()
    tool.open("cube.fits")
    tool.pv("bad", start=[10, 10], end=[50, 50]).done()
    tool.done()


def interferometry_data_interchange():
    primary = fits.PrimaryHDU(header=fits.Header({"BUNIT": None}))
    table = fits.BinTableHDU.from_columns([fits.Column("UU", "E", array=[1.0])], name="UV_DATA")
    fits.HDUList([primary, table]).writeto("bad")


def measurement_set():
    simulator = tools().simulator()
    simulator.open("bad")
    simulator.done()


@pytest.mark.parametrize(
    ("make", "what"),
    [
        (slice_from_casa, "position-velocity"),
        (lambda: maps.make("bad", CTYPE1="OFFSET", CTYPE2="VRAD", ndim=2), "position-velocity"),
        (lambda: maps.write("bad", np.ones((30, 1, 30))), "position-velocity"),
        (lambda: maps.make("bad", CTYPE1="UU---SIN", CTYPE2="VV---SIN"), "gridded visibilities"),
        (interferometry_data_interchange, "visibilities.*ceuvfit"),
        (measurement_set, "visibilities.*ceuvfit"),
    ],
)
def test_what_is_no_map_is_named(make, what):
    make()
    with pytest.raises(RuntimeError, match=f"imagename: cannot use 'bad': .*{what}"):
        cefit("bad")
