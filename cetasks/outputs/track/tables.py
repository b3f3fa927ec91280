"""cetrack's two tables, and its report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Column, Table

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED
from cetasks.measure.track.kinematics import UNKNOWN, Kinematics, Track, position_angle
from cetasks.outputs.text import one_line, with_error

# Each of these has a twin whose name ends in _err.
MEASURED = {
    "mu": "mas / yr",
    "direction": "deg",
    "beta_app": None,
    "t0": "yr",
    "accel_along": "mas / yr2",
    "accel_across": "mas / yr2",
    "r": "mas",
    "eta": "deg",
    "r_pc": "pc",
}
COLUMNS: dict[str, tuple[type, str | None]] = {
    "source": (str, None),
    "band": (str, None),
    "track": (int, None),
    "nepochs": (int, None),
    **{name + end: (float, unit) for name, unit in MEASURED.items() for end in ("", "_err")},
    **dict.fromkeys(("t_first", "t_mid", "t_last"), (float, "yr")),
    "flux": (float, "Jy"),
    **dict.fromkeys(("size", "scatter", "core_scatter"), (float, "mas")),
    "redshift": (float, None),
    "flags": (str, None),
    "robust": (bool, None),
}
_SHOWN = {
    "r": "r (mas)",
    "mu": "mu (mas/yr)",
    "direction": "direction (deg)",
    "beta_app": "beta_app",
    "t0": "t0",
}


def component_table(given: Table, jets: Sequence[Kinematics], rows: Sequence[Array]) -> Table:
    """The input's table with each row's track, its probability and its offset from the core.

    `rows` has, for each jet, the row of `given` that each of its components came from.
    """
    table = given.copy()
    labels = np.where(table["track"] == OPEN, UNLINKED, table["track"])
    offset, probability = np.full(len(table), complex(np.nan, np.nan)), np.full(len(table), np.nan)
    names, doubts = np.full((2, len(table)), "", object)
    if "track_name" in table.colnames:
        names[:] = table["track_name"]
    for jet, own in zip(jets, rows, strict=True):
        labels[own], probability[own] = jet.links.labels, jet.links.probability
        offset[own] = jet.campaign.position
        cores = own[jet.links.labels == CORE]
        names[cores] = max(names[cores], default="")
        for track in jet.tracks:
            members = own[jet.links.labels == track.label]
            names[members], doubts[members] = track.name, " ".join(track.doubts)
    table["track"], table["link_probability"] = labels, probability.round(4)
    table["offset_east"] = Column(offset.real, unit="mas")
    table["offset_north"] = Column(offset.imag, unit="mas")
    table["offset_r"] = Column(np.abs(offset), unit="mas")
    table["offset_eta"] = Column(position_angle(offset), unit="deg")
    if any(names):
        table["track_name"] = names.astype(str)
    table["why_not_robust"] = doubts.astype(str)
    return table


def track_table(jets: Sequence[Kinematics]) -> Table:
    """A row for each track, with COLUMNS, and with `track_name` if the user named any."""
    rows = [_row(jet, track) for jet in jets for track in jet.tracks]
    table = Table(
        [
            Column(np.array([row[name] for row in rows], kind), name, unit=unit)
            for name, (kind, unit) in COLUMNS.items()
        ]
    )
    if any(names := [track.name for jet in jets for track in jet.tracks]):
        table["track_name"] = names
    table["why_not_robust"] = np.array([" ".join(t.doubts) for j in jets for t in j.tracks], str)
    return table


def _row(jet: Kinematics, track: Track) -> dict[str, Any]:
    first, last = track.times[[0, -1]]
    return {
        "source": jet.source,
        "band": jet.band,
        "track": track.label,
        "nepochs": len(track.seen),
        **{name: track.values.get(name, UNKNOWN).value for name in MEASURED},
        **{f"{name}_err": track.values.get(name, UNKNOWN).error for name in MEASURED},
        "t_first": first,
        "t_mid": (first + last) / 2,
        "t_last": last,
        "flux": np.median(track.seen.flux),
        "size": np.median(track.seen.size),
        "scatter": track.motion.scatter if track.motion else np.nan,
        "core_scatter": jet.core_error,
        "redshift": jet.distance.redshift,
        "flags": " ".join(track.flags),
        "robust": track.robust,
    }


def _counted(count: Any, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def report(jet: Kinematics) -> str:
    """A few lines on the jet, and one for each track."""
    times, labels = jet.campaign.times, jet.links.labels
    lines = [
        f"{one_line(jet.name) or 'The jet'}: {_counted(len(times), 'epoch')} from {times[0]:.2f} "
        f"to {times[-1]:.2f}; {_counted(np.sum(labels > CORE), 'component')} in "
        f"{_counted(len(jet.tracks), 'track')}, "
        f"{np.sum(labels == UNLINKED)} in none"
    ]
    shown = dict(_SHOWN)
    if np.isnan(jet.distance.redshift):
        del shown["beta_app"]
    else:
        lines.append(
            f"z = {jet.distance.redshift:g}: 1 mas is {jet.distance.parsecs:.4g} pc, and "
            f"1 mas/yr is {jet.distance.beta:.4g} c"
        )
    cells = [["track", "epochs", *shown.values(), "robust", "flags and doubts"]]
    for track in jet.tracks:
        values = (with_error(track.values[name]) if name in track.values else "-" for name in shown)
        verdict = (
            "yes" if track.robust else "no",
            " ".join(dict.fromkeys(track.flags + track.doubts)),
        )
        cells.append([one_line(track.title), str(len(track.seen)), *values, *verdict])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for *row, flags in cells if jet.tracks else []:
        lines.append("  ".join([*map(str.rjust, row, widths), flags]).rstrip())
    return "\n".join(lines)
