"""Fitted sources as components on the sky, with errors and flags.

Each is convolved with the natural beam and placed on the image grid. Its covariance is carried
along to first order, so that the code that measures a map's components serves here too.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cetasks.core.model.gaussians import (
    CENTRE,
    COLUMNS,
    FWHM_PER_SIGMA,
    PEAK,
    SHAPE,
    Array,
    Ellipse,
    columns_of,
    covariances,
    pack,
    transform,
)
from cetasks.core.search.moves import likeness
from cetasks.core.visibility.problem import DISK_DIAMETER
from cetasks.core.visibility.solution import Solution
from cetasks.measure import propagate
from cetasks.measure.deconvolve import with_covariance
from cetasks.measure.image.components import BLENDED, SIGNIFICANT
from cetasks.measure.jet import MAS, jet_table
from cetasks.measure.result import Component, Deconvolved, JetRow, Measured, PlaneFit
from cetasks.measure.visibility.grid import ImageGrid
from cetasks.measure.visibility.result import Extras

POINT = 1e-5  # of the beam's minor axis: a smaller size is what rounding leaves of zero
OVERLAPPING = 0.5  # the overlap integral of two points 0.7 beams apart, which make one peak
RECURRING = 0.5  # a component that most refits lack is one way of several to cut up its emission
THINNEST = 1e-6  # axial ratio for a line, since a component list refuses an axis of zero


def measure(solution: Solution, grid: ImageGrid, plane: PlaneFit) -> None:
    """Fill in `plane`: its components, its jet table and the noise of the residual's map."""
    normalised, residual = solution.dataset.normalised, solution.dataset.residual
    sources, gaussians, matrix = _on_grid(solution, grid)
    blocks = [matrix[columns_of(row), columns_of(row)] for row in range(len(sources))]
    components = [
        _component(
            grid, source, gaussian, block, solution.fixed(row), solution.problem.is_elliptical
        )
        for row, (source, gaussian, block) in enumerate(
            zip(sources, gaussians, blocks, strict=True)
        )
    ]
    plane.noise = normalised.flux * math.sqrt(residual.noise.variance / normalised.power)
    noises = np.full(len(components), plane.noise)
    plane.jet = jet_table(components, matrix, noises, grid.beam, plane.frequency)
    blending, on_bound = solution.blending, solution.on_bound
    overlaps = likeness(gaussians).max(axis=1)
    for row, component in enumerate(components):
        flags = {
            "unresolved": plane.jet[row].is_pointlike,
            "blended": blending[row] > BLENDED and overlaps[row] > OVERLAPPING,
            "insignificant": abs(component.flux.value) < SIGNIFICANT * component.flux.error,
            "on_bound": on_bound[row],
            "unstable": solution.refits and solution.refits.recurrence[row] < RECURRING,
        }
        raised = tuple(name for name, holds in flags.items() if holds)
        component = replace(_agreeing(component, plane.jet[row]), flags=raised)
        if solution.problem.is_disk:
            component, plane.jet[row] = _as_disk(component, plane.jet[row])
        plane.components.append(component)


def extras(solution: Solution, components: list[Component]) -> list[Extras]:
    """Each component's recurrence, and the inclination of an ellipse or a disk."""
    recurrence = solution.refits.recurrence if solution.refits else [math.nan] * len(components)
    found, covariance = [], solution.covariance
    for row, source in enumerate(solution.sources):
        tilt = None
        if solution.problem.is_elliptical:
            own = covariance[columns_of(row), columns_of(row)][SHAPE, SHAPE]
            tilt = (
                inclination(covariances(source), own)
                if components[row].intrinsic.major
                else Measured(math.nan, math.nan)
            )
        found.append(Extras(float(recurrence[row]), tilt))
    return found


def inclination(shape: Array, matrix: Array) -> Measured:
    """The tilt from face-on, in degrees, at which a thin round disk has this `shape` (2, 2).

    cos(i) is the minor axis over the major. `matrix` (3, 3) is the covariance of the shape's xx, xy
    and yy. The slope of i is infinite at both ends of its range, so the error is half of the range
    of i that one error either way in cos(i)^2 gives.
    """
    (minor, major), axes = np.linalg.eigh(shape)
    by_minor, by_major = (np.array([x * x, 2 * x * y, y * y]) for x, y in axes.T)
    square = max(minor, 0) / major
    error = propagate.deviation((by_minor - square * by_major) / major, matrix)
    high, value, low = np.degrees(
        np.arccos(np.sqrt(np.clip(square + np.array([-error, 0, error]), 0, 1)))
    )
    return Measured(float(value), float(high - low) / 2)


def _as_disk(component: Component, row: JetRow) -> tuple[Component, JetRow]:
    """From the Gaussian with a disk's second moments, to the disk's diameters and temperature."""
    factor, own = DISK_DIAMETER / FWHM_PER_SIGMA, component.deconvolved
    assert own is not None
    own = replace(own, size=own.size.scaled(factor), errors=own.errors.scaled(factor))
    # The solid angle is 2 pi sigma^2 for a Gaussian, and 4 pi sigma^2 for a disk.
    factors = {"size": factor, "resolution_limit": factor, "paper_size": factor, "tb": 0.5}
    scaled: dict[str, Any] = {
        name: Measured(*(by * x for x in getattr(row, name))) for name, by in factors.items()
    }
    disk = replace(component, deconvolved=own, intrinsic=component.intrinsic.scaled(factor))
    return disk, replace(row, **scaled)


def _agreeing(component: Component, row: JetRow) -> Component:
    """The component with the jet table's error on its size, if it is a circle."""
    own, shape = component.deconvolved, component.intrinsic
    if own is None or not shape.major or shape.minor != shape.major or own.errors.pa:
        return component
    error = row.size.error / MAS
    return replace(component, deconvolved=replace(own, errors=Ellipse(error, error, 0.0)))


def _on_grid(solution: Solution, grid: ImageGrid) -> tuple[Array, Array, Array]:
    """In Jy and the grid's pixels: the sources, their Gaussians, and the covariance of those."""
    normalised, (x, y) = solution.dataset.normalised, grid.zoom
    units = np.array([normalised.flux, x, y, x * x, x * y, y * y])
    sources, beam = solution.sources * units, transform(normalised.beam, np.diag(grid.zoom))
    shapes = covariances(sources) + beam
    shares = np.sqrt(np.linalg.det(beam) / np.linalg.det(shapes))
    gaussians = pack(sources[:, PEAK] * shares, sources[:, CENTRE] + grid.side // 2, shapes)
    slopes = np.tile(np.eye(COLUMNS), (len(sources), 1, 1))
    slopes[:, PEAK] = [-row[PEAK] * propagate.log_area_slope(row) for row in gaussians]
    slopes[:, PEAK, PEAK] = shares
    return sources, gaussians, transform(solution.covariance, block_diag(*(slopes * units)))


def _component(
    grid: ImageGrid, source: Array, gaussian: Array, matrix: Array, fixed: str, elliptical: bool
) -> Component:
    direction, to_sky = grid.locate(gaussian[CENTRE])
    size = Ellipse.from_covariance(transform(covariances(gaussian), to_sky))
    errors = propagate.errors_from_matrix(gaussian, size, to_sky, matrix)
    flux = Measured(float(source[PEAK]), errors.flux * abs(source[PEAK]) * ("f" not in fixed))
    is_round = not elliptical and "b" not in fixed
    intrinsic = _intrinsic(source, to_sky, grid.beam)
    own = Deconvolved("point")
    if intrinsic.major:
        listed = replace(intrinsic, minor=max(intrinsic.minor, THINNEST * intrinsic.major))
        own = with_covariance(Deconvolved("resolved", listed), gaussian, to_sky, matrix)
        if is_round or "p" in fixed:
            own = replace(own, errors=replace(own.errors, pa=0.0))
    elif matrix[SHAPE, SHAPE].any():
        slopes = propagate.shape_slopes(size, to_sky)[:2]
        limits = sorted(math.sqrt(propagate.deviation(slope, matrix)) for slope in slopes)
        own = Deconvolved("limit", errors=Ellipse(limits[1], limits[0], 0))
    return Component(
        gaussian,
        to_sky,
        fixed,
        Measured(float(gaussian[PEAK]), errors.peak),
        flux,
        np.sqrt(np.abs(matrix.diagonal()[CENTRE])),
        direction,
        np.sqrt(np.abs(errors.position.diagonal())),
        size,
        errors.size,
        own,
        intrinsic,
        math.nan,
    )


def _intrinsic(source: Array, to_sky: Array, beam: Ellipse) -> Ellipse:
    """The shape before the beam in arcseconds, with rounding taken off points and circles."""
    shape = Ellipse.from_covariance(transform(covariances(source), to_sky))
    if shape.major < POINT * beam.minor:
        return Ellipse(0.0, 0.0, 0.0)
    if shape.minor > (1 - THINNEST) * shape.major:
        return Ellipse(shape.major, shape.major, 0.0)
    return shape
