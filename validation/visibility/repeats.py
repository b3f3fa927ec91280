"""Real data measured twice: with other seeds, and on the other half of the scans."""

from __future__ import annotations

import contextlib
import tarfile
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from cetasks import cefit
from cetasks.core.model.gaussians import Array
from validation.bench import DATA, Bench, share, table
from validation.visibility import simulate
from validation.visibility.common import calibrated_files, label, nearest, timed, values
from validation.visibility.maps import PIXELS_PER_BEAM, SIDE, imaged, rows_of

DISK = "hd142527_band9.ms"
PAUSE = 150.0  # seconds between scans, at least
SAME_FLUX = 0.05


def uv_seeds(bench: Bench) -> str:
    files, rows, exceptions = calibrated_files(), [], []
    with tarfile.open(DATA / "alma" / f"{DISK}.tar.gz") as archive:
        archive.extractall(filter="data")
    for path in [*files, DISK][: bench.pick(None, 1)]:
        found = [timed(path, seed=seed)[0] for seed in range(bench.pick(10, 2))]
        fluxes, errors, counts, gains = np.array(
            [
                [ce[key] for key in ("total_flux", "total_flux_error", "ncomp", "gainerror")]
                for ce in found
            ]
        ).T
        off = np.abs(fluxes - (median := np.median(fluxes)))
        for seed in np.flatnonzero((off > SAME_FLUX * median) & (off > 2 * errors)):
            said = "with" if found[seed]["warnings"] else "without"
            exceptions.append(
                f"{label(path)}, seed {seed}: {fluxes[seed]:.4g} Jy, {said} a warning"
            )
        figures = (
            f"{median:.4g}",
            f"{100 * np.median(errors) / median:.1f}",
            f"{100 * off.max() / median:.1f}",
        )
        warned = sum(bool(ce["warnings"]) for ce in found)
        spread = f"{counts.min():.0f}-{counts.max():.0f}"
        rows.append([label(path), *figures, spread, f"{100 * np.median(gains):.1f}", warned])
    heading = ["file", "flux (Jy)", "error (%)", "worst seed (%)", "N", "gains (%)", "warned"]
    runs = len(rows) * len(found)
    return (
        f"{table(heading, rows)}\n\n**{runs - len(exceptions)} of {runs}** runs give the file's "
        f"median total flux within 5 % or two errors.{''.join(f' Not {e}.' for e in exceptions)}"
    )


def write_half(path: str, half: int, name: str) -> str:
    """A copy of a UVFITS file with every other scan flagged."""
    with warnings.catch_warnings(), fits.open(path) as units:
        warnings.simplefilter("ignore")
        times, moment = np.unique(
            86400 * np.array(units[0].data.par("DATE"), float), return_inverse=True
        )
        scans = np.cumsum(np.diff(times, prepend=times[0]) > PAUSE)[moment]
        units[0].data.data[scans % 2 != half, ..., 2] = 0
        units.writeto(name, overwrite=True, output_verify="ignore")
    return name


def differences(pair: list[tuple[Array, Array]]) -> Array:
    """Each component's flux, east and north less those of the other fit's nearest, in errors."""
    found = []
    for (own, own_errors), (other, errors) in pair, pair[::-1]:
        rows = nearest(own, other)
        found.append(np.abs(own - other[rows]) / np.hypot(own_errors, errors[rows]))
    return np.vstack(found)[:, :3]


def _of_visibilities(name: str, **arguments: Any) -> tuple[Array, Array]:
    ce = timed(name, **arguments)[0]
    return values(ce), values(ce, "_error")


def _of_map(bench: Bench, name: str, whole: Any) -> tuple[Array, Array]:
    """cefit on a CLEAN map, whose windows are around the components of the `whole` file's fit."""
    data, jet = simulate.read(name), values(whole)
    jet = jet[np.abs(jet[:, 1:3]).max(axis=1) < SIDE / 2 * data.beam_axes[0] / PIXELS_PER_BEAM]
    image = bench.worker.call(imaged, name, data.beam_axes, jet, whole["noise"] * np.sqrt(2))
    return rows_of(cefit(image, ncomp="auto", comptype="circle"), data.centre)


def uv_halves(bench: Bench) -> str:
    found: dict[str, list[Array]] = defaultdict(list)
    for path in calibrated_files()[: bench.pick(None, 1)]:
        halves = [write_half(path, half, f"{Path(path).stem}.{half}.uvf") for half in (0, 1)]
        for mode, method in ("refit", "ceuvfit"), ("covariance", "`errormode='covariance'`"):
            found[method].append(differences([_of_visibilities(n, errormode=mode) for n in halves]))
        whole = timed(path, errormode="covariance")[0]
        with contextlib.suppress(RuntimeError):  # importuvfits fails on one file
            maps = [_of_map(bench, name, whole) for name in halves]
            found["cefit on CLEAN maps"].append(differences(maps))
    rows = []
    for method, of_files in found.items():
        agree, pulls = [(own < 3).all(axis=1) for own in of_files], np.vstack(of_files)
        medians = [f"{median:.2f}" for median in np.median(pulls, axis=0)]
        rows.append(
            [
                method,
                len(of_files),
                len(pulls),
                share(np.concatenate(agree)),
                share(min(agree, key=np.mean)),
                *medians,
            ]
        )
    heading = ["fit", "files", "components", "within three errors", "in the worst file"]
    return table([*heading, "flux", "east", "north"], rows)


EXPERIMENTS = [uv_seeds, uv_halves]
