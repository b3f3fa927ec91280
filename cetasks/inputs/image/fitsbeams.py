"""Finding the beam of a FITS image, and putting it where casacore looks for it.

In order of preference it comes from:

1. a BEAMS table with a row for each plane, as CASA writes it;
2. numbered cards BMAJ1, BMIN1, BPA1 and so on, one set for each channel;
3. the cards BMAJ, BMIN and BPA, in degrees;
4. Obit's cards CLEANBMJ, CLEANBMN and CLEANBPA;
5. the last beam in the HISTORY cards, as AIPS writes it.

Arrays of beams have (major, minor, angle) along their last axis, in arcseconds and degrees.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from cetasks.core.model.gaussians import Array, Ellipse
from cetasks.inputs import units
from cetasks.inputs.fitsheader import Header

CARDS = ("BMAJ", "BMIN", "BPA")
_OBIT_CARDS = ("CLEANBMJ", "CLEANBMN", "CLEANBPA")  # in degrees too, as in MeerKAT's archive
NO_BEAM = 1e-12  # arcsec; casacore needs a beam in every row, so a flagged one gets this
SAME_AREA = 0.01  # two beams whose areas differ by less give the same fluxes, to 1 %
_IN_HISTORY = re.compile(r".*?".join(rf"\b{card} *= *({units.NUMBER})" for card in CARDS))
_IN_ARCSEC = re.compile(r"(HISTORY)? *(CONVL|IMAGR|APCLN|SDCLN|MX|RSTOR) ")  # AIPS tasks' own lines
_TABLE_USED = (
    "The header has one beam and the BEAMS table has others; the table's are used. If the cube has "
    "been smoothed to the header's beam, remove the table."
)
_HEADER_USED = (
    "The header has one beam and the BEAMS table has others; the header's is used, since CASAMBM "
    "is F. If each channel has its own beam, set that card to T."
)
_TABLE_LOST = (
    "CASAMBM says that each channel has its own beam, but there is no BEAMS table, so the header's "
    "one beam is used for all. Pass the whole file or HDUList, or remove the card if it is stale."
)


def beams_in_history(lines: Iterable[str]) -> list[Ellipse]:
    """In arcseconds, oldest first. AIPS adds a line each time it restores or smooths a map."""
    beams = []
    for line, following in pairwise([*lines, ""]):
        rest = "" if "BMAJ" in following else following  # a long line goes on in the next
        if match := _IN_HISTORY.search(f"{line} {rest}"):
            major, minor, pa = (units.split(value)[0] for value in match.groups())
            if major > 0 and minor > 0:
                beams.append(
                    Ellipse(major, minor, pa).scaled(1 if _IN_ARCSEC.match(line) else 3600)
                )
    return beams


def repair(header: Header, sides: list[int], path_of_table: str | None) -> Any:
    """Put the beam in `header` as casacore needs it. Raises ValueError if it cannot be right.

    `sides` are the axes' lengths, and `path_of_table` is the file if it has a BEAMS table. Returns
    the BEAMS extension to write after the image, or None if there is one beam or none.
    """
    values, (channels, polarisations) = header.values, _plane_counts(header, sides)
    if path_of_table:
        table = _repair_table(header, sides, path_of_table)
    else:
        table = _from_numbered_cards(header, channels, polarisations)
    if table is None:
        if values.get("CASAMBM") is True:
            header.set("CASAMBM", None, "left out CASAMBM, since there is no table of beams to use")
            if channels > 1 and not path_of_table and values.get("BMAJ", 0) > 0:
                header.warnings.append(_TABLE_LOST)
        _repair_single_beam(header)
    return table


def _from_numbered_cards(header: Header, channels: int, polarisations: int) -> Any:
    """Tools that stack planes into a cube write BMAJ1, BMIN1, BPA1 and so on, from 0 or from 1."""
    values = header.values
    numbers = sorted(int(key[4:]) for key in values if re.fullmatch(r"BMAJ(0|[1-9]\d*)", key))
    if channels == 1 or not numbers:
        return None
    rows = [[values.get(f"{card}{number}") for card in CARDS] for number in numbers]
    is_whole = numbers in (list(range(channels)), list(range(1, channels + 1)))
    if not (is_whole and all(type(value) in (int, float) for row in rows for value in row)):
        header.warnings.append(
            f"The numbered cards, such as BMAJ{numbers[0]}, do not give one beam for each of the "
            f"{channels} channels, and are ignored."
        )
        return None
    beams = _usable(np.array(rows) * [3600, 3600, 1])
    if values.get("BMAJ", 0) > 0 and _differ_from_cards(header, beams):
        header.warnings.append(
            f"The header has one beam in BMAJ and others from BMAJ{numbers[0]} on; the numbered "
            "ones are used. If the cube has been smoothed to one beam, remove them."
        )
    header.set("CASAMBM", True, "took each channel's beam from the numbered cards")
    _drop_cards(header, "")
    return _as_table(np.broadcast_to(beams, (polarisations, *beams.shape)))


def _repair_single_beam(header: Header) -> None:
    """Leave valid BMAJ, BMIN and BPA cards with the longer axis first, or none at all."""
    major, minor, angle = (header.values.get(key, 0.0) for key in CARDS)
    if major == minor <= 0:  # zero and -1 both stand for none
        _drop_cards(header, "left out a beam of no size")
        obit: list[Any] = [header.values.get(key) for key in _OBIT_CARDS]
        if all(type(value) in (int, float) for value in obit) and min(obit[:2]) > 0:
            _set_cards(header, Ellipse(*obit), "took the beam from CLEANBMJ, CLEANBMN, CLEANBPA")
            _repair_single_beam(header)
        elif beams := beams_in_history(header.history):
            _set_cards(header, beams[-1].scaled(1 / 3600), "took the last beam in the history")
            _repair_single_beam(header)
    elif not (0 < major < 180 and 0 < minor < 180):
        raise ValueError(f"its beam is not valid: BMAJ {major}, BMIN {minor} must be in degrees")
    elif "BPA" not in header.values and major != minor:
        raise ValueError("its beam has BMAJ and BMIN but no BPA")
    elif minor > major or "BPA" not in header.values:
        turned = Ellipse(minor, major, (angle + 180) % 180 - 90)
        _set_cards(header, turned, "put the beam's longer axis first")


def _repair_table(header: Header, sides: list[int], path: str) -> Any:
    """The file's BEAMS table in CASA's form, or None if the header's one beam is to be used."""
    has_cards = header.values.get("BMAJ", 0) > 0
    try:
        beams, is_plain = _read_table(path, *_plane_counts(header, sides))
    except ValueError as error:
        if not has_cards:
            raise ValueError(f"its BEAMS table {error}") from None
        header.warnings.append(f"The BEAMS table {error}, so the header's one beam is used.")
        return None
    flag = header.values.get("CASAMBM")
    if has_cards and flag is not True and _differ_from_cards(header, beams):
        header.warnings.append(_HEADER_USED if flag is False else _TABLE_USED)
    if has_cards and flag is False:
        return None
    if flag is not True:
        header.set("CASAMBM", True, "used the BEAMS table, though no CASAMBM card points to it")
    if not is_plain:
        header.changes.append("put the BEAMS table in CASA's form")
    _drop_cards(header, "left out the header's beam, since there is a table of beams")
    return _as_table(beams)


def _differ_from_cards(header: Header, beams: Array) -> bool:
    """Whether any of `beams` differs in area from the header's BMAJ and BMIN."""
    area = header.values["BMAJ"] * header.values.get("BMIN", 0) * 3600**2
    major, minor, _ = beams.T
    return np.abs(major * minor - area).max() > SAME_AREA * area


def _drop_cards(header: Header, why: str) -> None:
    for key in set(CARDS) & set(header.values):
        header.set(key, None, why)


def _set_cards(header: Header, beam: Ellipse, why: str) -> None:
    for key, value in zip(CARDS, (beam.major, beam.minor, beam.pa), strict=True):
        header.set(key, value, why)


def _plane_counts(header: Header, sides: list[int]) -> tuple[int, int]:
    """The numbers of channels and of polarisations."""
    channels = polarisations = 1
    for axis, side in enumerate(sides, 1):
        kind = header.values.get(f"CTYPE{axis}", "")
        if kind == "STOKES":
            polarisations = side
        elif axis not in header.sky_axes(len(sides)):
            channels *= side
    return channels, polarisations


def _read_table(path: str, channels: int, polarisations: int) -> tuple[Array, bool]:
    """The beams, shape (polarisations, channels, 3), and whether casacore reads them as stored."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about cards that are repaired
            with fits.open(path, memmap=False) as file:
                table, is_first = file["BEAMS"], file.index_of("BEAMS") == 1
                beams = np.column_stack([_column(table, name) for name in CARDS])
                given = {name.upper() for name in table.columns.names}
                channel, polarisation = (
                    np.array(table.data[name], int).reshape(len(beams)) if name in given else None
                    for name in ("CHAN", "POL")
                )
    except Exception as error:  # astropy raises many kinds
        raise ValueError(f"cannot be read ({error})") from None
    placed = _placed(_usable(beams), channel, polarisation, channels, polarisations)
    return placed, is_first and _same_table(table, _as_table(placed))


def _column(table: Any, name: str) -> Array:
    usual = "deg" if name == "BPA" else "arcsec"
    scale = units.convert(f"1 {table.columns[name].unit or usual}", usual)
    return scale * np.array(table.data[name], float).reshape(len(table.data))


def _usable(beams: Array) -> Array:
    """Beams with the longer axis first, and NO_BEAM for whatever marks a flagged channel."""
    major, minor, pa = beams.T
    good = np.isfinite(beams).all(axis=1) & (np.minimum(major, minor) > NO_BEAM)
    turned = np.column_stack([minor, major, pa + 90])
    beams = np.where((minor > major)[:, None], turned, beams)
    return np.where(good[:, None], beams, [NO_BEAM, NO_BEAM, 0])


def _placed(
    beams: Array, channel: Array | None, polarisation: Array | None, channels: int, stokes: int
) -> Array:
    """A table's rows as an array of shape (stokes, channels, 3), by its columns CHAN and POL.

    A table cut from a larger one keeps its old numbers, so only their order counts.
    """
    rows = len(beams)
    layers, layer = np.unique(np.zeros(rows) if polarisation is None else polarisation, False, True)
    steps, step = np.unique(np.arange(rows) if channel is None else channel, False, True)
    if len(steps) not in (1, channels) or len(layers) not in (1, stokes):
        raise ValueError(
            f"is for {len(steps)} channel(s) and {len(layers)} polarisation(s), but the image has "
            f"{channels} and {stokes}"
        )
    if not rows == len(set(zip(layer, step, strict=True))) == len(layers) * len(steps):
        raise ValueError("does not have one row for each plane")
    placed = np.empty((len(layers), len(steps), len(CARDS)))
    placed[layer, step] = beams
    return np.broadcast_to(placed, (stokes, channels, len(CARDS)))


def _as_table(beams: Array) -> Any:
    """Beams of shape (polarisations, channels, 3) as a BEAMS extension in CASA's form."""
    from astropy.io import fits

    polarisation, channel = np.indices(beams.shape[:2]).reshape(2, -1)
    values = zip(CARDS, ("arcsec", "arcsec", "deg"), beams.reshape(-1, len(CARDS)).T, strict=True)
    columns = [fits.Column(name, "1E", unit, array=column) for name, unit, column in values]
    columns += [
        fits.Column("CHAN", "1J", array=channel),
        fits.Column("POL", "1J", array=polarisation),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    table.header.update(NCHAN=beams.shape[1], NPOL=beams.shape[0])
    return table


def _same_table(given: Any, made: Any) -> bool:
    def layout(table: Any) -> list[Any]:
        columns = [(c.name, str(c.format).lstrip("1"), c.unit or "") for c in table.columns]
        return [table.header.get("NCHAN"), table.header.get("NPOL"), *columns]

    return layout(given) == layout(made) and all(
        np.array_equal(given.data[name], made.data[name]) for name in made.columns.names
    )
