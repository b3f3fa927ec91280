"""Spectral indices, polarisation, and fluxes in bins of time and frequency.

The polarised fraction is sqrt(Q^2 + U^2) / I, with no correction for the bias that noise gives it.
Its angle is atan2(U, Q) / 2, from north through east. Errors are propagated to first order.
"""

from __future__ import annotations

import math

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.visibility.averaging import INTERVAL, numbered, sums
from cetasks.core.visibility.data import Visibilities
from cetasks.core.visibility.photometry import Fluxes, photometry
from cetasks.core.visibility.solution import Solution
from cetasks.measure.result import Component, Measured

# Q and U turn if that removes this much of their chi-squared about a constant (five sigmas), and
# this share of its excess over noise. A free angle must also remove three sigmas' worth for each
# step of time. All are conventions.
TURN_CHI2, TURN_SHARE, FREE_ANGLE_CHI2 = 25.0, 0.75, 9.0


def colours(
    data: Visibilities, solution: Solution, components: list[Component]
) -> list[dict[str, Measured]]:
    """For each component, those of index, q, u, v, pol_fraction and pol_angle that were fitted."""
    found: list[dict[str, Measured]] = [{} for _ in components]
    if (indices := solution.dataset.residual.sky.indices) is not None:
        errors = np.sqrt(solution.whole_covariance.diagonal()[solution.sources.size :])
        for own, index, error in zip(found, indices.tolist(), errors.tolist(), strict=True):
            own["index"] = Measured(index, error)
    if data.polarised:
        stokes = photometry(data, solution).stokes
        for number, (own, component) in enumerate(zip(found, components, strict=True)):
            for name in data.polarised:
                value, error = stokes[name].values[0, number], stokes[name].errors[0, number]
                own[name.lower()] = Measured(float(value), float(error))
            if {"Q", "U"} <= stokes.keys():
                own |= _linear(stokes, number, component.flux.value)
    return found


def _linear(stokes: dict[str, Fluxes], number: int, total: float) -> dict[str, Measured]:
    q, u = (float(stokes[name].values[0, number]) for name in "QU")
    of_i, of_q, of_u = (float(stokes[name].own_errors[0, number]) for name in "IQU")
    length, total = max(math.hypot(q, u), 1e-100), max(abs(total), 1e-100)
    along, across = (math.hypot(q * a, u * b) / length for a, b in ((of_q, of_u), (of_u, of_q)))
    fraction, angle = length / total, math.degrees(math.atan2(u, q)) / 2
    return {
        "pol_fraction": Measured(fraction, math.hypot(along, fraction * of_i) / total),
        "pol_angle": Measured(angle, min(math.degrees(across / length) / 2, 90.0)),
    }


def parallactic_warnings(data: Visibilities, solution: Solution) -> list[str]:
    """A warning if a component's Q and U, in steps of time, turn with the parallactic angle.

    An array's baselines lie near its horizon, so the normal to their plane in u, v and w is the
    zenith, and its position angle is the parallactic angle. VLBI and arrays in one line lack that
    plane. There the warning is of an angle that changes at a steady fraction, and names no cause.
    """
    if "Q" not in data.polarised:
        return []
    steps, of_record = numbered((data.records.time - data.records.time.min()) // INTERVAL)
    cell, uvw = of_record[data.record], (data.u, data.v, data.w)
    moments = np.array([[sums(cell, a * b, len(steps)) for a in uvw] for b in uvw])
    east, north, _ = np.linalg.eigh(moments.T)[1][..., 0].T
    turn, stokes = np.exp(2j * np.arctan2(east, north)), photometry(data, solution, cell).stokes
    names = [name for name in "QU" if name in stokes]

    def misfit(number: int, turns: Array) -> float:
        """The chi-squared of the best Q + iU that is a fixed share of I, times `turns`."""
        values = np.concatenate([stokes[name].values[:, number] for name in names])
        errors = np.concatenate([stokes[name].own_errors[:, number] for name in names])
        model, kept = stokes["I"].values[:, number] * turns, errors > 0
        design = np.block([[model.real, model.imag], [-model.imag, model.real]]).T[: len(values)]
        design, values = design[kept] / errors[kept, None], values[kept] / errors[kept]
        return float(
            np.sum((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]) ** 2)
        )

    for number in range(len(solution.model)):
        steady = misfit(number, np.ones_like(turn))
        needed = max(TURN_CHI2, TURN_SHARE * (steady - len(names) * len(steps)))
        if steady - min(misfit(number, turn), misfit(number, turn.conj())) > needed:
            return [
                f"The polarisation of component {number} turns with the parallactic angle, so Q "
                "and U are not in the sky's frame, and the angles and fractions are wrong. Apply "
                "the calibration with parang=True in CASA, or DOPOL in AIPS."
            ]
        if "U" in names:
            free = np.exp(1j * np.arctan2(*(stokes[name].values[:, number] for name in "UQ")))
            if steady - misfit(number, free) > max(needed, FREE_ANGLE_CHI2 * len(steps)):
                return [
                    f"The polarisation angle of component {number} changes with time, which lowers "
                    "the mean Q and U. Check that the parallactic angle has been taken out."
                ]
    return []


def binned(
    data: Visibilities, solution: Solution, cell: Array, time_bin: Array
) -> dict[str, Array]:
    """The table of bins, as columns: a row for each component in each cell.

    `cell` (n,) gives each visibility's cell, and `time_bin` each cell's bin of time. Rows are in
    order of time, frequency and component. `time` is an MJD, `frequency` in Hz and fluxes in Jy.
    """
    found, count = photometry(data, solution, cell), len(solution.model)
    # Cells of one bin of time get one time, whatever is flagged in each.
    times = np.bincount(time_bin, found.weights * found.times) / np.bincount(
        time_bin, found.weights
    )
    order = np.lexsort((found.frequencies, times[time_bin]))
    columns = {
        "component": np.tile(np.arange(count), len(order)),
        "time": times[time_bin[order]].repeat(count),
        "frequency": found.frequencies[order].repeat(count),
    }
    for parameter, fluxes in found.stokes.items():
        name = "flux" if parameter == "I" else parameter.lower()
        columns[name], columns[f"{name}_error"] = (
            x[order].ravel() for x in (fluxes.values, fluxes.errors)
        )
    return columns
