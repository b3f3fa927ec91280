"""A result of cetrack against the truth."""

from __future__ import annotations

import time
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cetasks import cetrack
from cetasks.core.model.gaussians import Array
from validation.bench import share, table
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


def in_right_track(truth: Array, found: Array) -> Array:
    """Whether each component is of the knot that most of its track is of."""
    right = np.zeros(len(truth), bool)
    for label in np.unique(found):
        own = found == label
        right[own] = truth[own] == np.bincount(truth[own] + 1).argmax() - 1
    return right & (truth > 0)


def calibration(probability: Array, right: Array) -> str:
    """A table of the share that is right, in four bins of probability."""
    rows = []
    for low, high in pairwise((0, 0.7, 0.9, 0.99, 1)):
        if (inside := (probability > low) & (probability <= high)).any():
            shares = share(probability[inside]), share(right[inside])
            rows.append([f"{low} to {high}", inside.sum(), *shares])
    return table(["`link_probability`", "links", "mean", "in the right track"], rows)


def scored(campaign: Simulated, **arguments: Any) -> Score:
    start = time.process_time()
    result = cetrack(campaign.table, **arguments)
    return score_of(result, campaign, time.process_time() - start)


def score_of(result: dict[str, Any], campaign: Simulated, seconds: float = 0.0) -> Score:
    truth, found = campaign.truth, np.array(result["components"]["track"])
    pulls, blended, ejection_pulls = [], [], []
    for track in result["tracks"]:
        own = found == track["track"]
        label = int(np.bincount(truth[own] + 1).argmax()) - 1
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
        in_right_track(truth, found)[found > 0],
        any("rival" in warning for warning in result["warnings"]),
        seconds,
    )
