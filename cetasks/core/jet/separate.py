"""The separate analysis: each epoch is fitted alone, and cetrack's linker joins the components.

It knows nothing of paths. It gives the joint fit its start and its gains, and is the second opinion
that a robust speed needs.

An epoch's circular Gaussians are found by forward selection. Each step tries a new one at the
residual's highest peak, and the most elongated one as two, and refits them all by least squares.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cetasks.core.jet.epochs import Epoch, usual_beam
from cetasks.core.jet.fit import FIRST_DAMPING, ITERATIONS, PATH_PRICE
from cetasks.core.jet.likelihood import EpochLikelihood
from cetasks.core.jet.model import COLUMNS, FLUX, PLACE, VARIANCE, circular
from cetasks.core.jet.propose import SIZES, ResidualMaps
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.optimise.levenberg import descend
from cetasks.core.track.campaign import Campaign

MOST_COMPONENTS = 15  # in an epoch; the surveys seldom need more


class EpochFit(NamedTuple):
    """Rows of flux, place and variance (n, 4), and the epoch with the gains and noise left."""

    components: Array
    likelihood: EpochLikelihood


def fit_epoch(data: Epoch) -> EpochFit:
    """A component stays if it lowers chi-squared by PATH_PRICE.

    The noise is measured from the residual at each step, so the bright components come first.
    """
    rows = np.array([[data.peak, 0, 0, 0]])
    epoch = _weighed(data, rows, data.power)
    while True:
        before = np.inf
        while epoch.variance < before / 2:  # the gains are solved under the noise last measured
            before, rows = epoch.variance, _polished(epoch, rows)[1]
            epoch = _weighed(data, rows, before)
        chi2, rows = _polished(epoch, rows)
        trials = (_polished(epoch, start, chi2 - PATH_PRICE) for start in _one_more(epoch, rows))
        lowest, grown = min(trials, key=lambda trial: trial[0])
        if lowest > chi2 - PATH_PRICE or not len(rows) < len(grown) <= MOST_COMPONENTS:
            break
        rows = grown
    while len(rows) > 1:  # a later component may have made an earlier one needless
        curvature = epoch.gram(_slopes(epoch, rows))
        variances = _inverse(curvature).diagonal()[FLUX::COLUMNS]
        fewer = np.delete(rows, np.argmin(rows[:, FLUX] ** 2 / variances), axis=0)
        if (trial := _polished(epoch, fewer, chi2 + PATH_PRICE))[0] > chi2 + PATH_PRICE:
            break
        chi2, rows = trial
    data.measure_gains(circular(rows))
    return EpochFit(rows, _weighed(data, rows, epoch.variance))


def components_of(fits: Sequence[EpochFit], times: Array) -> Campaign:
    """As cetrack takes them, with positions from each epoch's centre."""
    rows = np.vstack([fit.components for fit in fits])
    epoch = np.repeat(np.arange(len(fits)), [len(fit.components) for fit in fits])
    sizes = FWHM_PER_SIGMA * np.sqrt(rows[:, VARIANCE])
    return Campaign(times, epoch, rows[:, PLACE] @ [1, 1j], rows[:, FLUX] + 1e-30, sizes, 0 * sizes)


def _weighed(data: Epoch, rows: Array, variance: float) -> EpochLikelihood:
    """With the gains solved against these components, and the noise that they leave."""
    sources = circular(rows)
    epoch = EpochLikelihood(data, data.samples(sources, variance), variance)
    chi2 = epoch.gram(epoch.residual(sources, epoch.waves(sources))[None]).item()
    epoch.variance = max(variance * chi2 / epoch.freedom(sources), data.least_variance)
    return epoch


def _polished(epoch: EpochLikelihood, rows: Array, target: float = np.inf) -> tuple[float, Array]:
    """Chi-squared at the nearest minimum, and its components that have flux."""
    widest = (2 * SIZES[-1] * usual_beam([epoch.data]) / FWHM_PER_SIGMA) ** 2
    limits = np.tile([[0, -np.inf, -np.inf, 0], [np.inf, np.inf, np.inf, widest]], len(rows))

    def evaluate(vector: Array) -> tuple[float, Callable[[], Array]]:
        waves = epoch.waves(sources := circular(vector.reshape(-1, COLUMNS)))
        left = epoch.residual(sources, waves)

        def gram() -> Array:
            slopes = epoch.slopes(sources, waves).reshape(vector.size, -1)
            return epoch.gram(np.vstack([slopes, left]))

        return epoch.gram(left[None]).item(), gram

    found = descend(
        evaluate,
        lambda vector, step: np.clip(vector + step, *limits),
        rows.ravel(),
        (limits[0], limits[1]),
        tolerance=1 / len(epoch.samples.values),
        iterations=ITERATIONS,
        target=target,
        damping=FIRST_DAMPING,
    )
    rows = found.point.reshape(-1, COLUMNS)
    return found.rss, rows[rows[:, FLUX] > 0] if rows[:, FLUX].any() else rows


def _one_more(epoch: EpochLikelihood, rows: Array) -> Iterator[Array]:
    """The two starts of a step."""
    waves, beam = epoch.waves(sources := circular(rows)), usual_beam([epoch.data])
    left = epoch.residual(sources, waves)
    yield np.vstack([rows, ResidualMaps([epoch], [left], np.zeros((1, 2)), beam).highest()])

    # Each component's elongation, (xx - yy) / 2 + i xy, to first order and with all else refitted.
    u, v = epoch.samples.uv
    shapes = -2 * np.pi**2 * np.array([u * u - v * v, 2 * u * v])[:, None]
    by_shape = np.vstack(waves[:, None] * shapes * rows[:, FLUX, None, None, None])
    by_shape = by_shape.reshape(-1, len(left))
    gram, n = epoch.gram(np.vstack([_slopes(epoch, rows), by_shape, left])), rows.size
    gram = gram[n:, n:] - gram[n:, :n] @ _inverse(gram[:n, :n]) @ gram[:n, n:]
    steps = gram[-1, :-1] / (gram.diagonal()[:-1] + 1e-30)
    chosen = (steps * gram[-1, :-1]).reshape(-1, 2).sum(axis=1).argmax()
    offset = np.sqrt(2 * steps.reshape(-1, 2)[chosen] @ [1, 1j])  # of two halves with that shape
    offset /= max(abs(offset) / np.sqrt(rows[chosen, VARIANCE] + (beam / FWHM_PER_SIGMA) ** 2), 1)
    halves = rows[chosen] * [0.5, 1, 1, 1] + np.outer([1, -1], [0, offset.real, offset.imag, 0])
    halves[:, VARIANCE] = max(rows[chosen, VARIANCE] - abs(offset) ** 2 / 2, 0)
    yield np.vstack([np.delete(rows, chosen, axis=0), halves])


def _slopes(epoch: EpochLikelihood, rows: Array) -> Array:
    sources = circular(rows)
    return epoch.slopes(sources, epoch.waves(sources)).reshape(rows.size, -1)


def _inverse(curvature: Array) -> Array:
    """Of normal equations in any units, which may be singular."""
    scales = np.outer(*2 * [np.sqrt(np.abs(curvature.diagonal())) + 1e-30])
    return np.linalg.inv(curvature / scales + 1e-7 * np.eye(len(scales))) / scales
