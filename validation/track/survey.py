"""cetrack on the MOJAVE survey, by cross-validation over its jets, with trackpy beside it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from cetasks import cetrack
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED, Campaign, typical, unit
from cetasks.core.track.link import Links, link
from cetasks.core.track.motion import motions
from cetasks.core.track.network import MODEL_FILE, load_model
from cetasks.measure.result import Measured
from cetasks.measure.track.kinematics import Distance, Kinematics, measure_tracks
from cetasks.measure.track.robust import judge
from cetasks.outputs.text import with_error
from cetasks.outputs.track.figure import write_figure
from cetasks.outputs.track.tables import track_table
from validation.bench import DATA, Bench, Skipped, real_map, share, table
from validation.track.examples import group_of
from validation.track.mojave import FOLDS, SurveyJet, survey
from validation.track.scores import calibration, in_right_track
from validation.track.train import fold_file

Linker = Callable[[Campaign, Array, int], Links]  # of a campaign, its true labels and its fold
TUTORIAL_JET = "0738+313"


class Outcome(NamedTuple):
    """`labels` and `probability` go with the rows of the jet's table."""

    jet: SurveyJet
    labels: Array
    probability: Array
    found: Kinematics
    tracks: Table
    seconds: float

    def speeds(self) -> list[tuple[bool, bool]]:
        """For each published feature: whether its speed is found, and its track called robust."""
        matches = self.jet.matches(self.labels, self.tracks)
        return [
            (self.jet.has_speed(n, matches[n]["mu"]), matches[n]["robust"])
            if n in matches
            else (False, False)
            for n in self.jet.speeds
        ]


def outcome(jet: SurveyJet, fold: int, linker: Linker) -> Outcome:
    group = group_of(jet.table)
    start = time.process_time()
    links = linker(group.campaign, jet.feature[group.rows], fold)
    seconds = time.process_time() - start
    campaign, back = group.campaign.counted_from(links.origins), np.argsort(group.rows)
    measured = measure_tracks(campaign, links, 5, Distance())
    found = Kinematics(jet.name, "", Distance(), campaign, links, *measured)
    judge(found)
    labels, probability = links.labels[back], links.probability[back]
    return Outcome(jet, labels, probability, found, track_table([found]), seconds)


def held_out(
    campaign: Campaign, truth: Array, fold: int, cores: bool = False, **more: int
) -> Links:
    """Linked by the model that has not seen this fold, with the true `cores` or without."""
    if not fold_file(fold).exists():
        raise Skipped("the folds' models are absent: run python -m validation.track.train")
    given = np.where((truth == CORE) & cores, CORE, OPEN)
    return link(campaign, given, "auto", np.inf, load_model(fold_file(fold)), **more)


def by_trackpy(
    power: float, reach: float, memory: int, campaign: Campaign, truth: Array, _: int
) -> Links:
    """From the true cores. Distances are in units of their median, and raised to `power`."""
    import trackpy

    origins, knots = campaign.position[truth == CORE], truth != CORE
    place = campaign.counted_from(origins).position
    place = unit(place) * (np.abs(place) / typical(np.abs(place[knots]))) ** power
    rows = [own for every in campaign.epoch_rows() if len(own := every[knots[every]])]
    frames = (np.column_stack([place[own].real, place[own].imag]) for own in rows)
    labels = np.zeros(len(truth), int)
    linked = trackpy.link_iter(frames, reach, memory=memory, adaptive_stop=reach / 10)
    for own, (_, numbers) in zip(rows, linked, strict=True):
        labels[own] = np.array(numbers) + 1
    return Links(labels, np.ones(len(truth)), origins, np.zeros(len(origins)))


def _jets(bench: Bench) -> list[tuple[SurveyJet, int]]:
    real_map("")
    return [(jet, n % FOLDS) for n, jet in enumerate(survey(DATA))][:: bench.pick(1, 40)]


def _mean_f1(outcomes: Sequence[Outcome]) -> float:
    return float(np.mean([o.jet.f1(o.labels) for o in outcomes]))


def _row(name: str, outcomes: Sequence[Outcome], cores: bool = False) -> list[str]:
    right = np.concatenate([o.labels[o.jet.feature == CORE] == CORE for o in outcomes])
    found = [speed for o in outcomes for speed, _ in o.speeds()]
    cells = f"{_mean_f1(outcomes):.3f}", share(found), "given" if cores else share(right)
    return [name, *cells, f"{sum(o.seconds for o in outcomes):.1f}"]


def _trackpy_row(jets: list[tuple[SurveyJet, int]]) -> list[str]:
    """At the setting with the best F1 on a fifth of the jets."""
    try:
        import trackpy
    except ImportError:
        return ["trackpy is not installed", *"----"]
    trackpy.quiet()
    groups = [(jet, group_of(jet.table)) for jet, _ in jets[::FOLDS]]

    def merit(setting: tuple[float, float, int]) -> float:
        found = (by_trackpy(*setting, g.campaign, jet.feature[g.rows], 0) for jet, g in groups)
        pairs = zip(groups, found, strict=True)
        return sum(jet.f1(links.labels[np.argsort(g.rows)]) for (jet, g), links in pairs)

    best = max(product((1, 0.5, 0.3), (0.15, 0.2, 0.3, 0.45, 0.7), (0, 1, 3)), key=merit)
    name = "trackpy, on r^{:g} with a range of {:g} and a memory of {}".format(*best)
    return _row(name, [outcome(*jet, partial(by_trackpy, *best)) for jet in jets], True)


def _cores(outcomes: Sequence[Outcome]) -> str:
    wrong = {o.jet.name: o.labels[o.jet.feature == CORE] != CORE for o in outcomes}
    worst = sorted(wrong, key=lambda name: -wrong[name].sum())[:5]
    return (
        f"The core is the team's in every epoch of {sum(not w.any() for w in wrong.values())} of "
        f"the {len(wrong)} jets, and in {share([1 - w.mean() for w in wrong.values()])} of a jet's "
        f"epochs on average. Of the {sum(w.sum() for w in wrong.values())} epochs that differ, "
        f"most are in {', '.join(f'{name} ({wrong[name].sum()})' for name in worst)}."
    )


def _probabilities(outcomes: Sequence[Outcome]) -> str:
    said, right, published, pairs = [], [], [], []
    for o in outcomes:
        linked = o.labels > CORE
        said.append(o.probability[linked])
        right.append(in_right_track(o.jet.feature, o.labels)[linked])
        published.append(o.jet.published[linked])
        sure = linked & o.jet.published & (o.probability >= 0.9)
        first, second = np.nonzero(np.triu(o.labels[sure, None] == o.labels[sure], 1))
        pairs.append(o.jet.feature[sure][first] != o.jet.feature[sure][second])
    probability, correct, own = map(np.concatenate, (said, right, published))
    return "\n\n".join(
        [
            "All the components that are in a track:",
            calibration(probability, correct),
            "Only those of published features:",
            calibration(probability[own], correct[own]),
            "Of the pairs of these that share a track, both with 0.9 or more, "
            f"{share(np.concatenate(pairs))} are of two features.",
        ]
    )


def mojave(bench: Bench) -> str:
    jets = _jets(bench)
    ours = [outcome(*jet, held_out) for jet in jets]
    rows = [_row("**cetrack**", ours)]
    for name, linker in (
        ("cetrack", partial(held_out, cores=True)),
        ("cetrack with one hypothesis", partial(held_out, cores=True, beam=1)),
    ):
        rows.append(_row(name, [outcome(*jet, linker) for jet in jets], True))
    rows.append(_trackpy_row(jets))
    folds = [[o for o, jet in zip(ours, jets, strict=True) if jet[1] == n] for n in range(FOLDS)]
    found, robust = np.array([pair for o in ours for pair in o.speeds()]).T
    return "\n\n".join(
        [
            table(["", "mean F1", "speeds found", "cores", "CPU seconds to link"], rows),
            f"By fold, F1 is {', '.join(f'{_mean_f1(fold):.3f}' for fold in folds if fold)}. "
            f"The model takes {MODEL_FILE.stat().st_size // 1000} kB. {_cores(ours)}",
            f"Of the {len(found)} published features, **{share(robust)}** get a `robust` track, "
            f"and **{share(found[robust])}** of those tracks have the published speed. Of the "
            f"other features, {share(found[~robust])} do.",
            _probabilities(ours),
        ]
    )


def _plain_error(times: Array, places: Array) -> float:
    """Of the speed of a straight line, if the residuals are independent."""
    ahead = unit(np.polyfit(times - times[0], places, 1)[0])
    return float(np.sqrt(np.polyfit(times - times[0], (places / ahead).real, 1, cov=True)[1][0, 0]))


def _halves(jet: SurveyJet) -> list[tuple[float, float]]:
    """The change in speed between the halves of each feature, over our error and a plain one."""
    group, pulls = group_of(jet.table), []
    feature, used = jet.feature[group.rows], jet.used[group.rows]
    campaign = group.campaign.counted_from(group.campaign.position[feature == CORE])
    halves = {
        2 * number + index: campaign.take(rows)
        for number in jet.speeds
        for index, rows in enumerate(np.array_split(np.flatnonzero(used & (feature == number)), 2))
    }
    found = motions(halves, np.zeros(len(campaign.times)), 5)[0]
    for pair in ((n, n + 1) for n in found if n % 2 == 0 and n + 1 in found):
        fits = [found[n].fit for n in pair]
        change = abs(fits[0].terms[1]) - abs(fits[1].terms[1])
        ours = math.hypot(*(fit.error(0, unit(fit.terms[1])) for fit in fits))
        parts = [halves[n] for n in pair]
        plain = math.hypot(*(_plain_error(p.times[p.epoch], p.position) for p in parts))
        pulls.append((change / ours, change / plain))
    return pulls


def published_links(bench: Bench) -> str:
    """The team's own tracks, without the points that it left out, and with them."""
    rows = []
    for name, everything in ("the points that the team used", False), ("all points", True):
        found, ratios, plain = [], [], []
        for jet, _ in _jets(bench):
            given = jet.table.copy()
            kept = jet.used | (jet.feature == CORE) | everything
            given["track"] = labels = np.where(kept, jet.feature, UNLINKED)
            result = cetrack(given)
            tracks, components = result["tracks"], result["components"]
            places = np.array(components["offset_east"] + 1j * components["offset_north"])
            for track in tracks[np.isin(tracks["track"], list(jet.speeds))]:
                own, error = labels == track["track"], jet.speeds[track["track"]][1]
                found.append(jet.has_speed(track["track"], track["mu"]))
                ratios.append(track["mu_err"] / error)
                years = np.array(components["decimal_year"][own])
                plain.append(_plain_error(years, places[own]) / error)
        medians = (f"{np.median(values):.2f}" for values in (ratios, plain))
        rows.append([name, len(found), share(found), *medians])
    heading = "our error / theirs", "that of a plain straight line / theirs"
    pulls = np.array([pull for jet, _ in _jets(bench) for pull in _halves(jet)])
    ours, theirs = np.sqrt(np.mean(pulls**2, axis=0))
    return table(["", "features", "speeds found", *heading], rows) + (
        f"\n\nIn the {len(pulls)} features of ten or more epochs, the speeds of the first and "
        f"the second half differ by **{ours:.2f}** of our errors, rms, and by {theirs:.2f} of a "
        "plain line's. That includes any real acceleration."
    )


def realjet(bench: Bench) -> str:
    """The tutorial's, linked by the model that has not seen it."""
    real_map("")
    index, jet = next(found for found in enumerate(survey(DATA)) if found[1].name == TUTORIAL_JET)
    ours = outcome(jet, index % FOLDS, held_out)
    write_figure([ours.found], bench.figures / "mojave.png", "png")
    matches, rows = jet.matches(ours.labels, ours.tracks), []
    for feature, speed in jet.speeds.items():
        cells = ["cut into several", "", "", ""]
        if (track := matches.get(feature)) is not None:
            mu = with_error(Measured(track["mu"], track["mu_err"]))
            cells = [track["track"], track["nepochs"], mu, "yes" if track["robust"] else "no"]
        epochs = np.sum(jet.published & (jet.feature == feature))
        rows.append([feature, epochs, with_error(Measured(*speed)), *cells])
    heading = "epochs", "mu (mas/yr)"
    return table(["published feature", *heading, "our track", *heading, "`robust`"], rows)


EXPERIMENTS = [mojave, published_links, realjet]
