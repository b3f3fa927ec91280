"""The search over linkings, and the tracks made from its votes, against brute force."""

from itertools import permutations

import knots
import numpy as np
import pytest

from cetasks.core.track.campaign import OPEN, Campaign
from cetasks.core.track.consensus import consensus, with_split_knots, without_fast_tracks
from cetasks.core.track.hypotheses import HOPELESS, TEMPERATURE, Tracker, best_assignments
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.network import load_model


def jet(epoch, place=None, flux=None, labels=None):
    epoch, ones = np.array(epoch), np.ones(len(epoch))
    place, flux = (ones if values is None else np.array(values) for values in (place, flux))
    campaign = Campaign(np.arange(epoch[-1] + 1.0), epoch, place + 0j, flux, ones / 2, 0 * ones)
    return Knots(campaign, np.array(labels or [OPEN] * len(epoch)))


def even_tracker(found, odds, **settings):
    """Every link has the same odds."""
    layer = np.zeros((1, load_model().links[0][0].shape[1], 1))
    layer[0, -1] = odds
    return Tracker(found, Trends.unknown(found), [layer], **settings)


def groups(track):
    return sorted(np.flatnonzero(track == number).tolist() for number in set(track))


def test_assignments_come_from_the_best_down():
    rng = np.random.default_rng(0)
    problems = [(score, rng.normal(0, 3, (4, 3))) for score in (0.0, 1.5)]
    every = sorted(
        (score + gains[rows, range(3)].sum(), index, sorted(zip(rows, range(3), strict=True)))
        for index, (score, gains) in enumerate(problems)
        for rows in permutations(range(4), 3)
    )[::-1]
    wanted = [(pytest.approx(s), *rest) for s, *rest in every if s > every[0][0] - HOPELESS]
    assert 5 < len(wanted) < len(every) and list(best_assignments(problems)) == wanted


@pytest.mark.parametrize("way", [1, -1])
def test_votes_are_the_shares_of_all_linkings(way):
    """Three components in turn: one track, any pair and one alone, or no link."""
    votes, score = even_tracker(jet([0, 1, 2]), 1.0, way=way).run()
    odds = np.exp(1 / TEMPERATURE)
    share = (odds**2 + odds) / (odds**2 + 3 * odds + 1)
    assert score == pytest.approx(2)
    assert dict(votes) == pytest.approx({(0, 1): share, (0, 2): share, (1, 2): share})


def test_every_link_of_a_long_track_is_voted_on_once():
    votes, score = even_tracker(jet(range(20)), 9.0).run()
    assert [votes[n, n + 1] for n in range(19)] == [1] * 19 and score == pytest.approx(19 * 9)


@pytest.mark.parametrize(("gap", "linked"), [(6, True), (7, False)])
def test_a_track_ends_after_the_longest_gap(gap, linked):
    assert bool(even_tracker(jet([0, gap]), 9.0).run()[0]) == linked


def test_the_users_tracks_and_speed_limit_bind_the_hypotheses():
    assert even_tracker(jet([0, 1, 1], labels=[4, 5, 4]), -9.0).run()[0] == {(0, 2): 1}
    found = jet([0, 2], [1, 3])  # in its units, a step of 1 and a width of 0.3
    assert [bool(even_tracker(found, 9.0, fastest=v).run()[0]) for v in (0.34, 0.36)] == [
        False,
        True,
    ]


def test_a_backward_pass_finds_the_tracks_too():
    found, truth = knots.from_core(*knots.jet())
    votes, _ = Tracker(found, Trends.measured(found, truth), load_model().links[1], -1).run()
    assert groups(consensus(found, votes)) == groups(truth)


@pytest.mark.parametrize(
    ("votes", "labels", "wanted"),
    [
        ({(0, 1): 0.9, (0, 2): 0.8, (1, 3): 0.63}, None, [[0, 1, 3], [2]]),
        # The pair that is two epochs apart counts a quarter: 0.62 + 0 / 4 is under 1.25 / 2.
        ({(0, 1): 0.9, (1, 3): 0.62}, None, [[0, 1], [2], [3]]),
        ({(0, 1): 0.9, (1, 3): 0.62, (0, 3): 0.1}, None, [[0, 1, 3], [2]]),
        ({(0, 1): 0.6, (0, 2): 0.7, (2, 3): 1}, [OPEN, OPEN, 2, 1], [[0, 2], [1], [3]]),
        ({(0, 1): 0.7, (1, 3): 0.4, (2, 3): 0.9}, [5, OPEN, OPEN, 5], [[0, 1, 3], [2]]),
    ],
)
def test_the_consensus(votes, labels, wanted):
    assert groups(consensus(jet([0, 1, 1, 2], labels=labels), votes)) == wanted


@pytest.mark.parametrize(("fastest", "tracks"), [(0.39, 3), (0.4, 1)])
def test_a_track_is_broken_up_only_if_it_is_surely_too_fast(fastest, tracks):
    """Its speed is 0.5, with an error of 0.5 * 0.3 / sqrt(2)."""
    found = jet([0, 1, 2], [3, 2, 1])
    assert len(set(without_fast_tracks(found, np.zeros(3, int), fastest, 0.5))) == tracks


@pytest.mark.parametrize(
    ("place", "flux", "joined"),
    [
        ((1.9, 2.1), (0.5, 0.5), True),
        ((1.9, 2.1), (1, 1), False),
        ((2, 2.2), (0.5, 0.5), False),
        ((1.6, 2.4), (0.5, 0.5), False),
    ],
)
def test_the_halves_of_a_knot_make_up_its_flux_and_place(place, flux, joined):
    found = jet([0, 1, 1, 2], [1, *place, 3], [1, *flux, 1])
    assert (with_split_knots(found, np.array([0, 0, 2, 0]))[2] == 0) == joined
