"""What a call of ceflux found, and the warnings that follow from it."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cetasks.core.image.photometry.field import Flag
from cetasks.core.image.photometry.plane import Fluxes, Plane
from cetasks.core.image.photometry.stamp import SIZE, as_matrices
from cetasks.core.model.gaussians import FWHM_PER_SIGMA, Array, Ellipse
from cetasks.measure.warnings import short_list

RANDOM_ANGLE = 52.0  # degrees: the standard deviation of an axis that may lie anywhere
_CROWDED = Flag.BLENDED | Flag.MISFIT
_SAID = {
    Flag.NO_BEAM: "Without a usable beam, nothing is measured in {planes}.",
    Flag.OFF_MAP: "Off the map, and so not measured: {names} in {planes}.",
    Flag.BLANK: "On blank pixels, and so not measured: {names} in {planes}.",
    Flag.COINCIDENT: "Too close to another target to be told from it, so that each has the flux of "
    "both: {names} in {planes}. Keep one of them.",
    Flag.NEIGHBOUR: "A source that is not in the list was fitted beside {names} in {planes}. If it "
    "is the target itself, correct the place or set position='fit'; otherwise list it too.",
    Flag.MISFIT: "Over 5 sigmas are left in the residual at {names} in {planes}, so the flux is in "
    "doubt and its error is raised. List its neighbours or knots as targets, or fit its place and "
    "shape with position='fit' and comptype='ellipse'.",
    Flag.NOISE_UNCERTAIN: "Too little empty sky is left to measure the noise well around {names} "
    "in {planes}. Use a larger image, or give a noisemap.",
}


@dataclass(frozen=True)
class Photometry:
    """n targets in the `planes`, with their `fluxes` in `unit`.

    `directions` (n, 2) are the places that were used, in radians. `geometry` (n, 5) holds the
    shapes, and `covariance` (n, 5, 5) is that of what was fitted, and zero elsewhere. `kept` (n,)
    marks those that were too faint to fit, and `on_bound` those whose fit ended at a limit.
    """

    names: list[str]
    planes: list[Plane]
    fluxes: Fluxes
    unit: str
    threshold: float
    directions: Array
    geometry: Array
    covariance: Array
    kept: Array
    on_bound: Array

    @cached_property
    def signal(self) -> Array:
        """The fluxes (planes, n), as absolute values in planes whose sky has both signs."""
        is_total = np.array([[plane.is_total] for plane in self.planes])
        return np.where(is_total, self.fluxes.flux, np.abs(self.fluxes.flux))

    @cached_property
    def detected(self) -> Array:
        return self.signal > self.threshold * self.fluxes.total_error

    @cached_property
    def limits(self) -> Array:
        """Upper limits (planes, n), `threshold` errors above the flux or zero; NaN if detected."""
        limits = np.maximum(self.signal, 0) + self.threshold * self.fluxes.total_error
        return np.where(self.detected, np.nan, limits)

    def shapes(self) -> tuple[Array, Array]:
        """The FWHM axes and position angles (n, 3), and their errors; NaN where there are none."""
        values, errors = np.zeros((len(self.names), 3)), np.full((len(self.names), 3), np.nan)
        for row in np.flatnonzero(
            self.geometry[:, SIZE].any(1) | self.covariance[:, 2, 2].astype(bool)
        ):
            shape = Ellipse.from_covariance(as_matrices(self.geometry[row]))
            values[row] = shape.major, shape.minor, shape.pa
            if (matrix := self.covariance[row, SIZE, SIZE]).any():
                errors[row] = _shape_errors(shape, matrix)
        is_round = np.isclose(values[:, 0], values[:, 1], rtol=1e-6, atol=0)
        values[is_round, 2] = errors[is_round, 2] = np.nan
        return values, errors


def _shape_errors(shape: Ellipse, matrix: Array) -> list[float]:
    """From the covariance (3, 3) of ee, en and nn. Near zero, an axis has its upward error."""
    (a, b), (c, d) = shape.directions
    slopes = np.array(
        [[a * a, 2 * a * b, b * b], [c * c, 2 * c * d, d * d], [a * c, a * d + b * c, b * d]]
    )
    spreads = FWHM_PER_SIGMA**2 * np.sqrt(np.abs(np.diag(slopes @ matrix @ slopes.T)))
    axes = np.array([shape.major, shape.minor])
    upward = np.sqrt(axes**2 + spreads[:2]) - axes
    errors = np.where(axes**2 > spreads[:2], spreads[:2] / (2 * axes + 1e-300), upward)
    turn = np.degrees(spreads[2] / max(axes[0] ** 2 - axes[1] ** 2, 1e-100))
    return [*errors, min(turn, RANDOM_ANGLE)]


def find_warnings(found: Photometry) -> list[str]:
    """One sentence for each kind of trouble, naming the targets and the planes."""
    flags, planes, warnings = found.fluxes.flags, found.planes, []
    for flag, text in _SAID.items():
        if (has := flags & flag > 0).any():
            names = [found.names[index] for index in np.flatnonzero(has.any(axis=0))]
            warnings.append(text.format(names=short_list(names, 5), planes=_where(planes, has)))
    if (crowded := np.bitwise_or.reduce(flags) & _CROWDED == _CROWDED).sum() > max(
        len(crowded) / 2, 10
    ):
        warnings.append(
            "Most targets are blended and leave a residual, as extended emission does. Their "
            "fluxes are then one way of several to share it out, and change with the list."
        )
    if found.on_bound.any():
        names = [found.names[index] for index in np.flatnonzero(found.on_bound)]
        warnings.append(
            f"The fit of {short_list(names, 5)} ended a beam from the given place or at the "
            "largest size, where errors are only a guide. Give a better place or a shape."
        )
    undated = list(dict.fromkeys(os.path.basename(p.file) for p in planes if not p.date))
    if undated and len({plane.file for plane in planes}) > 1:
        warnings.append(
            f"Images without a date have no part in the variability: {short_list(undated)}. Set "
            "date-obs with imhead."
        )
    return warnings


def _where(planes: list[Plane], has: Array) -> str:
    """The planes in which any target `has` (planes, n) something, image by image."""
    counts, chosen = Counter(plane.file for plane in planes), dict[str, list[Plane]]()
    for index in np.flatnonzero(has.any(axis=1)):
        chosen.setdefault(planes[index].file, []).append(planes[index])
    said = []
    for file, some in chosen.items():
        parts = short_list([f"{plane.channel} {plane.stokes}" for plane in some])
        said.append(os.path.basename(file) + f" (channel {parts})" * (len(some) < counts[file]))
    is_alike = has[np.ix_(has.any(axis=1), has.any(axis=0))].all()
    return ("" if is_alike else "one or more of ") + short_list(said)
