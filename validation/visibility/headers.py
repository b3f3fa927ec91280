"""Damaged UVFITS headers must give a result or a clear error."""

from __future__ import annotations

import hashlib
import pickle
import resource
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import ceuvfit
from cetasks.casa.worker import Worker, WorkerLost
from cetasks.inputs.visibility.read import read_visibilities
from cetasks.inputs.visibility.selection import Selection
from validation.bench import Bench, table
from validation.headers import MEMORY, SECONDS, mutate_header
from validation.visibility.common import real_file

FILES = (
    "3C84_2010-11-01.UVP",
    "3C279MAY13.UVP",
    "J1800+7828_S_2020_11_18_pet_vis.fits",
    "M87_mojave.uvfits",
)
FIT, NO_FIT, CLEAR = "fit", "no fit, with its reason", "clear error"
FAULTS = "fit that is not finite", "other error", "crash or time-out"
_fitted: dict[bytes, tuple[str, str]] = {}


def _attempt(name: str, arguments: dict[str, Any]) -> tuple[str, str]:
    """Runs in the child. Most changes leave the data as they were, and those are fitted once."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    try:
        reading = read_visibilities(name, Selection({}))
        key = hashlib.sha256(pickle.dumps((reading, arguments))).digest()
        if arguments or key not in _fitted:
            _fitted[key] = _judged(ceuvfit(name, ncomp=1, **arguments))
        return _fitted[key]
    except Exception as error:
        names = ("vis", "exportfiles", "residual")
        is_clear = type(error) is RuntimeError and str(error).startswith(names)
        return CLEAR if is_clear else FAULTS[1], f"{type(error).__name__}: {error}"


def _judged(result: Any) -> tuple[str, str]:
    if not result["converged"]:
        return NO_FIT, result["ce"]["failure"]
    numbers = [row[key] for row in result["ce"]["jet"] for key in ("flux", "flux_error", "east")]
    return FIT if np.isfinite(numbers).all() else FAULTS[0], ""


def outcome(worker: Worker, raw: bytes, seed: int) -> tuple[str, str]:
    """One case in twenty also selects data and writes files, which takes casatools."""
    rng = np.random.default_rng(seed)
    Path("mutant.uvf").write_bytes(mutate_header(raw, rng))
    more = {"spw": "0", "residual": "r.fits", "exportfiles": ["o.mod", "o.cl", "o.vot"]}
    try:
        arguments = more if rng.random() < 0.05 else {}
        return worker.call(_attempt, "mutant.uvf", arguments, timeout=SECONDS)
    except WorkerLost as error:
        return FAULTS[2], str(error)


def uv_headers(bench: Bench) -> str:
    files, counts = [Path(real_file(name)).read_bytes() for name in FILES], Counter[str]()
    for seed in range(bench.pick(2000, 20)):
        kind, said = outcome(bench.worker, files[seed % len(files)], seed)
        counts[kind] += 1
        if kind in FAULTS:
            print(f"seed {seed}: {kind}: {said}", flush=True)
    return table(["outcome", "files"], [[k, counts[k]] for k in (FIT, NO_FIT, CLEAR, *FAULTS)])


EXPERIMENTS = [uv_headers]
