"""cetrack's two tables, and its report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Column, Table

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, UNLINKED
from cetasks.measure.track.brightness import temperatures
from cetasks.measure.track.kinematics import UNKNOWN, Kinematics, Track, position_angle
from cetasks.outputs.text import decimals, one_line, with_error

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
    # cefit and ceuvfit know their ellipses better, and a paper's own Tb is left alone.
    has = set(given.colnames)
    if "tb" not in has or ("tb_is_lower_limit" in has and "resolution_limit" not in has):
        known = ("flux", "flux_err", "size", "size_err", "frequency")
        tb, error, is_limit = temperatures(*(_numbers(table, name) for name in known))
        is_limit |= (_numbers(table, "tb_is_lower_limit") == 1) & np.isfinite(tb)
        table.columns.pop("tb_is_lower_limit", None)
        table["tb"], table["tb_err"] = Column(tb, unit="K"), Column(error, unit="K")
        table["tb_is_lower_limit"] = is_limit
    return table


def _numbers(table: Table, name: str) -> Array:
    """A column as floats, with NaN for what is empty, absent or text."""
    if name not in table.colnames or table[name].dtype.kind not in "fiub":
        return np.full(len(table), np.nan)
    return np.array(np.ma.filled(table[name].astype(float), np.nan))


def track_table(jets: Sequence[Kinematics], parts: Sequence[Table] = ()) -> Table:
    """A row for each track, with COLUMNS, and with `track_name` if the user named any.

    `parts` has each jet's rows of the `component_table`, from which Tb is taken.
    """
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
    medians = [
        _median_tb(part[part["track"] == track.label])
        for jet, part in zip(jets, parts, strict=False)
        for track in jet.tracks
    ]
    if parts:
        table["tb"] = Column([tb for tb, _ in medians], dtype=float, unit="K")
        table["tb_is_lower_limit"] = np.array([is_limit for _, is_limit in medians], bool)
    return table


def _median_tb(rows: Table) -> tuple[float, bool]:
    """It is a lower limit if raising the rows' limits would raise it."""
    tb, is_limit = _numbers(rows, "tb"), _numbers(rows, "tb_is_lower_limit")
    if not (known := np.isfinite(tb + is_limit)).any():
        return np.nan, False
    median = float(np.median(tb[known]))
    return median, bool(np.median(np.where(is_limit, np.inf, tb)[known]) > median)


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
    first, last = (f"{time:.{max(2, decimals(0, np.ptp(times)))}f}" for time in times[[0, -1]])
    lines = [
        f"{one_line(jet.name) or 'The jet'}: {_counted(len(times), 'epoch')} from {first} "
        f"to {last}; {_counted(np.sum(labels > CORE), 'component')} in "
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
