"""A plane normalised to a peak of one, with what every kind of search needs to know about it.

    normalised = (image - baseline) / scale

Tolerances and float32 arithmetic then work alike for microjanskys and kilokelvins.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from cetasks.core.image.finding import emission
from cetasks.core.image.fitting.constraints import at_least, build_space, choose_shape
from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.image.noise.edges import without_rim
from cetasks.core.image.noise.thermal import Noise, robust_deviation
from cetasks.core.image.problem import Problem
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import (
    CENTRE,
    PEAK,
    Array,
    X,
    covariances,
    extents,
    render,
    shifted,
    window_between,
)
from cetasks.core.model.limits import size_limits
from cetasks.core.model.space import UNGUIDED, Model, Space
from cetasks.core.search.polish import StopRule, polish

# Unless a line says otherwise these were chosen, not measured. The `real`, `jets` and `meaning`
# benchmarks check the outcome.

# The resolution, which is the beam unless the map contradicts it or has none.
CLEAR_SIGMAS = 8.0  # a peak this high needs no further test
CLEAR_OF_TROUGHS = 2.5  # times the deepest trough: noise and artefacts have both signs alike
FAR_BELOW_BEAM = 0.3  # of its area: a clear peak this small shows that the beam is wrong
FINEST_VARIANCE = 0.4  # pixels squared; a narrower Gaussian falls between pixels
UNKNOWN_BEAM = 0.7, 9  # the range of variances at which a search without a beam may start

# Where the search looks.
NARROWEST_IN_SEARCH = 0.45  # of the resolution; anything finer slips between the grid's nodes
SHEAR_IN_SEARCH = 8  # about the largest axial ratio that a grid can follow
CENTRE_MARGIN = 2  # beam sigmas: a source centred further out barely shows in the selection

# The final least-squares fit. Tolerances are in one pixel's share of the RSS. A well-posed fit
# converges fully in a few steps; a flat valley is left once the steps are far below the errors.
LAST_POLISHES = StopRule(1e-6, 8, 1e-5), StopRule(1e-2, 120, 1e-5)
FINALISTS, CLOSE_RIVAL = 3, 1.03  # the grid can rank minima wrongly by this factor in RSS
RANKING = StopRule(2e-4, 5)  # enough to tell them apart on the plane
NOISE_UNDER_SIGMAS = 4.5  # the highest noise peak in the few beams around a component


class NormalisedImage:
    """Raises NoFit if the plane is blank or constant. Its attributes are in normalised units:

    - `problem`, `plane`: the caller's, less `baseline` and divided by `scale`.
    - `strongest` (6,): a rough Gaussian on the pixel that is furthest from zero.
    - `resolution` (2, 2): the covariance of the narrowest thing in the map, usually the beam.
    - `field`, `surroundings`: the plane, and a wider cut around it if there is one, for measuring
      the noise. Both are NaN on a rim where the noise fades away.
    - `noise`: that of `surroundings`, taken as even.
    - `is_clear`: whether `strongest` is a source, however the noise may vary over the map.
    - `sign`: that of components without an estimate: +1, -1, or 0 for either. `bounded_sign` is the
      sign that the user's bounds impose.
    - `space`, `start`: the parameters' limits, and the estimates as a model.
    """

    def __init__(self, given: Problem) -> None:
        high, low = (float(f.reduce(given.plane, axis=None)) for f in (np.fmax, np.fmin))
        if math.isnan(high):
            raise NoFit("every selected pixel is masked or not a number")
        if high == low:
            raise NoFit(f"every selected pixel has the same value, {high:g}")
        self.baseline = _median(given.plane) if given.free_offset else given.offset
        self.scale = max(high - self.baseline, self.baseline - low)
        self.problem = problem = given.normalised(self.baseline, self.scale)
        self.plane = problem.plane
        self.pixels = AllPixels(self.plane)
        lowest, highest = problem.bounds.get("peak", (-1, 1))
        self.bounded_sign = float(lowest >= 0) - float(highest <= 0)
        self.strongest = emission.source_at(
            self.plane, emission.extreme(self.searchable, self.bounded_sign)
        )
        self.resolution = self._resolution()
        self.field, self.surroundings = without_rim(problem, self.resolution)
        self.noise = Noise.measure(self.surroundings, self.resolution)
        peak = float(self.strongest[PEAK])
        trough = (self.baseline - low if peak > 0 else high - self.baseline) / self.scale
        self.is_clear = abs(peak) > max(CLEAR_SIGMAS * self.noise.sigma, CLEAR_OF_TROUGHS * trough)
        self.sign = math.nan
        self.use_sign(float(np.sign(self.strongest[PEAK])))

    def use_sign(self, sign: float) -> None:
        """Rebuild `sign`, `space` and `start` for a sky whose emission has this sign (+1 or -1)."""
        shared = self.problem.one_sign and "peak" not in self.problem.bounds
        sign = sign if shared else self.bounded_sign
        if sign == self.sign:
            return
        self.sign = sign
        shape = choose_shape(self.problem, self.resolution)
        self.space, starts = build_space(self.problem, shape, self.sign)
        self.start = Model(starts, np.arange(len(starts)))

    def with_centres_near(self, space: Space, sides: tuple[int, ...]) -> Space:
        """`space` with the centres kept near a plane of shape `sides`, unless the user bounded
        them.

        Without this, the flank of a huge Gaussian far away can stand in for a gradient.
        """
        lower, upper = np.full_like(space.lower, -np.inf), np.full_like(space.upper, np.inf)
        margin = CENTRE_MARGIN * np.sqrt(self.resolution.diagonal())
        for axis, name in enumerate("xy"):
            if name not in self.problem.bounds:
                lower[UNGUIDED, X + axis] = -margin[axis]
                upper[UNGUIDED, X + axis] = sides[axis] - 1 + margin[axis]
        return space.narrowed(lower, upper)

    @cached_property
    def searchable(self) -> Array:
        """The plane without the pixels where bounds forbid a centre."""
        if not {"x", "y"} & set(self.problem.bounds):
            return self.plane
        ranges = [self.problem.bounds.get(name, (-np.inf, np.inf)) for name in "xy"]
        low, high = np.array(ranges).T
        window = window_between(low - 0.5, high + 0.5, self.plane.shape)
        inside = np.full_like(self.plane, np.nan)
        inside[window] = self.plane[window]
        return inside if np.isfinite(inside).any() else self.plane

    def finish(self, model: Model, space: Space | None = None) -> Model:
        """Take `model` to its least-squares minimum in float64, on every selected pixel."""
        space, per_pixel = space or self.space, 1 / self.pixels.count
        for stop in LAST_POLISHES:
            model = polish(
                self.pixels, space, model, stop._replace(tolerance=stop.tolerance * per_pixel)
            )
            if model.settled:
                break
        return model

    def finalists(self, pool: list[Model]) -> list[Model]:
        """The best of a search's minima (sorted by RSS), finished, and then its close rivals.

        The search's grid ranks close minima only roughly, so they are ranked again on the pixels.
        """
        close = [model for model in pool[:FINALISTS] if model.rss <= CLOSE_RIVAL * pool[0].rss]
        if len(close) > 1:
            close = [polish(self.pixels, self.space, model, RANKING) for model in close]
        best, *rivals = sorted(close, key=lambda model: model.rss)
        return [self.finish(best), *rivals]

    def free_parameters(self, count: int) -> int:
        """How many values are fitted in a model of `count` components."""
        guess_ids = np.append(self.start.guess_ids, np.full(count - len(self.start), UNGUIDED))
        return int(self.space.free(guess_ids).sum()) + self.space.free_offset

    def is_noise_under(self, model: Model) -> bool:
        """Whether the residual around the components and their guesses is no more than noise."""
        fitted = self.space.gaussians(model.params)
        low, high = extents(np.vstack([fitted, self.space.gaussians(self.start.params)]), 5)
        window = window_between(low.min(axis=0), high.max(axis=0), self.plane.shape)
        cut, corner = self.plane[window], [window[0].start, window[1].start]
        residual = cut - render(shifted(fitted, np.negative(corner)), cut.shape, model.offset)
        sigma = min(self.noise.sigma, 1.5 * robust_deviation(residual))
        return bool(
            np.fmax.reduce(np.abs(residual), None, initial=0)
            < max(NOISE_UNDER_SIGMAS * sigma, 1e-6)
        )

    def noise_without(self, gaussians: Array, offset: float) -> Noise:
        """The noise of `surroundings` less some Gaussians (n, 6), which may fill much of them."""
        fitted = shifted(gaussians, self.problem.inset)
        drawn = render(fitted, self.surroundings.shape, offset)
        return Noise.measure(self.surroundings - drawn, self.resolution)

    def residual(self, model: Model) -> Array:
        """The plane less the model, (nx, ny)."""
        gaussians = self.space.gaussians(model.params)
        values = render(gaussians, self.plane.shape, model.offset, self.plane.dtype)
        return np.subtract(self.plane, values, out=values)

    def for_search(self, space: Space, sides: tuple[int, ...]) -> Space:
        """The space, less what a grid cannot judge: slivers, and centres far off the plane."""
        narrowest = NARROWEST_IN_SEARCH * np.linalg.det(self.resolution) ** 0.25
        lower, upper = size_limits(space.shape, narrowest, 2.0 * max(sides), SHEAR_IN_SEARCH)
        margin = np.sqrt(self.resolution.diagonal())
        lower[CENTRE], upper[CENTRE] = -margin, np.array(sides) - 1 + margin
        return space.narrowed(lower, upper)

    def no_narrower_than(self, share: float) -> Space:
        """The space whose least size is `share` times the beam, unless the map contradicts the
        beam.
        """
        beam = self.problem.beam
        if beam is None or np.linalg.det(self.resolution) < np.linalg.det(beam):
            return self.space
        return at_least(self.problem, self.space, share**2 * beam, self.sign)

    def _resolution(self) -> Array:
        """The beam, unless the map plainly holds finer things; without one, a size to start at."""
        seen, beam = covariances(self.strongest), self.problem.beam
        narrowest = float(np.linalg.eigvalsh(seen)[0])
        if beam is None:
            return np.eye(2) * np.clip(narrowest / 2, *UNKNOWN_BEAM)
        shrinkage = math.sqrt(np.linalg.det(seen) / np.linalg.det(beam))
        if shrinkage < FAR_BELOW_BEAM:
            noise = Noise.measure(self.problem.widest_cut, beam)
            if abs(self.strongest[PEAK]) > CLEAR_SIGMAS * noise.sigma:
                beam = beam * shrinkage
        return beam + max(FINEST_VARIANCE - float(np.linalg.eigvalsh(beam)[0]), 0) * np.eye(2)


def _median(plane: Array) -> float:
    step = 1 + max(plane.shape) // 512
    values = plane[::step, ::step]
    return float(np.nanmedian(values if np.isfinite(values).any() else plane))
