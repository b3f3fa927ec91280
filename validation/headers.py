"""Damaged headers: real maps with a few cards changed must give a result or a clear error."""

from __future__ import annotations

import math
import re
import resource
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cetasks import cefit
from cetasks.casa.worker import WorkerLost
from validation.bench import DATA, Bench, real_map, table

BLOCK, CARD = 2880, 80
MEMORY = 4 << 30  # bytes of address space, of which Python and CASA take a third
SECONDS = 60
_VALUES = (
    "0|-1|1E30|1E-30|999999|2.5|1E-5|0.03|90|T|F|''|'x'|'RA---XXX'|'STOKES'|'FREQ'|'VRAD'|'VOPT'|"
    "'deg'|'rad'|'K'|'MJY/SR'|'1/2/3'|'9999-99-99'||'open"
)
_NEW_KEYS = (
    "CUNIT1|CUNIT3|PC1_2|PC3_3|CD1_1|CD3_3|PV2_1|CROTA2|LONPOLE|LATPOLE|VELREF|BLANK|BSCALE|"
    "WCSAXES|ALTRVAL|CASAMBM|TIMESYS|EPOCH|CTYPE5|OBSRA|MJD-OBS|OBSGEO-X|BTYPE|RESTWAV|FREQ|MJD|"
    "DATE_OBS|BMAJ|BMAJ1"
)
_NAMES_A_PARAMETER = re.compile("imagename|exportfiles|residual")


def mutate_header(raw: bytes, rng: np.random.Generator) -> bytes:
    """One to three cards are blanked, garbled, added or given another value."""
    starts = [0, *(n for n in range(0, len(raw), BLOCK) if raw.startswith(b"XTENSION=", n))]
    start = int(rng.choice(starts)) if rng.random() < 0.2 else 0
    end = next(n for n in range(start, len(raw), CARD) if raw.startswith(b"END     ", n))
    cards = [raw[n : n + CARD] for n in range(start, end, CARD)]
    # A long history would otherwise take nearly all the changes.
    read = [n for n, card in enumerate(cards) if n and (card[8:9] == b"=" or b"BMAJ" in card)]
    for _ in range(rng.integers(1, 4)):
        index, kind, value = rng.choice(read), rng.integers(5), rng.choice(_VALUES.split("|"))
        if kind == 0:
            cards[index] = b" " * CARD
        elif kind == 1:
            card = bytearray(cards[index])
            card[rng.integers(32)] = int(rng.integers(256))
            cards[index] = bytes(card)
        elif kind == 2:
            key = rng.choice(_NEW_KEYS.split("|"))
            cards.append(f"{key:<8}= {value:>20}".ljust(CARD).encode())
        else:
            text = value if "'" in value else value.rjust(20)
            cards[index] = (cards[index][:10] + text.encode()).ljust(CARD)
    header = b"".join(cards) + b"END".ljust(CARD)
    return raw[:start] + header.ljust(_padded(len(header))) + raw[_padded(end + CARD) :]


def _padded(size: int) -> int:
    return math.ceil(size / BLOCK) * BLOCK


def _attempt(name: str, arguments: dict[str, Any]) -> tuple[str, str]:
    """What came of a fit, and what was said. Runs in the child."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    try:
        result = cefit(name, **arguments)
    except Exception as error:
        is_clear = type(error) is RuntimeError and _NAMES_A_PARAMETER.match(str(error))
        return "clear error" if is_clear else "other error", f"{type(error).__name__}: {error}"
    if not result["converged"].any():
        return "no fit, with its reason", result["ce"]["planes"][0]["failure"]
    finite = np.isfinite([[row["flux"], row["flux_error"]] for row in result["ce"]["jet"]]).all()
    return "fit" if finite else "fit that is not finite", ""


def outcome(bench: Bench, maps: list[Path], seed: int) -> tuple[str, str]:
    """Every fifth case searches for two components, and writes files."""
    rng = np.random.default_rng(seed)
    Path("mutant.fits").write_bytes(mutate_header(maps[seed % len(maps)].read_bytes(), rng))
    exports = [f"out.{end}" for end in ("mod", "skymodel", "crtf", "vot")]
    more = {"ncomp": "auto", "maxcomp": 2, "residual": "r.fits", "exportfiles": exports}
    arguments = more if rng.random() < 0.2 else {}
    try:
        return bench.worker.call(_attempt, "mutant.fits", arguments, timeout=SECONDS)
    except WorkerLost as error:
        return "crash or time-out", str(error)


def real_maps() -> list[Path]:
    real_map("")
    folders = ("vlbi", "survey", "more", "epochs")
    return sorted(p for name in folders for p in (DATA / name).iterdir() if p.suffix != ".csv")


def mutated_headers(bench: Bench) -> str:
    maps, counts = real_maps(), Counter[str]()
    good = ("fit", "no fit, with its reason", "clear error")
    bad = ("other error", "fit that is not finite", "crash or time-out")
    for seed in range(bench.pick(2000, 40)):
        kind, said = outcome(bench, maps, seed)
        counts[kind] += 1
        if kind in bad:
            print(f"Seed {seed}, {maps[seed % len(maps)].name}: {kind}: {said}", flush=True)
    return table([*good, *bad], [[counts[kind] for kind in (*good, *bad)]])


EXPERIMENTS = [mutated_headers]
