"""The search for the knots: `rounds` from the core alone, and then from other readings of the jet.

No single change leads from one reading to another, so each gets rounds of its own:

- a row of slow knots may be a smooth jet, and a smooth jet a row of slow knots;
- knots that seem to stay may each have moved on to the next one's place, as under a stroboscope.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cetasks.core.track.paths import moves, starts
from cetasks.core.track.paths.incumbent import Incumbent
from cetasks.core.track.paths.model import Jet
from cetasks.core.track.paths.rounds import Problem, Rounds


def search(problem: Problem, progress: Callable[[int], None]) -> tuple[Incumbent, bool]:
    """The best jet, and whether its core is another feature than the brightest.

    `progress` is told each round's number of knots.
    """
    rng = np.random.default_rng(problem.seed)

    def begin(start: Jet, knots_alone: bool = False) -> Rounds:
        return Rounds(problem, start, rng, progress, knots_alone)

    def upstream(best: Incumbent) -> Jet | None:
        return None if problem.tracks else starts.from_upstream_core(best.objective, best.jet)

    rounds = begin(first := starts.first_jet(problem.data, problem.times, problem.tracks))
    rounds.settle(stop=lambda best: upstream(best) is not None)
    if moved := upstream(rounds.best):
        rounds = begin(first := moved)
        rounds.settle()
    others = []
    if start := moves.smooth_for_slow(rounds.best.objective, rounds.best.jet):
        others.append(begin(start))
    if len(rounds.best.jet.smooth) and not rounds.clean:
        others.append(begin(first, knots_alone=True))
    start = starts.stepped_on(rounds.best.objective, rounds.best.jet)
    if start and len(start.knots) in problem.counts:
        others.append(begin(start))
    for other in others:
        other.settle()
    # A smooth jet that is not exact, and through which no knots flow, is only a row of knots.
    tried = [r for r in (rounds, *others) if r.clean or r.flows or not len(r.best.jet.smooth)]
    rounds, *others = sorted(tried, key=lambda r: not (r.clean and r.flows))
    rounds.turn_thorough()
    for other in others:
        rounds.best.challenge(other.best.jet)
    rounds.finish()
    return rounds.best, moved is not None
