"""Checking a FITS header's coordinates, and rewriting what casacore would misread.

The rules are those of the FITS world coordinate system (Greisen & Calabretta 2002). Each repair is
for a way in which real software departs from them, or casacore does. All are recorded in the
header's `changes`, which become notes in the report, and any guess in its `warnings`.
"""

from __future__ import annotations

import re
from datetime import datetime, timedelta

import numpy as np
from scipy import constants

from cetasks.inputs import dates
from cetasks.inputs.fitsheader import Header
from cetasks.inputs.image import foreignframes
from cetasks.inputs.image.brightness import read_brightness
from cetasks.inputs.image.sky import without_sky

PSEUDO_I = -9  # Difmap's Stokes code for I made from whichever parallel hands there are
_NEEDS_REST_FREQUENCY = re.compile(r"VOPT|FELO|VELO-")  # casacore cannot open these without
_LONG_NAMES = {"FREQUENCY": "FREQ", "VELOCITY": "VRAD"}  # as GILDAS writes them
_MATRIX = re.compile(r"(?:PC|CD)0*(\d)_?0*(\d)")  # PC1_2, CD1_2, or the older PC001002
# The pairs of RADESYS and EQUINOX that casacore knows, apart from ICRS.
_FRAMES = {
    *((frame, year) for frame in ("", "FK5") for year in (None, 2000)),
    *((frame, year) for frame in ("", "FK4") for year in (None, 1950)),
}


def repair(header: Header, sides: list[int]) -> None:
    """Repair `header` in place, for an image whose axes have the lengths `sides`.

    Raises ValueError with the cause if the header cannot be trusted.
    """
    if header.damage:
        raise ValueError(header.damage[0])
    foreignframes.rename_axes(header, sides)
    _repair_sky(header, sides)
    _repair_other_axes(header)
    _separate_other_axes(header, sides)
    _repair_date(header)
    values = header.values
    written = values.get("BUNIT", "")
    unit = read_brightness(written)[0]
    if unit.image_unit == unit.peak_unit and written not in (unit.peak_unit, "JY/BEAM"):
        header.set("BUNIT", unit.peak_unit, f"took BUNIT {written!r} for {unit.peak_unit!r}")
    for key in ("EQUINOX", "EPOCH"):
        if isinstance(values.get(key), str):
            year = re.fullmatch(r"[JB]?(\d{4}\.?\d*)", values[key].strip())
            header.set(key, year and float(year[1]), f"read {key} as a number")
    if not isinstance(values.get("CASAMBM", True), bool):
        header.set("CASAMBM", None, "left out CASAMBM, which is neither T nor F")


def why_unread(header: Header) -> str:
    """The likely reason why casacore took a header's sky axes for plain linear ones."""
    values = header.values
    key = "EQUINOX" if "EQUINOX" in values else "EPOCH"
    frame = values.get("RADESYS", values.get("RADECSYS", ""))
    is_equatorial = any(values.get(f"CTYPE{axis}", "").startswith("RA") for axis in range(1, 10))
    if is_equatorial and (frame, values.get(key)) not in _FRAMES and frame != "ICRS":
        cards = f"RADESYS {frame!r}, {key} {values.get(key)}"
        return f"CASA does not know its frame ({cards}); give it in J2000, ICRS or B1950"
    axes = ", ".join(
        f"{values[key]} in {values.get(key.replace('CTYPE', 'CUNIT')) or 'no unit'}"
        for key in values
        if re.fullmatch(r"CTYPE\d", key)
    )
    return f"CASA cannot use its axes ({axes}); check CTYPE, CUNIT, CDELT, PC and PV"


def _repair_sky(header: Header, sides: list[int]) -> None:
    """Require a pair of sky axes, with a reference point and pixels of a finite size."""
    values, pair = header.values, header.sky_axes(len(sides))
    if not pair:
        raise ValueError(without_sky([values.get(f"CTYPE{n + 1}", "") for n in range(len(sides))]))
    if values[f"CTYPE{pair[0]}"].startswith("RA"):
        _place_by_pointing(header, pair, sides)
    uses_cd = any(f"CD{i}_{j}" in values for i in pair for j in pair)
    for axis in pair:
        for key in ("CRVAL", "CRPIX", "CRVAL" if uses_cd else "CDELT"):
            if f"{key}{axis}" not in values:
                raise ValueError(f"its sky axis {axis} has no {key}{axis} card")
    if uses_cd:
        matrix = [[values.get(f"CD{i}_{j}", 0) for j in pair] for i in pair]
    else:
        matrix = [
            [values.get(f"PC{i}_{j}", i == j) * values[f"CDELT{i}"] for j in pair] for i in pair
        ]
    if not (np.abs(matrix).max() < 1e7 and abs(np.linalg.det(matrix)) > 1e-32):
        raise ValueError("its pixels have no valid size on the sky (see CDELT, CD and PC)")


def _place_by_pointing(header: Header, pair: list[int], sides: list[int]) -> None:
    """Fill in CRVAL from OBSRA and OBSDEC, which is all that eht-imaging writes.

    Its older versions wrote no CRPIX either.
    """
    values, pointing = header.values, ("OBSRA", "OBSDEC")
    if any(f"CRVAL{axis}" in values for axis in pair) or not set(pointing) <= set(values):
        return
    for axis, key in zip(pair, pointing, strict=True):
        header.set(f"CRVAL{axis}", values[key], "took OBSRA and OBSDEC for the missing CRVAL")
    if not any(f"CRPIX{axis}" in values for axis in pair):
        for axis in pair:
            header.set(f"CRPIX{axis}", (sides[axis - 1] + 1) / 2, "put CRPIX at the centre")
        header.warnings.append(
            "The header has no CRVAL or CRPIX, so OBSRA and OBSDEC are taken for the position of "
            "the image's centre. Add those cards if absolute positions matter."
        )


def _repair_other_axes(header: Header) -> None:
    """Give spectral and Stokes axes the names and codes that casacore knows."""
    values = header.values
    if not _has_rest_frequency(header) and values.get("RESTWAV", 0) > 0:
        header.set("RESTFRQ", constants.c / values["RESTWAV"], "took RESTFRQ from RESTWAV")
    for key in [key for key in values if re.fullmatch(r"CTYPE\d", key)]:
        if name := _LONG_NAMES.get(values[key]):
            header.set(key, name, f"took {values[key]} for {name}")
        kind, axis = values[key], key.removeprefix("CTYPE")
        if kind == "STOKES" and values.get(f"CRVAL{axis}") == PSEUDO_I:
            header.set(f"CRVAL{axis}", 1.0, "took Stokes code -9 (Difmap's pseudo-I) for I")
        elif _NEEDS_REST_FREQUENCY.match(kind) and not _has_rest_frequency(header):
            header.set(key, "VELO", f"took {kind}, which has no rest frequency, for a plain VELO")


def _separate_other_axes(header: Header, sides: list[int]) -> None:
    """Give each axis off the sky a step of its own.

    One that the matrix ties to another axis is refused, since it can crash casacore.
    """
    values, sky = header.values, set(header.sky_axes(len(sides)))
    for key, value in values.items():
        pair = set(map(int, match.groups())) if (match := _MATRIX.fullmatch(key)) else sky
        if len(pair) == 2 and pair != sky and value:
            raise ValueError(f"its {key} card mixes two axes that are not both on the sky")
    uses_cd = any(re.fullmatch(r"CD\d_\d", key) for key in values)
    for axis in sorted(set(range(1, len(sides) + 1)) - sky):
        step, diagonal = f"CDELT{axis}", f"CD{axis}_{axis}"
        if uses_cd and diagonal not in values and values.get(step):
            # Beside a CD matrix CDELT is ignored, and the channels would be 1 Hz apart.
            header.set(diagonal, values[step], f"took {step} for the missing {diagonal}")
        for key in step, diagonal, f"PC{axis}_{axis}":
            if values.get(key) == 0 and sides[axis - 1] == 1:
                header.set(key, 1.0, f"took {key}, a step of zero on an axis of one plane, for 1")


def _has_rest_frequency(header: Header) -> bool:
    return any(header.values.get(key, 0) > 0 for key in ("RESTFRQ", "RESTFREQ"))


def _repair_date(header: Header) -> None:
    """Write DATE-OBS in ISO form, from whichever card has the date.

    casacore makes a wrong date, in silence, of one that it does not understand.
    """
    values = header.values
    texts = (values.get(key, "") for key in ("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATE-AVG"))
    written = next(filter(None, map(str.strip, texts)), "")
    moment, clock = dates.parse_date(written), str(values.get("TIME-OBS", "")).strip()
    if moment is not None and ":" not in written and re.fullmatch(r"\d\d:\d\d(:[\d.]+)?", clock):
        moment = dates.parse_date(f"{moment.date()}T{clock}") or moment
        if re.fullmatch(r"\d{4}-\d\d-\d\d", written):  # any other form is rewritten below
            header.set("DATE-OBS", moment.isoformat(), "took the time from TIME-OBS")
    if moment is not None and "MJD-OBS" in values:
        _prefer_date(header, moment)
    if moment is None:
        if written:
            header.set("DATE-OBS", None, f"left out DATE-OBS {written!r}")
        days = [values.get(key) for key in ("MJD-OBS", "MJD")]
        date = next(
            filter(None, (dates.from_mjd(d) for d in days if isinstance(d, float | int))), ""
        )
        if date:
            header.set("DATE-OBS", date, "took the date from the MJD")
        elif written:
            header.warnings.append(
                f"DATE-OBS, {written!r}, is not understood, so the date is left empty. "
                "Write it as YYYY-MM-DD."
            )
    elif not re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d\.?\d*)?", values.get("DATE-OBS", "")):
        date = moment.isoformat().removesuffix("T00:00:00")
        header.set("DATE-OBS", date, f"took the date {written!r} for {date}")
        if re.match(r"\d+/\d+/\d{4}", written) and moment.month != moment.day <= 12:
            header.warnings.append(
                f"DATE-OBS, {written!r}, is taken to have the day first: {date}. If that is "
                "wrong, write it as YYYY-MM-DD."
            )


def _prefer_date(header: Header, moment: datetime) -> None:
    """Remove an MJD-OBS that contradicts DATE-OBS.

    casacore prefers MJD-OBS, which may be a placeholder or left over from another header.
    """
    days = header.values["MJD-OBS"]
    if abs(days - (moment - dates.MJD_ZERO) / timedelta(days=1)) > 1:
        header.set("MJD-OBS", None, "left out MJD-OBS, which is not on the day of DATE-OBS")
        if other := dates.from_mjd(days):
            header.warnings.append(
                f"DATE-OBS gives {moment.date()} and MJD-OBS {other}; DATE-OBS is used. If that is "
                "wrong, correct it."
            )
