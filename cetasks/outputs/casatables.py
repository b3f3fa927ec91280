"""Writing CASA component lists, and making sure of room for any table."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from pathlib import Path

from cetasks.casa.session import Session
from cetasks.measure.result import Fit
from cetasks.outputs.image.dictionary import Record, component_list

SMALL_TABLE = 1 << 19  # bytes


def require_room(path: str | Path, size: int) -> None:
    """casacore ends the process if a write fails, so the room is tried first. Raises OSError."""
    with tempfile.TemporaryFile(dir=os.path.dirname(path)) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        elif shutil.disk_usage(os.path.dirname(path)).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def write_component_list(fit: Fit, path: Path) -> None:
    write_record(component_list(fit, deconvolved=False), path)


def write_record(record: Record, path: Path) -> None:
    """A list can hold Jy.km/s but cannot be built with it, so the unit is put in afterwards."""
    fluxes = [record[f"component{number}"]["flux"] for number in range(record["nelements"])]
    units = [flux["unit"] for flux in fluxes]
    for flux in fluxes:
        flux["unit"] = "Jy"
    with Session() as session:
        target = session.writable(str(path))
        require_room(target, SMALL_TABLE + 1000 * len(units))
        components, table = session.tool("componentlist"), session.tool("table")
        components.fromrecord(record)
        components.rename(target, log=False)
        components.close(log=False)
        if set(units) != {"Jy"}:
            table.open(target, nomodify=False)
            table.putcol("Flux_Unit", units)
