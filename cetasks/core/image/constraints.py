"""From bounds, fixed flags and component type to a space of parameters."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.image.problem import UNBOUNDED, Problem
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Ellipse, covariances, transform
from cetasks.core.model.shapes import Axes, Cholesky, Circle, Shape
from cetasks.core.model.space import Space

NARROWEST_PIXELS = 0.1  # sigma
WIDEST_PLANES = 10.0  # sigma, in lengths of the selection
FAINTEST_PEAK = 1e-9  # keeps a component that is not needed from losing its shape altogether


def choose_shape(problem: Problem, resolution: Array) -> Shape:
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


def size_limits(shape: Shape, narrowest: float, widest: float, shear: float) -> tuple[Array, Array]:
    """Limits of all six parameters that keep sigmas, in pixels, roughly between two values."""
    lower, upper = np.full(6, -np.inf), np.full(6, np.inf)
    if isinstance(shape, Cholesky):
        scale = math.sqrt(abs(np.linalg.det(shape.whitening)))
        lower[3:5], upper[3:5] = math.log(narrowest * scale), math.log(widest * scale)
        lower[5], upper[5] = -shear, shear
    elif isinstance(shape, Axes):
        scale = math.sqrt(abs(np.linalg.det(shape.to_sky)))
        lower[3:5], upper[3:5] = math.log(narrowest * scale), math.log(widest * scale)
        if shape.by_ratio:
            lower[4], upper[4] = -math.log(2 * shear), math.log(2 * shear)
    elif isinstance(shape, Circle):
        lower[3:] = upper[3:] = 0
        upper[3] = shape.from_variance(widest**2 * abs(np.linalg.det(shape.to_beam)))
    return lower, upper


def build_space(problem: Problem, shape: Shape, sign: float) -> tuple[Space, Array]:
    """The space, and the guesses' parameters in it. `sign` holds for unguided components."""
    sides = np.array(problem.plane.shape, float)
    lower, upper = size_limits(shape, NARROWEST_PIXELS, WIDEST_PLANES * sides.max(), 100)
    lower[1:3], upper[1:3] = -sides, 2 * sides
    for index, name in enumerate(("peak", "x", "y")):
        _narrow(lower, upper, index, *problem.bounds.get(name, UNBOUNDED))
    _bound_shape(problem, shape, lower, upper)
    count = len(problem.guesses)
    lowers, uppers = np.tile(lower, (count + 1, 1)), np.tile(upper, (count + 1, 1))
    if sign > 0:
        lowers[-1, 0] = np.clip(FAINTEST_PEAK, lower[0], upper[0])
    elif sign < 0:
        uppers[-1, 0] = np.clip(-FAINTEST_PEAK, lower[0], upper[0])
    starts = np.array([guess.gaussian for guess in problem.guesses]).reshape(-1, 6)
    starts[:, 3:] = shape.from_covariance(covariances(starts))
    for slot, guess in enumerate(problem.guesses):
        start = starts[slot]
        if isinstance(shape, Axes):
            middle = sum(problem.bounds["pa"]) / 2 if "pa" in problem.bounds else 90.0
            start[5] = math.radians(guess.pa - 180 * round((guess.pa - middle) / 180))
        flags = "fxya" if isinstance(shape, Circle) else "fxyabp"
        if problem.comptype == "point":
            flags = "fxy"
        fixed = [flags.index(flag) for flag in guess.fixed if flag in flags]
        lowers[slot, fixed] = uppers[slot, fixed] = start[fixed]
    ordered = "pa" in problem.bounds and "minor" in problem.bounds
    space = Space(shape, lowers, uppers, problem.free_offset, ordered)
    return space, space.clip(starts, np.arange(count))


def _bound_shape(problem: Problem, shape: Shape, lower: Array, upper: Array) -> None:
    major, minor = (
        np.maximum(problem.bounds.get(name, UNBOUNDED), 1e-30) / FWHM_PER_SIGMA
        for name in ("major", "minor")
    )
    if isinstance(shape, Circle):
        for sigmas, beam_variance in zip((major, minor), shape.beam_variances, strict=True):
            _narrow(lower, upper, 3, *shape.from_variance(sigmas**2 - beam_variance))
        if problem.comptype == "point":
            lower[3] = upper[3] = 0
    elif isinstance(shape, Axes):
        # Each axis also takes the other's limit, so that the bounds survive if they trade places.
        _narrow(lower, upper, 3, *np.log([max(major[0], minor[0]), major[1]]))
        if not shape.by_ratio:
            _narrow(lower, upper, 4, *np.log([minor[0], min(major[1], minor[1])]))
        elif "pa" in problem.bounds:
            upper[4] = 0
        _narrow(lower, upper, 5, *np.radians(problem.bounds.get("pa", UNBOUNDED)))


def _narrow(lower: Array, upper: Array, index: int, low: float, high: float) -> None:
    """Apply the user's bounds, which win wherever they lie outside ours."""
    lower[index], upper[index] = np.clip([lower[index], upper[index]], low, high)
