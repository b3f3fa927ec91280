"""PyBDSF as the automatic peer. It runs in the child process, with its defaults."""

from __future__ import annotations

import importlib.util
import math
import time
from typing import Any

import numpy as np
from astropy.io import fits

from cetasks.casa.worker import WorkerLost

from .bench import Bench, Run, mended

AVAILABLE = importlib.util.find_spec("bdsf") is not None


def fit(bench: Bench, image: str, rms: float | None = None) -> Run:
    """A small map is mostly source, so there PyBDSF is told the noise."""
    start = time.perf_counter()
    try:
        count, seconds, rss = bench.worker.call(_process, mended(image), rms, timeout=bench.limit)
    except (WorkerLost, RuntimeError):
        return Run(None, time.perf_counter() - start, math.nan)
    return Run({"results": {"nelements": count}}, seconds, rss)


def _process(image: str, rms: float | None) -> tuple[int, float, float]:
    import bdsf

    # It writes its log beside the image, and knows only some spellings of a header.
    with fits.open(image) as units:
        fits.writeto("peer.fits", units[0].data, units[0].header, "silentfix", overwrite=True)
    options: dict[str, Any] = {"quiet": True}
    if rms:
        options |= {"rms_map": False, "rms_value": rms, "mean_map": "zero", "thresh": "hard"}
    start = time.perf_counter()
    found = bdsf.process_image("peer.fits", **options)
    seconds = time.perf_counter() - start
    residual = found.resid_gaus_arr if found.ngaus else found.ch0_arr
    return found.ngaus, seconds, float(np.nansum(np.square(residual, dtype=float)))
