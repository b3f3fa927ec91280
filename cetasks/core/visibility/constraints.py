"""From the bounds, the fixed values and the type of component to limits on the parameters."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.bounds import FAINTEST_PEAK, axis_bounds, narrow
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
)
from cetasks.core.model.shapes import Circle
from cetasks.core.model.space import SECOND_WIDTH, TILT, WIDTH, Model
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Guess, Problem
from cetasks.core.visibility.shapes import FluxSpace, IntrinsicAxes

# The fit's own limits on a shape. Both are conventions.
LEAST_SEEN = 0.01  # share of the widest component's flux that the shortest baseline still sees
LONGEST_RATIO = 10.0  # of the second axis to the first, where they are free to trade places

FLAGS = "fxyabp"  # in the order of the columns that they fix


def build_space(problem: Problem, normalised: Normalised) -> tuple[FluxSpace, Model]:
    """The parameters' limits, and the guesses as a model within them.

    There is a row of limits for each guess, and a last one for the components that the search adds.
    A fixed value has equal limits.
    """
    beam = Ellipse.from_covariance(normalised.beam)
    variances = (np.array([beam.major, beam.minor]) / FWHM_PER_SIGMA) ** 2
    axes = IntrinsicAxes(normalised.beam, variances[1], _by_ratio(problem))
    lower, upper = _limits(problem, normalised, axes)
    count, guess_ids = len(problem.guesses), np.arange(len(problem.guesses))
    lowers, uppers = np.tile(lower, (count + 1, 1)), np.tile(upper, (count + 1, 1))
    starts = np.array(
        [_start(guess, problem, normalised, axes) for guess in problem.guesses]
    ).reshape(-1, COLUMNS)
    for row, (guess, start) in enumerate(zip(problem.guesses, starts, strict=True)):
        # Forced photometry needs either sign, but a search would play the signs against each other.
        if guess.flux < 0 or ("x" in guess.fixed and not problem.counts):
            lowers[row, PEAK] = problem.bound("flux")[0] / normalised.flux
        fixed = [FLAGS.index(flag) for flag in held(guess)]
        lowers[row, fixed] = uppers[row, fixed] = start[fixed]
    if axes.by_ratio:
        loose = np.isinf(lowers[:, TILT]) & (lowers[:, WIDTH] < uppers[:, WIDTH])
        if not problem.bounds.keys() & {"major", "minor"}:
            loose &= (lowers[:, SECOND_WIDTH] == 0) & (uppers[:, SECOND_WIDTH] == 1)
            uppers[loose, SECOND_WIDTH] = LONGEST_RATIO**2
        if (lowers[:, SECOND_WIDTH] == 1).all():
            lowers[:, SECOND_WIDTH:] = uppers[:, SECOND_WIDTH:] = 0
            space = FluxSpace(
                Circle(beam.directions, variances), lowers, uppers, beam=normalised.beam
            )
            return space, Model(space.clip(starts, guess_ids), guess_ids)
    ordered = "pa" in problem.bounds and not axes.by_ratio
    space = FluxSpace(axes, lowers, uppers, ordered=ordered, beam=normalised.beam)
    return space, Model(space.clip(space.unwrapped(starts, guess_ids), guess_ids), guess_ids)


def held(guess: Guess) -> str:
    """The flags of all that a guess fixes: a fixed point has no ratio, a circle no angle."""
    flags = set(guess.fixed)
    if "a" in flags and not guess.shape.major:
        flags.add("b")
    if "b" in flags and guess.shape.major == guess.shape.minor:
        flags.add("p")
    return "".join(flag for flag in FLAGS if flag in flags)


def _by_ratio(problem: Problem) -> bool:
    """Whether the second shape number must be the axial ratio, and not the minor axis.

    A fixed ratio, and an angle that must stay with the major axis, are then plain limits.
    """
    ties = any(set(guess.fixed) & set("abp") and guess.shape.major for guess in problem.guesses)
    angle_only = "pa" in problem.bounds and "minor" not in problem.bounds
    return not problem.is_elliptical or ties or angle_only


def _start(guess: Guess, problem: Problem, normalised: Normalised, axes: IntrinsicAxes) -> Array:
    start, shape = (
        np.empty(COLUMNS),
        guess.shape.scaled(1 / normalised.pixel / problem.size_per_sigma),
    )
    start[PEAK], start[CENTRE] = (
        guess.flux / normalised.flux,
        (guess.offset - normalised.origin) / normalised.pixel,
    )
    start[SHAPE] = axes.from_axes(shape.major**2, shape.minor**2, math.radians(shape.pa))
    return start


def _limits(problem: Problem, normalised: Normalised, axes: IntrinsicAxes) -> tuple[Array, Array]:
    """The lower and upper limits (6,) of a component without a guess."""
    lower, upper = np.full(COLUMNS, -np.inf), np.full(COLUMNS, np.inf)

    def widths(name: str) -> Array:
        sigmas = np.maximum(problem.bound(name), 0) / normalised.pixel / problem.size_per_sigma
        return axes.from_variance(sigmas**2)

    flux = np.array(problem.bound("flux")) / normalised.flux
    if problem.signs == (1,) and flux[0] <= 0:
        lower[PEAK] = FAINTEST_PEAK
    narrow(lower, upper, PEAK, flux)
    lower[CENTRE], upper[CENTRE] = normalised.box(problem)
    widest = math.log(LEAST_SEEN) / (-2 * np.pi**2 * normalised.shortest**2)
    lower[WIDTH:TILT], upper[WIDTH:TILT] = 0, axes.from_variance(widest)
    first, second = axis_bounds(widths("major"), widths("minor"))
    narrow(lower, upper, WIDTH, first)
    narrow(lower, upper, SECOND_WIDTH, second)
    narrow(lower, upper, TILT, np.radians(problem.bound("pa")))
    if axes.by_ratio:
        lower[SECOND_WIDTH], upper[SECOND_WIDTH] = not problem.is_elliptical, 1
    if not problem.is_elliptical:
        narrow(lower, upper, WIDTH, second if problem.comptype == "circle" else (0, 0))
        narrow(lower, upper, TILT, (0, 0))
    return lower, upper
