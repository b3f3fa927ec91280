"""Turning any FITS image into a file that casatools can open safely.

A plain, sound file is used as it is. One that is gzipped, tile-compressed, stored as integers or in
an extension, or whose header needs repair, is copied to a temporary file as float32 in the primary
array. The user's file is never changed.
"""

from __future__ import annotations

import gzip
import math
import os
import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from cetasks.inputs import limits
from cetasks.inputs.fitsheader import BLOCK, Header
from cetasks.inputs.image import fitsbeams, fitsrepair
from cetasks.inputs.image.sky import HoldsVisibilities

# Extensions of FITS-IDI, AIPS and OIFITS files, which hold interferometer data and no map.
_VISIBILITY_TABLES = ("UV_DATA", "AIPS UV", "ARRAY_GEOMETRY", "OI_VIS", "OI_VIS2")
# Cards that say how the data are stored, and so do not carry over to a plain copy.
_LAYOUT = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|BSCALE|BZERO|BLANK|EXT(NAME|VER)|"
    r"CHECKSUM|DATASUM|TFIELDS|T(TYPE|FORM)\d+|THEAP|Z[A-Z]+\d*|INHERIT"
)


@dataclass(frozen=True)
class Prepared:
    """The path that casatools should open, and the repaired header of that file."""

    path: str
    header: Header


def prepare(path: str, scratch: Callable[[str], str]) -> Prepared:
    """Check the FITS image at `path`, and copy it if casatools cannot use it as it is.

    `scratch` gives a temporary path for a file's name. Raises ValueError with the cause if the file
    holds no sound image of the sky.
    """
    with open(path, "rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    if is_gzip:
        path = _unpack(path, scratch("unpacked.fits"))
    with open(path, "rb") as file:
        index, header, sides = _find_image(file, os.path.getsize(path))
        has_beams = _beams_follow(file, header)
    values = header.values
    fitsrepair.repair(header, sides)
    beams = fitsbeams.repair(header, sides, path if has_beams else None)
    scaled = values.get("BSCALE", 1) != 1 or values.get("BZERO", 0) != 0
    if index or header.changes or scaled or values["BITPIX"] > 0:
        path = _copy(path, index, header, sides, beams, scratch("plain.fits"))
    return Prepared(path, header)


def _check_size(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GiB")


def _first_header(file: IO[bytes]) -> Header:
    if file.read(9) != b"SIMPLE  =":
        raise ValueError("it is neither a FITS file nor a CASA image")
    file.seek(0)
    header = Header.read(file)
    if header.values.get("GROUPS") is True and not header.values.get("NAXIS1"):
        raise HoldsVisibilities("UV FITS")
    return header


def _unpack(path: str, target: str) -> str:
    """Decompress a gzip file to `target`, as far as its headers declare data.

    Each declared size is checked against the limit first, so a damaged file cannot fill the disk.
    """
    packed: Any
    try:
        with gzip.open(path) as packed, open(target, "wb") as plain:
            header, start = _first_header(packed), 0
            while True:
                end = packed.tell() + _padded(header.data_bytes)
                _check_size(end)
                packed.seek(start)
                while chunk := packed.read(min(1 << 22, end - packed.tell())):
                    plain.write(chunk)
                start = packed.tell()
                if packed.read(8) != b"XTENSION":
                    return target
                packed.seek(start)
                header = Header.read(packed)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"its gzip stream is truncated or damaged ({error})") from None


def _padded(size: int) -> int:
    """`size` in bytes, rounded up to whole FITS blocks."""
    return -(-size // BLOCK) * BLOCK


def _find_image(file: IO[bytes], size: int) -> tuple[int, Header, list[int]]:
    """The first image's HDU number, header and axis lengths. The file is left at its data.

    An extension inherits the primary header's cards.
    """
    primary = header = _first_header(file)
    index = 0
    while True:
        missing = file.tell() + header.data_bytes - size
        if missing > 0:
            raise ValueError(f"it is truncated: {missing} bytes of data are missing")
        sides = header.sides("Z" if header.values.get("ZIMAGE") is True else "")
        is_image = header.values.get("XTENSION", "IMAGE") == "IMAGE" or "ZIMAGE" in header.values
        if is_image and len(sides) > 1 and min(sides) > 0:
            break
        if header.values.get("EXTNAME") in _VISIBILITY_TABLES:
            raise HoldsVisibilities("UV FITS")
        start = file.seek(_padded(header.data_bytes), os.SEEK_CUR)
        if file.read(8) != b"XTENSION":
            raise ValueError("it holds no image with two or more axes")
        file.seek(start)
        index, header = index + 1, Header.read(file)
    if index:
        for key, card in primary.cards.items():
            if key not in header.cards and not _LAYOUT.fullmatch(key):
                header.add(card)
        header.history[:0] = primary.history
        header.damage += primary.damage
    elif size < _padded(file.tell() + header.data_bytes):
        header.changes.append("padded the last block")
    return index, header, sides


def _beams_follow(file: IO[bytes], header: Header) -> bool:
    """Whether a BEAMS table comes after the data at which the file stands."""
    with suppress(ValueError, OverflowError, OSError):  # a damaged table costs the image nothing
        while str(header.values.get("EXTNAME")).upper() != "BEAMS":
            file.seek(_padded(header.data_bytes), os.SEEK_CUR)
            header = Header.read(file)
        return True
    return False


def _copy(path: str, index: int, header: Header, sides: list[int], beams: Any, target: str) -> str:
    """Write HDU `index` as a float32 primary array, a plane at a time, followed by any `beams`."""
    from astropy.io import fits

    _check_size(4 * math.prod(sides))
    layout = fits.Header([("SIMPLE", True), ("BITPIX", -32), ("NAXIS", len(sides))])
    layout.update({f"NAXIS{axis}": side for axis, side in enumerate(sides, 1)}, EXTEND=True)
    cards = [card.image for card in layout.cards]
    cards += [card for key, card in header.cards.items() if not _LAYOUT.fullmatch(key)]
    text = "".join([*cards, *header.history, "END".ljust(80)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the very cards that were repaired
        try:
            with fits.open(path, memmap=False, uint=False) as units, open(target, "wb") as plain:
                plain.write(text.ljust(_padded(len(text))).encode())
                for place in np.ndindex(*sides[:1:-1]):
                    plane = units[index].section[(*place, slice(None), slice(None))]
                    plain.write(plane.astype(">f4").tobytes())
                plain.write(bytes(_padded(plain.tell()) - plain.tell()))
            if beams is not None:
                fits.append(target, beams.data, beams.header, verify=False)
        except MemoryError:
            raise
        except Exception as error:  # astropy and its decompressors raise many kinds
            raise ValueError(f"its pixels cannot be unpacked ({error})") from None
    return target
