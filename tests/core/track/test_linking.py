"""The whole linker with its shipped model, on arrays."""

from dataclasses import replace

import knots
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cetasks.core.track.campaign import OPEN, Campaign
from cetasks.core.track.link import find_cores, link
from validation.track.campaigns import REGIMES, pair_f1, simulate

NOISY, _ = knots.jet(noise=0.06)


def linked(table, labels=None, **arguments):
    labels = np.full(len(table), OPEN) if labels is None else labels
    return link(knots.as_campaign(table), labels, **arguments)


def test_a_plain_jet():
    table, truth = knots.jet()
    links = linked(table)
    assert np.array_equal(links.labels, truth) and links.rival is None
    assert links.probability[truth == 0].min() > 0.95 and np.median(links.probability) > 0.95
    assert np.allclose(links.origins, knots.as_campaign(table).position[truth == 0])


@settings(derandomize=True, deadline=None, max_examples=8)
@given(*3 * [st.floats(-4, 4)], st.floats(0, 7), st.booleans(), st.integers(0, 99))
def test_links_follow_scale_rotation_and_order(length, time, flux, angle, mirrored, seed):
    first, rng = knots.as_campaign(NOISY), np.random.default_rng(seed)
    place = (first.position.conj() if mirrored else first.position) * np.exp(1j * angle)
    order = np.lexsort((rng.random(len(first)), first.epoch))
    second = replace(
        first,
        times=first.times * 10**time,
        position=(place + rng.normal(size=len(first.times))[first.epoch]) * 10**length,
        size=first.size * 10**length,
        flux=first.flux * 10**flux,
    ).take(order)
    before, after = (link(campaign, np.full(len(first), OPEN)) for campaign in (first, second))
    assert np.array_equal(before.labels[order], after.labels)
    assert np.allclose(before.probability[order], after.probability, atol=0.005)


def test_a_gap_a_split_and_a_stray():
    table, truth = knots.jet()
    missed, split, stray = np.flatnonzero(truth == 1)[[2, 4, 6]]
    table["flux"][split] /= 2
    table.insert_row(stray + 1, {n: table[stray][n] + 70 * (n == "eta") for n in table.colnames})
    table.insert_row(split + 1, {n: table[split][n] + 3 * (n == "eta") for n in table.colnames})
    table["eta"][split] -= 3
    table.remove_row(missed)
    truth = np.delete(np.insert(truth, [split + 1, stray + 1], [1, -1]), missed)
    assert np.array_equal(linked(table).labels, truth)


def test_a_knot_passes_through_a_standing_feature():
    table, truth = knots.jet(knots={1: (-8000.0, 1e-4), 2: (2009.2, 0.6)})
    table["flux"][truth == 1] *= 3
    assert np.array_equal(linked(table).labels, truth)


@pytest.mark.parametrize("label", [1, 2, 3])
def test_the_core_need_not_be_the_brightest(label):
    table, truth = knots.jet()
    table["flux"][truth == label] = 3
    assert np.array_equal(linked(table).labels == 0, truth == 0)
    assert np.all(linked(table, core="brightest").labels[truth == label] == 0)


def test_a_core_chosen_without_fluxes_is_in_doubt():
    table, _ = knots.jet()
    table["flux"] = 1.0
    links = linked(table)
    assert links.probability[links.labels == 0].max() <= 0.5


def test_an_epoch_without_its_core():
    table, truth = knots.jet()
    kept = (truth != 0) | (table["date"] != knots.YEARS[4])
    links = linked(table[kept])
    assert np.flatnonzero(np.isnan(links.origins)).tolist() == [4]
    assert np.array_equal(links.labels, np.where(table["date"] == knots.YEARS[4], -1, truth)[kept])


def test_the_origin_is_a_core_only_if_a_component_covers_it():
    table, truth = knots.jet()
    campaign = knots.as_campaign(table)
    campaign = campaign.counted_from(campaign.position[truth == 0] + 0.02)
    for rows in np.arange(len(truth)), np.flatnonzero(truth > 0):
        links = link(campaign.take(rows), np.full(len(rows), OPEN), "origin")
        assert np.array_equal(links.labels, truth[rows]) and not links.origins.any()


def test_given_labels_are_kept_and_grown():
    table, truth = knots.jet()
    labels, (first, second, third) = (
        np.full(len(truth), OPEN),
        np.flatnonzero(truth == 1)[[0, 3, 7]],
    )
    labels[[first, second, third]] = 7, -1, 7
    links, wanted = linked(table, labels), np.choose(truth, [0, 7, 8, 9])
    wanted[second] = -1
    assert np.array_equal(links.labels, wanted) and np.all(links.probability[labels != OPEN] == 1)


@pytest.mark.parametrize(("fastest", "second"), [(0.3, -1), (0.7, 2)])
def test_maxspeed_is_a_limit(fastest, second):
    table, truth = knots.jet(knots={1: (1990.0, 0.15), 2: (2009.0, 0.6)})
    assert np.array_equal(linked(table, fastest=fastest).labels, np.choose(truth, [0, 1, second]))


def test_a_stroboscopic_jet_is_linked_at_its_speed_and_has_a_rival():
    jet = simulate(REGIMES["stroboscopic"], 600)
    order = np.argsort(jet.table["date"], kind="stable")
    links = linked(jet.table[order])
    assert pair_f1(jet.truth[order], links.labels) > 0.9 and abs(links.rival.speed) < 0.2
    assert links.rival.own_speed == pytest.approx(jet.features[-1].speed, rel=0.2)


@pytest.mark.parametrize(("share", "is_core"), [(0.01, True), (0.03, False)])
def test_a_point_lies_on_the_origin_within_a_share_of_the_jets_length(share, is_core):
    place, ones = np.array([100 * share, 100, 200]) + 0j, np.ones(3)
    campaign = Campaign(np.zeros(1), np.zeros(3, int), place, ones, 0 * ones, 0 * ones)
    assert (find_cores(campaign, np.full(3, OPEN), "origin", []).labels[0] == 0) == is_core
