"""The jets that the linker learns from: MOJAVE's, altered copies of them, and simulated ones."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, Campaign
from cetasks.inputs.track.catalogue import read_catalogue
from cetasks.inputs.track.groups import Group, groups
from validation.track.campaigns import REGIMES, USUAL, Simulated, simulate
from validation.track.mojave import SurveyJet
from validation.track.plain import simulate_plain

FIRST_SEED = 10_000  # the benchmarks, the tests and the tutorial use lower ones
# Weights in the fit, against a published feature of a real jet with 80 components. Round numbers.
UNPUBLISHED, ALTERED, SIMULATED = 0.5, 0.5, 0.3
CORE_MISSING = 0.02  # the share of epochs that lose their core; chosen, not measured
NOISES = "wander", "flux_noise", "size_noise", "jitter", "missing", "spurious"


class Example(NamedTuple):
    """A jet, with the true label of each component and its weight in the fit."""

    campaign: Campaign
    truth: Array
    weight: Array

    def take(self, rows: Array) -> Example:
        campaign = self.campaign.take(rows).without_empty_epochs()
        return Example(campaign, self.truth[rows], self.weight[rows])


def group_of(table: Table) -> Group:
    """The table of one jet, as cetrack reads it."""
    return groups(read_catalogue([table]))[0][0]


def real_example(jet: SurveyJet) -> Example:
    """A component of a large jet counts for less, so that a few such jets do not rule the fit."""
    group = group_of(jet.table)
    weight = np.where(jet.published | (jet.feature == CORE), 1, UNPUBLISHED)[group.rows]
    weight *= np.sqrt(80 / max(len(weight), 40))
    return Example(group.campaign, jet.feature[group.rows], weight)


def thinned(example: Example, rng: np.random.Generator) -> Example:
    """The same jet, observed less often or for a shorter time."""
    count = len(example.campaign.times)
    wanted = max(round(count * rng.uniform(0.4, 0.8)), min(count, 4))
    pool = rng.integers(wanted, count + 1)
    epochs = rng.integers(count - pool + 1) + rng.permutation(pool)[:wanted]
    part = example.take(np.flatnonzero(np.isin(example.campaign.epoch, epochs)))
    return part._replace(weight=ALTERED * part.weight)


def with_harder_core(example: Example, rng: np.random.Generator) -> Example:
    """The core is dimmed, and one jet in ten gets a counter-jet: the survey has few of either."""
    campaign, truth, weight = example
    campaign = campaign.counted_from(campaign.position[truth == CORE])
    features = rng.lognormal(0, 0.3, truth.max() + 2)
    features[CORE] = rng.lognormal(-0.5, 0.5)
    campaign = replace(campaign, flux=campaign.flux * features[truth])
    mirrored = (rng.random() < 0.1) & (truth > 0) & (rng.random(len(features)) < 0.6)[truth]
    rows = np.repeat(np.arange(len(truth)), 1 + mirrored)
    is_copy, campaign = np.r_[False, np.diff(rows) == 0], campaign.take(rows)
    turn = -rng.uniform(0.5, 1) * np.exp(1j * rng.normal(0, 0.1))
    dimming = rng.uniform(0.1, 0.7) * rng.lognormal(0, 0.4, len(rows))
    campaign = replace(
        campaign,
        position=campaign.position * np.where(is_copy, turn, 1),
        flux=campaign.flux * np.where(is_copy, dimming, 1),
        size=campaign.size * np.where(is_copy, rng.lognormal(0, 0.3, len(rows)), 1),
    )
    return Example(campaign, truth[rows], weight[rows])


def without_some_cores(example: Example, rng: np.random.Generator) -> Example:
    """So that the networks learn to tell when the core was not fitted."""
    kept = (example.truth != CORE) | (rng.random(len(example.truth)) > CORE_MISSING)
    return example.take(np.flatnonzero(kept))


def scant(example: Example, rng: np.random.Generator) -> Example:
    """One to three epochs, or a jet whose fainter knots were not fitted: the survey has neither."""
    campaign = example.campaign
    if rng.random() < 2 / 3:
        kept = np.isin(campaign.epoch, rng.choice(len(campaign.times), rng.integers(1, 4)))
        return example.take(np.flatnonzero(kept))
    limits = np.quantile(campaign.flux, 0.7) * rng.lognormal(0, 1, len(campaign.times))
    kept = (example.truth == CORE) | (campaign.flux > limits[campaign.epoch])
    return thinned(example.take(np.flatnonzero(kept)), rng)


def simulated_example(index: int) -> Example:
    jet = _drawn(FIRST_SEED + index)
    group = group_of(jet.table)
    return Example(group.campaign, jet.truth[group.rows], np.full(len(group.rows), SIMULATED))


def _drawn(seed: int) -> Simulated:
    """From either simulator, with its settings drawn at random."""
    rng = np.random.default_rng(seed)
    epochs = int(rng.integers(6, 27))
    if seed % 8 < 3:
        return simulate_plain(seed, epochs, epochs * rng.uniform(0.18, 0.35), rng.uniform(0.7, 1.4))
    regime = list(REGIMES.values())[rng.integers(len(REGIMES))] if seed % 8 > 4 else USUAL
    if seed % 8 == 3:
        regime, epochs = REGIMES["stroboscopic"], epochs // 3 + 5
    years = regime.years / regime.epochs * epochs * rng.lognormal(0, 0.25)
    regime = replace(regime, epochs=epochs, years=years)
    if rng.random() < 0.4:  # a quieter jet, with fewer knots
        quiet, births = rng.uniform(0.05, 1), regime.births * rng.uniform(0.4, 1)
        noises = {name: quiet * getattr(regime, name) for name in NOISES}
        regime = replace(regime, standing=int(rng.integers(2)), births=births, **noises)
    return simulate(regime, seed)
