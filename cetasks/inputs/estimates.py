"""Reading starting values: imfit's estimates files and Difmap models."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse, pack, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import difmap, limits, phasecentre, textfile, units
from cetasks.inputs.image import Image

COLUMNS = ("peak", "x", "y", "major axis", "minor axis", "position angle")
_HEADINGS = (
    r"f|i|.*(peak|flux|amp|intens).*",
    r"(peak.?|pix.*)?x.*",
    r"(peak.?|pix.*)?y.*",
    r"a\b.*|.*maj.*",
    r"b\b.*|.*min.*",
    r"p\b.*|.*(pa|ang).*",
    r".*(fix|flag).*",
)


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
    found = Estimates()
    for index, (number, line) in enumerate(textfile.numbered_lines(text)):
        try:
            if index or not _is_header(line):
                found.components.append(_imfit_line(line, image))
                found.lines.append(line)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return found


def _fields(line: str) -> list[str]:
    separator = next((mark for mark in ";," if mark in line), None)
    if separator:
        fields = line.rstrip(separator + " \t").split(separator)
    else:
        # A word after a number is its unit, unless it is made of flags.
        fields = re.findall(rf'"[^"]*"|{units.NUMBER} +(?![fxyabp]+\b)[A-Za-z]+\b|\S+', line)
    return [re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip()).strip() for cell in fields]


def _is_header(line: str) -> bool:
    names = [name.lower() for name in _fields(re.sub(r"\s*[(\[][^)\]]*[)\]]", "", line))]
    if any(re.match(units.NUMBER, name) for name in names):
        return False
    if len(names) not in (6, 7) or not all(map(re.fullmatch, _HEADINGS, names)):
        raise ValueError(f"it has no numbers, nor is it a header for {', '.join(COLUMNS)}")
    return True


def _imfit_line(line: str, image: ImageInfo) -> Estimate:
    fields = _fields(line)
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
    else:
        value, unit = units.split(text)
        if unit and (column == "peak" or unit != "pix"):
            raise ValueError(f"{text!r} must be a plain number")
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
