"""Least squares of a whole jet against all its epochs, and the criterion that compares two jets.

An epoch's own values touch only that epoch's data, so the normal equations are banded with a border
and a step of Levenberg-Marquardt takes a time that is linear in the epochs.

Jets with different numbers of knots are compared by

    criterion = chi^2 + prior + markup * sum over knots of (PATH_PRICE + sum of ln(1 + SNR^2)).

The logarithm is the Occam factor of a flux that is measured with that signal-to-noise ratio
(MacKay 1992). It is summed over the epochs, so a knot pays nothing where it does not shine.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from cetasks.core.jet.edits import Edits
from cetasks.core.jet.epochs import Epoch, usual_beam
from cetasks.core.jet.likelihood import Likelihood
from cetasks.core.jet.model import (
    BRIGHTNESS,
    COLUMNS,
    DISTANCE,
    FLUX,
    FRAME_COLUMNS,
    ORIGIN,
    PLACE,
    TERMS,
    VARIANCE,
    Jet,
)
from cetasks.core.jet.prior import Prior, Wander
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.optimise.bordered import Bordered
from cetasks.core.optimise.levenberg import descend

PATH_PRICE = 30.0  # in chi-squared: 2 ln of the few million paths that can be told apart
SMOOTH_PRICE = 100.0  # about 2 ln of the shapes that a smooth jet can have, as for two knots
SHINES, SEEN, CLEAR = 2.0**2, 3.0**2, 10.0**2  # squared signal-to-noise ratios, by convention
REGULAR = 0.01  # a squared signal-to-noise ratio that is added to keep a matrix invertible
# Of Levenberg-Marquardt. These were chosen, not measured.
TOLERANCE = 1.0  # in chi-squared: a step that gains less ends a fit
ITERATIONS, FIRST_DAMPING = 25, 1e-4
GROWTH = 2  # epochs by which one fit may lengthen a knot's life at each end
SLIDE = 2.0  # the most by which one fit may change the distance of a piece of the smooth jet


@dataclass(frozen=True)
class Objective:
    """What a jet is judged by, and the limits that it must keep to.

    `fastest` is the limit on speeds, in mas a year. If the epochs are `aligned`, each origin stays
    where it is. `markup` multiplies the knots' prices. `lives` (epochs, components) marks where
    each may have flux, once the search has ended.
    """

    likelihood: Likelihood
    wander: Wander = Wander()  # noqa: RUF009
    fastest: float = math.inf
    aligned: bool = False
    edits: Edits = field(default_factory=Edits)
    markup: float = 1.0
    lives: Array | None = None

    @property
    def data(self) -> list[Epoch]:
        return [epoch.data for epoch in self.likelihood.epochs]

    @cached_property
    def beam(self) -> float:
        """The usual full width at half maximum."""
        return usual_beam(self.data)

    @cached_property
    def flux_errors(self) -> Array:
        """Of a point source in each epoch."""
        return np.array([epoch.flux_error for epoch in self.likelihood.epochs])

    def prior(self, jet: Jet) -> Prior:
        dark = self.edits.bound(jet) & np.isnan(self.edits.rows(jet)[1])
        return Prior(jet, self.wander, self.beam, float(np.median(self.flux_errors)), dark)

    def signal(self, jet: Jet) -> Array:
        """The squared signal-to-noise ratio of each component, were it alone: (epochs, n)."""
        dilution = 1 + (jet.sizes / self.beam) ** 2 * 2
        pairs = zip(self.likelihood.epochs, jet.sources[:, : len(jet.paths)], strict=True)
        inside = [epoch.shows(sources) for epoch, sources in pairs]
        return (jet.flux / self.flux_errors[:, None]) ** 2 / dilution * inside

    def flux_grams(self, jet: Jet) -> Array:
        """Each epoch's inverse covariance of the components' fluxes: (epochs, n, n)."""
        pairs = zip(self.likelihood.epochs, jet.sources[:, : len(jet.paths)], strict=True)
        return np.array([e.gram(e.waves(rows).reshape(len(rows), -1)) for e, rows in pairs])

    def own_signal(self, jet: Jet) -> Array:
        """As `signal`, but only of the flux that the epoch's other components cannot take over."""
        grams = self.flux_grams(jet) * jet.flux[:, None] * jet.flux[:, :, None]
        return 1 / np.linalg.inv(grams + REGULAR * np.eye(len(jet.paths))).diagonal(0, 1, 2)

    def path_weights(self, jet: Jet) -> Array:
        """How much each epoch says about each path, from 0 to 1: (epochs, n)."""
        signal = self.signal(jet)
        return signal / (signal + CLEAR) * (signal > SEEN)

    def place_errors(self, jet: Jet) -> Array:
        """On one axis, from thermal noise, were each component alone (Condon 1997): (epochs, n)."""
        widths = np.hypot(np.sqrt(2) * jet.sizes, self.beam) / FWHM_PER_SIGMA
        return widths / np.sqrt(self.signal(jet) + 1)

    def price(self, jet: Jet) -> float:
        """What the criterion adds to the cost."""
        signal = self.signal(jet)[:, 1:]
        knots = PATH_PRICE * len(jet.knots) + np.log1p(signal).sum()
        # Outside its life a knot's flux only takes noise, which many epochs would add up.
        noise = np.minimum(signal, SEEN)[~lifetimes(signal)].sum()
        smooth = SMOOTH_PRICE + (self.markup - 1) * PATH_PRICE * len(jet.times)
        return float(self.markup * knots + noise + smooth * bool(len(jet.smooth)))

    def fit(self, jet: Jet, target: float = math.inf) -> tuple[Jet, float]:
        """The nearest minimum and its criterion. It gives up if it will not get below `target`."""
        prior, limits = self.prior(jet), self.limits(jet)
        lit = jet.at(limits[1]).flux > 0

        def evaluate(vector: Array) -> tuple[float, Callable[[], Bordered]]:
            trial = jet.at(vector)
            chi2, linearise = self.chi2(trial, lit)

            def equations() -> Bordered:
                prior.add_to(found := linearise(), trial)
                return found

            return chi2 + prior.cost(trial), equations

        def move(vector: Array, step: Array) -> Array:
            moved = np.clip(vector + step, *limits)
            velocities = jet.at(moved).paths[:, 1]  # a view
            velocities /= np.maximum(np.hypot(*velocities.T) / self.fastest, 1)[:, None]
            return moved

        points = sum(len(epoch.samples.values) for epoch in self.likelihood.epochs)
        found = descend(
            evaluate,
            move,
            move(jet.vector, np.zeros(1)),
            limits,
            tolerance=TOLERANCE / points * (self.markup * dozens(jet) if target < math.inf else 1),
            iterations=ITERATIONS,
            target=target - self.price(jet),
            damping=FIRST_DAMPING,
        )
        best = jet.at(found.point)
        return best, found.rss + self.price(best)

    def free(self, jet: Jet) -> Array:
        """Which parameters are neither held nor at a limit."""
        low, high = self.limits(jet)
        return (jet.vector > low) & (jet.vector < high)

    def chi2(self, jet: Jet, lit: Array | None = None) -> tuple[float, Callable[[], Bordered]]:
        """Chi-squared, and a function that gives its normal equations.

        Only the `lit` components (epochs, n) are computed: the others must have no flux.
        """
        used = np.ones(jet.sources.shape[:2], bool)
        used[:, : len(jet.paths)] = True if lit is None else lit
        parts, walls = [], self.edits.walls(jet, self.beam, self.aligned)
        total = sum(float(row[-1]) ** 2 for row in walls.values())
        for epoch, rows, chosen in zip(self.likelihood.epochs, jet.sources, used, strict=True):
            waves = epoch.waves(sources := rows[chosen])
            parts.append((epoch, sources, waves, residual := epoch.residual(sources, waves)))
            total += epoch.gram(residual[None]).item()

        def equations() -> Bordered:
            kept = np.pad(
                used.repeat(COLUMNS, axis=1), [(0, 0), (FRAME_COLUMNS, 1)], constant_values=True
            )
            grams = np.zeros((*kept.shape, kept.shape[1]))
            for index, (epoch, sources, waves, residual) in enumerate(parts):
                rows = np.vstack([epoch.jacobian(jet, index, sources, waves), residual])
                grams[index][np.ix_(kept[index], kept[index])] = epoch.gram(rows)
            for (index, knot), row in walls.items():
                at = np.append(FRAME_COLUMNS + COLUMNS * np.array([[0], [knot]]) + np.r_[PLACE], -1)
                grams[index][np.ix_(at, at)] += np.outer(row, row)
            return _assembled(jet, grams)

        return total, equations

    def limits(self, jet: Jet) -> tuple[Array, Array]:
        """The lowest and highest parameters of a fit that starts at `jet`. Equal ones are held."""
        low, high = (jet.at(np.full(jet.vector.size, end)) for end in (-np.inf, np.inf))
        low.frames[:, BRIGHTNESS] = 0
        for rows in low.components, low.smooth:
            rows[..., [FLUX, VARIANCE]] = 0
        high.flux[~self.may_shine(jet)] = 0
        if self.aligned:
            low.frames[:, ORIGIN] = high.frames[:, ORIGIN] = jet.frames[:, ORIGIN]
        # Nothing is much wider than it is far from the core: that would be no part of a jet.
        for rows, places in (high.components, jet.on_paths), (high.smooth, jet.smooth_places):
            widest = 2 * self.beam + np.linalg.norm(places, axis=-1)
            rows[..., VARIANCE] = (widest / FWHM_PER_SIGMA) ** 2
        low.smooth[:, DISTANCE] = jet.smooth[:, DISTANCE] / SLIDE
        high.smooth[:, DISTANCE] = jet.smooth[:, DISTANCE] * SLIDE
        for paths in low.paths, high.paths:
            paths[0] = paths[~jet.curved, 2] = 0
        return low.vector, high.vector

    def may_shine(self, jet: Jet) -> Array:
        """Where a fit that starts at `jet` may give each component flux: (epochs, n).

        That is near the epochs in which it has some, once it has left the core.
        """
        if self.lives is not None:
            return self.lives
        signal = self.signal(jet)
        outwards = np.sum(jet.on_paths * np.log1p(signal)[..., None], axis=0)
        ejected = np.sum(jet.on_paths * outwards, axis=2) >= 0
        near = ndimage.maximum_filter1d(signal > 1, 2 * GROWTH + 1, axis=0)
        near[:, 0] = True
        return self.edits.imposed(jet, ejected & near, self.beam)


def dozens(jet: Jet) -> float:
    """Of epochs, and at least one. Gains grow with the epochs, and so must what counts as small."""
    return max(len(jet.times) / 12, 1)


def lifetimes(signal: Array) -> Array:
    """Marks the one run of epochs in which each component shines, from its squared signal-to-noise
    ratios (epochs, n). An epoch in which it is bright outweighs three in which it is missing.
    """
    scores = np.minimum(signal / SHINES, 4) - 1
    sums = np.cumsum(np.pad(scores, [(1, 0), (0, 0)]), axis=0)
    stop = np.argmax(sums - np.minimum.accumulate(sums), axis=0)
    index = np.arange(len(sums))[:, None]
    start = np.where(index <= stop, sums, np.inf).argmin(axis=0)
    return ((index >= start) & (index < stop))[:-1]


def _assembled(jet: Jet, grams: Array) -> Bordered:
    """From each epoch's Gram matrix of `EpochLikelihood.jacobian`, by the chain rule.

    A path's terms move a component as its wander does, times 1, t and t^2 / 2.
    """
    epochs, count = jet.flux.shape
    own = FRAME_COLUMNS + COLUMNS * count
    places = FRAME_COLUMNS + np.arange(COLUMNS * count).reshape(count, 1, COLUMNS)[..., PLACE]
    columns = np.append(places.repeat(TERMS, axis=1), own + np.arange(jet.smooth.size))
    factors = np.ones((epochs, len(columns)))
    factors[:, : jet.paths.size] = np.tile(jet.powers.repeat(2, axis=1), count)
    shared = grams[:, :, columns] * factors[:, None]
    return Bordered(
        grams[:, :own, :own],
        np.zeros((epochs - 1, own)),
        shared[:, :own],
        np.einsum("ei,eij->ij", factors, shared[:, columns]),
        np.append(grams[:, :own, -1], shared[:, -1].sum(axis=0)),
    )
