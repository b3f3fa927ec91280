"""A second simulator, which shares no assumption with the first that it can avoid.

Positions count from an arbitrary point in each epoch, and their noise depends on the flux. Knots
flare before they fade, grow with time and not with distance, and die at an age of their own.
Spurious components look like knots.
"""

from __future__ import annotations

import numpy as np
from astropy.table import Table

from validation.track.campaigns import START, Feature, Simulated


def simulate_plain(
    seed: int, epochs: int = 24, years: float = 6.0, births: float = 1.2
) -> Simulated:
    rng = np.random.default_rng([seed, 41])
    times = np.sort(rng.uniform(START, START + years, epochs))
    heading, pace = rng.uniform(0, 2 * np.pi), rng.uniform(0.25, 0.7)
    features = [
        Feature(START, rng.uniform(0.4, 1.2), 0, 0, heading, 0, rng.uniform(0.1, 0.3), 0, 0.2)
    ]
    for born in np.arange(START - 3, START + years, 1 / births):
        born += rng.uniform(-0.35, 0.35) / births
        speed, course = pace * rng.uniform(0.5, 1.5), heading + rng.uniform(-0.2, 0.2)
        flux, fading, width = rng.uniform([0.15, 0.4, 0.08], [1.0, 1.2, 0.2])
        features.append(Feature(born, 0, speed, 0, course, 0, flux, fading, width))
    lives, rows = rng.uniform(3, 7, len(features)), []

    def noise(deviation: float) -> complex:
        return complex(*rng.normal(0, deviation, 2))

    for time in times:
        seen = [(0, noise(0.03), rng.uniform(0.5, 1.5), rng.uniform(0.02, 0.12))]
        for label, (feature, life) in enumerate(zip(features, lives, strict=True), 1):
            age = time - feature.born if feature.speed else 0.0
            if feature.distance(time) < 0.15 or age > life or rng.random() < 0.12:
                continue
            flux = feature.flux * (1 + 1.5 * age) * np.exp(-1.3 * feature.fading * age)
            size = feature.width + 0.08 * age
            if flux > 0.008:
                place = feature.place(time) + noise(0.015 + 0.1 * size + 0.008 / np.sqrt(flux))
                seen.append(
                    (label, place, flux * rng.uniform(0.75, 1.25), size * rng.uniform(0.7, 1.3))
                )
        for _ in range(rng.poisson(0.5)):
            place = rng.uniform(0.2, 3.5) * np.exp(1j * (heading + rng.normal(0, 0.4)))
            seen.append((-1, place, 10 ** rng.uniform(-2.1, -1.1), rng.uniform(0.05, 0.6)))
        origin = noise(1.0)
        for label, place, flux, size in seen:
            eta = np.degrees(np.arctan2((place - origin).real, (place - origin).imag))
            rows.append((time, flux, abs(place - origin), eta, size, label))
    table = Table(rows=rows, names=("date", "flux", "r", "eta", "size", "truth"))
    return Simulated(table[table.colnames[:-1]], np.array(table["truth"]), features, 1.0)
