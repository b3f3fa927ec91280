"""Least squares of a whole jet against all its epochs, and the criterion that compares two jets.

An epoch's own values touch only that epoch's data, so the normal equations are banded with a border
and a step of Levenberg-Marquardt takes a time that is linear in the epochs.

Jets with different numbers of knots are compared by

    criterion = chi^2 + prior + sum over knots of (PATH_PRICE + sum over epochs of ln(1 + SNR^2)).

The logarithm is the Occam factor of a flux that is measured with that signal-to-noise ratio
(MacKay 1992). So a knot pays nothing for the epochs in which it does not shine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cetasks.core.jet.epochs import Epoch, usual_beam
from cetasks.core.jet.likelihood import Likelihood
from cetasks.core.jet.model import (
    BRIGHTNESS,
    COLUMNS,
    DISTANCE,
    FLUX,
    FRAME_COLUMNS,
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
ASTRAY_PRICE = 15.0  # of a motion inwards or across the jet, which is rare. Chosen, not measured
# CLEAN breaks diffuse emission into specks up to about this squared signal-to-noise ratio, and some
# always line up in time. In a rough source, what a component so faint explains is discounted.
SPECK = 12.0**2  # from the S-band maps of J1800+7828
SHINES, SEEN, CLEAR = 2.0**2, 3.0**2, 10.0**2  # squared signal-to-noise ratios, by convention
REGULAR = 0.01  # a squared signal-to-noise ratio that is added to keep a matrix invertible
# Of Levenberg-Marquardt. These were chosen, not measured.
TOLERANCE = 1.0  # in chi-squared: a step that gains less ends a fit
ITERATIONS, FIRST_DAMPING = 25, 1e-4
SLIDE = 2.0  # the most by which one fit may change the distance of a piece of the smooth jet


@dataclass(frozen=True)
class Objective:
    """`fastest` is the limit on speeds, in mas a year. `Incumbent.set_prices` sets the next three.

    `lives` (epochs, knots) marks where a knot may have flux, once the search has ended.
    """

    data: Sequence[Epoch]
    likelihood: Likelihood
    wander: Wander
    fastest: float
    caution: float = 1.0
    speckle: float = 0.0
    smooth_price: float = SMOOTH_PRICE
    lives: Array | None = None

    @cached_property
    def beam(self) -> float:
        """The usual full width at half maximum."""
        return usual_beam(self.data)

    @cached_property
    def flux_errors(self) -> Array:
        """Of a point source in each epoch."""
        return np.array([epoch.flux_error for epoch in self.likelihood.epochs])

    def prior(self, jet: Jet) -> Prior:
        return Prior(jet, self.wander, self.beam, float(np.median(self.flux_errors)))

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
        weights, places = self.path_weights(jet)[:, 1:], jet.on_paths[:, 1:] @ [1, 1j]
        # How far a knot goes inwards or sideways while it is seen, beyond how far it goes out.
        steps = np.diff(places, axis=0) * np.exp(-1j * np.angle(places[1:]))
        astray = (np.abs(steps.imag) - steps.real) * np.minimum(weights[1:], weights[:-1]) ** 0.25
        knots += ASTRAY_PRICE * np.clip(astray.sum(axis=0) / self.beam, 0, 1).sum()
        specks = self.speckle * np.sum(signal * np.exp(-signal / SPECK))
        # Outside its life a knot's flux only takes noise, which many epochs would add up.
        specks += np.minimum(signal, SEEN)[~lifetimes(signal)].sum()
        return float(self.caution * knots + specks + self.smooth_price * bool(len(jet.smooth)))

    def fit(self, jet: Jet, target: float = math.inf) -> tuple[Jet, float]:
        """The nearest minimum and its criterion. It gives up if it will not get below `target`."""
        prior, limits = self.prior(jet), self.limits(jet)

        def evaluate(vector: Array) -> tuple[float, Callable[[], Bordered]]:
            trial = jet.at(vector)
            chi2, linearise = self.chi2(trial)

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
            tolerance=TOLERANCE / points * (dozens(jet) if target < math.inf else 1),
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

    def chi2(self, jet: Jet) -> tuple[float, Callable[[], Bordered]]:
        """Chi-squared, and a function that gives its normal equations."""
        epochs, parts, total = self.likelihood.epochs, [], 0.0
        for epoch, sources in zip(epochs, jet.sources, strict=True):
            waves = epoch.waves(sources)
            parts.append((waves, residual := epoch.residual(sources, waves)))
            total += epoch.gram(residual[None]).item()

        def equations() -> Bordered:
            grams = [e.gram(e.jacobian(jet, i, *parts[i])) for i, e in enumerate(epochs)]
            return _assembled(jet, np.array(grams))

        return total, equations

    def limits(self, jet: Jet) -> tuple[Array, Array]:
        """The lowest and highest parameters of a fit that starts at `jet`. Equal ones are held."""
        low, high = (jet.at(np.full(jet.vector.size, end)) for end in (-np.inf, np.inf))
        low.frames[:, BRIGHTNESS] = 0
        for rows in low.components, low.smooth:
            rows[..., [FLUX, VARIANCE]] = 0
        high.flux[~self.ejected(jet)] = 0
        if self.lives is not None:
            high.flux[:, 1:][~self.lives] = 0
        # Nothing is much wider than it is far from the core: that would be no part of a jet.
        for rows, places in (high.components, jet.on_paths), (high.smooth, jet.smooth_places):
            widest = 2 * self.beam + np.linalg.norm(places, axis=-1)
            rows[..., VARIANCE] = (widest / FWHM_PER_SIGMA) ** 2
        low.smooth[:, DISTANCE] = jet.smooth[:, DISTANCE] / SLIDE
        high.smooth[:, DISTANCE] = jet.smooth[:, DISTANCE] * SLIDE
        for paths in low.paths, high.paths:
            paths[0] = paths[~jet.curved, 2] = 0
        return low.vector, high.vector

    def ejected(self, jet: Jet) -> Array:
        """Whether each component is on the side of the core where it shines: (epochs, n)."""
        weights = np.log1p(self.signal(jet))[..., None]
        outwards = np.sum(jet.on_paths * weights, axis=0)
        return np.sum(jet.on_paths * outwards, axis=2) >= 0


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
