"""The two ends of a fit: the fluxes that it starts from, and the minimum that it ends in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from cetasks.core.model.gaussians import COLUMNS, PEAK, SHAPE, Array
from cetasks.core.model.shapes import Shape
from cetasks.core.model.space import Model, Space
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.optimise.levenberg import Linearisation
from cetasks.core.search.polish import StopRule, polish
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.linear import LinearFit
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.residual import CONVINCING, explained
from cetasks.core.visibility.shapes import FluxSpace, sources_of, spread_slopes
from cetasks.core.visibility.sky import Sky
from cetasks.core.visibility.variation import with_index_prior

CLEAR_SIGN = 3.0  # errors from zero at which a starting flux has a sign; a convention
SHARING = 1e-4  # a ridge on the unit diagonal, so that guesses in one place share their flux

# The trial of the gains. Chosen on the files of `uv_seeds`.
SLIGHT = 1.5  # times the thermal variance: a smaller misfit leaves the gains no sky to take
GROSS = 10.0  # times that: gains and faint knots may then each hide the other
LOOSE = 0.03  # the rms of the gains on trial, as after a usual calibration

# When to stop. Chosen, not measured; `uv_best_fits` shows that the minimum is reached.
ROUNDS = 12  # of measuring the gains and polishing, at most; two or three are usual
CONVERGED = 0.1  # in chi-squared: a round that gains less moved nothing by a third of its error
UNSETTLED = 1.0  # in chi-squared: a last round that gains more moved something by its error
LARGEST_STEP = 0.5  # of an index, in the log flux at the band's rms distance from its middle
ON_BINS = StopRule(1e-6, 200, 1e-4)  # blends lie in long flat valleys, and steps on bins are cheap
ON_ALL = StopRule(1e-8, 40, 1e-6)  # the bins' minimum is within a step or two
ON_QUADRATIC = StopRule(1e-12, 100, 1e-6)  # its steps cost nothing


def start(
    dataset: VisibilityData, space: FluxSpace, model: Model, problem: Problem
) -> tuple[FluxSpace, Model]:
    """The guesses with their free fluxes solved linearly, so that the given ones do not matter.

    A flux must be positive, unless the data show a negative source there, or the place is fixed
    and holds no clear source. The returned space allows for those.
    """
    free = space.free(model.guess_ids)[:, PEAK]
    if not free.any():
        return space, model
    params, lower = model.params.copy(), space.lower.copy()
    params[free, PEAK] = 0
    sky = replace(dataset.residual.sky, sources=sources_of(space.shape, params, space.beam))
    samples, residual, weights = dataset.averaged(dataset.bins)
    residual = residual - sky.predict(samples)
    fit, rows = LinearFit(samples, residual, weights, sky), np.flatnonzero(free)
    unit, scale = unit_diagonal(fit.matrix[np.ix_(COLUMNS * rows, COLUMNS * rows)])
    unit, pull = unit + SHARING * np.eye(len(rows)), scale * fit.pull[COLUMNS * rows]
    inverse = np.linalg.inv(unit)
    left = weights @ np.abs(residual) ** 2 - pull @ inverse @ pull
    noise = np.sqrt(max(left, 1e-30) / (2 * len(samples)))
    sigmas = inverse @ pull / (noise * np.sqrt(inverse.diagonal()))
    forced = np.array(["x" in problem.guesses[row].fixed for row in rows])
    signed = np.where(forced, sigmas < CLEAR_SIGN, (sigmas < -CLEAR_SIGN) & (pull < 0))
    if problem.bound("flux")[0] < 0:
        lower[rows[signed], PEAK] = problem.bound("flux")[0] / dataset.normalised.flux
    limits = np.array([lower[rows, PEAK], space.upper[rows, PEAK]]) / scale
    root = np.linalg.cholesky(unit)
    fluxes = lsq_linear(root.T, np.linalg.solve(root, pull), limits, method="bvls").x
    # A component without flux has no slope to follow, so it starts at the noise.
    params[rows, PEAK] = scale * np.where(np.abs(fluxes) < noise, noise, fluxes)
    space = replace(space, lower=lower)
    return space, replace(model, params=space.clip(params, model.guess_ids))


def admit_gains(
    dataset: VisibilityData, space: Space, model: Model, is_bold: bool = False
) -> Model | None:
    """Settle whether the fit has gains. If they enter, returns the model fitted with them.

    Least squares has bent the model to any gain errors, so it is first refitted with loose gains.
    They stay if they explain nearly all of the misfit; or, where the thermal noise is unknown, if
    they leave no emission. Otherwise the closure quantities reject the model, and gains would take
    the sky's place. A caller that can still add components, and will check again, `is_bold`: half
    of a gross misfit is then enough.
    """
    dataset.update(space.gaussians(model.params))
    without, thermal = dataset.residual.noise, dataset.residual.thermal
    if dataset.trusts_gains:
        return None
    if without.has_gains:
        dataset.trusts_gains = True
        return model
    if without.variance > SLIGHT * thermal:
        dataset.trust_gains(LOOSE)
        model = alternate(dataset, space, model, 1)[0]
        dataset.update(space.gaussians(model.params))
        variance = dataset.residual.noise.variance
        needed = 0.5 if is_bold and without.variance > GROSS * thermal > 0 else CONVINCING
        if explained(without.variance, variance, thermal) < needed and (
            thermal or dataset.highest_peak((1, -1)).stands_out(variance)
        ):
            dataset.trust_gains(0.0)
            return None
    dataset.trust_gains(None)
    return model if dataset.residual.noise.has_gains else None


def alternate(
    dataset: VisibilityData, space: Space, model: Model, rounds: int
) -> tuple[Model, float]:
    """Fit the gains and the model in turn. Also returns the chi-squared that the last turn gave."""
    for _ in range(rounds):
        data = dataset.measurements(space.gaussians(model.params), 0.0)
        before = data.evaluate(space.shape, model.params, 0.0)[0]
        model = polish(data, dataset.confined(space), model, ON_BINS)
        removed = (before - model.rss) / dataset.residual.noise.variance
        if removed < CONVERGED:
            break
    return model, removed


def finish(dataset: VisibilityData, space: FluxSpace, model: Model) -> tuple[Model, Array]:
    """The minimum on all the data, and the normal matrix there in the order of `Sky.slopes`.

    `Model.settled` says whether the gains and the model came to rest.
    """
    model, removed = alternate(dataset, space, model, ROUNDS)
    model = model.take(model.order, keep_fit=True)
    dataset.update(space.gaussians(model.params))
    dataset.resolve_band()
    if not dataset.residual.sky.is_plain:
        return _finish_jointly(dataset, space, model)
    data = dataset.finest()
    model = polish(data, dataset.confined(space), model, ON_ALL)
    dataset.update(space.gaussians(model.params), dataset.residual.sky)
    return replace(model, settled=removed < UNSETTLED), data.curvature(dataset.residual.sources)


def _finish_jointly(dataset: VisibilityData, space: FluxSpace, model: Model) -> tuple[Model, Array]:
    """Gauss-Newton on the sources, their indices, their changes and the gains, all at once."""
    bins, segments, size = dataset.finest_bins(), dataset.segments, model.params.size
    sky, params = dataset.residual.sky.renormalised(None), model.params.copy()
    params[:, PEAK] = sky.sources[:, PEAK]
    model = replace(model, params=space.clip(params, model.guess_ids))
    dataset.update(space.gaussians(model.params), sky)
    damping = 0.0
    for _ in range(ROUNDS):
        sky, rss = dataset.residual.sky, dataset.residual.rss
        variance, (samples, residual, weights) = (
            dataset.residual.noise.variance,
            dataset.averaged(bins),
        )
        gains, count = dataset.free_gains(sky.predict(samples)), len(segments.times)
        fit = LinearFit(samples, residual, weights, sky, sky.varying, count, gains, keep_means=True)
        matrix, pull = with_index_prior(fit, sky, variance)
        for _ in range(ROUNDS):
            damped = matrix + np.diag(damping * matrix.diagonal())
            moved, step = _step(dataset, space, model, sky, damped, pull)
            trial = sky if sky.indices is None else replace(sky, indices=sky.indices + step[size:])
            if len(sky.varying):
                trial = trial.changed(fit.cell_steps(step)[segments.interval].T)
            dataset.update(space.gaussians(moved.params), trial)
            # The RSS leaves out the priors, which may have taken up the foreseen gain.
            removed = step @ (2 * pull - matrix @ step) / variance
            if dataset.residual.rss - rss < (UNSETTLED + removed * bool(gains)) * variance:
                break
            damping = max(10 * damping, ON_BINS.damping)  # blends make a long step overshoot
        model, damping = moved, damping / 10
        if removed < CONVERGED and not fit.removed / variance > UNSETTLED:
            break
    return replace(model, settled=removed < UNSETTLED), matrix


def _step(
    dataset: VisibilityData, space: FluxSpace, model: Model, sky: Sky, matrix: Array, pull: Array
) -> tuple[Model, Array]:
    """The model at the minimum of these normal equations, and the step of its sources and indices.

    The indices have no limits, so they are eliminated. The sources move within theirs.
    """
    size, limit = model.params.size, LARGEST_STEP / dataset.normalised.band
    both = np.column_stack([matrix[:, :size], pull])
    response = np.linalg.solve(matrix[size:, size:], both[size:])
    reduced = both[:size] - matrix[:size, size:] @ response
    quadratic = _Quadratic(sky.sources, reduced, dataset.residual.rss, space.beam)
    model = polish(quadratic, dataset.confined(space), model, ON_QUADRATIC)
    step = quadratic.step(space.shape, model.params)
    return model, np.append(step, np.clip(response @ np.append(-step, 1), -limit, limit))


@dataclass(frozen=True)
class _Quadratic:
    """A `LeastSquares` with the RSS `rss` - 2 p'd + d'Nd, for a step d from `sources`.

    `equations` is N with p as a last column.
    """

    sources: Array
    equations: Array
    rss: float
    beam: Array

    def step(self, shape: Shape, params: Array) -> Array:
        return (sources_of(shape, params, self.beam) - self.sources).ravel()

    def evaluate(self, shape: Shape, params: Array, offset: float) -> tuple[float, Linearisation]:
        matrix, pull, step = self.equations[:, :-1], self.equations[:, -1], self.step(shape, params)

        def gram() -> Array:
            blocks = np.tile(np.eye(COLUMNS), (len(params), 1, 1))
            blocks[:, SHAPE, SHAPE] = spread_slopes(shape, params)
            slopes, whole = block_diag(*blocks), np.zeros((params.size + 2,) * 2)
            whole[:-2, :-2] = slopes @ matrix @ slopes.T
            whole[:-2, -1] = slopes @ (pull - matrix @ step)
            return whole

        return float(self.rss - step @ (2 * pull - matrix @ step)), gram
