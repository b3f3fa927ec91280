"""ceflux on real maps: published peaks, and places where there is nothing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from cetasks import ceflux
from cetasks.casa.session import Session
from cetasks.inputs.image.reader import Image
from validation.bench import DATA, Bench, real_map, share, table


def flux_published(bench: Bench) -> str:
    """The sources that Purser et al. (2021) give no size, or only a limit on it."""
    real_map("")
    listed = Table.read(DATA / "vla/published.csv")
    listed = listed[listed["RA"] != "-"]
    listed["name"] = [f"{row['Object']} {row['Comp']}" for row in listed]
    marks = np.array([text[0] for text in listed["Theta_maj"]])
    peaks, rms = (np.array(listed[key], float) for key in ("Peak_flux", "RMS"))
    rows = []
    position: Any
    for (mark, title), position in product((("-", "none"), ("<", "a limit")), ("fixed", "fit")):
        found = ceflux(str(DATA / "vla/*.fits"), listed, position)["fluxes"]
        found = found[~found["flux"].mask]
        assert list(found["name"]) == list(listed["name"])
        misses = np.abs((found["flux"].value - peaks) / rms)[marks == mark]
        ratio = np.median(found["noise"].value.data / rms)
        rows.append(
            [title, position, len(misses), share(misses < 2), f"{misses.max():.2f}", f"{ratio:.2f}"]
        )
    heading = (
        "published size",
        "position",
        "sources",
        "within 2 rms",
        "worst (rms)",
        "noise / published rms",
    )
    found = ceflux(str(DATA / "vla/*.fits"), listed["name", "RA", "Dec"], "fit", "ellipse")[
        "sources"
    ]
    apart = np.abs(found["flux"].value - np.array(listed["Flux"], float))
    agree = apart < np.array(listed["Flux_err"], float)
    return (
        f"{table(heading, rows)}\n\nWith fitted places and ellipses, {agree.sum()} of all "
        f"{len(agree)} sources are within one published error of their integrated fluxes."
    )


def _random_places(path: Path, rng: np.random.Generator) -> SkyCoord:
    """One for every 30 beams of a map, up to 200."""
    with Session() as session:
        image = Image(str(path), session)
        beam, sides = image.beam(0, 0), np.array(image.plane_shape)
        assert beam
        count = int(np.clip(sides.prod() * image.info.pixel_size**2 / beam.area / 30, 2, 200))
        directions = image.sky.directions(rng.uniform(0, sides - 1, (count, 2)))
        frame = "galactic" if image.info.frame == "GALACTIC" else "icrs"
    return SkyCoord(*directions.T, unit="rad", frame=frame)


def _kinds_of_map() -> Iterator[tuple[str, list[Path]]]:
    yield "VLA", sorted(DATA.glob("vla/*.fits"))
    yield "VLBI", sorted([*DATA.glob("vlbi/*.fits"), *DATA.glob("epochs/*.fits")])
    surveys = [next(DATA.glob(f"survey/{name}*")) for name in ("first", "lofar", "nvss")]
    yield "FIRST, LOFAR, NVSS, ALMA", [*surveys, DATA / "alma/pisco_cii.pbcor.fits"]


def flux_empty_sky(bench: Bench) -> str:
    """Random places should have no flux. Sources are positive, so the negative side tells."""
    real_map("")
    rows = []
    for title, paths in _kinds_of_map():
        pulls, flagged, rng = list[float](), 0, np.random.default_rng(0)
        for path in paths[: bench.pick(None, 2)]:
            found = ceflux(path, _random_places(path, rng))["fluxes"]
            on_source = np.char.find(found["flags"], "misfit") >= 0
            pulls += list((found["flux"] / found["flux_err"]).value[~on_source].compressed())
            flagged += on_source.sum()
        values = np.array(pulls)
        scatter = np.sqrt(np.mean(values[values < 0] ** 2))
        rows.append(
            [
                title,
                len(paths),
                len(values),
                flagged,
                f"{scatter:.2f}",
                share(values < -3),
                share(values > 3),
            ]
        )
    return table(
        [
            "maps",
            "number",
            "places",
            "more with `misfit`",
            "scatter / error",
            "under -3",
            "over +3",
        ],
        rows,
    )


EXPERIMENTS = [flux_published, flux_empty_sky]
