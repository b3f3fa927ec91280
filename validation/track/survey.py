"""cetrack as it ships, on MOJAVE jets that it has not seen, with trackpy beside it."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from cetasks import cetrack
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED, Campaign, typical, unit
from cetasks.core.track.hypotheses import BEAM
from cetasks.core.track.link import link
from cetasks.core.track.motion import motions
from validation.bench import DATA, Bench, Skipped, share, table
from validation.track.examples import group_of
from validation.track.mojave import SurveyJet, survey
from validation.track.scores import calibration, in_right_track

Linker = Callable[[Campaign, Array], Array]  # the labels, from a campaign and its true ones


class Outcome(NamedTuple):
    """`labels` and `probability` go with the rows of the jet's table."""

    jet: SurveyJet
    labels: Array
    probability: Array
    warnings: list[str]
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


def outcome(jet: SurveyJet, linker: Linker | None = None) -> Outcome:
    """The default call, or one that is given the labels of another `linker`."""
    given, start = jet.table.copy(), time.process_time()
    if linker:
        group = group_of(given)
        given["track"] = linker(group.campaign, jet.feature[group.rows])[np.argsort(group.rows)]
    result = cetrack(given)
    labels, probability = (np.array(result["components"][n]) for n in ("track", "link_probability"))
    seconds = time.process_time() - start
    return Outcome(jet, labels, probability, result["warnings"], result["tracks"], seconds)


def from_true_cores(campaign: Campaign, truth: Array, beam: int) -> Array:
    return link(campaign, np.where(truth == CORE, CORE, OPEN), "auto", np.inf, None, beam).labels


def by_trackpy(power: float, reach: float, memory: int, campaign: Campaign, truth: Array) -> Array:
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
    return labels


def survey_jets(bench: Bench, test: bool = False) -> list[SurveyJet]:
    try:
        return survey(DATA, test)[:: bench.pick(1, 40)]
    except FileNotFoundError as error:
        raise Skipped(f"{error.filename} is absent") from None


def _mean_f1(outcomes: Sequence[Outcome]) -> float:
    return float(np.mean([o.jet.f1(o.labels) for o in outcomes]))


def _row(name: str, outcomes: Sequence[Outcome], cores: bool = False) -> list[str]:
    right = np.concatenate([o.labels[o.jet.feature == CORE] == CORE for o in outcomes])
    found = [speed for o in outcomes for speed, _ in o.speeds()]
    cells = f"{_mean_f1(outcomes):.3f}", share(found), "given" if cores else share(right)
    return [name, *cells, f"{sum(o.seconds for o in outcomes):.1f}"]


def _trackpy_row(jets: list[SurveyJet], training: list[SurveyJet]) -> list[str]:
    """At the setting with the best F1 on a fifth of the `training` jets."""
    try:
        import trackpy
    except ImportError:
        return ["trackpy is not installed", *"----"]
    trackpy.quiet()
    groups = [(jet, group_of(jet.table)) for jet in training[::5]]

    def merit(setting: tuple[float, float, int]) -> float:
        found = (by_trackpy(*setting, g.campaign, jet.feature[g.rows]) for jet, g in groups)
        pairs = zip(groups, found, strict=True)
        return sum(jet.f1(labels[np.argsort(g.rows)]) for (jet, g), labels in pairs)

    best = max(product((1, 0.5, 0.3), (0.15, 0.2, 0.3, 0.45, 0.7), (0, 1, 3)), key=merit)
    name = "trackpy, on r^{:g} with a range of {:g} and a memory of {}".format(*best)
    return _row(name, [outcome(jet, partial(by_trackpy, *best)) for jet in jets], True)


def _probabilities(outcomes: Sequence[Outcome]) -> str:
    said = [o.probability[o.labels > CORE] for o in outcomes]
    right = [in_right_track(o.jet.feature, o.labels)[o.labels > CORE] for o in outcomes]
    return calibration(np.concatenate(said), np.concatenate(right))


def mojave(bench: Bench) -> str:
    jets, training = survey_jets(bench, True), survey_jets(bench)
    ours = list(map(outcome, jets))
    rows = [_row(f"**cetrack, {len(jets)} test jets**", ours)]
    for name, beam in ("the same", BEAM), ("with one hypothesis", 1):
        linker = partial(from_true_cores, beam=beam)
        rows.append(_row(name, [outcome(jet, linker) for jet in jets], True))
    rows.append(_trackpy_row(jets, training))
    rows.append(_row(f"cetrack, {len(training)} training jets", list(map(outcome, training))))
    found, robust = np.array([pair for o in ours for pair in o.speeds()]).T
    kinds = Counter(
        ((o.labels[o.jet.feature == CORE] == CORE).all(), any("core" in w for w in o.warnings))
        for o in ours
    )
    return "\n\n".join(
        [
            table(["", "mean F1", "speeds found", "cores", "CPU seconds"], rows),
            f"Of the test jets' {len(found)} published features, **{share(robust)}** get a "
            f"`robust` track, and **{share(found[robust])}** of those tracks have the published "
            f"speed. Of the other features, {share(found[~robust])} do. A warning questions the "
            f"core in {kinds[False, True]} of the {kinds[False, True] + kinds[False, False]} jets "
            f"where it is ever not the team's, and in {kinds[True, True]} of the others.",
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
        for jet in survey_jets(bench):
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
    pulls = np.array([pull for jet in survey_jets(bench) for pull in _halves(jet)])
    ours, theirs = np.sqrt(np.mean(pulls**2, axis=0))
    return table(["", "features", "speeds found", *heading], rows) + (
        f"\n\nIn the {len(pulls)} features of ten or more epochs, the speeds of the first and "
        f"the second half differ by **{ours:.2f}** of our errors, rms, and by {theirs:.2f} of a "
        "plain line's. That includes any real acceleration."
    )


EXPERIMENTS = [mojave, published_links]
