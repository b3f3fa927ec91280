"""The `track` column: the links that users give, as numbers or as names such as C and K1.

Inside cetrack a track is a number: CORE, 1 and up for a knot, UNLINKED for a row in no track, and
OPEN for one that the linker is to decide. Names are given numbers here, source by source, and stay
beside them in the column `track_name`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED
from cetasks.inputs.table import cells

MOST_LABEL = 10**9  # fits the 32-bit integers of any table format
# Papers give the core these names, but in a jet with knots A, B and C, C may be any of them.
_USUAL_FOR_CORE = re.compile(r"c|[a-z]0|co?r|n|nuc(leus)?")
# A track whose median distance is under this share of the next one's is at the origin (chosen).
AT_ORIGIN = 0.25


def read_labels(column: Any) -> tuple[Array, list[str]]:
    """A column's track numbers, shape (N,), and its names. Raises CellError.

    A row has one or the other: its number is OPEN if it has a name, or if its cell is empty.
    """
    numbers, names = np.full(len(column), OPEN), [""] * len(column)
    for row, text in enumerate(map(cells.without_footnote, cells.texts(column))):
        if cells.is_empty(text) or re.fullmatch(r"(?i)\?+|un(id\w*\.?|known)", text):
            continue
        if re.fullmatch(r"(?!#|.*\d[eE][-+]?\d+$).*[^\W\d_].*", text):
            names[row] = text
            continue
        try:
            value = cells.number(text, {".", ","})[0]
        except ValueError:
            value = np.nan
        if not (value % 1 == 0 and UNLINKED <= value <= MOST_LABEL):
            reason = "must be a name, 0 for the core, 1 and up for a knot, -1 for none, or empty"
            raise cells.CellError(row, f"{text!r} {reason}")
        numbers[row] = value
    return numbers, names


def number_names(
    labels: Array, names: list[str], epochs: Sequence[Hashable], r: Array, flux: Array
) -> tuple[Array, list[str], list[str]]:
    """Give one source's named tracks their numbers. Arguments have an entry for each row.

    A row with a number and a name comes from an earlier output, and its number holds. Returns each
    row's number and its track's name, and warnings. K3 becomes 3 if no other track has that number.
    """
    keys, labels, warnings = _keys(names, epochs), labels.copy(), []
    number_of: dict[str, int] = {}
    pairs = Counter(zip(keys.tolist(), labels.tolist(), strict=True))
    for (key, label), _ in pairs.most_common():
        if key and label >= CORE and label not in number_of.values():
            number_of.setdefault(key, label)
    new = sorted(set(keys[labels == OPEN].tolist()) - {"", *number_of}, key=_in_natural_order)
    if core := _core(new, keys, r, flux, CORE in labels):
        number_of[core] = CORE
        if not ("core" in core.lower() or _USUAL_FOR_CORE.fullmatch(core.lower())) and np.any(
            r[keys == core] > 0
        ):
            warnings.append(
                f"The track {names[keys.tolist().index(core)]!r} is taken for the core, since it "
                "lies at the origin. Call the core 'core' or 0 to settle it."
            )
    taken = {CORE, *labels.tolist()}
    for key in sorted(set(new) - {core}, key=lambda key: (not _digits(key), new.index(key))):
        number_of[key] = _digits(key) if _digits(key) not in taken else max(taken) + 1
        taken.add(number_of[key])
    for key, label in number_of.items():
        labels[(keys == key) & (labels == OPEN)] = label
    name_of = {label: names[keys.tolist().index(key)] for key, label in number_of.items()}
    return labels, [name_of.get(label, "") for label in labels.tolist()], warnings


def _keys(names: list[str], epochs: Sequence[Hashable]) -> Array:
    """Names as they are compared: without case and spaces, unless one epoch has both a and A.

    A U or an X that several rows of an epoch have means unidentified, and is no name.
    """
    keys = [name.casefold().replace(" ", "") for name in names]
    if len(set(zip(keys, epochs, strict=True))) < len(set(zip(names, epochs, strict=True))):
        keys = names
    counts = Counter(zip(keys, epochs, strict=True))
    vague = {key for (key, _), count in counts.items() if count > 1 and key.lower() in ("u", "x")}
    return np.array(["" if key in vague else key for key in keys], str)


def _core(new: list[str], keys: Array, r: Array, flux: Array, is_numbered: bool) -> str:
    """Which of the `new` names is the core's, or "" if none is."""
    if called := [key for key in new if re.fullmatch(r"(?i)(\w*\()?core\)?", key)]:
        return called[0]
    if is_numbered or not new:
        return ""
    distance, brightness = (
        {key: np.median(np.nan_to_num(values[keys == key])) for key in new} for values in (r, flux)
    )
    nearest = min(new, key=distance.__getitem__)
    if distance[nearest] == 0:
        return nearest
    for key in nearest, max(new, key=brightness.__getitem__):
        if _USUAL_FOR_CORE.fullmatch(key.lower()):
            return key
    others = [distance[key] for key in new if key != nearest]
    return nearest if others and distance[nearest] < AT_ORIGIN * min(others) else ""


def _digits(key: str) -> int:
    match = re.fullmatch(r"\D*([0-9]{1,6})", key)
    return int(match[1]) if match else CORE


def _in_natural_order(key: str) -> str:
    """K2 before K10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), key)
