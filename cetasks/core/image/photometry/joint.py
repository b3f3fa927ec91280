"""Places and shapes that many planes share, while each plane has its own fluxes.

The fluxes are eliminated by variable projection (Golub & Pereyra 1973; Kaufman 1975), so the
descent has at most five parameters for a source, however many planes there are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cetasks.core.image.noise.thermal import threshold as peak_threshold
from cetasks.core.image.photometry.matching import in_widths
from cetasks.core.image.photometry.stamp import (
    GEOMETRY,
    PLACE,
    SIZE,
    Stamp,
    as_geometry,
    as_matrices,
    estimator,
    inverse,
)
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.optimise.levenberg import descend

# The directions in a geometry that each kind of freedom opens.
FREEDOMS = {
    "place": np.eye(GEOMETRY)[PLACE],
    "point": np.empty((0, GEOMETRY)),
    "circle": np.array([[0.0, 0, 1, 0, 1]]),
    "ellipse": np.eye(GEOMETRY)[SIZE],
}
WIDEST = 6.0  # beams: the largest fitted FWHM, which sets the size of the stamps
NARROWEST = -0.5  # of the beam's variance: noise can make a source look sharper than the beam
TRIAL_STEP = 0.25  # beams between the places that are tried for a start
TOLERANCE, STEPS = 1e-3, 40  # in chi-squared, and steps, for a descent


@dataclass(frozen=True)
class Limits:
    """A place stays within the half-power width of `reach` (2, 2), a covariance on the sky, and
    the variances along a shape's axes between `narrowest` and `widest`."""

    reach: Array
    narrowest: float
    widest: float

    def applied(self, geometry: Array, sized: Array) -> Array:
        """Geometries (k, 5) moved inside the limits. Only the shapes of `sized` (k,) change."""
        geometry = geometry.copy()
        geometry[:, PLACE] /= np.maximum(self.beams_moved(geometry), 1)[:, None]
        if sized.any():
            variances, axes = np.linalg.eigh(as_matrices(geometry[sized]))
            variances = np.clip(variances, self.narrowest, self.widest)
            shapes = axes * variances[:, None] @ axes.transpose(0, 2, 1)
            geometry[sized, SIZE] = as_geometry(shapes)[:, SIZE]
        return geometry

    def beams_moved(self, geometry: Array) -> Array:
        """Each offset (k,) over the furthest that is allowed in its direction."""
        return in_widths(geometry[:, PLACE], self.reach)


def sky_beam(stamp: Stamp) -> Array:
    """A stamp's beam as a covariance on the sky."""
    to_sky = np.linalg.inv(stamp.to_pixels)
    return to_sky @ stamp.beam @ to_sky.T


def limits_for(stamps: Sequence[Stamp], reach: Array, beam: Array) -> Limits:
    """The limits for a typical `beam` (2, 2) on the sky, which no stamp's own beam may break."""
    sharpest = min(np.linalg.eigvalsh(sky_beam(stamp))[0] for stamp in stamps)
    return Limits(reach, NARROWEST * sharpest, WIDEST**2 * np.linalg.eigvalsh(beam)[1])


def basis_of(freedoms: Sequence[Array]) -> Array:
    """The rows (p, 5k) along which k sources' geometries may move, from each one's (p_i, 5)."""
    units = np.eye(len(freedoms))
    return np.vstack([np.kron(unit, own) for unit, own in zip(units, freedoms, strict=True)])


def linearised(stamp: Stamp, geometry: Array, basis: Array) -> tuple[Array, Array, Array, Array]:
    """At the best fluxes: their estimator (k, m), its derivatives (k, p) by the parameters, the
    part (p, m) of the model's derivatives that no flux can take up, and the residual (m,)."""
    profiles, slopes = stamp.slopes(geometry)
    weights = estimator(profiles)
    fluxes = weights @ stamp.values
    jacobian = basis @ (slopes * fluxes[:, None, None]).reshape(geometry.size, -1)
    taken = weights @ jacobian.T
    return weights, taken, jacobian - taken.T @ profiles, stamp.values - fluxes @ profiles


def correlation_area(stamp: Stamp, geometry: Array) -> float:
    """What a sum of squares under the sources is divided by to make it a chi-squared."""
    pattern = stamp.profiles(geometry).sum(axis=0, keepdims=True)
    return max(float(stamp.covariance(pattern)[0, 0] / (np.sum(pattern**2) + 1e-300)), 1.0)


def refine(
    stamps: Sequence[Stamp], areas: Sequence[float], geometry: Array, basis: Array, limits: Limits
) -> tuple[Array, float]:
    """The geometries (k, 5) that fit best along `basis`, and their chi-squared."""
    sized = np.abs(basis).sum(axis=0).reshape(-1, GEOMETRY)[:, SIZE].sum(axis=1) > 0
    lengths = np.sum(basis**2, axis=1)

    def at(point: Array) -> Array:
        return geometry + (point @ basis).reshape(geometry.shape)

    def evaluate(point: Array) -> tuple[float, Any]:
        gram = np.zeros((len(basis) + 1,) * 2)
        for stamp, area in zip(stamps, areas, strict=True):
            rows = np.vstack(linearised(stamp, at(point), basis)[2:])
            gram += rows @ rows.T / area
        return gram[-1, -1], lambda: gram

    def move(point: Array, step: Array) -> Array:
        return basis @ (limits.applied(at(point + step), sized) - geometry).ravel() / lengths

    start, unbounded = np.zeros(len(basis)), np.full(len(basis), np.inf)
    expected = sum(stamp.values.size / area for stamp, area in zip(stamps, areas, strict=True))
    settings: Any = {"tolerance": TOLERANCE / expected, "iterations": STEPS, "target": np.inf}
    end = descend(evaluate, move, start, (-unbounded, unbounded), damping=1e-2, **settings)
    return at(end.point), end.rss


@dataclass(frozen=True)
class JointFit:
    """The `geometry` (k, 5) of a group and each source's `covariance` (k, 5, 5).

    `fitted` (k,) says which were detected and so fitted, and `on_bound` which of those ended at a
    limit. `shared` (planes, k) is the error that the geometries' errors add to each flux.
    """

    geometry: Array
    covariance: Array
    fitted: Array
    on_bound: Array
    shared: Array


def fit_group(
    stamps: Sequence[Stamp], given: Array, freedoms: Sequence[Array], beam: Array, threshold: float
) -> JointFit:
    """Fit k sources to one stamp of each plane, starting from the `given` geometries (k, 5).

    `beam` (2, 2) is the typical one on the sky. Sources are set free one by one, the clearest
    first, so that what a bright one leaves at a wrong place is not taken for a faint one. One that
    noise could have made stays as given: free, it would climb the nearest noise peak.
    """
    count, geometry = len(given), given.copy()
    limits = limits_for(stamps, beam, beam)
    areas = np.array([correlation_area(stamp, given) for stamp in stamps])
    fitted, used = np.zeros(count, bool), np.zeros(len(stamps), bool)
    waiting = [source for source in range(count) if len(freedoms[source])]
    while waiting:
        scans = {
            source: _scan(stamps, areas, geometry, source, freedoms[source], beam, threshold)
            for source in waiting
        }
        source = max(waiting, key=lambda source: scans[source][0])
        clearness, start, planes = scans[source]
        if clearness < 1:
            break
        waiting.remove(source)
        geometry[source], fitted[source] = start, True
        used |= planes
        basis = basis_of(
            [own[: len(own) * free] for own, free in zip(freedoms, fitted.tolist(), strict=True)]
        )
        chosen = [stamp for stamp, use in zip(stamps, used, strict=True) if use]
        geometry = refine(chosen, areas[used].tolist(), geometry, basis, limits)[0]
    covariance, shared = np.zeros((count, GEOMETRY, GEOMETRY)), np.zeros((len(stamps), count))
    if not fitted.any():
        return JointFit(geometry, covariance, fitted, fitted, shared)
    widths = np.linalg.eigvalsh(as_matrices(geometry))[:, 1]
    sized = fitted & [own[:, SIZE].any() for own in freedoms]
    on_bound = (limits.beams_moved(geometry) > 0.999) | (sized & (widths > 0.999 * limits.widest))
    geometry = Limits(beam, 0, limits.widest).applied(geometry, sized)
    matrix, shared = _errors(stamps, areas, used, geometry, basis)
    whole = (basis.T @ matrix @ basis).reshape(count, GEOMETRY, count, GEOMETRY)
    return JointFit(geometry, np.einsum("kikj->kij", whole), fitted, on_bound, shared)


def _scan(
    stamps: Sequence[Stamp],
    areas: Array,
    geometry: Array,
    source: int,
    freedom: Array,
    beam: Array,
    threshold: float,
) -> tuple[float, Array, Array]:
    """Look for one source within a beam of its place, in each plane and in their weighted mean.

    Returns its significance over what noise reaches, its best geometry, and the planes to fit.
    Noise passes no more often than it passes `threshold` sigmas at one place in one plane.
    """
    trials, others = geometry[[source]], np.arange(len(geometry)) != source
    chance = max(float(ndtr(-threshold)), 1e-12) / min(len(stamps), 2)
    if moves := bool(freedom[:, PLACE].any()):
        steps = np.arange(-1, 1.01, TRIAL_STEP)
        grid = np.array([(x, y) for x in steps for y in steps if math.hypot(x, y) < 0.95])
        trials = trials.repeat(len(grid), axis=0)
        trials[:, PLACE] = FWHM_PER_SIGMA * grid @ np.linalg.cholesky(beam).T
        first = stamps[0]
        places = (first.centres - first.centres[source]) @ np.linalg.inv(first.to_pixels).T
        nearest = np.linalg.norm(trials[:, None, PLACE] - places, axis=2).argmin(axis=1)
        trials = trials[(nearest == source) | ~trials[:, PLACE].any(axis=1)]
    sums, variances = np.empty((2, len(stamps), len(trials)))
    for plane, stamp in enumerate(stamps):
        profiles = stamp.profiles(trials, np.array([source]))
        if others.any():
            rest = stamp.profiles(geometry[others], others)
            profiles -= profiles @ estimator(rest).T @ rest
        sums[plane] = profiles @ stamp.values / areas[plane]
        variances[plane] = np.sum(profiles**2, axis=1) / areas[plane] + 1e-300
    sigmas, of_mean = sums / np.sqrt(variances), sums.sum(axis=0) / np.sqrt(variances.sum(axis=0))
    clearness = np.maximum(
        sigmas.max(axis=0) / _height(chance / len(stamps), moves), of_mean / _height(chance, moves)
    )
    best = clearness.argmax()
    # Planes that hold only noise blur the fit. A place's error goes as sqrt(S) / (S - planes),
    # where S sums the squared signal-to-noise ratios.
    squares = sigmas[:, best] ** 2
    choices = [np.ones(len(stamps), bool), sigmas[:, best] >= min(threshold, sigmas[:, best].max())]
    planes = max(choices, key=lambda c: np.sum(squares[c] - 1) / np.sqrt(squares[c].sum() + 1e-9))
    return float(clearness[best]), trials[best], planes


def _height(chance: float, moves: bool) -> float:
    """The sigmas that noise passes with this chance, at one place or anywhere within a beam."""
    within_a_beam = 4 * math.log(2)  # beam areas
    return highest_peak(within_a_beam, chance) if moves else max(-float(ndtri(chance)), 1.0)


def highest_peak(beams: float, chance: float) -> float:
    """The flux over its error that noise reaches with this `chance`, in so many beam areas."""
    variance = 100.0  # of the beam; any will do. Fitted fluxes are correlated over three times that
    pixels = beams * 2 * math.pi * variance
    return peak_threshold(pixels, 3 * variance * np.eye(2), max(chance, 1e-9))


def _errors(
    stamps: Sequence[Stamp], areas: Array, used: Array, geometry: Array, basis: Array
) -> tuple[Array, Array]:
    """The parameters' covariance (p, p) by the sandwich formula, and `JointFit.shared`."""
    count = len(geometry)
    curvature, middle = np.zeros((2, len(basis), len(basis)))
    squares, parts = np.zeros(count), []
    for stamp, area, use in zip(stamps, areas, used, strict=True):
        weights, taken, jacobian, _ = linearised(stamp, geometry, basis)
        matrix = stamp.covariance(np.vstack([weights, jacobian * use / area]))
        curvature += use * jacobian @ jacobian.T / area
        middle += matrix[count:, count:]
        squares += use * (weights @ stamp.values) ** 2 / (matrix.diagonal()[:count] + 1e-300)
        parts.append((taken, matrix[:count, count:]))
    # Noise adds one to each plane's squared signal-to-noise ratio, and nothing to the true slope.
    owners = np.abs(basis).argmax(axis=1) // GEOMETRY
    response = (1 / np.maximum(1 - used.sum() / (squares + 1e-9), 0.2))[owners, None]
    response = response * inverse(curvature)
    matrix = response @ middle @ response.T
    added = [np.sum((taken @ matrix - 2 * cross @ response.T) * taken, 1) for taken, cross in parts]
    return matrix, np.sqrt(np.maximum(added, 0))
