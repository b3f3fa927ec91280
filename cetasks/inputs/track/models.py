"""Difmap models, one for each epoch, as one table of components.

A model has no date and no source's name, so both come from the file's name, as in the archives'
0851+202.u.2010_07_01.mod and J1800+7828_S_2020_03_08.mfit, or else from its folder's.
"""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs import difmap, limits
from cetasks.inputs.dates import MONTH
from cetasks.inputs.table.sheet import Sheet
from cetasks.inputs.textfile import read_text
from cetasks.inputs.track.columns import BAND_WIDTH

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


class _Name(NamedTuple):
    source: str
    band: str
    frequency: float  # in Hz, or zero
    date: str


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
    sheet, rows = Sheet({}, []), []
    for file in files:
        try:
            components = difmap.parse_model(read_text(file, limits.ESTIMATES_BYTES)).components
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
    sheet.columns = {
        "file": np.array(paths),
        **_sources_and_bands(paths, names, frequency),
        "date": np.array([name.date for name in names]),
        "flux": np.array([component.flux for component in found]),
        "r": np.hypot(east, north),
        "eta (deg)": np.degrees(np.arctan2(east, north)),
        "size": np.array([1000 * math.sqrt(c.shape.major * c.shape.minor) for c in found]),
    }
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
                return _Name(source, band.upper(), 1e9 * float(gigahertz or 0), day)
    raise ValueError(
        "a Difmap model has no date; put it in the file's name, as in 3C279_2020-03-08.mod"
    )


def _sources_and_bands(
    paths: tuple[str, ...], names: tuple[_Name, ...], frequency: Array
) -> dict[str, Any]:
    """The columns `source`, `band` and `frequency`, as far as they tell the models apart."""
    columns = {}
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
