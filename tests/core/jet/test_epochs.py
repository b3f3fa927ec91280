"""Maps and visibilities as Fourier samples, and their weights, against direct calculations."""

import moving
import numpy as np
import pytest
from moving import FWHM, OUTER, jet_of, transform
from numpy.polynomial.hermite_e import hermeval

from cetasks.core.jet.epochs import MapEpoch, VisibilityEpoch, usual_beam
from cetasks.core.jet.likelihood import SHAPELETS, EpochLikelihood, Likelihood
from cetasks.core.model.failure import NoFit
from validation.synthetic import correlated_noise
from validation.visibility.arrays import arrays
from validation.visibility.simulate import JET, vlba

TO_SKY = 0.1 * np.array([[-0.8, 0.6], [0.6, 0.8]])  # turned and mirrored
BEAM = np.array([[6.0, 1.5], [1.5, 4.0]])  # pixels squared


def as_sources(jet):
    flux, east, north, size = np.transpose(jet)
    return np.column_stack([flux, east, north, (size / FWHM) ** 2, 0 * size, (size / FWHM) ** 2])


def painted(jet):
    """In Jy/beam, with the origin on the pixel (70, 60)."""
    sky = (np.moveaxis(np.indices((150, 140)), 0, -1) - [70, 60]) @ TO_SKY.T
    beam, pixels = TO_SKY @ BEAM @ TO_SKY.T, 0
    for flux, *place, size in jet:
        shape, offsets = beam + np.eye(2) * (size / FWHM) ** 2, sky - place
        squares = np.einsum("xyi,ij,xyj->xy", offsets, np.linalg.inv(shape), offsets)
        pixels += flux * np.sqrt(np.linalg.det(beam) / np.linalg.det(shape)) * np.exp(-squares / 2)
    return pixels


def left_over(samples, sources):
    model = transform(sources, samples.uv) * np.exp(-2j * np.pi * samples.turns) * samples.scales
    return samples.values - np.append(model.real, model.imag)


@pytest.mark.parametrize("smoothing", [1.0, 0.5])
def test_map_becomes_the_transform_of_its_sky_with_unit_noise(smoothing):
    noise = 1e-3 * correlated_noise((150, 140), smoothing * BEAM, np.random.default_rng(0))
    pixels = painted(JET) + noise
    pixels[:5] = np.nan
    epoch = MapEpoch(pixels, BEAM, TO_SKY, np.array([60, 60]))
    np.testing.assert_allclose(epoch.centre, TO_SKY @ [10, 0])
    assert np.std(left_over(epoch.samples(None, 1), as_sources(JET))) == pytest.approx(1, abs=0.15)
    assert usual_beam([epoch]) == pytest.approx(0.1 * FWHM * np.linalg.det(BEAM) ** 0.25)
    assert epoch.peak == np.nanmax(pixels)


def test_map_is_cut_out_around_emission_that_only_smoothing_shows():
    noise = 1e-3 * correlated_noise((150, 140), BEAM, np.random.default_rng(1))
    fields = [
        MapEpoch(painted(jet) + noise, BEAM, np.eye(2), np.zeros(2)).samples(None, 1).field
        for jet in (JET[:1], [JET[0], (0.045, *(TO_SKY @ [45, 0]), 1.6)])
    ]
    assert (fields[0][0] < -12).all() and (fields[0][1] > 12).all() and fields[0][1, 0] < 40
    assert fields[1][1, 0] > 60 and fields[1][0, 0] > -40
    with pytest.raises(NoFit, match="no positive pixel"):
        MapEpoch(-painted(JET), BEAM, TO_SKY, np.zeros(2))


@pytest.mark.parametrize("blank", [np.nan, 0.0, "edge"])
def test_a_knot_that_is_half_blanked_or_half_off_the_map_leaves_only_noise(blank):
    sky = [(1, 0, 0, 0.1), (0.3, *(TO_SKY @ [14, 3]), 0.3)]
    pixels = painted(sky) + 1e-3 * correlated_noise((150, 140), BEAM, np.random.default_rng(0))
    if blank == "edge":
        pixels = pixels[:85]
    else:
        pixels[85:] = blank
    epoch = MapEpoch(pixels, BEAM, TO_SKY, np.array([70, 60]))
    likelihood = EpochLikelihood(epoch, epoch.samples(None, 1), 1.0)
    left = left_over(likelihood.samples, as_sources(sky))
    assert left @ left / len(left) > 30
    assert likelihood.gram(left[None]).item() / likelihood.count == pytest.approx(1, abs=0.4)
    assert likelihood.gram(left_over(likelihood.samples, as_sources(sky[:1]))[None]) > 30**2


def test_aligned_epochs_pass_over_a_brighter_source_far_away():
    pixels = np.pad(painted([(1, 0, 0, 0.1)]), [(0, 400), (0, 0)])
    pixels += 2 * np.roll(pixels, 350, axis=0)
    for aligned, east in (False, 350), (True, 0):
        epoch = MapEpoch(pixels, BEAM, np.eye(2), np.array([70, 60]), aligned)
        np.testing.assert_array_equal(epoch.centre, [east, 0])


@pytest.fixture(scope="module")
def calibrated():
    """An epoch 3 mas off its phase centre, and its true sources about its peak."""
    away = JET + np.array([0, 3, -2, 0])
    coverage = vlba(scans=6, samples=2).observe(away, 1e-3, gains=0.05, hours=0.7)
    epoch = VisibilityEpoch(arrays(coverage), None)
    sources = as_sources(away - [0, *epoch.centre, 0])
    epoch.samples(sources, epoch.thermal_variance)
    epoch.measure_gains(sources)
    return coverage, epoch, sources


def test_visibilities_are_centred_and_their_noise_and_gains_measured(calibrated):
    coverage, epoch, sources = calibrated
    np.testing.assert_allclose(epoch.centre, [3, -2], atol=0.15)
    assert usual_beam([epoch]) == pytest.approx(coverage.beam, 1e-3)
    assert epoch.peak == pytest.approx(1, abs=0.15) and epoch.gain_rms == pytest.approx(0.05, 0.35)
    likelihood = EpochLikelihood(
        epoch, epoch.samples(sources, epoch.thermal_variance), epoch.thermal_variance
    )
    assert likelihood.flux_error == pytest.approx(1e-3, 0.1)
    left = left_over(likelihood.samples, sources)
    assert likelihood.gram(left[None]).item() / len(left) == pytest.approx(1, abs=0.25)
    assert left @ left / likelihood.variance / len(left) > 10  # the gains are still in the data


def test_gains_and_shapelets_weigh_as_a_dense_covariance(calibrated):
    _, epoch, sources = calibrated
    jet = jet_of(*[(f, (x, y), (0, 0), 1.3 * s) for f, x, y, s in JET[1:]], times=np.zeros(1))
    jet.frames[0, :2] = sources[0, 1:3]
    samples = epoch.samples(jet.sources[0], epoch.thermal_variance)
    plain = EpochLikelihood(epoch, samples, epoch.thermal_variance)
    measured = Likelihood.measure([plain], jet.sources)
    ours = measured.epochs[0]
    size = len(ours.samples.values)
    shapes = measured.roughness * ours.shapelet_rows(jet.sources[0])
    covariance = ours.variance * np.linalg.inv(ours.samples.gains.weigh(np.eye(size)))
    rows = np.vstack([np.random.default_rng(0).normal(size=(2, size)), shapes[::4]])
    expected = np.linalg.solve(covariance + shapes.T @ shapes, rows.T).T
    np.testing.assert_allclose(ours.gram(rows).diagonal(), np.sum(expected * rows, axis=1), 0.05)
    np.testing.assert_allclose(ours.weigh(rows) @ rows.T, ours.gram(rows), 1e-4, 1e-3)


def test_shapelets_are_the_transforms_of_hermite_polynomials():
    epoch = moving.observe(jet_of())[0]
    likelihood, deviation = EpochLikelihood(epoch, epoch.samples(None, 1), 1.0), 0.3
    variance = deviation**2 - 0.1 * epoch.beam[0, 0]
    rows = likelihood.shapelet_rows(np.array([[2, 0, 0, variance, 0, variance]]))
    x, uv = np.linspace(-8, 8, 161), likelihood.samples.uv
    waves = np.exp(2j * np.pi * deviation * uv[..., None] * x - x**2 / 2) * 0.1 / (2 * np.pi) ** 0.5
    for row, orders in zip(rows, SHAPELETS, strict=True):
        terms = [hermeval(x, np.eye(4)[n]) / [1, 1, 2, 6][n] ** 0.5 for n in orders]
        expected = 2 * (waves[0] @ terms[0]) * (waves[1] @ terms[1]) * likelihood.samples.scales
        np.testing.assert_allclose(row, np.append(expected.real, expected.imag), atol=1e-3)


@pytest.mark.parametrize("roughness", [0.0, 0.02])
def test_noise_and_roughness_are_measured(roughness):
    jet, rng = jet_of(OUTER), np.random.default_rng(2)
    data = moving.observe(jet, noise=1e-4)
    for epoch, sources in zip(data, jet.sources, strict=True):
        samples = epoch.samples(None, 1)
        rows = EpochLikelihood(epoch, samples, 1.0).shapelet_rows(sources)
        samples.values[:] += roughness * rng.normal(size=len(rows)) @ rows
        samples.values[:] += 3**0.5 * rng.normal(size=len(samples.values))
    plain = [EpochLikelihood(epoch, epoch.samples(None, 1), 50.0) for epoch in data]
    measured = Likelihood.measure(plain, jet.sources, margin=2)
    assert np.mean([epoch.variance for epoch in measured.epochs]) == pytest.approx(4, 0.15)
    assert measured.roughness == pytest.approx(2 * roughness, rel=0.3, abs=0.003)
