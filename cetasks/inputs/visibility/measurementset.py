"""A MeasurementSet, opened for reading only."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.constants import c as LIGHT

from cetasks.casa.session import Session
from cetasks.core.model.gaussians import Array
from cetasks.inputs.visibility.selection import Selection
from cetasks.inputs.visibility.source import BLOCK_VALUES, Block, Field, Rows, Window

# In the order of casacore's codes, from 1.
CORRELATIONS = ("I", "Q", "U", "V", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY")
COLUMNS = {"data": "DATA", "corrected": "CORRECTED_DATA", "model": "MODEL_DATA"}


class MeasurementSet:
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
        self.fields = self._read_fields()
        spectral = self._open("SPECTRAL_WINDOW")
        self.windows = [
            Window(spectral.getcell("CHAN_FREQ", row), spectral.getcell("CHAN_WIDTH", row))
            for row in range(spectral.nrows())
        ]
        self._stations = self._open("ANTENNA").nrows()
        self._rows: Array = np.arange(self._table.nrows())
        self._channels: dict[int, Array] = {}
        if selection:
            self._rows, self._channels = selection.apply(self._path, self.windows, session)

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
                    block = self._block(part, window, names)
                finally:
                    part.done()
                yield block

    def _block(self, part: Any, window: int, names: list[str]) -> Block:
        # Subarrays that were imported from UVFITS use the same numbers for different stations.
        subarray = np.maximum(part.getcol("ARRAY_ID"), 0) * self._stations
        rows = Rows(
            part.getcol("TIME"),
            part.getcol("ANTENNA1") + subarray,
            part.getcol("ANTENNA2") + subarray,
            part.getcol("FIELD_ID"),
            part.getcol("UVW").T / LIGHT,
            part.getcol("EXPOSURE"),
        )
        flagged = part.getcol("FLAG").T | part.getcol("FLAG_ROW")[:, None, None].astype(bool)
        if window in self._channels:
            flagged[:, ~self._channels[window]] = True
        weights = np.where(flagged, 0, self._weights(part)).astype(np.float32)
        return Block(window, rows, names, part.getcol(self._column).T.astype(np.complex64), weights)

    def _weights(self, part: Any) -> Array:
        name = "SIGMA" if self._by_sigma else "WEIGHT"
        spectrum = f"{name}_SPECTRUM"
        if spectrum in part.colnames() and part.iscelldefined(spectrum, 0):
            values = part.getcol(spectrum).T
        else:
            values = part.getcol(name).T[:, None]
        return np.where(values > 0, values**-2.0, 0) if self._by_sigma else values

    def _read_fields(self) -> dict[int, Field]:
        table = self._open("FIELD")
        info = table.getcolkeywords("PHASE_DIR")["MEASINFO"]
        frames = [info.get("Ref", "J2000")] * table.nrows()
        if "VarRefCol" in info:
            names = dict(zip(info["TabRefCodes"].tolist(), info["TabRefTypes"], strict=True))
            frames = [str(names[code]) for code in table.getcol(info["VarRefCol"]).tolist()]
        return {
            row: Field(
                table.getcell("NAME", row), tuple(table.getcell("PHASE_DIR", row)[:, 0]), frame
            )
            for row, frame in enumerate(frames)
        }

    def _open(self, subtable: str) -> Any:
        table = self._session.tool("table")
        table.open(f"{self._path}/{subtable}")
        return table
