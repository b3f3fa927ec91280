"""Linking, on arrays."""

import knots
import numpy as np
import pytest

from cetasks.core.track.alignment import NO_CORE, realigned
from cetasks.core.track.campaign import OPEN
from cetasks.core.track.cores import find_cores
from cetasks.core.track.link import link


def linked(table, fastest=np.inf):
    return link(knots.as_campaign(table), np.full(len(table), OPEN), "auto", fastest, 0)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_no_scale_is_built_in(scale):
    table, truth = knots.jet()
    for name in "r", "size", "flux", "date":
        table[name] *= scale
    assert np.array_equal(linked(table).labels, truth)


def test_a_gap_a_split_and_a_stray():
    table, truth = knots.jet()
    missed, split, stray = np.flatnonzero(truth == 1)[[2, 4, 6]]
    table["flux"][split] /= 2
    for row, label, change in (split, 1, {"eta": 3}), (stray, -1, {"eta": 70}):
        table.insert_row(
            row + 1 + (label < 0), {n: table[row][n] + change.get(n, 0) for n in table.colnames}
        )
        truth = np.insert(truth, row + 1 + (label < 0), label)
    table.remove_row(missed)
    assert np.array_equal(linked(table).labels, np.delete(truth, missed))


def test_a_knot_passes_through_a_standing_feature():
    table, truth = knots.jet(knots={1: (-8000.0, 1e-4), 2: (2009.2, 0.6)})
    table["flux"][truth == 1] *= 3
    assert np.array_equal(linked(table).labels, truth)


@pytest.mark.parametrize("label", [1, 2, 3])
def test_the_core_need_not_be_the_brightest(label):
    table, truth = knots.jet()
    table["flux"][truth == label] = 3
    choice = find_cores(knots.as_campaign(table), np.ones(len(table), bool))
    assert np.array_equal(choice.rows, np.flatnonzero(truth == 0))


def test_the_tracks_correct_a_core():
    table, truth = knots.jet()
    campaign, labels = knots.as_campaign(table), truth.copy()
    even, movable = np.full(len(truth), 0.5), np.ones(len(truth), bool)

    def better(movable):
        counted = campaign.counted_from(campaign.position[labels == 0])
        return realigned(counted, labels, even, movable)

    assert better(movable) == {}
    core, *_, knot = rows = np.flatnonzero(campaign.epoch == 4)
    labels[rows], labels[knot] = -1, 0
    assert better(movable) == {4: core}
    assert better(movable & (labels != 0)) == {}  # the user's choice
    true, labels[knot], labels[core] = labels.copy(), -1, 0
    campaign.position[core] -= 0.1 * np.exp(-1j * np.radians(knots.HEADING - 90))
    assert better(movable) == {}  # displaced, but a core by its looks
    labels[:] = true
    campaign.position[core] += 9
    assert better(movable) == {4: NO_CORE}


def test_maxspeed_is_a_limit():
    table, truth = knots.jet(knots={1: (1990.0, 0.15), 2: (2009.0, 0.6)})
    labels = linked(table, 0.3).labels
    assert set(labels[truth == 1]) == {1} and set(labels[truth == 2]) == {-1}
