"""The jet table: flux, distance and angle from the core, size and brightness temperature.

In Caproni et al. (2011), distance and angle are equation 12, `paper_size` is equation 13, and the
flux is equation 14. `size` is the geometric mean of the deconvolved axes instead. The brightness
temperature of a Gaussian of flux S and FWHM axes a and b, at the frequency nu, is

    Tb = 2 ln(2) c^2 S / (pi k nu^2 a b),

in the observer's frame. An axis that cannot be told from zero counts at its upper limit,
sqrt(a^2 + 2 sigma(a^2)) and no less than the resolution limit, which makes Tb a lower limit (as in
Kovalev et al. 2005).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import constants

from cetasks.core.model.gaussians import CENTRE, COLUMNS, Array, Ellipse, columns_of
from cetasks.core.model.sky import ARCSEC, ImageInfo, tangent_offsets
from cetasks.measure.deconvolve import ROUNDING, intrinsic_squares
from cetasks.measure.propagate import (
    deviation,
    log_area_slope,
    log_flux_slope,
    root_error,
    shape_slopes,
)
from cetasks.measure.result import Component, JetRow, Measured

MAS = 1000.0  # in an arcsecond
RESOLVED_SIGMAS = 2.0  # by which a squared axis must exceed zero; a convention
POINTLIKE_AREA = 2.0  # beams, which a source of the beam's own size covers on a map
BEAM_AREA = 1.001  # beams: no larger is a point, even if it is stretched one way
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
    """A row for each of n components. The core is the one with the highest peak.

    `matrix` (6n, 6n) is the covariance of their Gaussians, and `noises` (n,) the local noise in
    image units. `beam` is in arcseconds. `frequency` is in Hz, or None if the fluxes are not in Jy.
    """
    core = int(np.argmax([abs(component.peak.value) for component in components]))
    rows = []
    for index, component in enumerate(components):
        r, eta = from_core(components, matrix, index, core)
        if beam is None:
            rows.append(JetRow(component.flux, r, eta, _UNKNOWN, _UNKNOWN, _UNKNOWN, False))
            continue
        own = matrix[columns_of(index), columns_of(index)]
        limit = resolution_limit(component.peak, noises[index], beam)
        size, tb, resolved = _size_and_temperature(component, own, beam, limit.value, frequency)
        paper_size = _paper_size(component, own, beam)
        row = JetRow(component.flux, r, eta, size, limit, tb, not resolved.all(), paper_size)
        # A wide component with large errors is badly measured, but it is no point.
        widest = BEAM_AREA if resolved[0] else POINTLIKE_AREA
        rows.append(replace(row, is_pointlike=component.size.area < widest * beam.area))
    return rows


def _size_and_temperature(
    component: Component, matrix: Array, beam: Ellipse, limit: float, frequency: float | None
) -> tuple[Measured, Measured, Array]:
    """The geometric mean of the deconvolved axes, Tb, and which axes (2,) are resolved."""
    squares, shape = intrinsic_squares(component.size, beam)
    squares = np.maximum(squares, 0) * MAS**2
    slopes = shape_slopes(shape, component.to_sky)[:2] * MAS**2
    errors = np.array([deviation(slope, matrix) for slope in slopes])
    size = float(squares.prod() ** 0.25)
    resolved = (squares > RESOLVED_SIGMAS * errors) & (squares > limit**2)
    of_log_area = (slopes[resolved] / squares[resolved, None]).sum(axis=0) / 2
    if resolved.all():
        error, area = size * deviation(of_log_area, matrix) / 2, size**2
    else:  # a linear error means nothing so near zero; each open axis counts at its limit
        error = float((squares + errors).prod() ** 0.25) - size
        if not errors.any():  # a fixed size is no better known than a fitted one would be
            errors += MAS**2 * least_square_error(component.peak, beam)
        upper = np.maximum(squares + RESOLVED_SIGMAS * errors, limit**2)
        area = math.sqrt(squares[0] * min(upper[1], upper[0])) if resolved[0] else upper.max()
    tb = _UNKNOWN
    if frequency and component.peak.value and 0 < area < math.inf:
        value = temperature(component.flux.value, area, frequency)
        slope = log_flux_slope(component.gaussian) - of_log_area
        tb = Measured(value, abs(value) * deviation(slope, matrix))
    return Measured(size, error), tb, resolved


def temperature(flux: float, area: float, frequency: float) -> float:
    """Tb in kelvins, for a flux in Jy, the product of the FWHM axes in mas^2, and hertz."""
    return KELVINS * flux / frequency**2 / area


def least_square_error(peak: Measured, beam: Ellipse) -> float:
    """The error of a point's squared major axis in arcsec^2: it is as uncertain as the peak."""
    return 2 * beam.major**2 * peak.error / max(abs(peak.value), peak.error, 1e-150)


def _paper_size(component: Component, matrix: Array, beam: Ellipse) -> Measured:
    """Equation 13 subtracts areas, which is right only if source and beam have one shape."""
    product = component.size.major * component.size.minor * MAS**2
    square = product - beam.major * beam.minor * MAS**2
    square = square if square > ROUNDING * product else 0.0
    error = product * deviation(log_area_slope(component.gaussian), matrix)
    return Measured(math.sqrt(square), root_error(square, error))


def from_core(
    components: list[Component], matrix: Array, index: int, core: int
) -> tuple[Measured, Measured]:
    """The distance (mas) and position angle (degrees) of component `index` from component `core`.

    Their errors allow for the covariance of the two positions in `matrix` (6n, 6n).
    """
    # Equation 12, on the sphere.
    (lon0, lat0), (lon, lat) = components[core].direction, components[index].direction
    east, north = tangent_offsets(lon0, lat0, lon, lat)
    if not (east or north):
        return Measured(0.0, 0.0), Measured(0.0, 0.0)
    ahead = math.sin(lat0) * math.sin(lat) + math.cos(lat0) * math.cos(lat) * math.cos(lon - lon0)
    r = math.atan2(math.hypot(east, north), ahead) / ARCSEC
    eta = math.degrees(math.atan2(east, north))
    places = np.arange(len(matrix)).reshape(-1, COLUMNS)[[index, core], CENTRE].ravel()
    slopes = np.hstack([components[index].to_sky, -components[core].to_sky])
    matrix = matrix[np.ix_(places, places)]
    along, across = (deviation(s, matrix) for s in Ellipse(1, 1, eta).directions @ slopes)
    return Measured(r * MAS, along * MAS), Measured(eta, min(math.degrees(across / r), 180.0))


def from_reference(component: Component, image: ImageInfo) -> tuple[Measured, Measured]:
    """Milliarcseconds east and north of the image's reference position, in its projection's plane.

    For an interferometer's SIN projection these are the direction cosines from the phase centre.
    """
    offsets = image.to_plane @ (component.gaussian[CENTRE] - image.reference_pixel) * MAS
    turned = image.to_plane @ np.linalg.inv(component.to_sky)
    errors = np.linalg.norm(turned * component.direction_errors, axis=1) * MAS
    return Measured(offsets[0], errors[0]), Measured(offsets[1], errors[1])


def resolution_limit(peak: Measured, noise: float, beam: Ellipse) -> Measured:
    """The smallest FWHM, in mas, that can be told from a point (Lobanov 2005).

        limit = b sqrt(4 ln(2) / pi * ln(S / (S - 1))),

    where b is the geometric mean of the beam's axes and S the peak over the noise.
    """
    ratio = abs(peak.value) / max(noise, 1e-150)
    if ratio <= 1:
        return Measured(math.inf, math.nan)
    logarithm = -math.log1p(-1 / ratio)
    limit = MAS * math.sqrt(beam.major * beam.minor * 4 * math.log(2) / math.pi * logarithm)
    return Measured(limit, limit * peak.error / abs(peak.value) / (2 * (ratio - 1) * logarithm))
