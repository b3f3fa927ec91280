"""python -m validation.track.train rebuilds the linker's model, in a few minutes.

It needs the MOJAVE tables (Lister et al. 2021, ApJ 923, 30) under CETASKS_DATA. Five more models
are fitted on the way, each without one fold of the jets, so that the probabilities are calibrated
on jets that the linker has not seen.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN
from cetasks.core.track.cores import EpochViews
from cetasks.core.track.hypotheses import LONGEST_GAP
from cetasks.core.track.knots import Knots, Trends
from cetasks.core.track.link import find_cores, link_knots
from cetasks.core.track.network import MODEL_FILE, Model, Network, log_odds
from cetasks.core.track.prediction import HISTORY, Prediction
from cetasks.core.track.speeds import rough_trends
from validation.bench import DATA
from validation.track.adam import Edges, Recipe, edge_probabilities, fit_network
from validation.track.examples import (
    Example,
    real_example,
    scant,
    simulated_example,
    thinned,
    with_harder_core,
    without_some_cores,
)
from validation.track.mojave import survey
from validation.track.scores import in_right_track

FOLDS = 5
SIMULATIONS = 280, 70  # to learn from, and to calibrate on
CORE_STAGES = 3
CORES = Recipe((24,), passes=15, decay=1e-4, members=3, batch=1024)
FIRST_LINKS = Recipe((32, 16), passes=10, decay=2e-4)
LINKS = Recipe((40, 20), passes=12, decay=1.5e-4, members=4)
CONFIDENCE = Recipe((8,), passes=30, decay=8e-3, members=3, batch=512)


def core_networks(examples: Sequence[Example]) -> list[Network]:
    """Each learns from what the one before it made of the same jets."""
    views, graphs, networks = [], [], []
    for campaign, truth, weight in examples:
        views.append(EpochViews(campaign))
        nodes = campaign.epoch, np.arange(len(truth)), campaign.epoch
        weight = np.full(len(truth), weight.max())
        graphs.append(Edges(views[-1].features(None), truth == CORE, weight, *nodes))
    while True:
        networks.append(fit_network(graphs, CORES))
        if len(networks) == CORE_STAGES:
            return networks
        for index, (view, graph) in enumerate(zip(views, graphs, strict=True)):
            odds = log_odds(networks[-1], graph.features)
            probability = edge_probabilities(odds, graph.left, graph.right)
            graphs[index] = graph._replace(features=view.features(probability))


def true_histories(knots: Knots, truth: Array, way: int) -> tuple[Array, Array]:
    """Each true track as it stands before each epoch that it could go on in, and that epoch."""
    histories: list[tuple[int, ...]] = []
    epochs: list[int] = []
    tracks: dict[int, tuple[int, ...]] = {}
    for epoch, rows in list(enumerate(knots.campaign.epoch_rows()))[::way]:
        tracks = {k: t for k, t in tracks.items() if abs(epoch - knots.epoch[t[0]]) <= LONGEST_GAP}
        histories += tracks.values()
        epochs += [epoch] * len(tracks)
        for index, row in enumerate(rows):
            # A spurious component is a track of its own, as is the fainter half of a split knot.
            key = truth[row] if truth[row] > 0 and truth[row] not in truth[rows[:index]] else ~row
            tracks[key] = (row, *tracks.get(key, (-1,) * HISTORY)[:-1])
    return np.array(histories, int).reshape(-1, HISTORY), np.array(epochs, int)


def link_graphs(knots: Knots, trends: Trends, truth: Array, weight: Array, way: int) -> Edges:
    """The possible links of the true tracks, and which of them are true."""
    history, epoch = true_histories(knots, truth, way)
    prediction = Prediction(knots, trends, history, epoch, way)
    track, row, features = prediction.candidates()
    true = np.flatnonzero((truth[history[track, 0]] == truth[row]) & (truth[row] > 0))
    for nodes in track, row:  # a split knot has two true links
        true = true[np.unique(nodes[true], return_index=True)[1]]
    chosen = np.isin(np.arange(len(row)), true)
    rows = knots.epoch_rows[epoch]
    weight = np.sum(weight[rows] * (rows >= 0), axis=1) / np.maximum(np.sum(rows >= 0, axis=1), 1)
    return Edges(features, chosen, weight[track], track, row, epoch[track])


def _knots(examples: Sequence[Example]) -> Iterator[tuple[Knots, Array, Array]]:
    """Counted from the true cores, with their labels and weights."""
    for campaign, truth, weight in examples:
        if len(rows := np.flatnonzero(truth != CORE)):
            counted = campaign.counted_from(campaign.position[truth == CORE]).take(rows)
            yield Knots(counted, np.full(len(rows), OPEN)), truth[rows], weight[rows]


def link_networks(real: Sequence[Example], simulated: Sequence[Example]) -> list[Network]:
    """For unknown trends, and for known ones.

    A real jet gets the trends that the first network finds, so that the second learns how far to
    trust them. A simulated one gets its true trends, so that it also sees fast jets rightly linked.
    """
    jets = [*_knots(real)], [*_knots(simulated)]
    graphs = [link_graphs(k, Trends.unknown(k), t, w, 1) for k, t, w in chain(*jets)]
    first = fit_network(graphs, FIRST_LINKS)
    trends = [rough_trends(knots, Trends.unknown(knots), first) for knots, _, _ in jets[0]]
    for knots, truth, _ in jets[1]:
        lone = truth.max() + 1 + np.arange(len(truth))
        trends.append(Trends.measured(knots, np.where(truth > 0, truth, lone)))
    graphs = [
        link_graphs(knots, own, truth, weight, way)
        for (knots, truth, weight), own in zip(chain(*jets), trends, strict=True)
        for way in (1, -1)
    ]
    return [first, fit_network(graphs, LINKS)]


def linker(real: Sequence[Example], simulated: Sequence[Example]) -> Model:
    """A model that lacks only its calibration."""
    rng = np.random.default_rng(0)
    harder = [with_harder_core(thinned(jet, rng), rng) for jet in [*real, *real]]
    for_cores = [*real, *simulated[: len(simulated) // 4], *harder]
    for_cores = [without_some_cores(jet, rng) for jet in for_cores]
    sparser = [thinned(jet, rng) for jet in [*real, *real]]
    cores = core_networks(for_cores + [scant(jet, rng) for jet in [*real, *simulated, *real]])
    return Model(cores, link_networks([*real, *sparser], simulated), [])


def outcomes(model: Model, example: Example) -> list[Edges]:
    """The jet is linked, and each component is right or not: see `confidence`."""
    cores = find_cores(example.campaign, np.full(len(example.truth), OPEN), "auto", model.cores)
    if not (linked := link_knots(example.campaign, cores, model)):
        return []
    truth = example.truth[linked.rows]
    in_no_track = (truth < 0) | (np.bincount(truth + 1)[truth + 1] == 1)
    alone = np.bincount(linked.track)[linked.track] == 1
    right = np.where(alone, in_no_track, in_right_track(truth, linked.track))
    return [Edges.independent(linked.features, right, np.ones(len(right)))]


def main() -> None:
    real = list(map(real_example, survey(DATA)))
    simulated = list(map(simulated_example, range(sum(SIMULATIONS))))
    simulated, unseen = simulated[: SIMULATIONS[0]], simulated[SIMULATIONS[0] :]
    results: list[Edges] = []
    for fold in range(FOLDS):
        model = linker([e for n, e in enumerate(real) if n % FOLDS != fold], simulated)
        held_out = real[fold::FOLDS] + unseen[fold::FOLDS]
        results += [edges for e in held_out for edges in outcomes(model, e)]
        print(f"Fold {fold + 1} of {FOLDS} is done", flush=True)
    linker(real, simulated)._replace(confidence=[fit_network(results, CONFIDENCE)]).save(MODEL_FILE)
    print(f"Written to {MODEL_FILE}")


if __name__ == "__main__":
    main()
