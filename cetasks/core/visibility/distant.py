"""Emission beyond the widest map, whose sidelobes would otherwise be fitted as components."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.field import FURTHEST, Mapper, Peak, noise_peak
from cetasks.core.visibility.problem import Problem
from cetasks.core.visibility.scaled import Scaled

SAMPLE = 200_000  # visibilities are enough to show a correlation of 1 %
CORRELATED = 4.0  # sigmas
SIDELOBE = 0.25  # of the data's power: a peak that explains more is no distant source's sidelobe


def main_source(scaled: Scaled, problem: Problem) -> Array:
    """The dirty map's peak, in beams. Without a clear one, the source is at the centre."""
    mapper = Mapper.of(scaled.uv, scaled.weights, scaled.per_beam, scaled.box(problem))
    weighted = scaled.values * scaled.weights
    peak = mapper.highest(weighted, 0.0)
    if peak.height**2 < SIDELOBE * scaled.power:
        peak = max(peak, mapper.beyond(weighted), key=lambda found: found.height)
    most_noise = scaled.power / (2 * len(scaled))  # no noise is stronger than the data
    return peak.place * (peak.height**2 > noise_peak(FURTHEST) * most_noise)


def distant_peak(dataset: VisibilityData, worth: float) -> Peak | None:
    """The residual's highest peak, if that is a clear one out there and would remove `worth`."""
    residual = dataset.residual
    if worth > residual.rss:
        return None
    weighted, near = residual.values * residual.weights, dataset.highest_peak()
    peak = dataset.wide_mapper().beyond(weighted)
    # Its own sidelobes fill the links' means, so it is set against the noise within them.
    variance = max(residual.thermal or residual.noise.variance, peak.variance)
    least = max(noise_peak(FURTHEST) * variance, near.height**2, worth)
    return peak if peak.height**2 > least else None


def has_fringes(dataset: VisibilityData) -> bool:
    """Whether successive residuals of a link are alike, or there are too few to tell.

    Noise does not make them so, and a distant source does. This is far quicker than maps.
    """
    residual, links = dataset.residual, dataset.links
    if not residual.thermal:
        return True
    means = links.total(residual.weights * residual.values) / links.total(residual.weights)
    order = np.argsort(links.of[:SAMPLE], kind="stable")
    link = links.of[order]
    scatter = (residual.values[order] - means[link]) * np.sqrt(residual.weights[order])
    pairs = np.flatnonzero(np.diff(link) == 0)
    products = (scatter[pairs + 1] * scatter[pairs].conj()).real
    # Taking out a link's mean leaves its n values with a correlation of -1 / n.
    products += 2 * residual.thermal / np.bincount(links.of)[link[pairs]]
    return bool(products.sum() >= CORRELATED * np.linalg.norm(products))
