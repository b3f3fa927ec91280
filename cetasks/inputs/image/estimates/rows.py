"""The rows of a table of estimates, or of a fit's catalogue, in the image's units and pixels."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.core.model.sky import Direction
from cetasks.inputs import catalogue, units
from cetasks.inputs.image.brightness import in_unit_of
from cetasks.inputs.image.estimates import columns
from cetasks.inputs.image.estimates.kinds import FLAGS, Estimate, Estimates, IndirectEstimate
from cetasks.inputs.image.reader import Image
from cetasks.inputs.table import cells, headings
from cetasks.inputs.table.sheet import Sheet

AXIS_PIXELS = 1e-3, 1e7  # an axis outside this range has the wrong unit (chosen)
LARGEST = 1e38  # of float32, in which pixels are read
_LABELS = {"major": "major axis", "minor": "minor axis", "pa": "position angle"}
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)(?:[hd:. ]|deg) ?(\d\d?)[m:.' ] ?(\d\d?(?:\.\d*)?)[s\"]?")


def from_sheet(sheet: Sheet, image: Image, beam: Ellipse | None) -> Estimates:
    """A table's estimates for an image with this beam. Raises ValueError with the row at fault."""
    found = Estimates(warnings=[f"estimates: {warning}" for warning in sheet.warnings])
    for remark in sheet.remarks:
        if any(map(cells.is_value, remark.text.split()[:1])):
            raise ValueError(f"line {remark.number}: {remark.text!r} has too few values")
        found.warnings.append(f"estimates: line {remark.number} has no values, and is skipped.")
    reader = _Reader(sheet, image, beam)
    if not catalogue.missing(sheet.headings):
        listed, warnings = catalogue.read_components(sheet, image.info.frame)
        found.components.extend(map(reader.from_catalogue, listed))
    elif lacking := columns.missing(sheet.headings):
        raise ValueError(f"has no column for {', '.join(lacking)}")
    else:
        found.components.extend(map(reader.from_row, range(len(sheet.places))))
        warnings = reader.warnings(found.components)
    found.warnings.extend(warnings)
    for estimate in found.components:
        seen = estimate.convolved(image.info, beam, image.info.to_plane)
        found.lines.append(
            f"{seen.peak:.6g}, {seen.pixel[0]:.6g}, {seen.pixel[1]:.6g}, {seen.size.major:.6g} "
            f"arcsec, {seen.size.minor:.6g} arcsec, {seen.size.pa:.6g} deg, {seen.fixed}".rstrip(
                ", "
            )
        )
    return found


class _Reader:
    def __init__(self, sheet: Sheet, image: Image, beam: Ellipse | None) -> None:
        self._sheet, self._image, self._beam = sheet, image, beam
        names = list(sheet.columns)
        self._names = {role: names[i] for role, i in columns.roles(sheet.headings).items()}
        keys = {key for key, _ in sheet.headings}
        self._is_ours = "deconvmajorerr" in keys or not catalogue.missing(sheet.headings)
        if "flag" in (name := self._names.get("fixed", "")).lower():
            # A catalogue's flags are not imfit's letters.
            texts = [text for text in cells.texts(sheet.columns[name]) if not cells.is_empty(text)]
            if self._is_ours or (texts and all(set(t.lower()) - set(f"{FLAGS} ") for t in texts)):
                del self._names["fixed"]
        elif len(names) == 7 and names[-1] == "column7":  # flags need no heading
            self._names.setdefault("fixed", names[-1])
        self._cells = {role: cells.texts(sheet.columns[name]) for role, name in self._names.items()}
        # Semicolons are what a spreadsheet uses where the decimal mark is a comma.
        self._marks = cells.decimal_marks(text for texts in self._cells.values() for text in texts)
        self._marks = self._marks or ({".", ","} if sheet.delimiter == ";" else set())

    def warnings(self, estimates: list[Estimate]) -> list[str]:
        """About columns that are not used, and a held flux that may have been meant as a peak."""
        unused = [repr(n.lower()) for n in self._sheet.columns if n not in self._names.values()]
        unused = [] if self._is_ours else unused
        found = [f"estimates: no use is made of the column {', '.join(unused)}."] * bool(unused)
        name = self._names.get("flux")
        held = [row for row, estimate in enumerate(estimates) if "f" in estimate.fixed]
        if name and any(not self._quantity("flux", row)[1] for row in held):
            found.append(
                f"estimates: the column {name!r} is held as the integrated flux, in "
                f"{self._image.info.brightness.flux_unit}. If it has peaks, call it peak."
            )
        return found

    def from_row(self, row: int) -> Estimate:
        """One row of a user's table."""
        height, is_flux = self._height(row)
        if "x" in self._names and "y" in self._names:
            pixel = np.array([self._pixel(role, row) for role in "xy"])
        else:
            with self._blaming(row, "position"):
                pixel = self._on_image((self._angle("lon", row), self._angle("lat", row)))
        is_deconvolved = columns.is_deconvolved(self._sheet.heading(self._names["major"]).key)
        size = self._size(row, is_deconvolved)
        with self._blaming(row, ""):
            return self._estimate(height, pixel, size, row, is_flux, is_deconvolved)

    def from_catalogue(self, listed: catalogue.Listed) -> Estimate:
        """One component of a catalogue. If either map has no beam, its fitted size is used."""
        row, wanted = listed.row, self._image.info.brightness.flux_unit
        size = listed.shape if self._beam else None
        if size is None:
            size = self._size(row, False)
            size = replace(size, pa=(size.pa + listed.turn) % 180)
        with self._blaming(row, ""):
            if (scale := units.factor(listed.flux_unit, wanted)) is None:
                raise ValueError(f"its flux is in {listed.flux_unit}, and the image's in {wanted}")
            pixel = self._on_image(listed.direction)
            return self._estimate(scale * listed.flux, pixel, size, row, True, size is listed.shape)

    def _estimate(
        self, height: float, pixel: Array, size: Ellipse, row: int, is_flux: bool, bare: bool
    ) -> Estimate:
        """`bare` is true of a size without the beam."""
        text = self._cells["fixed"][row] if "fixed" in self._names else ""
        flags = "" if cells.is_empty(text) else "".join(text.lower().split())
        if not set(flags) <= set(FLAGS):
            raise ValueError(f"the flags {text!r} may only hold f, x, y, a, b and p")
        fixed = "".join(flag for flag in FLAGS if flag in flags)
        if is_flux and "f" in fixed and not {"a", "b"} <= set(fixed):
            raise ValueError(
                "an integrated flux can be held only with both axes: use the flags fab, or give "
                "a column of peaks"
            )
        if bare and self._beam is None:
            raise ValueError("its sizes are deconvolved, and the image has no beam")
        if is_flux or bare:
            return IndirectEstimate(height, pixel, size, fixed, is_flux, bare)
        return Estimate(height, pixel, size, fixed)

    @contextmanager
    def _blaming(self, row: int, role: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            where = filter(None, (self._sheet.places[row], _LABELS.get(role, role), str(error)))
            raise ValueError(": ".join(where)) from None

    def _quantity(self, role: str, row: int) -> tuple[float, str]:
        """A cell's value, and its own unit or else its column's."""
        if role not in self._names:
            raise ValueError("it has no column")
        text = self._cells[role][row]
        value, unit = cells.number(text, self._marks)
        if not abs(value) < LARGEST:
            raise ValueError(f"{text!r} is {'not a number' if math.isnan(value) else 'too large'}")
        unit = unit or self._sheet.heading(self._names[role]).unit
        if self._is_ours and not unit:  # as CSV it has none
            unit = catalogue.UNITS.get(f"deconv_{role}", "")
        return value, headings.spelled(unit) or unit

    def _height(self, row: int) -> tuple[float, bool]:
        """The peak or the integrated flux, and whether it is the flux. A unit settles which."""
        role, brightness = "peak" if "peak" in self._names else "flux", self._image.info.brightness
        with self._blaming(row, role):
            value, unit = self._quantity(role, row)
            if not unit:
                return value, role == "flux"
            if scale := in_unit_of(unit, brightness):
                return value * scale, False
            may_be_flux = role == "flux" or len(self._sheet.heading(self._names[role]).key) == 1
            if may_be_flux and (scale := units.factor(unit, brightness.flux_unit)):
                return value * scale, True
            wanted = brightness.flux_unit if role == "flux" else brightness.image_unit
            raise ValueError(
                f"'{value:g} {unit}' must be a plain number, or in a unit like {wanted!r}"
            )

    def _pixel(self, role: str, row: int) -> float:
        with self._blaming(row, role):
            value, unit = self._quantity(role, row)
            if unit not in ("", "pix"):
                raise ValueError(f"'{value:g} {unit}' must be a plain number, in pixels")
        return value

    def _angle(self, role: str, row: int) -> float:
        """A longitude or latitude in radians. It is in degrees, or hours if a sexagesimal RA."""
        if role not in self._names:
            raise ValueError("it needs x and y, or both sky coordinates")
        key, frame = self._sheet.heading(self._names[role]).key, self._image.info.frame
        named = {
            "r": ("J2000", "ICRS", "B1950"),
            "d": ("J2000", "ICRS", "B1950"),
            "g": ("GALACTIC",),
        }
        if frame not in named.get(key[0], (frame,)) or (
            frame == "B1950" and key[-4:] in ("2000", "icrs")
        ):
            raise ValueError(f"{self._names[role]!r} is not in the image's frame, {frame}")
        text = self._cells[role][row].replace("\u2212", "-")
        if match := _SEXAGESIMAL.fullmatch(text):
            whole, minutes, seconds = map(float, match.groups()[1:])
            if max(minutes, seconds) >= 60:
                raise ValueError(f"{text!r} has 60 or more minutes or seconds")
            degrees = float(f"{match[1]}1") * (whole + minutes / 60 + seconds / 3600)
            return math.radians(degrees * (15 if key[0] == "r" and "d" not in text else 1))
        value, unit = self._quantity(role, row)
        return units.convert(f"{value!r} {unit or 'deg'}", "rad")

    def _on_image(self, direction: Direction) -> Array:
        """A direction's pixel. It may lie beyond the image's edge, as far as the image is wide."""
        pixel, shape = self._image.sky.pixel(direction), np.array(self._image.plane_shape)
        if not np.all(np.abs(pixel - shape / 2) < 1.5 * shape):
            raise ValueError(
                "its place on the sky is far from the image. To go by pixels, as for a moving "
                "source, keep the columns x and y and delete those of the sky"
            )
        return pixel

    def _size(self, row: int, is_deconvolved: bool) -> Ellipse:
        pixel, axes = self._image.info.pixel_size, []
        for role in ("major", "minor"):
            with self._blaming(row, role):
                text = "{!r} {}".format(*self._quantity(role, row)).strip()
                axes.append(units.convert(text, "arcsec", pix=pixel))
                is_point = is_deconvolved and axes[-1] == 0
                if not (is_point or AXIS_PIXELS[0] < axes[-1] / pixel < AXIS_PIXELS[1]):
                    raise ValueError(f"{text!r} is {axes[-1] / pixel:.3g} pixels wide")
        with self._blaming(row, "pa"):
            pa = units.convert("{!r} {}".format(*self._quantity("pa", row)).strip(), "deg")
        major, minor = axes
        return Ellipse(max(axes), min(axes), (pa + 90 * (minor > major)) % 180)
