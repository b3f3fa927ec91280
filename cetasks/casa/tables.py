"""Telling CASA's tables apart without opening them."""

from __future__ import annotations

import os


def table_type(path: str) -> str | None:
    """What kind of CASA table a directory is, or None if it is not one."""
    try:
        with open(os.path.join(path, "table.info"), errors="replace") as file:
            return file.readline(200).partition("=")[2].strip()
    except OSError:
        return None
