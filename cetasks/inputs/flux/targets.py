"""The argument `targets`: a table, a region file, a fit's catalogue, or a SkyCoord."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cetasks.core.image.photometry.matching import match_detections
from cetasks.core.model.failure import NoFit
from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.core.model.sky import ASTROPY_FRAMES
from cetasks.inputs import limits
from cetasks.inputs.flux import positions, regions
from cetasks.inputs.table import cells, headings
from cetasks.inputs.table.sheet import Sheet, from_text, open_file, read_sheet

_SUFFIX = "(j?2000|icrs)?(deg|hms|dms)?"
# The headings of the two coordinates, in the order of preference, and the frame that they imply.
PLACES = [
    (f"(ra|rightascension){_SUFFIX}", f"(dec?l?|declination){_SUFFIX}", "ICRS"),
    (f"alpha{_SUFFIX}", f"delta{_SUFFIX}", "ICRS"),
    ("rab?1950", "dec?b?1950", "B1950"),
    ("lon", "lat", ""),  # in the column `frame`
    ("glon|l", "glat|b", "GALACTIC"),
]
NAMES = "name", "(source|target|object|src)(name|id)?", "designation|label|id", "component"
# The deconvolved axes and angle, and the axes' unit if none is given. PyBDSF's are in degrees.
SHAPES = [
    ("deconvmajor", "deconvminor", "deconvpa", "arcsec"),
    ("dcmaj", "dcmin", "dcpa", "deg"),
    ("maj(or)?(axis)?", "min(or)?(axis)?", "pa|positionangle", "arcsec"),
    ("size|fwhm", "size|fwhm", "pa", "arcsec"),
]
# Noise changes a fitted area by about 2 / (signal-to-noise ratio) of it; this is four times that.
NOISE_GROWTH = 8.0


@dataclass(frozen=True)
class Targets:
    """n sources. `directions` (n, 2) are in radians in `frame`, which is ICRS if it can be.

    `shapes` (n, 2, 2) are covariances before the beam in square arcseconds, and zero for a target
    without a shape. `errors` (n, 2) are those of the places in arcseconds, or NaN.
    """

    names: list[str]
    directions: Array
    shapes: Array
    errors: Array
    frame: str = "ICRS"
    warnings: list[str] = field(default_factory=list)


def read_targets(given: Any, first_frame: str, of_pixels: Callable[[Array], Array]) -> Targets:
    """Read any form of `targets`. The other arguments are as for `regions.read_regions`."""
    shown = repr(given) if isinstance(given, str) else f"the {type(given).__name__}"
    try:
        if hasattr(given, "transform_to") or (
            isinstance(given, list | tuple) and given and hasattr(given[0], "transform_to")
        ):
            each = given if isinstance(given, list | tuple) else [given]
            directions = np.vstack([positions.of_skycoord(one) for one in each])
            found = _points([""] * len(directions), directions, ["ICRS"] * len(directions))
        elif not isinstance(given, str):
            found = from_sheet(read_sheet(given, missing))
        elif not isinstance(text := open_file(given, missing, limits.TABLE_BYTES), str):
            found = from_sheet(text)
        elif regions.is_region_file(text):
            labels, directions, frames, said = regions.read_regions(text, first_frame, of_pixels)
            found = replace(_points(labels, directions, frames), warnings=said)
        else:
            found = from_sheet(from_text(text, missing))
        if not found.names:
            raise ValueError("it has no target with a position")
    except (OSError, ValueError, TypeError, NoFit) as error:
        cause = getattr(error, "strerror", None) or error
        raise RuntimeError(f"targets: cannot use {shown}: {cause}") from None
    return named(found)


def missing(found: Sequence[headings.Heading]) -> list[str]:
    """The columns of a position that these headings lack."""
    keys = [key for key, _ in found]
    lacks = [
        [name for name, form in (("ra", lon), ("dec", lat)) if not _matching(form, keys)]
        for lon, lat, _ in PLACES
    ]
    return min(lacks, key=len)


def _matching(form: str, keys: Sequence[str]) -> list[int]:
    return [index for index, key in enumerate(keys) if re.fullmatch(form, key)]


class _Columns:
    """A sheet's columns, found by a pattern for their plain names."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._names = sheet, list(sheet.columns)
        self._keys = [key for key, _ in sheet.headings]

    def find(self, *forms: str) -> str:
        """The heading of the first column that fits the first form that any fits; or ""."""
        found = [index for form in forms for index in _matching(form, self._keys)]
        return self._names[found[0]] if found else ""

    def texts(self, *forms: str) -> list[str]:
        name = self.find(*forms)
        return cells.texts(self.sheet.columns[name]) if name else [""] * len(self.sheet.places)

    def numbers(self, form: str, unit: str = "", usual: str = "", is_ra: bool = False) -> Array:
        """A column in `unit`, which is `usual` unless it says otherwise; NaN if there is none.

        An upper limit, as on a size, counts as no value.
        """
        if not (name := self.find(form)):
            return np.full(len(self.sheet.places), np.nan)
        column, written = self.sheet.columns[name], self.sheet.heading(name).unit
        try:
            if unit == "place":
                return positions.degrees(column, written, is_ra, self._marks)
            values, own = cells.numbers(column, self._marks)
            scale = {u: headings.factor(u or written or usual, unit) for u in set(own) if unit}
            values = values * [scale.get(u, 1) for u in own]
            return np.where([text[:1] == "<" for text in cells.texts(column)], np.nan, values)
        except ValueError as error:
            place = f"{self.sheet.places[error.row]}, " if hasattr(error, "row") else ""
            raise ValueError(f"{place}column {name!r}: {error}") from None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of a typed table. Between commas, a point is always one."""
        if not self.sheet.is_text or self.sheet.delimiter == ",":
            return {"."}
        sample = (text for column in self.sheet.columns.values() for text in column[:100].tolist())
        return cells.decimal_marks(sample)


def from_sheet(sheet: Sheet) -> Targets:
    """The targets in a table. Raises ValueError with the cause.

    In a catalogue of several planes, the detections of one source become one target.
    """
    columns = _Columns(sheet)
    directions, frames = _places(columns)
    known = np.isfinite(directions).all(axis=1)
    names = columns.texts(*NAMES)
    warnings = [f"targets: {text}" for text in sheet.warnings]
    skipped = [f"line {remark.number} ({remark.text[:40]!r})" for remark in sheet.remarks]
    skipped += [f"{sheet.places[row]} {names[row]}".strip() for row in np.flatnonzero(~known)]
    if skipped:
        more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        warnings.append(f"targets: no position is in {', '.join(skipped[:5])}{more}; left out.")
    shapes = _shapes(columns)
    is_catalogue = all(map(columns.find, ("component", "deconvmajor", "beammajor", "peak")))
    if is_catalogue:
        names = columns.texts("name", "component")
        beams = _covariances(*map(columns.numbers, ("beammajor", "beamminor", "beampa")))
        with np.errstate(all="ignore"):
            sigmas = np.nan_to_num(np.abs(columns.numbers("peak") / columns.numbers("noise")))
            growth = np.sqrt(np.linalg.det(shapes + beams) / np.linalg.det(beams)) - 1
        # A size that noise gave to a point would raise its flux in every plane.
        shapes[np.isfinite(columns.numbers("pointflux")) & (growth * sigmas < NOISE_GROWTH)] = 0
        if "disk" in columns.texts("shape"):
            warnings.append("targets: a disk is measured as a Gaussian of the same axes.")
    rows = np.flatnonzero(known)
    found = _points(
        [names[r] for r in rows], directions[rows], [frames[r] for r in rows], shapes[rows]
    )
    planes = zip(*map(columns.texts, ("file", "channel", "stokes")), strict=True)
    if is_catalogue:
        errors = np.column_stack([columns.numbers(key) for key in ("lonerr", "laterr")])
        found = replace(found, errors=errors[rows])
        if len(set(planes)) > 1:
            found = _merged(found, beams[rows], sigmas[rows])
    return replace(found, warnings=warnings + found.warnings)


def _places(columns: _Columns) -> tuple[Array, list[str]]:
    """Each row's direction in radians, NaN if it has none, and its frame."""
    sheet = columns.sheet
    for column in sheet.columns.values():
        if hasattr(column, "transform_to"):
            return positions.of_skycoord(column), ["ICRS"] * len(column)
    forms = [form for form in PLACES if columns.find(form[0]) and columns.find(form[1])]
    if not forms:
        has = ", ".join(sheet.columns)[:200] or "no headings"
        raise ValueError(
            "it needs the columns ra and dec, in degrees or sexagesimal, and may have name, "
            f"major, minor and pa. It has {has}"
        )
    lon_form, lat_form, frame = forms[0]
    frame = "B1950" if re.search("1950|FK4", columns.find(lon_form)) else frame
    spellings = {name.upper(): casa for casa, name in ASTROPY_FRAMES.items()}
    stated = [text.upper() if frame in ("ICRS", "") else "" for text in columns.texts("frame")]
    frames = [spellings.get(text, text) or frame for text in stated]
    if not all(frames):
        raise ValueError("the columns lon and lat need a column frame, such as J2000 or GALACTIC")
    lon = columns.numbers(lon_form, "place", is_ra=set(frames) <= {"ICRS", "J2000", "B1950"})
    lat = columns.numbers(lat_form, "place")
    if len(wrong := np.flatnonzero((np.abs(lat) > 90) | (np.abs(lon) > 360))):
        row = wrong[0]
        raise ValueError(
            f"{sheet.places[row]}: {lon[row]:g}, {lat[row]:g} degrees is not on the sky"
        )
    return np.radians([lon, lat]).T, frames


def _shapes(columns: _Columns) -> Array:
    """The covariances (n, 2, 2) before the beam. Without a minor axis, a shape is a circle."""
    for *forms, usual in SHAPES:
        if columns.find(forms[0]):
            major, minor = (columns.numbers(form, "arcsec", usual) for form in forms[:2])
            pa = columns.numbers(forms[2], "deg", "deg")
            minor = np.where(np.isnan(minor) & np.isnan(pa), major, np.nan_to_num(minor))
            minor = minor if columns.find(forms[1]) else major
            for wrong, fault in (
                ((major < 0) | (minor < 0) | np.isinf(major + minor), "a size is out of range"),
                (np.isnan(pa) & (major != minor) & (major > 0), "an ellipse needs its angle, pa"),
            ):
                if wrong.any():
                    raise ValueError(f"{columns.sheet.places[wrong.argmax()]}: {fault}")
            return _covariances(major, minor * (major > 0), pa)
    return np.zeros((len(columns.sheet.places), 2, 2))


def _covariances(*axes: Array) -> Array:
    rows = np.nan_to_num(np.column_stack(axes)).tolist()
    return np.reshape([Ellipse(*row).covariance for row in rows], (-1, 2, 2))


def _points(
    names: list[str], directions: Array, frames: list[str], shapes: Array | None = None
) -> Targets:
    """Targets in one frame, from places and shapes that are each in their own."""
    if len(names) > limits.TARGETS:
        raise ValueError(f"{len(names):,} targets are past the limit of {limits.TARGETS:,}")
    if not (np.abs(directions[:, 1]) <= np.pi / 2).all():
        raise ValueError("a position is not on the sky")
    shapes = np.zeros((len(names), 2, 2)) if shapes is None else shapes
    wanted = frames[0] if frames and frames[0] not in ASTROPY_FRAMES else "ICRS"
    for frame in set(frames):
        own = np.array(frames) == frame
        directions[own], turns = positions.in_frame(directions[own], frame, wanted)
        shapes[own] = turns @ shapes[own] @ turns.transpose(0, 2, 1)
    return Targets(names, directions, shapes, np.full((len(names), 2), np.nan), wanted)


def _merged(found: Targets, beams: Array, sigmas: Array) -> Targets:
    """One target for each source, the clearest first, at the weighted mean of its places."""
    if not (np.linalg.det(beams) > 0).all():
        raise ValueError("it holds several planes, and without their beams they cannot be matched")
    points, bases = positions.on_sphere(found.directions)
    leaders = match_detections(points, bases, found.shapes, beams, sigmas)
    kept, source = np.unique(leaders, return_inverse=True)
    offsets = np.einsum("nij,nj->ni", bases[leaders], points - points[leaders])
    weights = np.nan_to_num(1 / np.where(found.errors > 0, found.errors, np.nan) ** 2)
    totals, sums = np.zeros((2, len(kept), 2))
    np.add.at(totals, source, weights)
    np.add.at(sums, source, weights * offsets)
    totals[totals == 0] = np.nan
    directions = positions.offset_by(found.directions[kept], np.nan_to_num(sums / totals))
    order = np.argsort(-sigmas[kept], kind="stable")
    shapes, errors = found.shapes[kept][order], totals[order] ** -0.5
    return Targets([""] * len(order), directions[order], shapes, errors, found.frame)


def named(targets: Targets) -> Targets:
    """Give a number to each target without a name, and tell those of one name apart."""
    taken, seen, names = set(targets.names), Counter[str](), []
    for number, given in enumerate(targets.names, 1):
        name = stem = given or f"source{number}"
        seen[stem] += not given and stem in taken
        while (count := seen[stem]) and (name := f"{stem}_{count + 1}") in taken:
            seen[stem] += 1
        seen[stem] += 1
        names.append(name)
        taken.add(name)
    changed = [
        (old, new) for old, new in zip(targets.names, names, strict=True) if old not in ("", new)
    ]
    said = [
        f"targets: {len(changed)} repeat an earlier name, and are numbered: the second {old!r} is "
        f"{new!r}."
        for old, new in changed[:1]
    ]
    return replace(targets, names=names, warnings=targets.warnings + said)
