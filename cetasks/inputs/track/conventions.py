"""What printed tables leave unsaid, and what their readers understand.

A paper prints a date once for all rows of an epoch, puts a source's name in a subheading, and gives
no position for the core that the others count from. Each function here writes one of these out. It
acts only if the table as a whole follows that convention, so that a cell which was forgotten is
still reported.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, Campaign
from cetasks.inputs.table import cells
from cetasks.inputs.table.sheet import Sheet
from cetasks.inputs.track import times

# For `why_no_core`: how far the nearest component must be from the origin, as a share of its step
# to the next, and how far in radians the jet may turn there. Chosen on half of the MOJAVE jets.
LEAST_GAP = 0.2
IN_LINE = np.pi / 3
MOST_GAP = 3.0  # times the length of the jet: an origin farther off has nothing to do with it
_FREQUENCY = re.compile(r"(?i)\d[\d.]* ?[MG]Hz")


def repeated_rows(texts: list[str], files: list[str]) -> Array:
    """For each row of a column, the row whose cell holds for it; shape (N,).

    That is the last filled cell above an empty one, if the first cell is filled and most filled
    cells have an empty one below. It never reaches into the rows of another of `files`.
    """
    rows, filled = np.arange(len(texts)), ~np.array(list(map(cells.is_empty, texts)), bool)
    if not (len(rows) and filled[0]) or 2 * np.sum(filled[:-1] & ~filled[1:]) < filled.sum():
        return rows
    above = np.maximum.accumulate(np.where(filled, rows, 0))
    return np.where([files[row] in ("", files[above[row]]) for row in rows], above, rows)


def rows_by(keys: Sequence[Hashable]) -> list[list[int]]:
    """The indices of the rows that share each key."""
    found = defaultdict(list)
    for row, key in enumerate(keys):
        found[key].append(row)
    return list(found.values())


def names_what(labels: Sequence[Hashable], epochs: Sequence[Hashable]) -> str:
    """What a column of labels names, going by how they recur: "source", "track" or "".

    A source has several rows in an epoch and a track has one, and both last for several epochs.
    """
    pairs = len(set(zip(labels, epochs, strict=True)))
    if pairs < 2 * len(set(labels)):
        return ""
    return "track" if pairs == len(labels) else "source" if 3 * pairs <= 2 * len(labels) else ""


def from_subheadings(sheet: Sheet) -> dict[str, list[str]]:
    """What the lines between the rows say of each row, by "date", "frequency" and "name".

    Each holds down to the next line of its kind, and a kind is there only if one precedes the first
    row. The lines of dates and frequencies are taken out of `sheet.remarks`.
    """
    found: dict[str, list[str]] = {}
    for remark in list(sheet.remarks):
        frequency = _FREQUENCY.search(remark.text)
        text = _FREQUENCY.sub("", remark.text).replace("()", "").strip(" ,:;")
        date = re.sub(r"(?i)^(epoch|date)\b[\s:=]*|\s*\(.*", "", text)
        said = {"frequency": frequency[0]} if frequency and len(text.split()) < 5 else {}
        if times.is_date(date):
            said["date"] = date
        elif 0 < len(text.split()) < 4 and "cont" not in text.lower():
            said["name"] = text
        said = {kind: value for kind, value in said.items() if kind in found or remark.row == 0}
        for kind, value in said.items():
            column = found.setdefault(kind, [""] * len(sheet.places))
            column[remark.row :] = [value] * (len(column) - remark.row)
        if said and "name" not in said:
            sheet.remarks.remove(remark)
    return found


def implied_cores(epochs: Sequence[Hashable], r: Array, flux: Array, may_be_core: Array) -> Array:
    """The rows that have no position because they are the core, from which the others count.

    In an epoch with no row at r = 0, that is the brightest row with no distance. Most epochs must
    have one. All arguments have one entry for each row of a source.
    """
    found, groups = [], rows_by(epochs)
    for rows in map(np.array, groups):
        unplaced = rows[np.isnan(r[rows]) & (flux[rows] > 0) & may_be_core[rows]]
        if len(unplaced) and not np.any(r[rows] == 0):
            found.append(unplaced[np.argmax(flux[unplaced])])
    at_origin = sum(np.any(r[rows] == 0) for rows in groups)
    is_convention = 2 * len(found) > len(groups) - at_origin and len(found) >= at_origin
    return np.array(found if is_convention else [], int)


def why_no_core(campaign: Campaign, labels: Array) -> str:
    """A warning if one source's rows seem to be its knots alone, and otherwise "".

    Many papers list only the knots, with positions from the core. The origin then lies upstream of
    them all: in most epochs it is outside the nearest component, and the others lie beyond that.
    """
    advice = (
        "If positions count from the core, set core='origin'. Otherwise add the core's rows, or "
        "mark them with 0 in the track column."
    )
    if CORE in labels:
        return ""
    if OPEN not in labels:
        return f"No row is the core, so no speed can be measured. {advice}"
    upstream = []
    for rows in rows_by(campaign.epoch.tolist()):
        nearest = rows[int(np.argmin(np.abs(campaign.position[rows])))]
        place = campaign.position[nearest]
        steps = campaign.position[[row for row in rows if row != nearest]] - place
        gap = max(campaign.size[nearest] / 2, LEAST_GAP * min(np.abs(steps), default=0))
        is_near = abs(place) < MOST_GAP * max(np.abs(steps), default=np.inf)
        upstream.append(
            abs(place) > gap and is_near and abs(np.angle(steps.sum() / place)) < IN_LINE
        )
    if np.mean(upstream) <= 1 / 2:
        return ""
    return (
        "The table seems to have no rows for the core: nothing lies at the origin, and the jet "
        f"points away from it. If so, a knot is taken for the core, and speeds are wrong. {advice}"
    )
