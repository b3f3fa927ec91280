"""A source's values over many planes, against formulas and SciPy."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from cetasks.core.image.photometry.plane import Fluxes, Plane
from cetasks.measure.flux.sources import summarise


def summary(rows, error=0.01):
    """Rows of MJD, GHz, Stokes and each target's flux."""
    planes = [Plane("f", "", mjd, 1e9 * f, np.nan, 0, s, s == "I", None) for mjd, f, s, _ in rows]
    flux = np.array([np.atleast_1d(row[3]) for row in rows], float)
    errors = np.where(np.isnan(flux), np.nan, error)
    columns, flags = summarise(planes, Fluxes(flux, errors, np.zeros(flux.shape), errors, 0), 3)
    return {key: v[0] if len(v) == 1 else v for key, v in (columns | flags).items()}


def test_light_curve():
    fluxes, errors = np.array([1.0, 1.2, 0.7, 1.1]), np.array([0.1, 0.2, 0.1, 0.05])
    rows = [(59000 + n, 6 + 0.02 * n, "I", flux) for n, flux in enumerate(fluxes)]
    found, mean = summary(rows, errors[:, None]), np.average(fluxes, weights=errors**-2)
    assert (found["flux"], found["flux_err"]) == pytest.approx((mean, np.sum(errors**-2) ** -0.5))
    assert found["chi2"] == pytest.approx(np.sum(((fluxes - mean) / errors) ** 2))
    assert found["modulation"] == pytest.approx(fluxes.std(ddof=1) / fluxes.mean())
    assert found["chi2_dof"] == 3 and "index" not in found
    assert (found["mjd_min"], found["mjd_max"]) == (59000, 59003)


def test_index_is_a_power_law_through_all_fluxes_even_negative_ones():
    bands, fluxes = np.array([1.4, 3, 6, 20]), [1.02, 0.3, 0.13, -0.01]
    found = summary([(59000, f, "I", flux) for f, flux in zip(bands, fluxes, strict=True)], 0.02)
    best, matrix = curve_fit(lambda f, a, i: a * f**i, bands, fluxes, [1, -1], [0.02] * 4, True)
    assert (found["index"], found["index_err"]) == pytest.approx(
        (best[1], matrix[1, 1] ** 0.5), 1e-3
    )
    assert best[0] * (found["frequency"] / 1e9) ** best[1] == pytest.approx(found["flux"], rel=0.02)
    assert "chi2" not in found and not found["index_mixes_dates"]


def test_a_spectrum_is_not_variability_nor_variability_a_spectrum():
    # The second target flares on a date that has only the high band.
    seen = [(0, 1.4), (0.01, 6), (10, 1.4), (10.01, 6), (20, 6)]
    found = summary([(59000 + d, f, "I", f**-0.7 * np.array([1, 1 + d // 20])) for d, f in seen])
    assert found["index"] == pytest.approx([-0.7, -0.7]) and not found["index_mixes_dates"].any()
    assert found["chi2"][0] == pytest.approx(0, abs=1e-9) and found["chi2"][1] > 100
    assert list(found["chi2_dof"]) == [3, 3] and list(found["index_mjd_max"]) == [59010.01] * 2
    apart = summary([(59000, 1.4, "I", 1.0), (59100, 6, "I", 0.4)])
    assert apart["index_mixes_dates"] and "chi2" not in apart


def test_a_line_in_two_epochs_is_steady_and_has_no_index():
    line = [0, 1, 5, 1]
    found = summary(
        [(d, 22.2 + 1e-5 * c + d * 1e-6, "I", line[c]) for d in (1, 2) for c in range(4)]
    )
    assert found["chi2"] == pytest.approx(0) and found["chi2_dof"] == 4 and "index" not in found


def test_polarisation_loses_its_noise_bias():
    q, u = 0.03 * np.array([[np.cos(2.2)], [np.sin(2.2)]]) + 0.01 * np.random.default_rng(0).normal(
        size=(2, 4000)
    )
    found = summary([(1, 6, "I", np.ones(4000)), (1, 6, "Q", q), (1, 6, "U", u)])
    assert np.hypot(q, u).mean() > 0.0315
    assert found["pol_fraction"].mean() == pytest.approx(0.03, rel=0.02)
    assert np.nanmedian(found["pol_angle"]) == pytest.approx(np.degrees(1.1), abs=0.6)


def test_faraday_rotation_does_not_depolarise():
    rows = []
    for band, angle, strength in (4, 0, 0.1), (5, 60, 0.12), (6, -60, 0.1):
        p = strength * np.exp(2j * np.radians(angle))
        rows += [(1, band, "I", 1), (1, band, "Q", p.real), (1, band, "U", p.imag)]
    found = summary(rows, 0.001)
    assert (found["pol_fraction"], found["pol_angle"]) == pytest.approx((0.12, 60), rel=1e-3)
    assert found["pol_varies"] and found["pol_frequency"] == 5e9
