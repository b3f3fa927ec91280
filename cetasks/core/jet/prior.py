"""What ties one epoch to the next: the prior of a jet, as terms added to chi-squared.

- The logarithms of flux and size take random steps from epoch to epoch. The steps have Student's
  distribution, whose long tails let a knot be born or flare.
- A knot's wander about its path is an Ornstein-Uhlenbeck process, whose rms is a share of its size.
  The core wanders about the origin in the same way, which shifts a whole epoch.

Every term joins one parameter to its twin in the epoch before, so the equations stay banded.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cetasks.core.jet.model import (
    ANGLE,
    BRIGHTNESS,
    COLUMNS,
    DISTANCE,
    FLUX,
    FRAME_COLUMNS,
    PLACE,
    SPACING,
    STRETCH,
    VARIANCE,
    Jet,
    mesh,
    pack,
    stretches,
)
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array
from cetasks.core.optimise.bordered import Bordered
from cetasks.core.track.campaign import typical

# These were chosen, not measured. Where the data measure a value well, they outweigh them.
FLUX_STEP, SIZE_STEP = 0.3, 0.2  # rms change of the logarithm over a usual gap between epochs
STEP_FREEDOM = 20.0  # of Student's distribution
FADING = 1.5  # more, for each e-fold of distance that a knot travels: young knots change fast
NEWBORN = 0.3  # beams from the core, within which a knot's flux says nothing of the next epoch's
# From one piece of the smooth jet to the next: rms of the second differences of log flux and log
# variance, and of the first differences of its angle in radians and of log distance from the mesh.
SMOOTH_BENDS = {FLUX: (2, 0.2), VARIANCE: (2, 0.2), ANGLE: (1, 0.05), DISTANCE: (1, 0.04)}
FAINT = 3.0  # flux errors, added to a flux before its logarithm is taken
POINT = 0.2  # beams, added in quadrature to a size for the same reason
BRIGHTNESS_RMS = 0.1  # of the smooth jet: about the error of a VLBI flux scale
PATH_RMS = 100.0  # beams that a path's terms may add up to: it only keeps the equations regular


class Wander(NamedTuple):
    """How far components stray from their paths, on one axis."""

    knots: float = 0.1  # of their sizes
    core: float = 0.02  # of the beam
    memory: float = 0.0  # the correlation over a usual gap between epochs


class Prior:
    """For jets laid out like `jet`, whose sizes scale the wander.

    `beam` is the usual full width, and `flux_error` that of a point source in a usual epoch.
    Where the user has made a knot `dark` (epochs, components), its flux may drop at no cost.
    """

    def __init__(
        self, jet: Jet, wander: Wander, beam: float, flux_error: float, dark: Array
    ) -> None:
        gaps = np.diff(jet.times) / typical(np.diff(jet.times))
        self._floors = np.array([FAINT * flux_error, (POINT * beam / FWHM_PER_SIGMA) ** 2])
        widths = np.median(jet.sizes, axis=0) / beam
        self._own_floors = self._floors * np.column_stack(
            [np.sqrt(1 + 2 * widths**2), 1 + 0 * widths]
        )
        outwards = np.sum(jet.on_paths * jet.flux[..., None], axis=0)
        distances = np.hypot(*jet.on_paths.T).T * (np.sum(jet.on_paths * outwards, axis=2) > 0)
        travel = FADING * np.diff(np.log(distances + beam / 2), axis=0)[..., None]
        usual = np.sqrt((1 + gaps) / 2)[:, None, None] * [FLUX_STEP, 2 * SIZE_STEP]
        self._steps = np.hypot(usual, travel)
        newborn = (distances[:-1] < NEWBORN * beam) & (travel[..., 0] > 0)
        self._steps[newborn, 0] += 10 * travel[newborn, 0] / FADING
        self._steps[dark[1:] | dark[:-1], FLUX] = np.inf
        self._bends = _bends(len(jet.smooth))
        self.wander_rms = wander.knots * np.hypot(jet.sizes, POINT * beam)
        self.wander_rms[:, 0] = wander.core * beam
        # Two files of one date are still not quite alike.
        memory = np.append(0, np.minimum(wander.memory**gaps, 0.9) * (wander.memory > 0))[:, None]
        self._own = (1 / (self.wander_rms * np.sqrt(1 - memory**2)))[..., None]
        self._before = (memory / np.sqrt(1 - memory**2))[1:, None] / self.wander_rms[:-1, :, None]
        frames, paths = np.zeros(jet.frames.shape), np.empty(jet.paths.shape)
        frames[:, BRIGHTNESS] = BRIGHTNESS_RMS**-2
        paths[:] = (np.abs(jet.powers).max(axis=0)[:, None] / (PATH_RMS * beam)) ** 2
        self._stiffness = pack(frames, 0 * jet.components, paths, 0 * jet.smooth)
        self._centre = pack(frames > 0, 0 * jet.components, 0 * paths, 0 * jet.smooth)

    @property
    def log_volume(self) -> float:
        """The log determinant of the wander's covariance."""
        return float(-4 * np.log(self._own).sum())

    def cost(self, jet: Jet) -> float:
        """Minus twice the log density, less a constant."""
        steps = (STEP_FREEDOM + 1) * np.log1p(self.log_steps(jet) ** 2 / STEP_FREEDOM)
        plain = self._stiffness @ (jet.vector - self._centre) ** 2
        plain += np.sum((self._bends @ self._along_smooth(jet)[0]) ** 2)
        return float(steps.sum() + np.sum(self.innovations(jet) ** 2) + plain)

    def innovations(self, jet: Jet) -> Array:
        """What is new in each epoch's wander, in units of its rms: (epochs, components, 2)."""
        wander = jet.components[..., PLACE]
        new = self._own * wander
        new[1:] -= self._before * wander[:-1]
        return new

    def add_to(self, equations: Bordered, jet: Jet) -> None:
        """Add the cost's curvature and slope. Student's terms enter by iterative reweighting."""
        # Each term is `value`, with the slopes `own` by this epoch and `-before` by the last.
        value, own, before = np.zeros((3, *jet.components.shape))
        value[..., PLACE], own[..., PLACE] = self.innovations(jet), self._own
        before[1:, :, PLACE] = self._before
        steps, logged = self.log_steps(jet), np.s_[:, :, FLUX :: VARIANCE - FLUX]
        root = np.sqrt((STEP_FREEDOM + 1) / (STEP_FREEDOM + steps**2))
        slopes = 1 / (jet.components[logged] + self._own_floors)
        value[1:][logged] = root * steps
        own[1:][logged] = root * slopes[1:] / self._steps
        before[1:][logged] = root * slopes[:-1] / self._steps
        curvature, slope = own**2, -own * value
        curvature[:-1] += before[1:] ** 2
        slope[:-1] += (before * value)[1:]
        frames, rest = 0 * jet.frames, (0 * jet.paths, 0 * jet.smooth)
        diagonal = self._stiffness + pack(frames, curvature, *rest)
        equations.slope += pack(frames, slope, *rest)
        equations.slope -= self._stiffness * (jet.vector - self._centre)
        shared = len(equations.corner)
        np.einsum("eii->ei", equations.blocks)[:] += diagonal[:-shared].reshape(len(frames), -1)
        np.einsum("ii->i", equations.corner)[:] += diagonal[-shared:]
        links = (own * before)[1:].reshape(-1, COLUMNS * len(jet.paths))
        equations.couplings[:, FRAME_COLUMNS:] -= links

        if count := jet.smooth.size:
            values, slopes = self._along_smooth(jet)
            design = self._bends * slopes
            equations.corner[-count:, -count:] += design.T @ design
            equations.slope[-count:] -= design.T @ (self._bends @ values)

    def _along_smooth(self, jet: Jet) -> tuple[Array, Array]:
        """What SMOOTH_BENDS applies to, and its slopes by the smooth jet's values."""
        values, slopes = jet.smooth.copy(), np.ones(jet.smooth.shape)
        logged, lengths = [FLUX, DISTANCE, VARIANCE], stretches(len(values)) / STRETCH
        lifted = values[:, logged] + [0, 0, self._floors[1]]
        lifted[:, 0] += self._floors[0] * lengths
        values[:, logged], slopes[:, logged] = np.log(lifted), 1 / lifted
        values[:, FLUX] -= np.log(lengths)
        values[:, DISTANCE] -= mesh(len(values))
        return values.ravel(), slopes.ravel()

    def log_steps(self, jet: Jet) -> Array:
        """Of flux and variance, in units of their rms: (epochs - 1, components, 2)."""
        logs = np.log(jet.components[..., [FLUX, VARIANCE]] + self._own_floors)
        return np.diff(logs, axis=0) / self._steps


@cache
def _bends(count: int) -> Array:
    """The terms of SMOOTH_BENDS for so many pieces, as rows that multiply their values.

    The differences are divided by the steps of the mesh, so a curve costs the same on any mesh.
    """
    steps, rows = np.diff(mesh(count))[:, None] / (SPACING * STRETCH), []
    for column, (order, rms) in SMOOTH_BENDS.items():
        slopes = np.diff(np.eye(COLUMNS * count)[column::COLUMNS], axis=0) / steps
        if order == 1:
            rows.append(slopes * np.sqrt(steps) / rms)
        else:
            rows.append(np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2) / rms)
    return np.vstack(rows)
