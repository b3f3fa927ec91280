"""cejet's own reasons to doubt a speed, beside those of `robust`.

    unconfirmed   the epochs' own fits, linked, have no likely track with its places and velocity
    doubtful_core a knot outshines the core in most epochs: a survey may then count from the knot
    core_jumps    it is measured from a core that leaves its place
    disputed      the data disagree with the user's rows
    confused, limited    it has that flag

A second seed mostly repeats a search's mistakes, and a second method seldom does.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cetasks.core.jet.solution import JetSolution
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import unit
from cetasks.core.track.jumps import core_jumps
from cetasks.core.track.motion import VELOCITY
from cetasks.measure.track.kinematics import Distance, Kinematics, Track, measure_tracks
from cetasks.measure.track.robust import ROBUST_EPOCHS, judge

# Two tracks agree if this share of the epochs lie within so many beams plus so many sizes, and the
# velocities within so many combined errors. Chosen on skies of the linker's training jets.
SHARED, NEAR_BEAMS, NEAR_SIZES, SAME_VELOCITY = 0.8, 0.15, 0.25, 2.0
LEAST_ERROR = 0.02  # of the speed: blends bias an epoch's own fit by this much, however bright
LIKELY = 0.9  # the mean probability of the links that confirm a track; alone, they would need more
FAR_BEAMS = 10.0  # from the usual core: no compact knot is looked for further out


def doubts(solution: JetSolution, jet: Kinematics, disputed: set[int]) -> dict[int, list[str]]:
    """By track number, as `judge` takes them. `disputed` are the numbers with that reason."""
    found, links = replace(solution.separate, times=jet.campaign.times), solution.links
    separate = Kinematics(
        "", "", Distance(), found, links, *measure_tracks(found, links, ROBUST_EPOCHS, Distance())
    )
    judge(separate)
    likely = [
        t for t in separate.tracks if links.probability[links.labels == t.label].mean() >= LIKELY
    ]
    reasons, away = {}, jumps(solution, jet)
    for track in jet.tracks:
        # The joint fit resolves blends, and a motion that is inward in both is a reason of its own.
        excused = {"doubtful_links", "blended"} | ({"inward"} & set(track.flags))
        others = (other for other in likely if excused.issuperset(other.doubts))
        confirmed = any(agree(track, other, solution.objective.beam) for other in others)
        tests = {
            "unconfirmed": track.motion and not confirmed,
            "doubtful_core": 2 * solution.outshone.sum() > len(away),
            "core_jumps": away[track.seen.epoch].any(),
            "disputed": track.label in disputed,
        }
        reasons[track.label] = [word for word, holds in tests.items() if holds]
        reasons[track.label] += [flag for flag in track.flags if flag in ("confused", "limited")]
    return reasons


def agree(track: Track, other: Track, beam: float) -> bool:
    """Whether `other` has most of the track's places, and its velocity."""
    if not (track.motion and other.motion):
        return False
    _, ours, theirs = np.intersect1d(track.seen.epoch, other.seen.epoch, return_indices=True)
    apart = np.abs(track.seen.position[ours] - other.seen.position[theirs])
    near = np.sum(apart < NEAR_BEAMS * beam + NEAR_SIZES * track.seen.size.mean())
    fits = track.motion.fit, other.motion.fit
    change = fits[0].terms[VELOCITY] - fits[1].terms[VELOCITY]
    errors = [fit.error(0, unit(change)) for fit in fits]
    error = math.hypot(*errors, LEAST_ERROR * abs(fits[0].terms[VELOCITY]))
    return bool(near >= SHARED * len(track.seen) and abs(change) <= SAME_VELOCITY * error)


def jumps(solution: JetSolution, jet: Kinematics) -> Array:
    """In which epochs something else seems to have been taken for the core.

    Besides `core_jumps`, that is where it lies far from its usual place and has no knots with it.
    """
    origins, objective = jet.links.origins, solution.objective
    if objective.aligned:
        return np.zeros(len(origins), bool)
    near = np.abs(origins[:, None] - origins) < FAR_BEAMS * objective.beam
    usual, knots = near[near.sum(axis=1).argmax()], solution.shines[:, 1:]
    alone = ~usual & ~np.any(knots & knots[usual].any(axis=0), axis=1)
    return alone | core_jumps(jet.campaign, origins)
