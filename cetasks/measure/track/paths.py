"""A moving model of a jet as kinematics: each knot's track, and its motion about its middle."""

from __future__ import annotations

import numpy as np

from cetasks.core.jet.model import ORIGIN, PLACE
from cetasks.core.jet.solution import JetSolution
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import UNLINKED, Campaign
from cetasks.core.track.link import Links
from cetasks.core.track.motion import VELOCITY, Motion, Polynomial, unit
from cetasks.measure.track.agreement import doubts
from cetasks.measure.track.kinematics import Distance, Kinematics, Track, describe_motion
from cetasks.measure.track.robust import judge

EAST_NORTH = np.array([1, 1j])  # turns a pair into east + i north
AT_LIMIT = 0.99  # of maxspeed: a knot so fast is held there


def track_labels(solution: JetSolution) -> Array:
    """Each component's track number: 0 for the core, and -1 for one that is in no track.

    The user's numbers stay. The others follow them, oldest first: by first epoch, then outermost.
    """
    jet, first = solution.jet, solution.shines.argmax(axis=0)
    unlinked = np.isin(jet.labels, list(solution.objective.edits.unlinked))
    labels = np.where((jet.labels > 0) & ~unlinked, jet.labels, UNLINKED)
    distance = np.hypot(*jet.on_paths[first, np.arange(len(first))].T)
    labels[0] = 0
    for knot in np.lexsort((-distance, first)):
        if jet.labels[knot] < 0 and solution.shines[:, knot].any():
            labels[knot] = labels.max() + 1
    return labels


def component_order(solution: JetSolution) -> tuple[Array, Array]:
    """The epoch and the index of each component that shines, by epoch and then by track."""
    labels = track_labels(solution)
    order = np.lexsort((labels, labels == UNLINKED))
    epoch, rank = np.nonzero(solution.shines[:, order])
    return epoch, order[rank]


def kinematics(
    solution: JetSolution, years: Array, fewest: int, distance: Distance, source: str, band: str
) -> Kinematics:
    """`years` (epochs,) are the dates. A knot gets a motion if it shines on `fewest` of them."""
    freed, labels = solution.freed, track_labels(solution)
    epoch, index = chosen = component_order(solution)
    places = freed.placed[..., PLACE] @ EAST_NORTH
    cores = places[:, :1] * (not solution.objective.aligned)
    origins = (
        freed.frames[:, ORIGIN] + [data.centre for data in solution.objective.data]
    ) @ EAST_NORTH
    # A row of the user's is reported even if it has no flux, and a centroid needs some.
    measured = places - cores, np.maximum(freed.flux, 1e-12), freed.sizes, solution.place_errors
    campaign = Campaign(years, epoch, *(values[chosen] for values in measured))
    tracks = []
    for knot in sorted(set(index[labels[index] > 0].tolist()), key=labels.__getitem__):
        track = Track(int(labels[knot]), campaign.take(np.flatnonzero(index == knot)), None)
        if len(np.unique(track.times)) < fewest:
            track.flags.append("short")
        else:
            _describe(track, solution, knot, distance)
        tracks.append(track)
    core_errors = solution.place_errors[:, 0] * (not solution.objective.aligned)
    links = Links(labels[index], np.ones(len(index)), origins + cores[:, 0], core_errors)
    core_error = solution.objective.wander.core * solution.objective.beam
    jet = Kinematics(source, band, distance, campaign, links, tracks, core_error)
    judge(jet, doubts(solution, jet, set(labels[solution.disputed.any(axis=0)].tolist())))
    return jet


def _describe(track: Track, solution: JetSolution, knot: int, distance: Distance) -> None:
    jet, times = solution.jet, solution.jet.times[track.seen.epoch]
    middle = (times[0] + times[-1]) / 2
    fit = about_middle(jet.paths[knot], solution.covariances[knot], middle)
    if not jet.curved[knot]:
        fit = Polynomial(fit.terms[:2], fit.covariances[:, :2, :2], fit.outwards)
    left = track.seen.position - fit.at(times - middle)
    scatter = np.sqrt(np.sum(np.abs(left) ** 2) / (2 * max(len(left) - len(fit.terms), 1)))
    curved = fit if jet.curved[knot] else None
    track.motion = Motion(float(track.times[[0, -1]].mean()), fit, curved, float(scatter))
    describe_motion(track, track.motion, distance)
    track.flags += ["ambiguous"] * bool(solution.links.rival)
    track.flags += ["confused"] * bool(solution.confused[knot])
    held = np.hypot(*jet.paths[knot, VELOCITY]) > AT_LIMIT * solution.objective.fastest
    track.flags += ["limited"] * bool(held)


def about_middle(path: Array, covariance: Array, middle: float) -> Polynomial:
    """A path (3, 2) with its covariance (3, 2, 3, 2), counted from the time `middle`."""
    shift = np.array([[1, middle, middle**2 / 2], [0, 1, middle], [0, 0, 1]])
    terms = shift @ path @ EAST_NORTH
    outwards = unit(terms[0])
    axes = np.array([[outwards.real, outwards.imag], [-outwards.imag, outwards.real]])
    matrices = np.einsum("ia,sx,axby,sy,jb->sij", shift, axes, covariance, axes, shift)
    return Polynomial(terms, matrices, outwards)
