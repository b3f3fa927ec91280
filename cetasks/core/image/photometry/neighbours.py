"""Sources that are not in the list, and that would leak into a target's flux.

A neighbour is a peak of its own in the map. What a target leaves because it is resolved, or a
little off its place, makes no such peak, and so is never fitted as a second source.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from cetasks.core.image.fitting.point import NOT_THE_BEAM
from cetasks.core.image.photometry import joint
from cetasks.core.image.photometry.matching import in_widths
from cetasks.core.image.photometry.stamp import Stamp
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, window_between

# These were chosen, not measured.
PEAK_SIGMAS = 5.0
NEAREST = 0.7  # of a target's FWHM: a nearer peak is the target's own
DIP_SIGMAS = 3.0  # by which the map must fall between a peak and a target
LEAK_SIGMAS, LEAK_SHARE = 0.3, 0.005  # of the noise and of the target: less does not matter
EXTENT = 3.0  # times the beam's covariance: a neighbour is allowed to be this wide when sought
PLAY = 0.4  # beams that it may move from its peak
MOST_EACH = 4  # for one target; more are an extended source, which is flagged instead


def find_neighbours(
    sigmas: Array, centres: Array, seen: Array, beam: Array, keep_out: Array | None
) -> Array:
    """The pixels (n, 2) of unlisted peaks in a plane of `sigmas`, where emission is positive.

    The targets have `centres` (k, 2) and the covariances `seen` (k, 2, 2) through the `beam`.
    If they have yet to be fitted, anything within the FWHM of `keep_out` (2, 2) may be theirs, and
    so may a bump on a plateau.
    """
    padded = np.pad(sigmas, 1)
    x, y = np.nonzero(padded > PEAK_SIGMAS)
    for dx, dy in (1, 0), (-1, 0), (0, 1), (0, -1):
        top = padded[x, y] >= padded[x + dx, y + dy]
        x, y = x[top], y[top]
    peaks, half = np.column_stack([x, y]) - 1, FWHM_PER_SIGMA / 2 * np.sqrt(beam.diagonal())
    if not len(peaks):
        return peaks
    peaks = peaks[np.argsort(-padded[x, y], kind="stable")]
    reach = 5 * np.sqrt(np.trace(seen + EXTENT * beam, axis1=1, axis2=2).max())
    under = sigmas[tuple(np.clip(centres.round().astype(int), 0, np.array(sigmas.shape) - 1).T)]
    found, counts = list[Array](), np.zeros(len(centres), int)
    for peak, near in zip(peaks, cKDTree(centres).query_ball_point(peaks, reach), strict=True):
        if not near:
            continue
        offsets, height = centres[near] - peak, sigmas[tuple(peak)]
        apart = in_widths(offsets, seen[near])
        if apart.min() < NEAREST or (
            keep_out is not None and in_widths(offsets, keep_out).min() < 1
        ):
            continue
        leaks = height * 0.5 ** (2 * in_widths(offsets, seen[near] + EXTENT * beam)) ** 2
        hurt = np.array(near)[leaks > np.maximum(LEAK_SIGMAS, LEAK_SHARE * under[near])]
        if not (counts[hurt] < MOST_EACH).any():
            continue
        way = np.linspace(peak, centres[near[apart.argmin()]], 20).round().astype(int)
        lowest = sigmas[tuple(np.clip(way, 0, np.array(sigmas.shape) - 1).T)].min()
        dips = lowest < (height - DIP_SIGMAS if keep_out is None else height / 2)
        is_top = height >= sigmas[window_between(peak - half, peak + half, sigmas.shape)].max()
        if dips and is_top and not any((np.abs(peak - other) <= half).all() for other in found):
            found.append(peak)
            counts[hurt] += 1
    return np.array(found).reshape(-1, 2)


def fit_neighbours(stamp: Stamp, geometry: Array, unlisted: Array) -> tuple[Array, Array]:
    """Fit the `unlisted` (k,) sources of a stamp as points, or as ellipses if the data demand it.

    Returns all the geometries (k, 5), and the basis along which they were free.
    """
    beam, areas = joint.sky_beam(stamp), [joint.correlation_area(stamp, geometry)]
    limits = joint.limits_for([stamp], PLAY**2 * beam, beam)
    fits: list[tuple[float, Array, Array]] = []
    for kind in "point", "ellipse":
        free = np.vstack([joint.FREEDOMS["place"], joint.FREEDOMS[kind]])
        basis = joint.basis_of([free[: len(free) * own] for own in unlisted.tolist()])
        geometry, chi_squared = joint.refine([stamp], areas, geometry, basis, limits)
        fits.append((chi_squared + NOT_THE_BEAM * len(fits), geometry, basis))
    return min(fits, key=lambda fit: fit[0])[1:]
