"""New knots: whole paths through all the epochs, drawn by the cross-entropy method.

Each epoch's residual is filtered with Gaussians of a few sizes, which gives maps of the
signal-to-noise ratio z of a new component (a matched filter). A path scores

    sum over epochs of ln(1 + max(z, 0)^2 / SATURATION),

which prefers a knot that is seen in many epochs to one bright blob. A population of paths starts at
each of the highest peaks, and its distribution of place and velocity is refitted to its best
members (Rubinstein 1999; Caproni et al. 2011).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from cetasks.core.jet.fit import Objective
from cetasks.core.jet.likelihood import EpochLikelihood
from cetasks.core.jet.model import ORIGIN, Jet
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.optimise.crossentropy import CrossEntropy
from cetasks.core.track.campaign import typical
from cetasks.core.visibility.fourier import LOWEST_EXPONENT, angles

# These were chosen, not measured.
SIZES = np.array([0.3, 1.0, 2.2, 5.0])  # of the filters, in beams
SIDE, CELLS = 64, 3.5  # of a filter's map, and to its resolution: it spans 10 to 47 beams each way
SATURATION = 9.0  # of z^2, above which an epoch adds little more
PEAKS, SPEEDS = 12, 4  # populations start at each peak with each of these many scales of speed
POPULATION, ELITE, SMOOTHING, GENERATIONS = 40, 0.15, 0.8, 6
SIDEWAYS = 0.25  # the first spread of the velocity across the line from the core, over that along


def filtered(
    epoch: EpochLikelihood, weighed: Array, centre: Array, size: float, axis: Array
) -> tuple[Array, float]:
    """The matched filter for a Gaussian of full width `size`, on a residual `weighed` by `epoch`.

    Returns the map [east, north] of z at `centre` + `axis`, and the flux that makes a z of one.
    """
    uv, turns, scales, _, _, (low, high), _ = epoch.samples
    exponent = -2 * (np.pi * size / FWHM_PER_SIGMA) ** 2 * np.sum(uv**2, axis=0)
    profile = scales * np.exp(np.maximum(exponent, LOWEST_EXPONENT))
    error = float(np.sqrt(epoch.variance / (profile @ profile)))
    values = (weighed[: len(scales)] + 1j * weighed[len(scales) :]) * profile * error
    values = (values * np.exp(2j * np.pi * (turns - centre @ uv))).astype(np.complex64)
    east, north = (np.cos(a) - 1j * np.sin(a) for a in (angles(np.outer(axis, w)) for w in uv))
    ratios = (east * values).view(np.float32) @ north.conj().view(np.float32).T
    inside = (axis[:, None] + centre >= low) & (axis[:, None] + centre <= high)
    return ratios * np.outer(*inside.T), error


class ResidualMaps:
    """`ratios` (sizes, epochs, SIDE, SIDE) are z about each epoch's origin, and `errors` (sizes,
    epochs) the fluxes that make a z of one. `beam` is the usual full width.
    """

    def __init__(
        self,
        epochs: Sequence[EpochLikelihood],
        residuals: Sequence[Array],
        origins: Array,
        beam: float,
    ) -> None:
        self.sizes = SIZES * beam
        self.cells = np.hypot(self.sizes, beam) / CELLS
        self.ratios = np.zeros((len(SIZES), len(epochs), SIDE, SIDE), np.float32)
        self.errors = np.empty(self.ratios.shape[:2])
        for index, epoch in enumerate(epochs):
            weighed, origin = epoch.weigh(residuals[index][None])[0], origins[index]
            for level, size in enumerate(self.sizes):
                axis = (np.arange(SIDE) - SIDE // 2) * self.cells[level]
                ratios, self.errors[level, index] = filtered(epoch, weighed, origin, size, axis)
                # The edge stays zero, for the paths that leave the map.
                self.ratios[level, index, 1:-1, 1:-1] = ratios[1:-1, 1:-1]

    @classmethod
    def of(cls, objective: Objective, jet: Jet) -> ResidualMaps:
        epochs, residuals = objective.likelihood.epochs, objective.likelihood.residuals(jet)
        return cls(epochs, residuals, jet.frames[:, ORIGIN], objective.beam)

    def highest(self) -> Array:
        """The flux, place and variance of the Gaussian at the highest peak."""
        level, epoch, *cell = np.unravel_index(self.ratios.argmax(), self.ratios.shape)
        place = (np.array(cell) - SIDE // 2) * self.cells[level]
        variance = (self.sizes[level] / FWHM_PER_SIGMA) ** 2
        return np.array([self.ratios.max() * self.errors[level, epoch], *place, variance])

    def peaks(self, count: int) -> tuple[Array, Array, Array]:
        """The size's index, the epoch and the place of the highest peaks, of their best size."""
        highest = ndimage.maximum_filter(self.ratios, (1, 1, 3, 3))
        found = np.argwhere((self.ratios == highest) & (highest > 0))
        found = found[np.argsort(-self.ratios[tuple(found.T)])[: 8 * count]]
        level, epoch = found[:, :2].T
        places = (found[:, 2:] - SIDE // 2) * self.cells[level, None]
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        repeats = np.tril((apart < CELLS * self.cells[level] / 2) & (epoch[:, None] == epoch), -1)
        kept = np.flatnonzero(~repeats.any(axis=1))[:count]
        return level[kept], epoch[kept], places[kept]

    def along(self, level: Array, places: Array) -> Array:
        """z at `places` (populations, paths, epochs, 2), with one size for each population."""
        cells = np.rint(places / self.cells[level, None, None, None]).astype(int) + SIDE // 2
        east, north = np.moveaxis(np.clip(cells, 0, SIDE - 1), -1, 0)
        return self.ratios[level[:, None, None], np.arange(places.shape[2]), east, north]


def new_knots(objective: Objective, jet: Jet, rng: np.random.Generator, count: int) -> list[Array]:
    """Up to `count` different knots, best first, each as flux, place and variance (epochs, 4)."""
    if count < 1:
        return []
    maps = ResidualMaps.of(objective, jet)
    level, epoch, start = (np.repeat(found, SPEEDS, axis=0) for found in maps.peaks(PEAKS))
    if not len(level):
        return []
    distance = np.maximum(np.hypot(*start.T), objective.beam)
    angle = np.arctan2(start[:, 1], start[:, 0])
    outwards = np.column_stack([np.cos(angle), np.sin(angle)])
    axes = np.stack([outwards, outwards[:, ::-1] * [-1, 1]], axis=1)
    # From a beam in the whole campaign, to the whole way from the core between two epochs.
    slowest, fastest = objective.beam / np.ptp(jet.times), distance / typical(np.diff(jet.times))
    speed = slowest * (fastest / slowest) ** (np.arange(len(level)) % SPEEDS / SPEEDS)
    speed, cell = np.minimum(speed, objective.fastest / 2), maps.cells[level]
    ages = (jet.times - jet.times[epoch, None])[:, None, :, None]

    def follow(samples: Array) -> tuple[Array, Array]:
        """Samples are a place, and the speeds outwards and sideways. Gives the places and z."""
        places = samples[:, :, None, :2] + (samples[..., 2:] @ axes)[:, :, None] * ages
        allowed = np.einsum("pnex,px->pne", places, outwards) > 0
        allowed &= np.linalg.norm(samples[..., 2:], axis=2, keepdims=True) <= objective.fastest
        return places, np.maximum(maps.along(level, places), 0) * allowed

    def scores(samples: Array) -> Array:
        return -np.log1p(follow(samples)[1] ** 2 / SATURATION).sum(axis=2)

    optimiser = CrossEntropy(
        np.column_stack([start, speed, 0 * speed]),
        np.column_stack([cell, cell, speed, SIDEWAYS * speed]),
        samples=POPULATION,
        elite_fraction=ELITE,
        alpha=SMOOTHING,
        q=None,
        rng=rng,
    )
    best = optimiser.mean[:, None]
    for _ in range(GENERATIONS):
        samples = np.concatenate([best, optimiser.ask()], axis=1)
        elite = optimiser.elite(samples, scores(samples))[0]
        optimiser.tell(elite)
        best = elite[:, :1]
    places, ratios = (found[:, 0] for found in follow(best))
    knots = []
    for _ in range(count):
        chosen = int(np.log1p(ratios**2 / SATURATION).sum(axis=1).argmax())
        if not ratios[chosen].any():
            break
        flux = ratios[chosen] * maps.errors[level[chosen]]
        variance = np.full(len(flux), (maps.sizes[level[chosen]] / FWHM_PER_SIGMA) ** 2)
        knots.append(np.column_stack([flux, places[chosen], variance]))
        # What this path has taken counts for no other.
        ratios = ratios * (
            np.linalg.norm(places - places[chosen], axis=2) > CELLS * cell[chosen] / 2
        )
    return knots
