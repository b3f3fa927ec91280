"""CASA's data selection, done by CASA's own parser for both kinds of file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import c as LIGHT

from cetasks.casa.session import Session, cause
from cetasks.core.model.gaussians import Array
from cetasks.inputs.visibility.source import Field, Rows, Window

# Our parameters, and what the ms tool calls them.
KEYS = {
    "field": "field",
    "spw": "spw",
    "timerange": "time",
    "uvrange": "uvdist",
    "antenna": "baseline",
    "scan": "scan",
    "msselect": "taql",
}
STOKES_I = 1  # casacore's code


class Station(NamedTuple):
    """A station as importuvfits lists it: its number is its name, and its name its place."""

    name: str
    place: str


class SelectionError(RuntimeError):
    """The selection is at fault, not the file."""


@dataclass(frozen=True)
class Selection:
    """The expressions that are set, by parameter.

    `by_row` weights a MeasurementSet as uvmodelfit does: a row has one weight, the mean of its
    parallel hands' WEIGHT, and a flag on any correlation holds for all.
    """

    expressions: dict[str, str]
    by_row: bool = False

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Selection:
        given = {name: text for name in KEYS if (text := str(values.get(name, "")).strip())}
        return cls(given, values.get("by_row", False))

    def __bool__(self) -> bool:
        return bool(self.expressions)

    def __str__(self) -> str:
        return ", ".join(f"{name}={text!r}" for name, text in self.expressions.items())

    def apply(
        self, path: str, windows: list[Window], session: Session
    ) -> tuple[Array, dict[int, Array]]:
        """The numbers of a MeasurementSet's selected rows, and masks of windows' channels."""
        tool = session.tool("ms")
        tool.open(path)
        try:
            matched = tool.msselect({KEYS[name]: text for name, text in self.expressions.items()})
        except (RuntimeError, UnicodeError) as error:
            if "zero rows" not in str(error):
                raise SelectionError(f"the selection {self} is not valid: {cause(error)}") from None
            matched = False
        if not matched or not tool.nrow(True):
            raise SelectionError(self._why_empty(path, windows, session))
        channels: dict[int, Array] = {}
        for window, first, last, step in tool.msselectedindices()["channel"].tolist():
            mask = channels.setdefault(window, np.zeros(len(windows[window].frequencies), bool))
            mask[first : last + 1 : max(step, 1)] = True
        rows = np.asarray(tool.range(["rows"])["rows"])
        tool.close()
        return rows, channels

    def _why_empty(self, path: str, windows: list[Window], session: Session) -> str:
        """The tool answers a name that it does not know, and bad syntax, as it does no rows."""
        for name, text in self.expressions.items():
            tool = session.tool("ms")
            tool.open(path)
            if not tool.msselect({KEYS[name]: text}, onlyparse=True):
                known = f"0~{len(windows) - 1}" if name == "spw" else _names(path, name, session)
                return f"{name}={text!r} is not valid" + f"; there are {known}" * bool(known)
        hint = f"; {_lengths(path, windows, session)}" if "uvrange" in self.expressions else ""
        return f"the selection {self} is empty{hint}"


def _lengths(path: str, windows: list[Window], session: Session) -> str:
    table = session.tool("table")
    table.open(path)
    metres = np.hypot(*table.getcol("UVW")[:2])
    ends = np.array([metres[metres > 0].min(initial=np.inf), np.nanmax(metres)])
    frequencies = np.concatenate([window.frequencies for window in windows])
    waves = ends * [frequencies.min(), frequencies.max()] / LIGHT
    return (
        f"uvrange is in metres unless it has a unit, and the baselines span {ends[0]:.0f}~"
        f"{ends[1]:.0f}m, or {waves[0] / 1e3:.6g}~{waves[1] / 1e3:.6g}klambda"
    )


def _names(path: str, parameter: str, session: Session) -> str:
    if parameter not in ("antenna", "field"):
        return ""
    table = session.tool("table")
    table.open(f"{path}/{parameter.upper()}")
    names = table.getcol("NAME").tolist()
    if parameter == "antenna" and all(name.isdigit() for name in names if name):
        names = table.getcol("STATION").tolist()
    return ", ".join(filter(None, names))


def stand_in(
    session: Session,
    fields: dict[int, Field],
    windows: list[Window],
    stations: list[Station],
    rows: Rows,
    row_windows: Array,
) -> str:
    """Write a MeasurementSet without data, so that CASA's parser can select from a UVFITS file.

    It has a row for each of `rows` and each of that row's windows in `row_windows` (rows, IFs).
    Returns its path, which lasts as long as the session.
    """
    path = session.scratch("selection.ms")
    simulator, table = session.tool("simulator"), session.tool("table")
    simulator.open(path)
    simulator.close()

    def fill(name: str, **columns: Any) -> None:
        table.open(f"{path}/{name}", nomodify=False)
        table.addrows(len(next(iter(columns.values()))))
        for column, values in columns.items():
            table.putcol(column, np.asfortranarray(np.asarray(values).T))
        table.close()

    names = [fields[n].name if n in fields else "" for n in range(max(fields) + 1)]
    fill("FIELD", NAME=names, **dict.fromkeys(_DIRECTIONS, np.zeros((len(names), 1, 2))))
    fill("ANTENNA", NAME=[s.name for s in stations], STATION=[s.place for s in stations])
    fill("POLARIZATION", NUM_CORR=[1], CORR_TYPE=[[STOKES_I]], CORR_PRODUCT=[[[0, 0]]])
    fill("DATA_DESCRIPTION", SPECTRAL_WINDOW_ID=range(len(windows)))
    frequencies, widths = np.array([[w.frequencies, w.widths] for w in windows]).swapaxes(0, 1)
    fill(
        "SPECTRAL_WINDOW",
        CHAN_FREQ=frequencies,
        **dict.fromkeys(("CHAN_WIDTH", "EFFECTIVE_BW", "RESOLUTION"), widths),
        NUM_CHAN=[frequencies.shape[1]] * len(windows),
        REF_FREQUENCY=frequencies[:, 0],
        TOTAL_BANDWIDTH=np.abs(widths).sum(axis=1),
    )
    columns = {
        "TIME": rows.time,
        "ANTENNA1": np.minimum(rows.first, rows.second).astype(np.int32),
        "ANTENNA2": np.maximum(rows.first, rows.second).astype(np.int32),
        "FIELD_ID": rows.field.astype(np.int32),
        "SCAN_NUMBER": rows.scan.astype(np.int32),
        "UVW": rows.uvw * LIGHT,
        "EXPOSURE": rows.integration,
    }
    repeated = {name: v.repeat(row_windows.shape[1], axis=0) for name, v in columns.items()}
    fill("", DATA_DESC_ID=row_windows.ravel().astype(np.int32), **repeated)
    return path


_DIRECTIONS = ("PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR")
