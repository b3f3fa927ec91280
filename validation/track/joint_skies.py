"""Simulated campaigns for cejet, and the score of any result against known knots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, vstack

from cetasks.core.model.gaussians import Array
from validation.track import observed
from validation.track.campaigns import Regime, Simulated

WRITERS = {"visibilities": observed.write_visibilities, "maps": observed.write_maps}
LONG_ENOUGH = 5  # epochs in which a true knot must shine to be worth following
SAME_DATE = 0.006  # years: a file's date is the day of the true one, and its data run on for hours
SMOOTH_STEP = 0.1  # mas between the Gaussians that make up a smooth jet, well under their width


class Sky(NamedTuple):
    """`smooth` is the flux of a smooth jet, over that of the knots in a usual epoch."""

    regime: Regime
    smooth: float = 0.0


PLAIN = Sky(observed.SKY)
ROUGH = Sky(replace(observed.SKY, wander=0.15, jitter=0.01), 1.0)
OTHER_SKIES = {
    "a standing knot": {"standing": 1},
    "a standing knot outshines the core": {"standing": 1, "standing_flux": 1.5},
    "bent, accelerating": {"bend": 40.0, "acceleration": 0.3},
    "two-sided": {"two_sided": True},
    "wander of a quarter size that lasts, flicker": {
        "wander": 0.25,
        "wander_years": 0.5,
        "flux_noise": 0.15,
        "size_noise": 0.15,
        "jitter": 0.02,
    },
    "stroboscopic: a like knot born in each gap": {
        "epochs": 8,
        "years": 8.0,
        "even": True,
        "steady": True,
        "births": 1.0,
        "speed_spread": 0.05,
        "flux_spread": 0.2,
        "fan": 2.0,
    },
}


class Knot(NamedTuple):
    """A true knot, or a survey's: places from the core as east + i north, in mas."""

    years: Array
    places: Array
    size: float
    speed: Any  # a function of the year, in mas a year; None if it is not known


def observe(sky: Sky, kind: str, seed: int, folder: Path) -> tuple[list[str], list[Knot]]:
    """Write a campaign as a kind of WRITERS. Returns the files and the true knots."""
    true = observed.true_sky(seed, sky.regime)
    table, places = true.table, observed._places(true.table)
    cores = dict(zip(table["date"][true.truth == 0], places[true.truth == 0], strict=True))
    places = places - [cores[date] for date in table["date"]]
    knots = []
    for label in np.unique(true.truth[true.truth > 0]):
        own, speed = true.truth == label, true.features[label - 1].proper_motion
        knots.append(
            Knot(np.array(table["date"][own]), places[own], table["size"][own].mean(), speed)
        )
    if sky.smooth:
        true = replace(true, table=vstack([table, _smooth_jet(true, cores, sky.smooth, seed)]))
    return WRITERS[kind](true, folder, seed), knots


def _smooth_jet(true: Simulated, cores: Mapping[float, complex], share: float, seed: int) -> Table:
    """A cone that fades as a power of the distance and then ends; each seed has its own."""
    rng = np.random.default_rng([seed, 22])
    distance = np.arange(0.15, rng.uniform(4, 6), SMOOTH_STEP)
    flux = (1 + distance / 0.4) ** -rng.uniform(0.8, 1.8)
    flux *= share * true.table["flux"][true.truth > 0].sum() / len(cores) / flux.sum()
    heading = np.angle(sum(np.exp(1j * feature.heading) for feature in true.features))
    size, rows = 0.15 + rng.uniform(0.15, 0.3) * distance, []
    for date, core in cores.items():
        place = core + distance * np.exp(1j * heading)
        eta = np.degrees(np.arctan2(place.real, place.imag))
        rows += list(zip([date] * len(flux), flux, np.abs(place), eta, size, strict=True))
    return Table(rows=rows, names=true.table.colnames)


@dataclass
class Score:
    """`followers` has the track that follows each knot, or None."""

    followers: list[Any] = field(default_factory=list)
    false: list[Any] = field(default_factory=list)  # tracks whose significant motion is no knot's
    pulls: list[float] = field(default_factory=list)  # error over quoted error, of the speeds
    robust: list[bool] = field(default_factory=list)  # whether each robust track `is_right`


def is_right(track: Any, own: Table, knots: list[Knot]) -> bool:
    """Whether half of a track's rows, `own`, lie within 0.15 mas plus 0.4 sizes of one knot, and
    its velocity within three combined errors of a line through that knot.
    """
    places = np.array(own["offset_east"]) + 1j * np.array(own["offset_north"])
    velocity = track["mu"] * 1j * np.exp(-1j * np.radians(track["direction"]))
    for knot in (knot for knot in knots if len(knot.years) > 2):
        apart = np.abs(np.array(own["decimal_year"])[:, None] - knot.years)
        ours, theirs = np.nonzero(apart < SAME_DATE)
        near = np.abs(places[ours] - knot.places[theirs]) < 0.15 + 0.4 * knot.size
        times = knot.years - knot.years.mean()
        line = np.polyfit(times, knot.places, 1)
        square = np.sum(np.abs(knot.places - np.polyval(line, times)) ** 2) / (2 * (len(times) - 2))
        error = np.hypot(np.sqrt(square / (times @ times)), track["mu_err"])
        if 2 * near.sum() >= len(own) and abs(velocity - line[0]) < 3 * error:
            return True
    return False


def score(result: Mapping[str, Any], knots: list[Knot], fewest: int = LONG_ENOUGH) -> Score:
    """Of cejet's or cetrack's tables, on the knots that have `fewest` epochs.

    A track lies on a knot if it is within 0.1 mas plus a quarter of the knot's size of it, rms. It
    follows the knot if it also has 70 % of the knot's epochs. It stands for the nearest knot on
    which it lies and which has half of the track's epochs; if there is none, its motion is false.
    """
    rows, found = result["components"], Score([None] * len(knots))
    for track in result["tracks"]:
        own, matches = rows[rows["track"] == track["track"]], []
        places = np.array(own["offset_east"]) + 1j * np.array(own["offset_north"])
        if track["robust"]:
            found.robust.append(is_right(track, own, knots))
        for index, knot in enumerate(knots):
            ours, theirs = np.nonzero(
                np.abs(np.array(own["decimal_year"])[:, None] - knot.years) < SAME_DATE
            )
            shared = len(set(theirs))
            miss = (
                np.sqrt(np.mean(np.abs(places[ours] - knot.places[theirs]) ** 2))
                if shared
                else np.inf
            )
            if (miss := miss / (0.1 + knot.size / 4)) < 1:
                if shared >= 0.7 * len(knot.years):
                    found.followers[index] = track
                if 2 * shared >= track["nepochs"]:
                    matches.append((miss, index))
        speed = knots[min(matches)[1]].speed if matches else None
        moves = np.isfinite(track["mu"]) and "insignificant" not in track["flags"]
        if speed and speed(track["t_mid"]) and np.isfinite(track["mu"]):
            found.pulls.append((track["mu"] - speed(track["t_mid"])) / track["mu_err"])
        elif moves and (speed or not matches):
            found.false.append(track)
    found.followers = [
        t for t, k in zip(found.followers, knots, strict=True) if len(k.years) >= fewest
    ]
    return found
