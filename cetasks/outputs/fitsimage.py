"""What casatools leaves out of a FITS model or residual: the source's name and the CC table."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cetasks.measure.result import Fit
from cetasks.outputs.frames import in_projection
from cetasks.outputs.text import ascii_line

CC_COLUMNS = ("FLUX", "DELTAX", "DELTAY", "MAJOR AX", "MINOR AX", "POSANGLE", "TYPE OBJ")
CC_UNITS = ("JY", *["DEGREES"] * 5, "CODE")


def complete(fit: Fit, path: Path, *, with_components: bool) -> None:
    with _updating(path) as units:
        name = ascii_line(fit.image.source)
        while len(name.replace("'", "''")) > 68:  # casacore cannot read a continued card
            name = name[:-1]
        units[0].header["OBJECT"] = name
        for index in range(len(fit.planes) if with_components else 0):
            units.append(_cc_table(fit, index))


def set_cards(path: Path, cards: dict[str, str]) -> None:
    with _updating(path) as units:
        units[0].header.update(cards)


@contextmanager
def _updating(path: Path) -> Iterator[Any]:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        with fits.open(path, mode="update", output_verify="silentfix") as units:
            yield units


def _cc_table(fit: Fit, index: int) -> Any:
    """As in AIPS, each channel has its own version of the table, counted from one."""
    from astropy.io import fits

    plane = fit.planes[index]
    rows = np.zeros((len(plane.components), len(CC_COLUMNS)), np.float32)
    for row, component in zip(rows, plane.components, strict=True):
        offset, shape = in_projection(component, fit.image)
        degrees = np.array([*offset, shape.major, shape.minor]) / 3600
        row[:] = component.flux.value, *degrees, shape.pa, shape.major > 0
    flux_unit = fit.image.brightness.flux_unit.upper()
    columns = [
        fits.Column(name, "1E", unit, array=values)
        for name, unit, values in zip(CC_COLUMNS, (flux_unit, *CC_UNITS[1:]), rows.T, strict=True)
    ]
    return fits.BinTableHDU.from_columns(columns, name="AIPS CC", ver=plane.channel + 1)
