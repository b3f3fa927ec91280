"""cejet's own tables: the fitted components, and how well each epoch is fitted."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy.table import Column, Table

from cetasks.core.jet.model import BRIGHTNESS, FLUX, VARIANCE
from cetasks.core.jet.solution import JetSolution
from cetasks.core.model.gaussians import CENTRE, FWHM_PER_SIGMA, Array
from cetasks.measure.track.kinematics import Kinematics, position_angle
from cetasks.measure.track.paths import component_order
from cetasks.measure.track.quality import Quality
from cetasks.outputs.track.tables import component_table


def epoch_table(
    files: dict[str, Any], solution: JetSolution, jet: Kinematics, quality: Quality
) -> Table:
    """A row for each epoch. `files` has the columns file, date, decimal_year and frequency."""
    model, faults = solution.jet, quality.faults()
    columns = {
        "nknots": (solution.shines[:, 1:].sum(axis=1), None),
        "core_east": (jet.links.origins.real, "mas"),
        "core_north": (jet.links.origins.imag, "mas"),
        "smooth_flux": (model.frames[:, BRIGHTNESS] * model.smooth[:, FLUX].sum(), "Jy"),
        "peak": (quality.peak, "Jy / beam"),
        "noise": (quality.noise, "Jy"),
        "residual": (quality.highest, "Jy"),
        "chi2": (quality.chi2, None),
        "gain_rms": (quality.gains, None),
        "strain": (quality.strain, None),
        "flags": (["bad" * (index in faults) for index in range(len(model.times))], None),
    }
    table = Table(files, units={"frequency": "Hz"})
    table.add_columns([Column(values, name, unit=unit) for name, (values, unit) in columns.items()])
    return table


def fitted_components(epochs: Table, solution: JetSolution, jet: Kinematics) -> Table:
    """cetrack's table of components, with positions from the core. `epochs` is `epoch_table`."""
    seen, variances = jet.campaign, solution.variances[component_order(solution)]
    # The error of a size is taken upwards, since that of the variance may reach below zero.
    wider = np.sqrt(seen.size**2 + FWHM_PER_SIGMA**2 * np.sqrt(variances[:, VARIANCE]))
    table = epochs["file", "date", "decimal_year", "frequency"][seen.epoch]
    table.add_column(np.full(len(seen), jet.source), name="source", index=0)
    columns = {
        "flux": (seen.flux, "Jy"),
        "flux_err": (np.sqrt(variances[:, FLUX]), "Jy"),
        "r": (np.abs(seen.position), "mas"),
        "r_err": (seen.error, "mas"),
        "eta": (position_angle(seen.position), "deg"),
        "size": (seen.size, "mas"),
        "size_err": (wider - seen.size, "mas"),
        "track": (jet.links.labels, None),
    }
    table.add_columns([Column(values, name, unit=unit) for name, (values, unit) in columns.items()])
    table = component_table(table, [jet], [np.arange(len(seen))])
    table.remove_column("link_probability")  # nothing was linked
    return table


def fitted_sky(solution: JetSolution, epoch: int) -> Array:
    """An epoch's Gaussians (n, 6) from its phase centre: the core, its knots, the smooth jet."""
    rows, shines = solution.freed.sources[epoch].copy(), solution.shines[epoch]
    rows[:, CENTRE] += solution.objective.data[epoch].centre
    epochs, order = component_order(solution)
    return np.vstack([rows[order[epochs == epoch]], rows[len(shines) :]])
