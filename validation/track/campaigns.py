"""Simulated monitoring campaigns with known truth, and the score of a linking."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from cetasks.core.model.gaussians import Array

START = 2010.0


@dataclass(frozen=True)
class Regime:
    """Lengths are in mas before `scale`, times in years, and noises are shares."""

    epochs: int = 24
    years: float = 8.0
    even: bool = False
    scale: float = 1.0
    speed: tuple[float, float] = (0.3, 0.9)  # the range of the jets' mean speeds
    speed_spread: float = 0.25
    acceleration: float = 0.0  # rms change of speed over a knot's life
    births: float = 1.0  # a year
    steady: bool = False  # births come at nearly equal intervals
    reach: float = 3.0  # where an average knot fades from sight
    exponential: bool = False  # knots fade with time, each at its own rate, and not with distance
    flux_spread: float = 0.6  # between knots
    fan: float = 6.0  # degrees between knots
    bend: float = 0.0  # degrees over the reach
    two_sided: bool = False
    standing: int = 1
    standing_flux: float = 0.15  # of the core's
    wander: float = 0.15  # of a knot's size
    wander_years: float = 0.0  # for which it is remembered
    tails: float = 100.0
    flux_noise: float = 0.15
    size_noise: float = 0.15
    jitter: float = 0.02  # of the core
    missing: float = 0.1
    spurious: float = 0.7  # in an epoch
    spurious_in_jet: bool = False
    splits: float = 0.0
    blends: bool = False  # overlapping components are fitted as one


USUAL = Regime()
REGIMES = {
    "usual": USUAL,
    "12 epochs": replace(USUAL, epochs=12),
    "stroboscopic": replace(
        USUAL,
        epochs=10,
        years=9.0,
        even=True,
        steady=True,
        speed_spread=0.05,
        flux_spread=0.2,
        fan=2.0,
        standing=0,
    ),
    "50 epochs": replace(USUAL, epochs=50),
    "slow": replace(USUAL, speed=(0.05, 0.15), births=0.2),
    "fast": replace(USUAL, speed=(1.2, 2.0), births=1.5, reach=5.0),
    "crowded": replace(USUAL, births=2.0, standing=2),
    "100 times larger, 10 times slower": replace(
        USUAL, scale=100, years=80, speed=(0.03, 0.09), births=0.1
    ),
    "noisy": replace(USUAL, wander=0.3, flux_noise=0.3, size_noise=0.3, tails=4, missing=0.2),
    "slow wander": replace(USUAL, wander=0.25, wander_years=0.5),
    "jittery core": replace(USUAL, jitter=0.08),
    "many spurious": replace(USUAL, spurious=3.0, spurious_in_jet=True),
    "two-sided": replace(USUAL, two_sided=True),
    "bent, accelerating": replace(USUAL, bend=60.0, acceleration=0.3),
    "fading with time": replace(USUAL, exponential=True, speed_spread=0.45),
    "standing feature outshines core": replace(USUAL, standing_flux=2.0),
    "splits and blends": replace(USUAL, splits=0.06, blends=True),
}
LIMIT = 0.004  # Jy, of a core of 1
CLEAR = 0.12  # mas: nearer than this a knot is part of the core


class Seen(NamedTuple):
    """`truth` is 0 for the core and -1 for a spurious component. `place` is east + i north."""

    truth: int
    place: complex
    flux: float
    size: float


@dataclass(frozen=True)
class Feature:
    """A knot or, without speed, a standing feature that lies at `start`."""

    born: float
    start: float
    speed: float
    acceleration: float
    heading: float
    curvature: float
    flux: float
    fading: float
    width: float

    def distance(self, time: float) -> float:
        age = time - self.born
        return self.start + self.speed * age * (
            1 + self.acceleration * np.tanh(age * abs(self.speed) / 6)
        )

    def place(self, time: float) -> complex:
        distance = self.distance(time)
        return complex(distance * np.exp(1j * (self.heading + self.curvature * distance)))

    def proper_motion(self, time: float) -> float:
        return abs(self.place(time + 1e-4) - self.place(time - 1e-4)) / 2e-4


@dataclass(frozen=True)
class Simulated:
    """`truth` has a label for each row of `table`; feature 1 is `features[0]`."""

    table: Table
    truth: Array
    features: list[Feature]
    scale: float

    def proper_motion(self, label: int, time: float) -> float:
        return self.scale * self.features[label - 1].proper_motion(time)


def simulate(regime: Regime, seed: int) -> Simulated:
    rng = np.random.default_rng([seed, 14])
    gaps = np.ones(regime.epochs) if regime.even else rng.gamma(2.0, size=regime.epochs) + 0.1
    times = START + regime.years * np.cumsum(gaps) / gaps.sum()
    heading = rng.uniform(0, 2 * np.pi)
    features = _features(regime, heading, rng)
    wander, flare, rows = _normal(rng, len(features)), rng.normal(), []
    for time, gap in zip(times, np.diff(times, prepend=START), strict=True):
        memory = np.exp(-gap / regime.wander_years) if regime.wander_years else 0.0
        wander = memory * wander + np.sqrt(1 - memory**2) * _normal(rng, len(features))
        flare = 0.7 * flare + 0.7 * rng.normal()
        core = Seen(
            0, regime.jitter * _normal(rng, 1)[0], np.exp(0.4 * flare), 0.06 * rng.lognormal(0, 0.4)
        )
        seen = [
            core,
            *_observed(regime, features, time, wander, rng),
            *_spurious(regime, heading, rng),
        ]
        origin = max(seen, key=lambda component: component.flux).place  # as self-calibration does
        for truth, place, flux, size in seen:
            offset = (place - origin) * regime.scale
            eta = np.degrees(np.arctan2(offset.real, offset.imag))
            rows.append((time, flux, abs(offset), eta, size * regime.scale, truth))
    table = Table(rows=rows, names=("date", "flux", "r", "eta", "size", "truth"))
    table = table[rng.permutation(len(table))]
    return Simulated(table[table.colnames[:-1]], np.array(table["truth"]), features, regime.scale)


def _normal(rng: np.random.Generator, count: int) -> Array:
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def _features(regime: Regime, heading: float, rng: np.random.Generator) -> list[Feature]:
    speed, curvature = rng.uniform(*regime.speed), np.radians(regime.bend) / regime.reach
    features = [
        Feature(
            START,
            place,
            0,
            0,
            heading,
            curvature,
            regime.standing_flux * rng.lognormal(0, 0.3),
            0,
            0.8,
        )
        for place in rng.uniform(0.3, 1.0) * (1 + 1.5 * np.arange(regime.standing))
    ]
    for side in range(1 + regime.two_sided):
        born = START - 3 * regime.reach / speed
        order = 200.0 if regime.steady else 3.0
        while (born := born + rng.gamma(order) / order / regime.births) < START + regime.years:
            features.append(
                Feature(
                    born,
                    0.0,
                    speed * rng.lognormal(0, regime.speed_spread) * 0.7**side,
                    regime.acceleration * np.clip(rng.normal(), -2, 2),
                    heading + np.pi * side + np.radians(regime.fan) * rng.normal(),
                    curvature,
                    0.6 * rng.lognormal(0, regime.flux_spread) * 0.5**side,
                    rng.lognormal(0, 0.25 if regime.exponential else 0.1),
                    rng.lognormal(0, 0.2),
                )
            )
    return features


def _observed(
    regime: Regime, features: list[Feature], time: float, wander: Array, rng: np.random.Generator
) -> list[Seen]:
    seen: list[Seen] = []
    for label, feature in enumerate(features, 1):
        distance = feature.distance(time)
        if distance < CLEAR or rng.random() < regime.missing:
            continue
        if regime.exponential:
            spent = (time - feature.born) * np.mean(regime.speed) / regime.reach
        else:
            spent = np.log1p(distance / 0.4) / np.log1p(regime.reach / 0.4)
        flux = (
            feature.flux
            * (LIMIT / 0.6) ** (feature.fading * spent)
            * rng.lognormal(0, regime.flux_noise)
        )
        size = feature.width * (0.1 + 0.17 * distance)
        outlying = np.sqrt(regime.tails / rng.chisquare(regime.tails))
        place = feature.place(time) + regime.wander * size * wander[label - 1] * outlying
        size *= rng.lognormal(0, regime.size_noise)
        if flux < LIMIT:
            continue
        if rng.random() < regime.splits:
            share, apart = rng.uniform(0.3, 0.7), 0.7 * size * np.exp(2j * np.pi * rng.random())
            seen.append(Seen(label, place + (1 - share) * apart, share * flux, 0.7 * size))
            seen.append(Seen(label, place - share * apart, (1 - share) * flux, 0.7 * size))
        else:
            seen.append(Seen(label, place, flux, size))
    return _blended(seen) if regime.blends else seen


def _blended(seen: list[Seen]) -> list[Seen]:
    """The brighter of two that overlap takes in the other."""
    kept: list[Seen] = []
    for new in sorted(seen, key=lambda component: -component.flux):
        for index, old in enumerate(kept):
            if old.truth != new.truth and abs(old.place - new.place) < (old.size + new.size) / 4:
                flux = old.flux + new.flux
                place = (old.flux * old.place + new.flux * new.place) / flux
                kept[index] = old._replace(place=place, flux=flux)
                break
        else:
            kept.append(new)
    return kept


def _spurious(regime: Regime, heading: float, rng: np.random.Generator) -> list[Seen]:
    return [
        Seen(
            -1,
            rng.uniform(0.15, 1.2 * regime.reach)
            * np.exp(1j * (heading + rng.normal() * (0.25 if regime.spurious_in_jet else 2.0))),
            2 * LIMIT * rng.lognormal(0, 0.6),
            0.3 * rng.lognormal(0, 0.6),
        )
        for _ in range(rng.poisson(regime.spurious))
    ]


def pair_f1(truth: Array, found: Array) -> float:
    """Over pairs of components that share a knot's track."""

    def pairs(*labels: Array) -> int:
        keys = (key for key in zip(*labels, strict=True) if min(key) > 0)
        return sum(count * (count - 1) for count in Counter(keys).values())

    return 2 * pairs(truth, found) / max(pairs(truth) + pairs(found), 1)
