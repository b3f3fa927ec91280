"""The fluxes of many targets in one plane."""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace

import numpy as np

from cetasks.core.image.noise.edges import padding
from cetasks.core.image.photometry import matching, neighbours
from cetasks.core.image.photometry.noise import (
    ROUNDING,
    Correlation,
    level,
    measure_noise,
    with_given,
)
from cetasks.core.image.photometry.stamp import Stamp, as_geometry, estimator
from cetasks.core.model.gaussians import Array, Window, pack, render, window_between

# These were chosen, not measured.
LINKED = 3e-4  # the overlap above which sources are solved together: 2.4 beams for points
REACH = 4.0  # sigmas of a source, over which its pixels are fitted
MOST_TOGETHER, PART = 80, 20  # sources; a larger group is solved in overlapping parts
ROUNDS = 3  # over those parts
LEAST_SEEN, WHOLE = 0.6, 0.9  # of a profile's power on valid pixels: to measure it, and unflagged
BLENDED = 1.5  # the factor by which neighbours must raise an error for the flag
MISFIT_SIGMAS, MISFIT_SHARE = 5.0, 0.05  # of the noise and of the peak: a residual worth a flag
MOST_ERROR = (
    0.15  # of a flux: how far a misfit can raise the error of a source that is plain to see
)
CUTOUT_SIGMAS = 8.0  # of a source: the radius of its picture
UNDER = 0.02  # of a source's peak: where that residual is looked for


class Flag(enum.IntFlag):
    """Why a flux is missing or in doubt. The manual explains each."""

    OFF_MAP = enum.auto()
    BLANK = enum.auto()
    NO_BEAM = enum.auto()
    EDGE = enum.auto()
    BLENDED = enum.auto()
    COINCIDENT = enum.auto()
    NEIGHBOUR = enum.auto()
    MISFIT = enum.auto()
    NOISE_UNCERTAIN = enum.auto()


@dataclass(frozen=True)
class Placed:
    """k sources on an image's grid: `centres` (k, 2) in pixels, `shapes` (k, 2, 2) as covariances
    on the sky, `to_pixels` (k, 2, 2) from the sky's arcseconds, and `beams` (k, 2, 2) in pixels."""

    centres: Array
    shapes: Array
    to_pixels: Array
    beams: Array

    def __getitem__(self, which: Array) -> Placed:
        return Placed(*(values[which] for values in vars(self).values()))

    @property
    def seen(self) -> Array:
        """The covariances (k, 2, 2) through the beam, in pixels."""
        return self.beams + self.to_pixels @ self.shapes @ self.to_pixels.transpose(0, 2, 1)


@dataclass(frozen=True)
class Cutout:
    """The `data` and the `residual` (nx, ny) within `radius` arcseconds of a target, in sigmas.

    `to_sky` (2, 2) turns pixel offsets from its `centre` into arcseconds. `seen` (2, 2) is its
    covariance through the beam on the sky, and `others` (n, 2) the other sources' offsets.
    """

    data: Array
    residual: Array
    centre: Array
    to_sky: Array
    seen: Array
    others: Array
    radius: float


class Field:
    """A plane (nx, ny) with NaN on blanks, solved for the fluxes of `targets`.

    `flux`, `error` and `noise` (k,) are in the plane's unit, taken to be per beam, and NaN for a
    target on blanks. `flags` (k,) are sums of `Flag`. `residual` is the plane less all sources.
    `given` is the user's rms at each pixel, if any. Neighbours may be negative if it is `signed`.
    `keep_out` is as in `find_neighbours`.
    """

    def __init__(
        self,
        plane: Array,
        targets: Placed,
        given: Array | None = None,
        signed: bool = False,
        keep_out: Array | None = None,
    ) -> None:
        zeros, count = padding(plane), len(targets.centres)
        self.plane = plane if zeros is None else np.where(zeros, np.nan, plane)
        self._sources, self._count = targets, count
        self._beam = targets.beams[count // 2]
        self._pixels = np.clip(targets.centres.round(), 0, np.array(plane.shape) - 1).astype(int)
        self.flux, self.error, self.noise = np.full((3, count), np.nan)
        self.flags, self.residual = np.full(count, int(Flag.BLANK)), self.plane
        self.is_blank = not np.any(np.abs(self.plane) > 0)
        if self.is_blank:
            return
        uncertain = self._measure_noise(given)
        sigmas = np.nan_to_num(self.plane * self._weights)
        sigmas = np.abs(sigmas) if signed else sigmas
        found = neighbours.find_neighbours(
            sigmas, targets.centres, targets.seen, self._beam, keep_out
        )
        self._sources = targets[np.append(np.arange(count), self._nearest(found))]
        self._sources.centres[count:], self._sources.shapes[count:] = found, 0
        self._solve()
        self.noise = np.where(np.isnan(self.flux), np.nan, self._rms[tuple(self._pixels.T)])
        self.flags[np.isfinite(self.flux)] |= Flag.NOISE_UNCERTAIN * uncertain

    def stamp(self, members: Array, margins: Array) -> Stamp | None:
        """The targets `members` alone, with `margins` (2,) more pixels around them; or None."""
        if self.is_blank:
            return None
        stamp = self._stamp(members, self._window(members, margins))
        if not stamp.weights.any():
            return None
        model = self._fluxes[members] @ stamp.profiles(self._geometry[members])
        return replace(stamp, values=stamp.values + model, noise=Correlation(stamp.noise.lags))

    def cutout(self, target: int) -> Cutout:
        """The pixels around one target that was measured, for a figure."""
        sources, seen = self._sources, self._seen[target]
        centre, to_sky = sources.centres[target], np.linalg.inv(sources.to_pixels[target])
        seen = to_sky @ seen @ to_sky.T
        radius = CUTOUT_SIGMAS * float(np.sqrt(np.linalg.eigvalsh(seen)[1]))
        reach = radius * np.abs(sources.to_pixels[target]).sum(axis=1) + 1
        window = window_between(centre - reach, centre + reach, self.plane.shape)
        data, left = (p[window] / self.noise[target] for p in (self.plane, self.residual))
        others = np.delete(sources.centres - centre, target, axis=0)
        others = others[(np.abs(others) < reach).all(axis=1)] @ to_sky.T
        corner = [window[0].start, window[1].start]
        return Cutout(data, left, centre - corner, to_sky, seen, others, radius)

    def _nearest(self, pixels: Array) -> Array:
        centres = self._sources.centres
        return np.array([np.abs(centres - at).sum(axis=1).argmin() for at in pixels], int)

    def _measure_noise(self, given: Array | None) -> bool:
        """Set the weights and the correlation. Returns whether too little sky was empty."""
        plane, sources = self.plane, self._sources
        least = ROUNDING * float(np.nanmax(np.abs(plane)))
        # Each target is hidden down to a third of the noise, and as if it had at least 3 sigmas.
        heights = np.fmax(np.abs(plane[tuple(self._pixels.T)]) / max(level(plane), least), 3)
        hidden = render(pack(heights, sources.centres, sources.seen), plane.shape, 0, np.float32)
        is_sky = (hidden < 1 / 3) & (
            np.abs(plane) > least / 100
        )  # a model's far wings are no noise
        found = measure_noise(np.where(is_sky, plane, np.nan), self._beam, given)
        if found is None:
            self._use_noise(np.ones(plane.shape), Correlation.smoothed_by(self._beam))
            self._solve()
            # Each fitted flux takes up about one beam's share of the noise.
            beams = np.isfinite(plane).sum() / self._area
            rms = level(self.residual) / np.sqrt(max(1 - 2 * self._count / beams, 0.25))
            even = with_given(np.full(plane.shape, rms), given)
            self._use_noise(np.maximum(even, least), self._correlation)
        else:
            self._use_noise(np.maximum(found[0], least), found[1])
        return found is None and given is None

    def _use_noise(self, rms: Array, correlation: Correlation) -> None:
        self._rms, self._correlation = rms, correlation
        self._weights = np.where(np.isfinite(self.plane), 1 / rms, 0)

    def _solve(self) -> None:
        """Solve group after group, the brightest first, and take each from `residual`."""
        sources, count = self._sources, self._count
        total, self._seen = len(sources.centres), sources.seen
        self._seen[count:] *= neighbours.EXTENT
        self._geometry, self._fluxes = as_geometry(sources.shapes), np.zeros(total)
        self._errors, self._flags = np.zeros(total), np.zeros(total, int)
        self.residual = np.nan_to_num(self.plane).astype(float)
        radii = np.sqrt(-4 * np.log(LINKED) * np.trace(self._seen, axis1=1, axis2=2))
        first, second = matching.close_pairs(sources.centres, radii)
        offsets = sources.centres[first] - sources.centres[second]
        overlaps = matching.overlap(offsets, self._seen[first], self._seen[second])
        leaders = matching.first_of_coincident(total, first, second, overlaps)
        linked = (overlaps > LINKED) & (leaders[first] == first) & (leaders[second] == second)
        first, second = first[linked], second[linked]
        groups = [g for g in matching.members_of(total, first, second) if leaders[g[0]] == g[0]]
        heights = np.append(np.abs(self.residual[tuple(self._pixels.T)]), np.zeros(total - count))
        for group in sorted(groups, key=lambda group: -heights[group].max()):
            if len(group) <= MOST_TOGETHER:
                self._solve_group(group, group, True)
                continue
            parts = matching.halved(group, sources.centres, PART)
            around = [np.union1d(p, second[np.isin(first, p)]) for p in parts]
            for rounds_left in reversed(range(ROUNDS)):
                for part, members in zip(parts, around, strict=True):
                    self._solve_group(members, part, not rounds_left)
        self.residual[np.isnan(self.plane)] = np.nan
        own = leaders[:count]
        self.flags = self._flags[own] | Flag.COINCIDENT * (np.bincount(leaders)[own] > 1)
        blank = self.flags & Flag.BLANK > 0
        self.flags[blank] = Flag.BLANK
        self.flux, self.error = np.where(blank, np.nan, [self._fluxes[own], self._errors[own]])

    def _window(self, members: Array, margins: Array | float = 0) -> Window:
        centres = self._sources.centres[members]
        reach = REACH * np.sqrt(self._seen[members].diagonal(axis1=1, axis2=2)) + margins + 0.5
        return window_between((centres - reach).min(0), (centres + reach).max(0), self.plane.shape)

    def _stamp(self, members: Array, window: Window) -> Stamp:
        sources, weights = self._sources, self._weights[window]
        return Stamp(
            np.where(weights, self.residual[window] * weights, 0).ravel(),
            weights,
            sources.centres[members] - [window[0].start, window[1].start],
            sources.to_pixels[members[0]],
            sources.beams[members[0]],
            self._correlation,
        )

    def _solve_group(self, members: Array, own: Array, is_last: bool) -> None:
        """Refit `members` together. Of these, `own` have all their neighbours among them."""
        window = self._window(members)
        stamp, geometry = self._stamp(members, window), self._geometry[members]
        if not stamp.weights.any():
            self._flags[own] = Flag.BLANK
            return
        profiles = stamp.profiles(geometry)
        before = self._fluxes[members] @ profiles
        stamp.values[:] += before
        rows, unlisted = profiles, members >= self._count
        if unlisted.any():  # the errors of their places and shapes count too
            geometry, basis = neighbours.fit_neighbours(stamp, geometry, unlisted)
            profiles, slopes = stamp.slopes(geometry)
            rows = np.vstack([profiles, basis @ slopes.reshape(geometry.size, -1)])
        weights = estimator(rows)[: len(members)]
        fluxes = weights @ stamp.values
        change = (fluxes @ profiles - before).reshape(stamp.weights.shape)
        self.residual[window] -= change * self._rms[window]
        self._fluxes[members], self._geometry[members] = fluxes, geometry
        if is_last:
            kept = np.isin(members, own) if own is not members else slice(None)
            errors = np.sqrt(stamp.covariance(weights[kept]).diagonal())
            left = stamp.values - fluxes @ profiles
            self._errors[own], misfit = _misfit(left, profiles[kept], fluxes[kept], errors)
            flags = self._judge(members, stamp, profiles, weights, fluxes)[kept]
            self._flags[own] = flags | Flag.MISFIT * misfit

    def _judge(
        self, members: Array, stamp: Stamp, profiles: Array, weights: Array, fluxes: Array
    ) -> Array:
        """The flags (k,) of a group that has just been solved."""
        flags, powers = np.zeros(len(members), int), np.einsum("km,km->k", profiles, profiles)
        if len(members) > 1:
            flags[np.einsum("km,km->k", weights, weights) * powers > BLENDED**2] |= Flag.BLENDED
            unlisted = members >= self._count
            leaks = np.abs(fluxes[unlisted] @ profiles[unlisted] @ profiles.T)
            flags[leaks > neighbours.LEAK_SIGMAS * np.sqrt(powers * self._area)] |= Flag.NEIGHBOUR
        sides = np.array(stamp.weights.shape)
        reach = (REACH - 1) * np.sqrt(self._seen[members].diagonal(axis1=1, axis2=2))
        inside = ((stamp.centres >= reach) & (stamp.centres <= sides - 1 - reach)).all()
        if inside and stamp.weights.all():
            return flags
        valid = replace(stamp, weights=(stamp.weights > 0) * 1.0)
        shapes = self._sources[members].seen
        whole = np.pi * np.linalg.det(stamp.beam) / np.sqrt(np.linalg.det(shapes))
        seen = np.sum(valid.profiles(self._geometry[members]) ** 2, axis=1) / whole
        pixels = stamp.centres.round().astype(int)
        on_map = ((pixels >= 0) & (pixels < sides)).all(axis=1)
        on_data = on_map & (stamp.weights[tuple(np.clip(pixels, 0, sides - 1).T)] > 0)
        flags[seen < WHOLE] |= Flag.EDGE
        flags[~on_data & (seen < LEAST_SEEN)] |= Flag.BLANK
        return flags

    @property
    def _area(self) -> float:
        return float(2 * np.pi * np.sqrt(np.linalg.det(self._beam)))


def _misfit(residual: Array, profiles: Array, fluxes: Array, errors: Array) -> tuple[Array, Array]:
    """The errors (k,) with the misfit in them, and whether each source is worth a flag.

    Where the residual (m,) under a source is more than noise can be, as beside a bright jet, its
    own rms takes the noise's place. A source that stands above all that is left is still there,
    so its error grows only to a share of its flux.
    """
    tops = profiles.max(axis=1)
    under = profiles > UNDER * tops[:, None]
    highest = np.max(np.abs(residual) * under, axis=1)
    rms = np.sqrt(under @ residual**2 / np.maximum(under.sum(axis=1), 1))
    is_high = highest > MISFIT_SIGMAS
    peaks = np.abs(fluxes) * tops
    raised = np.minimum(
        errors * rms, np.where(peaks > highest, MOST_ERROR * np.abs(fluxes), np.inf)
    )
    return np.maximum(errors, raised * is_high), is_high & (highest > MISFIT_SHARE * peaks)
