"""A moving model of a jet as kinematics: each knot's track, and its motion about its middle."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import Campaign
from cetasks.core.track.link import Links
from cetasks.core.track.motion import SIGNIFICANT, VELOCITY, Motion, Polynomial, unit
from cetasks.core.jet.model import PLACE
from cetasks.core.jet.solution import JetSolution
from cetasks.measure.track.kinematics import Distance, Kinematics, Track, describe_motion
from cetasks.measure.track.robust import judge

EAST_NORTH = np.array([1, 1j])  # turns a pair into east + i north
AT_LIMIT = 0.99  # of maxspeed: a knot so fast is held there
DISPUTED = 0.5  # the probability that the figure gives the components of an ambiguous track


def track_labels(solution: JetSolution) -> Array:
    """Each component's track number: 0 for the core, and -1 for a knot that never shines.

    The user's numbers stay. The others follow them, oldest first: by first epoch, then outermost.
    """
    jet, first = solution.jet, solution.shines.argmax(axis=0)
    labels = np.where(jet.labels > 0, jet.labels, -1)
    distance = np.hypot(*jet.on_paths[first, np.arange(len(first))].T)
    labels[0] = 0
    for knot in np.lexsort((-distance, first)):
        if labels[knot] < 0 and solution.shines[:, knot].any():
            labels[knot] = labels.max() + 1
    return labels


def component_order(solution: JetSolution) -> tuple[Array, Array]:
    """The epoch and the index of each component that shines, by epoch and then by track."""
    order = np.argsort(track_labels(solution))
    epoch, rank = np.nonzero(solution.shines[:, order])
    return epoch, order[rank]


def kinematics(
    solution: JetSolution, years: Array, fewest: int, distance: Distance, source: str, band: str
) -> Kinematics:
    """`years` (epochs,) are the dates. A knot gets a motion if it shines on `fewest` of them."""
    freed, labels = solution.freed, track_labels(solution)
    epoch, index = chosen = component_order(solution)
    places = freed.placed[..., PLACE] @ EAST_NORTH
    cores = freed.sources[:, 0, PLACE] + [data.centre for data in solution.objective.data]
    measured = (places - places[:, :1]), freed.flux, freed.sizes, solution.place_errors
    campaign = Campaign(years, epoch, *(values[chosen] for values in measured))
    tracks = []
    for knot in sorted(set(index.tolist()) - {0}, key=labels.__getitem__):
        track = Track(int(labels[knot]), campaign.take(np.flatnonzero(index == knot)), None)
        if len(np.unique(track.times)) < fewest:
            track.flags.append("short")
        else:
            _describe(track, solution, knot, distance)
        tracks.append(track)
    ambiguous = {track.label for track in tracks if "ambiguous" in track.flags}
    probability = np.where(np.isin(labels[index], list(ambiguous)), DISPUTED, 1.0)
    links = Links(labels[index], probability, cores @ EAST_NORTH, solution.place_errors[:, 0])
    core_error = solution.objective.wander.core * solution.objective.beam
    jet = Kinematics(source, band, distance, campaign, links, tracks, core_error)
    own = {t.label: sorted({"confused", "limited"} & set(t.flags)) for t in tracks}
    judge(jet, {label: words + ["strays"] * bool(solution.strays) for label, words in own.items()})
    return jet


def _describe(track: Track, solution: JetSolution, knot: int, distance: Distance) -> None:
    jet, times = solution.jet, solution.jet.times[track.seen.epoch]
    middle, dispute = (times[0] + times[-1]) / 2, solution.disputes[knot]
    fit = about_middle(jet.paths[knot], solution.covariances[knot], dispute, middle)
    if not jet.curved[knot]:
        fit = Polynomial(fit.terms[:2], fit.covariances[:, :2, :2], fit.outwards)
    left = track.seen.position - fit.at(times - middle)
    scatter = np.sqrt(np.sum(np.abs(left) ** 2) / (2 * max(len(left) - len(fit.terms), 1)))
    curved = fit if jet.curved[knot] else None
    track.motion = Motion(float(track.times[[0, -1]].mean()), fit, curved, float(scatter))
    describe_motion(track, track.motion, distance)
    own = fit.covariances[:, VELOCITY, VELOCITY].sum() - dispute.trace()
    if dispute.trace() > SIGNIFICANT**2 * own / 2:
        track.flags.append("ambiguous")
    track.flags += ["confused"] * bool(solution.confused[knot])
    held = np.hypot(*jet.paths[knot, VELOCITY]) > AT_LIMIT * solution.objective.fastest
    track.flags += ["limited"] * bool(held)


def about_middle(path: Array, covariance: Array, dispute: Array, middle: float) -> Polynomial:
    """A path (3, 2) with its covariance (3, 2, 3, 2), counted from the time `middle`.

    `dispute` (2, 2) is added to the covariance of the velocity.
    """
    shift = np.array([[1, middle, middle**2 / 2], [0, 1, middle], [0, 0, 1]])
    terms = shift @ path @ EAST_NORTH
    outwards = unit(terms[0])
    axes = np.array([[outwards.real, outwards.imag], [-outwards.imag, outwards.real]])
    matrices = np.einsum("ia,sx,axby,sy,jb->sij", shift, axes, covariance, axes, shift)
    matrices[:, VELOCITY, VELOCITY] += np.einsum("sx,xy,sy->s", axes, dispute, axes)
    return Polynomial(terms, matrices, outwards)
