"""Levenberg-Marquardt least squares with bounds.

Each step solves the damped normal equations

  (J'J + damping * diag(J'J)) step = J'r

for the model's Jacobian J and the residual r (Marquardt 1963). The damping follows the ratio of the
actual to the predicted fall in RSS (Nielsen 1999). A parameter that presses against a bound is held
there for the step, as in an active-set method.

SciPy's solvers want the whole Jacobian. This one takes only J'J and J'r, so a large map can be
summed in tiles, and it can abandon a descent that is going nowhere: a search makes thousands.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from cetasks.core.optimise.gram import unit_diagonal

Vector = NDArray[Any]
# Gives the Gram matrix (p + 1, p + 1) of [J, r]: J'J, with J'r in its last column.
Linearisation = Callable[[], Vector]

# When to stop. Chosen, not derived; the `real` benchmark judges them.
NEGLIGIBLE_STEP = 0.01  # of the tolerance: a step expected to gain less is not tried
PROMISING_STEP = 3  # tolerances: a step expected to gain more was cut short, not converged
WARM_UP, FORESIGHT = 2, 12  # steps before the rate is trusted, and over which it is projected
# The damping. Nielsen (1999) has 2 and 1/3; these react faster, for descents of a few steps.
FIRST_GROWTH = 3.0  # its factor after a failed step, which doubles with each further failure
MOST_EASING = 0.2  # its least factor after a good step
DAMPING_RANGE = 1e-12, 1e6  # the bottom is near rounding; past the top, no step downhill is left


class NormalEquations(Protocol):
    """J'J step = J'r in any form, for a model with too many parameters for a dense matrix."""

    slope: Vector  # J'r

    def scaled(self, free: Vector) -> tuple[Vector, Callable[[float], Vector | None]]:
        """The factors that scale J'J to a unit diagonal, zero where a parameter is not `free`.

        Then a function from a damping to the step in scaled parameters, or None if it has none.
        """


class _Dense:
    def __init__(self, gram: Vector) -> None:
        self._curvature, self.slope = gram[:-1, :-1], gram[:-1, -1]

    def scaled(self, free: Vector) -> tuple[Vector, Callable[[float], Vector | None]]:
        curvature, scale = unit_diagonal(self._curvature, free)
        return scale, partial(_damped_step, curvature, self.slope * scale)


class Descent(NamedTuple):
    """Where a descent ended, its residual sum of squares, and whether it converged."""

    point: Vector
    rss: float
    settled: bool


def descend(
    evaluate: Callable[[Vector], tuple[float, Callable[[], Vector | NormalEquations]]],
    move: Callable[[Vector, Vector], Vector],
    point: Vector,
    limits: tuple[Vector, Vector],
    *,
    tolerance: float,
    iterations: int,
    target: float,
    damping: float,
) -> Descent:
    """Descend from `point` (p,) until a step gains less than `tolerance` of the RSS.

    `evaluate` gives a point's RSS and its Linearisation. `move` adds a step to a point and keeps it
    within `limits`, the lower and upper bounds (p,). `damping` is the first step's. The descent
    ends unconverged after `iterations` steps, or sooner if its rate of progress shows that it will
    not get the RSS below `target`.
    """
    rss, linearise = evaluate(point)
    for done in range(iterations):
        found = linearise()
        equations = _Dense(found) if isinstance(found, np.ndarray) else found
        slope = equations.slope
        held = np.where(slope > 0, point >= limits[1], point <= limits[0])
        scale, damped_step = equations.scaled(~held)
        slope = slope * scale
        growth = FIRST_GROWTH
        while True:
            step = damped_step(damping)
            if step is not None:
                expected = float(step @ (slope + damping * step))
                if not expected > NEGLIGIBLE_STEP * tolerance * rss:
                    return Descent(point, rss, True)
                trial = move(point, step * scale)
                trial_rss, trial_linearise = evaluate(trial)
                if trial_rss < rss:
                    break
            damping *= growth
            growth *= 2
            if damping > DAMPING_RANGE[1]:
                return Descent(point, rss, True)
        gain = rss - trial_rss
        point, rss, linearise = trial, trial_rss, trial_linearise
        settled = gain < tolerance * rss and expected < PROMISING_STEP * tolerance * rss
        reachable = rss - max(gain, expected) * min(iterations - done, FORESIGHT)
        if settled or (done > WARM_UP and reachable > target):
            return Descent(point, rss, settled)
        easing = max(MOST_EASING, 1 - (2 * gain / expected - 1) ** 3)
        damping = max(damping * easing, DAMPING_RANGE[0])
    return Descent(point, rss, False)


def _damped_step(curvature: Vector, slope: Vector, damping: float) -> Vector | None:
    matrix = curvature.copy()
    matrix.ravel()[:: len(matrix) + 1] += damping
    _, step, failed = dposv(matrix.T, slope, overwrite_a=True)
    return None if failed else step
