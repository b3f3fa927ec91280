"""Small moving jets and their Fourier data, made without the fitter's code."""

import math
from dataclasses import replace

import numpy as np

from cetasks.core.jet.epochs import Samples
from cetasks.core.jet.fit import Objective
from cetasks.core.jet.likelihood import EpochLikelihood, Likelihood
from cetasks.core.jet.model import Jet
from cetasks.core.jet.prior import Wander
from cetasks.core.jet.separate import fit_epoch
from cetasks.core.jet.solution import JetProblem
from cetasks.core.track.campaign import Campaign

FWHM = math.sqrt(8 * math.log(2))
BEAM, POINTS = 0.5, 80  # mas, and samples in an epoch
TIMES = np.array([-1.5, -1.0, -0.2, 0.3, 1.1, 1.5])
OUTER = (0.1, (2.4, 1.8), (0.4, 0.3), 0.4)  # flux, place at time 0, velocity and size
INNER = (0.2, (0.9, 0.8), (0.24, 0.18), 0.25)


def transform(sources, uv):
    flux, x, y, xx, xy, yy = np.transpose(sources)[..., None]
    u, v = uv
    spread = xx * u * u + 2 * xy * u * v + yy * v * v
    return np.sum(flux * np.exp(2j * np.pi * (u * x + v * y) - 2 * np.pi**2 * spread), axis=0)


class Epoch:
    """`noise` is the rms of a map. It is added to the values if `noisy`."""

    def __init__(self, sources, noise, rng, noisy):
        uv = rng.normal(0, FWHM / (2 * np.pi * BEAM), (2, POINTS))
        scales = np.full(POINTS, 1 / (noise * math.sqrt(POINTS)))
        values = transform(sources, uv) * scales
        values = np.append(values.real, values.imag) + noisy * rng.normal(size=2 * POINTS)
        self._samples = Samples(uv, np.zeros(POINTS), scales, values, None)
        self.beam, self.centre = np.eye(2) * (BEAM / FWHM) ** 2, np.zeros(2)
        self.peak, self.power = sources[:, 0].max(), np.mean(values**2)
        self.least_variance, self.thermal_variance, self.gain_rms = 0.1, 1.0, 0.0

    def samples(self, sources, variance):
        return self._samples

    def measure_gains(self, sources):
        pass


def jet_of(*knots, times=TIMES):
    jet = Jet.of_core(times, np.zeros((len(times), 2)), np.ones(len(times)), (0.1 / FWHM) ** 2)
    for flux, place, velocity, size in knots:
        rows = np.zeros((len(times), 4))
        rows[:, 0], rows[:, 3] = flux, (size / FWHM) ** 2
        rows[:, 1:3] = place + np.outer(times, velocity)
        jet = jet.with_knot(rows, np.ones(len(times)))
    return jet


def with_cone(jet):
    """0.35 Jy that falls as the inverse of the distance, and ends at 2.3 mas."""
    lengths = np.array([0.25] * 6 + [0.12, 0.06])
    distance = np.exp(np.append(0, np.cumsum(0.8 * (lengths[1:] + lengths[:-1]))))
    distance *= 2.3 / distance[-1]
    flux = 0.35 * lengths / lengths.sum()
    pieces = [flux, distance, 0.9 + 0 * distance, (0.3 * distance / FWHM) ** 2]
    return replace(jet, smooth=np.transpose(pieces))


def jostled(jet, seed=0):
    """With every parameter a little off, and none at a limit."""
    rng, curved = np.random.default_rng(seed), np.arange(len(jet.paths)) > 0
    moved = jet.vector * rng.lognormal(0, 0.1, jet.vector.size)
    moved = replace(jet.at(moved + (moved == 0) * rng.normal(0, 0.02, moved.size)), curved=curved)
    moved.paths[0] = 0
    return moved


def observe(jet, noise=1e-3, seed=0, noisy=True):
    rng = np.random.default_rng(seed)
    return [Epoch(sources, noise, rng, noisy) for sources in jet.sources]


def objective_of(jet, wander=None, **settings):
    """With the true noise, and no roughness."""
    data = observe(jet, **settings)
    epochs = [EpochLikelihood(epoch, epoch.samples(None, 1.0), 1.0) for epoch in data]
    return Objective(Likelihood(epochs, 0.0), wander or Wander())


def problem_of(jet, **settings):
    return JetProblem([fit_epoch(epoch) for epoch in observe(jet)], jet.times, **settings)


def table_of(jet):
    """The components that have flux, as a table would give them, and their indices."""
    epoch, index = np.nonzero(jet.flux)
    places, sizes = jet.placed[epoch, index, 1:3] @ [1, 1j], jet.sizes[epoch, index]
    return Campaign(jet.times, epoch, places, jet.flux[epoch, index], sizes, 0 * sizes), index


def dense(equations):
    """The whole matrix of bordered equations."""
    epochs, own, shared = equations.border.shape
    matrix = np.zeros((epochs * own + shared,) * 2)
    for epoch, block in enumerate(equations.blocks):
        matrix[epoch * own : (epoch + 1) * own, epoch * own : (epoch + 1) * own] = block
    index = np.arange((epochs - 1) * own)
    matrix[index, index + own] = matrix[index + own, index] = equations.couplings.ravel()
    matrix[:-shared, -shared:] = equations.border.reshape(-1, shared)
    matrix[-shared:, :-shared] = matrix[:-shared, -shared:].T
    matrix[-shared:, -shared:] = equations.corner
    return matrix


def slopes(function, jet, step=1e-6):
    """Of a function of a jet by each parameter, in central differences."""
    steps = step * np.eye(jet.vector.size)
    ends = [(function(jet.at(jet.vector + s)), function(jet.at(jet.vector - s))) for s in steps]
    return np.array([(high - low) / (2 * step) for high, low in ends])
