"""cetrack on other people's observations."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from cetasks import cetrack, fit_many
from cetasks.core.model.gaussians import Array
from cetasks.measure.result import Measured
from cetasks.outputs.text import with_error
from validation.bench import DATA, Bench, real_map, table
from validation.track.campaigns import pair_f1

TXS_REDSHIFT = 0.3365


def txs_table(data: Path) -> tuple[Table, Array]:
    """Without the identifications, and those."""
    whole = Table.read(data / "epochs" / "0506+056_component_info.csv")
    return whole["date", "flux", "radius", "theta", "size"], np.array(whole["component_number"])


def _speed(track: Any) -> list[object]:
    def cell(name: str) -> str:
        value = Measured(track[name], track[f"{name}_err"])
        return with_error(value) if np.isfinite(value.value) else "-"

    span = f"{track['t_first']:.1f} to {track['t_last']:.1f}"
    return [track["track"], track["nepochs"], span, cell("mu"), cell("beta_app")]


def txs(bench: Bench) -> str:
    real_map("")
    hidden, published = txs_table(DATA)
    ours = cetrack(hidden, redshift=TXS_REDSHIFT)
    found, rows = np.array(ours["components"]["track"]), []
    # One epoch has no published core. Ours is lent to it, so that both use every epoch.
    hidden["track"] = np.where((published < 0) & (found == 0), 0, published)
    home = {n: Counter(published[found == n]).most_common(1)[0][0] for n in set(found)}
    for track in cetrack(hidden, redshift=TXS_REDSHIFT)["tracks"]:
        parts = [own for own in ours["tracks"] if home[own["track"]] == track["track"]]
        for index, part in enumerate(parts):
            rows.append([*([""] * 5 if index else _speed(track)), *_speed(part)])
    names = ["epochs", "years", "mu (mas/yr)", "beta_app"]
    return (
        f"F1 is **{pair_f1(published, found):.3f}**. The core is the published one in "
        f"**{np.sum((published == 0) & (found == 0))}** of the {np.sum(published == 0)} epochs "
        f"that name one, out of {len(set(hidden['date']))}.\n\n"
        + table(["published", *names, "cetrack", *names], rows)
    )


def j1800(bench: Bench) -> str:
    maps = [*map(str, DATA.glob("epochs/J1800*.fits"))]
    maps.append(real_map("J1800+7828_S_2018_11_18_pet_map.fits"))
    rows = []
    for ncomp in bench.pick(("auto", 3, 4, 6), ("auto",)):
        result = cetrack(fit_many(sorted(maps), ncomp=ncomp, workers=1))
        fitted, offsets, outshone = result["components"], [], 0
        for core in fitted[fitted["track"] == 0]:
            header = fits.getheader(core["file"])
            pixels = np.hypot(*(core[x] + 1 - header[f"CRPIX{n}"] for n, x in enumerate("xy", 1)))
            offsets.append(pixels * header["CDELT2"] * 3600 / core["beam_minor"])
            outshone += core["flux"] < fitted["flux"][fitted["file"] == core["file"]].max()
        speeds = [
            f"{with_error(Measured(track['mu'], track['mu_err']))} at {track['r']:.0f} mas"
            for track in result["tracks"]
            if np.isfinite(track["mu"])
        ]
        rows.append([ncomp, len(offsets), f"{max(offsets):.2f}", outshone, "; ".join(speeds)])
    heading = ["`ncomp`", "cores", "farthest from the centre (beams)", "not the brightest"]
    return table([*heading, "mu (mas/yr)"], rows)


EXPERIMENTS = [txs, j1800]
