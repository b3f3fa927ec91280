"""Reading a catalogue that cefit or ceuvfit wrote, as the starting values of another fit.

Components are taken by their place on the sky, their flux and their shape before the beam. None of
these depends on the pixels or the beam of the data that they were fitted to.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cetasks.core.model.gaussians import Ellipse
from cetasks.core.model.sky import ARCSEC, ASTROPY_FRAMES, Direction
from cetasks.inputs.table import cells, headings
from cetasks.inputs.table.sheet import Sheet

# The columns that are read, with the units that they are written in. The flux has its own.
UNITS = {"flux": "", "lon": "deg", "lat": "deg"}
UNITS |= {"deconv_major": "arcsec", "deconv_minor": "arcsec", "deconv_pa": "deg"}


@dataclass(frozen=True)
class Listed:
    """One component, from the sheet's `row`.

    `direction` is in radians. `shape` is the FWHM before the beam, in arcseconds and degrees; it is
    zero for a point, and None if the map had no beam. `turn` is the degrees that a change of
    frame has added to its angle.
    """

    row: int
    flux: float
    flux_unit: str
    direction: Direction
    shape: Ellipse | None
    turn: float


def missing(found: Sequence[headings.Heading]) -> list[str]:
    """The columns of a catalogue that these headings lack."""
    keys = {key for key, _ in found}
    return [name for name in UNITS if name.replace("_", "") not in keys]


def read_components(sheet: Sheet, frame: str) -> tuple[list[Listed], list[str]]:
    """The components of one fit in CASA's `frame`, and warnings. Raises ValueError.

    Of a cube's catalogue it takes the brightest channel, as the sky models do.
    """
    if lacking := missing(sheet.headings):
        raise ValueError(f"it is no catalogue of cefit or ceuvfit: it lacks {', '.join(lacking)}")
    names = {sheet.heading(name).key: name for name in sheet.columns}

    def texts(key: str, default: str) -> list[str]:
        found = cells.texts(sheet.columns[names[key]]) if key in names else [""] * len(sheet.places)
        return [text or default for text in found]

    if len(set(texts("file", ""))) > 1:
        raise ValueError("it holds several fits; keep the rows of one")
    values = np.transpose(_numbers(sheet, [names[name.replace("_", "")] for name in UNITS]))
    rows, channels, warnings = list(range(len(values))), texts("channel", "0"), []
    if len(set(channels)) > 1:
        channel = channels[int(np.argmax(np.nan_to_num(np.abs(values[:, 0]))))]
        rows = [row for row in rows if channels[row] == channel]
        warnings.append(
            f"estimates: of the catalogue's channels, the brightest ({channel}) is used."
        )
    units, frames = (
        texts("fluxunit", sheet.heading(names["flux"]).unit or "Jy"),
        texts("frame", frame),
    )
    found = []
    for row in rows:
        flux, lon, lat, *axes = values[row].tolist()
        if not (math.isfinite(flux + lon) and abs(lat) <= 90):
            raise ValueError(f"{sheet.places[row]} lacks its flux or its position")
        if min(axes[:2]) < 0:
            raise ValueError(f"{sheet.places[row]} has a negative size")
        direction, turn = _in_frame((math.radians(lon), math.radians(lat)), frames[row], frame)
        major, minor, pa = np.nan_to_num(axes).tolist()
        shape = None if math.isnan(axes[0]) else Ellipse(major, minor, pa + turn)
        found.append(Listed(row, flux, units[row], direction, shape, turn))
    return found, warnings


def _numbers(sheet: Sheet, names: list[str]) -> list[np.ndarray]:
    marks = cells.decimal_marks(text for name in names for text in cells.texts(sheet.columns[name]))
    found = []
    for name, usual in zip(names, UNITS.values(), strict=True):
        try:
            values, own = cells.numbers(sheet.columns[name], marks)
            if any(own):
                raise cells.CellError(own.index(max(own)), "it must be a plain number")
        except cells.CellError as error:
            raise ValueError(f"{sheet.places[error.row]}, column {name!r}: {error}") from None
        unit = sheet.heading(name).unit
        found.append(values * (headings.factor(unit, usual) if usual and unit else 1))
    return found


def _in_frame(direction: Direction, given: str, wanted: str) -> tuple[Direction, float]:
    """A direction in another frame, and the degrees to add to a position angle there.

    ICRS and J2000 count as one, as they do in the headers of maps.
    """
    if given == wanted or {given, wanted} == {"J2000", "ICRS"}:
        return direction, 0.0
    if not {given, wanted} <= set(ASTROPY_FRAMES):
        raise ValueError(f"its frame, {given}, cannot be converted to that of the data, {wanted}")
    from astropy.coordinates import SkyCoord  # slow to load

    lon, lat = direction
    pair = SkyCoord([lon, lon], [lat, lat + ARCSEC], unit="rad", frame=ASTROPY_FRAMES[given])
    pair = pair.transform_to(ASTROPY_FRAMES[wanted], merge_attributes=False)
    place = float(pair.spherical.lon.rad[0]), float(pair.spherical.lat.rad[0])
    return place, float(pair[0].position_angle(pair[1]).deg)
