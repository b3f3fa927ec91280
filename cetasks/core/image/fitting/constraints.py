"""Turn the user's bounds, fixed flags and component type into limits on the fitted parameters."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.image.problem import Problem
from cetasks.core.model.bounds import FAINTEST_PEAK, UNBOUNDED, axis_bounds, narrow
from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
    covariances,
    transform,
)
from cetasks.core.model.limits import size_limits
from cetasks.core.model.shapes import Axes, Cholesky, Circle, Convolved, Shape
from cetasks.core.model.space import SECOND_WIDTH, TILT, UNGUIDED, WIDTH, Space

# Limits that only keep the arithmetic finite. They were chosen to lie far from any real source.
NARROWEST_PIXELS = 0.1  # sigma
WIDEST_PLANES = 10.0  # sigma, in lengths of the selection
MOST_SHEAR = 100  # about the largest axial ratio


def choose_shape(problem: Problem, resolution: Array) -> Shape:
    """The parametrisation of shapes in which each of the user's constraints is a plain limit."""
    if problem.comptype != "ellipse":
        assert problem.beam is not None
        beam = Ellipse.from_covariance(transform(problem.beam, problem.to_sky))
        variances = (np.array([beam.major, beam.minor]) / FWHM_PER_SIGMA) ** 2
        return Circle(beam.directions @ problem.to_sky, variances)
    flags = [set(guess.fixed) & set("abp") for guess in problem.guesses]
    # A bounded angle must stay with the major axis, which is a plain limit on the ratio.
    by_ratio = "pa" in problem.bounds and "minor" not in problem.bounds
    if any(flags) or {"major", "minor", "pa"} & set(problem.bounds):
        return Axes(problem.to_sky, by_ratio or any("b" in f and "a" not in f for f in flags))
    return Cholesky(np.linalg.inv(np.linalg.cholesky(resolution)))


def build_space(problem: Problem, shape: Shape, sign: float) -> tuple[Space, Array]:
    """The limits of all parameters, and the estimates' parameters (n, 6) within them.

    `sign` (+1, -1 or 0 for either) is imposed on the peaks of components without an estimate.
    """
    sides = np.array(problem.plane.shape, float)
    lower, upper = size_limits(shape, NARROWEST_PIXELS, WIDEST_PLANES * sides.max(), MOST_SHEAR)
    lower[CENTRE], upper[CENTRE] = -sides, 2 * sides
    for index, name in enumerate(("peak", "x", "y")):
        narrow(lower, upper, index, problem.bounds.get(name, UNBOUNDED))
    _bound_shape(problem, shape, lower, upper)
    count = len(problem.guesses)
    lowers, uppers = np.tile(lower, (count + 1, 1)), np.tile(upper, (count + 1, 1))
    if sign > 0:
        lowers[UNGUIDED, PEAK] = np.clip(FAINTEST_PEAK, lower[PEAK], upper[PEAK])
    elif sign < 0:
        uppers[UNGUIDED, PEAK] = np.clip(-FAINTEST_PEAK, lower[PEAK], upper[PEAK])
    starts = np.array([guess.gaussian for guess in problem.guesses]).reshape(-1, COLUMNS)
    starts[:, SHAPE] = shape.from_covariance(covariances(starts))
    for guess_id, guess in enumerate(problem.guesses):
        start = starts[guess_id]
        if isinstance(shape, Axes):
            middle = sum(problem.bounds["pa"]) / 2 if "pa" in problem.bounds else 90.0
            start[TILT] = math.radians(guess.pa - 180 * round((guess.pa - middle) / 180))
        flags = "fxya" if isinstance(shape, Circle) else "fxyabp"
        if problem.comptype == "point":
            flags = "fxy"
        fixed = [flags.index(flag) for flag in guess.fixed if flag in flags]
        lowers[guess_id, fixed] = uppers[guess_id, fixed] = start[fixed]
    ordered = "pa" in problem.bounds and "minor" in problem.bounds
    space = Space(shape, lowers, uppers, problem.free_offset, ordered)
    return space, space.clip(starts, np.arange(count))


def at_least(problem: Problem, space: Space, narrowest: Array, sign: float) -> Space:
    """`space` without shapes narrower than the covariance `narrowest` (2, 2), in pixels squared.

    The user's bounds and fixed values still win.
    """
    shape = space.shape
    if isinstance(shape, Cholesky):
        return build_space(problem, Convolved.by(narrowest), sign)[0]
    if not isinstance(shape, Axes):
        return space
    size = Ellipse.from_covariance(transform(narrowest, problem.to_sky))
    lower = np.full_like(space.lower, -np.inf)
    lower[:, WIDTH] = math.log(size.major / FWHM_PER_SIGMA)
    lower[:, SECOND_WIDTH] = math.log(
        size.minor / (size.major if shape.by_ratio else FWHM_PER_SIGMA)
    )
    return space.narrowed(lower, space.upper)


def _bound_shape(problem: Problem, shape: Shape, lower: Array, upper: Array) -> None:
    major, minor = (
        np.maximum(problem.bounds.get(name, UNBOUNDED), 1e-30) / FWHM_PER_SIGMA
        for name in ("major", "minor")
    )
    if isinstance(shape, Circle):
        for sigmas, beam_variance in zip((major, minor), shape.beam_variances, strict=True):
            narrow(lower, upper, WIDTH, shape.from_variance(sigmas**2 - beam_variance))
        if problem.comptype == "point":
            lower[WIDTH] = upper[WIDTH] = 0
    elif isinstance(shape, Axes):
        first, second = axis_bounds(np.log(major), np.log(minor))
        narrow(lower, upper, WIDTH, first)
        if not shape.by_ratio:
            narrow(lower, upper, SECOND_WIDTH, second)
        elif "pa" in problem.bounds:
            upper[SECOND_WIDTH] = 0
        narrow(lower, upper, TILT, np.radians(problem.bounds.get("pa", UNBOUNDED)))
