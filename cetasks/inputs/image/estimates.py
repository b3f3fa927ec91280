"""Reading starting values: imfit's estimates files and Difmap models."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse, pack, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import difmap, limits, textfile, units
from cetasks.inputs.estimatetable import COLUMNS, read_rows
from cetasks.inputs.image import phasecentre
from cetasks.inputs.image.brightness import in_unit_of
from cetasks.inputs.image.reader import Image


@dataclass(frozen=True)
class Estimate:
    """The convolved shape on the sky, at a pixel of the whole image."""

    peak: float
    pixel: Array
    size: Ellipse
    fixed: str

    def at(self, frequency: float | None) -> Estimate:
        return self

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        return self

    def gaussian(self, jacobian: Array) -> Array:
        return pack(self.peak, self.pixel, transform(self.size.covariance, np.linalg.inv(jacobian)))


@dataclass(frozen=True)
class DifmapEstimate(Estimate):
    """`peak` holds the flux, and `size` the shape before the beam, in the projection's plane."""

    written: difmap.DifmapComponent

    def at(self, frequency: float | None) -> Estimate:
        return replace(self, peak=self.written.flux_at(frequency))

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        assert beam is not None
        own = transform(self.size.covariance, jacobian @ np.linalg.inv(image.to_plane))
        size = Ellipse.from_covariance(own + beam.covariance)
        per_peak = image.brightness.flux_per_peak(size.area, beam, image.pixel_size**2)
        return Estimate(self.peak / per_peak, self.pixel, size, self.fixed)


@dataclass(frozen=True)
class Estimates:
    """With the lines that they came from."""

    components: list[Estimate] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_estimates(name: str, image: Image, beam: Ellipse | None) -> Estimates:
    try:
        text = textfile.read_text(name, limits.ESTIMATES_BYTES)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"estimates: cannot read {name!r}: {error}") from None
    try:
        is_difmap = difmap.is_model(name, text)
        found = _from_difmap(text, image, beam) if is_difmap else _from_imfit(text, image.info)
    except ValueError as error:
        raise RuntimeError(f"estimates: {name!r} {error}") from None
    if not 0 < len(found.lines) <= limits.COMPONENTS:
        count = f"more than the limit of {limits.COMPONENTS}" if found.lines else "no"
        raise RuntimeError(f"estimates: {name!r} has {count} components")
    return found


def _from_imfit(text: str, image: ImageInfo) -> Estimates:
    rows, warnings = read_rows(text)
    found = Estimates(lines=[row.line for row in rows], warnings=warnings)
    for row in rows:
        try:
            found.components.append(_imfit_line(row.cells, image))
        except ValueError as error:
            raise ValueError(f"line {row.number}: {error}") from None
    return found


def _imfit_line(fields: list[str], image: ImageInfo) -> Estimate:
    if len(fields) not in (6, 7):
        raise ValueError(
            f"expected {', '.join(COLUMNS)} and optional flags, but found {len(fields)} values"
        )
    values = []
    for column, text in zip(COLUMNS, fields, strict=False):
        try:
            values.append(_value(column, text, image))
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None
    peak, x, y, major, minor, pa = values
    flags = "".join("".join(fields[6:]).lower().split())
    if not set(flags) <= set("fxyabp"):
        raise ValueError(f"the flags {fields[6]!r} may only hold f, x, y, a, b and p")
    if minor > major:
        major, minor, pa = minor, major, pa + 90
    fixed = "".join(flag for flag in "fxyabp" if flag in flags)
    return Estimate(peak, np.array([x, y]), Ellipse(major, minor, pa % 180), fixed)


def _value(column: str, text: str, image: ImageInfo) -> float:
    if column.endswith("axis"):
        value = units.convert(text, "arcsec", pix=image.pixel_size)
        if not 1e-3 < value / image.pixel_size < 1e7:
            raise ValueError(f"{text!r} is {value / image.pixel_size:.3g} pixels wide")
    elif column == "position angle":
        value = units.convert(text, "deg")
    elif column == "peak":
        value, unit = units.split(text)
        if not (scale := in_unit_of(unit, image.brightness) if unit else 1.0):
            wanted = image.brightness.image_unit
            raise ValueError(f"{text!r} must be a plain number, or in a unit like {wanted!r}")
        value *= scale
    else:
        value, unit = units.split(text)
        if unit not in ("", "pix"):
            raise ValueError(f"{text!r} must be a plain number, in pixels")
    if not abs(value) < 1e38:
        raise ValueError(f"{text!r} is too large")
    return value


def _from_difmap(text: str, image: Image, beam: Ellipse | None) -> Estimates:
    model, info = difmap.parse_model(text), image.info
    try:
        model.refuse_clean(beam.minor if beam else info.pixel_size)
    except ValueError as error:
        raise ValueError(f"cannot be used: {error}") from None
    if model.from_reference:
        centre = phasecentre.reference_pixel(image)
    else:
        centre = phasecentre.of_model(image, model.centre)
    found = Estimates(warnings=[centre.warning] if centre.warning else [])
    for component in model.components:
        free, size = component.free, component.shape
        shape = not (free.major or (size.major and (free.ratio or free.pa)))
        fixed = "f" * (shape and not free.flux) + "xy" * (not free.position) + "abp" * shape
        offset = np.linalg.solve(info.to_plane, centre.offset + component.offset)
        pixel = info.reference_pixel + offset
        found.components.append(DifmapEstimate(component.flux, pixel, size, fixed, component))
        found.lines.append(component.line)
    if image.frequency(0) is None and any(c.spectral_index for c in model.components):
        found.warnings.append(
            "The image has no frequency, so the model's spectral indices are ignored."
        )
    return found
