"""Which Gaussians overlap, and which are too alike to be told apart.

The measure is the correlation of two profiles g and h, sum(g h) / sqrt(sum(g^2) sum(h^2)). For two
points it is 0.71 at half a beam (FWHM), 0.25 at one beam and 0.004 at two.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, squared_distance

COINCIDENT = 0.998  # points 0.04 beams apart: telling them apart would raise the errors 16 times
SAME_SOURCE = 0.7  # points half a beam apart
POSITION_SIGMAS = 3.0  # a detection of this signal-to-noise ratio is uncertain by about a beam


def overlap(offsets: Array, first: Array, second: Array) -> Array:
    """The correlation of Gaussians `offsets` (..., 2) apart, with covariances (..., 2, 2)."""
    both, det = first + second, np.linalg.det
    distance = squared_distance(offsets[..., 0], offsets[..., 1], both)
    return 2 * (det(first) * det(second)) ** 0.25 / np.sqrt(det(both)) * np.exp(-distance / 2)


def in_widths(offsets: Array, covariance: Array) -> Array:
    """The lengths of `offsets` (n, 2), each over a Gaussian's FWHM in its direction."""
    return np.sqrt(squared_distance(offsets[:, 0], offsets[:, 1], covariance)) / FWHM_PER_SIGMA


def close_pairs(places: Array, radii: Array) -> tuple[Array, Array]:
    """Indices i and j of all pairs in which place j lies within the radius of place i, i != j."""
    found = cKDTree(places).query_ball_point(places, radii)
    first = np.repeat(np.arange(len(places)), [len(near) for near in found])
    second = np.concatenate([[], *found]).astype(int)
    return first[first != second], second[first != second]


def members_of(count: int, first: Array, second: Array) -> list[Array]:
    """The groups, as rising indices, into which links from `first` to `second` join `count`."""
    links = coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    labels = connected_components(links, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if count else []


def halved(members: Array, places: Array, most: int) -> list[Array]:
    """A group cut across its longest side, again and again, into parts of at most `most`."""
    if len(members) <= most:
        return [members]
    along = places[members, np.ptp(places[members], axis=0).argmax()]
    halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
    return [part for half in halves for part in halved(np.sort(half), places, most)]


def nearest_first(count: int, first: Array, second: Array, most: int) -> list[Array]:
    """As `members_of`, taking the links in order and skipping any that would join over `most`."""
    groups = [[index] for index in range(count)]
    for one, other in zip(first.tolist(), second.tolist(), strict=True):
        if groups[one] is not groups[other] and len(joined := groups[one] + groups[other]) <= most:
            for index in joined:
                groups[index] = joined
    return [np.sort(group) for index, group in enumerate(groups) if index == min(group)]


def first_of_coincident(count: int, first: Array, second: Array, overlaps: Array) -> Array:
    """For each of `count` sources, the first that coincides with it; usually itself."""
    leaders, same = np.arange(count), overlaps > COINCIDENT
    for members in members_of(count, first[same], second[same]) if same.any() else []:
        leaders[members] = members[0]
    return leaders


def match_detections(
    places: Array, bases: Array, shapes: Array, beams: Array, sigmas: Array
) -> Array:
    """For each of n detections in different planes, the index of the one that stands for it.

    `places` (n, 3) are points on a sphere, in arcseconds, and `bases` (n, 2, 3) the unit vectors
    east and north there. `shapes` and `beams` (n, 2, 2) are covariances, and `sigmas` (n,) the
    signal-to-noise ratios. The sharpest maps choose first, so that a blend in a coarse one joins
    one of its parts and does not swallow both.
    """
    seen = shapes + beams
    areas = np.sqrt(np.linalg.det(beams))
    order = np.lexsort((-sigmas, np.floor(np.log2(areas / areas.min()))))
    tree, leaders = cKDTree(places), np.full(len(places), -1)
    for index in order:
        near = np.array(tree.query_ball_point(places[index], 4 * np.sqrt(np.trace(seen[index]))))
        near = near[leaders[near] == near]
        offsets = (places[near] - places[index]) @ bases[index].T
        alike = overlap(offsets, seen[index], shapes[near] + beams[index])
        needed = SAME_SOURCE * np.exp(-((POSITION_SIGMAS / max(sigmas[index], 4)) ** 2))
        leaders[index] = near[alike.argmax()] if alike.max(initial=0) > needed else index
    return leaders
