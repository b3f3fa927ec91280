"""The model of a moving jet: a core, knots on paths from it, and a smooth jet that stays still.

The core and the knots are circular Gaussians. At time t, component k lies at

    origin(t) + p_k + v_k t + a_k t^2 / 2 + wander_k(t).

The origin is free in each epoch, since self-calibration loses it. The core is component 0, whose
p, v and a are zero. Flux, size and wander have a value in each epoch, which `prior` ties together.

The smooth jet is a chain of Gaussians, each drawn out along its line from the core, so that none
can pass for a knot. The last ones are shorter, so that it can end abruptly. It keeps its shape, and
has one factor on its brightness in each epoch.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array

# The columns of a component. VARIANCE is the square of the Gaussian's deviation, in mas^2.
FLUX, PLACE, VARIANCE, COLUMNS = 0, slice(1, 3), 3, 4
# A piece of the smooth jet has its place as a distance, and an angle in radians.
DISTANCE, ANGLE = 1, 2
# The columns of an epoch's frame.
ORIGIN, BRIGHTNESS, FRAME_COLUMNS = slice(0, 2), 2, 3
TERMS = 3  # of a path: position, velocity and acceleration
# The deviation of a piece of the smooth jet along the jet, over its distance from the core; and
# that of the last pieces, from the end inwards. These were chosen, not measured.
STRETCH, LAST_STRETCHES = 0.25, (0.06, 0.12)
SPACING = 1.6  # deviations from one piece to the next, at which like ones ripple by 0.1 %

_LABELS = itertools.count(-1, -1)  # each new knot has its own, by which the search knows it again


@dataclass(frozen=True)
class Jet:
    """Places are (east, north). Component 0 is the core."""

    times: Array  # (epochs,), rising, from the middle of the campaign
    frames: Array  # (epochs, 3): the origin, and the factor on the smooth jet
    components: Array  # (epochs, 1 + knots, 4): flux, wander and variance
    paths: Array  # (1 + knots, 3, 2): p, v and a
    curved: Array  # (1 + knots,): whether a is free
    labels: Array  # (1 + knots,): the numbers of the user's tracks; the search's are below 0
    smooth: Array  # (pieces, 4): flux, distance, angle and variance across the jet

    @classmethod
    def of_core(cls, times: Array, origins: Array, flux: Array, variance: Array | float) -> Jet:
        """A core alone, at `origins` (epochs, 2) and with `flux` (epochs,)."""
        core = np.zeros((len(times), 1, COLUMNS))
        core[:, 0, FLUX], core[:, 0, VARIANCE] = flux, variance
        frames = np.column_stack([origins, np.ones(len(times))])
        paths, smooth = np.zeros((1, TERMS, 2)), np.empty((0, COLUMNS))
        return cls(times, frames, core, paths, np.zeros(1, bool), np.zeros(1, int), smooth)

    @property
    def knots(self) -> range:
        """Their indices among the components."""
        return range(1, len(self.paths))

    @property
    def flux(self) -> Array:
        return self.components[..., FLUX]

    @property
    def sizes(self) -> Array:
        """Full widths at half maximum, (epochs, components)."""
        return FWHM_PER_SIGMA * np.sqrt(self.components[..., VARIANCE])

    @cached_property
    def powers(self) -> Array:
        """The factors 1, t and t^2 / 2 on a path's terms, (epochs, 3)."""
        return np.vander(self.times, TERMS, increasing=True) / [1, 1, 2]

    @cached_property
    def on_paths(self) -> Array:
        """Places from the origin without the wander, (epochs, components, 2)."""
        return np.einsum("et,ktx->ekx", self.powers, self.paths)

    @cached_property
    def placed(self) -> Array:
        """`components` with places from the origin instead of the wander."""
        placed = self.components.copy()
        placed[..., PLACE] += self.on_paths
        return placed

    @cached_property
    def smooth_places(self) -> Array:
        """Of the pieces of the smooth jet, (pieces, 2). Their angles run north through east."""
        distance, angle = self.smooth[:, DISTANCE], self.smooth[:, ANGLE]
        return np.column_stack([distance * np.sin(angle), distance * np.cos(angle)])

    @cached_property
    def sources(self) -> Array:
        """Each epoch's sky as rows of flux, east, north, xx, xy and yy: components, then pieces."""
        count = len(self.paths)
        smooth = np.broadcast_to(self.smooth, (len(self.times), *self.smooth.shape))
        rows = circular(np.concatenate([self.placed, smooth], axis=1))
        rows[:, count:, PLACE] = self.smooth_places
        east, north = stretches(len(self.smooth)) * self.smooth_places.T
        rows[:, count:, 3:] += np.column_stack([east**2, east * north, north**2])
        rows[:, count:, FLUX] *= self.frames[:, BRIGHTNESS, None]
        rows[..., PLACE] += self.frames[:, None, ORIGIN]
        return rows

    @property
    def vector(self) -> Array:
        """All the parameters: each epoch's frame and components in turn, then the shared ones."""
        return pack(self.frames, self.components, self.paths, self.smooth)

    def at(self, vector: Array) -> Jet:
        """The same layout with other parameters."""
        epochs, shared = len(self.times), self.paths.size + self.smooth.size
        own = vector[:-shared].reshape(epochs, -1)
        paths, smooth = np.split(vector[-shared:], [self.paths.size])
        return Jet(
            self.times,
            own[:, :FRAME_COLUMNS],
            own[:, FRAME_COLUMNS:].reshape(self.components.shape),
            paths.reshape(self.paths.shape),
            self.curved,
            self.labels,
            smooth.reshape(self.smooth.shape),
        )

    def without(self, *knots: int) -> Jet:
        kept = np.delete(np.arange(len(self.paths)), list(knots))
        own = {name: getattr(self, name)[kept] for name in ("paths", "curved", "labels")}
        return replace(self, components=self.components[:, kept], **own)

    def with_knot(self, rows: Array, weights: Array, label: int = 0) -> Jet:
        """One more knot, from its flux, place and variance in each epoch (epochs, 4).

        Its path is the straight line through the places with these `weights` (epochs,). Where it
        has no weight it is put on that line.
        """
        root = np.sqrt(weights / max(weights.max(), 1e-300))[:, None]
        middle = np.average(self.times, weights=weights) if weights.any() else 0.0
        line = np.column_stack([np.ones(len(rows)), self.times - middle])
        place, velocity = np.linalg.lstsq(line * root, rows[:, PLACE] * root, rcond=1e-6)[0]
        path = np.array([place - middle * velocity, velocity, np.zeros(2)])
        knot = rows.copy()
        knot[:, PLACE] = (rows[:, PLACE] - self.powers @ path) * (root > 0)
        return replace(
            self,
            components=np.concatenate([self.components, knot[:, None]], axis=1),
            paths=np.concatenate([self.paths, path[None]]),
            curved=np.append(self.curved, False),
            labels=np.append(self.labels, label or next(_LABELS)),
        )


def circular(components: Array) -> Array:
    """Rows of flux, place and variance as rows of flux, place, xx, xy and yy."""
    return components[..., [0, 1, 2, 3, 3, 3]] * [1, 1, 1, 1, 0, 1]


def stretches(count: int) -> Array:
    """The deviations along the jet of so many pieces, over their distances, from the core out."""
    return np.append(LAST_STRETCHES, np.full(count, STRETCH))[:count][::-1]


def mesh(count: int) -> Array:
    """The logarithms of so many pieces' usual distances, over that of the last."""
    halves = SPACING / 2 * stretches(count)
    places = 2 * np.cumsum(halves) - halves
    return places - places[-1:]


def pack(frames: Array, components: Array, paths: Array, smooth: Array) -> Array:
    """Arrays shaped like a Jet's, as one vector."""
    own = np.hstack([frames, components.reshape(len(frames), -1)])
    return np.concatenate([own.ravel(), paths.ravel(), smooth.ravel()])
