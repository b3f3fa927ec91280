"""The numerics of forced photometry, against brute force."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from cetasks.core.image.photometry import joint, matching
from cetasks.core.image.photometry.field import Field, Flag, Placed
from cetasks.core.image.photometry.noise import Correlation, measure_noise
from cetasks.core.image.photometry.plane import Fluxes
from cetasks.core.image.photometry.stamp import Stamp, as_geometry

BEAM = np.array([[3.5, 0.6], [0.6, 2.6]])  # about 4 pixels across
TO_PIXELS = np.array([[-1.9, 0.5], [0.5, 1.9]])
PLACE, POINT, CIRCLE, ELLIPSE = map(joint.FREEDOMS.get, ("place", "point", "circle", "ellipse"))
SKY_BEAM = np.linalg.inv(TO_PIXELS) @ BEAM @ np.linalg.inv(TO_PIXELS).T


def draw(sides, centres, fluxes, shape=0 * BEAM, beam=BEAM):
    seen = beam + TO_PIXELS @ shape @ TO_PIXELS.T
    offsets = np.moveaxis(np.indices(sides), 0, -1)[None] - np.array(centres)[:, None, None]
    squares = np.einsum("kxyi,ij,kxyj->kxy", offsets, np.linalg.inv(seen), offsets)
    peaks = np.array(fluxes) * np.sqrt(np.linalg.det(beam) / np.linalg.det(seen))
    return np.tensordot(peaks, np.exp(-squares / 2), 1)


def noise(sides, seed=0, sigma=1.3):
    white = np.random.default_rng(seed).standard_normal(sides)
    return gaussian_filter(white, sigma, mode="wrap") * 2 * np.sqrt(np.pi) * sigma


def lags_of(sigma=1.3):
    return Correlation(np.exp(-np.sum((np.indices((21, 21)) - 10) ** 2, 0) / (4 * sigma**2)))


def placed(centres, shape=0 * BEAM):
    each = (np.tile(matrix, (len(centres), 1, 1)) for matrix in (shape, TO_PIXELS, BEAM))
    return Placed(np.array(centres, float), *each)


def stamp_of(plane, centres, beam=BEAM):
    return Stamp(plane.ravel(), np.ones(plane.shape), np.array(centres), TO_PIXELS, beam, lags_of())


def test_covariance_of_sums_is_the_double_sum_over_pixels():
    rows = np.array([draw((11, 14), [at], [1]) for at in ((4, 5), (6.5, 8))])
    points = np.argwhere(rows[0] > -1)
    apart = points[:, None] - points
    matrix = np.exp(-0.5 * np.einsum("abi,ij,abj->ab", apart, np.linalg.inv(2 * BEAM), apart))
    flat = rows.reshape(2, -1)
    assert Correlation.smoothed_by(BEAM).covariance(rows) == pytest.approx(
        flat @ matrix @ flat.T, rel=1e-4
    )


def test_level_and_correlation_are_measured_around_blanks_and_a_source():
    truth = np.exp(np.linspace(0, 1, 240))[:, None] * np.ones(200)
    sky = truth * noise((240, 200)) + draw((240, 200), [(60, 60)], [300])
    sky[150:190, 100:140] = np.nan
    rms, correlation = measure_noise(sky, BEAM, None)
    assert (rms / truth)[20:220:40, 30] == pytest.approx(1, abs=0.12)
    x, y = np.array(correlation.lags.shape) // 2
    near = correlation.lags[x - 10 : x + 11, y - 10 : y + 11]
    assert near == pytest.approx(lags_of().lags, abs=0.06)
    given = np.where(np.arange(200) < 100, 7.0, np.nan) * np.ones((240, 1))
    rms = measure_noise(sky, BEAM, given)[0]
    assert (rms[:, :100] == 7).all() and rms[20, 160] == pytest.approx(truth[20, 160], rel=0.15)
    assert measure_noise(sky[:18, :18], BEAM, None) is None


def test_slopes_are_the_profiles_derivatives():
    stamp = stamp_of(np.zeros((15, 17)), [(7.2, 8.1)])
    geometry = np.array([[0.3, -0.2, 0.9, 0.2, 0.5]])
    profiles, slopes = stamp.slopes(geometry)
    centre = [7.2, 8.1] + TO_PIXELS @ [0.3, -0.2]
    expected = draw((15, 17), [centre], [1], np.array([[0.9, 0.2], [0.2, 0.5]]))
    assert profiles[0] == pytest.approx(expected.ravel())
    for slope, step in zip(slopes[0], 1e-6 * np.eye(5), strict=True):
        change = stamp.profiles(geometry + step) - stamp.profiles(geometry - step)
        assert slope == pytest.approx(change[0] / 2e-6, abs=1e-7)


def test_overlap_is_the_correlation_of_two_images():
    shape = np.array([[2.0, -0.4], [-0.4, 0.5]])
    first, second = draw((50, 50), [(24, 24)], [1]), draw((50, 50), [(27, 22)], [1], shape)
    expected = np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2))
    seen = BEAM + TO_PIXELS @ shape @ TO_PIXELS.T
    assert matching.overlap(np.array([3, -2]), BEAM, seen) == pytest.approx(expected)


def test_groups():
    places = np.array([[0, 0], [9, 0], [1, 0], [2.5, 0], [9, 1.0]])
    pairs = matching.close_pairs(places, np.full(5, 1.6))
    assert [list(group) for group in matching.members_of(5, *pairs)] == [[0, 2, 3], [1, 4]]
    links = np.array([[2, 0, 1], [3, 2, 4]])
    assert [list(g) for g in matching.nearest_first(5, *links, 2)] == [[0], [1, 4], [2, 3]]
    assert [list(part) for part in matching.halved(np.arange(5), places, 3)] == [[0, 2, 3], [1, 4]]


def test_detections_of_one_source_are_matched_and_a_coarse_blend_swallows_nothing():
    east = np.array([0, 0.3, 2.4, 1.0, 30])  # a FWHM is 2.35
    places, bases = np.outer(east, [0, 1, 0]), np.tile([[0, 1, 0], [0, 0, 1]], (5, 1, 1))
    beams = np.eye(2) * np.array([1, 1, 1, 9, 9])[:, None, None]
    sigmas = np.array([10, 20, 8, 90, 6])
    assert list(matching.match_detections(places, bases, 0 * beams, beams, sigmas)) == [
        1,
        1,
        2,
        1,
        4,
    ]


def test_fluxes_and_errors_of_a_pair_are_those_of_least_squares():
    centres = [(60.2, 70.4), (62.4, 71.9)]
    plane = draw((150, 150), centres, [30, -8]) + noise((150, 150))
    field = Field(2 * plane, placed(centres), np.full(plane.shape, 2.0))
    weights = np.linalg.pinv(np.array([draw(plane.shape, [c], [1]).ravel() for c in centres]).T)
    assert field.flux == pytest.approx(2 * weights @ plane.ravel(), abs=0.01)
    smoothed = [gaussian_filter(w.reshape(150, 150), 1.3) * 2.6 * np.sqrt(np.pi) for w in weights]
    assert field.error == pytest.approx(2 * np.linalg.norm(smoothed, axis=(1, 2)), rel=0.06)
    assert list(field.noise) == [2, 2] and not field.flags.any()
    left = 2 * plane - draw(plane.shape, centres, field.flux)
    assert field.residual == pytest.approx(left, abs=0.02)
    closer = Field(plane, placed([centres[0], (61.2, 70.4)]))
    assert (closer.flags & Flag.BLENDED).all()


def test_a_crowd_in_parts_is_the_crowd_at_once():
    rng = np.random.default_rng(0)
    centres = np.argwhere(np.ones((10, 10))) * 5.0 + 25 + rng.uniform(-0.5, 0.5, (100, 2))
    fluxes = rng.uniform(1, 100, 100)
    field = Field(draw((100, 100), centres, fluxes), placed(centres), np.ones((100, 100)))
    assert field.flux == pytest.approx(fluxes, abs=0.01)


@pytest.mark.parametrize("shape", [0 * BEAM, np.array([[1.5, 0.5], [0.5, 0.8]])])
@pytest.mark.parametrize("sign", [1, -1])
def test_unlisted_neighbour_is_fitted(shape, sign):
    plane = draw((120, 120), [(60, 60)], [10]) + draw(
        (120, 120), [(65.3, 62.4)], [sign * 400], shape
    )
    field = Field(plane + 0.2 * noise(plane.shape), placed([(60, 60)]), signed=sign < 0)
    assert field.flux[0] == pytest.approx(10, abs=3 * field.error[0]) and field.error[0] < 0.7
    assert field.flags[0] & ~Flag.BLENDED == Flag.NEIGHBOUR


def test_resolved_target_is_no_neighbour_of_itself_and_its_error_grows():
    plane = draw((120, 120), [(60, 60)], [900], 2 * np.eye(2)) + noise((120, 120))
    field = Field(plane, placed([(60, 60), (20, 90)]))
    assert list(field.flags) == [Flag.MISFIT, 0] and field.error[0] > 20 * field.error[1]
    shifted = Field(draw((120, 120), [(62, 60)], [900]) + noise((120, 120)), placed([(60, 60)]))
    assert shifted.error[0] == pytest.approx(0.15 * shifted.flux[0])
    known = Field(plane, placed([(60, 60)], 2 * np.eye(2)))
    assert known.flux[0] == pytest.approx(900, abs=3 * known.error[0]) and not known.flags[0]


def test_blanks_edges_and_repeats():
    centres = [(30, 30), (0.2, 60), (60, 60), (90, 90), (30, 30.01)]
    plane = draw((120, 120), centres[:4], [20] * 4) + 0.01 * noise((120, 120))
    plane[54:67, 54:67] = plane[90, 90] = np.nan
    field = Field(plane, placed(centres))
    assert field.flux == pytest.approx([20, 20, np.nan, 20, 20], abs=0.06, nan_ok=True)
    assert list(field.flags) == [Flag.COINCIDENT, Flag.EDGE, Flag.BLANK, Flag.EDGE, Flag.COINCIDENT]
    assert list(Field(0 * plane, placed(centres)).flags) == [Flag.BLANK] * 5


def test_tiny_map_takes_its_noise_from_the_residual():
    plane = draw((16, 16), [(8, 8)], [500]) + noise((64, 64))[:16, :16]
    field = Field(plane, placed([(8, 8)]))
    assert field.flags[0] == Flag.NOISE_UNCERTAIN and field.noise[0] == pytest.approx(1, abs=0.35)


def test_joint_fit_is_the_least_squares_fit_of_all_planes():
    shape, beams = np.array([[1.2, 0.3], [0.3, 0.7]]), [BEAM, 1.5 * BEAM]

    def model(p):
        centre, own = [15, 15] + TO_PIXELS @ p[:2], p[[2, 3, 3, 4]].reshape(2, 2)
        return np.array(
            [draw((31, 31), [centre], [f], own, b) for f, b in zip(p[5:], beams, strict=True)]
        )

    truth = np.array([0.9, -0.6, *as_geometry(shape)[2:], 200, 90])
    planes = model(truth) + [noise((31, 31), seed) for seed in (1, 2)]
    stamps = [stamp_of(plane, [(15, 15)], beam) for plane, beam in zip(planes, beams, strict=True)]
    fit = joint.fit_group(stamps, np.zeros((1, 5)), [np.vstack([PLACE, ELLIPSE])], SKY_BEAM, 3)
    scales = np.array([joint.correlation_area(s, np.zeros((1, 5))) for s in stamps]) ** -0.5
    best = least_squares(lambda p: ((model(p) - planes) * scales[:, None, None]).ravel(), truth)
    assert fit.geometry[0] == pytest.approx(best.x[:5], abs=2e-3)
    assert fit.fitted[0] and not fit.on_bound[0]
    weights = np.linalg.pinv(best.jac).reshape(7, 2, 31, 31) * scales[:, None, None]
    variances = sum(lags_of().covariance(weights[:, plane].copy()).diagonal() for plane in (0, 1))
    assert fit.covariance[0].diagonal() == pytest.approx(variances[:5], rel=0.03)
    alone = [joint.linearised(s, fit.geometry, np.eye(5))[0] for s in stamps]
    own = np.array([s.covariance(w)[0, 0] for s, w in zip(stamps, alone, strict=True)])
    assert own + fit.shared[:, 0] ** 2 == pytest.approx(variances[5:], rel=0.03)


def test_only_what_is_detected_moves():
    centres, offset = np.array([(12.0, 15), (18, 15)]), np.array([0.5, 0.7])
    source = draw((31, 31), [centres[0] + TO_PIXELS @ offset], [1])
    for fluxes in [300, 0, 0], [2.5] * 30, [0] * 40 + [12]:
        stamps = [stamp_of(f * source + noise((31, 31), n), centres) for n, f in enumerate(fluxes)]
        fit = joint.fit_group(stamps, np.zeros((2, 5)), [PLACE, PLACE], SKY_BEAM, 3)
        errors = np.sqrt(fit.covariance[0].diagonal()[:2])
        assert list(fit.fitted) == [True, False] and not fit.geometry[1].any()
        assert (np.abs(fit.geometry[0, :2] - offset) < 3 * errors).all() and errors.max() < 0.2


def test_place_stays_within_a_beam_and_a_size_above_zero():
    far = stamp_of(draw((31, 31), [(20, 15)], [100]), [(15, 15)])
    fit = joint.fit_group([far], np.zeros((1, 5)), [PLACE], SKY_BEAM, 3)
    moved = TO_PIXELS @ fit.geometry[0, :2]
    assert fit.on_bound[0] and moved @ np.linalg.solve(BEAM, moved) == pytest.approx(8 * np.log(2))
    sharp = stamp_of(draw((31, 31), [(15, 15)], [100], beam=0.8 * BEAM), [(15, 15)])
    assert not joint.fit_group([sharp], np.zeros((1, 5)), [CIRCLE], SKY_BEAM, 3).geometry.any()


def test_total_error_adds_the_shared_part():
    fluxes = Fluxes.empty(1, 1, 0)
    fluxes.error[:], fluxes.shared[:] = 3, 4
    assert fluxes.total_error == 5


def test_highest_peak_is_that_of_filtered_noise():
    # Noise that is correlated as a beam of sigma 2, through that beam again.
    planes = [noise((96, 96), seed, 2 * 1.5**0.5)[:64, :64].max() for seed in range(400)]
    height = joint.highest_peak(64**2 / (8 * np.pi), 0.1)
    assert np.quantile(planes, 0.9) == pytest.approx(height, abs=0.12)
