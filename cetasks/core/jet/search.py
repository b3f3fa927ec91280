"""The search for the knots: `rounds` from the core alone, and then from other readings of the jet.

No single change leads from one reading to another, so each gets rounds of its own:

- a row of slow knots may be a smooth jet, and a smooth jet a row of slow knots;
- knots that seem to stay may each have moved on to the next one's place, as under a stroboscope.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cetasks.core.jet import moves, starts
from cetasks.core.jet.incumbent import Incumbent
from cetasks.core.jet.model import Jet
from cetasks.core.jet.rounds import Problem, Rounds


class Reading(NamedTuple):
    """Settled `rounds`, the `start` that they had, and whether that is a core which was `moved`."""

    rounds: Rounds
    start: Jet
    moved: bool


def search(problem: Problem, progress: Callable[[int], None]) -> tuple[Incumbent, bool]:
    """The best jet, and whether its core had to be moved upstream.

    `progress` is told each round's number of knots.
    """
    rng = np.random.default_rng(problem.seed)

    def upstream(best: Incumbent) -> Jet | None:
        return None if problem.tracks else starts.from_upstream_core(best.objective, best.jet)

    def settled(start: Jet, knots_alone: bool = False) -> Reading:
        """It begins again, once, if the core turns out to lie further upstream."""
        rounds = Rounds(problem, start, rng, progress, knots_alone)
        rounds.settle(stop=lambda best: upstream(best) is not None)
        if moved := upstream(rounds.best):
            rounds = Rounds(problem, moved, rng, progress, knots_alone)
            rounds.settle()
        return Reading(rounds, moved or start, moved is not None)

    readings = [first := settled(starts.first_jet(problem.data, problem.times, problem.tracks))]
    best = first.rounds.best
    for change in moves.smooth_for_slow, starts.stepped_on:
        if (start := change(best.objective, best.jet)) and len(start.knots) <= problem.counts[-1]:
            readings.append(settled(start))
    if len(best.jet.smooth) and not first.rounds.clean:
        readings.append(settled(first.start, knots_alone=True))

    # A smooth jet that is not exact, and through which no knots flow, is only a row of knots.
    tried = [reading.rounds for reading in readings]
    tried = [one for one in tried if one.clean or one.flows or not len(one.best.jet.smooth)]
    # The others are judged by the noise of the first that leaves none but thermal noise.
    rounds, *others = sorted(tried, key=lambda one: not (one.clean and one.flows))
    rounds.turn_thorough()
    for other in others:
        rounds.best.challenge(other.best.jet)
    rounds.finish()
    return rounds.best, any(reading.moved for reading in readings)
