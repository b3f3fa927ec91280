"""How often a core that is missing from a table is noticed, and a whole table wrongly suspected."""

from __future__ import annotations

import numpy as np

from cetasks.core.track.campaign import CORE, OPEN
from cetasks.core.track.jumps import core_jumps
from cetasks.core.track.link import find_cores
from cetasks.core.track.network import load_model
from cetasks.inputs.track.conventions import why_no_core
from cetasks.measure.track.kinematics import Distance, Kinematics
from cetasks.measure.track.warnings import about_cores
from validation.bench import Bench, share, table
from validation.track.examples import group_of
from validation.track.mojave import SurveyJet
from validation.track.survey import survey_jets

CASES = {"as published": 1, "no core in the last third": 2 / 3, "knots alone, from the core": 0}


def _noticed(jet: SurveyJet, kept: float) -> tuple[bool, bool]:
    """Whether any warning is about the core, and whether it jumps. `kept` of the epochs have it."""
    group = group_of(jet.table)
    campaign, is_core = group.campaign, jet.feature[group.rows] == CORE
    if not kept:
        campaign = campaign.counted_from(campaign.position[is_core])
    rows = np.flatnonzero(~is_core | (campaign.epoch < int(kept * len(campaign.times))))
    campaign, labels = campaign.take(rows).without_empty_epochs(), np.full(len(rows), OPEN)
    links = find_cores(campaign, labels, "auto", load_model().cores)
    found = Kinematics("", "", Distance(), campaign.counted_from(links.origins), links, [], 0)
    warned = about_cores(found, [""] * len(campaign.times), np.isfinite(campaign.times))
    jumps = core_jumps(found.campaign, links.origins).any()
    return bool(warned or why_no_core(campaign, labels)), bool(jumps)


def missing_cores(bench: Bench) -> str:
    sets, rows = (survey_jets(bench), survey_jets(bench, True)), []
    for name, kept in CASES.items():
        noticed = (np.array([_noticed(jet, kept) for jet in jets]).T for jets in sets)
        rows.append([name, *(share(column) for columns in noticed for column in columns)])
    return table(["", "training jets: warned", "jumps", "test jets: warned", "jumps"], rows)


EXPERIMENTS = [missing_cores]
