"""MOJAVE's published components: as known knots, and as skies that move as real jets do."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from astropy.time import Time

from cetasks.core.model.gaussians import Array
from validation.bench import DATA
from validation.track.campaigns import Simulated
from validation.track.joint_skies import SAME_DATE, WRITERS, Knot

EPOCHS, YEARS = 12, 6.0  # a campaign is so many epochs in a row, within so long
FIELD = 8.0  # mas from the core, within which all its components lie


@cache
def _components() -> Table:
    """Of all the jets. `test` marks those that nothing was learned from or chosen by."""
    parts = [Table.read(DATA / "mojave" / folder / "components.csv") for folder in ("", "test")]
    for part, test in zip(parts, (False, True), strict=True):
        part["test"] = test
    rows = vstack(parts)
    rows["year"] = Time(list(rows["date"])).decimalyear
    return rows


def _on_dates(source: str, years: Array) -> Table:
    """A source's rows, with `place` from the core as east + i north."""
    rows = _components()[_components()["source"] == source]
    rows = rows[np.abs(np.array(rows["year"])[:, None] - np.array(years)).min(axis=1) < SAME_DATE]
    places, core = np.array(rows["east"] + 1j * rows["north"]), rows["feature"] == 0
    cores = dict(zip(rows["year"][core], places[core], strict=True))
    rows["place"] = places - [cores.get(year, np.nan) for year in rows["year"]]
    return rows


def survey_knots(source: str, years: Array) -> list[Knot]:
    """The features of a source on these dates."""
    rows = _on_dates(source, years)
    return [
        Knot(np.array(own["year"]), np.array(own["place"]), own["size"].mean(), None)
        for own in rows[rows["feature"] > 0].group_by("feature").groups
    ]


@cache
def survey_campaigns(test: bool) -> list[tuple[str, Array]]:
    """Each source that has such a campaign, and the dates of its last one, in a fixed shuffle."""
    found = []
    for rows in _components()[_components()["test"] == test].group_by("source").groups:
        source, years = rows["source"][0], np.unique(rows["year"])
        for first in range(len(years) - EPOCHS, -1, -1):
            if np.ptp(own := years[first : first + EPOCHS]) < YEARS:
                if np.abs(_on_dates(source, own)["place"]).max() < FIELD:
                    found.append((source, own))
                break
    return [found[index] for index in np.random.default_rng(0).permutation(len(found))]


def true_components(source: str, years: Array) -> Table:
    """The survey's own, as cetrack takes them."""
    return _on_dates(source, years)["date", "flux", "east", "north", "size"]


def observe_survey(
    number: int, kind: str, folder: Path, test: bool
) -> tuple[list[str], list[Knot]]:
    """Write one of `survey_campaigns` as a kind of WRITERS. Returns the files and the features."""
    source, years = survey_campaigns(test)[number]
    rows = _on_dates(source, years)
    places = np.array(rows["east"] + 1j * rows["north"])
    eta = np.degrees(np.arctan2(places.real, places.imag))
    columns = [rows["year"], rows["flux"], np.abs(places), eta, rows["size"]]
    table = Table(columns, names=("date", "flux", "r", "eta", "size"))
    sky = Simulated(table, np.array(rows["feature"]), [], 1.0)
    return WRITERS[kind](sky, folder, number), survey_knots(source, years)
