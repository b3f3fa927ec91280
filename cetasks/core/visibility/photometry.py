"""Fluxes at the fitted places and shapes: in bins of time and frequency, and in Stokes Q, U and V.

Each is one `LinearFit`. In Stokes I the gains are fitted again along with the bins' fluxes. A
change that all stations share costs nothing as flux and much under the gains' prior, so it goes to
the source, and a bin's error holds what the gains could share by chance.

Q, U and V are first divided by the gains of I. A station's leakage, or a difference between the
gains of its two hands, then adds I (d1 + conj(d2)) to them, to first order (Sault, Hamaker &
Bregman 1996). That has the form of a gain error, and is measured and marginalised as one.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from cetasks.core.model.gaussians import COLUMNS, PEAK, Array
from cetasks.core.visibility.averaging import sums
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.gains import compare
from cetasks.core.visibility.linear import Gains, LinearFit
from cetasks.core.visibility.sky import Samples
from cetasks.core.visibility.solution import Solution
from cetasks.core.visibility.variation import BY_CHANCE


@dataclass(frozen=True)
class Fluxes:
    """One Stokes parameter in Jy, each array (cells, components). NaN where a cell has no data.

    `scale_errors` are the fractional errors from gains and shapes, which all Stokes parameters
    share, and which cancel in their ratios. `own_errors` are the rest, and `errors` the whole.
    """

    values: Array
    errors: Array
    own_errors: Array
    scale_errors: Array


@dataclass(frozen=True)
class Photometry:
    """Each cell's total weight, mean time (MJD) and frequency (Hz); and the fluxes by name."""

    weights: Array
    times: Array
    frequencies: Array
    stokes: dict[str, Fluxes]


def photometry(data: Visibilities, solution: Solution, cell: Array | None = None) -> Photometry:
    """Every component's fluxes in each cell, at that cell's own frequency.

    `cell` (n,) numbers each visibility's cell from zero, with none empty. Without it, all the data
    are one cell. A Stokes I flux that the user has fixed stays fixed.
    """
    dataset, records = solution.dataset, data.records
    samples = dataset.samples if cell is None else replace(dataset.samples, cell=cell)
    count, first = int(samples.cell.max()) + 1, records.time.min()
    totals = np.zeros((3, count))
    for part, some in samples.parts():
        times, weights = records.time[data.record[part]] - first, data.weights[part].astype(float)
        totals += [sums(some.cell, weights * x, count) for x in (1, times, some.frequencies)]
    times, frequencies = totals[1:] / totals[0]
    stokes = {"I": _total_intensity(solution, samples, frequencies)}
    for name, (values, weights) in data.polarised.items():
        turned = dataset.normalised.convert(data, values, weights)
        stokes[name] = _polarised(solution, samples, *turned, stokes["I"].scale_errors)
    to_jansky = dataset.normalised.flux * dataset.residual.sky.spectra(frequencies).T
    for name, found in stokes.items():
        values, errors, own = to_jansky * np.array([found.values, found.errors, found.own_errors])
        stokes[name] = Fluxes(values, errors, own, found.scale_errors)
    return Photometry(totals[0], (first + times) / 86400, frequencies, stokes)


def _total_intensity(solution: Solution, samples: Samples, frequencies: Array) -> Fluxes:
    dataset, sources = copy.copy(solution.dataset), solution.sources
    free = np.flatnonzero(solution.space.free(solution.model.guess_ids)[:, PEAK])
    dataset.samples, sky, count = samples, dataset.residual.sky, len(frequencies)

    def linearised(shared: bool) -> LinearFit:
        left = dataset.residual
        gains = dataset.free_gains(left.model)
        return LinearFit(
            samples, left.values, left.weights, left.sky, free, count, gains, shared=shared
        )

    if count > 1:
        fit, changes = linearised(False), np.zeros((len(sources), count))
        changes[free] = fit.cell_steps().T
        if (
            fit.removed
            > chdtri(max(count * len(free), 1), BY_CHANCE) * dataset.residual.noise.variance
        ):
            sky = replace(sky, cell_changes=changes)  # the fit took these for noise, or for gains
        dataset.residual = dataset.compare(sky, for_bins=True)
    fit = linearised(True)
    # The cells stand in for the shared fluxes, so only places, shapes and indices count.
    kept, variance = np.ones(len(fit.pull)), dataset.residual.noise.variance
    kept[PEAK : sources.size : COLUMNS] = 0
    shared = solution.whole_covariance * np.outer(kept, kept) / variance
    values, parts = np.tile(sources[:, PEAK], (count, 1)), np.zeros((3, count, len(sources)))
    scales = np.zeros_like(values)
    values[:, free] = fit.start + fit.cell_steps()
    slopes = np.zeros((count, len(free), len(kept)))
    if sky.indices is not None:  # which carry each flux from the reference to its cell's frequency
        logs = np.log(frequencies / sky.reference)[:, None]
        slopes[:, np.arange(len(free)), sources.size + free] = values[:, free] * logs
    parts[..., free] = variance * fit.cell_variances(shared, slopes.reshape(-1, len(kept)))
    scales[:, free] = np.sqrt(parts[1:, :, free].sum(axis=0) / (fit.start**2 + parts[0][:, free]))
    return Fluxes(values, np.sqrt(parts.sum(axis=0)), np.sqrt(parts[0]), scales)


def _polarised(
    solution: Solution, samples: Samples, values: Array, weights: Array, scale_errors: Array
) -> Fluxes:
    """Q, U or V from its normalised `values` and `weights`, which are used up."""
    dataset, count = solution.dataset, len(scale_errors)
    left, gain_model, everyone = dataset.residual, dataset.gain_model, range(len(solution.model))
    dataset.calibrate(values, weights, left.logs)
    sky = left.sky.with_fluxes(0.0)
    fit = LinearFit(samples, values, weights, sky, everyone, count, shared=False)
    fluxes = fit.cell_steps()
    values -= replace(sky, cell_changes=fluxes.T).predict(samples)
    ratios, _, thermal = compare(dataset.segments, values, weights, left.model, fluxes.size)
    # Segments in which this Stokes parameter is flagged have no degrees of freedom.
    used = 2 * int((dataset.segments.total(weights) == 0).sum())
    used += min(count, len(dataset.segments.times)) * len(everyone)
    zeros, rms = np.zeros_like(dataset.gains), 0 if solution.problem.gain_error == 0 else None
    noise = gain_model.measure(
        ratios, zeros, max(thermal, dataset.least_variance), used, rms, count > 1
    )
    if noise.has_gains:
        leakage = Gains(gain_model, noise, zeros, left.model)
        fit = LinearFit(samples, values, weights, sky, everyone, count, leakage, shared=False)
        fluxes = fluxes + fit.cell_steps()
    own = np.sqrt(noise.variance * fit.cell_variances().sum(axis=0))
    empty = sums(samples.cell, weights, count) == 0
    fluxes[empty] = own[empty] = np.nan
    return Fluxes(fluxes, np.hypot(own, scale_errors * fluxes), own, scale_errors)
