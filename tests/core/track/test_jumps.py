"""A knot or a field source in the core's place, against origins that merely move."""

from dataclasses import replace

import numpy as np
import pytest

from cetasks.core.track.campaign import Campaign
from cetasks.core.track.jumps import _likeness, core_jumps, passed_over

COUNT = 8
STEP, WAY = np.arange(COUNT), np.exp(0.6j)
# The places, flux and size of a core, two knots and a field source.
SKY = [(0 * STEP, 1, 0.1), (1 + 0.3 * STEP, 0.3, 0.35), (4 + 0.25 * STEP, 0.1, 0.7)]
FIELD = (30j + 0 * STEP, 0.6, 0.0)


def viewed(taken, sky=SKY, hidden=(), shift=0):
    """`taken` is the component that passes for each epoch's core, which is `hidden` in some."""
    rows = [
        (epoch, WAY * (place[epoch] - sky[taken[epoch]][0][epoch]), flux, size)
        for epoch in STEP
        for index, (place, flux, size) in enumerate(sky)
        if index or epoch not in hidden
    ]
    origins = WAY * np.array([sky[index][0][epoch] for epoch, index in enumerate(taken)]) + shift
    return Campaign(
        2010 + STEP / 2, *map(np.array, zip(*rows, strict=True)), np.zeros(len(rows))
    ), origins


@pytest.mark.parametrize("shift", [0, 50j])
@pytest.mark.parametrize("hidden", [[3], [6, 7], [0, 1], [2, 3, 4, 5, 6, 7]])
def test_the_epochs_of_a_knot_in_the_cores_place_are_named(hidden, shift):
    found = core_jumps(*viewed(np.isin(STEP, hidden) * 1, hidden=hidden, shift=shift))
    assert found[hidden[-5:]].all()
    assert len(hidden) > 2 or np.flatnonzero(found).tolist() == hidden


@pytest.mark.parametrize("way", [1, -1])
def test_a_core_that_drifts_along_the_jet_is_a_knot(way):
    sky = [SKY[0], (way * SKY[1][0], *SKY[1][1:]), SKY[2]]
    assert core_jumps(*viewed([1] * COUNT, sky, STEP))[1:].all()


def test_a_field_source_in_the_last_epochs():
    assert core_jumps(*viewed([0] * 5 + [3] * 3, [*SKY, FIELD])).tolist() == list(STEP > 4)


@pytest.mark.parametrize(
    "shift",
    [
        0,
        50 * (STEP > 3),
        WAY * 2 * (STEP > 3),
        0.4j * WAY * STEP,
        np.random.default_rng(0).normal(size=(COUNT, 2)) @ [1, 1j],
    ],
)
def test_an_origin_that_moves_is_no_jump(shift):
    assert not core_jumps(*viewed([0] * COUNT, shift=shift)).any()


def test_a_table_may_count_from_its_brightest_knot():
    sky = [SKY[0], (SKY[1][0], 3, 0.35), SKY[2]]
    view = viewed([0] * COUNT, sky, shift=-WAY * SKY[1][0])
    assert not core_jumps(*view).any() and not passed_over(*view).any()


def test_an_epoch_without_a_core_is_skipped():
    campaign, origins = viewed([0] * 7 + [1], hidden=[7])
    origins[2] = np.nan
    assert np.flatnonzero(core_jumps(campaign, origins)).tolist() == [7]


@pytest.mark.parametrize(
    ("taken", "shift", "found"), [(0, 0, 0), (1, 0, 1), (3, 0, 1), (3, 0.5, 0)]
)
def test_a_likelier_core_at_the_origin(taken, shift, found):
    assert (
        passed_over(*viewed([taken] * COUNT, [*SKY, FIELD], shift=shift)).tolist()
        == [found] * COUNT
    )


def test_the_likeness_of_two_components_by_hand():
    """With `near` 10, the sizes count as 2 and 4, and the miss of 12 as two reaches of 3 + 3."""
    old, new = (
        Campaign(np.zeros(1), *np.array([[0, place, flux, size, 0]]).T)
        for place, flux, size in ((0, 1, 1), (5, np.e, 3))
    )
    assert _likeness(old, new, 7, 10) == pytest.approx(2 / (1 + 2**2) / (2 + np.log(2) ** 2))


@pytest.mark.parametrize(("length", "time"), [(1e-3, 1e-5), (1e3, 1e3)])
def test_jumps_have_no_units(length, time):
    campaign, origins = viewed([0] * 6 + [1] * 2, hidden=[6, 7])
    scaled = replace(
        campaign,
        times=campaign.times * time,
        position=campaign.position * length,
        size=campaign.size * length,
    )
    assert np.flatnonzero(core_jumps(scaled, origins * length)).tolist() == [6, 7]
