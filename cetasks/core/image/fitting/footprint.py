"""The pixels that a Gaussian covers, and how much of its flux they miss."""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import (
    Array,
    Window,
    X,
    Y,
    covariances,
    extents,
    squared_distance,
    window_between,
)

REACH = 4.5  # sigmas: all but 4e-5 of a Gaussian's flux lies inside
MOST_SAMPLES = 100  # along a window's side; a limit on the cost


def unseen_fractions(gaussians: Array, values: Array) -> Array:
    """The fraction (n,) of each Gaussian's flux that lies off the plane `values` or on blanks."""
    fractions = np.zeros(len(gaussians))
    for row, gaussian in enumerate(gaussians):
        window, distances = around(gaussian, REACH, values.shape)
        profile, blank = np.exp(-0.5 * distances), ~np.isfinite(values[window])
        covariance = covariances(gaussian)
        if np.linalg.eigvalsh(covariance)[0] < 1:  # a sum over pixels is then no integral
            fractions[row] = profile[blank].sum() / max(profile.sum(), 1e-300)
        else:
            seen = profile[~blank].sum() * window[0].step * window[1].step
            fractions[row] = 1 - seen / (2 * math.pi * math.sqrt(np.linalg.det(covariance)))
    return fractions


def around(gaussian: Array, sigmas: float, shape: tuple[int, ...]) -> tuple[Window, Array]:
    """A thinned window on a Gaussian, and each of its pixels' squared distance in sigmas."""
    low, high = extents(gaussian[None], sigmas)
    covariance = covariances(gaussian)
    finest = np.linalg.inv(covariance).diagonal() ** -0.5
    xs, ys = (
        slice(
            side.start, side.stop, max(int(min((side.stop - side.start) / MOST_SAMPLES, step)), 1)
        )
        for side, step in zip(window_between(low[0], high[0], shape), finest, strict=True)
    )
    x, y = np.ogrid[xs, ys]
    return (xs, ys), squared_distance(x - gaussian[X], y - gaussian[Y], covariance)
