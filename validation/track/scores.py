"""A result of cetrack against the truth."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from cetasks import cetrack
from cetasks.core.model.gaussians import Array
from validation.track.campaigns import Simulated, pair_f1


@dataclass(frozen=True)
class Score:
    """A track stands for the feature that most of its components belong to."""

    f1: float
    cores: Array  # whether it is right, in each epoch
    pulls: Array  # error over quoted error, of every speed of a moving knot
    blended: Array  # whether each of those tracks is flagged so
    ejection_pulls: Array
    probability: Array  # of each component in a track
    right: Array  # whether that is the track of its feature
    warned: bool
    seconds: float


def scored(campaign: Simulated, **arguments: Any) -> Score:
    start = time.process_time()
    result = cetrack(campaign.table, **arguments)
    return score_of(result, campaign, time.process_time() - start)


def score_of(result: dict[str, Any], campaign: Simulated, seconds: float = 0.0) -> Score:
    truth, found = campaign.truth, np.array(result["components"]["track"])
    right, pulls, blended, ejection_pulls = np.zeros(len(truth), bool), [], [], []
    for track in result["tracks"]:
        own = found == track["track"]
        label = int(np.bincount(truth[own] + 1).argmax()) - 1
        right[own] = (truth[own] == label) & (label > 0)
        if label > 0 and np.isfinite(track["mu"]) and campaign.features[label - 1].speed:
            pulls.append(
                (track["mu"] - campaign.proper_motion(label, track["t_mid"])) / track["mu_err"]
            )
            blended.append("blended" in track["flags"])
            if np.isfinite(track["t0"]):
                ejection_pulls.append(
                    (track["t0"] - campaign.features[label - 1].born) / track["t0_err"]
                )
    return Score(
        pair_f1(truth, found),
        found[truth == 0] == 0,
        np.array(pulls),
        np.array(blended, bool),
        np.array(ejection_pulls),
        np.array(result["components"]["link_probability"])[found > 0],
        right[found > 0],
        any("rival" in warning for warning in result["warnings"]),
        seconds,
    )
