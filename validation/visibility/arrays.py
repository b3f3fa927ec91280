"""Simulated observations handed straight to the numerics, without a file or CASA."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import CENTRE, COLUMNS, FWHM_PER_SIGMA, PEAK, XX, Array
from cetasks.core.visibility.data import Records, Visibilities
from cetasks.core.visibility.solution import Solution
from validation.visibility.simulate import Coverage


def arrays(coverage: Coverage) -> Visibilities:
    u, v, w = (coverage.uvw.T[:, :, None] * coverage.frequencies).reshape(3, -1).astype("f4")
    record = np.arange(len(coverage.days)).repeat(len(coverage.frequencies))
    records = Records(86400 * (coverage.days - 2_400_000.5), coverage.first, coverage.second)
    values, weights = coverage.values.ravel().astype("c8"), coverage.weights.ravel().astype("f4")
    frequencies = np.tile(coverage.frequencies, len(coverage.days)).astype("f4")
    polarised = {}
    if coverage.hands is not None:
        rr, ll, rl, lr = coverage.hands.reshape(-1, 4).T.astype("c8") / 2
        polarised = {
            "Q": (rl + lr, weights),
            "U": (1j * (lr - rl), weights),
            "V": (rr - ll, weights),
        }
    return Visibilities(u, v, w, values, weights, frequencies, record, records, polarised)


def in_mas(solution: Solution) -> Array:
    """The fitted circles as a jet: rows of flux, east, north and FWHM."""
    normalised, sources = solution.dataset.normalised, solution.sources
    places = 1e3 * (normalised.origin + normalised.pixel * sources[:, CENTRE])
    sizes = 1e3 * normalised.pixel * FWHM_PER_SIGMA * np.sqrt(np.abs(sources[:, XX]))
    return np.column_stack([normalised.flux * sources[:, PEAK], places, sizes])


def flux_errors(solution: Solution) -> Array:
    return solution.dataset.normalised.flux * np.sqrt(solution.covariance.diagonal()[PEAK::COLUMNS])
