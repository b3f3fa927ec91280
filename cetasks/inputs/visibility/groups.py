"""FITS random groups: the layout that a UVFITS header describes, and its data in blocks."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from cetasks.core.model.gaussians import Array
from cetasks.inputs.fitsheader import Header
from cetasks.inputs.visibility.aipstables import skip
from cetasks.inputs.visibility.source import BLOCK_VALUES

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_ORDER = ("IF", "FREQ", "STOKES", "COMPLEX")
MOST_PARAMETERS = 999  # that the standard's keywords can name
LARGEST_GROUP = 1 << 25  # values; a guard against damaged headers, far above any real file's


class Groups:
    """The primary unit of a UVFITS file (AIPS Memo 117). A group is one baseline at one time.

    Reading the header leaves the file at its first table. Raises ValueError with the cause if the
    layout is not valid.
    """

    def __init__(self, file: IO[bytes]) -> None:
        if file.read(9) != b"SIMPLE  =":
            raise ValueError("it is neither a UVFITS file nor a MeasurementSet")
        file.seek(0)
        header = Header.read(file)
        self.values, sides = header.values, header.sides()
        self._faults = " ".join(header.damage + header.changes)
        self._file, self._start = file, file.tell()
        file.seek(0)
        self.through_difmap = b"DIFMAP" in file.read(self._start).upper()  # by its history
        if self.values.get("GROUPS") is not True or len(sides) < 2 or sides[0]:
            if len(sides) > 1 and min(sides) > 0:
                raise ValueError("it is an image, not visibilities; cefit fits images")
            raise ValueError(
                "it has no random groups; convert FITS-IDI with importfitsidi, and write from AIPS "
                "with FITTP, not FITAB"
            )
        self._sides = sides[1:]
        self.count, self._leading = self.values.get("GCOUNT", 0), self.values.get("PCOUNT", 0)
        self._width = self._leading + math.prod(self._sides)
        if self.count <= 0 or min(self._sides) == 0:
            raise ValueError("it holds no visibilities")
        if not 0 < self._leading <= MOST_PARAMETERS or self._width > LARGEST_GROUP:
            raise ValueError("its PCOUNT or NAXIS cards are not valid")
        self._type = np.dtype(_TYPES[self.values["BITPIX"]])
        self._axes = self._find_axes()
        self._parameters: dict[str, list[int]] = {}
        for number in range(1, self._leading + 1):
            name = re.split("[- ]", str(self.values.get(f"PTYPE{number}", "")).strip(" _"))[0]
            self._parameters.setdefault(name.upper(), []).append(number)
        skip(file, self.count * self._width * self._type.itemsize)

    def _find_axes(self) -> dict[str, int]:
        """Each axis's number in the header, by its kind."""
        axes: dict[str, int] = {}
        for number, side in enumerate(self._sides, 2):
            kind = self.values.get(f"CTYPE{number}", "").strip().upper().split("-")[0]
            kind = {"BAND": "IF", "GLON": "RA", "GLAT": "DEC"}.get(kind, kind)
            if not kind and side > 1 and number == 5:  # where AIPS puts it
                kind = "IF"
            if side > 1 and (kind not in _ORDER or kind in axes):
                raise ValueError(f"its axis {number} is of an unknown or repeated kind, {kind!r}")
            axes.setdefault(kind, number)
        for kind in _ORDER[1:]:
            if kind not in axes:
                raise ValueError(f"it has no {kind} axis")
        if self._sides[axes["COMPLEX"] - 2] not in (2, 3):
            raise ValueError("its COMPLEX axis is not 2 or 3 long")
        return axes

    def length(self, kind: str) -> int:
        """The number of pixels on the axis of a kind such as 'FREQ'; one if there is none."""
        return self._sides[self._axes[kind] - 2] if kind in self._axes else 1

    def card(self, key: str, kind: str, default: float | None = None) -> float:
        """CRVAL, CDELT or CRPIX of an axis."""
        value = self._value(f"{key}{self._axes.get(kind, '')}", default)
        if value is None:
            raise ValueError(f"it has no {key} card for its {kind} axis")
        return float(value)

    def has(self, parameter: str) -> bool:
        return parameter in self._parameters

    def read(self) -> Iterator[Array]:
        """Raw groups, a block at a time."""
        step, size = max(3 * BLOCK_VALUES // self._width, 1), self._width * self._type.itemsize
        for first in range(0, self.count, step):
            self._file.seek(self._start + first * size)
            raw = self._file.read(min(step, self.count - first) * size)
            yield np.frombuffer(raw, self._type).reshape(-1, self._width)

    def parameter(self, raw: Array, name: str, default: float | None = None) -> Array:
        """A random parameter (groups,) of a block from `read`, scaled as the header says.

        Parameters of one name are added: that is how a date gets its precision.
        """
        if not self.has(name):
            if default is None:
                raise ValueError(f"it has no {name} parameter")
            return np.full(len(raw), float(default))
        total = np.zeros(len(raw))
        for number in self._parameters[name]:
            scale, zero = self._number(f"PSCAL{number}", 1), self._number(f"PZERO{number}", 0)
            total += raw[:, number - 1].astype(float) * scale + zero
        return total

    def data(self, raw: Array) -> tuple[Array, Array]:
        """Values and weights, indexed [group, IF, channel, correlation]."""
        data = raw[:, self._leading :].astype(np.float32)
        data = data * np.float32(self._number("BSCALE", 1)) + np.float32(self._number("BZERO", 0))
        places = [len(self._sides) + 2 - self._axes[k] for k in _ORDER if k in self._axes]
        data = np.moveaxis(
            data.reshape(len(raw), *self._sides[::-1]), places, range(-len(places), 0)
        )
        data = data.reshape(len(raw), *map(self.length, _ORDER))
        weights = data[..., 2] if data.shape[-1] == 3 else np.ones(data.shape[:-1], np.float32)
        return data[..., 0] + np.complex64(1j) * data[..., 1], weights

    def _value(self, key: str, default: float | None) -> Any:
        """The default stands for a card that is absent, never for one that cannot be read."""
        if key not in self.values and re.search(rf"\b{key}\b", self._faults):
            raise ValueError(f"its {key} card is damaged")
        return self.values.get(key, default)

    def _number(self, key: str, default: float) -> float:
        value = self._value(key, default)
        if type(value) not in (int, float) or not abs(value) < 1e30:
            raise ValueError(f"its {key} card is damaged")
        return float(value)
