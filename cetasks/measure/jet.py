"""What jet studies publish: equations 12 to 14 of Caproni et al. (2011), and temperatures."""

from __future__ import annotations

import math

import numpy as np
from scipy import constants

from cetasks.core.model.gaussians import CENTRE, Array, Ellipse, columns_of
from cetasks.core.model.sky import ARCSEC, tangent_offsets
from cetasks.measure.propagate import deviation, log_area_slope, log_flux_slope, root_error
from cetasks.measure.result import Component, JetRow, Measured

MAS = 1000.0  # in an arcsecond
RESOLVED_SIGMAS = 2.0
# The Rayleigh-Jeans peak of a Gaussian: kelvins for 1 Jy, 1 Hz and a FWHM of 1 mas.
KELVINS = 2 * math.log(2) * constants.c**2 * 1e-26 / (math.pi * constants.k * (ARCSEC / MAS) ** 2)
_UNKNOWN = Measured(math.nan, math.nan)


def jet_table(
    components: list[Component],
    matrix: Array,
    noises: Array,
    beam: Ellipse | None,
    frequency: float | None,
) -> list[JetRow]:
    """The core is the highest peak. `frequency` is None if the fluxes are not in Jy."""
    core = int(np.argmax([abs(component.peak.value) for component in components]))
    rows = []
    for index, component in enumerate(components):
        r, eta = _from_core(components, matrix, index, core)
        own = matrix[columns_of(index), columns_of(index)]
        if beam is None:
            rows.append(JetRow(component.flux, r, eta, _UNKNOWN, _UNKNOWN, _UNKNOWN, False))
            continue
        product = component.size.major * component.size.minor * MAS**2
        square = product - beam.major * beam.minor * MAS**2
        square_slope = product * log_area_slope(component.gaussian)
        square_error = deviation(square_slope, own)
        square = square if square > 1e-5 * product else 0.0
        size = Measured(math.sqrt(square), root_error(square, square_error))
        limit = _resolution_limit(component.peak, noises[index], beam)
        unresolved = size.value < limit.value or square <= RESOLVED_SIGMAS * square_error
        tb = _UNKNOWN
        if frequency and component.peak.value and 0 < max(size.value, limit.value) < math.inf:
            value = KELVINS * component.flux.value / (frequency * max(size.value, limit.value)) ** 2
            slope = log_flux_slope(component.gaussian)
            if not unresolved:
                slope -= square_slope / square
            tb = Measured(value, abs(value) * deviation(slope, own))
        rows.append(JetRow(component.flux, r, eta, size, limit, tb, bool(unresolved)))
    return rows


def _from_core(
    components: list[Component], matrix: Array, index: int, core: int
) -> tuple[Measured, Measured]:
    (lon0, lat0), (lon, lat) = components[core].direction, components[index].direction
    east, north = tangent_offsets(lon0, lat0, lon, lat)
    if not (east or north):
        return Measured(0.0, 0.0), Measured(0.0, 0.0)
    ahead = math.sin(lat0) * math.sin(lat) + math.cos(lat0) * math.cos(lat) * math.cos(lon - lon0)
    r = math.atan2(math.hypot(east, north), ahead) / ARCSEC
    eta = math.degrees(math.atan2(east, north))
    slopes = np.zeros((2, len(matrix)))
    for row, sign in (index, 1), (core, -1):
        slopes[:, columns_of(row)][:, CENTRE] = sign * components[row].to_sky
    along, across = (deviation(s, matrix) for s in Ellipse(1, 1, eta).directions @ slopes)
    return Measured(r * MAS, along * MAS), Measured(eta, min(math.degrees(across / r), 180.0))


def _resolution_limit(peak: Measured, noise: float, beam: Ellipse) -> Measured:
    """The smallest size that this signal-to-noise ratio can tell from a point."""
    ratio = abs(peak.value) / max(noise, 1e-150)
    if ratio <= 1:
        return Measured(math.inf, math.nan)
    logarithm = -math.log1p(-1 / ratio)
    limit = MAS * math.sqrt(beam.major * beam.minor * 4 * math.log(2) / math.pi * logarithm)
    return Measured(limit, limit * peak.error / abs(peak.value) / (2 * (ratio - 1) * logarithm))
