"""Fitted motions and their errors, against plain fits and dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cetasks.core.track.blends import blended
from cetasks.core.track.campaign import Campaign, unit
from cetasks.core.track.motion import Polynomial, accelerations, fit_polynomial, motions
from cetasks.core.track.scatter import MEMORY_TIME, PRIOR_RESIDUALS, Path, Scatter

AGES = np.array([0, 0.3, 0.9, 1.1, 1.6, 2.0, 2.7, 3.1, 3.3, 3.8, 4.4, 5.0])
NONE = np.zeros(len(AGES))
LASTING = np.exp(-np.abs(AGES[:, None] - AGES) / (MEMORY_TIME * np.median(np.diff(AGES))))


def track(place, error=NONE):
    return Campaign(2010 + AGES, np.arange(len(AGES)), place + 0j, NONE + 1, NONE + 0.3, error)


def noise(seed, covariance=None):
    covariance = np.eye(len(AGES)) if covariance is None else covariance
    return [1, 1j] @ np.random.default_rng(seed).multivariate_normal(NONE, covariance, 2)


PLACE = (1 + 2j) * (1 + 0.4 * AGES) + 0.05 * noise(0)


@pytest.mark.parametrize("error", [NONE, np.linspace(0.01, 0.3, len(AGES))])
@pytest.mark.parametrize("terms", [2, 3])
def test_the_fit_is_a_plain_weighted_one(error, terms):
    path = Path(track(PLACE, 0.6 * error), 0.8 * error)
    square = np.sum(np.abs(PLACE - np.polyval(np.polyfit(AGES, PLACE, 2), AGES)) ** 2)
    weights = (square / (2 * 9) + error**2) ** -0.5
    turned, order, factors = PLACE / path.outwards, slice(None, None, -1), np.r_[1, 1, 2][:terms]
    fit = fit_polynomial(path, Scatter(0.0, 0.0, np.zeros(2), 0.0), terms)
    own_share = (len(AGES) - terms) / (len(AGES) - terms + PRIOR_RESIDUALS)
    assert fit.terms == pytest.approx(
        np.polyfit(AGES - 2.5, PLACE, terms - 1, w=weights)[order] * factors
    )
    for values, found in zip((turned.real, turned.imag), fit.covariances, strict=True):
        plain = np.polyfit(AGES - 2.5, values, terms - 1, w=weights, cov=True)[1][order, order]
        assert np.allclose(found, own_share * plain * np.outer(factors, factors), rtol=1e-6, atol=0)


def test_the_restricted_likelihood_is_the_dense_one():
    path, shares, wanted = Path(track(PLACE, AGES / 50), NONE), np.array([0.1, 0.7]), []
    design, values = path.design(2), np.array([path.place.real, path.place.imag])
    for share in shares:
        matrix = (share * LASTING + (1 - share) * np.eye(12)) * np.outer(path.spread, path.spread)
        assert np.allclose(path.covariance(share), matrix)
        inverse = np.linalg.inv(matrix)
        normal = design.T @ inverse @ design
        projector = inverse - inverse @ design @ np.linalg.solve(normal, design.T @ inverse)
        variances = np.diag(values @ projector @ values.T) / 10
        determinants = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(normal)[1]
        wanted.append([*variances, -determinants - 5 * np.log(variances).sum()])
    (variances, log), wanted = path.likelihood(2, shares), np.array(wanted)
    assert np.allclose(variances, wanted[:, :2]) and np.diff(log) == pytest.approx(
        np.diff(wanted[:, 2])
    )


@pytest.mark.parametrize("lasting", [0.0, 0.7])
def test_errors_hold_wander_that_lasts(lasting):
    covariance = 0.05**2 * (lasting * LASTING + (1 - lasting) * np.eye(12))
    tracks = {n: track(1 + 0.5 * AGES + noise(n, covariance)) for n in range(120)}
    scatter = Scatter.measured([Path(own, NONE) for own in tracks.values()], 0.2)
    assert scatter.lasting == pytest.approx(lasting, abs=0.15)
    assert np.sqrt(scatter.per_size) == pytest.approx([0.1, 0.1], rel=0.15)
    found = motions(tracks, NONE, 5)[0].values()
    pulls = [(motion.fit.terms[1].real - 0.5) / motion.fit.error(0, 1) for motion in found]
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
    assert sum(motion.fit is motion.curved for motion in found) < 6


def test_a_variance_lies_between_the_tracks_and_the_jets():
    path = Path(track(1 + AGES), NONE)
    scatter = Scatter(0.0, 0.01, np.array([1.3, 0.0]), 0.2)
    assert scatter.variances(path, 2) == pytest.approx([1.3 * 0.5**2 * 3 / 13, 0.01])


def test_the_cores_scatter_is_what_the_tracks_share():
    shared = 0.1 * noise(50)
    tracks = {n: track(1j**n * (1 + AGES) + shared + 0.03 * noise(n)) for n in range(6)}
    left = shared - np.polyval(np.polyfit(AGES, shared, 2), AGES)
    assert motions(tracks, NONE, 5)[1] == pytest.approx(
        np.sqrt(np.mean(abs(left) ** 2) / 2), rel=0.1
    )
    assert motions(tracks, NONE + 0.5, 5)[1] == pytest.approx(0.5)
    assert [len(motions(tracks, NONE, fewest)[0]) for fewest in (12, 13)] == [6, 0]


def test_a_polynomial_by_hand():
    covariances = np.array([np.diag([1, 4, 9]), np.diag([16, 25, 36])])
    curve = Polynomial(np.array([2j, 1j, 0.4 + 1j]), covariances, 1j)
    assert curve.at(2.0) == pytest.approx(0.8 + 6j) and curve.error(3j, 1) == pytest.approx(34**0.5)
    assert np.allclose(accelerations(curve), [(1, 3), (0.4, 6)])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-4, 4), st.floats(-2, 2), st.floats(0, 7))
def test_motions_follow_scale_and_rotation(length, time, angle):
    first, factor = track(PLACE, AGES / 50), 10**length * np.exp(1j * angle)
    scaled = {name: getattr(first, name) * 10**length for name in ("size", "error")}
    second = replace(first, times=first.times * 10**time, position=PLACE * factor, **scaled)
    before, after = (motions({1: own}, NONE, 5)[0][1] for own in (first, second))
    line = np.polyval(np.polyfit(AGES, PLACE, 1), AGES)
    assert before.scatter == pytest.approx(np.sqrt(np.sum(abs(PLACE - line) ** 2) / 20), rel=0.1)
    assert after.fit.terms == pytest.approx(before.fit.terms * factor / [1, 10**time], rel=1e-6)
    error = before.fit.error(0, 1) * 10 ** (length - time)
    assert after.fit.error(0, unit(factor)) == pytest.approx(error, rel=1e-5)


@pytest.mark.parametrize(
    ("aside", "flux", "epochs", "found"),
    [
        (0.14, 1, 6, {1}),
        (0.16, 1, 6, set()),
        (0, 0.09, 6, set()),
        (0, 1, 10, {1}),
        (0, 1, 11, set()),
    ],
)
def test_a_track_that_covers_the_path_of_a_lost_one_is_blended(aside, flux, epochs, found):
    lost = replace(track(1 + AGES / 2 + 1j * aside), flux=NONE + flux).take(np.arange(epochs))
    assert blended({1: track(1 + AGES / 2), 2: lost}) == found


def test_components_merge_at_their_centre_of_flux():
    columns = [0, 0, 2], [0, 4j, 1], [3.0, 1, 1], [1.0, 2, 0], [0.1, 0.5, 0]
    campaign = Campaign(np.array([0.0, 1, 5]), *map(np.array, columns))
    merged = campaign.by_epoch(np.arange(3))
    size = np.sqrt(7 / 4 + 8 * np.log(2) * 3 / 2)  # a variance of 3, on one of two axes
    found = merged.epoch, merged.position, merged.flux, merged.size, merged.error
    assert np.allclose(found, [[0, 2], [1j, 1], [4, 1], [size, 0], [0.2, 0]])
    assert campaign.highest(np.array([0, 1, -1])).tolist() == [1, -1, 2]
    assert campaign.without_empty_epochs().times.tolist() == [0, 5] and campaign.gap == 2.5


@pytest.mark.parametrize(("epochs", "pull", "terms"), [(12, 0.3, 3), (12, 0, 2), (9, 0.3, 2)])
def test_a_parabola_needs_ten_epochs_and_is_kept_if_significant(epochs, pull, terms):
    seen = track(PLACE + pull * AGES**2 / 2).take(np.arange(epochs))
    motion = motions({1: seen}, NONE, 5)[0][1]
    assert (len(motion.fit.terms), motion.curved is not None) == (terms, epochs >= 10)
    left = seen.position - motion.fit.at(2010 + AGES[:epochs] - motion.middle)
    assert motion.scatter == pytest.approx(np.linalg.norm(left) / np.sqrt(2 * (epochs - terms)))
