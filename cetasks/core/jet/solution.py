"""A searched jet as knots with motions and errors, and how well each epoch is fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cetasks.core.jet.errors import Linearised
from cetasks.core.jet.fit import Objective, lifetimes
from cetasks.core.jet.incumbent import NARROWLY
from cetasks.core.jet.model import FLUX, PLACE, Jet
from cetasks.core.jet.propose import ResidualMaps
from cetasks.core.jet.rounds import Problem
from cetasks.core.jet.search import search
from cetasks.core.model.gaussians import Array

# These were chosen, not measured.
FREED_WANDER = 0.15  # of its size, at least: how far a place in the table may leave its path
REAL_WANDER = 1 / 3  # of their size: the most by which real knots wander, in the field's experience
LEAST_TRAVEL = 0.15  # of a knot's width on a map: a smaller shift is no motion
NOISE_PEAK = 4.5  # sigmas that noise seldom reaches in the few hundred beams around a jet
# Over the highest peak of a residual that passes it, in most of a knot's epochs. Chance paths in
# the maps of J1800+7828 reach 3.1, and the knots of TXS 0506+056 have 5.3 and more.
CONTRAST = 4.0
RIVAL_SCALE = NARROWLY / 3  # a rival's weight falls by e for each such loss in the criterion
SAME_MINIMUM = 2.0  # in chi-squared: by how much two fits of one model differ


@dataclass(frozen=True)
class Solution:
    """`jet` has the paths. `freed` has a looser wander, so that its places are measured ones."""

    objective: Objective
    jet: Jet
    freed: Jet
    shines: Array  # (epochs, components)
    variances: Array  # of the flux, wander and variance: (epochs, components, 4)
    covariances: Array  # of p, v and a: (components, 3, 2, 3, 2)
    disputes: Array  # the covariance of each velocity between rival jets: (components, 2, 2)
    confused: Array  # whether each component is hardly brighter than the artefacts left
    core_moved: bool  # whether the core is not the brightest feature

    @property
    def strays(self) -> bool:
        """Whether the knots wander more than real ones do, which suggests wrong identities."""
        return self.objective.wander.knots > REAL_WANDER

    @cached_property
    def place_errors(self) -> Array:
        """The formal errors of `freed`'s places: (epochs, components)."""
        return self.objective.place_errors(self.freed)


def solve(problem: Problem, progress: Callable[[int], None] = lambda knots: None) -> Solution:
    """Find the knots of a campaign. `progress` is told their number after each round."""
    best, moved = search(problem, progress)
    disputed = disputes(best.objective, best.jet, best.rivals)
    best.conclude()
    objective, jet = best.objective, best.jet
    linearised = Linearised(objective, jet)
    variances = linearised.variances()
    squares = np.minimum(jet.flux**2 / (variances[..., FLUX] + 1e-300), objective.signal(jet))
    shines = lifetimes(squares)
    loose = objective.wander._replace(knots=max(objective.wander.knots, FREED_WANDER))
    freed = replace(objective, wander=loose).fit(jet)[0]
    shines &= freed.flux > 0
    shines[:, 0] = True
    covariances = linearised.path_covariances()
    among_artefacts = confused(objective, jet, shines)
    # A velocity that may be no motion at all is its own error.
    doubted = jet.paths[:, 1] * (among_artefacts | only_reshaped(objective, jet, shines))[:, None]
    covariances[:, 1, :, 1] += doubted[:, :, None] * doubted[:, None]
    return Solution(
        objective,
        jet,
        freed,
        shines,
        variances,
        covariances,
        disputed,
        among_artefacts,
        moved and bool(jet.brightest(objective.beam).any()),
    )


def only_reshaped(objective: Objective, jet: Jet, shines: Array) -> Array:
    """Which components (n,) shift so little that they may only have gained flux on one side."""
    ends = [shines.argmax(axis=0), len(shines) - 1 - shines[::-1].argmax(axis=0)]
    first, last = jet.on_paths[ends, np.arange(len(jet.paths))]
    widths = np.hypot(np.median(jet.sizes, axis=0), objective.beam)
    return np.hypot(*(last - first).T) < LEAST_TRAVEL * widths


def confused(objective: Objective, jet: Jet, shines: Array) -> Array:
    """Which components (n,) hardly stand out from the artefacts that the residual still has.

    Among such blobs some line up by chance, so that a path through them is no evidence of motion.
    Where the residual is plain noise, the search's prices have already allowed for chance.
    """
    leftover = np.abs(ResidualMaps(objective, jet).ratios[0]).max(axis=(1, 2))
    weights = objective.flux_grams(jet).diagonal(0, 1, 2)
    contrast = jet.flux * np.sqrt(np.abs(weights)) / np.maximum(leftover, 1)[:, None]
    clear = np.sum((contrast > CONTRAST) & shines, axis=0) > shines.sum(axis=0) / 2
    return ~clear & (np.median(leftover) > NOISE_PEAK)


def disputes(objective: Objective, jet: Jet, rivals: list[tuple[float, Jet]]) -> Array:
    """How each knot's velocity differs in the rival that disagrees most, weighted by its loss.

    A knot's counterpart in a rival is the one that overlaps it most. A difference that the
    rival's loss explains, on the slopes of the same minimum, is already in the errors.
    """
    worst, signal = np.zeros((len(jet.paths), 2)), objective.signal(jet)
    shines, variances = lifetimes(signal), Linearised(objective, jet).speed_variances()
    own = np.sqrt(signal) * shines
    middles = np.array([jet.times[seen][[0, -1]].mean() if seen.any() else 0 for seen in shines.T])
    for loss, rival in rivals:
        apart = np.linalg.norm(
            jet.placed[:, :, None, PLACE] - rival.placed[:, None, :, PLACE], axis=3
        )
        widths = jet.sizes[:, :, None] ** 2 + rival.sizes[:, None] ** 2 + (objective.beam / 2) ** 2
        other = np.sqrt(objective.signal(rival))
        shared = np.minimum(own[:, :, None], other[:, None]) * np.exp(-4 * apart**2 / widths)
        union = own.sum(axis=0)[:, None] + other.sum(axis=0) - shared.sum(axis=0) + 1e-30
        change = rival.paths[(shared.sum(axis=0) / union).argmax(axis=1)] - jet.paths
        change, loss = change[:, 1] + change[:, 2] * middles[:, None], max(loss, 0)
        distinct = np.sum(change**2, axis=1) > (loss + SAME_MINIMUM) * variances
        change *= distinct[:, None] * np.exp(-loss / RIVAL_SCALE / 2)
        larger = np.hypot(*change.T) > np.hypot(*worst.T)
        worst[larger] = change[larger]
    return worst[:, :, None] * worst[:, None]
