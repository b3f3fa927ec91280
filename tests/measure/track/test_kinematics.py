"""Motions of tracks whose links are given."""

import numpy as np
import pytest

from cetasks.core.track.campaign import Campaign
from cetasks.core.track.link import Links, Rival
from cetasks.measure.track.kinematics import Distance, Kinematics, measure_tracks
from cetasks.measure.track.robust import judge

AGES = np.array([0, 0.3, 0.9, 1.1, 1.6, 2.0, 2.7, 3.1, 3.3, 3.8, 4.4, 5.0])


def measured(*paths, noise=1e-6, jitter=0.0, seed=0, ages=AGES, probability=1, rival=None):
    """A path gives east + i north at each age, in years from 2010."""
    rng, shape = np.random.default_rng(seed), (len(ages), len(paths))
    place = np.column_stack([path(ages) for path in paths]).astype(complex)
    place += noise * (rng.normal(size=(*shape, 2)) @ [1, 1j])
    place += jitter * (rng.normal(size=(len(ages), 1, 2)) @ [1, 1j])
    epoch, label = np.indices(shape).reshape(2, -1)
    ones, zeros = np.ones(place.size), np.zeros(len(ages))
    campaign = Campaign(2010 + ages, epoch, place.ravel(), ones, 0.3 * ones, 0 * ones)
    links = Links(label + 1, probability * ones, zeros, zeros, rival)
    found = measure_tracks(campaign, links, 5, Distance())
    judge(Kinematics("", "", Distance(), campaign, links, *found))
    return found


def test_a_straight_path():
    ((track,), _) = measured(lambda age: (0.3 - 0.4j) * (age + 2))
    values = {name: track.values[name].value for name in ("mu", "direction", "t0", "r")}
    assert values == pytest.approx(
        {"mu": 0.5, "direction": 143.1301, "t0": 2008, "r": 2.25}, abs=1e-3
    )
    assert track.flags == []


def test_accelerations_along_and_across():
    """It moves north, speeds up, and turns east: towards higher position angles."""

    def path(age):
        return 1j * (age + 1) + (0.04 + 0.1j) * (age - 2.5) ** 2 / 2

    ((track,), _) = measured(path)
    found = [track.values[name].value for name in ("mu", "accel_along", "accel_across")]
    assert found == pytest.approx([1, 0.1, 0.04], abs=1e-4) and "accelerating" in track.flags
    assert "accel_along" not in measured(path, ages=AGES[:9])[0][0].values


@pytest.mark.parametrize(
    ("path", "flag"),
    [
        (lambda age: 1 + 0 * age, "insignificant"),
        (lambda age: 3 - 0.3 * age, "inward"),
        (lambda age: 2 + 0.3j * age, "nonradial"),
    ],
)
def test_no_ejection_without_outward_motion(path, flag):
    ((track,), _) = measured(path, noise=0.01)
    assert track.flags == [flag] and "t0" not in track.values


@pytest.mark.parametrize(
    ("probability", "rival", "robust", "flags"),
    [
        (0.97, None, True, []),
        (0.75, None, False, []),
        (0.6, None, False, ["ambiguous"]),
        (0.97, Rival(2, 1), False, ["ambiguous"]),
        (1, Rival(2, 1), True, []),
    ],
)
def test_a_speed_is_robust_if_its_links_are_sure(probability, rival, robust, flags):
    ((track,), _) = measured(lambda age: 1 + age, probability=probability, rival=rival)
    assert (track.robust, track.flags) == (robust, flags)


def test_a_short_track_has_no_speed():
    ((track,), _) = measured(lambda age: 1 + age, ages=AGES[:4])
    assert (track.flags, track.values, track.robust) == (["short"], {}, False)


def test_errors_hold_the_scatter_and_the_cores_jitter():
    paths = [lambda age, n=n: 0.5 * (age + n) for n in range(1, 4)]
    pulls, jitters = [], []
    for seed in range(30):
        tracks, jitter = measured(*paths, noise=0.03, jitter=0.06, seed=seed, ages=AGES[:9])
        pulls += [(t.values["mu"].value - 0.5) / t.values["mu"].error for t in tracks]
        jitters.append(jitter)
    assert 0.75 < np.sqrt(np.mean(np.square(pulls))) < 1.3
    assert np.mean(jitters) == pytest.approx(0.06, rel=0.2)


@pytest.mark.parametrize("epochs", [7, 9, 12])
@pytest.mark.parametrize("pull", [-0.03, 0.01, 0.03, 0.1, 0.3])
def test_the_ejection_of_an_accelerating_knot_is_right_or_left_out(pull, epochs):
    pulls = []
    for seed in range(8):
        ((track,), _) = measured(
            lambda age: 0.3 * (age + 0.5) + pull * (age + 0.5) ** 2 / 2,
            noise=0.005,
            seed=seed,
            ages=AGES[:epochs],
        )
        if t0 := track.values.get("t0"):
            assert t0.value <= 2010
            pulls.append((t0.value - 2009.5) / t0.error)
    assert np.sum(np.square(pulls)) <= 2**2 * len(pulls) and (len(pulls) == 8 or pull >= 0.1)


def test_reasons_for_not_being_robust():
    paths = lambda age: 1 + age, lambda age: 9j - 0.5j * age
    assert [t.doubts for t in measured(*paths)[0]] == [[], ["inward"]]
    assert measured(paths[0], ages=AGES[:4], probability=0.9)[0][0].doubts == [
        "few_epochs",
        "doubtful_links",
    ]
