"""Emission beyond the widest map, whose sidelobes would otherwise be fitted as components."""

from __future__ import annotations

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.imaging import FURTHEST, Imager, Peak, noise_peak
from cetasks.core.visibility.normalised import Normalised
from cetasks.core.visibility.problem import Problem

SAMPLE = 200_000  # visibilities are enough to show a correlation of 1 %
CORRELATED = 4.0  # sigmas
SIDELOBE = 0.25  # of the data's power: a peak that explains more is no distant source's sidelobe


def main_source(normalised: Normalised, problem: Problem) -> Array:
    """The dirty map's peak, in beams. Without a clear one, the source is at the centre."""
    imager = Imager.of(
        normalised.uv, normalised.weights, normalised.per_beam, normalised.box(problem)
    )
    weighted = normalised.values * normalised.weights
    peak = imager.highest(weighted, 0.0)
    if peak.height**2 < SIDELOBE * normalised.power:
        peak = max(peak, imager.beyond(weighted), key=lambda found: found.height)
    most_noise = normalised.power / (2 * len(normalised))  # no noise is stronger than the data
    return peak.place * (peak.height**2 > noise_peak(FURTHEST) * most_noise)


def distant_peak(dataset: VisibilityData, worth: float) -> Peak | None:
    """The residual's highest peak, if that is a clear one out there and would remove `worth`."""
    residual = dataset.residual
    if worth > residual.rss:
        return None
    weighted, near = residual.values * residual.weights, dataset.highest_peak()
    peak = dataset.wide_imager().beyond(weighted)
    # Its own sidelobes fill the segments' means, so it is set against the noise within them.
    variance = max(residual.thermal or residual.noise.variance, peak.variance)
    least = max(noise_peak(FURTHEST) * variance, near.height**2, worth)
    return peak if peak.height**2 > least else None


def has_fringes(dataset: VisibilityData) -> bool:
    """Whether successive residuals of a segment are alike, or there are too few to tell.

    Noise does not make them so, and a distant source does. This is far quicker than maps.
    """
    residual, segments = dataset.residual, dataset.segments
    if not residual.thermal:
        return True
    means = segments.total(residual.weights * residual.values) / segments.total(residual.weights)
    order = np.argsort(segments.of[:SAMPLE], kind="stable")
    segment = segments.of[order]
    scatter = (residual.values[order] - means[segment]) * np.sqrt(residual.weights[order])
    pairs = np.flatnonzero(np.diff(segment) == 0)
    products = (scatter[pairs + 1] * scatter[pairs].conj()).real
    # Taking out a segment's mean leaves its n values with a correlation of -1 / n.
    products += 2 * residual.thermal / np.bincount(segments.of)[segment[pairs]]
    return bool(products.sum() >= CORRELATED * np.linalg.norm(products))
