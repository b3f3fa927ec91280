"""Importing casatools, which fails without measures data and may try to download them."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any


@cache
def tools() -> ModuleType:
    """casatools, with the user's configuration if that works and with casadata if not."""
    if "casatools" not in sys.modules:
        configure()
    with _no_arguments():
        import casatools
    if "casatasks" not in sys.modules and casatools.logger is not None:
        casatools.logger.setglobal(True)  # as casatasks does; otherwise tools log to the terminal
    return casatools


def standard_tasks() -> ModuleType:
    tools()
    with _no_arguments():
        import casatasks
    return casatasks


def configure() -> Any:
    """casaconfig's settings, made to work. They can be changed until casatools is imported."""
    with _no_arguments():
        from casaconfig import config
    if any(map(_has_measures, [config.measurespath, *config.datapath])):
        return config
    # Someone who set CASA up to fetch its data into an existing folder gets just that.
    fetches = config.data_auto_update and os.path.isdir(config.measurespath or "")
    try:
        import casadata
    except ImportError:
        if fetches:
            return config
        raise ImportError(
            "CASA's measures data were not found. Install them with `pip install casadata`, or "
            "set measurespath in ~/.casa/config.py to a folder that has them."
        ) from None
    config.measurespath, config.datapath = casadata.datapath, [*config.datapath, casadata.datapath]
    config.measures_auto_update = config.data_auto_update = False
    return config


def data_paths() -> dict[str, Any]:
    """What a child process needs in order to find the same data."""
    config = sys.modules.get("casaconfig.config")
    return {name: getattr(config, name) for name in ("measurespath", "datapath") if config}


def keep_no_log(paths: dict[str, Any] | None = None) -> None:
    """For processes of our own, which must not leave a casa-*.log behind."""
    if "casatools" in sys.modules:
        return
    with _no_arguments():
        from casaconfig import config
    if paths:
        vars(config).update(paths, measures_auto_update=False, data_auto_update=False)
    configure().logfile = os.devnull


def _has_measures(folder: str | None) -> bool:
    return bool(folder) and os.path.isdir(os.path.join(str(folder), "geodetic", "IERSeop2000"))


@contextmanager
def _no_arguments() -> Iterator[None]:
    """casaconfig parses sys.argv, and exits on what looks like an abbreviation of its options."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = arguments
