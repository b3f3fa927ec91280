"""Reading starting values: imfit's estimates files and Difmap models."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse, pack, transform
from cetasks.core.model.sky import ImageInfo
from cetasks.inputs import limits, units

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
# A spreadsheet's error value is no comment: taking it for one would drop a component unseen.
_COMMENT = re.compile(r'^\s*"#|#(?!(?:VALUE|DIV/0|REF|NUM|NULL)!|N/A|NAME\?)|(?:^|\s)!')
_DIFMAP_VALUE = re.compile(rf"({units.NUMBER})([vV]?)")


@dataclass(frozen=True)
class Estimate:
    """The convolved shape on the sky, at a pixel of the whole image."""

    peak: float
    pixel: Array
    size: Ellipse
    fixed: str

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        return self

    def gaussian(self, jacobian: Array) -> Array:
        return pack(self.peak, self.pixel, transform(self.size.covariance, np.linalg.inv(jacobian)))


@dataclass(frozen=True)
class DifmapEstimate(Estimate):
    """`peak` holds the flux, and `size` the shape before the beam, in the projection's plane."""

    def convolved(self, image: ImageInfo, beam: Ellipse | None, jacobian: Array) -> Estimate:
        assert beam is not None
        own = transform(self.size.covariance, jacobian @ np.linalg.inv(image.to_plane))
        size = Ellipse.from_covariance(own + beam.covariance)
        per_peak = image.brightness.flux_per_peak(size.area, beam, image.pixel_size**2)
        return Estimate(self.peak / per_peak, self.pixel, size, self.fixed)


def read_estimates(name: str, image: ImageInfo) -> tuple[list[Estimate], list[str]]:
    """The estimates, and the lines that they came from."""
    try:
        text = _read_text(os.path.expanduser(name))
    except (OSError, ValueError) as error:
        raise RuntimeError(f"estimates: cannot read {name!r}: {error}") from None
    bare = (_COMMENT.split(line)[0].strip() for line in re.split(r"\r\n|\r|\n", text))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line.strip(",;\t ")]
    is_difmap = bool(lines) and _is_difmap(name, text, lines[0][1])
    parse: Callable[[str], Estimate] = lambda line: _imfit_line(line, image)  # noqa: E731
    if is_difmap:
        marks_free = any("v" in line.lower() for _, line in lines)
        parse = lambda line: _difmap_line(line, image, marks_free)  # noqa: E731
    estimates, kept = [], []
    for number, line in lines:
        try:
            if number == lines[0][0] and not is_difmap and _is_header(line):
                continue
            estimates.append(parse(line))
        except ValueError as error:
            raise RuntimeError(f"estimates: {name!r} line {number}: {error}") from None
        kept.append(line)
    if not 0 < len(estimates) <= limits.COMPONENTS:
        count = f"more than the limit of {limits.COMPONENTS}" if estimates else "no"
        raise RuntimeError(f"estimates: {name!r} has {count} components")
    return estimates, kept


def _read_text(path: str) -> str:
    with open(path, "rb") as file:
        raw = file.read(limits.ESTIMATES_BYTES + 1)
    if len(raw) > limits.ESTIMATES_BYTES:
        raise ValueError(f"it is larger than the limit of {limits.ESTIMATES_BYTES >> 20} MiB")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    elif raw.count(0) > len(raw) // 3:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    else:
        try:
            text = raw.decode()
        except UnicodeError:
            text = raw.decode("latin-1")
    text = text.rstrip("\x1a")  # the end-of-file mark of old editors
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.translate({0xFEFF: "", 0x2212: "-", 0xA0: " ", 0xB0: "deg"})


def _fields(line: str) -> list[str]:
    separator = next((mark for mark in ";," if mark in line), None)
    if separator:
        fields = line.rstrip(separator + " \t").split(separator)
    else:
        # A word after a number is its unit, unless it is made of flags.
        fields = re.findall(rf'"[^"]*"|{units.NUMBER} +(?![fxyabp]+\b)[A-Za-z]+\b|\S+', line)
    return [re.sub(r"""^(["'])(.*)\1$""", r"\2", field.strip()).strip() for field in fields]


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


def _is_difmap(name: str, text: str, first_line: str) -> bool:
    if not all(map(_DIFMAP_VALUE.fullmatch, first_line.split())):
        return False
    named = name.lower().endswith((".mod", ".mfit", ".gmod"))
    return named or "v" in first_line.lower() or text.lstrip().startswith("!")


def _difmap_line(line: str, image: ImageInfo, marks_free: bool) -> Estimate:
    """A file that marks no value as free is a plain list of components, and nothing is held."""
    matches = [_DIFMAP_VALUE.fullmatch(word) for word in line.split()]
    found = [match for match in matches if match]
    if len(found) != len(matches) or len(found) not in (3, 6, 7, 8, 9):
        raise ValueError("a Difmap component is 3 numbers, or 6 to 9, each with an optional v")
    numbers = [units.split(match[1])[0] for match in found] + [0.0] * 4
    flux, radius, theta, major, ratio, pa, kind = numbers[:7]
    if kind not in (0, 1):
        raise ValueError(f"component type {kind:g} is neither a point (0) nor a Gaussian (1)")
    if major < 0 or ratio < 0 or not max(map(abs, numbers[:6])) < 1e12:
        raise ValueError("a size or an axial ratio is negative, or a value is too large")
    major = 0.0 if len(found) > 6 and kind == 0 else major / 1000
    held = [marks_free and not match[2] for match in found] + [marks_free] * 3
    shape = all(held[3:6]) or (major == 0 and held[3])
    fixed = "f" * (held[0] and shape) + "xy" * (held[1] and held[2]) + "abp" * shape
    offset = radius / 1000 * np.array([f(math.radians(theta)) for f in (math.sin, math.cos)])
    pixel = image.reference_pixel + np.linalg.solve(image.to_plane, offset)
    return DifmapEstimate(flux, pixel, Ellipse(major, major * ratio, pa), fixed)
