"""The arguments whose meaning depends on the data, checked and put in the core's terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cetasks.core.model.sky import ARCSEC
from cetasks.core.visibility.constraints import held
from cetasks.core.visibility.problem import FREE_VALUES, Guess, Problem
from cetasks.inputs.visibility.estimates import read_guesses
from cetasks.inputs.visibility.read import Reading
from cetasks.inputs.visibility.request import Request


def define_problem(request: Request, reading: Reading) -> tuple[Problem, list[str]]:
    """The request's problem with its estimates as guesses, and warnings about those.

    Raises RuntimeError if the estimates contradict the other arguments, or the data are too few.
    """
    problem, data, warnings = request.problem, reading.visibilities, list[str]()
    if problem.spectrum == "powerlaw" and not np.ptp(data.frequencies):
        raise RuntimeError("spectrum='powerlaw' needs more than one frequency")
    if request.estimates:
        longest = float(np.hypot(data.u, data.v).max())
        guesses, warnings = read_guesses(
            request.estimates, reading.observation, 1 / longest / ARCSEC, problem.is_disk
        )
        problem = replace(problem, guesses=tuple(guesses))
        warnings += _reshaped(problem)
        for number, guess in enumerate(guesses):
            _check_guess(problem, number, guess)
    return replace(problem, counts=_counts(problem, len(data))), warnings


def _counts(problem: Problem, visibilities: int) -> range:
    """The numbers of components to try: from the guesses up, as far as the data allow."""
    counts, given = problem.counts, len(problem.guesses)
    if counts and given > counts[-1]:
        name = "maxcomp" if problem.automatic else "ncomp"
        raise RuntimeError(f"estimates has {given} components, but {name} allows {counts[-1]}")
    counts = range(max(counts.start, given), counts.stop) if counts else range(1, 2 * (not given))
    most = visibilities // FREE_VALUES[problem.comptype]
    needed = given if not counts else counts[0] if problem.automatic else counts[-1]
    if needed > most:
        raise RuntimeError(
            f"vis: {visibilities} visibilities are too few for {needed} component(s), which have "
            f"{needed * FREE_VALUES[problem.comptype]} values"
        )
    return range(counts.start, min(counts.stop, most + 1))


def _check_guess(problem: Problem, number: int, guess: Guess) -> None:
    if not np.hypot(*guess.offset) * ARCSEC < 1:
        raise RuntimeError(f"estimates: component {number} lies beyond the horizon")
    values = {"flux": guess.flux, "east": guess.offset[0], "north": guess.offset[1]}
    for flag, (name, value) in zip(
        "fxya", (values | {"major": guess.shape.major}).items(), strict=True
    ):
        low, high = problem.bound(name)
        if flag in guess.fixed and not low <= value <= high:
            raise RuntimeError(f"bounds: estimate {number} fixes {name} outside its bounds")
    holds_shape = guess.shape.major and set(guess.fixed) & set("abp")
    if holds_shape and problem.is_elliptical and "minor" in problem.bounds:
        raise RuntimeError(f"bounds: minor cannot be used, as estimate {number} fixes a shape")


def _reshaped(problem: Problem) -> list[str]:
    """A warning if the type of component takes away the shape of any estimate."""

    def changes(guess: Guess) -> bool:
        if problem.comptype == "point" and "a" not in guess.fixed:
            return guess.shape.major > 0
        rounded = not problem.is_elliptical and "b" not in held(guess)
        return rounded and guess.shape.minor < guess.shape.major

    changed = [number for number, guess in enumerate(problem.guesses) if changes(guess)]
    if not changed:
        return []
    return [
        f"Estimates {changed} are no {problem.comptype}s, but are fitted as such. To keep their "
        "shapes free, set comptype='ellipse'."
    ]
