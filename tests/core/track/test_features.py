"""The networks' inputs. The shipped weights were fitted to exactly these, so they are pinned.

After a deliberate change, run `python -m validation.track.train` and take the new fingerprints.
"""

import knots
import numpy as np
import pytest

from cetasks.core.track.campaign import OPEN, Campaign
from cetasks.core.track.confidence import confidence_features
from cetasks.core.track.cores import EpochViews, core_probabilities
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.network import Model, load_model, log_odds
from cetasks.core.track.prediction import HISTORY, Prediction

TABLE, TRUTH = knots.jet(knots=knots.KNOTS | {4: (2009.0, 0.3), 5: (2000.0, 0.5)}, noise=0.05)
TABLE["size"][[7, 20]] = 0
KNOTS, TRACKS = knots.from_core(TABLE, TRUTH)
TRENDS = Trends.measured(KNOTS, TRACKS)


def fingerprint(matrix):
    weights = np.cos(np.arange(matrix.size) ** 2).reshape(matrix.shape)
    return pytest.approx(float(np.sum(weights * matrix)), abs=2e-3)


def histories(jet, tracks, epoch, way=1):
    rows = (np.flatnonzero((tracks == n) & (way * jet.epoch < way * epoch)) for n in set(tracks))
    return np.array([np.r_[own[::-way], HISTORY * [-1]][:HISTORY] for own in rows if len(own)])


def test_the_inputs_for_cores():
    probability = np.where(TRUTH == 0, 0.9, 0.05) * np.linspace(0.5, 1, len(TRUTH))
    assert fingerprint(EpochViews(knots.as_campaign(TABLE)).features(probability)) == -103.238


@pytest.mark.parametrize(
    ("way", "epoch", "pinned"), [(1, 6, -14.1466), (1, 1, -20.5166), (-1, 2, 16.7868)]
)
def test_the_inputs_for_links(way, epoch, pinned):
    history = histories(KNOTS, np.where(np.arange(len(TRACKS)) == 17, 9, TRACKS), epoch, way)
    prediction = Prediction(KNOTS, TRENDS, history, np.full(len(history), epoch), way)
    assert fingerprint(prediction.candidates().features) == pinned


def test_the_inputs_for_confidence():
    pairs = np.argwhere(KNOTS.epoch[:, None] < KNOTS.epoch).tolist()
    votes = {(i, j): 0.8 * (TRACKS[i] == TRACKS[j]) + 0.1 * np.sin(i * j) ** 2 for i, j in pairs}
    features = confidence_features(KNOTS, votes, TRACKS, np.linspace(0.6, 1, 8), True)
    assert fingerprint(features) == 15.7887


def steady_jet(noise, count=40):
    """Three knots, one unit apart, that move 0.02 and lose 3 % of their flux in each epoch."""
    rng, (epoch, track) = np.random.default_rng(0), np.indices((count, 3)).reshape(2, -1)
    place = 1j * (1 + track + 0.02 * epoch) + noise * rng.normal(size=(len(epoch), 2)) @ [1, 1j]
    flux = np.exp(-0.03 * epoch + noise * 3 * rng.normal(size=len(epoch)))
    campaign = Campaign(
        np.arange(count) / 4, epoch, place, flux, np.full(len(epoch), 0.25), 0 * flux
    )
    return Knots(campaign, np.full(len(epoch), OPEN)), track


def test_trends_are_the_true_rates_and_scatter():
    jet, track = steady_jet(0.05)
    trends = Trends.measured(jet, track)
    assert trends.speed * jet.scale == pytest.approx(0.02, rel=0.1)
    assert np.median(trends.rates[1]) == pytest.approx(-0.03, rel=0.1)
    assert trends.scatter[:2] == pytest.approx([0.05 / 0.3, 0.15], rel=0.25)
    assert trends.aliased(jet).speed * jet.scale == pytest.approx(1, rel=0.05)


def test_a_prediction_without_a_prior_is_the_fitted_line():
    jet, track = steady_jet(0.05, 10)
    history, loose = histories(jet, track, 9), Trends.unknown(jet)._replace(spread=np.full(3, 1e6))
    prediction = Prediction(jet, loose, history, np.full(3, 9), 1)
    for index, rows in enumerate(history[:, :9]):
        place = np.polyval(np.polyfit(jet.time[rows], jet.place[rows], 1), 9)
        along, across, flux, _ = prediction.value[:, 1, index]
        assert (along + 1j * across) * prediction.outwards[index] == pytest.approx(place)
        assert flux == pytest.approx(
            np.polyval(np.polyfit(jet.time[rows], jet.log_flux[rows], 1), 9)
        )


def test_a_network_by_hand_and_from_its_file(tmp_path):
    """Two members: max(0, x - y + 1) * 2 + 3, and max(0, y) - 1."""
    network = [np.array([[[1], [-1], [1]], [[0], [1], [0]]]), np.array([[[2], [3]], [[1], [-1]]])]
    Model([network, network], [network], []).save(tmp_path / "model.npz")
    model = load_model(tmp_path / "model.npz")
    assert list(map(len, model)) == [2, 1, 0]
    assert log_odds(model.cores[1], np.array([[2.0, 1], [0, 5]])).tolist() == [3.5, 3.5]
    assert log_odds(model.links[0], np.array([[4.0, -1]])).tolist() == [7]


def test_cores_share_the_odds_with_having_none():
    campaign, labels = knots.as_campaign(TABLE), np.full(len(TRUTH), OPEN)
    labels[1] = 0
    even = np.zeros((1, EpochViews(campaign).features(None).shape[1] + 1, 1))
    even[0, -1] = np.log(2)
    wanted = 2 / (1 + 2 * np.bincount(campaign.epoch)[campaign.epoch])
    wanted = np.where(campaign.epoch == 0, labels == 0, wanted)
    assert np.allclose(core_probabilities(campaign, labels, [[even]]), wanted)
