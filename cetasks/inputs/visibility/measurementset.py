"""A MeasurementSet (version 2; Kemball & Wieringa 2000), opened for reading only."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.constants import c as LIGHT

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.inputs.visibility import fields
from cetasks.inputs.visibility.selection import Selection
from cetasks.inputs.visibility.source import BLOCK_VALUES, Block, Field, Rows, Window

# In the order of casacore's codes, from 1.
CORRELATIONS = ("I", "Q", "U", "V", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY")
SCANS = 100_000  # more than one observation has: concatenated ones may number theirs alike
COLUMNS = {"data": "DATA", "corrected": "CORRECTED_DATA", "model": "MODEL_DATA"}


class MeasurementSet:
    """A `Source`. Raises ValueError with the cause if it cannot be used."""

    def __init__(self, path: str, selection: Selection, datacolumn: str, session: Session) -> None:
        self._path, self._session = session.readable(path), session
        self._table = self._open("")
        present = self._table.colnames()
        default = "corrected" if COLUMNS["corrected"] in present else "data"
        self._column = COLUMNS[datacolumn or default]
        if self._column not in present:
            raise ValueError(f"it has no {self._column} column")
        if not self._table.nrows():
            raise ValueError("it holds no visibilities")
        # By CASA's convention WEIGHT goes with the corrected data, and SIGMA with the raw.
        self._by_sigma = self._column == "DATA" and default == "corrected"
        self.notes = [f"Read the {self._column} column."]
        self.warnings: list[str] = []
        scale = self._table.getcolkeywords("TIME").get("MEASINFO", {}).get("Ref", "UTC")
        self.time_scale = str(scale)
        unit = self._table.getcolkeywords(self._column).get("QuantumUnits", "")
        self.unit = "".join(map(str, np.ravel(unit)))
        self.hands_add_up = self._table.getkeywords().get("pyuvdata_polconv") == "sum"
        self._by_row = selection.by_row
        self.fields = self._read_fields()
        spectral = self._open("SPECTRAL_WINDOW")
        self.windows = [
            Window(spectral.getcell("CHAN_FREQ", row), spectral.getcell("CHAN_WIDTH", row))
            for row in range(spectral.nrows())
        ]
        self._stations = self._open("ANTENNA").nrows()
        self._rows: Array = np.arange(self._table.nrows())
        self.channels: dict[int, Array] = {}
        self._sizes: dict[str, Array] = {}  # of each row's cell in an optional column
        if selection:
            self._rows, self.channels = selection.apply(self._path, self.windows, session)

    def blocks(self) -> Iterator[Block]:
        descriptions, polarisations = self._open("DATA_DESCRIPTION"), self._open("POLARIZATION")
        described = self._table.getcol("DATA_DESC_ID")[self._rows]
        for description in np.unique(described).tolist():
            window = descriptions.getcell("SPECTRAL_WINDOW_ID", description)
            setup = descriptions.getcell("POLARIZATION_ID", description)
            names = [
                CORRELATIONS[code - 1] if 0 < code <= len(CORRELATIONS) else str(code)
                for code in polarisations.getcell("CORR_TYPE", setup)
            ]
            numbers = self._rows[described == description]
            step = max(BLOCK_VALUES // (len(names) * len(self.windows[window].frequencies)), 1)
            for start in range(0, len(numbers), step):
                part = self._table.selectrows(numbers[start : start + step].tolist())
                try:
                    block = self._block(part, numbers[start : start + step], window, names)
                finally:
                    part.done()
                yield block

    def _block(self, part: Any, numbers: Array, window: int, names: list[str]) -> Block:
        # Subarrays that were imported from UVFITS use the same numbers for different stations.
        subarray = np.maximum(part.getcol("ARRAY_ID"), 0) * self._stations
        rows = Rows(
            part.getcol("TIME"),
            part.getcol("ANTENNA1") + subarray,
            part.getcol("ANTENNA2") + subarray,
            part.getcol("FIELD_ID"),
            part.getcol("UVW").T / LIGHT,
            part.getcol("EXPOSURE"),
            part.getcol("SCAN_NUMBER") + SCANS * np.maximum(part.getcol("OBSERVATION_ID"), 0),
        )
        flagged = part.getcol("FLAG").T | part.getcol("FLAG_ROW")[:, None, None].astype(bool)
        if self._by_row:
            flagged = flagged.any(axis=2, keepdims=True).repeat(len(names), axis=2)
            weights = part.getcol("WEIGHT")[[0, -1]].mean(axis=0)[:, None, None]
        else:
            weights = self._weights(part, numbers, flagged)
        weights = np.where(flagged, 0, weights).astype(np.float32)
        return Block(window, rows, names, part.getcol(self._column).T.astype(np.complex64), weights)

    def _weights(self, part: Any, numbers: Array, flagged: Array) -> Array:
        """The weights [row, channel, correlation]: by channel if a row has such, else its own."""
        weight = part.getcol("WEIGHT").T[:, None]
        spectrum, filled = self._spectrum(numbers, "WEIGHT_SPECTRUM", flagged)
        weights = np.where(filled, spectrum, weight)
        if not self._by_sigma:
            return weights
        # SIGMA sets the level. Without a spectrum of its own, that of the weights sets the shape.
        sigma = part.getcol("SIGMA").T[:, None]
        shape = np.where(weight > 0, weights / weight, 1)
        weights = np.where(sigma > 0, shape / sigma**2, weights)
        spectrum, filled = self._spectrum(numbers, "SIGMA_SPECTRUM", flagged)
        return np.where(filled, np.where(spectrum > 0, spectrum**-2.0, 0), weights)

    def _spectrum(self, numbers: Array, name: str, flagged: Array) -> tuple[Array, Array]:
        """An optional column by channel, and which rows [row, 1, 1] have anything in it.

        Programs leave such a column's cells undefined, at zero, or in an earlier shape.
        """
        if name not in self._table.colnames():
            return np.ones(1, np.float32), np.zeros(1, bool)
        if name not in self._sizes:
            size = f"IIF(ISDEFINED({name}), NELEMENTS({name}), 0)"
            self._sizes[name] = np.ravel(self._table.calc(f'from "{self._path}" calc {size}'))
        values = np.zeros(flagged.shape, np.float32)
        whole = self._sizes[name][numbers] == flagged[0].size
        if whole.any():
            part = self._table.selectrows(numbers[whole].tolist())
            try:
                values[whole] = part.getcol(name).T.reshape(-1, *flagged.shape[1:])
            finally:
                part.done()
        filled: Any = (values > 0).any(axis=(1, 2), keepdims=True)
        note = f"{name} is empty in unflagged rows, which are weighted without it."
        if (~filled & ~flagged).any() and note not in self.notes:
            self.notes.append(note)
        return values, filled

    def _read_fields(self) -> dict[int, Field]:
        table, found = self._open("FIELD"), {}
        info = table.getcolkeywords("PHASE_DIR")["MEASINFO"]
        frames = [info.get("Ref", "J2000")] * table.nrows()
        if "VarRefCol" in info:
            names = dict(zip(info["TabRefCodes"].tolist(), info["TabRefTypes"], strict=True))
            frames = [str(names[code]) for code in table.getcol(info["VarRefCol"]).tolist()]
        has_ephemerides = "EPHEMERIS_ID" in table.colnames()
        for row, frame in enumerate(frames):
            terms, path = table.getcell("PHASE_DIR", row), None
            number = table.getcell("EPHEMERIS_ID", row) if has_ephemerides else -1
            if number >= 0:  # the direction is then an offset from the ephemeris
                tables = glob.glob(f"{self._path}/FIELD/EPHEM{number}_*.tab")
                path = fields.ephemeris_path(tables, terms[:, 0], self._session)
            elif frame in fields.BODIES:
                path = fields.body_path(frame, terms[:, 0], self._session)
            elif table.getcell("NUM_POLY", row) > 0 and terms[:, 1:].any():
                path = fields.polynomial_path(terms, table.getcell("TIME", row), frame)
            found[row] = Field(table.getcell("NAME", row), tuple(terms[:, 0]), frame, path)
        return found

    def skipped_parang(self) -> bool:
        """Whether the history has calls of applycal, and none of them with parang=True."""
        if not os.path.isdir(f"{self._path}/HISTORY"):
            return False
        history = self._open("HISTORY")
        text = "\n".join(history.getcol("MESSAGE")) if history.nrows() else ""
        calls = [call for call in text.split("taskname") if re.match(r"\W*applycal", call)]
        return set(re.findall(r"parang\s*=\s*(True|False)", "".join(calls))) == {"False"}

    def _open(self, subtable: str) -> Any:
        table = self._session.tool("table")
        table.open(f"{self._path}/{subtable}")
        return table
