"""How far the knots wander, which of them accelerate, and the covariance of their paths.

The wander's rms and memory are those that maximise the marginal likelihood, in Laplace's
approximation (the evidence framework of MacKay 1992):

    -2 ln P(data | wander) = least cost + ln det H + ln det (the wander's covariance),

where H is the matrix of the normal equations. The covariance of the paths is a corner of H^-1, so
it holds the noise, the gains, blending, the smooth jet, the core's shifts and the wander.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from itertools import product

import numpy as np

from cetasks.core.jet.fit import Objective
from cetasks.core.jet.model import FRAME_COLUMNS, PLACE, TERMS, Jet
from cetasks.core.jet.prior import Wander
from cetasks.core.model.gaussians import Array
from cetasks.core.optimise.bordered import Posterior
from cetasks.core.track.motion import ACCELERATION, SIGNIFICANT
from cetasks.core.track.scatter import ACCELERATION_EPOCHS

# The wanders that are tried, each as likely as the others before the data are seen. Real knots
# wander by up to about a third of their size. These were chosen, not measured.
KNOT_WANDERS = np.append(np.geomspace(0.0001, 0.02, 8), np.geomspace(0.03, 0.4, 8))
CORE_WANDERS = np.geomspace(0.00003, 0.15, 10)
MEMORIES = (0.0, 0.4, 0.7)
ALIKE = 4.0  # residuals of its own that the other knots' wander is worth to a knot


class Linearised:
    """The fit about one jet, in which other wanders are tried without a look at the data."""

    def __init__(self, objective: Objective, jet: Jet) -> None:
        self._objective, self._jet = objective, jet
        self._equations, self._free = objective.chi2(jet, jet.flux > 0)[1](), objective.free(jet)

    def posterior(self, wander: Wander) -> tuple[float, Posterior]:
        """Minus twice the log marginal likelihood, less a constant, and the posterior."""
        prior = replace(self._objective, wander=wander).prior(self._jet)
        prior.add_to(equations := deepcopy(self._equations), self._jet)
        found = equations.posterior(self._free)
        return prior.cost(self._jet) - found.gain + found.log_determinant + prior.log_volume, found

    def likeliest_wander(self) -> Wander:
        """By a search along each of its values in turn."""
        wander = self._objective.wander
        for name, values in ("knots", KNOT_WANDERS), ("core", CORE_WANDERS), ("memory", MEMORIES):
            trials = [wander._replace(**{name: value}) for value in values]
            wander = min(trials, key=lambda trial: self.posterior(trial)[0])
        return wander

    def path_covariances(self) -> Array:
        """Of each component's p, v and a: (components, 3, 2, 3, 2).

        It is averaged over the wanders that the data allow, as Student's t is over variances, and
        widened for a knot that strays more than the others.
        """
        jet, wander = self._jet, self._objective.wander
        deviances, matrices = [], []
        for knots, memory in product(KNOT_WANDERS, MEMORIES):
            deviance, posterior = self.posterior(Wander(knots, wander.core, memory))
            deviances.append(deviance)
            matrices.append(_of_each_path(jet, posterior.covariances()[1]))
        weights = np.exp((min(deviances) - np.array(deviances)) / 2)
        prior = self._objective.prior(jet)
        measured = 1 - self.variances()[..., PLACE] / prior.wander_rms[..., None] ** 2
        strayed = np.sum(prior.innovations(jet) ** 2, axis=(0, 2))
        factors = np.maximum((strayed + ALIKE) / (measured.sum(axis=(0, 2)) + ALIKE), 1)
        return np.einsum("w,wk...,k->k...", weights / weights.sum(), np.array(matrices), factors)

    def variances(self) -> Array:
        """Of each component's flux, wander and variance: (epochs, components, 4)."""
        own = self.posterior(self._objective.wander)[1].covariances()[0]
        return own[:, FRAME_COLUMNS:].reshape(self._jet.components.shape)


def accelerating(objective: Objective, jet: Jet) -> Array:
    """Which components (n,) are seen in enough epochs, and have a significant acceleration."""
    eligible = np.count_nonzero(objective.path_weights(jet), axis=0) >= ACCELERATION_EPOCHS
    eligible[0] = False
    curved = replace(jet, curved=eligible)
    posterior = Linearised(objective, curved).posterior(objective.wander)[1]
    values = curved.at(curved.vector + posterior.step).paths[eligible, ACCELERATION]
    matrices = _of_each_path(jet, posterior.covariances()[1])[
        eligible, ACCELERATION, :, ACCELERATION
    ]
    found = eligible.copy()
    # Two degrees of freedom pass SIGNIFICANT^2 + 3 as seldom as one passes SIGNIFICANT^2.
    squares = np.einsum("ki,kij,kj->k", values, np.linalg.pinv(matrices), values)
    found[eligible] = squares > SIGNIFICANT**2 + 3
    return found


def _of_each_path(jet: Jet, shared: Array) -> Array:
    count, size = len(jet.paths), jet.paths.size
    whole = shared[:size, :size].reshape(count, TERMS, 2, count, TERMS, 2)
    return np.einsum("kaxkby->kaxby", whole)
