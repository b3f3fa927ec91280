"""Chi-squared of a jet against each epoch, with the gains and the knots' shapes marginalised.

Besides thermal noise of variance s^2, a residual r holds the stations' gain errors G and the ways S
in which real components differ from circular Gaussians:

    chi^2 = r' (s^2 + G G' + e^2 S S')^-1 r.

The columns of S are each component's Gauss-Hermite terms (shapelets; Refregier 2003), so the
`roughness` e is the share by which a component's brightness departs from a Gaussian. This error is
large beside a bright component and absent on empty sky: it keeps a lumpy knot from being cut in
two without hiding a faint one. Both s and e are measured, by maximum likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from cetasks.core.jet.epochs import NEGLIGIBLE, Epoch, Samples
from cetasks.core.jet.model import (
    BRIGHTNESS,
    COLUMNS,
    DISTANCE,
    FLUX,
    FRAME_COLUMNS,
    ORIGIN,
    PLACE,
    Jet,
    stretches,
)
from cetasks.core.model.gaussians import CENTRE, SHAPE, Array
from cetasks.core.visibility.fourier import Transform

# Orders 0 and 1 are the flux and the place, which are fitted.
SHAPELETS = [(east, order - east) for order in (2, 3) for east in range(order + 1)]
# These were chosen, not measured.
ROUGHNESSES = np.geomspace(0.0002, 0.08, 27)  # that are tried; a rougher model explains nothing
LEAST_SHAPELET = 0.1  # of the beam's variance, added to a component's: a point has lumps too


class EpochLikelihood:
    """The `samples` of one epoch's `data`, and the inverse covariance that weighs them."""

    def __init__(self, data: Epoch, samples: Samples, variance: float) -> None:
        self.data, self.samples, self.variance = data, samples, variance
        # Rows Q of what is marginalised besides the gains: the inverse covariance loses Q' Q.
        self.unknown = (
            np.empty((0, len(samples.values))) if samples.blanks is None else samples.blanks
        )
        self.count = len(samples.values) - float(np.sum(self.unknown**2))  # of real data
        self._transform = Transform(samples.uv, turns=samples.turns, scales=samples.scales)
        self._pulls = samples.gains and samples.gains.gathering(slice(0, len(samples.scales)))

    @property
    def flux_error(self) -> float:
        """Of a lone point source, from thermal noise."""
        return math.sqrt(self.variance / (self.samples.scales @ self.samples.scales))

    def freedom(self, sources: Array) -> float:
        """The number of real data that a fit of `sources` leaves to measure the noise."""
        return max(self.count - COLUMNS * np.count_nonzero(sources[:, FLUX]), self.count / 2)

    def shows(self, sources: Array) -> Array:
        """Whether each source's centre is in the field. A map's transform would wrap the others."""
        low, high = self.samples.field
        return ((sources[:, CENTRE] >= low) & (sources[:, CENTRE] <= high)).all(axis=1)

    def waves(self, sources: Array) -> Array:
        """Rows of flux, centre and covariance (n, 6) at unit flux: (n, 2, points)."""
        waves = self._transform.waves(sources)
        waves[~self.shows(sources)] = 0
        return waves

    def residual(self, sources: Array, waves: Array) -> Array:
        return self.samples.values - sources[:, FLUX] @ waves.reshape(len(waves), -1)

    def gram(self, rows: Array) -> Array:
        """R C^-1 R' for rows R (n, 2 * points) and the covariance C."""
        columns = np.ascontiguousarray(rows.T, float)
        taken = self.unknown @ columns
        gram = columns.T @ columns - taken.T @ taken
        if self.samples.gains:
            gram -= self.samples.gains.explained(self._pulls @ columns)
        return gram / self.variance

    def weigh(self, rows: Array) -> Array:
        """R C^-1."""
        plain = self.samples.gains.weigh(rows) if self.samples.gains else rows
        return (plain - rows @ self.unknown.T @ self.unknown) / self.variance

    def slopes(self, sources: Array, waves: Array) -> Array:
        """The model's derivatives by each source's flux, place and variance: (n, 4, 2, points)."""
        by = np.empty((len(waves), COLUMNS, *waves.shape[1:]), np.float32)
        self._transform.fill_slopes(by, sources, waves, np.array([[1, 0, 1]]))
        return by

    def jacobian(self, jet: Jet, epoch: int, sources: Array, waves: Array) -> Array:
        """Rows of derivatives by the epoch's frame, and by the values of each of `sources`.

        These are some of the jet's components, and then all the pieces of its smooth jet.
        """
        by, first = self.slopes(sources, waves), len(sources) - len(jet.smooth)
        frame = np.empty((FRAME_COLUMNS, *waves.shape[1:]), np.float32)
        frame[ORIGIN] = by[:, PLACE].sum(axis=0)
        frame[BRIGHTNESS] = np.tensordot(jet.smooth[:, FLUX], waves[first:], 1)
        if len(pieces := by[first:]):
            # A piece grows longer as it moves out, and its long axis turns with it.
            model = waves[first:] * sources[first:, FLUX, None, None].astype(np.float32)
            places = jet.smooth_places.astype(np.float32)
            moves = np.stack([places, places[:, ::-1] * np.array([1, -1], np.float32)], axis=1)
            shifts = moves @ pieces[:, PLACE].reshape(len(moves), 2, -1)
            phases = (
                moves
                @ self._transform.turning
                * stretches(len(moves))[:, None, None].astype(np.float32)
            )
            reshaping = model[:, None] * (phases[:, :1] * phases)[:, :, None]
            pieces[:, PLACE] = shifts.reshape(reshaping.shape) - reshaping
            pieces[:, DISTANCE] /= jet.smooth[:, DISTANCE, None, None]
            pieces[:, FLUX] *= jet.frames[epoch, BRIGHTNESS]
        return np.vstack([frame.reshape(FRAME_COLUMNS, -1), by.reshape(COLUMNS * len(by), -1)])

    def shapelet_rows(self, sources: Array) -> Array:
        """The columns of S, as rows, for rows of flux, centre and covariance."""
        sources = sources[sources[:, FLUX] > self.flux_error].copy()
        least = LEAST_SHAPELET * math.sqrt(np.linalg.det(self.data.beam))
        sources[:, SHAPE] += [least, 0, least]
        waves = self.waves(sources)
        model = (waves[:, 0] + 1j * waves[:, 1]) * sources[:, FLUX, None]
        roots = np.linalg.cholesky(sources[:, SHAPE][:, [0, 1, 1, 2]].reshape(-1, 2, 2))
        first, second = (roots.swapaxes(1, 2) @ self._transform.turning).swapaxes(0, 1)
        rows = np.concatenate(
            [
                model
                * (1j ** (a + b) / math.sqrt(math.factorial(a) * math.factorial(b)))
                * (first**a * second**b)
                for a, b in SHAPELETS
            ]
        )
        return np.hstack([rows.real, rows.imag])


@dataclass(frozen=True)
class Likelihood:
    """Of all the epochs. It is measured about one jet, and then held while others are tried.

    `deviance` is minus twice the log likelihood of that jet, for the likeliest noise and roughness.
    """

    epochs: list[EpochLikelihood]
    roughness: float
    deviance: float = 0.0

    @classmethod
    def measure(
        cls, plain: Sequence[EpochLikelihood], skies: Iterable[Array], margin: float = 1.0
    ) -> Likelihood:
        """Each of the `plain` epochs with its likeliest noise and shapelets, about its sky (n, 6).

        The roughness is the median of the epochs' own, times `margin`. So one epoch's lump, such as
        a knot just born, is not taken for the nature of the jet.
        """
        spectra = [_Spectrum(*pair) for pair in zip(plain, skies, strict=True)]
        deviances, variances = np.array([spectrum.fit() for spectrum in spectra]).swapaxes(0, 1)
        likeliest = np.median(ROUGHNESSES[deviances.argmin(axis=1)])
        best = int(np.abs(np.log(ROUGHNESSES / (margin * likeliest))).argmin())
        epochs = list(map(copy, plain))
        for epoch, spectrum, variance in zip(epochs, spectra, variances[:, best], strict=True):
            epoch.variance = variance
            epoch.unknown = np.vstack([epoch.unknown, spectrum.taken(ROUGHNESSES[best], variance)])
        return cls(epochs, float(ROUGHNESSES[best]), float(deviances.min(axis=1).sum()))

    def residuals(self, jet: Jet) -> list[Array]:
        pairs = zip(self.epochs, jet.sources, strict=True)
        return [epoch.residual(sources, epoch.waves(sources)) for epoch, sources in pairs]


class _Spectrum:
    """An epoch's shapelets as orthogonal patterns, in which any roughness is quick to try."""

    def __init__(self, likelihood: EpochLikelihood, sources: Array) -> None:
        residual = likelihood.residual(sources, likelihood.waves(sources))
        rows = np.vstack([likelihood.shapelet_rows(sources), residual])
        weighed = likelihood.weigh(rows) * likelihood.variance
        gram = weighed @ rows.T
        powers, patterns = np.linalg.eigh(gram[:-1, :-1])
        self._powers, self._patterns, self._weighed = np.maximum(powers, 0), patterns, weighed[:-1]
        self._pulls, self._total = (gram[-1, :-1] @ patterns) ** 2, gram[-1, -1]
        self._freedom, self._count = likelihood.freedom(sources), likelihood.count
        self._least, self._plain = likelihood.data.least_variance, likelihood.variance

    def fit(self) -> tuple[Array, Array]:
        """For each of ROUGHNESSES, minus twice the log likelihood and the likeliest variance."""
        variance = np.full(len(ROUGHNESSES), max(self._total / self._freedom, self._least))
        for _ in range(3):
            stiffness = (variance / ROUGHNESSES**2)[:, None]
            left = self._total - np.sum(self._pulls / (self._powers + stiffness), axis=1)
            variance = np.maximum(left / self._freedom, self._least)
        volume = np.log1p(self._powers / stiffness).sum(axis=1)
        return left / variance + self._count * (
            np.log(variance / self._plain) - 1
        ) + volume, variance

    def taken(self, roughness: float, variance: float) -> Array:
        """The rows Q of Woodbury's identity: the inverse covariance loses Q' Q."""
        stiffness = variance / roughness**2
        kept = self._powers > NEGLIGIBLE * stiffness
        return (self._patterns[:, kept] / np.sqrt(self._powers[kept] + stiffness)).T @ self._weighed
