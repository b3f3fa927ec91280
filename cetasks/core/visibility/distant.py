"""Emission beyond the widest map, whose sidelobes would otherwise be fitted as components."""

from __future__ import annotations

import numpy as np

from cetasks.core.visibility.dataset import VisibilityData
from cetasks.core.visibility.detection import Peak

# Chosen, not measured.
SAMPLE = 200_000  # visibilities are enough to show a correlation of 1 %
CORRELATED = 4.0  # sigmas


def distant_peak(dataset: VisibilityData, worth: float) -> Peak | None:
    """The residual's highest peak, if that is a clear one out there and would remove `worth`."""
    residual = dataset.residual
    if worth > residual.rss:
        return None
    peak = dataset.wide_imager().beyond(residual.values * residual.weights)
    # Its own sidelobes fill the segments' means, so it is set against the noise within them.
    is_clear = peak.stands_out(residual.thermal or residual.noise.variance)
    return (
        peak
        if is_clear and peak.height**2 > max(dataset.highest_peak().height ** 2, worth)
        else None
    )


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
