"""The linear problem against one dense solve, and the sky's slopes against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from cetasks.core.visibility import linear
from cetasks.core.visibility.averaging import Segments
from cetasks.core.visibility.gains import Drift, GainModel, NoiseModel
from cetasks.core.visibility.linear import Gains, LinearFit
from cetasks.core.visibility.sky import Samples, Sky

RNG, COUNT = np.random.default_rng(0), 400
FIRST, SECOND = ((4 * np.arange(2)[:, None] + s).ravel() for s in np.triu_indices(4, 1))
MODEL = GainModel(Segments(np.arange(12), FIRST, SECOND, 4, np.array([0, 900.0])))
NOISE = NoiseModel(0.5, Drift(0.05, 1500.0), Drift(0.1, 600.0))
SOURCES = np.array([[2, 0.5, -1, 1.5, 0.3, 1], [0.7, 4, 3, 2, -0.5, 3]])
SKY = Sky(SOURCES, False, 6e9, np.array([-0.7, 0.4]), changes=RNG.normal(0, 0.1, (2, 12)))
UV, FREQUENCIES = RNG.uniform(-0.15, 0.15, (2, COUNT)), RNG.uniform(4e9, 8e9, COUNT)
SAMPLES = Samples(UV, FREQUENCIES, RNG.integers(12, size=COUNT), np.arange(COUNT) % 3)
RESIDUAL, WEIGHTS = RNG.standard_normal((COUNT, 2)) @ [1, 1j], RNG.uniform(1, 4, COUNT)


def test_the_sky_is_its_equation():
    sky = replace(SKY, sources=SOURCES * [1, 1, 1, 0, 0, 0], cell_changes=np.eye(2, 3))
    fluxes = SOURCES[:, :1] + SKY.changes[:, SAMPLES.segment] + np.eye(2, 3)[:, SAMPLES.cell]
    spectra = (FREQUENCIES / 6e9) ** SKY.indices[:, None]
    expected = (fluxes * spectra * np.exp(2j * np.pi * SOURCES[:, 1:3] @ UV)).sum(axis=0)
    assert sky.predict(SAMPLES) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("disk", [False, True])
def test_slopes_are_derivatives(disk):
    sky = replace(SKY, disk=disk)
    for slope, step in zip(sky.slopes(SAMPLES, sky.waves(SAMPLES)), 0.01 * np.eye(14), strict=True):
        high, low = (
            replace(sky, sources=SOURCES + s[:12].reshape(2, 6), indices=SKY.indices + s[12:])
            for s in (step, -step)
        )
        found = (high.predict(SAMPLES) - low.predict(SAMPLES)) / 0.02
        assert slope == pytest.approx(found, abs=3e-4)


def dense(cells, gains):
    """The normal equations of both components' cell fluxes, the shared values and the gains."""
    waves, design = SKY.waves(SAMPLES), MODEL.design.toarray()
    own = [wave * (np.arange(COUNT) % cells == c) for c in range(cells) for wave in waves]
    effects = design[SAMPLES.segment] + 1j * design[12 + SAMPLES.segment]
    rows = np.vstack([own, SKY.slopes(SAMPLES, waves), SKY.predict(SAMPLES) * effects.T])
    normal, pull = (
        ((rows.conj() * WEIGHTS) @ rows.T).real,
        (rows.conj() @ (WEIGHTS * RESIDUAL)).real,
    )
    memory = [np.exp(-900 / t * (1 - np.eye(2))) * r**2 for r, t in (NOISE.amplitude, NOISE.phase)]
    prior = np.kron(np.diag([1, 0]), memory[0]) + np.kron(np.diag([0, 1]), memory[1])
    precision = NOISE.variance * np.linalg.inv(np.kron(prior, np.eye(4)))
    normal[-16:, -16:] += precision
    pull[-16:] -= precision @ gains
    return normal, pull


def fit(cells, gains, **options):
    samples = replace(SAMPLES, cell=np.arange(COUNT) % cells)
    terms = Gains(MODEL, NOISE, gains, SKY.predict(samples))
    return LinearFit(samples, RESIDUAL, WEIGHTS, SKY, [0, 1], cells, terms, **options)


@pytest.mark.parametrize("cells", [3, 20])
def test_cell_fluxes_and_their_variances_are_those_of_the_whole_matrix(cells, monkeypatch):
    monkeypatch.setattr(linear, "DENSE_ROWS", 7)
    gains, size = RNG.normal(0, 0.03, 16), 2 * cells
    normal, pull = dense(cells, gains)
    found, held = fit(cells, gains), np.r_[:size, size + 14 : size + 30]
    expected = np.linalg.solve(normal[np.ix_(held, held)], pull[held])
    assert found.cell_steps().ravel() == pytest.approx(expected[:size], abs=1e-5)
    assert found.removed == pytest.approx(expected @ pull[held], rel=1e-4)
    shapes = np.r_[1:6, 7:12]
    covariance, free = np.zeros((14, 14)), np.r_[held, size + shapes]
    covariance[np.ix_(shapes, shapes)] = np.linalg.inv(found.matrix[np.ix_(shapes, shapes)])
    variances = np.linalg.inv(normal[np.ix_(free, free)]).diagonal()[:size]
    assert found.cell_variances(covariance).sum(axis=0).ravel() == pytest.approx(
        variances, rel=1e-4
    )


def test_with_kept_means_the_cell_steps_average_to_zero():
    normal, pull = dense(3, np.zeros(16))
    means = np.zeros((2, len(pull)))
    means[:, :6] = np.tile(np.eye(2), 3) * normal.diagonal()[:6]
    whole = np.block([[normal, means.T], [means, np.zeros((2, 2))]])
    expected = np.linalg.solve(whole, np.append(pull, [0, 0]))
    found = fit(3, np.zeros(16), keep_means=True)
    step = np.linalg.solve(found.matrix, found.pull)
    assert np.append(found.cell_steps(step), step) == pytest.approx(expected[:20], abs=1e-4)
