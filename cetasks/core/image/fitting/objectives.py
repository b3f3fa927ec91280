"""The two objectives, as functions of a residual r's mean square and mean fourth power:

    lsq:    <r^2>
    sprod:  <r^2> (<r^4> - <r^2>^2)

The second is S_prod, equation 9 of Caproni et al. (2011): the mean of r^2 times its variance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cetasks.core.image.fitting.tiles import AllPixels
from cetasks.core.model.gaussians import COLUMNS, Array
from cetasks.core.model.space import Model, Space
from cetasks.core.optimise.gram import unit_diagonal
from cetasks.core.search.record import ScanRow


def log_objective(name: str, second: Any, fourth: Any) -> Any:
    """The logarithm of the objective 'lsq' or 'sprod', from <r^2> and <r^4> (numbers or arrays)."""
    tiny = 1e-150
    value = np.log(np.maximum(second, tiny))
    return value if name == "lsq" else value + np.log(np.maximum(fourth - second**2, tiny))


@dataclass(frozen=True)
class Moments:
    """Sums of the powers 0, 1, 2 and 4 of a residual's finite pixels, and its largest size."""

    sums: Array
    largest: float

    @classmethod
    def of(cls, residual: Array) -> Moments:
        sums, largest = np.zeros(4), 0.0
        for start in range(0, len(residual), 256):  # strips keep memory flat
            strip = residual[start : start + 256]
            values = strip[np.isfinite(strip)].astype(np.float64)
            squares = values * values
            sums += np.array([len(values), values.sum(), squares.sum(), squares @ squares])
            largest = max(largest, math.sqrt(squares.max(initial=0)))
        return cls(sums, largest)

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.sums + other.sums, max(self.largest, other.largest))

    def log_objective(self, name: str) -> float:
        count, _, squares, fourth = self.sums
        return float(log_objective(name, squares / count, fourth / count))

    def row(self, ncomp: int, scale: float) -> ScanRow:
        """The statistics that a scan reports, in image units; `scale` is the normalisation."""
        count, total, squares, _ = self.sums.tolist()
        mean, second = total / count, squares / count
        sixth_root = math.exp(self.log_objective("sprod") / 6)
        sizes = sixth_root, mean, math.sqrt(max(second - mean**2, 0)), second**0.5, self.largest
        return ScanRow(ncomp, squares * scale**2, *(size * scale for size in sizes))


def minimise_sprod(pixels: AllPixels, space: Space, model: Model) -> tuple[Model, float]:
    """Go from a least-squares minimum to the nearby minimum of S_prod, by BFGS.

    Returns the model and its log S_prod. Parameters that are at a limit stay there.
    """
    movable = (model.params > space.lower[model.guess_ids]) & (
        model.params < space.upper[model.guess_ids]
    )
    free = np.append(movable.ravel(), space.free_offset)
    rss, linearise = pixels.evaluate(space.shape, model.params, model.offset)
    gram = linearise()[:-1, :-1][free][:, free]
    unit, scale = unit_diagonal(gram)
    values, vectors = np.linalg.eigh(unit)
    # In these coordinates the RSS is a round bowl, and log S_prod nearly so.
    basis = np.zeros((len(free), free.sum()))
    basis[free] = scale[:, None] * vectors * np.sqrt(rss / 6 / np.maximum(values, 1e-7))

    def moved(step: Array) -> tuple[Model, Array]:
        change = basis @ step
        wanted = model.params + change[:-1].reshape(-1, COLUMNS)
        params = space.clip(wanted, model.guess_ids)
        inside = np.append((params == wanted).ravel(), True)
        return replace(model, params=params, offset=model.offset + float(change[-1])), inside

    def value_and_slope(step: Array) -> tuple[float, Array]:
        trial, inside = moved(step)
        (second, fourth), (by_second, by_fourth) = pixels.moments(
            space.shape, trial.params, trial.offset
        )
        variance = max(fourth - second**2, 1e-150)
        slope = by_second / max(second, 1e-150) + (by_fourth - 2 * second * by_second) / variance
        return float(log_objective("sprod", second, fourth)), (slope * inside) @ basis

    start = np.zeros(free.sum())
    if not free.any():
        return model, value_and_slope(start)[0]
    found = minimize(value_and_slope, start, jac=True, method="BFGS", options={"maxiter": 200})
    return moved(found.x)[0], float(found.fun)
