"""The whole analysis, from the epochs' own fits to knots with motions and errors.

1. The components of those fits are linked, and their tracks, or the user's, start a search.
2. If its knots may be pieces of a smooth jet, a second search starts from a smooth jet alone. The
   lower score wins.
3. The knots' wander is measured, the search goes on under it, and a last fit gives the errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cetasks.core.jet import moves, starts
from cetasks.core.jet.edits import Edits
from cetasks.core.jet.errors import Linearised
from cetasks.core.jet.fit import SHINES, Objective, lifetimes
from cetasks.core.jet.likelihood import Likelihood
from cetasks.core.jet.model import FLUX, ORIGIN, Jet
from cetasks.core.jet.propose import ResidualMaps
from cetasks.core.jet.search import SEARCH_WANDERS, Search
from cetasks.core.jet.separate import EpochFit, components_of
from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import OPEN, Campaign
from cetasks.core.track.link import Links, link

# These were chosen on TXS 0506+056 and J1800+7828.
# In a rough source the noise has this many times the thermal variance, and knots this markup.
ROUGH, MOST_MARKUP = 1.5, 4.0
FREED_WANDER = 0.15  # of its size, at least: how far a place in the table may leave its path
NOISE_PEAK = 4.5  # sigmas that noise seldom reaches in the few hundred beams around a jet
# Over the highest peak of a residual that passes it, in most of a knot's epochs. Chance paths in
# the maps of J1800+7828 reach 3.1, and the knots of TXS 0506+056 have 5.3 and more.
CONTRAST = 4.0
LEAST_TRAVEL = 0.15  # of a knot's width on a map: a smaller shift is no motion


@dataclass(frozen=True)
class JetProblem:
    """`times` (epochs,) rise, and count from the campaign's middle, as do those of `edits`.

    `counts` are the numbers of knots allowed, and `fastest` the limit on speeds in mas a year. If
    the epochs are `aligned`, the core lies at each file's own origin.
    """

    fits: Sequence[EpochFit]
    times: Array
    counts: range = range(21)
    edits: Edits = field(default_factory=Edits)
    fastest: float = math.inf
    aligned: bool = False
    effort: float = 1.0
    seed: int = 0


@dataclass(frozen=True)
class JetSolution:
    """`jet` has the paths. `freed` has a looser wander, so that its places are measured ones."""

    objective: Objective
    jet: Jet
    freed: Jet
    shines: Array  # (epochs, components)
    variances: Array  # of the flux, wander and variance: (epochs, components, 4)
    covariances: Array  # of p, v and a: (components, 3, 2, 3, 2)
    confused: Array  # whether each component is hardly brighter than the artefacts left
    score: float  # see `Search.score`
    separate: Campaign  # the epochs' own components, counted from their cores
    links: Links  # and their tracks

    @cached_property
    def place_errors(self) -> Array:
        """The formal errors of `freed`'s places: (epochs, components)."""
        return self.objective.place_errors(self.freed)

    @cached_property
    def outshone(self) -> Array:
        """In which epochs a knot has a higher peak than a core that the linker chose."""
        peaks = self.jet.flux / (self.jet.sizes**2 + self.objective.beam**2)
        given = self.objective.aligned or bool(self.objective.edits.tracks)
        return (peaks.argmax(axis=1) > 0) & (not given)

    @cached_property
    def disputed(self) -> Array:
        """Where a row of the user's has no flux in the data, or its emission lies elsewhere."""
        objective, edits = self.objective, self.objective.edits
        found = edits.bound(self.jet) & (objective.signal(self.freed) < SHINES)
        for held in edits.walls(self.freed, objective.beam, objective.aligned):
            found[held] = True
        return found & self.shines


def solve(problem: JetProblem, progress: Callable[[int], None] = lambda knots: None) -> JetSolution:
    """Find the knots of a campaign. `progress` is told their number after each round."""
    likelihood = Likelihood([fit.likelihood for fit in problem.fits], 0.0)
    objective = Objective(
        likelihood,
        fastest=problem.fastest,
        aligned=problem.aligned,
        edits=problem.edits,
        markup=_markup(problem.fits),
    )
    start, separate, links = _start(problem, objective)
    rng, extra = np.random.default_rng(problem.seed), len(problem.edits.unlinked)
    counts = range(problem.counts.start + extra, problem.counts.stop + extra)

    best = Search(objective, start, counts)
    best.run(rng, problem.effort, progress)
    best.measure_wander()
    if _may_be_smooth(best) and (smooth := moves.smooth_for_knots(best.objective, best.jet)):
        other = Search(objective, smooth, counts)
        other.run(rng, problem.effort, progress, best.score)
        if other.score < best.score:
            best = other
            best.measure_wander()
    best.run(rng, problem.effort, progress)
    score = Search(objective, best.jet, counts).score
    best.conclude()
    return _with_errors(best.objective, best.jet, score, separate, links)


def _may_be_smooth(search: Search) -> bool:
    """Whether the knots may be pieces of a smooth jet, which the epochs' own fits have cut up.

    Such pieces wander or stand still. In a rough source neither description is exact, and slow
    features stay knots, as the surveys give them.
    """
    jet, objective = search.jet, search.objective
    travel = np.hypot(*jet.paths[1:, 1].T) * np.ptp(jet.times)
    standing = travel < np.hypot(np.median(jet.sizes[:, 1:], axis=0), objective.beam)
    wander = objective.wander.knots > SEARCH_WANDERS[0].knots
    return bool(objective.markup < MOST_MARKUP / 2 and (wander or standing.sum() > 1))


def _markup(fits: Sequence[EpochFit]) -> float:
    """The factor on the knots' prices, from how far the source is from any sum of Gaussians.

    Its lumps, and a map's artefacts, last from epoch to epoch, so chi-squared counts them too
    often. They show in the noise that the epochs' own fits leave, beyond the thermal noise.
    """
    ratios = [fit.likelihood.variance / fit.likelihood.data.thermal_variance for fit in fits]
    return float(np.interp(np.median(ratios), [1, ROUGH], [1, MOST_MARKUP]))


def _start(problem: JetProblem, objective: Objective) -> tuple[Jet, Campaign, Links]:
    """The first jet; then the epochs' own components, counted from their cores, and their links."""
    found, jet = components_of(problem.fits, problem.times), None
    origins = -np.array([data.centre for data in objective.data]) if problem.aligned else None
    if problem.edits.tracks:
        jet = starts.from_edits(problem.edits, found, objective.beam, origins)
        origins = jet.frames[:, ORIGIN]
    if origins is None:
        links = link(found, np.full(len(found), OPEN), "auto", problem.fastest)
    else:
        counted = found.counted_from(origins @ [1, 1j])
        links = link(counted, np.full(len(found), OPEN), "origin", problem.fastest)
        links.origins = origins @ [1, 1j]
    if jet is None:
        jet = starts.core_alone(found, links)
        counted = found.counted_from(jet.frames[:, ORIGIN] @ [1, 1j])
        jet = starts.with_linked(jet, counted, links.labels, problem.counts[-1])
    return jet, found.counted_from(links.origins), links


def _with_errors(
    objective: Objective, jet: Jet, score: float, separate: Campaign, links: Links
) -> JetSolution:
    linearised = Linearised(objective, jet)
    variances, covariances = linearised.variances(), linearised.path_covariances()
    squares = np.minimum(jet.flux**2 / (variances[..., FLUX] + 1e-300), objective.signal(jet))
    loose = objective.wander._replace(knots=max(objective.wander.knots, FREED_WANDER))
    freed = replace(objective, wander=loose).fit(jet)[0]
    shines = objective.edits.imposed(jet, lifetimes(squares) & (freed.flux > 0), objective.beam)
    shines[:, 0] = squares[:, 0] > SHINES if objective.aligned else True
    # A velocity that may be no motion at all is its own error.
    faint = confused(objective, jet, shines)
    doubted = jet.paths[:, 1] * (faint | only_reshaped(objective, jet, shines))[:, None]
    covariances[:, 1, :, 1] += doubted[:, :, None] * doubted[:, None]
    return JetSolution(
        objective, jet, freed, shines, variances, covariances, faint, score, separate, links
    )


def confused(objective: Objective, jet: Jet, shines: Array) -> Array:
    """Which components (n,) hardly stand out from the artefacts that the residual still has.

    Among such blobs some line up by chance, so that a path through them is no evidence of motion.
    Where the residual is plain noise, the search's prices have already allowed for chance.
    """
    leftover = np.abs(ResidualMaps.of(objective, jet).ratios[0]).max(axis=(1, 2))
    weights = objective.flux_grams(jet).diagonal(0, 1, 2)
    contrast = jet.flux * np.sqrt(np.abs(weights)) / np.maximum(leftover, 1)[:, None]
    clear = np.sum((contrast > CONTRAST) & shines, axis=0) > shines.sum(axis=0) / 2
    return ~clear & (np.median(leftover) > NOISE_PEAK)


def only_reshaped(objective: Objective, jet: Jet, shines: Array) -> Array:
    """Which components (n,) shift so little that they may only have gained flux on one side."""
    ends = [shines.argmax(axis=0), len(shines) - 1 - shines[::-1].argmax(axis=0)]
    first, last = jet.on_paths[ends, np.arange(len(jet.paths))]
    widths = np.hypot(np.median(jet.sizes, axis=0), objective.beam)
    return np.hypot(*(last - first).T) < LEAST_TRAVEL * widths
