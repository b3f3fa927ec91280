"""Units, the w term, smearing and limits, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest

from cetasks.core.model.gaussians import CENTRE, PEAK, Ellipse, covariances
from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility import smearing
from cetasks.core.visibility.constraints import build_space, held
from cetasks.core.visibility.data import Observation
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.shapes import sources_of
from validation.visibility.arrays import arrays
from validation.visibility.simulate import compact

COVERAGE = compact(stations=6).observe([[2, 0, 0, 0]], 1e-6)
DATA = arrays(COVERAGE)


def point(data, east, north):
    sines = np.array([east, north]) * ARCSEC
    direction = np.append(sines, np.sqrt(1 - sines @ sines) - 1)
    return np.exp(2j * np.pi * direction @ np.array([data.u, data.v, data.w], float))


def test_the_units_give_back_the_data_and_the_beam():
    normalised = Normalised.about(DATA, np.zeros(2))
    assert normalised.values * normalised.flux == pytest.approx(DATA.values, rel=1e-5)
    assert normalised.weights * normalised.weight == pytest.approx(DATA.weights, rel=1e-5)
    beam = Ellipse.from_covariance(normalised.beam)
    assert beam.minor == pytest.approx(4) and normalised.power == pytest.approx(beam.area / 2)
    axes = 1e3 * normalised.pixel * np.array([beam.minor, beam.major])
    assert axes == pytest.approx(COVERAGE.beam_axes, rel=1e-4)


def test_the_w_term_is_right_around_a_distant_origin():
    data = replace(DATA, values=point(DATA, 1503, -902).astype("c8"))
    normalised = Normalised.about(data, np.array([1500.0, -900]))
    expected = np.exp(2j * np.pi * np.array([3, -2]) / normalised.pixel @ normalised.uv)
    assert normalised.values == pytest.approx(expected, abs=1e-3)


def test_smearing_is_the_loss_in_an_average():
    observation = Observation("", "", "", "J2000", tuple(np.radians([130, 40])), 6e9, 0.004, 90.0)
    offset, fine = np.array([[200.0, -150]]), arrays(compact(stations=6, samples=12, bands=1))
    bandwidth, time = smearing.losses(DATA, observation, offset)[0]
    turns = np.array([DATA.u, DATA.v]).T @ offset[0] * ARCSEC
    channel = np.cos(2 * np.pi * turns[:, None] * 0.004 * (np.arange(20) - 9.5) / 20)
    assert bandwidth == pytest.approx(1 - channel.mean(), rel=0.05)
    steps = point(fine, *offset[0]).reshape(8, 12, -1)[:, :9]
    assert time == pytest.approx(1 - np.abs(steps.mean(axis=1)).mean(), rel=0.1)
    curved = np.angle(point(DATA, *offset[0]) * np.exp(-2j * np.pi * turns))
    rms = np.sqrt(np.mean(curved**2))
    assert smearing.curvature_phases(DATA, offset)[0] == pytest.approx(rms, rel=0.03)


def test_guesses_and_bounds_keep_their_meaning_in_the_search_units():
    normalised = Normalised.about(DATA, np.array([1.0, 2]))
    guess = Guess(0.5, np.array([3.0, -1]), Ellipse(4, 2, 30), "xyb")
    bounds = {"east": (-2, 5), "major": (1, 6), "flux": (0.1, 3)}
    problem = Problem(comptype="ellipse", guesses=(guess,), bounds=bounds)
    space, model = build_space(problem, normalised)
    assert space.free(model.guess_ids)[0].tolist() == [True, False, False, True, False, True]

    def physical(params):
        source = sources_of(space.shape, params, normalised.beam)[0]
        shape = Ellipse.from_covariance(covariances(source)).scaled(normalised.pixel)
        place = normalised.origin + normalised.pixel * source[CENTRE]
        return [source[PEAK] * normalised.flux, *place, shape.major, shape.minor, shape.pa]

    assert physical(model.params) == pytest.approx([0.5, 3, -1, 4, 2, 30])
    for wild, expected in (-99, [0.1, -2, 1]), (99, [3, 5, 6]):
        found = physical(space.clip(np.array([[wild, wild, 0, wild, 1, 0]], float)))
        assert np.take(found, [0, 1, 3]) == pytest.approx(expected)
    assert held(replace(guess, shape=Ellipse(0, 0, 0), fixed="a")) == "abp"
