"""The paper's main experiment: the classic method on noisy J2, at the paper's settings.

It scores some 10^12 Gaussian values a thousand iterations, which takes NumPy hours. So the same
objective is compiled here, and checked against the package's own at every iteration.
"""

from __future__ import annotations

import math
import time
from unittest import mock

import numpy as np

from cetasks import cefit
from cetasks.core.image.fitting.objectives import log_objective
from cetasks.core.image.fitting.pixels import Pixels
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.paper import algorithm
from cetasks.core.paper.population import Population

from .bench import Bench, Skipped, table
from .paper import NAMES, offsets, with_real_noise
from .synthetic import J2

BOUNDS = {"peak": [1e-4, 1.2], "major": [2.5 * FWHM_PER_SIGMA, 40 * FWHM_PER_SIGMA]}
# The paper's fit and its 3 sigma errors, in the order of NAMES.
PAPER_FIT = (
    ((0.981, 0.016), (24.99, 0.01), (52.08, 0.06), (2.97, 0.02), (0.59, 0.01), (-69.26, 1.02)),
    ((0.514, 0.010), (26.92, 0.06), (46.14, 0.11), (3.32, 0.10), (0.68, 0.02), (-52.07, 1.24)),
    ((0.100, 0.002), (33.09, 0.11), (37.92, 0.09), (3.90, 0.11), (0.69, 0.03), (-6.34, 5.58)),
    ((0.300, 0.002), (36.00, 0.03), (28.03, 0.07), (5.01, 0.04), (0.75, 0.01), (70.07, 0.91)),
    ((0.050, 0.002), (22.95, 0.36), (19.98, 0.20), (8.00, 0.34), (0.80, 0.02), (18.85, 2.67)),
)
REACH = 6.0  # sigmas, beyond which a Gaussian is under float32's rounding
CHECKED, AGREEMENT = 12, 0.02  # samples of each batch, and in the log objective: float32's


def _sums(plane: Array, peaks: Array, centres: Array, curvatures: Array) -> Array:
    """Each model's summed squares and fourth powers. Along a line, ratios of ratios are fixed."""
    sums, (width, height) = np.empty((2, len(peaks))), plane.shape
    residual, line, step = np.empty_like(plane), np.empty(height), np.empty(height)
    flat, data = residual.reshape(-1), plane.reshape(-1)
    for model in range(len(peaks)):
        for pixel in range(len(flat)):
            flat[pixel] = data[pixel]
        for part in range(peaks.shape[1]):
            xx, xy = curvatures[model, part, 0, 0], curvatures[model, part, 0, 1]
            yy, (x, y) = curvatures[model, part, 1, 1], centres[model, part]
            reach = REACH / math.sqrt(xx * yy - xy * xy)
            wide, high = reach * math.sqrt(yy), reach * math.sqrt(xx)
            x0, y0 = max(int(x - wide), 0), max(int(y - high), 0)
            count, dx, dy = min(int(y + high) + 2, height) - y0, x0 - x, y0 - y
            value = math.exp(-0.5 * (xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy))
            ratio, bend = math.exp(-xy * dx - yy * (dy + 0.5)), math.exp(-yy)
            across, shear = math.exp(-xy * dy), math.exp(-xy)
            for row in range(count):
                line[row], step[row] = value, across
                value, ratio, across = value * ratio, ratio * bend, across * shear
            value, ratio, bend = peaks[model, part], math.exp(-xx * (dx + 0.5)), math.exp(-xx)
            for column in range(x0, min(int(x + wide) + 2, width)):
                own = residual[column, y0:]
                for row in range(count):
                    own[row] -= value * line[row]
                    line[row] *= step[row]
                value, ratio = value * ratio, ratio * bend
        second = fourth = 0.0
        for pixel in range(len(flat)):
            square = flat[pixel] * flat[pixel]
            second, fourth = second + square, fourth + square * square
        sums[0, model], sums[1, model] = second, fourth
    return sums


class Compiled(Population):
    """For a whole rectangle of pixels, with no offset."""

    def __init__(self, samples: Pixels, objective: str) -> None:
        try:
            import numba
        except ImportError:
            raise Skipped("it needs numba") from None
        super().__init__(samples, objective)
        self._plane = samples.values.reshape(J2.shape).astype(float)
        self._sums = numba.njit(fastmath=True)(_sums)

    def scores(self, peaks: Array, centres: Array, roots: Array, offsets: Array) -> Array:
        along, across = (roots[..., k, :, None] * roots[..., k, None, :] for k in (0, 1))
        curvatures = along + across
        sums = self._sums(self._plane, peaks, centres, curvatures)
        scores = log_objective(self._objective, *sums / self._plane.size)
        best = np.argpartition(scores, CHECKED)[:CHECKED]
        own = super().scores(peaks[best], centres[best], roots[best], offsets[best])
        assert np.abs(own - scores[best]).max() < AGREEMENT, (own, scores[best])
        return scores


def classic_j2(bench: Bench) -> str:
    start, image = time.process_time(), with_real_noise(J2)
    with mock.patch.object(algorithm, "Population", Compiled):
        niter = bench.pick(0, 5)
        result = cefit(image, ncomp=5, method="classic", bounds=BOUNDS, nruns=1, niter=niter)
    minutes = (time.process_time() - start) / 60
    difference, truth = offsets(result, J2)
    least_squares = offsets(cefit(image, ncomp=5), J2)[0]
    rows: list[list[object]] = []
    for number, theirs in enumerate(PAPER_FIT):
        true = truth[number]
        rows += [
            [number + 1, "truth", *(f"{value:.4g}" for value in true)],
            ["", "paper", *(f"{value:g} ± {error:g}" for value, error in theirs)],
            ["", "classic", *(f"{value:.4g}" for value in true + difference[number])],
            ["", "default", *(f"{value:.4g}" for value in true + least_squares[number])],
        ]
    within = np.sum(np.abs(difference) <= np.array(PAPER_FIT)[..., 1])
    iterations = len(result["ce"]["planes"][0]["history"]["runs"][0])
    frozen = [text.partition(". ")[0] for text in result["ce"]["warnings"] if "froze" in text]
    return (
        f"One run stopped after {iterations} iterations and {minutes:.0f} minutes of CPU time. "
        f"{within} of 30 parameters are within the paper's 3 sigma errors of the truth."
        + "".join(f" {text}, and warned of it." for text in frozen)
        + "\n\n"
        + table(["#", "", *NAMES], rows)
    )


EXPERIMENTS = [classic_j2]
