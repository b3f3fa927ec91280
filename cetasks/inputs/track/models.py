"""Difmap models, one for each epoch, as one table of components.

A model has no date and no source's name, so both come from the file's name, as in the archives'
0851+202.u.2010_07_01.mod and J1800+7828_S_2020_03_08.mfit, or else from its folder's.
"""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs import difmap, limits
from cetasks.inputs.dates import MONTH
from cetasks.inputs.table.sheet import Sheet
from cetasks.inputs.textfile import read_text
from cetasks.inputs.track.columns import BAND_WIDTH
from cetasks.inputs.track.north import mixed

_YEAR = r"(?:19|20)\d\d"
# The forms of a date in a name, the least ambiguous first.
_DATES = [
    re.compile(rf"(?<!\d){form}(?!\d)", re.IGNORECASE)
    for form in (
        rf"{_YEAR}([-_.])[01]?\d\1[0-3]?\d",
        rf"{_YEAR}[-_.]?{MONTH}[-_.]?[0-3]?\d",
        rf"[0-3]?\d[-_.]?{MONTH}[-_.]?{_YEAR}",
        rf"{_YEAR}[01]\d[0-3]\d",
        rf"[0-3]?\d([-_.])[0-3]?\d\1{_YEAR}",
        r"mjd[-_]?\d{5}(?:\.\d+)?",
        rf"(?<![+]){_YEAR}\.\d{{1,4}}(?![-_.]\d)",
    )
]
# A radio band's letter or a frequency, standing alone between separators.
_BAND = re.compile(
    r"(?i)(?<![^-_. ])(?:(ka|ku|[lscxujykqw])(?:band)?|(\d\d?\d?(?:\.\d)?)GHz)(?![^-_. ])"
)
_LETTER = re.compile(r"(?i)(?<![^-_. ])[a-z](?![^-_. ])")
_CLOCK = re.compile(
    r"(?i)[-_. t](?:ut)?([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d))?(?!\d)"
)


class _Name(NamedTuple):
    source: str
    band: str
    frequency: float  # in Hz, or zero
    date: str
    clock: str  # what follows the date, if it could be a time of day
    letters: frozenset[str]  # that stand alone


def in_folder(folder: str) -> list[str]:
    """The models in a folder and those below it, in order of name and without hidden files."""
    root = Path(os.path.expanduser(folder))
    return sorted(
        str(path)
        for path in root.rglob("*")
        if path.suffix.lower() in difmap.SUFFIXES
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(root).parts)
    )


def is_model(item: Any) -> bool:
    """Whether an item of `catalogue` is a Difmap model, by its ending or by its text."""
    if not isinstance(item, str) or not os.path.isfile(os.path.expanduser(item)):
        return False
    with suppress(OSError, ValueError):
        text = read_text(item, limits.ESTIMATES_BYTES)
        return item.lower().endswith(difmap.SUFFIXES) or difmap.is_model(item, text)
    return False


def read_models(files: list[str]) -> Sheet:
    """All the models' components, with cetrack's own headings. Raises ValueError with the file.

    An ellipse's size is the geometric mean of its axes, as in cefit's catalogue. Lists of CLEAN
    components are left out with a warning.
    """
    sheet, rows, centres, equinoxes = Sheet({}, []), [], {}, {}
    for file in files:
        try:
            model = difmap.parse_model(text := read_text(file, limits.ESTIMATES_BYTES))
            equinox = re.search(r"(?im)^! *Cent(?:er|re) RA.*\((\d{4})", text)
            components, centres[file] = model.components, model.centre or (np.nan, np.nan)
            equinoxes[file] = equinox[1] if equinox else ""
            if sum(not c.shape.major for c in components) > difmap.MOST_CROWDED_POINTS:
                sheet.warnings.append(f"{file!r} is a CLEAN model, and is left out.")
            elif not components:
                sheet.warnings.append(f"{file!r} has no components, and is left out.")
            else:
                rows += [(file, _name(file), component) for component in components]
                sheet.places += [f"{file!r}, line {c.number}" for c in components]
        except (OSError, ValueError) as error:
            raise ValueError(f"{file!r}: {error}") from None
    if not rows:
        raise ValueError(f"{sheet.warnings[0]} cetrack needs the Gaussians of modelfit")
    paths, names, found = zip(*rows, strict=True)
    east, north = 1000 * np.array([component.offset for component in found]).T
    frequency = np.array([c.frequency or name.frequency for _, name, c in rows])
    # Digits after a date may be a counter. They are a time only if a day's models differ in them.
    is_one_night = all(n.clock for n in names) and len({n[:4] for n in names}) < len(
        {n[:5] for n in names}
    )
    sheet.columns = {
        "file": np.array(paths),
        **_sources_and_bands(paths, names, frequency),
        "date": np.array([name.date + name.clock * is_one_night for name in names]),
        "flux": np.array([component.flux for component in found]),
        "r": np.hypot(east, north),
        "eta (deg)": np.degrees(np.arctan2(east, north)),
        "size": np.array([1000 * math.sqrt(c.shape.major * c.shape.minor) for c in found]),
    }
    if mixed(equinoxes.values()):
        lon, lat = np.degrees([centres[path] for path in paths]).T
        sheet.columns |= {"frame": np.array([equinoxes[p] for p in paths]), "lon": lon, "lat": lat}
    return sheet


def _name(file: str) -> _Name:
    path = Path(os.path.abspath(os.path.expanduser(file)))
    for text in path.stem, path.parent.name:
        for form in _DATES:
            if len({match[0] for match in form.finditer(text)}) > 1:
                raise ValueError("its name has two dates; keep that of the observation")
            if date := form.search(text):
                before, after = text[: date.start()], text[date.end() :]
                rest = f"{after} {path.stem}" if text != path.stem else after
                band, gigahertz = [("", ""), *_BAND.findall(f"{before} {rest}")][-1]
                source = re.sub(r"(?i)\bepoch$", "", _BAND.sub("", before).strip("-_. "))
                day = re.sub(r"(?i)^mjd[-_]?", "MJD ", date[0])
                clock = " " + ":".join(time.groups("00")) if (time := _CLOCK.match(after)) else ""
                letters = frozenset(_LETTER.findall(f"{before} {rest}".upper()))
                return _Name(source, band.upper(), 1e9 * float(gigahertz or 0), day, clock, letters)
    raise ValueError(
        "a Difmap model has no date; put it in the file's name, as in 3C279_2020-03-08.mod"
    )


def _sources_and_bands(
    paths: tuple[str, ...], names: tuple[_Name, ...], frequency: Array
) -> dict[str, Any]:
    """The columns `source`, `band` and `frequency`, as far as they tell the models apart."""
    columns = {}
    if _are_segments(names, frequency):
        names = tuple(
            name._replace(source=_LETTER.sub("", name.source).strip("-_. "), band="")
            for name in names
        )
    # If no two files begin alike, that part is a project's code or a counter, and no source.
    if len({name.source for name in names}) < len(set(paths)):
        columns["source"] = np.array([name.source for name in names])
    if any(name.band for name in names):
        columns["band"] = np.array([name.band for name in names])
    # Older Difmap wrote no frequency. Those models must not be parted from the later ones.
    known = frequency[frequency > 0]
    if len(known) == len(frequency) or (
        "band" not in columns and len(known) and known.max() > BAND_WIDTH * known.min()
    ):
        columns["frequency (Hz)"] = frequency
    return columns


def _are_segments(names: tuple[_Name, ...], frequency: Array) -> bool:
    """Whether the names' letters count the runs of a project, as the VLBA's do, and are no bands.

    They do if models of one frequency differ in them, or if most dates have a letter of their own.
    """
    known = sorted({(hertz, name.band) for hertz, name in zip(frequency, names, strict=True)})
    if any(
        a != b and 0 < low <= high < BAND_WIDTH * low for (low, a), (high, b) in pairwise(known)
    ):
        return True
    dates, letters = ({getattr(name, part) for name in names} for part in ("date", "letters"))
    return len({(name.date, name.letters) for name in names}) == len(dates) < 2 * len(letters) - 2
