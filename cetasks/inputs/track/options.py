"""cetrack's arguments other than its tables and outputs, checked and in standard units."""

from __future__ import annotations

import ast
import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cetasks.inputs.track.catalogue import source_key
from cetasks.inputs.track.groups import some

FEWEST_EPOCHS = 3  # two leave no scatter to take an error from
MOST_REDSHIFT = 20.0  # beyond any jet: a larger number is a velocity or a distance
HUBBLE_RANGE = 20.0, 200.0  # km/s/Mpc: outside it, the number is h or the pair is swapped


@dataclass(frozen=True)
class Options:
    """The settings of one call.

    `redshifts` is keyed by `source_key`, and the entry None is for every source. `cosmology` is
    astropy's, or None if no redshift needs it. `maxspeed` is in mas/yr, and infinite for no limit.
    """

    redshifts: dict[str | None, float]
    cosmology: Any
    core: str
    minepochs: int
    maxspeed: float
    seed: int

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Options:
        """Check a call's arguments, given by name. Raises RuntimeError for one that is refused."""
        if values["minepochs"] < FEWEST_EPOCHS:
            raise RuntimeError(f"minepochs must be at least {FEWEST_EPOCHS}, to show any scatter")
        if values["seed"] < 0:
            raise RuntimeError(f"seed must not be negative, not {values['seed']}")
        redshifts = _redshifts(values["redshift"])
        named = values["cosmology"] or "Planck18"
        # astropy's cosmologies take a second to load.
        cosmology = _cosmology(named) if redshifts or named != "Planck18" else None
        fastest = _maxspeed(values["maxspeed"])
        return cls(
            redshifts, cosmology, values["core"], values["minepochs"], fastest, values["seed"]
        )

    def redshift(self, source: str) -> float:
        """A source's redshift, or NaN if none was given."""
        return self.redshifts.get(source_key(source), self.redshifts.get(None, math.nan))

    def parsecs_in_mas(self, redshift: float) -> float:
        """The projected length of one milliarcsecond at a redshift, in parsecs; NaN without one."""
        if math.isnan(redshift):
            return math.nan
        distance = self.cosmology.angular_diameter_distance(redshift).to_value("pc")
        return float(distance) * math.radians(1 / 3.6e6)

    def redshift_warnings(self, sources: list[str]) -> list[str]:
        """A warning if several of these sources share one redshift, or if some lack theirs."""
        names = list({source_key(source): source for source in sources}.values())
        if None in self.redshifts and len(names) > 1:
            return [
                f"One redshift is used for {len(names)} sources. Give each its own, as the "
                f"dictionary {{{names[0]!r}: {self.redshifts[None]:g}, ...}}, in double "
                "quotes on the command line."
            ]
        lacking = [repr(name) for name in names if math.isnan(self.redshift(name))]
        return [f"redshift has no entry for {some(lacking)}."] if lacking and self.redshifts else []

    def idle_warnings(self, anything_to_link: bool) -> list[str]:
        """A warning if settings for the linking were given, and every link is the user's."""
        idle = ["maxspeed"] * math.isfinite(self.maxspeed) + ["core"] * (self.core == "brightest")
        if anything_to_link or not idle:
            return []
        return [
            f"Every component has its track already, so {' and '.join(idle)} can change nothing. "
            "Empty the track column to link afresh."
        ]


def _is_blank(given: Any) -> bool:
    return isinstance(given, str) and given.strip().lower() in ("", "none")


def _number(given: Any) -> float:
    with suppress(TypeError, ValueError):
        return math.nan if isinstance(given, bool) else float(given)
    return math.nan


def _redshifts(given: Any) -> dict[str | None, float]:
    """Read a number, a dictionary by source, or such a dictionary as text."""
    if _is_blank(given):
        return {}
    if isinstance(given, str) and given.lstrip().startswith("{"):
        with suppress(SyntaxError, ValueError):
            given = ast.literal_eval(given.strip())
    found: dict[str | None, float] = {}
    for name, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
        if not 0 < _number(value) < MOST_REDSHIFT:
            raise RuntimeError(f"redshift must lie between 0 and {MOST_REDSHIFT:g}, not {value!r}")
        found[None if name is None else source_key(str(name))] = float(value)
    return found


def _maxspeed(given: Any) -> float:
    if _is_blank(given):
        return math.inf
    speed = _number(given)
    if not isinstance(given, numbers.Real) and (hasattr(given, "unit") or math.isnan(speed)):
        from astropy.units import Quantity

        with suppress(TypeError, ValueError):
            speed = float(Quantity(given).to_value("mas/yr"))
    if not speed > 0:
        raise RuntimeError(f"maxspeed must be a positive number of mas a year, not {given!r}")
    return speed


def _cosmology(given: Any) -> Any:
    """Read an astropy cosmology, the name of one, or H0 and Omega_m of a flat universe."""
    from astropy import cosmology

    if isinstance(given, cosmology.FLRW):
        return given
    known = {name.lower(): name for name in cosmology.realizations.available}
    pair = given
    if isinstance(given, str):
        if given.strip().lower() in known:
            return getattr(cosmology, known[given.strip().lower()])
        named = re.findall(r"(\w+)\W*[=:]\s*([\d.]+)", given)
        pair = dict(named) if named else re.split(r"[,;\s]+", given.strip("[]() "))
    if isinstance(pair, Mapping) and len(pair) == 2:
        keys = {re.sub(r"^(om0?|omega_?m0?)$", "om", str(k).lower()): v for k, v in pair.items()}
        pair = keys.get("h0"), keys.get("om")
    with suppress(TypeError, ValueError):
        hubble, matter = (
            v.to_value("km/(s Mpc)") if hasattr(v, "unit") else _number(v) for v in pair
        )
        if HUBBLE_RANGE[0] < hubble < HUBBLE_RANGE[1] and 0 <= matter <= 1:
            return cosmology.FlatLambdaCDM(hubble, matter)
    raise RuntimeError(
        f"cosmology must be one of {', '.join(known.values())}, or H0 in km/s/Mpc and Omega_m "
        f"such as '71,0.27', not {given!r}"
    )
