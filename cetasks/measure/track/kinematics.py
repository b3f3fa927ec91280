"""What kinematic studies publish of each track, in mas, years and degrees.

From the fitted position r and velocity mu at the middle epoch t_mid:

    beta_app = mu D_L / (c (1 + z))        the apparent speed
    t0 = t_mid - r / mu                    the epoch of ejection, if the path is straight

Errors are propagated to first order from the covariance of the fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import constants

from cetasks.core.model.gaussians import Array
from cetasks.core.track.blends import blended
from cetasks.core.track.campaign import Campaign, unit
from cetasks.core.track.link import Links
from cetasks.core.track.motion import SIGNIFICANT, Motion, accelerations, motions
from cetasks.measure.result import Measured

LIGHT_YEARS = constants.parsec / constants.light_year  # in a parsec
# A motion points back to the core if it does so within its errors, or within this angle: real
# jets bend by as much, and the path is then under 4 % longer than the straight line.
RADIAL_DEGREES, RADIAL_SIGMAS = 15.0, 2.0
HINT = 2.0  # deviations that are too few for a result, and too many to ignore; a convention
AMBIGUOUS = 0.7  # a track's mean link probability below which it has that flag; a convention
UNKNOWN = Measured(math.nan, math.nan)


class Distance(NamedTuple):
    """Of a source; NaN if its redshift is not known."""

    redshift: float = math.nan
    parsecs: float = math.nan  # in a mas, from the angular diameter distance

    @property
    def beta(self) -> float:
        """The apparent speed of one mas a year: D_L / (1 + z) is D_A (1 + z)."""
        return self.parsecs * (1 + self.redshift) * LIGHT_YEARS


@dataclass
class Track:
    """One knot. `seen` has its component in each epoch, counted from the core.

    The halves of a split knot are one component there. `values` are keyed by their columns' names.
    """

    label: int
    seen: Campaign
    motion: Motion | None
    values: dict[str, Measured] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    robust: bool = False  # whether its speed can be trusted; `robust.judge` sets it
    name: str = ""  # the user's
    doubts: list[str] = field(default_factory=list)  # why it is not robust

    @property
    def title(self) -> str:
        """What messages and figures call it."""
        return self.name or str(self.label)

    @property
    def times(self) -> Array:
        return self.seen.times[self.seen.epoch]


@dataclass(frozen=True)
class Kinematics:
    """Of one source in one band. `campaign` counts from the core."""

    source: str
    band: str
    distance: Distance
    campaign: Campaign
    links: Links
    tracks: list[Track]
    core_error: float

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.source, self.band)))


def position_angle(place: Array) -> Array:
    """Of east + i north, in degrees from north through east."""
    return np.degrees(np.arctan2(place.real, place.imag))


def measure_tracks(
    campaign: Campaign, links: Links, fewest: int, distance: Distance
) -> tuple[list[Track], float]:
    """The tracks of a `campaign` that counts from its core, and the core's usual error in mas.

    A track gets a motion if it has `fewest` dates.
    """
    labels = np.where(np.isfinite(campaign.position), links.labels, 0)
    rows = {int(label): np.flatnonzero(labels == label) for label in np.unique(labels[labels > 0])}
    seen = {label: campaign.by_epoch(own) for label, own in rows.items()}
    found, core_error = motions(seen, links.origin_errors, fewest)
    merged = blended(seen)
    tracks = [Track(label, seen[label], found.get(label)) for label in seen]
    for track in tracks:
        if track.motion:
            describe_motion(track, track.motion, distance)
        else:
            track.flags.append("short")
        track.flags += ["split"] * (len(rows[track.label]) > len(track.seen))
        track.flags += ["blended"] * (track.label in merged)
        sureness = links.probability[rows[track.label]].mean()
        disputed = links.rival is not None and sureness < 1
        track.flags += ["ambiguous"] * bool(disputed or sureness < AMBIGUOUS)
    return tracks, core_error


def describe_motion(track: Track, motion: Motion, distance: Distance) -> None:
    """Fill in the track's `values`, and the flags that follow from its motion."""
    fit, values = motion.fit, track.values
    place, velocity = fit.terms[:2]
    out, ahead = unit(place), unit(velocity)
    r = values["r"] = Measured(abs(place), fit.error(out))
    mu = values["mu"] = Measured(abs(velocity), fit.error(0, ahead))
    values["eta"] = Measured(float(position_angle(place)), _turn(fit.error(1j * out), r.value))
    turn = _turn(fit.error(0, 1j * ahead), mu.value)
    values["direction"] = Measured(float(position_angle(velocity)), turn)
    values["beta_app"] = Measured(mu.value * distance.beta, mu.error * distance.beta)
    values["r_pc"] = Measured(r.value * distance.parsecs, r.error * distance.parsecs)
    if motion.curved:
        along, across = accelerations(motion.curved)
        values["accel_along"], values["accel_across"] = Measured(*along), Measured(*across)
    if fit is motion.curved:
        track.flags.append("accelerating")
    if mu.value <= SIGNIFICANT * mu.error or not r.value:
        track.flags.append("insignificant")
        return
    astray = abs(np.degrees(np.angle(ahead / out)))
    astray_error = math.degrees(fit.error(-1j * out / r.value, 1j * ahead / mu.value))
    if astray > 90:
        track.flags.append("inward")
    elif astray > max(RADIAL_DEGREES, RADIAL_SIGMAS * astray_error):
        track.flags.append("nonradial")
    elif (t0 := _ejection(track, motion)).value <= track.times[0]:
        values["t0"] = t0


def _ejection(track: Track, motion: Motion) -> Measured:
    """When the fitted path left the core: the root of r + mu t + a t^2 / 2. NaN if it has none."""
    fit = motion.fit
    out, ahead = unit(fit.terms[:2])
    (r, mu), pull = np.abs(fit.terms[:2]), np.sum((fit.terms[2:] / ahead).real)
    if (square := mu**2 - 2 * pull * r) <= 0:
        return UNKNOWN
    launch = math.sqrt(square)  # the speed at the core
    time = -2 * r / (mu + launch)
    slopes = np.array([out, time * ahead, time**2 / 2 * ahead])[: len(fit.terms)]
    if len(slopes) == 3 and launch <= HINT * fit.error(0, ahead, time * ahead):
        return UNKNOWN  # within its errors, the parabola may turn before it gets there
    error, times = fit.error(*slopes) / launch, track.times - motion.middle
    if len(slopes) == 2 and len(np.unique(times)) > 4:
        # A bend too slight to be kept, or in too few epochs, still moves the root by this much.
        scale, along = np.ptp(times), (track.seen.position / ahead).real
        parabola, covariance = np.polyfit(times / scale, along, 2, cov=True)
        if parabola[0] ** 2 > HINT**2 * covariance[0, 0]:
            apart = np.polysub(parabola, np.polyfit(times / scale, along, 1))
            error = math.hypot(error, np.polyval(apart, time / scale) / mu)
    return Measured(motion.middle + time, error)


def _turn(across: float, length: float) -> float:
    """The error in degrees of a vector's direction, from its error `across`."""
    return math.degrees(across / length) if across < math.pi * length else 180.0
